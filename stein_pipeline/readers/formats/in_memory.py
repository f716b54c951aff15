"""Matrices and tables in memory. Other packages' classes are known by their attributes."""

from dataclasses import replace
from math import isqrt
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import are_distinct, clean
from stein_pipeline.readers.cells.numbers import TYPED
from stein_pipeline.readers.cells.pages import Page, Row
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.formats.labelled import Labelled, Shape, mirror_gaps, with_column_labels
from stein_pipeline.readers.formats.pairs import PairList, holds_pairs, read_pairs
from stein_pipeline.readers.formats.table import ROW_NAMES, Table
from stein_pipeline.readers.limits import MOST_REGIONS, check_links, check_rows


def floats(source: Any, name: str) -> Array:
    """The source as an array of floats, NaN where a value is masked or missing."""
    try:
        if hasattr(source, "isna"):
            source = np.where(source.isna(), np.nan, source.to_numpy(dtype=object))
        if np.iscomplexobj(source) or np.asarray(source).dtype.kind in "mMV":
            raise TypeError(f"its type is {np.asarray(source).dtype}")
        with np.errstate(all="ignore"):
            return np.asarray(np.ma.filled(np.ma.asarray(source, dtype=float), np.nan))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name}: is not an array of real numbers ({error}).") from None


def vector(source: Any, name: str) -> Array:
    """The source, which must be one column, as a one-dimensional array of floats."""
    values: Any = source if issparse(source) else floats(source, name)
    if values.ndim != 1 and values.shape[1:] != (1,):
        raise InputError(f"{name}: must be one column, but has the shape {values.shape}.")
    return floats(values.toarray(), name).ravel() if issparse(values) else np.ravel(values)


def as_labels(entries: Any) -> list[str]:
    return [clean(entry) for entry in entries]


def frame_columns(frame: Any) -> tuple[list[str], list[Any]]:
    """The titles and the Series of a DataFrame's columns, with its index as the first."""
    header = as_labels([frame.index.name or ROW_NAMES, *frame.columns])
    return header, [frame.index.to_series(), *(column for _, column in frame.items())]


def table_of(source: Any, name: str) -> Table:
    """A pandas or xarray object, or one column of numbers, as a table."""
    kind = f"a {type(source).__name__}"
    if hasattr(source, "dims") and len(source.dims) == 1:
        unnamed = getattr(source, "name", "") is None
        source = source.to_dataframe("values") if unnamed else source.to_dataframe()
    if hasattr(source, "to_frame"):
        source = source.to_frame()
    if hasattr(source, "iloc"):
        header, series = frame_columns(source)
        columns = [as_labels(column) for column in series]
        return Table(name, kind, header, columns, lambda k: floats(series[k], name))
    values = vector(source, name)
    return Table(name, "an array", [""], [[]], lambda _: values)


def matrix_of(source: Any, name: str, choices: Choices, weights: bool) -> Labelled:
    """An array, or an object of pandas, xarray, scikit-bio or libpysal, as a square matrix."""
    if hasattr(source, "iloc") and (pairs := _pair_list(source, name)):
        return read_pairs(pairs, choices, weights)
    if hasattr(source, "columns"):
        return _labelled_matrix(source, source.index, source.columns, name, "a DataFrame")
    if hasattr(source, "dims") and len(source.dims) == 2:
        rows, columns = (_coordinate(source, dim, name) for dim in source.dims)
        return _labelled_matrix(source.values, rows, columns, name, "a DataArray")
    for values, labels, kind in (
        ("data", "ids", "a DistanceMatrix"),
        ("sparse", "id_order", "libpysal's W"),
        ("sparse", "unique_ids", "libpysal's Graph"),
    ):
        if hasattr(source, labels) and hasattr(source, values):
            ids = getattr(source, labels)
            matrix = _unlabelled_matrix(getattr(source, values), name)
            return replace(matrix, labels=None if ids is None else as_labels(ids), format=kind)
    if type(source) is np.ndarray:
        return _plain_matrix(source, name, weights)
    return _unlabelled_matrix(source, name)


def _plain_matrix(array: Array, name: str, weights: bool) -> Labelled:
    """A NumPy array as a matrix. Its size is checked first, as floats may take 8 times the room."""
    if array.ndim == 1:
        _condensed_side(array, name)
        return _unlabelled_matrix(array, name)
    _checked_square(array, name)
    if not weights:
        check_rows(len(array), name)
    elif array.dtype.kind in "biu":
        check_links(int(np.count_nonzero(array)), name)
        links = np.nonzero(array)
        return Labelled(csr_array((floats(array[links], name), links), array.shape), None, name)
    return _unlabelled_matrix(array, name)


def _coordinate(array: Any, dim: Any, name: str) -> Any:
    """A dimension's index, or else its one coordinate of distinct names or whole numbers."""
    if dim in array.indexes:
        return array.indexes[dim]
    along = {key: x.values for key, x in array.coords.items() if x.dims == (dim,)}
    found = [key for key, x in along.items() if x.dtype.kind != "f" and are_distinct(x)]
    if len(found) > 1:
        raise InputError(f"{name}: each of {found} could label {dim!r}. Choose with set_index.")
    return along[found[0]] if found else None


def _pair_list(frame: Any, name: str) -> PairList | None:
    """The pairs in a Series indexed by them, or in a tall DataFrame's first two columns."""
    if frame.index.nlevels == 2 and (frame.ndim == 1 or frame.shape[1] == 1):
        frame = frame.reset_index(allow_duplicates=True)
    elif frame.ndim == 1 or not 2 <= frame.shape[1] < min(len(frame), 20):
        return None
    cells = frame.astype(object).where(frame.notna(), "").to_numpy()
    rows = [Row(k, as_labels(row)) for k, row in enumerate(cells, 1)]
    if not holds_pairs(rows, headed=True):
        return None
    return PairList(Page(name, TYPED, rows), Row(0, as_labels(frame.columns)), rows)


def _labelled_matrix(values: Any, rows: Any, columns: Any, name: str, kind: str) -> Labelled:
    """A square matrix under the labels of its rows and columns, either of which may be None."""
    matrix = Labelled(_checked_square(floats(values, name), name), None, name, kind)
    sides = [as_labels(side) for side in (rows, columns) if side is not None]
    if sides:
        matrix = with_column_labels(replace(matrix, labels=sides[0]), sides[-1])
    return mirror_gaps(matrix)


def _unlabelled_matrix(source: Any, name: str) -> Labelled:
    """A sparse matrix, a square array, or SciPy's condensed vector of one triangle, as a matrix."""
    if issparse(source):
        values = csr_array(_checked_square(source, name), copy=True)
        values = csr_array((floats(values.data, name), values.indices, values.indptr), values.shape)
        values.sum_duplicates()
        return Labelled(values, None, name, "a sparse matrix")
    values = floats(source.toarray() if hasattr(source, "toarray") else source, name)
    if values.ndim != 1:
        return mirror_gaps(Labelled(_checked_square(values, name), None, name))
    n = _condensed_side(values, name)
    matrix = Labelled(Shape("upper", False).fill(values, n), None, name, "a condensed vector")
    return matrix.noting("It was taken in SciPy's order: the upper triangle, row by row.")


def _condensed_side(values: Array, name: str) -> int:
    """The n of the n × n matrix that has these values in one triangle."""
    n = (1 + isqrt(1 + 8 * len(values))) // 2
    if n * (n - 1) // 2 != len(values):
        raise InputError(
            f"{name}: must be square (n × n), or a condensed vector of n(n − 1)/2 values, "
            f"but has the shape {values.shape}."
        )
    check_rows(n, name)
    return n


def _checked_square(values: Any, name: str) -> Any:
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise InputError(f"{name}: must be square (n × n), but has the shape {values.shape}.")
    check_rows(values.shape[0], name, MOST_REGIONS)
    return values

"""Matrices in memory. Other packages' classes are known by their attributes, and never imported."""

from dataclasses import replace
from math import isqrt
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Page, Row
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.formats import pairs
from stein_pipeline.readers.labelled import Labelled, with_columns
from stein_pipeline.readers.limits import MOST_REGIONS, check_rows
from stein_pipeline.readers.numbers import TYPED
from stein_pipeline.readers.shapes import Shape, mirror_gaps
from stein_pipeline.readers.text import clean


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
    """One column. A sparse matrix is made dense only if it is one."""
    values: Any = source if issparse(source) else floats(source, name)
    if values.ndim != 1 and values.shape[1:] != (1,):
        raise InputError(f"{name}: must be one column, but has the shape {values.shape}.")
    return floats(values.toarray(), name).ravel() if issparse(values) else np.ravel(values)


def matrix_of(source: Any, name: str, choices: Choices, weights: bool) -> Labelled:
    if hasattr(source, "iloc") and (found := _pair_list(source, name)):
        return (pairs.as_weights if weights else pairs.as_distances)(found, choices)
    if hasattr(source, "columns"):
        return _on_both_sides(source, source.index, source.columns, name, "a DataFrame")
    if hasattr(source, "dims") and len(source.dims) == 2:
        rows, columns = (_coordinate(source, dim, name) for dim in source.dims)
        return _on_both_sides(source.values, rows, columns, name, "a DataArray")
    for values, labels, kind in (
        ("data", "ids", "a DistanceMatrix"),
        ("sparse", "id_order", "libpysal's W"),
        ("sparse", "unique_ids", "libpysal's Graph"),
    ):
        if hasattr(source, labels) and hasattr(source, values):
            ids = getattr(source, labels)
            matrix = _unlabelled(getattr(source, values), name)
            return replace(matrix, labels=None if ids is None else _labels(ids), format=kind)
    return _unlabelled(source, name)


def _coordinate(array: Any, dim: Any, name: str) -> Any:
    """A dimension's index, or else its one coordinate of distinct names or whole numbers."""
    if dim in array.indexes:
        return array.indexes[dim]
    along = {key: x.values for key, x in array.coords.items() if x.dims == (dim,)}
    found = [key for key, x in along.items() if x.dtype.kind != "f" and len(set(x)) == len(x)]
    if len(found) > 1:
        raise InputError(f"{name}: each of {found} could label {dim!r}. Choose with set_index.")
    return along[found[0]] if found else None


def _labels(index: Any) -> list[str]:
    return [clean(label) for label in index]


def _pair_list(frame: Any, name: str) -> pairs.PairList | None:
    """A Series indexed by pairs, or a tall DataFrame whose first two columns are labels."""
    if frame.index.nlevels == 2 and (frame.ndim == 1 or frame.shape[1] == 1):
        frame = frame.reset_index(allow_duplicates=True)
    elif frame.ndim == 1 or not 2 <= frame.shape[1] < min(len(frame), 20):
        return None
    cells = frame.astype(object).where(frame.notna(), "").to_numpy()
    rows = [Row(k, _labels(row)) for k, row in enumerate(cells, 1)]
    header = Row(0, _labels(frame.columns))
    found = pairs.PairList(Page(name, TYPED, rows), header, rows)
    return found if pairs.holds_pairs(rows, headed=True) else None


def _on_both_sides(values: Any, rows: Any, columns: Any, name: str, kind: str) -> Labelled:
    matrix = Labelled(_square(floats(values, name), name), None, name, kind)
    sides = [_labels(side) for side in (rows, columns) if side is not None]
    if sides:
        matrix = with_columns(replace(matrix, labels=sides[0]), sides[-1])
    return mirror_gaps(matrix)


def _unlabelled(source: Any, name: str) -> Labelled:
    if issparse(source):
        values = csr_array(_square(source, name), copy=True)
        values = csr_array((floats(values.data, name), values.indices, values.indptr), values.shape)
        values.sum_duplicates()
        return Labelled(values, None, name, "a sparse matrix")
    values = floats(source.toarray() if hasattr(source, "toarray") else source, name)
    if values.ndim != 1:
        return mirror_gaps(Labelled(_square(values, name), None, name))
    n = (1 + isqrt(1 + 8 * len(values))) // 2
    if n * (n - 1) // 2 != len(values):
        raise InputError(
            f"{name}: must be square (n × n), or a condensed vector of n(n − 1)/2 values, "
            f"but has the shape {values.shape}."
        )
    check_rows(n, name)
    remark = "It was taken in SciPy's order: the upper triangle, row by row."
    return Labelled(
        Shape("upper", False).fill(values, n), None, name, "a condensed vector", [remark]
    )


def _square(values: Any, name: str) -> Any:
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise InputError(f"{name}: must be square (n × n), but has the shape {values.shape}.")
    check_rows(values.shape[0], name, MOST_REGIONS)
    return values

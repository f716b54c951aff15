"""Every column of a table as values on a map. What is sparse stays so, but for one column."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array, issparse

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.formats.matrix_market import is_matrix_market, read_entries
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.labels import spelling
from stein_pipeline.readers.large import read_large_entries
from stein_pipeline.readers.numbers import is_value, is_whole
from stein_pipeline.readers.objects import floats
from stein_pipeline.readers.source import is_path, open_source
from stein_pipeline.readers.tables import ROW_NAMES, Table, table_in
from stein_pipeline.readers.text import clean
from stein_pipeline.readers.values import NO_KEY, key_of, keyed


@dataclass(frozen=True)
class Columns:
    names: Sequence[Any]
    numbers: Callable[[int], Array]  # a column's values; it may refuse that column
    rows: Labelled  # each row's number, under its label


def as_columns(source: Any, weights: Labelled, id: str | None, choices: Choices) -> Columns:
    name, kind = (
        "values",
        "an array" if isinstance(source, np.ndarray) else f"a {type(source).__name__}",
    )
    if is_path(source):
        if (large := read_large_entries(Path(source))) is not None:
            return _of_array(large, str(source), "Matrix Market", weights, id)
        file = open_source(Path(source), choices)
        if is_matrix_market(file.text or ""):
            file = replace(
                file,
                array=read_entries(file.text or "", file.name)[0],
                wrapping=f" in Matrix Market{file.wrapping}",
            )
        if file.array is None:
            table = table_in(file, None, weights.labels or [])
            if len(table.columns) == 1 and re.search("[,;| ]", "".join(table.columns[0])):
                raise InputError(
                    f"{table.name}: could be one column or several. A table needs a header that "
                    "is not only numbers, and rows of one length. For one column, leave out "
                    "--all-columns."
                )
            return _of_table(table, weights, id)
        source, name, kind = file.array, file.name, f"an array{file.wrapping}"
    if hasattr(source, "dims") and hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if hasattr(source, "iloc"):
        frame = source.to_frame() if source.ndim == 1 else source
        return _of_frame(frame, name, kind, weights, id)
    return _of_array(source, name, kind, weights, id)


def _of_array(source: Any, name: str, kind: str, weights: Labelled, id: str | None) -> Columns:
    values = source if issparse(source) else floats(source, name)
    values = values.reshape(-1, 1) if values.ndim == 1 else values
    if id not in (None, NO_KEY):
        raise InputError(f"{name}: its columns have no names, so it has no column '{id}'.")
    n = weights.n + weights.unnamed
    if values.ndim != 2 or values.shape[0] != n or not values.shape[1]:
        raise InputError(
            f"{name}: must have a row for each of the {n:,} regions, and some columns, but has "
            f"the shape {values.shape}." + " Transpose it." * (values.shape[1:] == (n,))
        )
    rows = Labelled(np.arange(float(n)), None, name, kind, ["Its columns are numbered from 0."])
    if not issparse(values):
        return Columns(range(values.shape[1]), lambda k: values[:, k], rows)
    by_column = csc_array(values)
    data, starts = floats(by_column.data, name), by_column.indptr

    def numbers(k: int) -> Array:
        part = slice(starts[k], starts[k + 1])
        return np.bincount(by_column.indices[part], data[part], n)

    return Columns(range(values.shape[1]), numbers, rows)


def _of_frame(frame: Any, name: str, kind: str, weights: Labelled, id: str | None) -> Columns:
    series = [frame.index.to_series(), *(x for _, x in frame.items())]
    header = [clean(frame.index.name or ROW_NAMES), *map(clean, frame.columns)]
    named = {clean(x).casefold() for x in (id, weights.key) if x}

    def entries(k: int) -> list[str]:
        """Only where the column might be the key, as making text of thousands takes long."""
        x = series[k]
        if k and header[k].casefold() not in named and x.dtype.kind in "fiub":
            sample = x.to_numpy()[:50]
            if not weights.labels or (sample % 1 > 0).any() or 2 * len(set(sample)) < len(sample):
                return []
        return [clean(entry) for entry in x]

    def numbers(k: int) -> Array:
        plain = isinstance(series[k].dtype, np.dtype) and series[k].dtype.kind in "fiub"
        return series[k].to_numpy(dtype=float) if plain else floats(series[k], "the column")

    table = Table(name, kind, header, [entries(k) for k in range(len(series))], numbers)
    return _of_table(table, weights, id, [None, *frame.columns])


def _of_table(
    table: Table, weights: Labelled, id: str | None, names: Sequence[Any] | None = None
) -> Columns:
    """With `names`, the first column is a DataFrame's index."""
    known = set(map(spelling, weights.labels or []))
    named = {k for title in (id, weights.key) if title for k in table.matches(str(title))}

    def may_be_key(k: int) -> bool:
        column = table.columns[k]
        if 2 * len(sample := set(column[:50])) <= len(column[:50]):
            return False
        if not all(map(is_value, sample)):
            return True
        codes = any(is_whole(spelling(x)) for x in sample)  # the map's may come further down
        return bool(known) and not known.isdisjoint(map(spelling, column if codes else sample))

    near = [k for k in range(len(table.header)) if k in named or may_be_key(k)]
    keys = replace(
        table, header=[table.header[k] for k in near], columns=[table.columns[k] for k in near]
    )
    if id not in (None, NO_KEY):
        table.find(str(id))  # its refusal offers all the columns
    key = key_of(keys, weights, None, id)
    rows = Labelled(
        np.arange(float(len(table.columns[0]))),
        None,
        table.name,
        table.format,
        table.remarks,
        skipped=table.skipped,
    )
    left_out = {-1 if key.column is None else near[key.column]}
    left_out |= {0} if names or table.header[0] == ROW_NAMES else set()
    tested = [k for k in range(len(table.header)) if k not in left_out]
    if not tested:
        raise InputError(f"{table.name}: has no column of values.")
    return Columns(
        [(names or table.header)[k] for k in tested],
        lambda k: table.numbers(tested[k]),
        keyed(rows, keys, weights, key, sought=id is None),
    )

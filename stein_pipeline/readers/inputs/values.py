"""The values of a map's regions: one column of a table, or every column."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array, issparse

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import are_ids, clean, listed, loose_form
from stein_pipeline.readers.cells.numbers import is_meant_as_number, is_missing, is_value, is_whole
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.formats.files import is_path, open_file, table_in
from stein_pipeline.readers.formats.in_memory import as_labels, floats, frame_columns, table_of
from stein_pipeline.readers.formats.labelled import Labelled
from stein_pipeline.readers.formats.matrix_market import is_matrix_market, read_matrix_market
from stein_pipeline.readers.formats.streaming import stream_matrix_market
from stein_pipeline.readers.formats.table import ROW_NAMES, Table
from stein_pipeline.readers.inputs.keys import NO_KEY, find_key, with_labels


def as_values(
    source: Any, weights: Labelled, column: str | None, id: str | None, choices: Choices
) -> Labelled:
    """One column of a file or an object, under any labels that match it with the weights."""
    column = None if column is None else str(column)
    if is_path(source):
        table = table_in(open_file(source, choices), column, weights.labels or [])
    else:
        table = table_of(source, "values")
    return values_of(table, weights, column, id)


def values_of(table: Table, weights: Labelled, column: str | None, id: str | None) -> Labelled:
    """A table's column of this name, or its only one of numbers, under the labels in its key."""
    k = None
    if column is not None:
        k = table.find(column)
    elif len(table.header) == 1:
        k = 0
    key = find_key(table, weights, k, id)
    if k is None:
        k = _only_numeric_column(table, key.column)
    values = _unlabelled(table, table.numbers(k))
    if place := table.place:
        values = replace(values, place=lambda row: place(row, k))
    if table.header[k]:
        values = values.noting(f"The values are the column '{table.header[k]}'.")
    return with_labels(values, table, weights, key, has_header=bool(table.header[k]))


def _unlabelled(table: Table, values: Array) -> Labelled:
    """A value for each of a table's rows, with the account of how that table was read."""
    return Labelled(values, None, table.name, table.format, table.remarks, skipped=table.skipped)


def _only_numeric_column(table: Table, key: int | None) -> int:
    """The one column of numbers, unless another may have been meant but cannot be read."""

    def is_mostly_numbers(entries: list[str]) -> bool:
        present = [x for x in entries if not is_missing(x)]
        return 2 * sum(map(is_meant_as_number, present)) > len(present)

    others = [k for k, title in enumerate(table.header) if k != key and title != ROW_NAMES]
    found = [k for k in others if is_mostly_numbers(table.columns[k])]
    if len(found) == 1 and are_ids(table.columns[found[0]]):  # then an empty column was meant
        found += [k for k in others if all(map(is_missing, table.columns[k]))]
    if len(found) != 1:
        names = listed(table.header[k] for k in found)
        raise InputError(f"{table.name}: choose the values with --column. Numeric: {names}.")
    return found[0]


@dataclass(frozen=True)
class Columns:
    """Many columns of values on one map. Each is made dense only when it is asked for."""

    names: Sequence[Any]
    numbers: Callable[[int], Array]  # a column's values; it may refuse that column
    rows: Labelled  # each row's number, under its label


def as_columns(source: Any, weights: Labelled, id: str | None, choices: Choices) -> Columns:
    """Every column of a file or an object but its key, as values on the map of these weights."""
    if is_path(source):
        return _columns_of_file(source, weights, id, choices)
    kind = "an array" if isinstance(source, np.ndarray) else f"a {type(source).__name__}"
    if hasattr(source, "dims") and hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if hasattr(source, "iloc"):
        frame = source.to_frame() if source.ndim == 1 else source
        table = _table_of_wide_frame(frame, kind, weights, id)
        return _columns_of_table(table, weights, id, [None, *frame.columns])
    return _columns_of_array(source, "values", kind, weights, id)


def _columns_of_file(path: Any, weights: Labelled, id: str | None, choices: Choices) -> Columns:
    """The columns of a file that is Matrix Market, a NumPy or SciPy array, or a table."""
    if streamed := stream_matrix_market(Path(path)):
        return _columns_of_array(streamed.values, str(path), "Matrix Market", weights, id)
    file = open_file(path, choices)
    if is_matrix_market(file.text):
        values = read_matrix_market(file.text, file.name, square=False).values
        file = replace(file, array=values, wrapping=f" in Matrix Market{file.wrapping}")
    if file.array is not None:
        return _columns_of_array(file.array, file.name, f"an array{file.wrapping}", weights, id)
    table = table_in(file, None, weights.labels or [])
    if len(table.columns) == 1 and re.search("[,;| ]", "".join(table.columns[0])):
        raise InputError(
            f"{table.name}: could be one column or several. A table needs a header that is not "
            "only numbers, and rows of one length. For one column, leave out --all-columns."
        )
    return _columns_of_table(table, weights, id)


def _columns_of_array(
    source: Any, name: str, kind: str, weights: Labelled, id: str | None
) -> Columns:
    """The columns of a dense or sparse array that has a row for each region, in their order."""
    values = source if issparse(source) else floats(source, name)
    values = values.reshape(-1, 1) if values.ndim == 1 else values
    if id not in (None, NO_KEY):
        raise InputError(f"{name}: its columns have no names, so it has no column '{id}'.")
    n = weights.n + weights.unnamed
    if values.ndim != 2 or values.shape[0] != n or not values.shape[1]:
        advice = " Transpose it." if values.shape[1:] == (n,) else ""
        raise InputError(
            f"{name}: must have a row for each of the {n:,} regions, and some columns, but has "
            f"the shape {values.shape}.{advice}"
        )
    rows = Labelled(np.arange(float(n)), None, name, kind, ["Its columns are numbered from 0."])
    if not issparse(values):
        return Columns(range(values.shape[1]), lambda k: values[:, k], rows)
    by_column = csc_array(values)
    data = floats(by_column.data, name)

    def dense_column(k: int) -> Array:
        part = slice(by_column.indptr[k], by_column.indptr[k + 1])
        return np.bincount(by_column.indices[part], data[part], n)

    return Columns(range(values.shape[1]), dense_column, rows)


def _table_of_wide_frame(frame: Any, kind: str, weights: Labelled, id: str | None) -> Table:
    """A DataFrame as a table that has text only for the columns that might be its key."""
    header, series = frame_columns(frame)
    stated = {clean(x).casefold() for x in (id, weights.key) if x}

    def text_if_key(k: int) -> list[str]:
        """Column k as text, or [] if it cannot be the key: thousands of columns would take long."""
        if k and header[k].casefold() not in stated and series[k].dtype.kind in "fiub":
            sample = series[k].to_numpy()[:50]
            if not weights.labels or (sample % 1 > 0).any() or 2 * len(set(sample)) < len(sample):
                return []
        return as_labels(series[k])

    def column_as_floats(k: int) -> Array:
        plain = isinstance(series[k].dtype, np.dtype) and series[k].dtype.kind in "fiub"
        return series[k].to_numpy(dtype=float) if plain else floats(series[k], "the column")

    columns = [text_if_key(k) for k in range(len(series))]
    return Table("values", kind, header, columns, column_as_floats)


def _columns_of_table(
    table: Table, weights: Labelled, id: str | None, frame_names: Sequence[Any] = ()
) -> Columns:
    """A table's columns but its key and its row names. A DataFrame's keep their `frame_names`."""
    known = set(map(loose_form, weights.labels or []))
    stated = {k for title in (id, weights.key) if title for k in table.matches(str(title))}
    maybe = [k for k, x in enumerate(table.columns) if k in stated or _may_be_key(x, known)]
    candidates = replace(
        table, header=[table.header[k] for k in maybe], columns=[table.columns[k] for k in maybe]
    )
    if id not in (None, NO_KEY):
        table.find(str(id))  # its refusal offers all the columns
    key = find_key(candidates, weights, None, id)
    key_index = None if key.column is None else maybe[key.column]
    start = 1 if frame_names or table.header[0] == ROW_NAMES else 0
    tested = [k for k in range(start, len(table.header)) if k != key_index]
    if not tested:
        raise InputError(f"{table.name}: has no column of values.")
    rows = _unlabelled(table, np.arange(float(len(table.columns[0]))))
    return Columns(
        [(frame_names or table.header)[k] for k in tested],
        lambda k: table.numbers(tested[k]),
        with_labels(rows, candidates, weights, key),
    )


def _may_be_key(column: list[str], known: set[str]) -> bool:
    """Whether a column starts with mostly distinct entries that are words or known labels."""
    sample = set(column[:50])
    if 2 * len(sample) <= len(column[:50]):
        return False
    if not all(map(is_value, sample)):
        return True
    codes = any(is_whole(loose_form(x)) for x in sample)  # the map's may come further down
    return bool(known) and not known.isdisjoint(map(loose_form, column if codes else sample))

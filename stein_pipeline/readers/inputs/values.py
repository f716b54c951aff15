"""One column of values on a map's regions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import are_ids, listed
from stein_pipeline.readers.cells.numbers import is_meant_as_number, is_missing
from stein_pipeline.readers.formats.in_memory import table_of
from stein_pipeline.readers.formats.labelled import Labelled
from stein_pipeline.readers.formats.section import Section
from stein_pipeline.readers.formats.table import ROW_NAMES, Table
from stein_pipeline.readers.inputs.columns import Columns, as_columns, rows_of_table
from stein_pipeline.readers.inputs.keys import find_key, with_labels


def as_values(
    opened: Any, weights: Labelled, column: str | None, id: str | None, missing: Sequence[str] = ()
) -> Labelled:
    """One column of what `open_values` gave, under any labels that match it with the weights."""
    if isinstance(opened, Table):
        return values_of(opened, weights, column, id)
    array = opened.values if isinstance(opened, Labelled) else opened
    is_array = not any(hasattr(array, kind) for kind in ("iloc", "dims"))
    if isinstance(opened, Section) or (is_array and column and np.ndim(array) == 2):
        return one_of(as_columns(opened, weights, id, missing), column)
    if isinstance(opened, Labelled):
        table = replace(table_of(array, opened.name), format=opened.format)
    else:
        table = table_of(opened, "values")
    return values_of(replace(table, missing=missing), weights, column, id)


def one_of(columns: Columns, wanted: str | None) -> Labelled:
    """The wanted one of many columns, or the only one."""
    if wanted is None and len(columns.names) > 1:
        raise InputError(
            f"{columns.rows.name}: choose the values with --column, or give --all-columns. It has "
            f"{listed(columns.names)}."
        )
    k = 0 if wanted is None else columns.find(wanted)
    values = replace(columns.rows, values=columns.numbers(k))
    return values.noting(f"The values are the column '{wanted or columns.names[k]}'.")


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
    amounts = table.amounts(k)
    values = rows_of_table(table, amounts.values)
    if place := table.place:
        values = replace(values, place=lambda row: place(row, k))
    if table.header[k] or len(table.header) > 1:
        values = values.noting(f"The values are the column '{table.title(k)}'.")
    if amounts.kind:
        values = values.noting(f"They were read as {amounts.kind}.")
    return with_labels(values, table, weights, key)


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
        names = listed(table.title(k) for k in found)
        raise InputError(f"{table.name}: choose the values with --column. Numeric: {names}.")
    return found[0]

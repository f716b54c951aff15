"""All that Moran's I reads: a map from weights, places or a section, and the values on it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.on_data.inputs import places
from stein_pipeline.on_data.inputs.columns import (
    Columns,
    as_columns,
    open_section,
    open_values,
    rows_of_table,
)
from stein_pipeline.on_data.inputs.keys import find_key, with_labels
from stein_pipeline.on_data.inputs.neighbours import Neighbourhood
from stein_pipeline.on_data.inputs.section import Section
from stein_pipeline.readers.cells.codes import code_warnings
from stein_pipeline.readers.cells.labels import are_ids, listed
from stein_pipeline.readers.cells.numbers import is_meant_as_number, is_missing
from stein_pipeline.readers.choices import Choices, for_two_files
from stein_pipeline.readers.formats.files import is_path, open_file, table_in
from stein_pipeline.readers.formats.in_memory import table_of
from stein_pipeline.readers.formats.labelled import Labelled
from stein_pipeline.readers.formats.table import ROW_NAMES, Table
from stein_pipeline.readers.limits import MOST_REGIONS
from stein_pipeline.readers.matching import match_rows
from stein_pipeline.readers.matrices import as_weights

SMALL_TABLE = 10**7  # bytes, or cells in memory: such values are looked at to find the places' key
FEW_COLUMNS = 30  # up to so many, a note names the columns of a total


@dataclass(frozen=True)
class MapOptions:
    """What the user said about how to read a map and its values."""

    id: str | None
    drop_missing: bool
    per_total: bool
    rule: Neighbourhood | None
    coordinates: Sequence[str]
    of_map: Choices
    of_values: Choices

    @classmethod
    def checked(
        cls,
        id: Any,
        drop_missing: Any,
        per_total: Any,
        neighbours: Any,
        radius: Any,
        coordinates: Any,
        **choices: Any,
    ) -> "MapOptions":
        """The options from a caller's arguments. A bad one raises an InputError."""
        rule = Neighbourhood.checked(neighbours, radius)
        if coordinates is not None and (np.shape(coordinates) != (2,) or rule is None):
            raise InputError("--coordinates names two columns, and needs --neighbours or --radius.")
        titles = [] if coordinates is None else list(map(str, coordinates))
        key = None if id is None else str(id)
        of_map, of_values = for_two_files(**choices)
        return cls(key, bool(drop_missing), bool(per_total), rule, titles, of_map, of_values)


@dataclass(frozen=True)
class Matched:
    """Weights and values on the same regions in the same order, with what the user should know."""

    weights: Labelled
    values: Labelled
    notes: list[str]
    warnings: list[str]


def read_one_column(w: Any, values: Any, column: Any, options: MapOptions) -> Matched:
    """The map with one column of values."""
    column = None if column is None else str(column)
    weights, opened, not_values = _open(w, values, [column] if column else [], options)
    if options.per_total:
        found = one_of(_columns(opened, weights, not_values, options), column)
    else:
        found = as_values(opened, weights, column, options.id, options.of_values.missing)
    points = places.points_among_values(opened, not_values, [column] if column else [])
    matched = _matched(weights, replace(found, points=points), options)
    matched.warnings.extend(code_warnings(found.name, matched.values.values))
    return matched


def read_all_columns(w: Any, values: Any, options: MapOptions) -> tuple[Matched, Columns]:
    """The map with the number of each region's row as its values, and the columns of those rows."""
    weights, opened, not_values = _open(w, values, [], options)
    columns = _columns(opened, weights, not_values, options)
    rows = replace(columns.rows, points=places.points_among_values(opened, not_values, []))
    if isinstance(columns.names, range):
        rows = rows.noting("Its columns are numbered from 0.")
    return _matched(weights, rows, options), columns


def _matched(weights: Labelled, values: Labelled, options: MapOptions) -> Matched:
    notes = [weights.account(), values.account()]
    weights, values, how = match_rows(weights, values, options.drop_missing)
    return Matched(weights, values, [*notes, *how], [*weights.warnings, *values.warnings])


class _Opened(NamedTuple):
    weights: Labelled
    values: Any  # opened, but not yet read
    coordinate_titles: list[str]


def _open(w: Any, values: Any, wanted: Sequence[str], options: MapOptions) -> _Opened:
    """The weights, the opened values, and the titles of the places' coordinates."""
    titles = []
    if section := open_section(w):
        weights = places.weights_of_section(section, options.rule, options.coordinates)
        values = section if values is None else values
    elif options.rule:
        holds_values = values is None or values is w or (is_path(values) and str(values) == str(w))
        values = w if holds_values else values
        table = places.table_of_places(w, options.coordinates, options.of_map)
        columns = places.coordinate_columns(table, options.coordinates, holds_values)
        peeked = table if holds_values else _peek(values, options)
        key = places.key_of_places(table, columns, options.id, peeked)
        weights = places.weights_of_places(table, options.rule, columns, key, options.drop_missing)
        titles = [table.header[k] for k in columns]
    elif values is None:
        raise InputError(
            "give the values after the weights. Only a section, or a table of places with "
            "--neighbours or --radius, holds its own."
        )
    else:
        weights = as_weights(w, "weights", options.of_map)
    most_rows = None if options.drop_missing else MOST_REGIONS
    return _Opened(
        weights, open_values(values, weights, wanted, options.of_values, most_rows), titles
    )


def _peek(values: Any, options: MapOptions) -> Table | None:
    """The values as a table, if they are a small one."""
    with suppress(InputError, OSError):
        if hasattr(values, "iloc") and values.size < SMALL_TABLE / 10:
            return table_of(values, "values")
        if is_path(values) and Path(values).stat().st_size < SMALL_TABLE:
            return table_in(open_file(values, options.of_values))
    return None


def _columns(opened: Any, weights: Labelled, not_values: list[str], options: MapOptions) -> Columns:
    """The columns of values, without those of these titles, and over their totals if asked."""
    columns = as_columns(opened, weights, options.id, options.of_values.missing)
    kept = [k for k, name in enumerate(columns.names) if name not in not_values]
    if not columns.is_section and 0 < len(kept) == len(columns.names) - 2:
        read = columns.numbers
        names = [columns.names[k] for k in kept]
        columns = replace(columns, names=names, numbers=lambda k: read(kept[k]))
    if not options.per_total:
        return columns
    if isinstance(opened, Table) and not opened.stored:
        for k in range(len(opened.header)):
            opened.cells(k).check_scale()
    return _over_totals(columns, options.drop_missing)


def _over_totals(columns: Columns, drop_missing: bool) -> Columns:
    """Each value as a share of its region's total over all the columns of numbers."""
    rows = columns.rows
    totals = np.zeros(rows.n)
    unread = []
    for k, name in enumerate(columns.names):
        try:
            values = columns.numbers(k)
        except InputError:
            unread.append(name)
            continue
        if (values < 0).any():
            raise InputError(f"{rows.name}: --per-total needs counts, but '{name}' is negative.")
        totals += values
    counted = len(columns.names) - len(unread)
    if counted < 2:
        raise InputError(f"{rows.name}: --per-total needs several columns of counts.")
    lacking = ~((totals > 0) & np.isfinite(totals))
    if lacking.any() and not drop_missing:
        regions = listed(map(rows.label, np.flatnonzero(lacking).tolist()))
        raise InputError(
            f"{rows.name}: the total of {regions} is 0 or missing, so --per-total has no value "
            "there. Drop them with --drop-missing."
        )
    totals[lacking] = np.nan
    rows = replace(rows, values=np.where(lacking, np.nan, rows.values))
    summed = f"{counted:,} columns"
    if counted <= FEW_COLUMNS:
        summed += f": {listed((x for x in columns.names if x not in unread), FEW_COLUMNS)}"
    rows = rows.noting(f"Each value is divided by its region's total over {summed}.")
    if unread:
        warning = f"{rows.name}: the totals leave out {listed(unread)}, which are not all numbers."
        rows = replace(rows, warnings=[*rows.warnings, warning])

    def shares(k: int) -> Array:
        return np.asarray(columns.numbers(k) / totals)

    return replace(columns, numbers=shares, rows=rows)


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

"""Two samples, or paired values, from arrays or from a table's columns."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import listed
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.formats.files import is_path, open_file, table_in
from stein_pipeline.readers.formats.in_memory import vector
from stein_pipeline.readers.formats.labelled import skipped_remark
from stein_pipeline.readers.formats.table import ROW_NAMES, Table
from stein_pipeline.readers.limits import FEWEST_ROWS, MOST_REGIONS, check_rows

NO_GROUP = ("na", "nan", "n/a", "#n/a", "<na>")  # "none" or "-" may well be a group


@dataclass(frozen=True)
class Samples:
    """The x and y of a test of ranks, and notes on how they were read."""

    x: Array
    y: Array
    notes: list[str]


def two_samples(x: Any, y: Any, sheet: str | None, drop_missing: bool) -> Samples:
    """Two independent samples: numbers, ordered categories, or the paths of one column each."""
    notes: list[str] = []
    x, y = (_read_if_path(source, sheet, notes) for source in (x, y))
    x, y = _categories_as_codes(x, y)
    first, second = vector(x, "x"), vector(y, "y")
    _check_no_false_ties("x and y", np.concatenate([first, second]), x, y)
    first = first[_rows_to_keep(np.isnan(first), "x", drop_missing, notes)]
    second = second[_rows_to_keep(np.isnan(second), "y", drop_missing, notes)]
    return _with_sizes_checked(first, second, "x", "y", notes)


def paired_values(x: Any, y: Any, sheet: str | None, drop_missing: bool) -> Samples:
    """Values paired by position: numbers, ordered categories, or the paths of one column each."""
    notes: list[str] = []
    x, y = (_read_if_path(source, sheet, notes) for source in (x, y))
    first = vector(_categories_as_codes(x)[0], "x")
    second = vector(_categories_as_codes(y)[0], "y")
    _check_no_false_ties("x", first, x)
    _check_no_false_ties("y", second, y)
    if len(first) != len(second):
        raise InputError(f"the lengths differ: x has {len(first)} values, and y has {len(second)}.")
    if hasattr(x, "iloc") and hasattr(y, "iloc") and not x.index.equals(y.index):
        raise InputError(
            "x and y have different indexes, so they could be paired by label or by position. "
            "Align them, or pass .to_numpy() of each."
        )
    kept = _rows_to_keep(np.isnan(first) | np.isnan(second), "x or y", drop_missing, notes)
    check_rows(int(kept.sum()), "x and y", MOST_REGIONS)
    return Samples(first[kept], second[kept], notes)


def two_samples_in_columns(
    path: Path, x: str, y: str, sheet: str | None, drop_missing: bool
) -> Samples:
    """The columns of a table that are called x and y. Either may end before the other."""
    table, i, j, notes = _open_two_columns(path, x, y, sheet)
    samples = []
    for k in (i, j):
        values = _column_values(table, k)
        filled = [row for row, cell in enumerate(table.columns[k], 1) if cell]
        values = values[: max(filled, default=0)]
        kept = _table_rows_to_keep(table, {k: np.isnan(values)}, drop_missing, notes)
        samples.append(values[kept])
    both = np.concatenate([table.numbers(i), table.numbers(j)])
    _check_no_false_ties(table.name, both, table.columns[i], table.columns[j])
    x_name, y_name = f"x, the column '{table.header[i]}',", f"y, the column '{table.header[j]}',"
    return _with_sizes_checked(samples[0], samples[1], x_name, y_name, notes)


def two_samples_in_table(
    path: Path, column: str, group: str, sheet: str | None, drop_missing: bool
) -> Samples:
    """A table's column, split by its column of two groups. x is the group that sorts first."""
    table, at, key, notes = _open_two_columns(path, column, group, sheet)
    values = _column_values(table, at)
    labels = np.array(table.columns[key])
    names = sorted(set(labels.tolist()) - {""}, key=lambda name: (name.casefold(), name))
    if len(names) > 2:  # else "NA" may well be a group's name
        names = [name for name in names if name.lower() not in NO_GROUP]
    if len(names) != 2:
        raise InputError(
            f"{table.name}: the column '{table.header[key]}' must hold two groups, "
            f"but holds {len(names)}: {listed(names)}."
        )
    with suppress(ValueError):
        names = sorted(names, key=float)
    if doubtful := [name for name in names if name.lower() in NO_GROUP]:
        notes.append(f"{doubtful[0]!r} was taken for a group, and not for a missing value.")
    gaps = {at: np.isnan(values), key: ~np.isin(labels, names)}
    kept = _table_rows_to_keep(table, gaps, drop_missing, notes)
    x, y = (values[kept & (labels == name)] for name in names)
    notes.append(f"The values are the column '{table.header[at]}'.")
    x_name, y_name = f"x, the group {names[0]!r},", f"y, the group {names[1]!r},"
    return _with_sizes_checked(x, y, x_name, y_name, notes)


def paired_values_in_table(
    path: Path, x: str, y: str, sheet: str | None, drop_missing: bool
) -> Samples:
    """The columns of a table that are called x and y, paired row by row."""
    table, i, j, notes = _open_two_columns(path, x, y, sheet)
    first, second = _column_values(table, i), _column_values(table, j)
    gaps = {i: np.isnan(first), j: np.isnan(second)}
    kept = _table_rows_to_keep(table, gaps, drop_missing, notes)
    check_rows(int(kept.sum()), table.name, MOST_REGIONS)
    notes.append(f"x is the column '{table.header[i]}', and y '{table.header[j]}'.")
    return Samples(first[kept], second[kept], notes)


def _read_if_path(source: Any, sheet: str | None, notes: list[str]) -> Any:
    """The values in a file of one column, with a note on its reading; or else the source itself."""
    if not is_path(source):
        return source
    table = table_in(open_file(source, Choices(sheet=sheet)), None, [])
    columns = [k for k, title in enumerate(table.header) if title != ROW_NAMES]
    if len(columns) != 1:
        raise InputError(
            f"{table.name}: has the columns {listed(table.header)}, but x and y take one each. "
            "Pass the file as table=, with the names of two columns."
        )
    notes.append(_account(table))
    return _column_values(table, columns[0])


def _account(table: Table) -> str:
    """The note on how a table was read."""
    head = f"{table.name}: {table.format}, {len(table.columns[0])} rows."
    return " ".join([head, *skipped_remark(table.skipped), *table.remarks])


def _categories_as_codes(*sources: Any) -> list[Any]:
    """The sources, with ordered categories replaced by their places in that order."""
    kinds = [getattr(source, "dtype", None) for source in sources]
    orders = [list(getattr(k, "categories", [])) if getattr(k, "ordered", 0) else [] for k in kinds]
    if not any(orders):
        return list(sources)
    if orders[0] != orders[-1]:
        raise InputError("x and y must have the same ordered categories, or neither any.")
    codes = (np.asarray(getattr(source, "cat", source).codes) for source in sources)
    return [np.where(x < 0, np.nan, x) for x in codes]


def _column_values(table: Table, k: int) -> Array:
    """Column k of a table as numbers that can be ranked."""
    values = table.numbers(k)
    _check_no_false_ties(f"{table.name}, column '{table.header[k]}'", values, table.columns[k])
    return values


def _check_no_false_ties(name: str, values: Array, *sources: Any) -> None:
    """Refuse whole numbers past 2⁵³, such as times in nanoseconds, that became ties as floats."""
    large = np.isfinite(values) & (np.abs(values) >= 2**53)
    distinct = len(np.unique(values[large]))
    if distinct < large.sum():
        given = np.concatenate([np.asarray(x, dtype=object).ravel() for x in sources])
        if len(given) == len(values) and len(set(given[large])) > distinct:
            raise InputError(
                f"{name}: some values differ only past their 16th digit, and would count as "
                "ties. Subtract a constant from all of them."
            )


def _open_two_columns(
    path: Path, first: str, second: str, sheet: str | None
) -> tuple[Table, int, int, list[str]]:
    """A file's table, the indices of two different columns of it, and a note on its reading."""
    if not (is_path(path) and isinstance(first, str) and isinstance(second, str)):
        raise InputError("table must be a file's path, with the names of its columns as text.")
    table = table_in(open_file(path, Choices(sheet=sheet)), first, [])
    i, j = table.find(first), table.find(second)
    if i == j:
        raise InputError(f"{table.name}: '{first}' is named twice; the test needs two columns.")
    return table, i, j, [_account(table)]


def _with_sizes_checked(x: Array, y: Array, x_name: str, y_name: str, notes: list[str]) -> Samples:
    """Two samples with a note of their sizes, unless one is empty or the total is out of range."""
    sizes = f"The size of {x_name} is {len(x):,}, and that of {y_name} is {len(y):,}."
    if not len(x) or not len(y) or not FEWEST_ROWS <= len(x) + len(y) <= MOST_REGIONS:
        raise InputError(
            f"{sizes} Each needs some, and together {FEWEST_ROWS} to {MOST_REGIONS:,}."
        )
    return Samples(x, y, [*notes, sizes])


def _table_rows_to_keep(
    table: Table, gaps: dict[int, Array], drop_missing: bool, notes: list[str]
) -> Array:
    """The mask of a table's rows that have no gap. `gaps` marks them in each column, by index."""
    missing = np.logical_or.reduce(list(gaps.values()))
    if not missing.any():
        return np.ones(len(missing), dtype=bool)
    row = int(missing.argmax())
    column = next((k for k, gap in gaps.items() if gap[row]), 0)
    place = table.place(row, column) if table.place else table.name
    return _rows_to_keep(missing, place, drop_missing, notes)


def _rows_to_keep(missing: Array, place: str, drop_missing: bool, notes: list[str]) -> Array:
    """The mask of the rows that are not missing. Those that are get a note, or else a refusal."""
    if missing.any():
        rows = listed((np.flatnonzero(missing) + 1).tolist())
        if not drop_missing:
            raise InputError(
                f"{place}: a value is missing, in these rows of the data, counting from 1: {rows}. "
                "Fill in what is missing, or drop those rows with --drop-missing."
            )
        notes.append(f"Dropped for a missing value, first at {place}: the rows {rows}.")
    return np.asarray(~missing)

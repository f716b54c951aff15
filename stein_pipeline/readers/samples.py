"""Two samples, or paired values, from arrays or from a table's columns."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.labels import listed
from stein_pipeline.readers.limits import FEWEST_ROWS, MOST_REGIONS, check_rows
from stein_pipeline.readers.lines import skipped_remark
from stein_pipeline.readers.objects import vector
from stein_pipeline.readers.tables import Table, as_table

NO_GROUP = ("na", "nan", "n/a", "#n/a", "<na>")  # "none" or "-" may well be a group


@dataclass(frozen=True)
class Samples:
    x: Array
    y: Array
    notes: list[str]


def unpaired(x: Any, y: Any, drop_missing: bool) -> Samples:
    notes, found = list[str](), []
    sources = _ordinal(x, y)
    both = [vector(source, name) for name, source in zip("xy", sources, strict=True)]
    _check_told_apart("x and y", np.concatenate(both), *sources)
    for name, values in zip("xy", both, strict=True):
        found.append(values[_complete(np.isnan(values), name, drop_missing, notes)])
    return _two_samples(found[0], found[1], "x", "y", notes)


def paired(x: Any, y: Any, drop_missing: bool) -> Samples:
    first, second, notes = vector(_ordinal(x)[0], "x"), vector(_ordinal(y)[0], "y"), list[str]()
    _check_told_apart("x", first, x)
    _check_told_apart("y", second, y)
    if len(first) != len(second):
        raise InputError(f"the lengths differ: x has {len(first)} values, and y has {len(second)}.")
    if hasattr(x, "iloc") and hasattr(y, "iloc") and not x.index.equals(y.index):
        raise InputError(
            "x and y have different indexes, so they could be paired by label or by position. "
            "Align them, or pass .to_numpy() of each."
        )
    kept = _complete(np.isnan(first) | np.isnan(second), "x or y", drop_missing, notes)
    check_rows(int(kept.sum()), "x and y", MOST_REGIONS)
    return Samples(first[kept], second[kept], notes)


def grouped_in(
    path: Path, column: str, group: str, sheet: str | None, drop_missing: bool
) -> Samples:
    """x is the group whose name sorts first, so that the order of the rows does not matter."""
    table, (at, key), notes = _columns(path, column, group, sheet)
    values, labels = _numbers(table, at), np.array(table.columns[key])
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
    kept = _complete_rows(table, gaps, drop_missing, notes)
    x, y = (values[kept & (labels == name)] for name in names)
    notes.append(f"The values are the column '{table.header[at]}'.")
    return _two_samples(x, y, f"x, the group {names[0]!r},", f"y, the group {names[1]!r},", notes)


def paired_in(path: Path, x: str, y: str, sheet: str | None, drop_missing: bool) -> Samples:
    table, columns, notes = _columns(path, x, y, sheet)
    values = {k: _numbers(table, k) for k in columns}
    kept = _complete_rows(table, {k: np.isnan(values[k]) for k in columns}, drop_missing, notes)
    check_rows(int(kept.sum()), table.name, MOST_REGIONS)
    notes.append("x is the column '{}', and y '{}'.".format(*(table.header[k] for k in columns)))
    return Samples(values[columns[0]][kept], values[columns[1]][kept], notes)


def _ordinal(*sources: Any) -> list[Any]:
    """Ordered categories count by their order."""
    kinds = [getattr(source, "dtype", None) for source in sources]
    orders = [list(getattr(k, "categories", [])) if getattr(k, "ordered", 0) else [] for k in kinds]
    if not any(orders):
        return list(sources)
    if orders[0] != orders[-1]:
        raise InputError("x and y must have the same ordered categories, or neither any.")
    codes = (np.asarray(getattr(source, "cat", source).codes) for source in sources)
    return [np.where(x < 0, np.nan, x) for x in codes]


def _numbers(table: Table, k: int) -> Array:
    values = table.numbers(k)
    _check_told_apart(f"{table.name}, column '{table.header[k]}'", values, table.columns[k])
    return values


def _check_told_apart(name: str, values: Array, *sources: Any) -> None:
    """Whole numbers past 2⁵³, such as times in nanoseconds, can become ties as they are read."""
    large = np.isfinite(values) & (np.abs(values) >= 2**53)
    if len(distinct := np.unique(values[large])) < large.sum():
        given = np.concatenate([np.asarray(x, dtype=object).ravel() for x in sources])
        if len(given) == len(values) and len(set(given[large])) > len(distinct):
            raise InputError(
                f"{name}: some values differ only past their 16th digit, and would count as "
                "ties. Subtract a constant from all of them."
            )


def _columns(
    path: Path, first: str, second: str, sheet: str | None
) -> tuple[Table, list[int], list[str]]:
    table = as_table(path, Choices(sheet=sheet), first, [])
    columns = [table.find(first), table.find(second)]
    if columns[0] == columns[1]:
        raise InputError(f"{table.name}: '{first}' is named twice; the test needs two columns.")
    head = f"{table.name}: {table.format}, {len(table.columns[0])} rows."
    return table, columns, [" ".join([head, *skipped_remark(table.skipped), *table.remarks])]


def _two_samples(x: Array, y: Array, first: str, second: str, notes: list[str]) -> Samples:
    sizes = f"The size of {first} is {len(x):,}, and that of {second} is {len(y):,}."
    if not len(x) or not len(y) or not FEWEST_ROWS <= len(x) + len(y) <= MOST_REGIONS:
        raise InputError(f"{sizes} Each needs some, and both {FEWEST_ROWS} to {MOST_REGIONS:,}.")
    return Samples(x, y, [*notes, sizes])


def _complete_rows(
    table: Table, gaps: dict[int, Array], drop_missing: bool, notes: list[str]
) -> Array:
    missing = np.logical_or.reduce(list(gaps.values()))
    row = int(missing.argmax())
    column = next((k for k, gap in gaps.items() if gap[row]), 0)
    return _complete(
        missing, table.place(row, column) if table.place else table.name, drop_missing, notes
    )


def _complete(missing: Array, place: str, drop_missing: bool, notes: list[str]) -> Array:
    if missing.any():
        rows = listed((np.flatnonzero(missing) + 1).tolist())
        if not drop_missing:
            raise InputError(
                f"{place}: a value is missing, in these rows of the data, counting from 1: {rows}. "
                "Fill in what is missing, or drop those rows with --drop-missing."
            )
        notes.append(f"Dropped for a missing value, first at {place}: the rows {rows}.")
    return np.asarray(~missing)

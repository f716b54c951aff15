"""Two samples, or paired values, from arrays or from a table's columns."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.readers.cells.codes import code_warnings, is_code
from stein_pipeline.readers.cells.labels import clean, listed, words_of
from stein_pipeline.readers.cells.values import Cells, Column, ranked
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.formats.files import check_complete_rows, is_path, open_file, table_in
from stein_pipeline.readers.formats.in_memory import table_of
from stein_pipeline.readers.formats.table import ROW_NAMES, Table
from stein_pipeline.readers.inputs.rankable import (
    Rules,
    as_rankable,
    cells_of,
    check_no_false_ties,
    each_on_its_scale,
    on_one_scale,
)
from stein_pipeline.readers.limits import FEWEST_ROWS, MOST_REGIONS, check_rows

NO_GROUP = ("na", "nan", "n/a", "#n/a", "<na>")  # "none" or "-" may well be a group
_TIME_TITLE = re.compile(
    r"(?<![a-z])(years?|yr|date|time|day|doy|month|week|hour|t|jahr|datum|année|año)(?![a-z])", re.I
)


@dataclass
class Samples:
    """The x and y of a test of ranks, with notes on how they were read, and what needs a look."""

    x: Array = field(default_factory=lambda: np.zeros(0))
    y: Array = field(default_factory=lambda: np.zeros(0))
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    x_is_time: bool = False

    def describe(self, name: str, column: Column) -> None:
        """Note what a column was read as, and warn of any value that looks like a code."""
        if column.kind:
            self.notes.append(f"Read {name} as {column.kind}.")
        if column.has_scale:
            self.warnings += code_warnings(name, column.values)
        self.warnings += [f"{name}: {doubt}" for doubt in column.doubts]


def two_samples(x: Any, y: Any, rules: Rules) -> Samples:
    """Two independent samples: data, or the paths of one column each."""
    found = Samples()
    x, y = (_read_if_path(source, rules, found) for source in (x, y))
    return _two_samples(x, y, ("x", "y"), rules, found)


def two_samples_in_columns(source: Any, x: str, y: str, rules: Rules) -> Samples:
    """The columns of a table that are called x and y. Either may end before the other."""
    found = Samples()
    table, columns = _open_two_columns(source, (x, y), rules, found, ragged=True)
    samples = []
    for k in columns:
        blanks = ("", "nan") if table.stored else ("",)  # a DataFrame cannot leave a cell blank
        filled = [row for row, cell in enumerate(table.columns[k], 1) if cell not in blanks]
        samples.append(cells_of(source, table, k, rules).only(range(max(filled, default=0))))
    names = f"x, the column '{samples[0].title}',", f"y, the column '{samples[1].title}',"
    return _two_samples(samples[0], samples[1], names, rules, found)


def _two_samples(x: Any, y: Any, names: tuple[str, str], rules: Rules, found: Samples) -> Samples:
    """Two samples from data or cells, added to what has been `found` so far."""
    ours, theirs = as_rankable([x, y], "x and y", rules)
    first, second = on_one_scale(ours, theirs, rules)
    both = first._replace(values=np.concatenate([first.values, second.values]))
    check_no_false_ties("x and y", both.values, x, y)
    found.describe("x and y", both)
    found.x = first.values[_rows_to_keep([(first.values, _place(x, "x"))], rules, found)]
    found.y = second.values[_rows_to_keep([(second.values, _place(y, "y"))], rules, found)]
    return _with_sizes_checked(found, *names)


def two_samples_in_table(
    source: Any, column: str, group: str, groups: Any, rules: Rules
) -> Samples:
    """A table's column in two `groups` of another. By default x is the group that sorts first."""
    found = Samples()
    table, (at, key) = _open_two_columns(source, (column, group), rules, found)
    labels = np.array(table.columns[key])
    known = _groups_in(table, key, rules)
    names = _two_groups(table, key, known, groups)
    if doubtful := [name for name in names if name.lower() in NO_GROUP]:
        found.notes.append(f"{doubtful[0]!r} was taken for a group, and not for a missing value.")
    if others := [name for name in known if name not in names]:
        found.notes.append(f"Left out the groups {listed(others)}.")
    # The other groups' values are not read, so nothing in them can be at fault.
    used = ~np.isin(labels, others)
    cells = cells_of(source, table, at, rules)
    cells = replace(cells, texts=np.where(used, np.array(cells.texts, dtype=object), "").tolist())
    read = ranked(cells, rules.order, rules.date_format)
    check_no_false_ties(table.name, read.values, cells)
    found.notes.append(f"The values are the column '{table.title(at)}'.")
    found.describe(f"the column '{table.title(at)}'", read)
    grouped = np.where(np.isin(labels, [*known, *names]), 0, np.nan)
    gaps = [(np.where(used, read.values, 0), cells.place), (grouped, table.cells(key).place)]
    kept = _rows_to_keep(gaps, rules, found)
    found.x, found.y = (read.values[kept & (labels == name)] for name in names)
    return _with_sizes_checked(found, f"x, the group {names[0]!r},", f"y, the group {names[1]!r},")


def _groups_in(table: Table, key: int, rules: Rules) -> list[str]:
    """The groups in a column, sorted by number or else without regard to case."""
    names = [name for name in set(table.columns[key]) if name and name not in rules.missing]
    if len(names) > 2:  # else "NA" or "missing" may well be a group's name
        names = [x for x in names if x.lower() not in NO_GROUP and not is_code(x, rules.missing)]
    names.sort(key=lambda name: (name.casefold(), name))
    with suppress(ValueError):
        names = sorted(names, key=float)
    return names


def _two_groups(table: Table, key: int, known: list[str], wanted: Any) -> list[str]:
    """The two groups that are wanted, in any case if need be; or else the only two."""
    column = f"{table.name}: the column '{table.title(key)}'"
    if wanted is None:
        if len(known) != 2:
            advice = " Choose two with --groups." if len(known) > 2 else ""
            count = f"holds {len(known)}: {listed(known)}"
            raise InputError(f"{column} must hold two groups, but {count}.{advice}")
        return known
    present = set(table.columns[key]) - {""}
    names = []
    for name in map(clean, wanted if np.shape(wanted) == (2,) else []):
        alike = [name] if name in present else [x for x in present if x.lower() == name.lower()]
        if len(alike) != 1:
            raise InputError(f"{column} has no group '{name}'. {suggest(name, known[:50])}")
        names += alike
    if len(set(names)) != 2:
        raise InputError(f"--groups names two different groups, but is {wanted!r}.")
    return names


def paired_values(x: Any, y: Any, rules: Rules) -> Samples:
    """Values paired by position: data, or the paths of one column each."""
    found = Samples()
    x, y = (_read_if_path(source, rules, found) for source in (x, y))
    have_indexes = hasattr(x, "iloc") and hasattr(y, "iloc") and len(x) == len(y)
    if have_indexes and not x.index.equals(y.index):
        raise InputError(
            "x and y have different indexes, so they could be paired by label or by position. "
            "Align them, or pass .to_numpy() of each."
        )
    return _paired(x, y, "x and y", rules, found)


def paired_values_in_table(source: Any, x: str, y: str, rules: Rules) -> Samples:
    """The columns of a table that are called x and y, paired row by row."""
    found = Samples()
    table, (i, j) = _open_two_columns(source, (x, y), rules, found)
    found.notes.append(f"x is the column '{table.title(i)}', and y '{table.title(j)}'.")
    first, second = (cells_of(source, table, k, rules) for k in (i, j))
    return _paired(first, second, table.name, rules, found)


def _paired(x: Any, y: Any, name: str, rules: Rules, found: Samples) -> Samples:
    """Paired values from data or cells, added to what has been `found` so far."""
    (ours,), (theirs,) = as_rankable([x], "x", rules), as_rankable([y], "y", rules)
    first, second = each_on_its_scale(ours, theirs, rules)
    sizes = len(first.values), len(second.values)
    if sizes[0] != sizes[1]:
        raise InputError(f"the lengths differ: x has {sizes[0]} values, and y has {sizes[1]}.")
    for letter, column, source in (("x", first, x), ("y", second, y)):
        check_no_false_ties(letter, column.values, source)
        found.describe(letter, column)
    gaps = [(first.values, _place(x, "x or y")), (second.values, _place(y, "x or y"))]
    kept = _rows_to_keep(gaps, rules, found)
    check_rows(int(kept.sum()), name, MOST_REGIONS)
    found.x, found.y = first.values[kept], second.values[kept]
    title = x.title if isinstance(x, Cells) else str(getattr(x, "name", ""))
    found.x_is_time = (
        first.is_time or bool(_TIME_TITLE.search(words_of(title))) or _are_steps(first.values)
    )
    return found


def _are_steps(x: Array) -> bool:
    """Whether the values rise evenly from row to row, as the times of a series do."""
    if len(x) < 2 or not np.isfinite(x).all():
        return False
    steps = np.diff(x / 2)
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.1, atol=0))


def _read_if_path(source: Any, rules: Rules, found: Samples) -> Any:
    """The cells or numbers in a file of one column, with a note; or else the source itself."""
    if not is_path(source):
        return source
    table = _open_table(source, [], rules, found)
    columns = [k for k, title in enumerate(table.header) if title != ROW_NAMES]
    if len(columns) != 1:
        raise InputError(
            f"{table.name}: has the columns {listed(table.header)}, but x and y take one each. "
            "Pass the file as table=, with the names of two columns."
        )
    return table.numbers(columns[0]) if table.stored else table.cells(columns[0])


def _open_table(
    source: Any, wanted: Sequence[str], rules: Rules, found: Samples, ragged: bool = False
) -> Table:
    """The table in a file or a DataFrame. Its account and its warnings go to `found`."""
    if hasattr(source, "iloc"):
        table = replace(table_of(source, "table"), missing=rules.missing)
    elif is_path(source):
        choices = Choices(rules.sheet, missing=rules.missing)
        file = open_file(source, choices, None if rules.drop_missing else MOST_REGIONS)
        if rules.drop_missing and not rules.missing:  # the rows that are left may be few enough
            check_complete_rows(file, MOST_REGIONS)
        table = table_in(file, wanted, ragged=ragged)
    else:
        raise InputError("table must be a file's path, or a DataFrame.")
    found.notes.append(table.account())
    found.warnings += table.warnings_given(rules.order, wanted)
    return table


def _open_two_columns(
    source: Any, wanted: tuple[Any, Any], rules: Rules, found: Samples, ragged: bool = False
) -> tuple[Table, list[int]]:
    """A table, and the indices of two different columns of it."""
    if not all(isinstance(name, str | int) for name in wanted):
        raise InputError("with a table, give its columns by their names, as text.")
    names = list(map(str, wanted))
    table = _open_table(source, names, rules, found, ragged)
    columns = [table.find(name) for name in names]
    if columns[0] == columns[1]:
        raise InputError(f"{table.name}: '{names[0]}' is named twice; the test needs two columns.")
    return table, columns


def _with_sizes_checked(found: Samples, x_name: str, y_name: str) -> Samples:
    """Two samples with a note of their sizes, unless one is empty or the total is out of range."""
    x, y = len(found.x), len(found.y)
    sizes = f"The size of {x_name} is {x:,}, and that of {y_name} is {y:,}."
    if not x or not y or not FEWEST_ROWS <= x + y <= MOST_REGIONS:
        raise InputError(
            f"{sizes} Each needs some, and together {FEWEST_ROWS} to {MOST_REGIONS:,}."
        )
    found.notes.append(sizes)
    return found


def _place(source: Any, name: str) -> Callable[[int], str]:
    """What names a value of the source in a message."""
    return source.place if isinstance(source, Cells) else lambda _: name


def _rows_to_keep(
    columns: Sequence[tuple[Array, Callable[[int], str]]], rules: Rules, found: Samples
) -> Array:
    """The mask of the rows that have no NaN. The others get a note, or else a refusal.

    Each of the `columns` comes with what names the place of one of its values.
    """
    missing = np.logical_or.reduce([np.isnan(values) for values, _ in columns])
    if missing.any():
        first = int(missing.argmax())
        place = next(place(first) for values, place in columns if np.isnan(values[first]))
        rows = listed((np.flatnonzero(missing) + 1).tolist())
        if not rules.drop_missing:
            raise InputError(
                f"{place}: a value is missing, in these rows of the data, counting from 1: {rows}. "
                "Fill in what is missing, or drop those rows with --drop-missing."
            )
        found.notes.append(f"Dropped for a missing value, first at {place}: the rows {rows}.")
    return np.asarray(~missing)

"""Two samples, or paired values, that can be ranked: from arrays or from a table's columns."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.readers.cells import dates
from stein_pipeline.readers.cells.codes import code_warnings, is_code, without_codes
from stein_pipeline.readers.cells.labels import clean, listed, words_of
from stein_pipeline.readers.cells.large_files import split_line
from stein_pipeline.readers.cells.values import Cells, Column, measurements, ranked
from stein_pipeline.readers.choices import Choices, as_codes
from stein_pipeline.readers.formats.files import check_complete_rows, is_path, open_file, table_in
from stein_pipeline.readers.formats.in_memory import as_labels, table_of, vector
from stein_pipeline.readers.formats.table import ROW_NAMES, Table
from stein_pipeline.readers.limits import FEWEST_ROWS, MOST_REGIONS, check_rows

NO_GROUP = ("na", "nan", "n/a", "#n/a", "<na>")  # "none" or "-" may well be a group
_TIME_TITLE = re.compile(
    r"(?<![a-z])(years?|yr|date|time|day|doy|month|week|hour|t|jahr|datum|année|año)(?![a-z])", re.I
)


@dataclass(frozen=True)
class Rules:
    """What the user said about how to read the values of a test of ranks."""

    sheet: str | None = None
    drop_missing: bool = False
    missing: tuple[str, ...] = ()
    order: tuple[str, ...] = ()
    date_format: str | None = None

    @classmethod
    def checked(
        cls, sheet: Any, drop_missing: Any, missing: Any, order: Any, date_format: Any
    ) -> "Rules":
        """The rules from a caller's arguments. `order` is a list, or a text with commas."""
        texts = as_codes(order)
        if isinstance(order, str):
            with suppress(Exception):  # a quote that is left open is then a part of the text
                texts = as_codes(split_line(order.replace(', "', ',"'), ","))
        if order is not None and (len(texts) < 2 or not all(texts)):
            raise InputError("order must list two or more texts, from the lowest to the highest.")
        format = None if date_format is None else str(date_format)
        return cls(sheet, bool(drop_missing), as_codes(missing), texts, format)


def as_rankable(sources: Sequence[Any], name: str, rules: Rules) -> list[Cells | Column]:
    """Data in memory as numbers where it has them, and else as texts that are still to be read.

    Ordered categories count by their order, which the sources must share.
    """
    found: list[Cells | Column] = []
    for source in _categories_as_codes(sources):
        if isinstance(source, Cells):
            found.append(source)
            continue
        if getattr(getattr(source, "dtype", None), "kind", "") == "m":
            source = source / np.timedelta64(1, "s")
        try:
            found.append(Column(without_codes(vector(source, name), rules.missing)))
        except InputError:
            if np.asarray(source, dtype=object).ndim != 1 or np.iscomplexobj(source):
                raise
            title = clean(getattr(source, "name", None) or name)
            found.append(Cells(as_labels(source), _place_in(name), title, missing=rules.missing))
    return found


def _place_in(name: str) -> Any:
    return lambda k: f"{name}, value {k + 1}"


def cells_of(source: Any, table: Table, k: int, rules: Rules) -> Cells:
    """Column k of a table. If its `source` is a DataFrame, a column's type may give its order."""
    cells = table.cells(k)
    if not hasattr(source, "iloc") or source.ndim != 2 or not k:
        return cells
    series = source.iloc[:, k - 1]  # the table's first column is the index
    if series.dtype.kind != "m" and not getattr(series.dtype, "ordered", False):
        return cells
    (column,) = as_rankable([series], cells.title, rules)
    return replace(cells, texts=_as_cells(column, "").texts, missing=())


def on_one_scale(x: Cells | Column, y: Cells | Column, rules: Rules) -> tuple[Column, Column]:
    """Two samples' values. They are read as one column, unless they are unlike in origin."""
    are_alike = False
    if isinstance(x, Cells) and isinstance(y, Cells):
        are_alike = (x.delimiter, x.mark) == (y.delimiter, y.mark)
    if not (are_alike or rules.order or rules.date_format):
        first, second = (_plain_numbers(sample) for sample in (x, y))
        if first and second:
            return first, second
    ours, theirs = _as_cells(x, "x"), _as_cells(y, "y")
    both = ranked(ours.followed_by(theirs), rules.order, rules.date_format)
    size = len(ours.texts)
    return both._replace(values=both.values[:size]), both._replace(values=both.values[size:])


def _plain_numbers(sample: Cells | Column) -> Column | None:
    if isinstance(sample, Column):
        return sample
    with suppress(InputError):
        if not measurements(sample).kind:
            return ranked(sample)
    return None


def _as_cells(sample: Cells | Column, name: str) -> Cells:
    if isinstance(sample, Cells):
        return sample
    texts = [repr(x).removesuffix(".0") for x in sample.values.tolist()]
    return Cells(texts, _place_in(name), name)


def _date_formats(cells: list[Cells], y: Cells | Column, given: str | None) -> list[str | None]:
    """The date format for x and for y: the given one, or None for a column that it is not for."""
    if given is None or given == dates.NO_DATES:  # that there are no dates holds for both
        return [given, given]
    fits_x, fits_y = (dates.fits(column.only(column.present).texts, given) for column in cells)
    if fits_y and not fits_x:
        return [None, given]
    if not fits_y or _plain_numbers(y):  # 10.1 fits %d.%m, but then x has the dates
        return [given, None]
    return [given, given]


def each_on_its_scale(x: Cells | Column, y: Cells | Column, rules: Rules) -> list[Column]:
    """The values to rank in two paired columns, each a file's `Cells` or already a `Column`.

    The user's order of texts, or format of dates, is applied to whichever of the two it suits.
    """
    cells = [_as_cells(x, "x"), _as_cells(y, "y")] if rules.order or rules.date_format else []
    ordered = [_suits_order(column, rules.order) for column in cells] or [False, False]
    if rules.order and not any(ordered):
        raise InputError("--order lists the values of neither x nor y.")
    formats = _date_formats(cells, y, rules.date_format)
    found = []
    for k, column in enumerate((x, y)):
        if ordered[k]:
            found.append(ranked(cells[k], rules.order))
        elif formats[k]:
            found.append(ranked(cells[k], date_format=formats[k]))
        else:
            found.append(ranked(column) if isinstance(column, Cells) else column)
    return found


def _suits_order(cells: Cells, order: Sequence[str]) -> bool:
    """Whether `order` lists all of a column of numbers, or anything of a column of text."""
    listed = {clean(text).casefold() for text in order}
    texts = {cells.texts[k].casefold() for k in cells.present}
    return bool(texts & listed) and (texts <= listed or not _plain_numbers(cells))


def _ordered_categories(source: Any) -> list[Any]:
    """The categories of pandas' ordered categorical data, from the lowest. Other data have none."""
    dtype: Any = getattr(source, "dtype", None)
    return list(dtype.categories) if getattr(dtype, "ordered", False) else []


def _categories_as_codes(sources: Sequence[Any]) -> list[Any]:
    """The sources, with ordered categories replaced by their places in that order."""
    orders = [_ordered_categories(source) for source in sources]
    if not any(orders):
        return list(sources)
    if orders[0] != orders[-1]:
        raise InputError("x and y must have the same ordered categories, or neither any.")
    codes = (np.asarray(getattr(source, "cat", source).codes) for source in sources)
    return [np.where(x < 0, np.nan, x) for x in codes]


def check_no_false_ties(name: str, values: Array, *sources: Any) -> None:
    """Refuse whole numbers past 2⁵³, such as times in nanoseconds, that became ties as floats."""
    large = np.isfinite(values) & (np.abs(values) >= 2**53)
    distinct = len(np.unique(values[large]))
    if distinct < large.sum():
        texts = (x.texts if isinstance(x, Cells) else x for x in sources)
        given = np.concatenate([np.asarray(x, dtype=object).ravel() for x in texts])
        if len(given) == len(values) and len(set(given[large])) > distinct:
            raise InputError(
                f"{name}: some values differ only past their 16th digit, and would count as "
                "ties. Subtract a constant from all of them."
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

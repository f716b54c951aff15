"""A user's data or a table's column as values that can be ranked."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import dates
from stein_pipeline.readers.cells.codes import without_codes
from stein_pipeline.readers.cells.labels import clean
from stein_pipeline.readers.cells.large_files import split_line
from stein_pipeline.readers.cells.values import Cells, Column, measurements, ranked
from stein_pipeline.readers.choices import as_codes
from stein_pipeline.readers.formats.in_memory import as_labels, vector
from stein_pipeline.readers.formats.table import Table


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


def each_on_its_scale(x: Cells | Column, y: Cells | Column, rules: Rules) -> list[Column]:
    """Paired columns' values. An order or a date format is for whichever of them it suits."""
    cells = [_as_cells(x, "x"), _as_cells(y, "y")] if rules.order or rules.date_format else []
    ordered = [_suits_order(column, rules.order) for column in cells] or [False, False]
    if rules.order and not any(ordered):
        raise InputError("--order lists the values of neither x nor y.")
    formats = [rules.date_format] * 2
    if rules.date_format not in (None, dates.NO_DATES):
        fit = [dates.fits(c.only(c.present).texts, str(rules.date_format)) for c in cells]
        if fit[1] and not fit[0]:
            formats[0] = None
        elif not fit[1] or _plain_numbers(y):  # 10.1 fits %d.%m, but x has the dates
            formats[1] = None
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


def _categories_as_codes(sources: Sequence[Any]) -> list[Any]:
    """The sources, with ordered categories replaced by their places in that order."""
    kinds = [getattr(source, "dtype", None) for source in sources]
    orders = [list(getattr(k, "categories", [])) if getattr(k, "ordered", 0) else [] for k in kinds]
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

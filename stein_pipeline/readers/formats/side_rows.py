"""The rows of a table that are no data: units under its header, and totals or means.

A row is left out only if its words say what it is, or its numbers do and it has no name. One that
only its numbers give away stays, with a warning.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.dates import looks_like_a_date
from stein_pipeline.readers.cells.numbers import is_meant_as_number, is_missing
from stein_pipeline.readers.cells.pages import Page, Row, quoted_lines
from stein_pipeline.readers.cells.values import Cells, measurements

COLUMNS_SEEN = 12  # from the left
LAST_ROWS = 10  # among which a block of summaries may lie
_UNIT = re.compile(
    r"[(\[].*[)\]]|units?:?|(?!n/.$)[a-zµμ°%‰][a-z°%. ]*[/^²³·].*|[a-zµμ]+ [a-z]+-[123]"
    r"|[°º%‰$€£]\D{0,5}"
    r"|[kcdmµμun]?(?:m[23]?|g|l|s|mol|pa|w|v|hz|j)|deg(?:rees?)?[ _]?[cfnew]?|[kcft]|ha|hpa|m?bar"
    r"|pp[mbt]v?|psu|ntu|cfs|cms|ft|in|inch(?:es)?|lbs?|oz|mi|mph|knots?|kwh|mmhg|bpm|db|usd|eur"
    r"|sec|min|h|hrs?|hours?|d|days?|months?|mo|a|yrs?|years?|yyyy.*|dd.mm.*|mm.dd.*|hh:mm.*"
    r"|percent|counts?|ind\.?|met(?:er|re)s?|tonnes?|celsius|\d+[sdn]",
    re.I,
)
_SUMS = (
    r"(?:grand |sub-?|overall |column )?totals?|sum|σ|summe|gesamt|insgesamt|somme|suma|totale"
    r"|totaal|ogółem|итого|всего|合计|合計"
)
_MEANS = (
    r"(?:overall |grand )?(?:mean|average)s?|avg|median|mittelwert|mittel|durchschnitt|moyenne"
    r"|promedio|gemiddelde|std\.? ?dev|stdev|standard (?:deviation|error)|variance|minimum|maximum"
)
_SUMMARY = re.compile(rf"(?:{_SUMS}|{_MEANS})\W*", re.I)
_WITH_MORE_WORDS = re.compile(rf"\b(?:{_SUMS}|{_MEANS})\b", re.I)
# These may be names too, as SD is a state's and Max a boy's.
_SHORT_SUMMARY = re.compile(r"(?:n|count|all|overall|s\.?[de]|sem|std|var|min|max|range)\W*", re.I)


class Sorted(NamedTuple):
    """A table's rows of data, with a remark on each kind that was left out, and any doubts."""

    data: list[Row]
    remarks: list[str]
    warnings: list[str]


def is_unit(cell: str) -> bool:
    return not is_missing(cell) and bool(_UNIT.fullmatch(cell))


def is_figure(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a symbol, or a date."""
    return is_meant_as_number(cell) or looks_like_a_date(cell)


def figure_columns(rows: list[Row], width: int) -> list[int]:
    """Those of the first columns that hold mostly numbers or dates, judged by some of the rows."""
    some = rows[:: 1 + len(rows) // 50]
    found = []
    for k in range(min(width, COLUMNS_SEEN)):
        cells = [row.cell(k) for row in some if not is_missing(row.cell(k))]
        if 2 * sum(map(is_figure, cells)) > len(cells):
            found.append(k)
    return found


def sort_rows(page: Page, body: list[Row], width: int, is_region: Callable[[Row], bool]) -> Sorted:
    """Take the units and summaries out of a table's body. A row of a map's region always stays."""
    remarks = []
    if len(body) > 1 and not is_region(body[0]) and _holds_units(body[0], body[1:], width):
        remarks.append(f"Left out as units: {quoted_lines(body[:1])}.")
        body = body[1:]
    if len(body) < 3:
        return Sorted(body, remarks, [])
    rows = _Rows(page, body, width)
    summaries = {k for k in rows.summaries() if not is_region(body[k])}
    if summaries:
        left_out = [body[k] for k in sorted(summaries)]
        remarks.append(f"Left out as totals or means: {quoted_lines(left_out)}.")
    warnings = [
        f"{page.name}: {quoted_lines([body[k]])} may hold totals or means, but is used as data. "
        "If it does, delete it, or write Total or Mean in its first cell."
        for k in rows.doubtful(summaries)
        if not is_region(body[k])
    ]
    return Sorted([row for k, row in enumerate(body) if k not in summaries], remarks, warnings)


def _holds_units(row: Row, below: list[Row], width: int) -> bool:
    """Whether a row has a unit over a column of figures, no figure, and no name from below."""
    figures = figure_columns(below, width)
    if any(map(is_figure, row.cells)) or not any(is_unit(row.cell(k)) for k in figures):
        return False
    names = [k for k in range(min(width, COLUMNS_SEEN)) if k not in figures and row.cell(k)]
    return not any(other.cell(k) == row.cell(k) for k in names for other in below[:1000])


class _Rows:
    """The rows of a table's body, by their indices, as candidates for totals and means."""

    def __init__(self, page: Page, body: list[Row], width: int) -> None:
        self._page, self._body = page, body
        self._figures = figure_columns(body, width)
        seen = range(min(width, COLUMNS_SEEN))
        self._columns = [[row.cell(k) for row in body] for k in seen]

    @cached_property
    def _numbers(self) -> list[Array]:
        """Each column of figures that can be read, with NaN where it has a word."""
        found = []
        for k in self._figures:
            texts = [x if x[:1].isdigit() or is_figure(x) else "" for x in self._columns[k]]
            with suppress(InputError):
                found.append(measurements(Cells(texts, str, "", self._page.delimiter)).values)
        return found

    @cached_property
    def _worded(self) -> dict[int, tuple[str, int]]:
        """By row: the cell that has a word such as "total", and its column."""
        found: dict[int, tuple[str, int]] = {}
        for column, cells in enumerate(self._columns):
            words = {x for x in set(cells) if not x[-1:].isdigit() or " " in x}
            words = {x for x in words if _WITH_MORE_WORDS.search(x) or _SHORT_SUMMARY.fullmatch(x)}
            if words:
                found |= {k: (x, column) for k, x in enumerate(cells) if x in words}
        return found

    def summaries(self) -> set[int]:
        """The rows that surely sum up others."""
        found = self._last_block()
        subtotals = set()
        start = 0
        for k in sorted(self._worded):
            word, _ = self._worded[k]
            # Where many rows have such a word, it names a group, as in "Total nitrogen".
            if _SHORT_SUMMARY.fullmatch(word) or 3 * len(self._worded) > len(self._body) + 3:
                continue
            others = [j for j in range(len(self._body)) if j not in self._worded] if not k else []
            if self._sums_up(k, others or range(start, k), 1e-3):  # a subtotal, or a first total
                subtotals.add(k)
                start = k + 1
        # One row of a group that is called Total may be a sum by chance, but not all of them.
        names = {self._worded[k] for k in self._worded.keys() - subtotals - found}
        found |= {k for k in subtotals if self._worded[k] not in names}
        last = len(self._body) - 1
        unnamed = any(not cells[last] and all(cells[:last]) for cells in self._columns)
        if unnamed and self._sums_up(last, range(last), 1e-9):
            found.add(last)
        return found

    def _last_block(self) -> set[int]:
        """The rows at the end whose words name a summary, if one of those words leaves no doubt."""
        block, is_sure = set(), False
        size = len(self._body)
        for k in range(size - 1, max(size - 1 - LAST_ROWS, 1), -1):
            if k not in self._worded:
                break
            word, column = self._worded[k]
            among_figures = column in self._figures and (column == 0 or not self._columns[0][k])
            is_alone = self._columns[column].count(word) == 1
            earlier = [j for j in range(k) if j not in self._worded]
            is_short = _SHORT_SUMMARY.fullmatch(word)
            is_clear = among_figures or (is_alone and _SUMMARY.fullmatch(word))
            if is_clear or (not is_short and self._sums_up(k, earlier, 1e-3)):
                is_sure = True
            elif not (is_alone and is_short):
                break
            block.add(k)
        if not is_sure:
            return set()
        # A short word above every clear one is rather the name of the last row of data.
        while self._may_be_a_name(min(block)):
            block.remove(min(block))
        return block

    def _may_be_a_name(self, k: int) -> bool:
        """Whether row k's word is short, stands among names, and is no count of the rows above."""
        word, column = self._worded[k]
        if column in self._figures or not _SHORT_SUMMARY.fullmatch(word):
            return False
        filled = [x for x in self._numbers if not np.isnan(x[k])]
        return not all(x[k] == np.count_nonzero(~np.isnan(x[:k])) for x in filled)

    def doubtful(self, summaries: set[int]) -> list[int]:
        """The first or last row of data, if its words or its numbers suggest a summary."""
        data = [k for k in range(len(self._body)) if k not in summaries]
        found = []
        for k, others in ((data[0], data[1:]), (data[-1], data[:-1])) if len(data) > 3 else ():
            word, column = self._worded.get(k, ("", 0))
            is_named = _WITH_MORE_WORDS.search(word) and self._columns[column].count(word) == 1
            if is_named or self._sums_up(k, others, 1e-9, means=False):
                found.append(k)
        return found

    def _sums_up(
        self, k: int, others: list[int] | range, tolerance: float, means: bool = True
    ) -> bool:
        """Whether in at least half of its columns, row k has the sum or the mean of the others."""
        filled = [x for x in self._numbers if np.isfinite(x[k])]
        agreeing = 0
        for x in filled:
            parts = x[others]
            parts = parts[np.isfinite(parts)] / 2**20  # so that no sum overflows
            if np.count_nonzero(parts) < (2 if means else 3):
                continue
            summaries = [parts.sum()]
            if means and np.ptp(parts) and (x[k] % 1 or tolerance > 1e-6):
                summaries.append(parts.mean())
            agreeing += bool(np.isclose(x[k] / 2**20, summaries, tolerance, 0).any())
        return agreeing > 0 and 2 * agreeing >= len(filled)

"""The rows of a table that are no data: units under its header, and totals or other statistics.

A row is left out only if its words say what it is, or its numbers bear out a short label
such as SD, or its numbers do and it has no name. Any other that may be a summary stays, with a
warning.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.pages import Page, Row, quoted_lines
from stein_pipeline.readers.cells.values import Cells, measurements
from stein_pipeline.readers.formats.units_row import (
    COLUMNS_SEEN,
    figure_columns,
    holds_units,
    is_figure,
)

LAST_ROWS = 10  # among which a block of summaries may lie
_SUMS = (
    r"(?:grand |sub-?|overall |column )?totals?|sum|σ|summe|gesamt|insgesamt|somme|suma|totale"
    r"|totaal|(?:gesamt|teil)?ergebnis|ogółem|итого|всего|合计|合計"
)
_MEANS = (
    r"(?:overall |grand )?(?:mean|average)s?|avg|median|mittelwert|mittel|durchschnitt|moyenne"
    r"|promedio|gemiddelde|std?\.? ?(?:dev|err)|standard (?:deviation|error)|variance"
    r"|minimum|maximum"
)
_SUMMARY = re.compile(rf"(?:{_SUMS}|{_MEANS})\W*", re.I)
_WITH_MORE_WORDS = re.compile(rf"\b(?:{_SUMS}|{_MEANS})\b", re.I)
# These may be names too, as SD is a state's and Max a boy's.
_SHORT_MEAN = re.compile(r"(?:all|overall|media|média|ø)\W*", re.I)
_QUANTILE = re.compile(r"\d\d?th percentile|(?:lower|upper) quartile", re.I)
_SHORT_SUMMARY = re.compile(
    rf"{_SHORT_MEAN.pattern}|(?:n|count|s\.?[de]|sem|std|var|min|max|range|c\.?v|iqr"
    rf"|(?:9\d ?% )?ci|{_QUANTILE.pattern})\W*",
    re.I,
)
_FIRST_NAME = re.compile("min|max", re.I)

Statistic = Callable[[Array], Any]


class _Label(NamedTuple):
    """A cell's text that may name a summary, and its column."""

    text: str
    column: int

    @property
    def is_short(self) -> bool:
        return bool(_SHORT_SUMMARY.fullmatch(self.text))


class Doubt(NamedTuple):
    """A warning that a row may be a summary. If only a word suggests it: that, and its column."""

    warning: str
    word: str = ""
    column: int = -1


class Sorted(NamedTuple):
    """A table's rows of data, with a remark on each kind that was left out, and any doubts."""

    data: list[Row]
    remarks: list[str]
    doubts: list[Doubt]


def sort_rows(page: Page, body: list[Row], width: int, is_region: Callable[[Row], bool]) -> Sorted:
    """Take the units and summaries out of a table's body. A row of a map's region always stays."""
    remarks = []
    if len(body) > 1 and not is_region(body[0]) and holds_units(body[0], body[1:], width):
        remarks.append(f"Left out as units: {quoted_lines(body[:1])}.")
        body = body[1:]
    if len(body) < 3:
        return Sorted(body, remarks, [])
    rows = _Rows(page, body, width)
    summaries = {k for k in rows.summaries() if not is_region(body[k])}
    if summaries:
        left_out = [body[k] for k in sorted(summaries)]
        remarks.append(f"Left out as totals or means: {quoted_lines(left_out)}.")
    by_word = rows.doubtful_by_word(summaries)
    by_numbers = rows.doubtful_by_numbers_or_place(summaries)
    doubts = []
    for k in sorted(by_numbers.union(by_word)):
        if not is_region(body[k]):
            warning = (
                f"{page.name}: {quoted_lines([body[k]])} may hold totals or means, but is used as "
                "data. If it does, delete it, or write Total or Mean in its first cell."
            )
            doubts.append(Doubt(warning) if k in by_numbers else Doubt(warning, *by_word[k]))
    return Sorted([row for k, row in enumerate(body) if k not in summaries], remarks, doubts)


class _Rows:
    """The rows of a table's body, by their indices, as candidates for totals and means."""

    def __init__(self, page: Page, body: list[Row], width: int) -> None:
        self._page, self._body = page, body
        self._figures = figure_columns(body, width)
        seen = range(min(width, COLUMNS_SEEN))
        self._columns = [[row.cell(k) for row in body] for k in seen]
        self._labels = self._summary_labels()
        self._rows_called = Counter(self._labels.values())
        # Where many rows have one such label, it names a group, as "Total nitrogen" may.
        self._labels = {
            k: label
            for k, label in self._labels.items()
            if 3 * self._rows_called[label] <= len(body) + 1
        }
        first, last = self._columns[0], range(max(len(body) - 3, 2), len(body))
        self._unnamed = [k for k in last if not first[k] and k not in self._labels]
        if not all(first[: last.start]):
            self._unnamed = []
        self._is_plain = np.ones(len(body), dtype=bool)
        self._is_plain[[*self._labels, *self._unnamed]] = False

    def _summary_labels(self) -> dict[int, _Label]:
        """By row: the first cell that has a word such as "total" or "SD", and its column."""
        found: dict[int, _Label] = {}
        for column, cells in enumerate(self._columns):
            words = {x for x in set(cells) if not x[:1].isdigit() or " " in x}
            words = {x for x in words if _WITH_MORE_WORDS.search(x) or _SHORT_SUMMARY.fullmatch(x)}
            if words:
                found = {k: _Label(x, column) for k, x in enumerate(cells) if x in words} | found
        return found

    @cached_property
    def _numbers(self) -> list[Array]:
        """Each column of figures that can be read, with NaN where it has a word."""
        found = []
        for k in self._figures:
            texts = [x if x[:1].isdigit() or is_figure(x) else "" for x in self._columns[k]]
            with suppress(InputError):
                found.append(measurements(Cells(texts, str, "", self._page.delimiter)).values)
        return found

    def summaries(self) -> set[int]:
        """The rows that surely sum up others."""
        found = {k for k in self._labels if self._is_named_as_summary(k)}
        found |= self._borne_out()
        every_plain_row = np.flatnonzero(self._is_plain)
        found |= {k for k in self._unnamed if self._sums_up(k, every_plain_row)}
        found |= self._proven_at_the_edges(found)
        found |= self._proven_under_a_blank_row()
        short = [k for k in sorted(self._labels) if self._labels[k].is_short]
        for k in short:  # SD under Mean
            recurs = self._rows_called[self._labels[k]] > 1
            if _QUANTILE.match(self._labels[k].text):  # which may well name a group
                is_in_block = k + 1 in found
            else:
                is_in_block = recurs or self._is_at_the_end(k)
            if k - 1 in found and is_in_block:
                found.add(k)
        for k in reversed(short):  # Min above Mean, unless it is the name of the last row of data
            above = every_plain_row[every_plain_row < k]
            if k + 1 in found and self._sums_up(k, above, EXACT):
                found.add(k)
        return found

    @cached_property
    def _edges(self) -> tuple[list[int], list[int]]:
        """The labelled rows above the first plain one, and those below the last."""
        plain = np.flatnonzero(self._is_plain)
        if not len(plain):
            return [], []
        top = [k for k in self._labels if k < plain[0]]
        foot = [k for k in self._labels if k > plain[-1]]
        return top, foot

    def _agreement_with_label(self, k: int, summaries: set[int]) -> list[bool]:
        """By column, whether row k has the statistic that its label names, of the inner rows."""
        is_inner = np.ones(len(self._body), dtype=bool)
        is_inner[[*summaries, *self._unnamed, *self._edges[0], *self._edges[1]]] = False
        statistics = named_by(self._labels[k].text)
        return agreement(self._numbers, k, np.flatnonzero(is_inner), statistics)

    def _is_unlike_a_name(self, k: int) -> bool:
        """Whether row k's label is neither a group, nor a code among codes as SD among states."""
        label = self._labels[k]
        names = self._columns[label.column]
        is_code = len(label.text) < 3 and all(
            x.isalpha() and len(x) == len(label.text) for x in names
        )
        return self._leads_its_row(k) and self._rows_called[label] == 1 and not is_code

    def _proven_at_the_edges(self, summaries: set[int]) -> set[int]:
        """The rows at the top or the foot whose numbers are all what their label says.

        One number may agree by chance, and someone called Max may tie for every highest value.
        Such a row needs another summary beside it.
        """
        found = set()
        for edge in self._edges:
            candidates = [k for k in edge if k not in summaries and self._is_unlike_a_name(k)]
            checks = {k: self._agreement_with_label(k, summaries) for k in candidates}
            agreeing = [k for k, columns in checks.items() if columns and all(columns)]
            has_company = len(agreeing) > 1 or not summaries.isdisjoint(edge)
            for k in agreeing:
                is_person = _FIRST_NAME.fullmatch(self._labels[k].text)
                if has_company or (len(checks[k]) > 1 and not is_person):
                    found.add(k)
        return found

    @cached_property
    def _under_a_blank_row(self) -> range:
        """The last few rows, if a blank row sets them apart from more rows above."""
        body = self._body
        starts = range(max(len(body) - LAST_ROWS, len(body) // 2, 3), len(body))
        gaps = (k for k in starts if body[k].line > body[k - 1].line + 1)
        start = next(gaps, len(body))
        is_double_spaced = body[start - 1].line > body[start - 2].line + 1
        return range(len(body) if is_double_spaced else start, len(body))

    def _rows_with(self, statistics: Sequence[Statistic], foot: range) -> set[int]:
        """The rows of a foot whose numbers are all one of these statistics of the rows above it."""
        above = np.flatnonzero(self._is_plain[: foot.start])
        checks = ((k, agreement(self._numbers, k, above, [f])) for k in foot for f in statistics)
        return {k for k, columns in checks if columns and all(columns)}

    def _has_mean_and_spread(self, foot: range) -> bool:
        """Whether a foot has a mean or a sum, and an SD or the like, beyond what chance gives."""
        centres = self._rows_with(CENTRES, foot)
        if not centres or not self._rows_with(SPREADS, foot) - centres:
            return False
        above = np.arange(foot.start)
        return any(
            sum(np.isfinite(x[k]) for x in self._numbers) > 1
            or self._sums_up(k, above, is_named=False)
            for k in centres
        )

    def _proven_under_a_blank_row(self) -> set[int]:
        """The nameless rows under a last blank row, if their numbers prove them to be summaries.

        That is so if each can be computed from the rows above, as their mean or their SD can.
        """
        foot = self._under_a_blank_row
        has_names = not all(is_figure(x) for k in foot for x in self._body[k].nonblank)
        if has_names or not self._has_mean_and_spread(foot):
            return set()
        found = self._rows_with(EVERY_STATISTIC, foot)
        return found if len(found) == len(foot) else set()

    def _leads_its_row(self, k: int) -> bool:
        return self._labels[k].column == self._body[k].indent

    def _is_at_the_end(self, k: int) -> bool:
        return len(self._body) - k <= LAST_ROWS and not self._is_plain[k:].any()

    def _is_named_as_summary(self, k: int) -> bool:
        """Whether row k's label stands among figures, or plainly ends a list of names."""
        label = self._labels[k]
        if not self._leads_its_row(k):
            return False
        if label.column in self._figures:
            return label.column == 0 or self._is_at_the_end(k)
        names = self._columns[label.column]
        is_list_of_names = len(set(names)) > 0.8 * len(names) or label.column > 0
        return bool(_SUMMARY.fullmatch(label.text)) and is_list_of_names and self._is_at_the_end(k)

    def _borne_out(self) -> set[int]:
        """The labelled rows that have the sums or means of their group, or of all the others."""
        agreeing = set()
        plain = np.flatnonzero(self._is_plain)
        group = plain[:0]
        start = 0
        for k in sorted(self._labels):
            if k > start:
                group = np.arange(start, k)
            start = k + 1
            label = self._labels[k]
            if label.is_short and not _SHORT_MEAN.fullmatch(label.text):
                continue
            is_outermost = not k or k in self._edges[0] or self._is_at_the_end(k)
            if self._sums_up(k, group) or (is_outermost and self._sums_up(k, plain)):
                agreeing.add(k)
        # One row of a group that is called Total may be a sum by chance, but not most of them.
        votes = Counter(self._labels[k] for k in agreeing)
        sure = {label for label, count in votes.items() if 2 * count > self._rows_called[label]}
        return {k for k, label in self._labels.items() if label in sure}

    def doubtful_by_word(self, summaries: set[int]) -> dict[int, _Label]:
        """The rows of data whose words suggest a summary, with those words."""
        found = {
            k
            for k, label in self._labels.items()
            if k not in summaries and not label.is_short and self._leads_its_row(k)
        }
        return {k: self._labels[k] for k in found | self._doubtful_short_labels(summaries)}

    def doubtful_by_numbers_or_place(self, summaries: set[int]) -> set[int]:
        """The rows of data whose numbers or place suggest a summary."""
        data = [k for k in range(len(self._body)) if k not in summaries]
        found = set(self._doubtful_foot(summaries)) - summaries
        last_summary = max(summaries, default=0)
        below = [k for k in data[-LAST_ROWS:] if k > last_summary]
        if last_summary and 2 * len(below) < len(data) - len(below) and len(below) < 4:
            found.update(below)
        if len(data) > 3:
            for k, others in ((data[0], data[1:]), (data[-1], data[:-1])):
                if self._sums_up(k, np.array(others), is_named=False):
                    found.add(k)
        return found

    def _doubtful_short_labels(self, summaries: set[int]) -> set[int]:
        """The rows called SD or the like that stand where a summary would, but are not proven."""
        places = {*self._edges[0], *self._edges[1], *(k + 1 for k in summaries)}
        found = set()
        for k in places.intersection(self._labels) - summaries:
            label = self._labels[k]
            if label.is_short and self._is_unlike_a_name(k):
                is_person = _FIRST_NAME.fullmatch(label.text)
                if not is_person or any(self._agreement_with_label(k, summaries)):
                    found.add(k)
        return found

    def _doubtful_foot(self, summaries: set[int]) -> range:
        """The last rows, if their numbers suggest that they sum up the rows above."""
        foot = self._under_a_blank_row
        if summaries.isdisjoint(foot):
            above = np.arange(foot.start)
            statistics = CENTRES + SPREADS
            if self._rows_with(statistics, foot):
                return foot
            if any(self._sums_up(k, above, is_named=False) for k in foot):
                return foot
        size = len(self._body)
        feet = (range(start, size) for start in range(size - 2, max(size - 6, 3), -1))
        return next(filter(self._has_mean_and_spread, feet), range(0))

    def _sums_up(
        self,
        k: int,
        others: Array,
        summaries: Sequence[Statistic] = (np.sum, np.mean, np.median),
        is_named: bool = True,
    ) -> bool:
        """Whether in at least half of its columns, row k has such a summary of the others.

        A row that `is_named` as a summary needs less evidence.
        """
        filled = [x for x in self._numbers if np.isfinite(x[k])]
        agreeing = 0
        for x in filled:
            parts = x[others]
            parts = parts[np.abs(parts) < 1e300]
            if np.count_nonzero(parts) < (2 if is_named else 3):
                continue
            digits = decimals(x[k])
            rounding = 0.501 * 10.0**-digits if digits else 0
            if is_named:
                tolerance = max(rounding, 1e-3 * abs(x[k]))
                agreeing += any(abs(f(parts) - x[k]) <= tolerance for f in summaries)
            elif abs(parts.sum() - x[k]) <= 1e-9 * abs(x[k]):
                agreeing += 1
            elif digits > max(map(decimals, parts[:100])):  # as a mean has more than its data
                agreeing += bool(abs(parts.mean() - x[k]) <= rounding)
        return agreeing > 0 and 2 * agreeing >= len(filled)


def _sample_sd(x: Array) -> Any:
    return np.std(x, ddof=1)


def _standard_error(x: Array) -> Any:
    return _sample_sd(x) / np.sqrt(len(x))


CENTRES: list[Statistic] = [np.mean, np.sum]
SPREADS: list[Statistic] = [_sample_sd, np.std, _standard_error]
EXACT: list[Statistic] = [np.min, np.max, len]  # which nobody rounds
EVERY_STATISTIC: list[Statistic] = [*CENTRES, *SPREADS, *EXACT, np.median]
_BY_LABEL: dict[str, list[Statistic]] = {
    "min(?:imum)?": [np.min],
    "max(?:imum)?": [np.max],
    "n|count": [len],
    "range": [np.ptp],
    r"s\.?d|std|std?\.? ?dev|standard deviation": [_sample_sd, np.std],
    r"s\.?e|sem|std?\.? ?err|standard error": [_standard_error],
    "var(?:iance)?": [np.var, lambda x: np.var(x, ddof=1)],
}


def named_by(label: str) -> list[Statistic]:
    """The statistics that a label such as "SD" may stand for, if they can be computed."""
    known = (x for word, x in _BY_LABEL.items() if re.fullmatch(rf"(?:{word})\W*", label, re.I))
    return next(known, [])


def agreement(
    columns: Sequence[Array], row: int, others: Array, statistics: Sequence[Statistic]
) -> list[bool]:
    """For each column in which a row has a number, whether that is a statistic of the `others`."""
    found = []
    for x in columns:
        if np.isfinite(x[row]):
            parts = x[others]
            parts = parts[np.abs(parts) < 1e150]
            found.append(len(parts) > 2 and any(_is_value_of(x[row], f, parts) for f in statistics))
    return found


def _is_value_of(shown: float, statistic: Statistic, parts: Array) -> bool:
    """Whether a number is this statistic, perhaps rounded or cut short."""
    tolerance = 1e-9 * abs(shown)
    if statistic not in EXACT:
        digits = decimals(shown)
        rounding = 0.501 * 10.0**-digits if digits else 0
        cut_short = min(0.999 * 10.0**-digits, 0.02 * abs(shown))
        tolerance = max(tolerance, rounding, cut_short)
    return bool(abs(statistic(parts) - shown) <= tolerance)


def decimals(x: float) -> int:
    return len(f"{x:.9f}".rstrip("0").partition(".")[2])

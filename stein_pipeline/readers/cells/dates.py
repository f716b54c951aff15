"""Dates and times as seconds, and what needs a look in them, or in numbers that could be dates.

A column has one format, which all of its cells must settle.
"""

import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import product
from typing import NamedTuple

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import words_of

NO_DATES = "none"  # as the format, says that what looks like dates is numbers

DAY = 86400
# The first and last days of databases and spreadsheets, and what people type for "no date".
_PLACEHOLDERS = np.array(
    [
        *("0001-01-01", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01"),
        *("1901-01-01", "1904-01-01", "1960-01-01", "1969-12-31", "1970-01-01", "2099-12-31"),
        *("2999-12-31", "9999-01-01", "9999-09-09", "9999-12-31"),
    ],
    dtype="datetime64[D]",
).astype(float)

# Formats whose dates are numbers too, each with what restores their lost zeros.
_AS_NUMBERS: dict[str, Callable[[str], str]] = {
    "%m.%Y": lambda x: x.ljust(x.find(".") + 5, "0"),
    "%Y.%m": str,
    "%d%m%Y": lambda x: x.zfill(8),
    "%m%d%Y": lambda x: x.zfill(8),
    "%m%Y": lambda x: x.zfill(6),
    "%Y%m": str,
}
_AS_SHORT_NUMBERS: dict[str, Callable[[str], str]] = {  # only under a title that says "date"
    "%d.%m": str,
    "%m.%y": lambda x: x.ljust(x.find(".") + 3, "0"),
    "%y%m%d": lambda x: x.zfill(6),
    "%d%m%y": lambda x: x.zfill(6),
    "%m%d%y": lambda x: x.zfill(6),
}
_AS_WEEKS: dict[str, Callable[[str], str]] = {"%Y.%W": str, "%Y%W": str}
_DATE_TITLE = re.compile(r"(?<![a-z])(date|datum|fecha|month|monat|mois)(?![a-z])", re.I)
_WEEK_TITLE = re.compile(r"week|woche|semaine|semana|(?<![a-z])(wk|kw)(?![a-z])", re.I)
_UNPADDED_WEEK = re.compile(r"(\d{4})[.,]?([1-9]|[1-4]\d|5[0-3])")


YEAR = 365.25 * DAY
_TIME = re.compile(
    r"(?:^|[ T_]|, )(?P<hour>\d{1,5}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$",
    re.I | re.A,
)
# Spellings that become ones which `strptime` reads, in this order.
_REWRITES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", ""),
    (r"(?<=\d)(?:st|nd|rd|th)\b", ""),
    (r"\bsept\b", "sep"),
    (r"^q([1-4])[-/ ]?(\d{4})$", r"\2q\1"),
    (r"^(\d{4})[-/ ]?q([1-4])$", lambda found: f"{found[1]}-{3 * int(found[2])}"),
    (r"^(\d{4})m(\d\d?)$", r"\1-\2"),
    (r"^(\d{4})-?w(\d\d)$", r"\1-w\2-1"),
    (r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3"),
]
_ORDERS = {3: ("ymd", "dmy", "mdy"), 2: ("ym", "my", "md", "dm")}
_DIGITS = {"%d%m%Y": 8, "%m%d%Y": 8, "%m%Y": 6, "%y%m%d": 6, "%d%m%y": 6, "%m%d%y": 6}
_WEEK = re.compile("%[UVW]")
_DAY_OR_TIME = re.compile("%[aAdjuwHIM]")
_ANY_DATE = re.compile("%[aAbBcdGjmUVWxyY]")
# As SAS, C's ctime and Unix's date write them.
_RARE_FORMATS = (
    "%d%b%Y:%H:%M:%S",
    "%d%b%y:%H:%M:%S",
    "%a %b %d %H:%M:%S %Y",
    "%a %b %d %H:%M:%S %Z %Y",
)


class Dates(NamedTuple):
    """A column's dates or times, what they were read as, and what needs a look."""

    seconds: Array
    kind: str
    doubts: list[str]


def looks_like_a_date(cell: str) -> bool:
    """Whether a cell has the shape of a date or a time, whatever its format."""
    shape = r"\d{1,4}([-/.] ?)\w+\1\d{1,4}\b.*|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}"
    return bool(re.fullmatch(shape, cell) or _TIME.search(cell))


def format_advice(texts: Sequence[str]) -> str:
    """Advice on texts that were not read but may be dates, or "" if they are unlike any."""
    for format in _RARE_FORMATS:
        if fits(texts, format):
            return f"If these are dates, give --date-format '{format}'."
    if any(looks_like_a_date(x) or re.search(r"\d:\d\d:\d\d", x) for x in texts[:20]):
        return "If these are dates, all must be real ones in one format: see --date-format."
    return ""


def seconds_of(texts: Sequence[str], format: str) -> Array | None:
    """The seconds from 1970 of dates in this format, or None if one of them does not fit it."""
    known = {}
    for text in dict.fromkeys(texts):
        try:
            moment = _moment(text, format)
        except (ValueError, re.error):
            return None
        known[text] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return np.array([known[text] for text in texts])


def _moment(text: str, format: str) -> datetime:
    """As `strptime`, but also for a week with no day, and for digits that lost a leading zero."""
    if _WEEK.search(format) and not _DAY_OR_TIME.search(format):
        # `strptime` ignores such a week. Read as minutes, it keeps its order in any calendar.
        moment = datetime.strptime(text, _WEEK.sub("%M", format).replace("%G", "%Y"))
        if moment.minute > 53:
            raise ValueError("no year has so many weeks")
        return moment.replace(minute=0) + moment.minute * timedelta(days=365 / 54)
    if format in _DIGITS and text.isdecimal():
        with suppress(ValueError):
            return datetime.strptime(text.zfill(_DIGITS[format]), format)
    return datetime.strptime(text, format)


def fits(texts: Sequence[str], format: str) -> bool:
    return seconds_of(texts, format) is not None


def in_format(texts: Sequence[str], format: str, place: Callable[[int], str]) -> Dates:
    """Dates in the format that the user gave."""
    seconds = seconds_of(texts, format)
    if seconds is None:
        k = next(k for k, text in enumerate(texts) if not fits([text], format))
        raise InputError(f"{place(k)}: {texts[k][:40]!r} is no date in the format {format!r}.")
    _check_century(seconds, format, place)
    if _ANY_DATE.search(format):
        doubts = placeholder_doubts(texts, seconds)
    else:
        doubts = midnight_doubts(texts, seconds % DAY)
    return Dates(seconds, f"dates, as {format}", doubts)


def _check_century(seconds: Array, format: str, place: Callable[[int], str]) -> None:
    """Refuse years of two digits that could as well run across another turn of a century."""
    if "%y" in format and len(seconds) and np.ptp(seconds) >= 50 * YEAR:
        raise InputError(f"{place(0)}: the century of these dates is not clear. Write it out.")


def read_dates(texts: Sequence[str], place: Callable[[int], str]) -> Dates | None:
    """Dates or times in the format that they show, or None if these are neither.

    Where several formats fit, they must put the cells in the same order.
    """
    clocks = [_TIME.search(text) for text in texts]
    days = [text[: x.start()] if x else text for text, x in zip(texts, clocks, strict=True)]
    times = _times_of_day(clocks, any(days), place)
    if not any(days):
        return Dates(times, "times", midnight_doubts(texts, times))
    plain = {day: _rewritten(day) for day in set(days)}
    days = [plain[day] for day in days]
    readings = {}
    midnights = {}
    for format in dict.fromkeys(_formats_like(days[0])):
        if (seconds := seconds_of(days, format)) is not None:
            readings[format] = seconds - seconds.min() + times
            midnights[format] = seconds
    if not readings:
        return None
    (format, seconds), *others = readings.items()
    has_year = any(x in format for x in ("%y", "%Y", "%G"))
    if not has_year or not all(same_order(seconds, other) for _, other in others):
        doubt = "their parts could be either way round" if has_year else "they have no year"
        offers = " or ".join(f"'{x}'" for x in readings)
        raise InputError(
            f"{place(0)}: the order of dates such as {texts[0]!r} is not clear, as {doubt}. "
            f"Give --date-format {offers}, followed by any time, as in ' %H:%M'."
        )
    _check_century(seconds, format, place)
    doubts = placeholder_doubts(texts, midnights[format])
    return Dates(seconds, f"dates, as {' or '.join(readings)}", doubts)


def _rewritten(day: str) -> str:
    day = day.lower().strip(" ,")
    for pattern, replacement in _REWRITES:
        day = re.sub(pattern, replacement, day)
    return day


def _formats_like(day: str) -> Iterator[str]:
    """Each usual format that has this date's separators."""
    if "-w" in day:
        yield "%G-W%V-%u"
    between = re.split(r"\d+|[a-z]+", day.replace("%", "%%"))
    for order, year, month in product(_ORDERS.get(len(between) - 1, ()), "Yy", "mbB"):
        # Nobody writes 19.01.15 or 19-Jan-15 for a day in 2019.
        if order == "ymd" and year == "y" and (month != "m" or "." in day):
            continue
        fields = ["%" + {"y": year, "m": month, "d": "d"}[part] for part in order]
        yield between[0] + "".join(a + b for a, b in zip(fields, between[1:], strict=True))


def _times_of_day(
    clocks: list[re.Match[str] | None], has_days: bool, place: Callable[[int], str]
) -> Array:
    """The seconds from midnight in UTC of each time, and 0 where a cell has none."""
    given = [(k, clock) for k, clock in enumerate(clocks) if clock]
    doubts = {"zone": "a time zone", "half": "AM or PM"}
    if not has_days:  # 59:30 beside 1:02:33 may well be minutes and seconds
        doubts["second"] = "seconds"
    seconds = np.zeros(len(clocks))
    for k, clock in given:
        for part, what in doubts.items():
            if bool(clock[part]) != bool(given[0][1][part]):
                raise InputError(f"{place(k)}: some of the times have {what}, and some have not.")
        hour = int(clock["hour"])
        if clock["half"]:
            hour = hour % 12 + (12 if clock["half"] in "pP" else 0)
        minutes = 60 * hour + int(clock["minute"]) - _minutes_ahead(clock["zone"] or "")
        seconds[k] = 60 * minutes + float((clock["second"] or "0").replace(",", "."))
    return seconds


def _minutes_ahead(zone: str) -> int:
    """How far ahead of UTC a zone such as +05:30 is."""
    if not zone.startswith(("+", "-")):
        return 0
    minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
    return minutes if zone[0] == "+" else -minutes


def same_order(first: Array, second: Array) -> bool:
    ours, theirs = (np.unique(x, return_inverse=True)[1] for x in (first, second))
    return np.array_equal(ours, theirs)


def placeholder_doubts(texts: Sequence[str], seconds: Array) -> list[str]:
    """A remark on each date such as 9999-12-31 that lies far from the others.

    The `seconds` count from 1970.
    """
    days = seconds // DAY
    is_suspect = np.isin(days, _PLACEHOLDERS)
    others = np.unique(days[~is_suspect])
    if not len(others):
        return []
    far = max(366, min(np.ptp(others), 3 * np.diff(others).max(initial=0)))
    is_far = (days < others[0] - far) | (days > others[-1] + far)
    codes = list(dict.fromkeys(texts[k] for k in np.flatnonzero(is_suspect & is_far).tolist()))
    return [
        f"{code} lies apart from the other dates, and is used as data. If it stands for a "
        f"missing value, give --missing {shlex.quote(code)} --drop-missing."
        for code in codes[:3]
    ]


def midnight_doubts(texts: Sequence[str], seconds: Array) -> list[str]:
    """A remark if times of day, in `seconds` from midnight, run across it from row to row."""
    if len(seconds) < 3 or seconds.max() > DAY:
        return []
    for direction in (1, -1):
        steps = direction * np.diff(seconds)
        is_short = steps % DAY <= DAY / 4
        crossings = np.flatnonzero(is_short & (steps < 0))
        if len(crossings) and is_short.mean() >= 0.75:
            k = int(crossings[0])
            return [
                f"the times seem to run across midnight, from {texts[k]} to {texts[k + 1]}, but "
                "are ranked as times of one day. If they do, write the date before each."
            ]
    return []


def refuse_dates_as_numbers(
    texts: Sequence[str], numbers: Array, title: str, place: Callable[[int], str]
) -> None:
    """Refuse numbers such as 01.2019 that are all dates too, and as dates have another order.

    The refusal offers every format that fits, also one that keeps the order of the numbers.
    """
    if len(texts) < 3:
        return
    words = words_of(title)
    formats = dict(_AS_NUMBERS)
    if _DATE_TITLE.search(words):
        formats |= _AS_SHORT_NUMBERS
    if _seem_to_be_weeks(texts, words):
        formats |= _AS_WEEKS
    readings = {}
    for format, restored in formats.items():
        if (seconds := _as_dates(texts, format, restored)) is not None:
            readings[format] = seconds
    if not all(same_order(seconds, numbers) for seconds in readings.values()):
        offers = " or ".join(f"'{format}'" for format in readings)
        raise InputError(
            f"{place(0)}: {texts[0]!r} and the others could be numbers or dates, which have "
            f"another order. Give --date-format {offers}, or --date-format {NO_DATES} for numbers."
        )


def _as_dates(texts: Sequence[str], format: str, restored: Callable[[str], str]) -> Array | None:
    """The seconds of numbers as dates in this format, or None if they are no likely dates."""
    if not fits([restored(texts[0].replace(",", "."))], format):  # which is quick to see
        return None
    dates = [restored(text.replace(",", ".")) for text in texts]
    # A spreadsheet drops the zeros of 01.2020, but most of a column keeps its digits.
    whole = sum(len(date) <= len(text) + 1 for date, text in zip(dates, texts, strict=True))
    seconds = seconds_of(dates, format)
    if seconds is None or 2 * whole < len(texts):
        return None
    if format == "%y%m%d" and np.ptp(seconds) >= 50 * YEAR:
        years = [int(date[:2]) for date in dates]
        if np.ptp(years) < 50:  # only `strptime` puts a century between 68 and 69
            return None
    is_near = seconds.min() > -120 * YEAR and seconds.max() < 130 * YEAR
    return seconds if is_near or "%Y" not in format else None


def _seem_to_be_weeks(texts: Sequence[str], title: str) -> bool:
    """Whether numbers such as 2019.9 and 2019.16 show a sign of being weeks, and no decimal years.

    The signs are the title, a week such as 10, weeks 9 and 11 of one year, and the rows' order.
    """
    pairs = []
    for text in texts:
        if not (found := _UNPADDED_WEEK.fullmatch(text)):
            return False
        pairs.append((int(found[1]), int(found[2])))
    known = set(pairs)
    steps = np.diff([100 * year + week for year, week in pairs])
    return bool(
        _WEEK_TITLE.search(title)
        or any(week % 10 == 0 for _, week in known)
        or any((year, 11) in known for year, week in known if week == 9)
        or (len(known) > 4 and ((steps >= 0).all() or (steps <= 0).all()))
    )

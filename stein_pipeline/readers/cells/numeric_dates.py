"""Numbers such as 01.2019 or 191005 that could be dates as well."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.dates import NO_DATES, YEAR, fits, same_order, seconds_of
from stein_pipeline.readers.cells.labels import words_of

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

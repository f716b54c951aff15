"""What needs a look in a column of dates or times that could be read."""

import shlex
from collections.abc import Sequence

import numpy as np

from stein_pipeline.arrays import Array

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

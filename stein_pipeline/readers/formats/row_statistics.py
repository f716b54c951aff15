"""Whether the numbers in a table's row are a statistic, such as the SD, of those in other rows."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array

Statistic = Callable[[Array], Any]


def _sample_sd(x: Array) -> Any:
    return np.std(x, ddof=1)


def _standard_error(x: Array) -> Any:
    return _sample_sd(x) / np.sqrt(len(x))


CENTRES: list[Statistic] = [np.mean, np.sum]
SPREADS: list[Statistic] = [_sample_sd, np.std, _standard_error]
EXACT: list[Statistic] = [np.min, np.max, len]  # which nobody rounds
ALL: list[Statistic] = [*CENTRES, *SPREADS, *EXACT, np.median]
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

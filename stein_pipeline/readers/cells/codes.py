"""Codes that stand for a missing value: those that a user names, and those that look like one."""

import re
from collections.abc import Sequence

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.readers.cells.numbers import SHEET_ERRORS, is_number

# The terms of the sequence databases, which QIIME 2 follows, and LibreOffice's errors.
_NOT_RECORDED = re.compile(
    r"missing(: .*)?|not (applicable|collected|provided)|restricted access|err:\d+|nat", re.I
)
_FILL_VALUES = (-1, -32768, -32767, 32767, 65535, -2147483648, -2147483647, 2147483647)
_HUGE = 1e19  # netCDF and GIS programs fill with 1e20, 9.97e36 or −3.4e38


def is_code(cell: str, codes: Sequence[str]) -> bool:
    """Whether a cell is a term or an error that means "missing", or one of the user's codes."""
    if cell in codes or cell.lower() in SHEET_ERRORS or _NOT_RECORDED.fullmatch(cell):
        return True
    return bool(codes) and _as_number(cell) in numeric_codes(codes)


def _as_number(text: str) -> float | None:
    try:
        return float(text.replace(",", ".").replace("−", "-")) if is_number(text) else None
    except ValueError:  # its thousands are grouped
        return None


def numeric_codes(codes: Sequence[str]) -> list[float]:
    return [number for number in map(_as_number, codes) if number is not None]


def without_codes(values: Array, codes: Sequence[str]) -> Array:
    """The values with NaN for each code that is a number, also as single precision stores it."""
    numbers = numeric_codes(codes)
    if not numbers:
        return values
    is_marked = np.zeros(values.shape, dtype=bool)
    for x in numbers:
        is_whole = x % 1 == 0 and abs(x) < _HUGE
        is_marked |= np.isclose(values, x, rtol=0 if is_whole else 5e-7, atol=0)
    return np.where(is_marked, np.nan, values)


def suspected_codes(values: Array) -> list[float]:
    """The lowest and highest values that lie apart from the others, as a code such as −999 does."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    found = []
    for x, count in ((distinct, counts), (distinct[::-1], counts[::-1])):
        for size in (3, 2, 1):  # a survey may have −9, −8 and −7 side by side
            if len(x) > size + 1 and _are_apart(x[:size], count[:size], x[size:]):
                found += x[:size].tolist()
                break
    return found


def _are_apart(ends: Array, counts: Array, others: Array) -> bool:
    """Whether these outermost values are likely codes. The nearest of the `others` comes first."""
    gap, spread = abs(others[0] / 2 - ends[-1] / 2), abs(others[-1] / 2 - others[0] / 2)
    if (np.abs(ends) > _HUGE).all():
        return bool(gap / 1e6 > spread)
    if not all(map(_looks_like_a_code, ends)):
        return len(ends) == 1 and ends[0] != 0 and counts[0] > 2 and gap / 10 > spread
    if ends[-1] < 0 <= others[0] < others[-1]:  # the only negative values
        is_next_in_line = gap <= 0.75 * (others[1] - others[0]) and others[0] % 1 == 0
        return bool(gap > spread or (len(others) > 3 and not is_next_in_line))
    is_short = bool((np.abs(ends) < 9.5).all())
    return bool(gap >= spread and (counts.sum() > 1 or not is_short))


def _looks_like_a_code(value: float) -> bool:
    """Whether a value is all nines, sevens or eights, as −9.99 or 9998, or a usual fill value."""
    digits = f"{abs(value):.7g}".replace(".", "")
    repeats = re.fullmatch(r"9+|9+[678]|77+|88+", digits) or value in (-7, -8)
    return bool(repeats) or value in _FILL_VALUES


def code_warnings(name: str, values: Array) -> list[str]:
    """A warning for each value that looks like a code for a missing one. It is used as data."""
    return [code_warning(name, code) for code in suspected_codes(values)]


def code_warning(name: str, code: float) -> str:
    text = f"{code:.0f}" if code % 1 == 0 and abs(code) < _HUGE else f"{code:.7g}"
    return (
        f"{name}: {text} lies apart from the other values, and is used as data. If it stands for "
        f"a missing value, give --missing {text} --drop-missing."
    )

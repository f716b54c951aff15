"""Cells into numbers. One decimal mark holds for all of a file's numbers."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError

MISSING = {"", "na", "nan", "-nan", "n/a", "#n/a", "n/c", "null", "none", "<na>", ".", "?"}
MISSING |= {"-", "--", "---", "–", "—", "*", "***"}
_INFINITE = {f"{sign}{word}" for sign in ("", "+", "-") for word in ("inf", "infinity")}
_NOT_FINITE = dict.fromkeys(MISSING, "nan") | {word: word for word in _INFINITE}
_TIDY = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_DECORATIONS = "*†%‰$€£¥<>~ \u00a0"
TYPED = "\x1e"  # the delimiter of a source that stores numbers as numbers, such as a workbook


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.A)


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")
_GROUPED = re.compile(r"0?|-?(?:[1-9]\d{1,2}|[1-9]\d{0,2}(?:\.\d{3})+)", re.A)


def is_number(cell: str) -> bool:
    cell = cell if cell.isascii() else cell.translate(_TIDY)
    return bool(_POINT.fullmatch(cell) or _COMMA.fullmatch(cell))


def is_decorated(cell: str) -> bool:
    """A number with a mark on it, such as 0.3*, 12% or $5: meant as a value, but not read."""
    return cell.strip(_DECORATIONS) != cell and is_number(cell.strip(_DECORATIONS))


def is_whole(cell: str) -> bool:
    """Digits alone, and few enough to be a count or an id."""
    return cell.isascii() and cell.isdecimal() and len(cell) < 40


def is_value(cell: str) -> bool:
    """A number, an infinity, or a mark for a missing value."""
    return is_number(cell) or cell.lower() in _NOT_FINITE


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that these cells show to be their decimal one, or "" for neither or both."""
    kinds = {(bool(_POINT.fullmatch(x)), bool(_COMMA.fullmatch(x))) for x in cells}
    point, comma = (True, False) in kinds, (False, True) in kinds
    return "" if point == comma else "." if point else ","


def to_numbers(
    cells: list[str], place: Callable[[int], str], delimiter: str, mark: str = ""
) -> Array:
    """The values, NaN where missing. `place` names a cell; `mark` is the file's, if known."""
    if mark:  # the other one can only group thousands
        grouped = _POINT if mark == "." else _COMMA
        other = "," if mark == "." else "."
        cells = [x.replace(other, "") if grouped.fullmatch(x) else x for x in cells]
    elif delimiter == ";":
        _refuse_points_for_thousands(cells, place)
    try:
        if "_" not in "".join(cells):
            return np.array([_NOT_FINITE.get(cell.lower(), cell) for cell in cells], dtype=float)
    except ValueError:
        pass
    values = np.array([_NOT_FINITE.get(cell.lower(), "0") for cell in cells], dtype=float)
    finite = np.flatnonzero(values == 0)
    tidy = [cells[k].translate(_TIDY) for k in finite]
    values[finite] = _with_marks(tidy, lambda k: place(int(finite[k])), delimiter)
    return values


def _refuse_points_for_thousands(cells: list[str], place: Callable[[int], str]) -> None:
    """Semicolons go with decimal commas, and so 1.600 beside 800 may be sixteen hundred."""
    if all(map(_GROUPED.fullmatch, cells)) and any(is_whole(x) and len(x) > 1 for x in cells):
        k = next((k for k, cell in enumerate(cells) if "." in cell), None)
        if k is None:
            return
        raise InputError(
            f"{place(k)}: the point in '{cells[k]}' could mark decimals or thousands. "
            "Save the numbers with no thousands separator, and with commas between the cells."
        )


def _with_marks(cells: list[str], place: Callable[[int], str], delimiter: str) -> Array:
    point = np.array([bool(_POINT.fullmatch(cell)) for cell in cells], dtype=bool)
    comma = np.array([bool(_COMMA.fullmatch(cell)) for cell in cells], dtype=bool)
    for k in np.flatnonzero(~point & ~comma)[:1]:
        raise InputError(f"{place(k)}: {cells[k][:40]!r} is not a finite number.")
    if delimiter == TYPED:  # a stored 1.234 never groups thousands
        comma &= np.array(["." not in cell or "," in cell for cell in cells], dtype=bool)
    if not point.all() and not comma.all():
        k, other = np.argmin(point), cells[np.argmin(comma)]
        raise InputError(
            f"{place(int(k))}: '{cells[k]}' has a decimal comma, but '{other}' a point."
        )
    use_comma = not point.all()
    marked = [k for k, cell in enumerate(cells) if "," in cell]
    if point.all() and comma.all() and marked:
        # Every comma is followed by three digits. Reading them wrongly matters only beside
        # numbers that have none; semicolons go with decimal commas.
        if delimiter != ";" and any("," not in cell and cell.strip("-0") for cell in cells):
            raise InputError(
                f"{place(marked[0])}: the comma in '{cells[marked[0]]}' could mark decimals or "
                "thousands. Save the numbers with a decimal point and no thousands separator."
            )
        use_comma = True
    table = str.maketrans(",", ".", ". '") if use_comma else str.maketrans("", "", ", '")
    return np.array([cell.translate(table) for cell in cells], dtype=float)

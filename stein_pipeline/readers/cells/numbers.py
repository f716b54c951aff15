"""Cells into numbers. One decimal mark holds for all of a file's numbers."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import filterfalse

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError

MISSING = {"", "na", "nan", "-nan", "n/a", "#n/a", "n/c", "null", "none", "<na>", ".", "?"}
MISSING |= {"-", "--", "---", "–", "—", "*", "***"}
# A spreadsheet's errors, also as Excel writes them in German, French, Spanish and Italian.
SHEET_ERRORS = {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!"}
SHEET_ERRORS |= {"#error!", "#nv", "#wert!", "#bezug!", "#zahl!", "#valeur!", "#nom?", "#nombre!"}
SHEET_ERRORS |= {"#n/d", "#¡div/0!", "#¡valor!", "#¡ref!", "#¡num!", "#valore!", "#rif!", "#nome?"}
MISSING |= SHEET_ERRORS
TYPED = "\x1e"  # the delimiter of a source that stores numbers as numbers, such as a workbook
_INFINITE = {f"{sign}{word}" for sign in ("", "+", "-") for word in ("inf", "infinity")}
_NOT_FINITE = dict.fromkeys(MISSING, "nan") | {word: word for word in _INFINITE}
_TO_ASCII = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_SYMBOLS = "*†%‰$€£¥<>~ \u00a0"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark, whose thousands may be grouped."""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.A)


_POINT = _number_pattern(".", ",")
_COMMA = _number_pattern(",", ".")
_GROUPED_BY_POINTS = re.compile(r"0|-?[1-9]\d{0,2}(?:\.\d{3})*", re.A)


def is_number(cell: str) -> bool:
    """Whether a cell is a finite number, with a decimal point or a decimal comma."""
    cell = cell if cell.isascii() else cell.translate(_TO_ASCII)
    return bool(_POINT.fullmatch(cell) or _COMMA.fullmatch(cell))


def is_meant_as_number(cell: str) -> bool:
    """Whether a cell is a number, or one with a symbol, as 0.3*, 12% or $5, which is not read."""
    bare = cell.strip(_SYMBOLS)
    return is_number(cell) or (bare != cell and is_number(bare))


def is_whole(cell: str) -> bool:
    """Whether a cell is digits alone, and few enough to be a count or an id."""
    return cell.isascii() and cell.isdecimal() and len(cell) < 40


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_value(cell: str) -> bool:
    """Whether a cell is a number, an infinity, or a mark for a missing value."""
    return is_number(cell) or cell.lower() in _NOT_FINITE


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that these cells show to be their decimal one, or "" for neither or both."""
    fits = {(bool(_POINT.fullmatch(x)), bool(_COMMA.fullmatch(x))) for x in cells}
    needs_point = (True, False) in fits
    needs_comma = (False, True) in fits
    if needs_point == needs_comma:
        return ""
    return "." if needs_point else ","


class DecimalMark:
    """What a file's numbers, seen some at a time, show about the meaning of their points."""

    def __init__(self, delimiter: str) -> None:
        self.is_point = delimiter in (",", TYPED)
        self._fewest_digits = 2 if delimiter == ";" else 3
        self._has_point = self._has_whole = False
        self._seen: set[str] = set()  # counts repeat, and a look-up is faster than a pattern

    def add(self, cells: Iterable[str]) -> None:
        """Look at more cells, but only until one shows that the points are decimal ones."""
        if self.is_point:
            return
        for cell in filterfalse(self._seen.__contains__, cells):
            self._seen.add(cell)
            if is_missing(cell):
                continue
            if not _GROUPED_BY_POINTS.fullmatch(cell):
                self.is_point = True
                return
            self._has_point |= "." in cell
            self._has_whole |= is_whole(cell) and len(cell) >= self._fewest_digits

    @property
    def may_group_thousands(self) -> bool:
        """Whether a number such as 1.600 stands beside one such as 800, and there are no others."""
        return self._has_point and self._has_whole and not self.is_point


def to_numbers(
    cells: list[str], place: Callable[[int], str], delimiter: str, mark: str = ""
) -> Array:
    """The cells as floats, with NaN where a value is missing.

    `place` names a cell in a refusal, and `mark` is the file's decimal mark, if that is known.
    """
    if mark:  # the other one can only group thousands
        pattern = _POINT if mark == "." else _COMMA
        other = "," if mark == "." else "."
        cells = [x.replace(other, "") if pattern.fullmatch(x) else x for x in cells]
    else:
        points = DecimalMark(delimiter)
        points.add(cells)
        if points.may_group_thousands:
            k = next(k for k, cell in enumerate(cells) if "." in cell)
            raise InputError(
                f"{place(k)}: the point in '{cells[k]}' could mark decimals or thousands. Save "
                "the numbers with no thousands separator, and with commas between the cells."
            )
    if "_" not in "".join(cells):  # Python would read 1_0 as 10
        with suppress(ValueError):
            return np.array([_NOT_FINITE.get(cell.lower(), cell) for cell in cells], dtype=float)
    values = np.array([_NOT_FINITE.get(cell.lower(), "0") for cell in cells], dtype=float)
    finite = np.flatnonzero(values == 0)
    plain = [cells[k].translate(_TO_ASCII) for k in finite]
    values[finite] = _with_inferred_mark(plain, lambda k: place(int(finite[k])), delimiter)
    return values


def _with_inferred_mark(cells: list[str], place: Callable[[int], str], delimiter: str) -> Array:
    """Finite numbers as floats, read with the one decimal mark that fits them all."""
    point = np.array([bool(_POINT.fullmatch(cell)) for cell in cells], dtype=bool)
    comma = np.array([bool(_COMMA.fullmatch(cell)) for cell in cells], dtype=bool)
    if not (point | comma).all():
        k = int(np.argmin(point | comma))
        raise InputError(f"{place(k)}: {cells[k][:40]!r} is not a finite number.")
    if delimiter == TYPED:  # a stored 1.234 never groups thousands
        comma &= np.array(["." not in cell or "," in cell for cell in cells], dtype=bool)
    use_comma = not point.all()
    if use_comma and not comma.all():
        k = int(np.argmin(point))
        other = cells[np.argmin(comma)]
        raise InputError(f"{place(k)}: '{cells[k]}' has a decimal comma, but '{other}' a point.")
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

"""The row of units under a table's header, which is known by the columns of figures below it."""

import re
from collections.abc import Sequence

from stein_pipeline.readers.cells.dates import looks_like_a_date
from stein_pipeline.readers.cells.numbers import is_meant_as_number, is_missing
from stein_pipeline.readers.cells.pages import Row

COLUMNS_SEEN = 12  # from the left
_CF_DEGREES = re.compile(r"degrees?_(?:north|east|[ne])", re.I)  # as netCDF and ERDDAP write them
_UNIT = re.compile(
    r"[(\[].*[)\]]|units?:?|(?!n/.$)[a-zµμ°%‰][a-z°%. ]*[/^²³·].*|[a-zµμ]+ [a-z]+-[123]"
    r"|[°º%‰$€£]\D{0,5}"
    r"|[kcdmµμun]?(?:m[23]?|g|l|s|mol|pa|w|v|hz|j)|deg(?:rees?)?[ _]?[cfnew]?|[kcft]|ha|hpa|m?bar"
    r"|pp[mbt]v?|psu|ntu|cfs|cms|ft|in|inch(?:es)?|lbs?|oz|mi|mph|knots?|kwh|mmhg|bpm|db|usd|eur"
    r"|sec|min|h|hrs?|hours?|d|days?|months?|mo|a|yrs?|years?|yyyy.*|dd.mm.*|mm.dd.*|hh:mm.*"
    r"|percent|counts?|ind\.?|met(?:er|re)s?|tonnes?|celsius|\d+[sdn]"
    r"|utc|degrees?_[a-z]+",
    re.I,
)


def is_unit(cell: str) -> bool:
    return not is_missing(cell) and bool(_UNIT.fullmatch(cell))


def are_units(cells: Sequence[str]) -> bool:
    """Whether each cell is a unit or blank, or one is a unit that cannot be a column's title."""
    if all(is_unit(x) or is_missing(x) for x in cells):
        return True
    return any(map(_CF_DEGREES.fullmatch, cells))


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


def holds_units(row: Row, below: list[Row], width: int) -> bool:
    """Whether a row has a unit over a column of figures, no figure, and no name from below."""
    figures = figure_columns(below, width)
    if any(map(is_figure, row.cells)) or not any(is_unit(row.cell(k)) for k in figures):
        return False
    names = [k for k in range(min(width, COLUMNS_SEEN)) if k not in figures and row.cell(k)]
    return not any(other.cell(k) == row.cell(k) for k in names for other in below[:1000])

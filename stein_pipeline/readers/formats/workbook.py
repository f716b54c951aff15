"""One sheet of an `.xlsx` workbook, read by openpyxl."""

import warnings
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.large_files import refusing_damage, rezip
from stein_pipeline.readers.cells.numbers import TYPED
from stein_pipeline.readers.cells.pages import Page, Row, page_of
from stein_pipeline.readers.choices import pick
from stein_pipeline.readers.limits import check_cells

LAST_ROW = 2**20  # of a sheet
# A Strict workbook differs in its namespaces, and openpyxl knows only the usual ones.
_STRICT, _USUAL = b"http://purl.oclc.org/ooxml/", b"http://schemas.openxmlformats.org/"
_NAMESPACES = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
}


def read_workbook(members: dict[str, bytes], name: str, wanted: str | None) -> Page:
    """The wanted sheet, or the only one with data. Formulas give their saved values."""
    from openpyxl import load_workbook

    for strict, usual in _NAMESPACES.items():
        members = {path: x.replace(_STRICT + strict, _USUAL + usual) for path, x in members.items()}
    # openpyxl warns of styles and extensions that it drops, and has no error of its own for damage.
    with warnings.catch_warnings(action="ignore"):
        with refusing_damage(f"{name}: is not a whole .xlsx workbook"):
            book = load_workbook(rezip(members), read_only=True, data_only=True, keep_links=False)
            sheets = book.worksheets
            filled = [sheet for sheet in sheets if any(any(x.cells) for x in _rows(sheet, name))]
            if not filled:
                raise InputError(f"{name}: holds no data.")
            shown = [sheet for sheet in filled if sheet.sheet_state == "visible"]
            offered = shown if len(shown) == 1 and wanted is None else filled
            sheet = offered[pick(name, "sheets", [x.title for x in offered], "sheet", wanted)]
        name = f"{name}, sheet {sheet.title!r}"
        with refusing_damage(f"{name}: is not a whole .xlsx workbook"):
            return page_of(_rows(sheet, name), name, TYPED)


def fewest_rows(members: dict[str, bytes]) -> int:
    """A number of rows that each sheet with data has at least, found without reading its cells."""
    sheets = (content for path, content in members.items() if "worksheets/" in path)
    counts = (x.count(b"</v></c></row>") + x.count(b"</is></c></row>") for x in sheets)
    return min(filter(None, counts), default=0)


def _rows(sheet: Any, name: str) -> Iterator[Row]:
    """The rows of an openpyxl sheet as text, up to the limit on cells."""
    sheet.reset_dimensions()  # what a sheet declares may be too small, or the whole grid
    total = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        total += len(values)
        check_cells(total, name)
        if line > LAST_ROW:
            raise InputError(f"{name}: has a row past the last that a sheet can have.")
        if values:
            yield Row(line, [_cell_text(value) for value in values])


def _cell_text(value: Any) -> str:
    """A cell's value as text, in which a whole number has no decimals."""
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, timedelta) and value >= timedelta(0):  # as in 26:30:00
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value).strip()

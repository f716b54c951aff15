"""A table of named columns, from a file in any format or from memory."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.readers.cells import UNSPLIT, Page, Row
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.formats import qiime
from stein_pipeline.readers.formats.dbase import read_dbase
from stein_pipeline.readers.formats.table import Rows, check_widths, read_table
from stein_pipeline.readers.numbers import TYPED, decimal_mark, to_numbers
from stein_pipeline.readers.objects import floats, vector
from stein_pipeline.readers.source import Source, is_path, open_source
from stein_pipeline.readers.text import clean, read_text

ROW_NAMES = "(row names)"


@dataclass(frozen=True)
class Table:
    name: str
    format: str
    header: list[str]
    columns: list[list[str]]
    numbers: Callable[[int], Array]  # a column's values
    place: Callable[[int, int], str] | None = None  # of a row and a column
    skipped: Sequence[Row] = ()
    remarks: Sequence[str] = ()

    def matches(self, wanted: str) -> list[int]:
        """The columns of this name, or else those that differ from it only in case."""
        for key in (str, str.casefold):
            if found := [k for k, x in enumerate(self.header) if key(x) == key(clean(wanted))]:
                return found
        return []

    def find(self, wanted: str) -> int:
        found = self.matches(wanted)
        if len(found) > 1:
            raise InputError(f"{self.name}: several columns are called '{wanted}'.")
        if not found:
            hint = suggest(wanted, self.header)
            raise InputError(f"{self.name}: has no column '{wanted}'. {hint}")
        return found[0]


def as_table(source: Any, choices: Choices, column: str | None, labels: Collection[str]) -> Table:
    if is_path(source):
        return table_in(open_source(Path(source), choices), column, labels)
    return _in_memory(source, "values")


def table_in(source: Source, column: str | None, labels: Collection[str]) -> Table:
    if source.array is not None:
        table = _in_memory(source.array, source.name)
    elif source.dbase is not None:
        page, deleted = read_dbase(source.dbase, source.name, _code_page(Path(source.name)))
        table = _of_rows(page, Rows(page.rows[0].cells, page.rows[1:], ()), "dBASE")
        if deleted:
            table = replace(table, remarks=[f"Skipped {deleted} records marked as deleted."])
    else:
        # Last, as one column, which may have spaces in its header or commas in its values.
        table = source.parse(lambda page: _of_page(page, column, labels), UNSPLIT)
    return replace(table, format=table.format + source.wrapping)


def _code_page(path: Path) -> str | None:
    """A shapefile names its encoding in a file beside it."""
    with suppress(InputError, ValueError):
        word = read_text(path.with_suffix(".cpg"), 100).strip().removeprefix("ANSI ")
        return f"cp{word}" if word.isdecimal() else word
    return None


def _of_page(page: Page, column: str | None, labels: Collection[str]) -> Table:
    if page.delimiter in ("\t", TYPED) and (metadata := qiime.as_metadata(page)):
        header, *body = metadata.rows
        # QIIME lets a row end before its last, empty cells.
        width = len(header.filled)
        body = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in body]
        check_widths(page, body, width)
        skipped = sorted(metadata.comments, key=lambda row: row.line)
        return _of_rows(page, Rows(header.filled, body, skipped), "QIIME 2 metadata")
    return _of_rows(page, read_table(page, column, labels), page.describe("table"))


def _of_rows(page: Page, rows: Rows, kind: str) -> Table:
    header, body = [clean(cell) for cell in rows.header], rows.body
    if len(header) > 1:
        header[0] = header[0] or ROW_NAMES
    columns = [[clean(row.cells[k]) for row in body] for k in range(len(header))]

    def place(r: int, k: int) -> str:
        return page.at(body[r], k)

    @cache
    def mark() -> str:
        return "" if page.delimiter == TYPED else decimal_mark(set().union(*columns))

    def numbers(k: int) -> Array:
        return to_numbers(columns[k], lambda r: place(r, k), page.delimiter, mark())

    return Table(page.name, kind, header, columns, numbers, place, rows.skipped)


def _in_memory(source: Any, name: str) -> Table:
    kind = f"a {type(source).__name__}"
    if hasattr(source, "dims") and len(source.dims) == 1:
        source = source.to_dataframe(*["values"] * (getattr(source, "name", "") is None))
    if hasattr(source, "to_frame"):
        source = source.to_frame()
    if hasattr(source, "iloc"):
        series = [source.index.to_series(), *(source.iloc[:, k] for k in range(source.shape[1]))]
        header = [clean(source.index.name or ROW_NAMES), *map(clean, source.columns)]
        columns = [[clean(x) for x in entries] for entries in series]
        return Table(name, kind, header, columns, lambda k: floats(series[k], name))
    values = vector(source, name)
    return Table(name, "an array", [""], [[]], lambda _: values)

"""A table of named columns, and how one is found among titles and notes.

Every table in a file is made by `table_of_rows`, which is where its cells become values.
"""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.readers.cells.labels import clean, is_numbering, loose_form
from stein_pipeline.readers.cells.numbers import (
    TYPED,
    decimal_mark,
    is_number,
    is_value,
    is_whole,
    to_numbers,
)
from stein_pipeline.readers.cells.pages import UNSPLIT, Page, Row, format_name

ROW_NAMES = "(row names)"  # the title of a first column that has none
HEADER_WITHIN = 14  # rows from the top


@dataclass(frozen=True)
class Table:
    """Named columns of text, each of which can be asked for as numbers."""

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
        """The index of the one column of this name."""
        found = self.matches(wanted)
        if len(found) > 1:
            raise InputError(f"{self.name}: several columns are called '{wanted}'.")
        if not found:
            hint = suggest(wanted, self.header)
            raise InputError(f"{self.name}: has no column '{wanted}'. {hint}")
        return found[0]


def table_of_rows(page: Page, header: list[str], body: list[Row], kind: str) -> Table:
    """The table with this header over these rows of a page. `kind` names its format."""
    for row in body:
        if not row.has_width(len(header)):
            fault = f"this row has {len(row.cells)} cells, but the header has {len(header)}."
            raise page.refusal(row, fault)
    header = [clean(cell) for cell in header]
    if len(header) > 1:
        header[0] = header[0] or ROW_NAMES
    columns = [[clean(row.cells[k]) for row in body] for k in range(len(header))]

    def place_of_cell(r: int, k: int) -> str:
        return page.place(body[r], k)

    @cache
    def shared_decimal_mark() -> str:
        return "" if page.delimiter == TYPED else decimal_mark(set().union(*columns))

    def numbers(k: int) -> Array:
        mark = shared_decimal_mark()
        return to_numbers(columns[k], lambda r: place_of_cell(r, k), page.delimiter, mark)

    return Table(page.name, kind, header, columns, numbers, place_of_cell)


def read_table(page: Page, column: str | None, labels: Collection[str]) -> Table:
    """The table on a page. The wanted column and the expected labels tell a header from a row."""
    rows = page.rows
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    if page.delimiter == UNSPLIT and 2 * sum(is_number(row.cells[0]) for row in rows) <= len(rows):
        raise InputError(f"{page.name}: no table of numbers was found.")
    known = {loose_form(label) for label in labels if not is_number(label)}

    def holds_a_label(row: Row) -> bool:
        return any(loose_form(clean(cell)) in known for cell in row.cells)

    while len(rows) > 1 and width > 1 and _is_note(rows[-1], width) and not holds_a_label(rows[-1]):
        rows = rows[:-1]
    counts = None
    if len(rows) > 1 and _is_geoda_count(rows[0], rows[1]):
        counts, *rows = rows
    top = _header_index(rows, width, column, holds_a_label)
    header = [clean(cell) for cell in rows[top].cells]
    body = rows[top + 1 :]
    numeric = [k for k, cell in enumerate(rows[-1].cells[: len(header)]) if is_number(cell)]
    values_on_top = bool(numeric) and all(is_value(header[k]) for k in numeric)
    is_data = values_on_top and holds_a_label(rows[top]) and column not in header
    if width == 1 and is_value(header[0]) and header[0] != column:
        header = [""]
        body = rows[top:]
    elif len(header) == width and (is_data or all(map(is_number, header))):
        raise page.refusal(rows[top], "the table needs a header.")
    elif len(header) == width - 1:  # R leaves out the corner
        _refuse_split_numbers(page, rows[top], body, labels)
        header = ["", *header]
    table = table_of_rows(page, header, body, format_name(page.delimiter, "table"))
    if counts and [int(x) for x in counts.nonblank] != [len(body), len(header)]:
        raise page.refusal(
            counts,
            f"this announces {counts.nonblank[0]} rows and "
            f"{counts.nonblank[1]} columns, but {len(body)} and {len(header)} follow.",
        )
    used = [*rows[top:], counts] if counts else rows[top:]
    return replace(table, skipped=page.skipped(used, width))


def _refuse_split_numbers(page: Page, head: Row, body: list[Row], labels: Collection[str]) -> None:
    """Refuse rows that may have a cell more than the header because a number was split in two."""
    if page.delimiter == "," and any(row.cells[-1].isdecimal() for row in body):
        raise page.refusal(
            head,
            "the header has fewer cells than the rows. "
            "With decimal commas, separate the columns with semicolons or tabs.",
        )
    firsts = [row.cells[0] for row in body]
    grouped = page.spaced and len(head.cells) == 1 and all(is_number(row.text) for row in body)
    if grouped and not is_numbering(firsts) and not set(labels).issuperset(firsts):
        raise page.refusal(body[0], "this space may group thousands.")


def _is_note(row: Row, width: int) -> bool:
    """Whether a row is one cell of text, and no one-word label before missing values."""
    alone = len(row.trimmed) == 1 and not is_number(row.cells[0])
    return alone and (len(row.cells) != width or " " in row.cells[0])


def _is_geoda_count(row: Row, below: Row) -> bool:
    """Whether a row gives the numbers of rows and columns, as GeoDa does above the header."""
    above_words = not all(map(is_value, below.cells))
    return len(row.nonblank) == 2 and all(map(is_whole, row.nonblank)) and above_words


def _header_index(
    rows: list[Row], width: int, column: str | None, holds_a_label: Callable[[Row], bool]
) -> int:
    """The index of the last line of words that spans the table, above its first row of data."""
    rows_on_top = rows[:HEADER_WITHIN]
    spanning = [k for k, row in enumerate(rows_on_top) if len(row.nonblank) >= max(width - 1, 1)]
    if not spanning:
        return next((k for k, row in enumerate(rows) if len(row.nonblank) >= width - 1), 0)
    wanted = None if column is None else clean(column).casefold()
    top = spanning[0]
    found_column = False
    for k, row in enumerate(rows_on_top[top:], top):
        has_numbers = any(map(is_number, row.cells))
        has_column = wanted in [clean(cell).casefold() for cell in row.cells]
        is_data = holds_a_label(row) or (has_numbers and len(row.cells) == width)
        if k > top and is_data and not has_column:
            break
        # A row whose value is blank or missing has words too, but not in every column.
        all_words = not any(map(is_value, row.cells[1:width] or row.cells[:width]))
        is_fuller = len(row.nonblank) > len(rows[top].nonblank) and not has_numbers
        if has_column:
            is_better = all_words or is_fuller or not found_column
        else:
            is_better = (all_words or is_fuller) and not has_numbers and not found_column
        if k in spanning and is_better:
            top = k
            found_column = has_column
    return top

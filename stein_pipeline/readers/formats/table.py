"""A table: titles, a header, rows, and notes."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import UNSPLIT, Page, Row
from stein_pipeline.readers.labels import is_numbering, spelling
from stein_pipeline.readers.lines import passed_over
from stein_pipeline.readers.numbers import is_number, is_value, is_whole
from stein_pipeline.readers.text import clean


@dataclass(frozen=True)
class Rows:
    header: list[str]
    body: list[Row]
    skipped: Sequence[Row]


def read_table(page: Page, column: str | None, labels: Collection[str]) -> Rows:
    """The wanted `column` and the `labels` that the rows should have tell a header from a row."""
    rows = page.rows
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    if page.delimiter == UNSPLIT and 2 * sum(is_number(row.cells[0]) for row in rows) <= len(rows):
        raise InputError(f"{page.name}: no table of numbers was found.")
    known = {spelling(label) for label in labels if not is_number(label)}

    def names_a_row(row: Row) -> bool:
        return any(spelling(clean(cell)) in known for cell in row.cells)

    while len(rows) > 1 and width > 1 and _is_note(rows[-1], width) and not names_a_row(rows[-1]):
        rows = rows[:-1]
    counts = rows[0] if len(rows) > 1 and _is_geoda_count(rows[0], rows[1]) else None
    rows = rows[bool(counts) :]
    top = _header(rows, width, column, [names_a_row(row) for row in rows[:14]])
    header, body = [clean(cell) for cell in rows[top].cells], rows[top + 1 :]
    numeric = [k for k, cell in enumerate(rows[-1].cells[: len(header)]) if is_number(cell)]
    valued = all(is_value(header[k]) for k in numeric) and bool(numeric)
    if width == 1 and is_value(header[0]) and header[0] != column:
        header, body = [""], rows[top:]
    elif len(header) == width and (
        all(map(is_number, header)) or (valued and names_a_row(rows[top]) and column not in header)
    ):
        raise InputError(f"{page.at(rows[top])}: the table needs a header.")
    elif len(header) == width - 1:  # R leaves out the corner
        if page.delimiter == "," and any(row.cells[-1].isdecimal() for row in body):
            raise InputError(
                f"{page.at(rows[top])}: the header has fewer cells than the rows. "
                "With decimal commas, separate the columns with semicolons or tabs."
            )
        firsts = [row.cells[0] for row in body]
        grouped = page.spaced and width == 2 and all(is_number(row.text) for row in body)
        if grouped and not is_numbering(firsts) and not set(labels).issuperset(firsts):
            raise InputError(f"{page.at(body[0])}: this space may group thousands.")
        header = ["", *header]
    check_widths(page, body, len(header))
    if counts and [int(x) for x in counts.given] != [len(body), len(header)]:
        raise InputError(
            f"{page.at(counts)}: this announces {counts.given[0]} rows and {counts.given[1]} "
            f"columns, but {len(body)} and {len(header)} follow."
        )
    used = [*rows[top:], counts] if counts else rows[top:]
    return Rows(header, body, passed_over(page, used, width))


def check_widths(page: Page, body: list[Row], width: int) -> None:
    for row in body:
        if not len(row.filled) <= width <= len(row.cells):
            raise InputError(
                f"{page.at(row)}: this row has {len(row.cells)} cells, but the header has {width}."
            )


def _is_note(row: Row, width: int) -> bool:
    """One cell of text. A single word in a full row is a label whose values are missing."""
    alone = len(row.filled) == 1 and not is_number(row.cells[0])
    return alone and (len(row.cells) != width or " " in row.cells[0])


def _is_geoda_count(row: Row, below: Row) -> bool:
    """GeoDa puts the numbers of rows and columns above the header."""
    worded = not all(map(is_value, below.cells))
    return len(row.given) == 2 and all(map(is_whole, row.given)) and worded


def _header(rows: list[Row], width: int, column: str | None, named: list[bool]) -> int:
    """The last line of words that spans the table, above its first row of data."""
    spanning = [k for k, row in enumerate(rows[:14]) if len(row.given) >= max(width - 1, 1)]
    if not spanning:
        return next((k for k, row in enumerate(rows) if len(row.given) >= width - 1), 0)
    wanted = None if column is None else clean(column).casefold()
    top, found = spanning[0], False
    for k, row in enumerate(rows[top:14], top):
        numbers = any(map(is_number, row.cells))
        holds = wanted in [clean(cell).casefold() for cell in row.cells]
        if k > top and not holds and (named[k] or (numbers and len(row.cells) == width)):
            break
        # A row whose value is blank or missing has words too, but not in every column.
        worded = not any(map(is_value, row.cells[width > 1 : width] or row.cells))
        worded = worded or (len(rows[top].given) < len(row.given) and not numbers)
        better = (not found or worded) if holds else (worded and not numbers and not found)
        if k in spanning and better:
            top, found = k, holds
    return top

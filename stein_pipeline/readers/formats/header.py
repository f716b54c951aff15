"""How a table is found among titles and notes, and whether its first row is a header."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from statistics import mode

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.dates import looks_like_a_date
from stein_pipeline.readers.cells.labels import are_distinct, clean, count_shared, is_numbering
from stein_pipeline.readers.cells.numbers import is_missing, is_number, is_value, is_whole
from stein_pipeline.readers.cells.pages import UNSPLIT, Page, Row, format_name
from stein_pipeline.readers.choices import Ambiguous
from stein_pipeline.readers.formats.table import Table, holder_of, table_of_rows
from stein_pipeline.readers.formats.units_row import are_units, figure_columns, is_figure

HEADER_WITHIN = 14  # rows from the top


def read_table(page: Page, wanted: Sequence[str], labels: Collection[str]) -> Table:
    """The table on a page. The wanted columns and the expected labels tell a header from a row."""
    rows = page.rows
    width = mode(len(row.cells) for row in rows)
    if page.delimiter == UNSPLIT and 2 * sum(is_figure(row.cells[0]) for row in rows) <= len(rows):
        raise InputError(f"{page.name}: no table of numbers was found.")
    holds_a_label = holder_of(labels)
    page = _with_header_from_comment(page, width, wanted)
    rows = page.rows
    while len(rows) > 1 and width > 1 and _is_note(rows[-1], width) and not holds_a_label(rows[-1]):
        rows = rows[:-1]
    counts = None
    if len(rows) > 1 and _is_geoda_count(rows[0], rows[1]):
        counts, *rows = rows
    top = _row_of_labels(rows, labels)
    if top is not None:
        header, body = [""] * (width - len(rows[top].cells)) + rows[top].cells, rows[top + 1 :]
    elif (top := _first_row_without_header(page, rows, width, wanted, holds_a_label)) is not None:
        header, body = [""] * width, rows[top:]
    else:
        column = wanted[0] if wanted else None
        top = _header_index(rows, width, column, holds_a_label)
        header, body = _header_and_body(page, rows[top:], width, column, labels)
    table = table_of_rows(page, header, body, format_name(page.delimiter, "table"), labels)
    if counts and [int(x) for x in counts.nonblank] != [len(body), len(header)]:
        raise page.refusal(
            counts,
            f"this announces {counts.nonblank[0]} rows and "
            f"{counts.nonblank[1]} columns, but {len(body)} and {len(header)} follow.",
        )
    if width > 1 and not any(header):
        table = replace(table, remarks=["It has no header.", *table.remarks])
    if _may_be_data(rows[top], body, header, wanted):
        doubt = (
            f"{page.place(rows[top])}: this line is taken as the header, in which '{wanted[0]}' "
            "names a column. If it is data, put a header above it."
        )
        table = replace(table, warnings=[*table.warnings, doubt])
    used = [*rows[top:], counts] if counts else rows[top:]
    return replace(table, skipped=page.skipped(used, width))


def _with_header_from_comment(page: Page, width: int, wanted: Sequence[str]) -> Page:
    """The page with the comment above its first row as a header, if that has a wanted title.

    A first column may be called #, and NumPy writes # before a header.
    """
    above = [row for row in page.comments if row.line < page.rows[0].line]
    if not above or not wanted or set(wanted) & set(page.rows[0].cells):
        return page
    first, *rest = above[-1].cells
    if first == "#" and len(rest) == width:
        titles = rest
    else:
        titles = [first if first in ("#", *wanted) else first.removeprefix("# "), *rest]
    has_data_on_top = any(map(is_figure, page.rows[0].cells))
    if not (has_data_on_top and len(titles) == width and set(wanted) <= set(titles)):
        return page
    comments = [row for row in page.comments if row is not above[-1]]
    return replace(page, rows=[Row(above[-1].line, titles), *page.rows], comments=comments)


def with_short_rows_filled(page: Page) -> Page:
    """The page with blanks after its last rows, if those stop short as ended columns leave them."""
    width = max(len(row.cells) for row in page.rows)
    end = max(k for k, row in enumerate(page.rows) if len(row.cells) == width) + 1
    if page.spaced or end < 2:  # between spaces, nothing shows which column has ended
        return page
    rest = [row if " " in row.cells[0] else row.padded(width) for row in page.rows[end:]]
    return replace(page, rows=page.rows[:end] + rest)


def are_mostly_labels(cells: Sequence[str], labels: Collection[str]) -> bool:
    """Whether these cells name a map's regions: most of them do, or most regions are among them."""
    shared = count_shared(labels, map(clean, cells))
    return shared >= 3 and 2 * shared > min(len(cells), len(labels))


def _row_of_labels(rows: list[Row], labels: Collection[str]) -> int | None:
    """The index of a header that names the regions, in a table that has a column for each."""
    if is_numbering(list(labels)):
        return None
    for k, row in enumerate(rows[:HEADER_WITHIN]):
        names = row.nonblank
        # A row of data may hold a few numbers that are labels too.
        is_long = len(names) >= len(labels) / 2 or not any(map(is_number, names))
        if len(names) > 2 and is_long and are_distinct(names) and are_mostly_labels(names, labels):
            firsts = [other.cells[0] for other in rows[k + 1 :]]
            return None if are_mostly_labels(firsts, labels) else k
    return None


def _first_row_without_header(
    page: Page,
    rows: list[Row],
    width: int,
    wanted: Sequence[str],
    holds_a_label: Callable[[Row], bool],
) -> int | None:
    """The index of the first row of data, if columns are wanted by number and none has a name."""
    if width < 2 or not all(is_whole(x) and 1 <= int(x) <= width for x in wanted):
        return None
    full = (k for k, row in enumerate(rows[:HEADER_WITHIN]) if len(row.nonblank) > 1)
    top = next((k for k in full if len(rows[k].cells) in (width - 1, width)), None)
    if top is None or len(rows[top].cells) != width:
        return None
    first, below = rows[top], rows[top + 1 :]
    if not holds_a_label(first):
        words = [k for k, x in enumerate(first.cells) if not is_value(x) and not is_figure(x)]
        recurs = any(row.cell(k) == first.cells[k] for k in words for row in below[:1000])
        if not wanted or (set(wanted) <= set(first.cells) and words and not recurs):
            return None
    if not _is_like_the_rest(first, below, width):
        return None
    pairs = [",".join(row.cells) for row in rows[top:]]
    if page.delimiter == "," and set(wanted) == {"1"} and all(map(is_number, pairs)):
        raise Ambiguous(f"{page.name}: its commas may be decimal ones. Give it a header.")
    if _may_be_numbers_as_names(first, below):
        raise Ambiguous(f"{page.place(first)}: this may be a header or data. Name the columns.")
    return top


def _is_like_the_rest(first: Row, below: list[Row], width: int) -> bool:
    """Whether a row has figures over the columns of figures, and a figure or a recurring word."""
    figures = figure_columns(below, width)
    if not all(is_figure(first.cells[k]) or is_missing(first.cells[k]) for k in figures):
        return False
    if any(is_figure(first.cells[k]) for k in figures):
        return True
    return any(a and a == b for row in below for a, b in zip(first.cells, row.cells, strict=False))


def _may_be_data(first: Row, body: list[Row], header: list[str], wanted: Sequence[str]) -> bool:
    """Whether a header was taken for its numbers, which could be the wanted columns' places."""
    by_number = all(is_whole(x) and x in header and int(x) <= len(header) for x in wanted)
    if not wanted or not by_number or len(first.cells) != len(header):
        return False
    is_counting = is_numbering([x for x in header if is_number(x)])
    return not is_counting and _is_like_the_rest(first, body, len(header))


def _may_be_numbers_as_names(first: Row, below: list[Row]) -> bool:
    """Whether a row counts the columns, as pandas does, or has years over columns without any."""
    numbers = [(k, cell) for k, cell in enumerate(first.cells) if is_number(cell)]
    cells = [cell for _, cell in numbers]
    if len(cells) > 1 and is_numbering(cells) and cells != ["1", "2"]:
        return True

    def is_year(cell: str) -> bool:
        return is_whole(cell) and 1800 <= int(cell) <= 2100

    others = (row.cell(k) for k, _ in numbers for row in below[:50])
    return bool(cells) and all(map(is_year, cells)) and not any(map(is_year, others))


def _header_and_body(
    page: Page, rows: list[Row], width: int, column: str | None, labels: Collection[str]
) -> tuple[list[str], list[Row]]:
    """The titles and the data of rows that should begin with a header. One column needs none."""
    header = [clean(cell) for cell in rows[0].cells]
    numeric = [k for k, cell in enumerate(rows[-1].cells[: len(header)]) if is_number(cell)]
    values_on_top = bool(numeric) and all(is_value(header[k]) for k in numeric)
    is_data = values_on_top and holder_of(labels)(rows[0]) and column not in header
    if width == 1 and (is_value(header[0]) or is_figure(header[0])) and header[0] != column:
        return [""], rows
    if len(header) == width and (is_data or all(map(is_figure, header))):
        raise page.refusal(rows[0], "the table needs a header, or give its columns by number.")
    if len(header) == width - 1:  # R leaves out the corner
        _refuse_split_cells(page, rows[0], rows[1:], labels)
        header = ["", *header]
    return header, rows[1:]


def _refuse_split_cells(page: Page, head: Row, body: list[Row], labels: Collection[str]) -> None:
    """Refuse rows that may have a cell more than the header because a value was split in two."""
    if page.delimiter == "," and any(row.cells[-1].isdecimal() for row in body):
        raise page.refusal(
            head,
            "the header has fewer cells than the rows. "
            "With decimal commas, separate the columns with semicolons or tabs.",
        )
    if page.spaced and body and sum(map(looks_like_a_date, body[0].cells)) > 1:
        raise Ambiguous(f"{page.place(body[0])}: a date and its time need quotes, or a title each.")
    firsts = [row.cells[0] for row in body]
    grouped = page.spaced and len(head.cells) == 1 and all(is_number(row.text) for row in body)
    if grouped and not is_numbering(firsts) and not set(labels).issuperset(firsts):
        raise page.refusal(body[0], "this space may group thousands.")


def _is_note(row: Row, width: int) -> bool:
    """Whether a row is one cell of text, and no one-word label before missing values."""
    alone = len(row.trimmed) == 1 and not is_figure(row.cells[0])
    return alone and (len(row.cells) != width or " " in row.cells[0])


def _is_geoda_count(row: Row, below: Row) -> bool:
    """Whether a row gives the numbers of rows and columns, as GeoDa does above the header."""
    above_words = not all(is_value(x) or is_figure(x) for x in below.cells)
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
    is_a_place = wanted is not None and is_whole(wanted) and int(wanted) <= width
    top = spanning[0]
    found_column = False
    for k, row in enumerate(rows_on_top[top:], top):
        has_numbers = any(map(is_number, row.cells))
        has_column = wanted in [clean(cell).casefold() for cell in row.cells]
        if k > top and len(rows[top].nonblank) == width and is_a_place:
            has_column = False  # under a header, so small a number is a value and no name
        is_data = holds_a_label(row) or (has_numbers and len(row.cells) == width)
        under_titles = width > 1 and k == top + 1 and len(rows[top].nonblank) == width
        is_units = under_titles and are_units(row.cells)
        if k > top and (is_data or is_units) and not has_column:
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

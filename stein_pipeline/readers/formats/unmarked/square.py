"""A square matrix, with or without a header and row names, as R, pandas and QIIME write it."""

from dataclasses import replace
from itertools import product
from statistics import mode
from typing import NamedTuple

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import (
    are_distinct,
    are_ids,
    are_unlike_values,
    clean,
    count_shared,
    is_numbering,
    order_of,
    orders_conflict,
)
from stein_pipeline.readers.cells.numbers import is_missing, is_number, is_value
from stein_pipeline.readers.cells.pages import Page, Row, format_name, is_prose
from stein_pipeline.readers.choices import ask_for_layout, first_success
from stein_pipeline.readers.formats.labelled import Labelled, Shape, with_column_labels
from stein_pipeline.readers.formats.unmarked.readings import is_header_of, reading_of, row_names
from stein_pipeline.readers.limits import check_rows


def read_square(page: Page, layout: str | None) -> Labelled:
    """The square matrix on a page where each name is one cell."""
    header, body, width = _header_and_body(page, layout)
    n = len(body)
    firsts = [clean(row.cells[0]) for row in body]
    columns = None
    if header and len(header.trimmed) in (n, width) and all(header.trimmed[-n:]):
        columns = [clean(cell) for cell in header.trimmed[-n:]]
    worded = sum(not is_value(cell) for cell in firsts) > n / 2
    numbered = columns or layout == "row-names" or (are_ids(firsts) and _has_even_diagonal(body, 1))
    skip = 1 if worded or (width == n + 1 and numbered) else 0  # the cell of a row's name
    if width - skip != n:
        raise InputError(
            f"{page.name}: the matrix is not square: from line {body[0].line} it has {n} rows "
            f"of {width - skip} values."
        )
    check_rows(n, page.name)
    if skip and not all(firsts):
        raise page.refusal(body[firsts.index("")], "this row has no name.")
    if columns and page.spaced and worded:
        unrelated = not count_shared(firsts, columns)
        if unrelated and not is_numbering(columns) and not is_numbering(firsts):
            columns = None  # it was a title that has n words
    skipped = page.skipped([header, *body] if header and columns else body, n)
    values = page.numbers([Row(x.line, x.cells[:width]) for x in body], skip).reshape(n, n)
    if not skip and not columns and are_ids(body[0].cells[:n]) and _zeros_lie_too_low(values):
        raise InputError(
            f"{page.name}: the matrix is not square: line {body[0].line} looks like a header, "
            f"but only {n - 1} rows follow."
        )
    labels = firsts if skip else columns
    kind = format_name(page.delimiter, "square matrix")
    matrix = Labelled(values, labels, page.name, kind, skipped=skipped)
    matrix = replace(matrix, place=lambda i, j: page.place(body[i], j + skip))
    if skip and columns and columns[1:] == firsts[:-1] and not is_numbering(firsts):
        return _as_lower_triangle(page, matrix, [columns[0], *firsts])
    if skip and columns:
        return with_column_labels(matrix, columns)
    if skip and orders_conflict(firsts, matrix.skipped_texts, n):
        raise columns_out_of_order(page)
    return matrix


def columns_out_of_order(page: Page) -> InputError:
    return InputError(f"{page.name}: a line names its columns, but not in the order of its rows.")


def _as_lower_triangle(page: Page, block: Labelled, labels: list[str]) -> Labelled:
    """The whole matrix, from a block without the first object's row and the last's column."""
    if np.nan_to_num(np.triu(block.values, 1)).any():
        raise InputError(f"{block.name}: its rows and its columns are not the same objects.")
    shape = Shape("lower", False)
    values = shape.fill(block.values[np.tril_indices(block.n)], len(labels))
    kind = format_name(page.delimiter, str(shape))
    return Labelled(values, labels, block.name, kind, shape.remarks, skipped=block.skipped)


def read_printed_square(page: Page) -> Labelled:
    """The square matrix in printed rows whose names have spaces, or whose diagonal is blank."""
    data = page.data_rows()

    def read_from(top: int, diagonal: bool) -> Labelled:
        rows = page.rows[top : data[-1] + 1]
        shape = Shape("both", diagonal)
        check_rows(len(rows), page.name)
        names = row_names(page, rows, shape.sizes(len(rows)))
        header = page.rows[top - 1] if top else Row(0, [])
        headed = all(names) and is_header_of(header.cells, names)
        if not headed and not (diagonal and any(len(name) > 1 for name in names)):
            raise InputError(f"{page.name}: the matrix is not square.")
        used = [header, *rows] if headed else rows
        matrix = reading_of(page, rows, names, shape).using(page, used).matrix
        if not headed and orders_conflict(matrix.labels or [], matrix.skipped_texts, matrix.n):
            raise InputError(f"{page.name}: its columns are not in the order of its rows.")
        return matrix

    ways = product((data[0], data[0] + 1), (True, False))
    return first_success(lambda way: read_from(*way), ways)


class _Parts(NamedTuple):
    header: Row | None
    body: list[Row]
    width: int


def _header_and_body(page: Page, layout: str | None) -> _Parts:
    """The row that may be a square's header, the rows of its values, and their number of cells."""
    top, end = _body_range(page)
    margin = min(row.indent for row in page.rows[top:end])
    body = [Row(row.line, row.cells[margin:]) for row in page.rows[top:end]]
    header = None
    if top and page.rows[top - 1].indent >= margin:
        header = Row(page.rows[top - 1].line, page.rows[top - 1].cells[margin:])
    width = _usual_width(header, body)
    headed = header and len(header.nonblank) == len(body) == width and is_prose(header, width)
    if (page.spaced or not headed) and _first_row_is_header(page, body, width, layout):
        header, *body = body
    for row in body:
        if not row.has_width(width):
            fault = f"this row has {len(row.trimmed)} cells, but the others have {width}."
            raise page.refusal(row, fault)
    return _Parts(header, body, width)


def _body_range(page: Page) -> tuple[int, int]:
    """The index of a square's first row of values, and the index after its last."""
    rows = page.rows
    data = page.data_rows()
    top, end = data[0], data[-1] + 1
    # A row that is blank but for a value or two belongs to the matrix if the header names it.
    for k in range(top, max(top - 5, -1), -1):
        names = set(rows[k].nonblank)
        if len(names) > 2 and all(row.nonblank[0] in names for row in rows[k + 1 : top + 2]):
            while end < len(rows) and rows[end].nonblank[0] in names and not page.spaced:
                end += 1
            return min(top, k + 1), end
    return top, end


def _usual_width(header: Row | None, body: list[Row]) -> int:
    """The usual number of cells in a row, without the empty columns at the right."""
    lengths = sorted(len(row.trimmed) for row in body)
    if len(body) > 3 and lengths[len(lengths) // 2] == lengths[-2]:
        return lengths[-2]
    usual = mode(len(row.cells) for row in body)
    return min(usual, max(lengths[-1], len(header.trimmed) if header else 0))


def _first_row_is_header(page: Page, body: list[Row], width: int, layout: str | None) -> bool:
    """Whether the first row of values is a header: one that repeats the row names, or counts."""
    top = body[0].trimmed
    rest = body[1:]
    if len(body) == width + 1:
        return len(top) == width and are_ids(top) and _has_even_diagonal(rest, 0)
    if len(body) != width or width < 3 or len(top) < width - 1:
        return False
    ids = [clean(cell) for cell in top[1 - width :]]
    if not is_numbering(ids) and order_of([clean(row.cells[0]) for row in rest], ids) is None:
        return False
    if layout in ("row-names", "square"):
        return layout == "row-names"
    all_numbers = all(map(is_number, ids))
    like_names = are_distinct(ids) and all(x.isdecimal() or not is_number(x) for x in ids)

    def ids_are_unlike_values() -> bool:
        return all_numbers and are_unlike_values(ids, page.numbers(rest[:20], skip=1))

    if len(top) == width - 1:  # R leaves out the corner, but a row may also have lost a cell
        return top[0] != "" and (not is_number(top[0]) or like_names or ids_are_unlike_values())
    if top[0]:
        return not is_value(top[0])
    # With a blank diagonal, the first row of a symmetric matrix repeats its first column too.
    blank_diagonal = all(is_missing(row.cell(k)) for k, row in enumerate(rest, 1))
    next_row_repeats = rest[0].trimmed[2:] == top[1:-1]
    if ids_are_unlike_values() or (is_numbering(ids) and not next_row_repeats):
        return True
    if blank_diagonal and like_names and all_numbers:
        offers = {"row-names": f"a matrix of {width - 1} objects", "square": f"one of {width}"}
        raise ask_for_layout(page.place(body[0]), "this row may or may not be a header", offers)
    if like_names or not all(map(is_value, ids)):
        return True
    if blank_diagonal:
        return False
    raise InputError(
        f"{page.place(body[0], 0)}: a value is missing, unless this row is a header whose names "
        "look like values. If it is, give --layout row-names."
    )


def _zeros_lie_too_low(values: Array) -> bool:
    """Whether the diagonal's zeros lie one row too low, down to where a row was lost."""
    zero = np.nan_to_num(values) == 0
    return bool((zero.diagonal()[1:] | zero.diagonal(-1)).all()) and not zero.diagonal().all()


def _has_even_diagonal(rows: list[Row], skip: int) -> bool:
    """Whether the cells on the diagonal are all the same, after `skip` cells of each row.

    Only then are numbers believed to be labels without a corner to show them. Otherwise a row
    that is lost, or one too many, could pass for labels.
    """
    return len({row.cell(k) for k, row in enumerate(rows, skip)}) == 1

"""A square matrix, with or without a header and row names, as R, pandas and QIIME write it."""

from collections import Counter
from dataclasses import replace

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Page, Row, margin
from stein_pipeline.readers.choices import two_readings
from stein_pipeline.readers.labelled import Labelled, with_columns
from stein_pipeline.readers.labels import (
    are_ids,
    is_numbering,
    order_conflict,
    order_of,
    spelling,
    stand_out,
    texts,
)
from stein_pipeline.readers.limits import check_rows
from stein_pipeline.readers.lines import data_rows, is_prose, passed_over
from stein_pipeline.readers.names import before, names_of
from stein_pipeline.readers.numbers import MISSING, is_number, is_value
from stein_pipeline.readers.readings import reading_of
from stein_pipeline.readers.shapes import Shape
from stein_pipeline.readers.text import clean


def read_square(page: Page, layout: str | None) -> Labelled:
    header, body = _block(page)
    width = _width(header, body)
    headed = header and len(header.given) == len(body) == width and is_prose(header, width)
    if not (headed and not page.spaced) and _heads(page, body, width, layout):
        header, body = body[0], body[1:]
    for row in body:
        if not len(row.filled) <= width <= len(row.cells):
            raise InputError(
                f"{page.at(row)}: this row has {len(row.filled)} cells, "
                f"but the others have {width}."
            )
    n, firsts = len(body), [clean(row.cells[0]) for row in body]
    columns = None
    if header and len(header.filled) in (n, width) and all(header.filled[-n:]):
        columns = [clean(cell) for cell in header.filled[-n:]]
    named = sum(not is_value(cell) for cell in firsts) > n / 2
    numbered = columns or layout == "row-names" or (are_ids(firsts) and _even_diagonal(body, 1))
    skip = int(named or (width == n + 1 and bool(numbered)))
    if width - skip != n:
        raise InputError(
            f"{page.name}: the matrix is not square: from line {body[0].line} it has {n} rows "
            f"of {width - skip} values."
        )
    check_rows(n, page.name)
    if skip and not all(firsts):
        raise InputError(f"{page.at(body[firsts.index('')])}: this row has no name.")
    strange = not set(map(spelling, firsts)) & set(map(spelling, columns or []))
    if page.spaced and named and strange and not is_numbering(columns or ["none"]):
        columns = columns if is_numbering(firsts) else None  # a title that has n words
    skipped = passed_over(page, [header, *body] if header and columns else body, n)
    values = page.numbers([Row(x.line, x.cells[:width]) for x in body], [skip] * n).reshape(n, n)
    if not skip and not columns and are_ids(body[0].cells[:n]) and _slipped(values):
        raise InputError(
            f"{page.name}: the matrix is not square: line {body[0].line} looks like a header, "
            f"but only {n - 1} rows follow."
        )
    matrix = Labelled(
        values,
        firsts if skip else columns,
        page.name,
        page.describe("square matrix"),
        skipped=skipped,
        place=lambda i, j: page.at(body[i], j + skip),
    )
    if skip and columns and columns[1:] == firsts[:-1] and not is_numbering(firsts):
        return _under_the_diagonal(matrix, [columns[0], *firsts])
    if skip and columns:
        return with_columns(matrix, columns)
    if skip and order_conflict(firsts, texts(skipped), n):
        raise InputError(
            f"{page.name}: a line names its columns, but not in the order of its rows."
        )
    return matrix


def _under_the_diagonal(block: Labelled, labels: list[str]) -> Labelled:
    """The first object has only a column, and the last only a row."""
    if np.nan_to_num(np.triu(block.values, 1)).any():
        raise InputError(f"{block.name}: its rows and its columns are not the same objects.")
    shape = Shape("lower", False)
    values = shape.fill(block.values[np.tril_indices(block.n)], len(labels))
    kind = block.format.replace("square matrix", str(shape))
    return replace(
        block, values=values, labels=labels, format=kind, remarks=shape.remarks, place=None
    )


def read_named_rows(page: Page) -> Labelled:
    """Printed rows whose names have spaces, or whose diagonal is left blank."""
    data, errors = data_rows(page), []
    for top, diagonal in (
        (data[0], True),
        (data[0], False),
        (data[0] + 1, True),
        (data[0] + 1, False),
    ):
        rows, shape = page.rows[top : data[-1] + 1], Shape("both", diagonal)
        try:
            check_rows(len(rows), page.name)
            names = names_of(page, rows, shape.sizes(len(rows)))
            header = page.rows[top - 1] if top else Row(0, [])
            headed = all(names) and before(header.cells, names) in ([], header.cells[:1])
            if not headed and not (diagonal and any(len(name) > 1 for name in names)):
                raise InputError(f"{page.name}: the matrix is not square.")
            matrix = reading_of(page, rows, names, shape).matrix
            skipped = passed_over(page, [header, *rows] if headed else rows, len(rows))
            if order_conflict(matrix.labels or [], texts(skipped), matrix.n) and not headed:
                raise InputError(f"{page.name}: its columns are not in the order of its rows.")
            return replace(matrix, skipped=skipped)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _block(page: Page) -> tuple[Row | None, list[Row]]:
    """The rows of values, and the row above them, without the empty columns to their left."""
    rows, data = page.rows, data_rows(page)
    top, end = data[0], data[-1] + 1
    # A row that is blank but for a value or two belongs to the matrix if the header names it.
    for k in (top, *range(top - 1, max(top - 5, -1), -1)):
        names = set(rows[k].given)
        if len(names) > 2 and all(row.given[0] in names for row in rows[k + 1 : top + 2]):
            top = min(top, k + 1)
            while end < len(rows) and rows[end].given[0] in names and not page.spaced:
                end += 1
            break
    start = margin(rows[top:end])
    cut = [Row(row.line, row.cells[start:]) for row in rows[max(top - 1, 0) : end]]
    fits = top and margin([rows[top - 1]]) >= start
    return cut[0] if fits else None, cut[bool(top) :]


def _width(header: Row | None, body: list[Row]) -> int:
    """The usual number of cells, without the empty columns at the right."""
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    lengths = sorted(len(row.filled) for row in body)
    if lengths[len(lengths) // 2] == lengths[-2:][0] and len(body) > 3:
        return lengths[len(lengths) // 2]
    return min(usual, max(lengths[-1], len(header.filled) if header else 0))


def _heads(page: Page, body: list[Row], width: int, layout: str | None) -> bool:
    """Whether the first row is a header of numbers. It repeats the row names, or counts."""
    top, rest = body[0].filled, body[1:]
    if len(body) == width + 1:
        return len(top) == width and are_ids(top) and _even_diagonal(rest, 0)
    if len(body) != width or width < 3 or len(top) < width - 1:
        return False
    ids, firsts = [clean(x) for x in top[1 - width :]], [clean(row.cells[0]) for row in rest]
    if not is_numbering(ids) and order_of(firsts, ids) is None:
        return False
    if layout in ("row-names", "square"):
        return layout == "row-names"
    if len(top) == width - 1:  # R leaves out the corner, but a row may also have lost a cell
        return top[0] != "" and (not is_number(top[0]) or _plain(ids) or _apart(page, ids, rest))
    if not is_value(top[0]):
        return True
    if top[0]:
        return False
    # With a blank diagonal, the first row of a symmetric matrix repeats its first column too.
    hollow = all("".join(row.cells[k : k + 1]).lower() in MISSING for k, row in enumerate(rest, 1))
    counts_on = rest[0].filled[2:] == top[1:-1]
    if _apart(page, ids, rest) or (is_numbering(ids) and not counts_on):
        return True
    if hollow and _plain(ids) and all(map(is_number, ids)):
        raise two_readings(
            page.at(body[0]),
            "this row may or may not be a header",
            {"row-names": f"a matrix of {width - 1} objects", "square": f"one of {width}"},
        )
    if not _plain(ids) and all(map(is_value, ids)) and not hollow:
        raise InputError(
            f"{page.at(body[0], 0)}: a value is missing, unless this row is a header whose names "
            "look like values. If it is, give --layout row-names."
        )
    return _plain(ids) or not all(map(is_value, ids))


def _slipped(values: Array) -> bool:
    """Whether the diagonal's zeros lie one row too low, down to where a row was lost."""
    empty = np.nan_to_num(values) == 0
    on, under = empty.diagonal()[1:], empty.diagonal(-1)
    return bool((on | under).all()) and not empty.diagonal().all()


def _plain(ids: list[str]) -> bool:
    return all(x.isdecimal() or not is_number(x) for x in ids) and len(set(ids)) == len(ids)


def _apart(page: Page, ids: list[str], rest: list[Row]) -> bool:
    sample = rest[:20]
    values = page.numbers(sample, [1] * len(sample)) if all(map(is_number, ids)) else np.zeros(0)
    return stand_out(ids, values)


def _even_diagonal(rows: list[Row], skip: int) -> bool:
    """Numbers as labels, with no corner to show them, are believed only if this holds.

    Otherwise a row that is lost, or one too many, could pass for labels.
    """
    return len({"".join(row.cells[k : k + 1]) for k, row in enumerate(rows, skip)}) == 1

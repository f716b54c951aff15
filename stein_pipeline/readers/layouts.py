"""The layouts in which a square matrix is written: full, PHYLIP and lower-triangular."""

from collections import Counter
from itertools import accumulate, pairwise

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Row
from stein_pipeline.readers.labels import Labelled, is_numbering, order_of, spelling, with_labels
from stein_pipeline.readers.numbers import is_number, is_value, to_numbers
from stein_pipeline.readers.text import clean


def _holds_data(row: Row) -> bool:
    sample = row.filled[1:9]
    return any(map(is_number, sample)) and sum(map(is_value, sample)) > len(sample) / 2


def matrix_of(rows: list[Row], delimiter: str, name: str) -> Labelled:
    """The matrix in these rows. Titles above it and notes below it are passed over."""
    width = Counter(len(row.cells) for row in rows[-9:]).most_common(1)[0][0]
    data = [k for k, row in enumerate(rows) if _holds_data(row)]
    if not data:
        raise InputError(f"{name}: no matrix of numbers was found.")
    for k, row in enumerate(rows[: data[0] + 3]):
        if len(row.filled) == 1 and row.cells[0].isdecimal() and int(row.cells[0]) > 1:
            try:
                return _phylip(rows[k + 1 : data[-1] + 1], int(row.cells[0]), delimiter, name)
            except InputError:
                # Without a count, a triangle's first row is also one number.
                if len(rows[min(k + 1, len(rows) - 1)].filled) != 2 or k > data[0]:
                    raise
    body = rows[data[0] : data[-1] + 1]
    if len(body) > 1 and all(len(b.filled) == len(a.filled) + 1 for a, b in pairwise(body[-4:])):
        top = data[-1] + 1 - len(body[-1].filled)
        top += top < 0 or len(rows[top].filled) != 1
        return _phylip(rows[max(top, 0) : data[-1] + 1], None, delimiter, name)
    # A title may hold numbers, but is then far shorter than the rows.
    while len(body) > 1 and not is_number(body[0].cells[0]) and len(body[0].filled) < width - 1:
        if len(body) < width:
            break
        body = body[1:]
    while len(body) > 1 and not _holds_data(body[0]):
        body = body[1:]
    above = rows[: rows.index(body[0])]
    return _square(above[-1] if above else None, body, delimiter, name)


def _numbers(rows: list[Row], skip: list[int], delimiter: str, name: str) -> Array:
    """The values of each row after its first `skip` cells, in one line."""
    ends = list(accumulate(len(row.cells) - k for row, k in zip(rows, skip, strict=True)))

    def place(index: int) -> str:
        r = int(np.searchsorted(ends, index, side="right"))
        return f"{name}, line {rows[r].line}, column {len(rows[r].cells) - (ends[r] - index) + 1}"

    cells = [cell for row, k in zip(rows, skip, strict=True) for cell in row.cells[k:]]
    return to_numbers(cells, place, delimiter)


def _square(above: Row | None, body: list[Row], delimiter: str, name: str) -> Labelled:
    width = Counter(len(row.filled) for row in body).most_common(1)[0][0]
    top, firsts = body[0].filled, [clean(row.cells[0]) for row in body[1:]]
    # A header of whole numbers looks like data, but repeats the row labels or counts the columns.
    ids = top[1 - width :]
    corner = len(top) == width - 1 or not top[0] or not is_value(top[0])
    heads = corner and all(map(str.isdecimal, ids))
    heads = heads and (is_numbering(ids) or order_of(firsts, ids) is not None)
    numbers_columns = len(body) == width + 1 and _are_ids(top) and _even_diagonal(body[1:], 0)
    if (len(body) == width and heads) or numbers_columns:
        above, body = body[0], body[1:]
    for row in body:
        if not len(row.filled) <= width <= len(row.cells):
            raise InputError(
                f"{name}, line {row.line}: this row has {len(row.filled)} cells, "
                f"but the others have {width}."
            )
    n, firsts = len(body), [clean(row.cells[0]) for row in body]
    columns = None
    if above and len(above.filled) in (n, width) and all(above.filled[-n:]):
        columns = [clean(cell) for cell in above.filled[-n:]]
    named = sum(not is_value(cell) for cell in firsts) > n / 2
    numbered = bool(columns) or (_are_ids(firsts) and _even_diagonal(body, 1))
    has_labels = named or (width == n + 1 and numbered)
    if width - has_labels != n:
        raise InputError(
            f"{name}: the matrix is not square: from line {body[0].line} it has {n} rows "
            f"of {width - has_labels} values."
        )
    body = [Row(row.line, row.cells[:width]) for row in body]
    values = _numbers(body, [has_labels] * n, delimiter, name).reshape(n, n)
    if not has_labels or not columns:
        return Labelled(values, firsts if has_labels else columns, name)
    if delimiter == " " and named and not set(map(spelling, firsts)) & set(map(spelling, columns)):
        return Labelled(values, firsts, name)  # what stood above was a title of n words
    return with_labels(values, firsts, columns, name)


def _even_diagonal(rows: list[Row], skip: int) -> bool:
    """Numbers as labels, with no corner to show them, are believed only if this holds.

    Otherwise a row that is lost, or one too many, could pass for labels.
    """
    return len({"".join(row.cells[k : k + 1]) for k, row in enumerate(rows, skip)}) == 1


def _are_ids(cells: list[str]) -> bool:
    """Distinct whole numbers that a row of distances, with its 0 in front, would not be."""
    distinct = all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
    return is_numbering(cells) or (distinct and min(map(int, cells)) > 0)


def _phylip(lines: list[Row], count: int | None, delimiter: str, name: str) -> Labelled:
    """Rows of a full or a lower triangular matrix, each after an optional name."""
    rows = [Row(row.line, row.filled) for row in lines]
    if not rows:
        raise InputError(f"{name}: no matrix of numbers was found.")
    if count and len(rows) > count and not is_number(rows[0].cells[0]):
        rows = _unwrapped(rows)
    full = sum(map(is_value, rows[0].cells)) >= max(len(rows) - 1, 3)
    diagonal = full or _has_diagonal(rows, count, name)
    if not diagonal and is_number(rows[0].cells[0]) and count != len(rows):
        rows = [Row(rows[0].line, []), *rows]  # without names, the first row is empty
    n = len(rows)
    if count and count != n:
        raise InputError(f"{name}: its first line announces {count} rows, but {n} follow.")
    sizes = [n if full else r + diagonal for r in range(n)]
    skip = [len(row.cells) - size for row, size in zip(rows, sizes, strict=True)]
    usual = Counter(skip).most_common(1)[0][0]
    for row, k, size in zip(rows, skip, sizes, strict=True):
        # A name may have several words, but a number is never passed off as one, nor a name as one.
        odd = k != usual and (k < 1 or usual < 1 or (k > usual and is_number(row.cells[k - 1])))
        if odd or k < 0 or (k > 1 and all(map(is_number, row.cells[:k]))):
            raise InputError(f"{name}, line {row.line}: this row should have {size} values.")
    numbers = _numbers(rows, skip, delimiter, name)
    labels = [clean(" ".join(row.cells[:k])) for row, k in zip(rows, skip, strict=True)]
    values = np.zeros((n, n))
    if full:
        values = numbers.reshape(n, n)
    else:
        i, j = np.tril_indices(n, diagonal - 1)
        values[i, j] = values[j, i] = numbers
    return Labelled(values, labels if usual else None, name)


def _has_diagonal(rows: list[Row], count: int | None, name: str) -> bool:
    """Whether each row of a triangle ends on the diagonal. A number may also be, or end, a name."""
    firsts, lasts = [row.cells[0] for row in rows], [row.cells[-1] for row in rows]
    if not is_number(lasts[0]):
        return False
    if not any(cell.strip("0.,e+-") for cell in lasts):
        return True
    if not is_number(firsts[0]):
        if len(set(firsts)) < len(firsts):  # as in "Site 1" and "Site 2"
            return False
        if len(set(lasts)) == 1 or not all(row.cells[1].isdecimal() for row in rows):
            return True
    elif count:
        return count == len(rows) and not _are_ids(firsts)
    elif len(set(lasts)) > 1:
        return False
    raise InputError(
        f"{name}, line {rows[0].line}: '{lasts[0]}' may or may not be on the diagonal. "
        "Save the full square matrix."
    )


def _unwrapped(lines: list[Row]) -> list[Row]:
    """PHYLIP continues a long row on further lines, which have no name."""
    rows: list[Row] = []
    for row in lines:
        if is_number(row.cells[0]):
            rows[-1].cells.extend(row.cells)
        else:
            rows.append(Row(row.line, list(row.cells)))
    return rows

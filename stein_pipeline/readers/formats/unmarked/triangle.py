"""A triangle whose other half is absent or blank, with or without names, diagonal and header."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import dropwhile

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import (
    are_consecutive,
    are_ids,
    are_unlike_values,
    clean,
    is_numbering,
    orders_conflict,
    unique_words,
)
from stein_pipeline.readers.cells.numbers import is_value
from stein_pipeline.readers.cells.pages import Page, Row, holds_values, trailing_values
from stein_pipeline.readers.formats.labelled import Half, Labelled, Shape
from stein_pipeline.readers.formats.unmarked import readings
from stein_pipeline.readers.formats.unmarked.readings import Name, Reading, Support, row_names
from stein_pipeline.readers.formats.unmarked.square import columns_out_of_order


def read_triangle(page: Page, layout: str | None) -> Labelled:
    """The triangle on a page: the best of all the readings that account for every line."""
    data = page.data_rows()
    sizes = [trailing_values(page.rows[k].nonblank) for k in data]
    # Each start is a half, and the row that would be its longest.
    starts: list[tuple[Half, int]] = [("lower", data[-1]), ("upper", data[0])]
    if sizes[-1] < sizes[len(sizes) // 2 - 1]:
        starts.reverse()
    starts += [("upper", k) for k in data[1:2]]  # under a header of numbers
    below = range(data[-1] + 1, min(data[-1] + 3, len(page.rows)))  # a triangle of few rows
    starts += [("lower", k) for k in below if holds_values(page.rows[k], 2)]
    found, errors = readings.try_each(x for start in starts for x in _candidates(page, *start))
    if not found:
        raise errors[0] if errors else InputError(f"{page.name}: no matrix of numbers was found.")
    return readings.best_reading(found, layout).matrix


def _candidates(page: Page, half: Half, longest: int) -> Iterator[Callable[[], Reading]]:
    """A reader for each triangle whose longest row has this index, the likeliest first."""
    if half == "lower":
        rows = page.rows[longest::-1]
        margin = min(row.indent for row in rows[:2])
        rows = [Row(x.line, x.trimmed[margin:] if x.indent >= margin else x.trimmed) for x in rows]
    else:
        rows = [_without_leading_blanks(row) for row in page.rows[longest:]]
    counts = [trailing_values(row.cells) for row in rows]

    def share_of_wrong_rows(size: int) -> float:
        return sum(count != size - k for k, count in enumerate(counts[:size])) / size

    # The last two words of the longest row's name may be numbers.
    for size in sorted(range(max(counts[0] - 2, 2), counts[0] + 1), key=share_of_wrong_rows):
        if size <= len(rows):
            triangle = _Triangle(page, half, rows[:size], rows[size] if size < len(rows) else None)
            if size > 2:
                yield triangle.with_diagonal
            yield triangle.without_diagonal
            yield triangle.named_by_header


def _without_leading_blanks(row: Row) -> Row:
    """A row without the blank cells before and just after its first cell that is not blank."""
    first, *rest = row.trimmed[row.indent :]
    return Row(row.line, [first, *dropwhile(lambda cell: not cell, rest)])


class _Triangle:
    """Rows of 1, 2, … values. `apex` is the row next to the shortest, which may be a name alone."""

    def __init__(self, page: Page, half: Half, longest_first: list[Row], apex: Row | None) -> None:
        self.page, self.half, self.apex = page, half, apex
        self.rows = longest_first[::-1] if half == "lower" else longest_first
        self.sizes = Shape(half, True).sizes(len(self.rows))

    def with_diagonal(self) -> Reading:
        """The reading in which these rows hold the diagonal."""
        return self._read(self.rows, row_names(self.page, self.rows, self.sizes), diagonal=True)

    def without_diagonal(self) -> Reading:
        """The reading with one more object, whose row has no values: the apex, or no line."""
        if not any(row_names(self.page, self.rows, self.sizes)):
            rows = self._with_apex(Row(self.rows[0].line, []))
            return self._read(rows, [[] for _ in rows], diagonal=False)
        if self.apex is None:
            raise InputError(f"{self.page.name}: a row that holds only a name is lacking.")
        rows = self._with_apex(self.apex)
        names = row_names(self.page, rows, Shape(self.half, False).sizes(len(rows)))
        reading = self._read(rows, names, diagonal=False)
        others = [name for name, row in zip(names, rows, strict=True) if row is not self.apex]
        like_title = len(self.apex.cells) > max(map(len, others)) or self.apex.text.endswith(":")
        labels = reading.matrix.labels or []
        like_values = reading.numeric_names and not (
            are_consecutive(labels) or are_unlike_values(labels, reading.matrix.values)
        )
        if reading.support == Support.LIKELY and (like_title or like_values):
            return replace(reading, support=Support.POSSIBLE)
        return reading

    def named_by_header(self) -> Reading:
        """The reading with one more object that only the header names, as R prints a `dist`."""
        names = row_names(self.page, self.rows, self.sizes)
        header = self._row_above(self.rows[0])
        cells = header.nonblank if header and all(names) else []
        extra: Name = []
        if self.half == "lower":
            extra = readings.cells_before(cells, names[:-1]) or []
            if not self.page.spaced and len(extra) == 2:
                extra = extra[1:]  # the other is the corner
        else:
            for k in range(1, min(len(cells), 6)):
                if readings.is_header_of(cells[:-k], names[1:]):
                    extra = cells[-k:]
        if not header or not extra or (len(extra) > 1 and not self.page.spaced):
            raise InputError(f"{self.page.name}: a row that holds only a name is lacking.")
        rows = self._with_apex(Row(header.line, extra))
        names = [extra, *names] if self.half == "lower" else [*names, extra]
        reading = readings.reading_of(self.page, rows, names, Shape(self.half, False))
        return replace(reading, support=Support.CERTAIN).using(self.page, rows)

    def _with_apex(self, apex: Row) -> list[Row]:
        """The triangle's rows with its shortest one, which comes first in a lower triangle."""
        return [apex, *self.rows] if self.half == "lower" else [*self.rows, apex]

    def _row_above(self, row: Row) -> Row | None:
        return next((x for x in reversed(self.page.rows) if x.line < row.line), None)

    def _read(self, rows: list[Row], names: list[Name], diagonal: bool) -> Reading:
        """Read these rows and names as the triangle, with the line above as its header if it fits.

        It raises an InputError if a row seems to be missing or too long, or if a line that is
        skipped lists the labels, and so may be a header that has them in another order.
        """
        reading = readings.reading_of(self.page, rows, names, Shape(self.half, diagonal))
        if not diagonal and not reading.matrix.values.diagonal(1).any():
            raise InputError(f"{self.page.name}: it ends on a diagonal of zeros, but lacks a row.")
        header = self._row_above(rows[0])
        if header and (headed := self._under_header(reading, names, header.nonblank)):
            return headed.using(self.page, [header, *rows])
        if readings.end_in_needless_numbers(names) and len(self.page.rows) > len(rows):
            raise self.page.refusal(rows[-1], "this row has too many values.")
        reading = reading.using(self.page, rows)
        if labels := reading.matrix.labels:
            texts = reading.matrix.skipped_texts
            mentioned = len(set(unique_words(labels)) & set(unique_words(texts)))
            may_be_a_header = mentioned >= len(labels) / 2
            doubtful = may_be_a_header and reading.support == Support.POSSIBLE
            if doubtful or orders_conflict(labels, texts, len(labels)):
                raise columns_out_of_order(self.page)
        return reading

    def _under_header(
        self, reading: Reading, names: list[Name], cells: list[str]
    ) -> Reading | None:
        """The reading with these cells as its header, or None if they are not that."""
        n = reading.matrix.n
        diagonal = reading.shape.diagonal
        if not any(names):
            if len(cells) != n or not self._are_column_names(cells, reading):
                return None
            matrix = replace(reading.matrix, labels=list(map(clean, cells)))
            # Above a triangle without a diagonal, n names leave no doubt.
            support = max(reading.support, Support.LIKELY) if diagonal else Support.CERTAIN
            return replace(reading, matrix=matrix, support=support)
        # The column that a triangle without a diagonal leaves empty may lack its name too.
        headers = [names] if diagonal else [names, names[:-1], names[1:]]
        if any(readings.is_header_of(cells, header) for header in headers):
            return replace(reading, support=Support.CERTAIN)
        numbers = cells if is_value(cells[0]) else cells[1:]
        counts_columns = len(numbers) in map(len, headers) and is_numbering(numbers)
        return reading if counts_columns and not reading.numeric_names else None

    def _are_column_names(self, cells: list[str], reading: Reading) -> bool:
        """Whether the line above a bare triangle is its header, and no title or further row."""
        if 2 * sum(map(is_value, cells)) <= len(cells):
            return not self.page.spaced
        if set(cells).issuperset(row.cells[0] for row in self.rows):
            return False  # the rows have these names too, and one is lost
        if reading.shape.diagonal:
            return are_ids(cells) and reading.support >= Support.LIKELY
        if self.half == "lower":
            return are_ids(cells)
        counted = is_numbering(cells) and not is_numbering(self.rows[0].cells)
        return counted or are_unlike_values(cells, reading.matrix.values)


def join_column_blocks(page: Page) -> Page | None:
    """The page as one triangle, if R printed a `dist` on it in blocks of columns, or else None.

    Each block has a header and all the rows but the first.
    """
    if not page.spaced:
        return None
    rows = page.rows
    # The first row has one value in the first block, and is only a name in the others.
    for top, row in enumerate(rows[1:6]):  # `top` is the index of the header above that row
        name = row.cells[:-1]
        if later_tops := [k - 1 for k in range(top + 4, len(rows)) if rows[k].cells == name]:
            break
    else:
        return None
    height = later_tops[0] - top
    if height < 4:
        return None
    blocks = [rows[k : k + height] for k in range(top, later_tops[-1] + 1, height)]
    if any(len(block) != height for block in blocks):
        raise InputError(f"{page.name}: its blocks of columns do not all have {height - 1} rows.")
    first, second = blocks[:2]
    surplus = [len(a.cells) - len(b.cells) for a, b in zip(first, second, strict=True)]
    first_width = next((r - 1 for r in range(1, height) if surplus[r] != r), height)
    joined = [Row(first[0].line, [cell for block in blocks for cell in block[0].cells])]
    for r, row in enumerate(first[1:], 1):
        name = row.cells[: -min(r, first_width)]
        cells = list(row.cells)
        for block in blocks[1:]:
            cells += block[r].cells[len(name) :]
            if not name or block[r].cells[: len(name)] != name or len(cells) > len(name) + r:
                raise page.refusal(block[r], "this row does not continue the one above.")
        joined.append(Row(row.line, cells))
    return replace(page, rows=[*rows[:top], *joined, *rows[top + height * len(blocks) :]])

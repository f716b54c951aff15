"""A triangle whose other half is absent or blank, with or without names, diagonal and header."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Page, Row, margin
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.labels import (
    are_ids,
    count_up,
    is_numbering,
    order_conflict,
    stand_out,
    texts,
    words_of,
)
from stein_pipeline.readers.lines import data_rows, holds_values, passed_over, trailing_values
from stein_pipeline.readers.names import Name, are_numbered, before, names_of
from stein_pipeline.readers.numbers import is_value
from stein_pipeline.readers.readings import Reading, Support, attempts, decide, reading_of
from stein_pipeline.readers.shapes import Half, Shape
from stein_pipeline.readers.text import clean


def read_triangle(page: Page, layout: str | None) -> Labelled:
    """Every reading that accounts for all the lines is made, and then one is chosen."""
    data = data_rows(page)
    sizes = [trailing_values(page.rows[k].given) for k in data]
    starts: list[tuple[Half, int]] = [("lower", data[-1]), ("upper", data[0])]
    if sizes[-1] < sizes[len(sizes) // 2 - 1]:
        starts.reverse()
    starts += [("upper", k) for k in data[1:2]]  # under a header of numbers
    below = range(data[-1] + 1, min(data[-1] + 3, len(page.rows)))  # a triangle of few rows
    starts += [("lower", k) for k in below if holds_values(page.rows[k], 2)]
    found, errors = attempts(make for start in starts for make in _candidates(page, *start))
    if not found:
        raise errors[0] if errors else InputError(f"{page.name}: no matrix of numbers was found.")
    return decide(found, layout).matrix


def _candidates(page: Page, half: Half, longest: int) -> Iterator[Callable[[], Reading]]:
    """Work from the longest row to the shortest. A name may be a number, or end in two."""
    rows = page.rows[longest::-1] if half == "lower" else page.rows[longest:]
    if half == "lower":
        indent = margin(rows[:2])
        rows = [Row(row.line, row.filled[indent * (margin([row]) >= indent) :]) for row in rows]
    else:
        rows = [Row(row.line, _without_indent(row)) for row in rows]
    counts = [trailing_values(row.cells) for row in rows]

    def misfits(size: int) -> int:
        return sum(count != size - k for k, count in enumerate(counts[:size]))

    most = counts[0]
    for size in sorted(range(max(most - 2, 2), most + 1), key=lambda size: misfits(size) / size):
        if size <= len(rows):
            triangle = _Triangle(page, half, rows[:size], rows[size] if size < len(rows) else None)
            yield from [triangle.with_diagonal] if size > 2 else []
            yield triangle.without_diagonal
            yield triangle.named_by_header


def _without_indent(row: Row) -> list[str]:
    """Its first cell, and the cells after the blanks that follow it."""
    start = margin([row])
    rest = row.filled[start + 1 :]
    return [row.filled[start], *rest[margin([Row(0, rest)]) if rest else 0 :]]


class _Triangle:
    """Rows of 1, 2, … values. `apex` is the row next to the shortest, which may be a name alone."""

    def __init__(self, page: Page, half: Half, longest_first: list[Row], apex: Row | None) -> None:
        self.page, self.half, self.apex = page, half, apex
        self.rows = longest_first[::-1] if half == "lower" else longest_first
        self.sizes = Shape(half, True).sizes(len(self.rows))

    def with_diagonal(self) -> Reading:
        return self._read(self.rows, names_of(self.page, self.rows, self.sizes), True)

    def without_diagonal(self) -> Reading:
        if not any(names_of(self.page, self.rows, self.sizes)):
            rows = self._and_apex(self.rows, Row(self.rows[0].line, []))
            return self._read(rows, [[] for _ in rows], False)
        if self.apex is None:
            raise InputError(f"{self.page.name}: a row that holds only a name is lacking.")
        rows = self._and_apex(self.rows, self.apex)
        names = names_of(self.page, rows, Shape(self.half, False).sizes(len(rows)))
        reading = self._read(rows, names, False)
        others = [name for name, row in zip(names, rows, strict=True) if row is not self.apex]
        titular = len(self.apex.cells) > max(map(len, others)) or self.apex.text.endswith(":")
        unlike = reading.numeric_names and not _ids_stand_out(reading)
        if reading.support == Support.LIKELY and (titular or unlike):
            return replace(reading, support=Support.POSSIBLE)
        return reading

    def named_by_header(self) -> Reading:
        """As R prints a `dist`: the object without a row is named only above its column."""
        names, header = names_of(self.page, self.rows, self.sizes), self._above(self.rows[0])
        cells = header.given if header and all(names) else []
        lone: Name | None = None
        if self.half == "lower":
            lone = before(cells, names[:-1])
            lone = lone if self.page.spaced or not lone or len(lone) > 2 else lone[-1:]
        else:
            for k in range(1, min(len(cells), 6)):
                if before(cells[:-k], names[1:]) in ([], cells[:1]):
                    lone = cells[-k:]
        if not header or not lone or (len(lone) > 1 and not self.page.spaced):
            raise InputError(f"{self.page.name}: a row that holds only a name is lacking.")
        rows = self._and_apex(self.rows, Row(header.line, lone))
        names = [lone, *names] if self.half == "lower" else [*names, lone]
        reading = reading_of(self.page, rows, names, Shape(self.half, False))
        return self._finish(replace(reading, support=Support.CERTAIN), rows, headed=True)

    def _and_apex(self, rows: list[Row], apex: Row) -> list[Row]:
        return [apex, *rows] if self.half == "lower" else [*rows, apex]

    def _above(self, row: Row) -> Row | None:
        return next((x for x in reversed(self.page.rows) if x.line < row.line), None)

    def _read(self, rows: list[Row], names: list[Name], diagonal: bool) -> Reading:
        reading = reading_of(self.page, rows, names, Shape(self.half, diagonal))
        if not diagonal and not reading.matrix.values.diagonal(1).any():
            raise InputError(f"{self.page.name}: it ends on a diagonal of zeros, but lacks a row.")
        header, n = self._above(rows[0]), len(rows)
        cells = header.given if header else []
        used = [header, *rows] if header else rows
        if any(names):
            # The column that a triangle without a diagonal leaves empty may lack its name too.
            columns = [names] if diagonal else [names, names[:-1], names[1:]]
            if any(before(cells, x) in ([], cells[:1]) for x in columns):
                return self._finish(replace(reading, support=Support.CERTAIN), used, headed=True)
        elif len(cells) == n and self._names_columns(cells, reading):
            matrix = replace(reading.matrix, labels=list(map(clean, cells)))
            # Above a triangle without a diagonal, n names leave no doubt.
            support = max(reading.support, Support.LIKELY) if diagonal else Support.CERTAIN
            return self._finish(replace(reading, matrix=matrix, support=support), used, headed=True)
        numbers = cells[1:] if cells and not is_value(cells[0]) else cells
        worded = any(names) and not reading.numeric_names
        if worded and len(numbers) in (n, n - (not diagonal)) and is_numbering(numbers):
            return self._finish(reading, used, headed=True)
        if are_numbered(names) and len(self.page.rows) > n:
            raise InputError(f"{self.page.at(rows[-1])}: this row has too many values.")
        return self._finish(reading, rows, headed=False)

    def _names_columns(self, cells: list[str], reading: Reading) -> bool:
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
        return counted or stand_out(cells, reading.matrix.values)

    def _finish(self, reading: Reading, used: list[Row], headed: bool) -> Reading:
        matrix = reading.matrix
        skipped = passed_over(self.page, used, matrix.n)
        if matrix.labels and not headed:
            named = len(set(words_of(matrix.labels)) & set(words_of(texts(skipped))))
            doubtful = reading.support == Support.POSSIBLE and 2 * named >= matrix.n
            if doubtful or order_conflict(matrix.labels, texts(skipped), matrix.n):
                raise InputError(
                    f"{self.page.name}: a line names its columns, but not in the order of its rows."
                )
        return replace(reading, matrix=replace(matrix, skipped=skipped))


def _ids_stand_out(reading: Reading) -> bool:
    labels = reading.matrix.labels or []
    return count_up(labels) or stand_out(labels, reading.matrix.values)

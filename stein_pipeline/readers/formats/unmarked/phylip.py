"""PHYLIP distances: the number of objects, then each one's name and row, which may be wrapped.

The matrix is square or a triangle. A strict name fills ten columns, and a relaxed one ends at a
space. Other programs leave the names out, or add the diagonal to a triangle.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from stein_pipeline.readers.cells.labels import are_consecutive, are_unlike_values
from stein_pipeline.readers.cells.numbers import is_number, is_value, is_whole
from stein_pipeline.readers.cells.pages import Page, Row, holds_values, trailing_values
from stein_pipeline.readers.formats.labelled import Labelled, Shape
from stein_pipeline.readers.formats.unmarked import readings
from stein_pipeline.readers.formats.unmarked.readings import Name, Reading, Support
from stein_pipeline.readers.limits import check_rows

Grouping = list[list[Row]]  # the lines of each row of the matrix
NAME_WIDTH = 10
SHAPES = [
    Shape("both", True),
    Shape("lower", False),
    Shape("lower", True),
    Shape("upper", False),
    Shape("upper", True),
]


def is_count(row: Row) -> bool:
    """Whether a row is one whole number above 1, as PHYLIP's first line is."""
    return len(row.nonblank) == 1 and is_whole(row.nonblank[0]) and int(row.nonblank[0]) > 1


def read_phylip(page: Page, layout: str | None) -> Labelled:
    """The matrix under a page's count, with relaxed names, or else with strict ones."""
    count, *lines = page.rows[page.data_rows()[0] :]
    lines = [Row(row.line, row.trimmed[row.indent :]) for row in lines]
    check_rows(int(count.nonblank[0]), page.name)
    found, errors = readings.try_each(_candidates(page, count, lines))
    if not found and page.spaced and page.lines:
        strict = [_with_strict_name(page, line) for line in lines]
        found, _ = readings.try_each(_candidates(replace(page, delimiter="\t"), count, strict))
    if not found:
        raise errors[0]
    best = readings.best_reading(found, layout)
    return replace(best.matrix, format=f"PHYLIP, {best.shape}")


def _candidates(page: Page, count: Row, lines: list[Row]) -> Iterator[Callable[[], Reading]]:
    """A reader for each shape and each way to group the lines into rows, the likeliest first."""
    n = int(count.nonblank[0])
    groupings = [[[line] for line in lines]]
    if len(lines) > n:
        groupings.append(_group(lines, lambda line, _: all(map(is_value, line.cells))))
        if page.lines:
            groupings.append(_group(lines, lambda line, _: page.lines[line.line - 1][:1].isspace()))
    # In a long file, trying every way would take minutes.
    fitting = [grouping for grouping in groupings if len(grouping) == n]
    if fitting and len(lines) > 2 * n + 20:
        groupings = fitting
    ways = [(shape, grouping) for shape in SHAPES for grouping in groupings]
    for shape in SHAPES:
        sizes = shape.sizes(n)
        # Without names, the row that has no values is not written.
        if 0 in sizes and lines and is_number(lines[0].nonblank[0]):
            k = sizes.index(0)
            ways.append((shape, [*groupings[0][:k], [Row(count.line, [])], *groupings[0][k:]]))
        if len(lines) > n and not (fitting and n > 20):
            ways.append((shape, _group(lines, partial(_has_room, sizes))))

    def rows_of_wrong_size(way: tuple[Shape, Grouping]) -> int:
        shape, grouping = way
        counts = [trailing_values(_as_one_row(parts).cells) for parts in grouping[:n]]
        return n - sum(a == b for a, b in zip(counts, shape.sizes(n), strict=False))

    tried = set()
    for shape, grouping in sorted(ways, key=rows_of_wrong_size):
        key = shape, tuple(parts[-1].line for parts in grouping[:n])
        if key not in tried:
            tried.add(key)
            yield partial(_reading, page, count, grouping, shape)


def _reading(page: Page, count: Row, grouping: Grouping, shape: Shape) -> Reading:
    """The reading of grouped lines as this shape, with as many rows as the count announces."""
    n = int(count.nonblank[0])
    rows = [_as_one_row(parts) for parts in grouping[:n]]
    held = len(rows) + sum(holds_values(_as_one_row(parts), 2) for parts in grouping[n:])
    if held != n:
        raise page.refusal(count, f"this line announces {n} rows, but {held} follow.")
    names = readings.row_names(page, rows, shape.sizes(n))
    if page.spaced and page.lines:
        _check_name_columns(page, rows, names)
    reading = readings.reading_of(page, rows, names, shape)
    # Numbers as names and an uneven diagonal: this is rather a bare triangle with no count.
    if reading.numeric_names and shape == Shape("lower", True) and reading.support < Support.LIKELY:
        raise page.refusal(count, "this may be a count or a distance.")
    firsts = [row.cells[0] for row in rows if row.cells]
    if not any(names) and len(firsts) < n:  # rows with names, less one, would fit this too
        others = page.numbers([row for row in rows if row.cells], skip=1)
        if (are_consecutive(firsts) and len(set(others)) > n) or are_unlike_values(firsts, others):
            raise page.refusal(count, f"this announces {n} rows, but {n - 1} have names.")
    return reading.using(page, [count, *(line for parts in grouping[:n] for line in parts)])


def _check_name_columns(page: Page, rows: list[Row], names: list[Name]) -> None:
    """Refuse a row that takes a value from its first ten columns, where no other row does."""
    starts = [page.lines[row.line - 1][:NAME_WIDTH] for row in rows]
    odd = [k for k, name in enumerate(names) if starts[k].split() != name]
    if len(odd) == 1:
        k = odd[0]
        if len(starts[k].split()) > len(names[k]) > 0 and starts[k].endswith(" "):
            raise page.refusal(rows[k], "this row lacks a value.")


def _as_one_row(parts: list[Row]) -> Row:
    if len(parts) == 1:
        return parts[0]
    return Row(parts[0].line, [cell for line in parts for cell in line.cells])


def _group(lines: list[Row], continues: Callable[[Row, Grouping], bool]) -> Grouping:
    """The lines grouped into rows. `continues` says whether a line belongs to the row before."""
    grouping: Grouping = []
    for line in lines:
        if grouping and continues(line, grouping):
            grouping[-1].append(line)
        else:
            grouping.append([line])
    return grouping


def _has_room(sizes: list[int], line: Row, grouping: Grouping) -> bool:
    """Whether the last row so far can take this line, if row k has a name and `sizes[k]` values."""
    cells = sum(len(part.cells) for part in (*grouping[-1], line))
    return len(grouping) <= len(sizes) and cells <= sizes[len(grouping) - 1] + 1


def _with_strict_name(page: Page, row: Row) -> Row:
    """A line with its first ten columns, or all before its first tab, as one cell."""
    line = page.lines[row.line - 1]
    if line[:1].isspace() or all(map(is_value, row.cells)):
        return row
    width = line.index("\t") if "\t" in line else NAME_WIDTH
    name = line[:width].split()
    if len(name) > 1 and is_number(name[-1]) and not is_whole(name[-1]):
        return row
    return Row(row.line, [" ".join(name), *line[width:].split()])

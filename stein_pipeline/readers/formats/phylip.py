"""PHYLIP distances: the number of objects, then each one's name and row, which may be wrapped.

The matrix is square or a triangle. A strict name fills ten columns, and a relaxed one ends at a
space. Other programs leave the names out, or add the diagonal to a triangle.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Page, Row, margin
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.labels import count_up, stand_out
from stein_pipeline.readers.limits import check_rows
from stein_pipeline.readers.lines import data_rows, holds_values, passed_over, trailing_values
from stein_pipeline.readers.names import Name, names_of
from stein_pipeline.readers.numbers import is_number, is_value, is_whole
from stein_pipeline.readers.readings import Reading, Support, attempts, decide, reading_of
from stein_pipeline.readers.shapes import Shape

Joining = list[list[Row]]  # the lines of each row
NAME_WIDTH = 10
SHAPES = [
    Shape("both", True),
    Shape("lower", False),
    Shape("lower", True),
    Shape("upper", False),
    Shape("upper", True),
]


def is_count(row: Row) -> bool:
    return len(row.given) == 1 and is_whole(row.given[0]) and int(row.given[0]) > 1


def read_phylip(page: Page, layout: str | None) -> Labelled:
    top = data_rows(page)[0]
    count, lines = page.rows[top], page.rows[top + 1 :]
    lines = [Row(row.line, row.filled[margin([row]) :]) for row in lines]
    check_rows(int(count.given[0]), page.name)
    found, errors = attempts(_candidates(page, count, lines))
    if not found and page.spaced and page.lines:
        strict = [_in_columns(page, line) for line in lines]
        found, _ = attempts(_candidates(replace(page, delimiter="\t"), count, strict))
    if not found:
        raise errors[0]
    reading = decide(found, layout)
    return replace(reading.matrix, format=f"PHYLIP, {reading.shape}")


def _candidates(page: Page, count: Row, lines: list[Row]) -> Iterator[Callable[[], Reading]]:
    """One for each shape and each way to join the lines into rows, the likeliest first."""
    n = int(count.given[0])
    joinings = [[[line] for line in lines]]
    if len(lines) > n:
        joinings.append(_joined(lines, lambda line, _: all(map(is_value, line.cells))))
        if page.lines:
            joinings.append(_joined(lines, lambda line, _: page.lines[line.line - 1][:1].isspace()))
    # In a long file, trying every way would take minutes.
    named = any(len(joining) == n for joining in joinings)
    if named and len(lines) > 2 * n + 20:
        joinings = [joining for joining in joinings if len(joining) == n]
    ways = [(shape, joining) for shape in SHAPES for joining in joinings]
    for shape in SHAPES:
        sizes = shape.sizes(n)
        # Without names, the row that has no values is not written.
        if 0 in sizes and lines and is_number(lines[0].given[0]):
            k = sizes.index(0)
            ways.append((shape, [*joinings[0][:k], [Row(count.line, [])], *joinings[0][k:]]))
        if len(lines) > n and not (named and n > 20):
            ways.append((shape, _by_sizes(lines, sizes)))

    def misfits(way: tuple[Shape, Joining]) -> int:
        counts = [trailing_values(_row(parts).cells) for parts in way[1][:n]]
        return n - sum(a == b for a, b in zip(counts, way[0].sizes(n), strict=False))

    tried = set()
    for shape, joining in sorted(ways, key=misfits):
        key = shape, tuple(parts[-1].line for parts in joining[:n])
        if key not in tried:
            tried.add(key)
            yield partial(_read, page, count, joining, shape)


def _read(page: Page, count: Row, joining: Joining, shape: Shape) -> Reading:
    n = int(count.given[0])
    rows = list(map(_row, joining))
    held = sum(holds_values(row, 2) for row in rows[n:]) + len(rows[:n])
    if held != n:
        raise InputError(f"{page.at(count)}: this line announces {n} rows, but {held} follow.")
    names = names_of(page, rows[:n], shape.sizes(n))
    _check_columns(page, rows[:n], names)
    reading = reading_of(page, rows[:n], names, shape)
    # Numbers as names and an uneven diagonal: this is rather a bare triangle with no count.
    if reading.numeric_names and shape == Shape("lower", True) and reading.support < Support.LIKELY:
        raise InputError(f"{page.at(count)}: this may be a count or a distance.")
    firsts = [row.cells[0] for row in rows[:n] if row.cells]
    if not any(names) and len(firsts) < n:  # rows with names, less one, would fit this too
        others = page.numbers([row for row in rows[:n] if row.cells], [1] * len(firsts))
        if (count_up(firsts) and len(set(others)) > n) or stand_out(firsts, others):
            raise InputError(f"{page.at(count)}: this announces {n} rows, but {n - 1} have names.")
    skipped = passed_over(page, [count, *(line for parts in joining[:n] for line in parts)], n)
    return replace(reading, matrix=replace(reading.matrix, skipped=skipped))


def _check_columns(page: Page, rows: list[Row], names: list[Name]) -> None:
    """Where the other names fill their ten columns, a number in those columns is no value."""
    if page.spaced and page.lines:
        written = [page.lines[row.line - 1][:NAME_WIDTH].split() for row in rows]
        odd = [k for k, name in enumerate(names) if len(written[k]) > len(name) > 0]
        same = sum(a == b for a, b in zip(written, names, strict=True))
        for k in odd if same == len(rows) - 1 else ():
            if page.lines[rows[k].line - 1][:NAME_WIDTH].endswith(" "):
                raise InputError(f"{page.at(rows[k])}: this row lacks a value.")


def _row(parts: list[Row]) -> Row:
    if len(parts) == 1:
        return parts[0]
    return Row(parts[0].line, [cell for line in parts for cell in line.cells])


def _joined(lines: list[Row], continues: Callable[[Row, Joining], bool]) -> Joining:
    joining: Joining = []
    for line in lines:
        if joining and continues(line, joining):
            joining[-1].append(line)
        else:
            joining.append([line])
    return joining


def _by_sizes(lines: list[Row], sizes: list[int]) -> Joining:
    """Where names are numbers and nothing is indented, a line continues a row that has room."""

    def continues(line: Row, joining: Joining) -> bool:
        cells = sum(len(part.cells) for part in (*joining[-1], line))
        return len(joining) <= len(sizes) and cells <= sizes[len(joining) - 1] + 1

    return _joined(lines, continues)


def _in_columns(page: Page, row: Row) -> Row:
    """A line with its first ten columns, or all before its first tab, as one cell."""
    line = page.lines[row.line - 1]
    if line[:1].isspace() or all(map(is_value, row.cells)):
        return row
    width = line.index("\t") if "\t" in line else NAME_WIDTH
    name = line[:width].split()
    if len(name) > 1 and is_number(name[-1]) and not is_whole(name[-1]):
        return row
    return Row(row.line, [" ".join(name), *line[width:].split()])

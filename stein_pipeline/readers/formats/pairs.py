"""A list of pairs, or of a graph's edges: two labels in each row, and then any values."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

import numpy as np

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Page, Row
from stein_pipeline.readers.choices import Ambiguous, Choices, pick, two_readings
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.limits import check_rows
from stein_pipeline.readers.lines import passed_over
from stein_pipeline.readers.links import Links, links_of
from stein_pipeline.readers.numbers import is_decorated, is_number, is_value, is_whole
from stein_pipeline.readers.shapes import mirror_gaps
from stein_pipeline.readers.text import clean

HEADINGS = (
    {"from", "to"},
    {"source", "target"},
    {"focal", "neighbor"},
    {"i", "j"},
    {"u", "v"},
    {"row", "col"},
    {"var1", "var2"},
    {"id1", "id2"},
)


@dataclass(frozen=True)
class PairList:
    page: Page
    header: Row | None
    rows: list[Row]


def find_pairs(page: Page) -> PairList | None:
    """The header and the rows, if the page is such a list."""
    used = sorted({k for row in page.rows for k, cell in enumerate(row.cells) if cell})
    rows = [
        Row(x.line, [x.cells[k] for k in used[: len(x.cells)] if k < len(x.cells)])
        for x in page.rows
    ]
    rows = [Row(row.line, _without_braces(row.cells)) for row in rows]
    width, count = Counter(len(row.filled) for row in rows).most_common(1)[0]
    # Split at spaces, "Site 1,0,5" is two cells too.
    joined = page.spaced and sum(bool(re.search("[,;|]", "".join(x.cells[:2]))) for x in rows)
    if width < 2 or count < 2 or 2 * count <= len(rows) or 2 * joined > len(rows):
        return None
    seen = Counter(cell for row in rows for cell in row.cells[:2])
    while len(rows[-1].filled) != width and seen[rows[-1].cells[0]] == 1:
        rows.pop()  # a note, as `passed_over` will check
    if unnumbered := _without_row_numbers(rows, width):
        rows, width = unnumbered, width - 1
        seen = Counter(cell for row in rows for cell in row.cells[:2])
    above = list(takewhile(lambda row: _is_heading(row, rows[-1], seen), rows[:-1]))
    header = above[-1] if above and len(above[-1].filled) == width else None
    rows = rows[len(above) :]
    if not holds_pairs(rows, headed=header is not None):
        return None
    for row in rows:
        if not len(row.filled) <= width <= len(row.cells) or not all(row.cells[:2]):
            raise InputError(f"{page.at(row)}: in this list of pairs, a row has {width} cells.")
    return PairList(page, header, rows)


def holds_pairs(rows: list[Row], headed: bool) -> bool:
    """Whether the first two columns hold the same labels again and again."""
    firsts, seconds = ({"".join(row.cells[k : k + 1]) for row in rows} for k in (0, 1))
    labels = firsts | seconds
    worded = [2 * sum(not is_value(x) for x in cells) > len(cells) for cells in (firsts, seconds)]
    if len(labels) >= 2 * len(rows):
        return False
    if all(worded):
        return True
    # Numbers are labels only if they recur in both columns, and a small matrix is not mistaken.
    plain = all(is_whole(x) or not is_number(x) for x in labels)
    narrow = 2 * sum(len(row.filled) <= 3 for row in rows) > len(rows) > 2
    recurring = plain or len(rows) > 5 or len(labels) == 3
    return bool(firsts & seconds) and (headed or (narrow and recurring))


def _without_row_numbers(rows: list[Row], width: int) -> list[Row] | None:
    """R and pandas number the rows, under a corner that is blank or left out."""
    top = next((k for k, row in enumerate(rows) if is_whole(row.cells[0])), 0)
    numbers = [row.cells[0] for row in rows[top:]]
    if not top or width < 3 or not all(map(is_whole, numbers)):
        return None
    header = rows[top - 1]
    rising = all(int(a) < int(b) for a, b in pairwise(numbers))
    if not rising or len(header.given) != width - 1 or any(map(is_value, header.given[:2])):
        return None
    return [Row(header.line, header.given), *(Row(x.line, x.cells[1:]) for x in rows[top:])]


def _without_braces(cells: list[str]) -> list[str]:
    """NetworkX writes an edge's weight as {'weight': 0.5}, and {} for none."""
    if cells[2:] == ["{}"]:
        return [*cells[:2], "1"]
    if len(cells) == 4 and cells[2] == "{'weight':":
        return [*cells[:2], cells[3].removesuffix("}")]
    return cells


def _is_heading(row: Row, last: Row, seen: Counter[str]) -> bool:
    """A row with a bad value still names labels that recur, and so is never a header."""
    ends = row.cells[:2]
    if any(cell and seen[cell] > ends.count(cell) for cell in ends):
        return False
    unlike = all(map(is_whole, last.cells[:2])) and not any(map(is_number, ends))
    worded = any(not is_value(cell) for cell in row.filled[2:])
    worded = worded or len(row.filled) != len(last.filled)  # a title
    return unlike or worded or not any(ends) or {cell.lower() for cell in ends} in HEADINGS


def _links(pairs: PairList, choices: Choices) -> tuple[Links, Labelled]:
    page, header, rows = pairs.page, pairs.header, pairs.rows
    width = min(len(row.cells) for row in rows)
    sample = rows[:200]
    numeric = [[is_number(x) or is_decorated(x) for x in row.cells[:width]] for row in sample]
    columns = [k for k in range(2, width) if any(row[k] for row in numeric)]
    titles = [
        header.cells[k] if header and k < len(header.cells) else f"column {k + 1}" for k in columns
    ]
    remarks, numbers = [], np.ones(len(rows))
    if columns:
        k = pick(page.name, "matrices, as columns of values", titles, "matrix", choices.matrix)
        cut = [Row(row.line, row.cells[: columns[k] + 1]) for row in rows]
        numbers = page.numbers(cut, [columns[k]] * len(rows))
        remarks += [f"The values are {titles[k]!r}."] * (width > 3)
    elif any(len(row.filled) > 2 for row in rows):
        raise InputError(f"{page.at(rows[0])}: no column after the two labels holds numbers.")
    ends = [(clean(row.cells[0]), clean(row.cells[1])) for row in rows]
    links = links_of(page, rows, ends, numbers)
    skipped = passed_over(page, [header, *rows] if header else rows, 3)
    return links, replace(links.weights(), remarks=remarks, skipped=skipped)


def as_distances(pairs: PairList, choices: Choices) -> Labelled:
    """A pair that is not listed is missing."""
    links, matrix = _links(pairs, choices)
    if all(len(row.filled) == 2 for row in pairs.rows):
        return as_weights(pairs, choices)
    check_rows(matrix.n, matrix.name)
    values = np.full((matrix.n, matrix.n), np.nan)
    np.fill_diagonal(values, 0)
    values[links.rows, links.columns] = links.numbers
    return mirror_gaps(replace(matrix, values=values, format=pairs.page.describe("list of pairs")))


def one_way_or_both(name: str) -> Ambiguous:
    readings = {"undirected": "a list of links that run both ways", "directed": "read as it stands"}
    return two_readings(name, "no link is listed in both directions", readings)


def as_weights(pairs: PairList, choices: Choices) -> Labelled:
    """A pair that is not listed has the weight 0."""
    links, matrix = _links(pairs, choices)
    matrix = replace(matrix, format=pairs.page.describe("edge list"))
    if choices.layout == "directed" or (links.any_both_ways and choices.layout != "undirected"):
        return matrix
    if choices.layout != "undirected" and not links.all_pairs:
        raise one_way_or_both(matrix.name)
    ends = [
        (links.labels[i], links.labels[j]) for i, j in zip(links.rows, links.columns, strict=True)
    ]
    lines = [pairs.rows[k] for k in links.kept]
    both = links_of(
        pairs.page, lines * 2, ends + [(b, a) for a, b in ends], np.tile(links.numbers, 2)
    ).weights()
    return replace(matrix, values=both.values, labels=both.labels).noting("Each link was mirrored.")

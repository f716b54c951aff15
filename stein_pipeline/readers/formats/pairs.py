"""A list of pairs, or of a graph's edges: two labels in each row, and then any values."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

import numpy as np
from scipy.sparse import csr_array

from stein_pipeline.arrays import Array
from stein_pipeline.readers.cells.labels import (
    clean,
    is_numbering,
    is_word_or_whole,
    sorted_if_numbered,
)
from stein_pipeline.readers.cells.numbers import is_meant_as_number, is_number, is_value, is_whole
from stein_pipeline.readers.cells.pages import Page, Row, format_name
from stein_pipeline.readers.choices import Choices, ask_for_layout, pick
from stein_pipeline.readers.formats.labelled import Labelled, mirror_gaps
from stein_pipeline.readers.limits import check_rows

Pair = tuple[str, str]  # of labels
_USUAL_HEADERS = (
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
    """The header and the rows of a list of pairs, if the page is one."""
    used = sorted({k for row in page.rows for k, cell in enumerate(row.cells) if cell})
    rows = []
    for row in page.rows:
        cells = [row.cells[k] for k in used[: len(row.cells)] if k < len(row.cells)]
        rows.append(Row(row.line, _without_braces(cells)))
    width, count = Counter(len(row.trimmed) for row in rows).most_common(1)[0]
    # Split at spaces, "Site 1,0,5" is two cells too.
    joined = page.spaced and sum(bool(re.search("[,;|]", "".join(x.cells[:2]))) for x in rows)
    if width < 2 or count < 2 or 2 * count <= len(rows) or 2 * joined > len(rows):
        return None
    mentions = Counter(cell for row in rows for cell in row.cells[:2])
    while len(rows[-1].trimmed) != width and mentions[rows[-1].cells[0]] == 1:
        rows.pop()  # a note, as `Page.skipped` will check
    if unnumbered := _without_row_numbers(rows, width):
        rows = unnumbered
        width -= 1
        mentions = Counter(cell for row in rows for cell in row.cells[:2])
    above = list(takewhile(lambda row: _is_title_or_header(row, rows[-1], mentions), rows[:-1]))
    header = above[-1] if above and len(above[-1].trimmed) == width else None
    rows = rows[len(above) :]
    if not holds_pairs(rows, headed=header is not None):
        return None
    for row in rows:
        if not row.has_width(width) or not all(row.cells[:2]):
            raise page.refusal(row, f"in this list of pairs, a row has {width} cells.")
    return PairList(page, header, rows)


def holds_pairs(rows: list[Row], headed: bool) -> bool:
    """Whether the first two columns hold the same labels again and again."""
    firsts = {row.cell(0) for row in rows}
    seconds = {row.cell(1) for row in rows}
    labels = firsts | seconds
    if len(labels) >= 2 * len(rows):
        return False
    if all(2 * sum(map(is_value, cells)) < len(cells) for cells in (firsts, seconds)):
        return True
    # Numbers are labels only if they recur in both columns, and a small matrix is not mistaken.
    narrow = 2 * sum(len(row.trimmed) <= 3 for row in rows) > len(rows) > 2
    believable = len(rows) > 5 or len(labels) == 3 or all(map(is_word_or_whole, labels))
    return bool(firsts & seconds) and (headed or (narrow and believable))


def _without_row_numbers(rows: list[Row], width: int) -> list[Row] | None:
    """The rows without a first column in which R or pandas numbered them, or None if none did."""
    top = next((k for k, row in enumerate(rows) if is_whole(row.cells[0])), 0)
    numbers = [row.cells[0] for row in rows[top:]]
    if not top or width < 3 or not all(map(is_whole, numbers)):
        return None
    header = rows[top - 1]  # its corner is blank or left out
    rising = all(int(a) < int(b) for a, b in pairwise(numbers))
    if not rising or len(header.nonblank) != width - 1 or any(map(is_value, header.nonblank[:2])):
        return None
    return [Row(header.line, header.nonblank), *(Row(x.line, x.cells[1:]) for x in rows[top:])]


def _without_braces(cells: list[str]) -> list[str]:
    """An edge's cells, with NetworkX's {'weight': 0.5} as 0.5, and its {} as 1."""
    if cells[2:] == ["{}"]:
        return [*cells[:2], "1"]
    if len(cells) == 4 and cells[2] == "{'weight':":
        return [*cells[:2], cells[3].removesuffix("}")]
    return cells


def is_usual_header(cells: list[str]) -> bool:
    """Whether a row starts with titles such as "from" and "to"."""
    return {cell.lower() for cell in cells[:2]} in _USUAL_HEADERS


def _is_title_or_header(row: Row, last: Row, mentions: Counter[str]) -> bool:
    """Whether a row is text above a list of pairs, judged beside the list's last row."""
    ends = row.cells[:2]
    if any(cell and mentions[cell] > ends.count(cell) for cell in ends):
        return False  # a row with a bad value still names labels that recur
    return (
        (all(map(is_whole, last.cells[:2])) and not any(map(is_number, ends)))
        or not all(map(is_value, row.trimmed[2:]))
        or len(row.trimmed) != len(last.trimmed)
        or not any(ends)
        or is_usual_header(ends)
    )


def labels_in(ends: Sequence[Pair]) -> list[str]:
    """The labels of these pairs in the order of first mention, or in order if they are numbers."""
    return sorted_if_numbered(list(dict.fromkeys(label for pair in ends for label in pair)))


def link_matrix(
    page: Page, rows: Sequence[Row], ends: Sequence[Pair], numbers: Array, labels: list[str]
) -> tuple[Labelled, Array]:
    """The sparse matrix with a number for each pair, and the index of each entry's first row.

    A pair may be repeated, but only with the same number.
    """
    n = len(labels)
    index = {label: k for k, label in enumerate(labels)}
    i, j = np.array([(index[a], index[b]) for a, b in ends], dtype=np.int64).reshape(-1, 2).T
    _, kept, entry = np.unique(i * n + j, return_index=True, return_inverse=True)
    earlier = numbers[kept[entry]]
    differs = (numbers != earlier) & ~(np.isnan(numbers) & np.isnan(earlier))
    if differs.any():
        k = int(differs.argmax())
        raise page.refusal(
            rows[k],
            f"the pair {ends[k][0]!r}, {ends[k][1]!r} has another value on "
            f"line {rows[kept[entry[k]]].line}.",
        )
    values = csr_array((numbers[kept], (i[kept], j[kept])), shape=(n, n))
    return Labelled(values, labels, page.name, ordered=is_numbering(labels)), kept


def listed_links(values: csr_array) -> csr_array:
    """A sparse matrix that is true for each link that was listed, even with the weight 0."""
    return csr_array((np.ones(values.nnz, bool), values.indices, values.indptr), values.shape)


def any_link_both_ways(links: csr_array) -> bool:
    return bool(links.multiply(links.T).count_nonzero() > links.diagonal().sum())


def needs_mirroring(weights: Labelled, layout: str | None) -> bool:
    """Whether each link of an edge list stands for both directions. If in doubt, it is refused."""
    if layout in ("directed", "undirected"):
        return layout == "undirected"
    links = listed_links(weights.values)
    if any_link_both_ways(links):
        return False
    if 2 * (links.nnz - links.diagonal().sum()) >= weights.n * (weights.n - 1):
        return True  # every pair is listed
    readings = {"undirected": "a list of links that run both ways", "directed": "read as it stands"}
    raise ask_for_layout(weights.name, "no link is listed in both directions", readings)


def _link_values(pairs: PairList, wanted: str | None) -> tuple[Array, list[str]]:
    """The numbers in a list's wanted column, or ones if it has none, and a remark on the choice."""
    page, header, rows = pairs.page, pairs.header, pairs.rows
    width = min(len(row.cells) for row in rows)
    sample = rows[:200]
    columns = [k for k in range(2, width) if any(is_meant_as_number(x.cells[k]) for x in sample)]
    if not columns:
        if any(len(row.trimmed) > 2 for row in rows):
            raise page.refusal(rows[0], "no column after the two labels holds numbers.")
        return np.ones(len(rows)), []
    heads = header.cells if header else []
    titles = [heads[k] if k < len(heads) else f"column {k + 1}" for k in columns]
    as_read = f"{page.name}, read as a list of pairs from line {rows[0].line}"
    k = pick(as_read, "matrices, as columns of values", titles, "matrix", wanted)
    numbers = page.numbers([Row(x.line, x.cells[: columns[k] + 1]) for x in rows], columns[k])
    return numbers, [f"The values are {titles[k]!r}."] if width > 3 else []


def read_pairs(pairs: PairList, choices: Choices, weights: bool) -> Labelled:
    """A list of pairs as a matrix. A pair that is not listed is missing, or among `weights` 0."""
    page, rows = pairs.page, pairs.rows
    numbers, remarks = _link_values(pairs, choices.matrix)
    ends = [(clean(row.cells[0]), clean(row.cells[1])) for row in rows]
    matrix, kept = link_matrix(page, rows, ends, numbers, labels_in(ends))
    skipped = page.skipped([pairs.header, *rows] if pairs.header else rows)
    matrix = replace(matrix, remarks=remarks, skipped=skipped)
    if not weights and any(len(row.trimmed) != 2 for row in rows):
        check_rows(matrix.n, matrix.name)
        values = np.full((matrix.n, matrix.n), np.nan)
        np.fill_diagonal(values, 0)
        values[matrix.values.tocoo().coords] = numbers[kept]
        kind = format_name(page.delimiter, "list of pairs")
        return mirror_gaps(replace(matrix, values=values, format=kind))
    matrix = replace(matrix, format=format_name(page.delimiter, "edge list"))
    if not needs_mirroring(matrix, choices.layout):
        return matrix
    ends = [ends[k] for k in kept]
    ends += [(b, a) for a, b in ends]
    twice = np.tile(kept, 2)
    both, _ = link_matrix(page, [rows[k] for k in twice], ends, numbers[twice], labels_in(ends))
    return replace(matrix, values=both.values, labels=both.labels).noting("Each link was mirrored.")

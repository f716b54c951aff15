"""Cells with no mark of their format: which layout they have, and how many matrices."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.numbers import is_number
from stein_pipeline.readers.cells.pages import Page, holds_values, trailing_values
from stein_pipeline.readers.choices import Ambiguous, Choices, ask_for_layout, first_success, pick
from stein_pipeline.readers.formats import geoda
from stein_pipeline.readers.formats.labelled import Labelled, mirror_gaps
from stein_pipeline.readers.formats.pairs import find_pairs, read_pairs
from stein_pipeline.readers.formats.unmarked.phylip import is_count, read_phylip
from stein_pipeline.readers.formats.unmarked.square import read_printed_square, read_square
from stein_pipeline.readers.formats.unmarked.triangle import join_column_blocks, read_triangle


def read_unmarked(page: Page, choices: Choices, weights: bool) -> Labelled:
    """The matrix on a page, in whichever layout fits. With `weights`, pairs are an edge list."""
    if geoda.has_long_header(page):
        return geoda.read_geoda(page)
    # Far more rows than columns are no matrix, and trying them as one would take long.
    counted = any(map(is_count, page.rows[:3]))
    tall = len(page.rows) > 10 * max(len(row.cells) for row in page.rows) + 100
    if tall and not counted and (pairs := find_pairs(page)):
        return read_pairs(pairs, choices, weights)
    try:
        matrix = _chosen_matrix(page, choices)
    except Ambiguous:
        raise
    except InputError as error:
        with suppress(InputError):
            graph = geoda.read_geoda(page)
            # A count above a list of pairs, each given once, is too little to call it GWT.
            if graph.format == "GAL" or graph.values.multiply(graph.values.T).nnz:
                return graph
        if not is_count(page.rows[0]) and (pairs := find_pairs(page)):
            return read_pairs(pairs, choices, weights)
        raise error from None
    if choices.layout == "square" or not _may_be_three_pairs(matrix):
        return matrix
    offers = {"square": "a 3 × 3 matrix"}
    if pairs := find_pairs(page):
        if pairs.header or choices.layout == "pairs":
            return read_pairs(pairs, choices, weights)
        offers["pairs"] = "three pairs and values"
    raise ask_for_layout(page.name, "its first two columns may be the labels of pairs", offers)


def _may_be_three_pairs(matrix: Labelled) -> bool:
    """Whether a 3 × 3 matrix could be the three pairs of three labels, each with its value."""
    if matrix.n != 3 or len(np.unique(matrix.values.diagonal())) == 1:
        return False
    ends = matrix.values[:, :2]
    return len(np.unique(ends)) == 3 == len({(min(x), max(x)) for x in ends if x[0] != x[1]})


def _chosen_matrix(page: Page, choices: Choices) -> Labelled:
    """The page's only matrix, or else the wanted one of several that follow one another."""
    try:
        return _only_matrix(page, choices.layout)
    except Ambiguous:
        raise
    except InputError:
        for cuts in _ways_to_cut(page):
            parts = [replace(page, rows=page.rows[start:end]) for start, end in cuts]
            if len(parts) > 1 and all(_holds_a_matrix(part, choices.layout) for part in parts):
                titles = [_title(part) for part in parts]
                k = pick(page.name, "matrices", titles, "matrix", choices.matrix)
                remark = f"It is matrix {k + 1} of {len(parts)}; the others were skipped."
                return _only_matrix(parts[k], choices.layout).noting(remark)
        raise


def _holds_a_matrix(page: Page, layout: str | None) -> bool:
    """Whether a page has at least one reading as a single matrix."""
    try:
        _only_matrix(page, layout)
    except InputError as error:
        return isinstance(error, Ambiguous)
    return True


def _title(page: Page) -> str:
    """The last line of text above a page's data, or else the line where the data start."""
    k = page.data_rows()[0]
    above = [row.text for row in page.rows[:k] if not is_number(row.nonblank[-1])]
    return above[-1][:40] if above else f"from line {page.rows[k].line}"


def _ways_to_cut(page: Page) -> list[list[tuple[int, int]]]:
    """Ranges of rows, cut at each PHYLIP count, or else at text among the data or at blank lines.

    Text between two ranges belongs to both, as a note to one and as a title to the other.
    """
    rows = page.rows
    data = page.data_rows()
    if is_count(rows[data[0]]):
        counts = [k for k in data if rows[k].nonblank == rows[data[0]].nonblank]
        return [list(pairwise([0, *counts[1:], len(rows)]))]
    starts, ends = [], []
    for above, below in pairwise(data):
        # The short rows of a triangle lie in such a gap, and are left to the side that they fit.
        if texts := [k for k in range(above + 1, below) if not holds_values(rows[k], 1)]:
            starts.append(texts[0])
            ends.append(texts[-1] + 1)
    at_texts = list(zip([0, *starts], [*ends, len(rows)], strict=True))
    blanks = [k for k in range(data[0] + 1, data[-1] + 1) if rows[k].line > rows[k - 1].line + 1]
    return [at_texts, list(pairwise([0, *blanks, len(rows)]))]


def _only_matrix(page: Page, layout: str | None) -> Labelled:
    """The one matrix on a page. A refusal is that of the layout which its lines are most like."""
    readers = _likely_readers(page, layout)
    return first_success(lambda read: _checked_for_header(page, read()), readers)


def _checked_for_header(page: Page, matrix: Labelled) -> Labelled:
    """The matrix, unless it lacks labels and a skipped line is a header of the wrong length."""
    if not matrix.labels and not page.spaced:
        for row in matrix.skipped:
            names = len(row.nonblank)
            if row not in page.comments and names > 2 and abs(names - matrix.n) <= 2:
                raise page.refusal(
                    row, f"this looks like a header, but has {names} names for {matrix.n} columns."
                )
    return matrix


def _likely_readers(page: Page, layout: str | None) -> list[Callable[[], Labelled]]:
    """A function for each layout that could read the page as one matrix, the likeliest first."""
    rows = [page.rows[k] for k in page.data_rows()]

    def as_triangle() -> Labelled:
        return read_triangle(page, layout)

    def as_square() -> Labelled:
        matrix = read_square(page, layout)
        mirrored = mirror_gaps(matrix)
        # Without names, nothing shows whether blank rows and columns were cut off.
        if mirrored is not matrix and not matrix.labels and len(rows[0].nonblank) != matrix.n:
            return as_triangle()
        return mirrored

    if joined := join_column_blocks(page):
        return [lambda: read_triangle(joined, layout).noting("Its blocks of columns were joined.")]
    if is_count(rows[0]):
        phylip = [lambda: read_phylip(page, layout)]
        # A triangle's first row is one number too: a value, or a name that is in the header.
        is_value = len(rows) > 1 and len(rows[1].nonblank) == 2 and is_number(rows[1].nonblank[0])
        is_name = any(rows[0].nonblank[0] in x.cells for x in page.rows if x.line < rows[0].line)
        return [*phylip, as_triangle] if is_value or is_name else phylip
    squares = [as_square, lambda: read_printed_square(page)] if page.spaced else [as_square]
    lengths = Counter(trailing_values(row.nonblank) for row in rows)
    if len(rows) > 1 and 2 * max(lengths.values()) > len(rows):
        return [*squares, as_triangle]
    return [as_triangle, *squares]

"""Cells with no mark of their format: which layout they have, and how many matrices."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Page
from stein_pipeline.readers.choices import Ambiguous, Choices, pick, two_readings
from stein_pipeline.readers.formats import geoda, pairs
from stein_pipeline.readers.formats.phylip import is_count, read_phylip
from stein_pipeline.readers.formats.r_dist import glued
from stein_pipeline.readers.formats.square import read_named_rows, read_square
from stein_pipeline.readers.formats.triangle import read_triangle
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.lines import data_rows, holds_values, trailing_values
from stein_pipeline.readers.numbers import is_number
from stein_pipeline.readers.shapes import mirror_gaps


def read_plain(page: Page, choices: Choices, weights: bool) -> Labelled:
    """With `weights`, a list of pairs is an edge list."""
    if geoda.has_long_header(page):
        return geoda.read_geoda(page)
    read_list = pairs.as_weights if weights else pairs.as_distances
    # Far more rows than columns are no matrix, and trying them as one would take long.
    counted = any(map(is_count, page.rows[:3]))
    tall = len(page.rows) > 10 * max(len(row.cells) for row in page.rows) + 100
    if tall and not counted and (found := pairs.find_pairs(page)):
        return read_list(found, choices)
    try:
        matrix = _one_of_several(page, choices)
    except Ambiguous:
        raise
    except InputError as error:
        with suppress(InputError):
            graph = geoda.read_geoda(page)
            # A count above a list of pairs, each given once, is too little to call it GWT.
            if graph.format == "GAL" or graph.values.multiply(graph.values.T).nnz:
                return graph
        if not is_count(page.rows[0]) and (found := pairs.find_pairs(page)):
            return read_list(found, choices)
        raise error from None
    if choices.layout == "square" or not _may_be_three_pairs(matrix):
        return matrix
    found = pairs.find_pairs(page)
    if found and (found.header or choices.layout == "pairs"):
        return read_list(found, choices)
    offers = {"square": "a 3 × 3 matrix"} | ({"pairs": "three pairs and values"} if found else {})
    raise two_readings(page.name, "its first two columns may be the labels of pairs", offers)


def _may_be_three_pairs(matrix: Labelled) -> bool:
    """Three pairs, with their values, are three rows of three cells too."""
    if matrix.n != 3 or len(np.unique(matrix.values.diagonal())) == 1:
        return False
    ends = matrix.values[:, :2]
    return len(np.unique(ends)) == 3 == len({(min(x), max(x)) for x in ends if x[0] != x[1]})


def _one_of_several(page: Page, choices: Choices) -> Labelled:
    try:
        return _one(page, choices.layout)
    except Ambiguous:
        raise
    except InputError:
        for parts in _partitions(page):
            if len(parts) > 1 and all(_could_be_read(part, choices.layout) for part in parts):
                titles = [_title(part) for part in parts]
                k = pick(page.name, "matrices", titles, "matrix", choices.matrix)
                remark = f"It is matrix {k + 1} of {len(parts)}; the others were skipped."
                return _one(parts[k], choices.layout).noting(remark)
        raise


def _could_be_read(page: Page, layout: str | None) -> bool:
    try:
        _one(page, layout)
    except InputError as error:
        return isinstance(error, Ambiguous)
    return True


def _title(page: Page) -> str:
    k = data_rows(page)[0]
    above = [row.text for row in page.rows[:k] if not is_number(row.given[-1])]
    return above[-1][:40] if above else f"from line {page.rows[k].line}"


def _partitions(page: Page) -> list[list[Page]]:
    """The page cut at each PHYLIP count, at the text between rows of data, or at blank lines."""
    rows, data = page.rows, data_rows(page)
    if is_count(rows[data[0]]):
        counts = [k for k in data if rows[k].given == rows[data[0]].given]
        spans = [[(a, b) for a, b in pairwise([0, *counts[1:], len(rows)])]]
    else:
        gaps = [(a + 1, b) for a, b in pairwise(data) if b > a + 1]
        # The short rows of a triangle lie in such a gap, and are left to the side that they fit.
        texts = [[k for k in range(a, b) if not holds_values(rows[k], 1)] for a, b in gaps]
        cuts = [(found[0], found[-1] + 1) for found in texts if found]
        blanks = [
            (k, k) for k in range(data[0] + 1, data[-1] + 1) if rows[k].line > rows[k - 1].line + 1
        ]
        spans = [
            [(a[0], b[1]) for a, b in pairwise([(0, 0), *found, (0, len(rows))])]
            for found in (cuts, blanks)
        ]
    return [[replace(page, rows=rows[a:b]) for a, b in found] for found in spans]


def _one(page: Page, layout: str | None) -> Labelled:
    """The error, if there is no matrix, is that of the layout which the lines are most like."""
    errors = []
    for read in _readers(page, layout):
        try:
            return _without_lost_header(page, read())
        except Ambiguous:
            raise
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _without_lost_header(page: Page, matrix: Labelled) -> Labelled:
    """A header that has a cell too many or too few is no title."""
    for row in () if matrix.labels or page.spaced else matrix.skipped:
        if row not in page.comments and abs(len(row.given) - matrix.n) <= 2 < len(row.given):
            raise InputError(
                f"{page.at(row)}: this looks like a header, but has {len(row.given)} names "
                f"for {matrix.n} columns."
            )
    return matrix


def _readers(page: Page, layout: str | None) -> list[Callable[[], Labelled]]:
    rows = [page.rows[k] for k in data_rows(page)]

    def triangle() -> Labelled:
        return read_triangle(page, layout)

    def square() -> Labelled:
        matrix = read_square(page, layout)
        mirrored = mirror_gaps(matrix)
        # Without names, nothing shows whether blank rows and columns were cut off.
        if mirrored is not matrix and not matrix.labels and len(rows[0].given) != matrix.n:
            return triangle()
        return mirrored

    if whole := glued(page):
        return [lambda: read_triangle(whole, layout).noting("Its blocks of columns were joined.")]
    if is_count(rows[0]):
        # The first row of a bare triangle is one number too.
        bare = len(rows) > 1 and len(rows[1].given) == 2 and is_number(rows[1].given[0])
        named = any(rows[0].given[0] in x.cells for x in page.rows if x.line < rows[0].line)
        return [lambda: read_phylip(page, layout), *[triangle] * (bare or named)]
    lengths = Counter(trailing_values(row.given) for row in rows)
    if len(rows) > 1 and 2 * max(lengths.values()) > len(rows):
        return [square, *[lambda: read_named_rows(page)] * page.spaced, triangle]
    return [triangle, square, *[lambda: read_named_rows(page)] * page.spaced]

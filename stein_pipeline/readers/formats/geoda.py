"""GeoDa's weights, which PySAL and spdep write too.

The first line is `n`, or `0 n layer key`. GAL then gives each region a line `id count`, followed
by its neighbours. GWT and KWT have a line `id id weight` for each link.
"""

from dataclasses import replace

import numpy as np

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import (
    check_distinct,
    clean,
    numberings_holding,
    sorted_if_numbered,
)
from stein_pipeline.readers.cells.numbers import is_value, is_whole
from stein_pipeline.readers.cells.pages import Page, Row, is_prose
from stein_pipeline.readers.formats.labelled import Labelled
from stein_pipeline.readers.formats.pairs import Pair, labels_in, link_matrix, listed_links
from stein_pipeline.readers.limits import MOST_REGIONS, check_rows

SUFFIXES = (".gal", ".gwt", ".kwt")


def region_count(cells: list[str]) -> int | None:
    """The n of a header `n` or `0 n layer key`, or None if the cells are no such header."""
    if len(cells) > 1 and cells[0] == "0":
        cells = cells[1:2]
    return int(cells[0]) if len(cells) == 1 and is_whole(cells[0]) else None


def key_column(header: list[str]) -> str | None:
    """The key of a header `0 n layer key`: the table's column that holds the regions' ids."""
    return clean(header[-1]) if len(header) > 3 else None


def _header_index(page: Page) -> int | None:
    """The index of a GeoDa header, if only titles stand above it and some row below it."""
    for k, row in enumerate(page.rows[:-1]):
        if region_count(row.trimmed) is not None:
            return k
        if not is_prose(row, 3) or (len(row.nonblank) == 3 and is_value(row.nonblank[2])):
            break
    return None


def has_long_header(page: Page) -> bool:
    """Whether a page starts with `0 n layer key`, which can begin no other format."""
    k = _header_index(page)
    if k is None:
        return False
    cells, below = page.rows[k].trimmed, page.rows[k + 1].trimmed
    return len(below) in (2, 3) and len(cells) > len(below) and not all(map(is_value, cells[2:]))


def read_geoda(page: Page) -> Labelled:
    """The weights on a page of GAL, GWT or KWT."""
    k = _header_index(page)
    if k is None:
        raise InputError(
            f"{page.name}: GAL and GWT files give the number of regions, and then the regions."
        )
    header, *rows = (Row(row.line, row.trimmed) for row in page.rows[k:])
    n = region_count(header.cells) or 0
    check_rows(n, page.name, MOST_REGIONS)
    read = _read_gwt if len(rows[0].cells) == 3 else _read_gal
    weights = read(page, header, rows, n)
    return replace(weights, key=key_column(header.cells), skipped=page.skipped(page.rows[k:]))


def _read_gal(page: Page, header: Row, lines: list[Row], n: int) -> Labelled:
    """The weights of n regions, from a line `id count` for each and then its neighbours."""
    labels = []
    ends: list[Pair] = []
    rows = []  # the one that gave each link
    remaining = iter(lines)
    for row in remaining:
        if len(row.cells) != 2 or not is_whole(row.cells[1]):
            raise page.refusal(row, "expected a region and its neighbour count.")
        labels.append(clean(row.cells[0]))
        count = int(row.cells[1])
        neighbours: list[str] = []
        while len(neighbours) < count and (more := next(remaining, None)):
            neighbours += map(clean, more.cells)
            rows += [more] * len(more.cells)
        if len(neighbours) != count or len(set(neighbours)) != count:
            raise page.refusal(
                row, f"region {labels[-1]!r} should be followed by {count} different neighbours."
            )
        ends += [(labels[-1], label) for label in neighbours]
    if len(labels) != n:
        raise page.refusal(header, f"this announces {n} regions; {len(labels)} follow.")
    check_distinct(labels, page.name)
    known = set(labels)
    for row, (_, label) in zip(rows, ends, strict=True):
        if label not in known:
            raise page.refusal(row, f"the neighbour {label!r} is no region.")
    weights, _ = link_matrix(page, rows, ends, np.ones(len(ends)), sorted_if_numbered(labels))
    return replace(weights, format="GAL", ordered=True)


def _read_gwt(page: Page, header: Row, rows: list[Row], n: int) -> Labelled:
    """The weights of n regions, from a line `id id weight` for each link."""
    for row in rows:
        if len(row.cells) != 3 or not all(row.cells):
            raise page.refusal(row, "expected two regions and their weight.")
    ends = [(clean(row.cells[0]), clean(row.cells[1])) for row in rows]
    linked = labels_in(ends)
    if len(linked) > n:
        raise page.refusal(header, f"this announces {n} regions; {len(linked)} follow.")
    weights, _ = link_matrix(page, rows, ends, page.numbers(rows, 2), gwt_labels(linked, n))
    return as_gwt_or_kwt(weights, n)


def gwt_labels(linked: list[str], n: int) -> list[str]:
    """The regions that have links, or all n if those clearly count from 0 or clearly from 1."""
    numberings = numberings_holding(linked, n)
    return numberings[0] if len(numberings) == 1 else sorted_if_numbered(linked)


def as_gwt_or_kwt(weights: Labelled, n: int) -> Labelled:
    """The weights of n regions with their format: KWT if each is linked to itself, else GWT."""
    if listed_links(weights.values).diagonal().sum() == n:
        return replace(weights, format="KWT")
    data = weights.values.data
    varies = not np.array_equal(data[1:], data[:-1], equal_nan=True)
    return replace(weights, format="GWT", unnamed=n - weights.n, may_be_distances=varies)

"""GeoDa's weights, which PySAL and spdep write too.

The first line is `n`, or `0 n layer key`. GAL then gives each region a line `id count`, followed
by its neighbours. GWT and KWT have a line `id id weight` for each link.
"""

from dataclasses import replace

import numpy as np

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Page, Row
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.labels import check_distinct, numbering_of
from stein_pipeline.readers.limits import MOST_REGIONS, check_rows
from stein_pipeline.readers.lines import is_prose, passed_over
from stein_pipeline.readers.links import links_of
from stein_pipeline.readers.numbers import is_value, is_whole
from stein_pipeline.readers.text import clean


def _size(row: Row) -> int | None:
    cells = row.filled
    if len(cells) == 1 or (len(cells) > 1 and cells[0] == "0"):
        return int(cells[len(cells) > 1]) if is_whole(cells[len(cells) > 1]) else None
    return None


def _header(page: Page) -> int | None:
    """Its index, after any titles."""
    for k, row in enumerate(page.rows):
        if _size(row) is not None:
            return k
        if not is_prose(row, 3) or (len(row.given) == 3 and is_value(row.given[2])):
            break
    return None


def has_long_header(page: Page) -> bool:
    """`0 n layer key` can begin no other format."""
    k = _header(page)
    if k is None or k + 1 == len(page.rows) or len(page.rows[k + 1].filled) not in (2, 3):
        return False
    cells, below = page.rows[k].filled, page.rows[k + 1].filled
    return len(cells) > len(below) and len(cells) > 2 and not all(map(is_value, cells[2:]))


def read_geoda(page: Page) -> Labelled:
    k = _header(page)
    if k is None or k + 1 == len(page.rows):
        raise InputError(
            f"{page.name}: GAL and GWT files give the number of regions, and then the regions."
        )
    header, rows = page.rows[k], [Row(row.line, row.filled) for row in page.rows[k + 1 :]]
    n = _size(header) or 0
    check_rows(n, page.name, MOST_REGIONS)
    weights = (_gwt if len(rows[0].cells) == 3 else _gal)(page, header, rows, n)
    key = clean(header.filled[-1]) if len(header.filled) > 3 else None
    return replace(weights, key=key, skipped=passed_over(page, page.rows[k:], 3))


def _gal(page: Page, header: Row, lines: list[Row], n: int) -> Labelled:
    labels, rows, ends = list[str](), list[Row](), list[tuple[str, str]]()
    remaining = iter(lines)
    for row in remaining:
        if len(row.cells) != 2 or not is_whole(row.cells[1]):
            raise InputError(f"{page.at(row)}: expected a region and its neighbour count.")
        labels.append(clean(row.cells[0]))
        count, neighbours = int(row.cells[1]), list[str]()
        while len(neighbours) < count and (more := next(remaining, None)):
            neighbours += map(clean, more.cells)
            rows += [more] * len(more.cells)
        if len(neighbours) != count or len(set(neighbours)) != count:
            raise InputError(
                f"{page.at(row)}: region {labels[-1]!r} should be followed by "
                f"{count} different neighbours."
            )
        ends += [(labels[-1], label) for label in neighbours]
    if len(labels) != n:
        raise InputError(f"{page.at(header)}: this announces {n} regions; {len(labels)} follow.")
    check_distinct(labels, page.name)
    known = set(labels)
    for row, (_, label) in zip(rows, ends, strict=True):
        if label not in known:
            raise InputError(f"{page.at(row)}: the neighbour {label!r} is no region.")
    # Regions that are numbered without a gap are rows, in whatever order they are listed.
    labels = (numbering_of(labels, n) or [labels])[0]
    weights = links_of(page, rows, ends, np.ones(len(ends)), labels).weights()
    return replace(weights, format="GAL", ordered=True)


def _gwt(page: Page, header: Row, rows: list[Row], n: int) -> Labelled:
    for row in rows:
        if len(row.cells) != 3 or not all(row.cells):
            raise InputError(f"{page.at(row)}: expected two regions and their weight.")
    ends = [(clean(row.cells[0]), clean(row.cells[1])) for row in rows]
    named = {label for pair in ends for label in pair}
    if len(named) > n:
        raise InputError(f"{page.at(header)}: this announces {n} regions; {len(named)} follow.")
    # A region without neighbours has no line. Its name is known if the others count from 0 or 1.
    numberings = numbering_of(named, n)
    labels = numberings[0] if len(numberings) == 1 else None
    links = links_of(page, rows, ends, page.numbers(rows, [2] * len(rows)), labels)
    weights = replace(links.weights(), unnamed=n - len(links.labels))
    # Only kernel weights link each region to itself.
    if (links.rows == links.columns).sum() == n:
        return replace(weights, format="KWT")
    return replace(weights, format="GWT", may_be_distances=len(np.unique(links.numbers)) > 1)

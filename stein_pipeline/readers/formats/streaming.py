"""Large text files, line by line, in the few layouts that leave no doubt.

The other readers hold every cell as text, to weigh a file's readings, which limits them to 10⁷
cells. A file that departs from these layouts in any way is left to them, and to their messages.
"""

from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from stein_pipeline.readers import limits
from stein_pipeline.readers.cells.labels import (
    are_ids,
    clean,
    is_numbering,
    is_word_or_whole,
    sorted_if_numbered,
)
from stein_pipeline.readers.cells.large_files import (
    Irregular,
    LargeFile,
    count_lines,
    inner_suffix,
    require,
    split_line,
    streamed,
)
from stein_pipeline.readers.cells.numbers import DecimalMark, is_number, is_value, is_whole
from stein_pipeline.readers.cells.pages import format_name
from stein_pipeline.readers.cells.text import count_words
from stein_pipeline.readers.formats import geoda, pairs
from stein_pipeline.readers.formats.labelled import Labelled
from stein_pipeline.readers.formats.matrix_market import (
    check_announced,
    is_matrix_market,
    read_matrix_market,
)


def stream_matrix(path: Path, layout: str | None, weights: bool) -> Labelled | None:
    """The square matrix in a large and regular file, or None for any other file."""

    def read_by_layout(file: LargeFile) -> Labelled:
        first, second = islice(file.lines(), 2)
        require(layout in (None, "directed", "undirected"))
        if is_matrix_market(first):
            return _matrix_market(file, square=True)
        if inner_suffix(file.name) in geoda.SUFFIXES:
            return _geoda(file)
        delimiter = next((mark for mark in "\t," if mark in second), " ")
        rows = (split_line(line, delimiter) for line in file.lines() if line != "\n")
        if len(split_line(second, delimiter)) > 3:
            kind = format_name(delimiter, "square matrix")
            return replace(_square(rows, file.name, delimiter), format=kind)
        require(weights)
        _check_links(file, limits.MOST_LINKS + 1, count_lines)
        kind = format_name(delimiter, "edge list")
        return replace(_edge_list(rows, file.name, delimiter, layout), format=kind)

    return streamed(path, lambda file: _with_wrapping(read_by_layout(file), file))


def stream_matrix_market(path: Path) -> Labelled | None:
    """The matrix, of any shape, in a large Matrix Market file, or None for any other file."""
    return streamed(path, lambda file: _with_wrapping(_matrix_market(file, square=False), file))


def _with_wrapping(matrix: Labelled, file: LargeFile) -> Labelled:
    return replace(matrix, format=f"{matrix.format}, gzipped") if file.is_gzipped else matrix


def _check_links(file: LargeFile, most: int, count: Callable[[bytes], int]) -> None:
    """Refuse a file as having too many links, if it has more than `most` of what is counted."""
    if file.least_bytes > most and file.has_more(most, count):
        limits.check_links(limits.MOST_LINKS + 1, file.name)


def _matrix_market(file: LargeFile, square: bool) -> Labelled:
    """The matrix in a file, which must be Matrix Market and within its limits."""
    lines = file.lines()
    require(is_matrix_market(next(lines)))
    check_announced(next(x for x in lines if x.strip() and x[0] != "%"), file.name, square)
    limits.check_bytes(file.least_bytes, limits.MOST_MATRIX_MARKET, file.name)
    parts = []
    size = 0
    for part in file.parts():
        size += len(part)
        limits.check_bytes(size, limits.MOST_MATRIX_MARKET, file.name)
        parts.append(part.decode("utf-8-sig").replace("\r\n", "\n"))
        require("\r" not in parts[-1])
    text = "".join(parts)
    parts.clear()
    return read_matrix_market(text, file.name, square)


class _Links:
    """Links as they are read, by the indices of their labels in the order of first mention."""

    def __init__(self, name: str, delimiter: str) -> None:
        self.name = name
        self.mark = DecimalMark(delimiter)
        self.index: dict[str, int] = {}
        self.ends = array("i")
        self.weights = array("d")

    def add(self, cells: list[str]) -> None:
        """Add a link, from two labels and perhaps a weight."""
        index = self.index
        self.ends.append(index.setdefault(cells[0], len(index)))
        self.ends.append(index.setdefault(cells[1], len(index)))
        require(len(cells) == 2 or "_" not in cells[2])  # Python would read 1_0 as 10
        self.weights.append(float(cells[2]) if len(cells) == 3 else 1)
        if len(cells) == 3 and not self.mark.is_point:
            self.mark.add(cells[2:])
        if len(self.weights) % 2**16 == 0:
            self.check_limits()

    def check_limits(self) -> None:
        limits.check_links(len(self.weights), self.name)
        limits.check_rows(max(len(self.index), limits.FEWEST_ROWS), self.name, limits.MOST_REGIONS)

    def matrix(self, labels: list[str]) -> Labelled:
        """The links that were read, as a sparse matrix whose rows are in the order of these labels.

        `require` leaves the file to the general reader if anything is unusual: an odd or repeated
        label, a link to an unknown one, a link given twice, or a weight that is not finite or
        whose point may group thousands.
        """
        self.check_limits()
        require(not self.mark.may_group_thousands)
        require(all(x and x == clean(x) and x[0] not in '#"' for x in labels))
        n = len(labels)
        place = {label: k for k, label in enumerate(labels)}
        require(len(place) == n and place.keys() >= self.index.keys())
        order = np.array([place[label] for label in self.index], dtype=np.int32)
        i, j = order[np.frombuffer(self.ends, np.intc)].reshape(-1, 2).T
        values = csr_array((np.frombuffer(self.weights), (i, j)), shape=(n, n))
        require(values.nnz == len(i) and np.isfinite(values.data).all())
        return Labelled(values, labels, self.name, ordered=is_numbering(labels))


def _geoda(file: LargeFile) -> Labelled:
    """The weights in GWT, KWT, or GAL with all of a region's neighbours on one line."""
    name = file.name
    rows: Iterator[list[str]] = filter(None, map(str.split, file.lines()))
    header, first = next(rows), next(rows)
    rows = chain([first], rows)
    n = geoda.region_count(header)
    if n is None:
        raise Irregular
    limits.check_rows(n, name, limits.MOST_REGIONS)
    key = geoda.key_column(header)
    require(not key or '"' not in key)
    links = _Links(name, " ")
    if len(first) == 2:
        _check_links(file, limits.MOST_LINKS + 2 * n + len(header), count_words)
        labels: list[str] = []
        for label, count in rows:
            require(is_whole(count) and len(labels) < n)
            labels.append(label)
            neighbours = next(rows) if int(count) else []
            require(len(neighbours) == int(count))
            for neighbour in neighbours:
                links.add([label, neighbour])
        require(len(set(labels)) == n)
        weights = links.matrix(sorted_if_numbered(labels))
        return replace(weights, format="GAL", ordered=True, key=key)
    _check_links(file, limits.MOST_LINKS + 1, count_lines)
    for cells in rows:
        require(len(cells) == 3)
        links.add(cells)
    require(len(links.index) <= n)
    weights = links.matrix(geoda.gwt_labels(list(links.index), n))
    return geoda.as_gwt_or_kwt(replace(weights, key=key), n)


def _edge_list(
    rows: Iterator[list[str]], name: str, delimiter: str, layout: str | None
) -> Labelled:
    """The weights in rows of two labels and perhaps a weight, with or without a header."""
    first = next(rows)
    require(len(first) in (2, 3))
    require(first[0])  # under a blank corner, R and pandas number the rows
    headed = pairs.is_usual_header(first) or not all(map(is_value, first[2:]))
    links = _Links(name, delimiter)
    for cells in rows if headed else chain([first], rows):
        require(len(cells) == len(first))
        links.add(cells)
    # A header's names occur nowhere else, and a first link's do.
    mentions = np.bincount(np.frombuffer(links.ends, np.intc))
    require(links.index.keys().isdisjoint(first[:2]) if headed else mentions[:2].max() > 1)
    labels = list(links.index)
    require(len(labels) < len(links.ends) and all(map(is_word_or_whole, labels)))
    weights = links.matrix(sorted_if_numbered(labels))
    if not pairs.needs_mirroring(weights, layout):
        return weights
    b = weights.values
    listed = pairs.listed_links(b)
    require(not pairs.any_link_both_ways(listed) or (b != b.T).nnz == 0)
    mirrored = csr_array(b + b.T - b.multiply(listed.T))
    return replace(weights, values=mirrored).noting("Each link was mirrored.")


def _square(rows: Iterator[list[str]], name: str, delimiter: str) -> Labelled:
    """A square matrix with a zero diagonal, and the same labels on both sides or none."""
    first, second = next(rows), next(rows)
    headed = len(first) < len(second) or not is_number(first[0])
    skip = 1 if headed else 0
    n = len(second) - skip
    labels = first[-n:] if headed else None
    require(len(first) in (n, len(second)) and (headed or not are_ids(first[1:])))
    require(all(x and x == clean(x) and is_word_or_whole(x) for x in labels or []))
    require(len(first) == n or not first[0] or not is_value(first[0]))
    limits.check_rows(n, name)
    values = np.empty((n, n))
    mark = DecimalMark(delimiter)
    count = 0
    for cells in chain([second] if headed else [first, second], rows):
        require(count < n and len(cells) == n + skip and "_" not in "".join(cells[skip:]))
        require(not labels or cells[0] == labels[count])
        values[count] = cells[skip:]
        mark.add(islice(cells, skip, None))
        count += 1
    require(not mark.may_group_thousands)
    require(count == n and np.isfinite(values).all() and not values.diagonal().any())
    return Labelled(values, labels, name)

"""Large text files, line by line, in the few layouts that leave no doubt.

The other readers hold every cell as text, to weigh a file's readings, which limits them to 10⁷
cells. A file that departs from these layouts in any way is left to them, and to their messages.
"""

import csv
import gzip
import io
import zlib
from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from stein_pipeline.errors import InputError
from stein_pipeline.readers import limits
from stein_pipeline.readers.cells.archives import inner_suffix
from stein_pipeline.readers.cells.labels import (
    are_ids,
    clean,
    is_numbering,
    is_word_or_whole,
    sorted_if_numbered,
)
from stein_pipeline.readers.cells.numbers import is_number, is_value, is_whole
from stein_pipeline.readers.cells.pages import format_name
from stein_pipeline.readers.cells.text import GZIP
from stein_pipeline.readers.formats import geoda, pairs
from stein_pipeline.readers.formats.labelled import Labelled
from stein_pipeline.readers.formats.matrix_market import is_matrix_market, read_matrix_market

STREAM_FROM_BYTES = 10**6  # on disk


class _Irregular(Exception):
    """The file departs from the layouts that are streamed."""


def _require(condition: Any) -> None:
    """Give up streaming the file unless the condition holds."""
    if not condition:
        raise _Irregular


def stream_matrix(path: Path, layout: str | None, weights: bool) -> Labelled | None:
    """The square matrix in a large and regular file, or None for any other file."""
    name = str(path)

    def read_by_layout(lines: Iterator[str]) -> Labelled:
        first, second = next(lines), next(lines)
        lines = chain([first, second], lines)
        _require(layout in (None, "directed", "undirected"))
        if is_matrix_market(first):
            return _matrix_market(lines, name, square=True)
        if inner_suffix(name) in geoda.SUFFIXES:
            return _geoda(lines, name)
        delimiter = next((mark for mark in "\t," if mark in second), " ")
        rows = (_split(line, delimiter) for line in lines if line != "\n")
        if len(_split(second, delimiter)) > 3:
            return replace(_square(rows, name), format=format_name(delimiter, "square matrix"))
        _require(weights)
        return replace(_edge_list(rows, name, layout), format=format_name(delimiter, "edge list"))

    return _stream(path, read_by_layout)


def stream_matrix_market(path: Path) -> Labelled | None:
    """The matrix, of any shape, in a large Matrix Market file, or None for any other file."""
    return _stream(path, lambda lines: _matrix_market(lines, str(path), square=False))


def _stream(path: Path, read: Callable[[Iterator[str]], Labelled]) -> Labelled | None:
    """What `read` makes of a file's lines, or None if the file is small or irregular."""
    try:
        if not path.is_file() or path.stat().st_size < STREAM_FROM_BYTES:
            return None
        with open(path, "rb") as file:
            gzipped = file.peek().startswith(GZIP)
            with io.TextIOWrapper(gzip.open(file) if gzipped else file, "utf-8-sig") as text:
                found = read(_lines_within_limits(text))
    except InputError:
        raise
    except (_Irregular, StopIteration, ValueError, OSError, EOFError, zlib.error, csv.Error):
        return None
    return replace(found, format=f"{found.format}, gzipped") if gzipped else found


def _lines_within_limits(text: io.TextIOWrapper) -> Iterator[str]:
    total = 0
    while line := text.readline(limits.MOST_STREAMED_LINE):
        total += len(line)
        _require(len(line) < limits.MOST_STREAMED_LINE and total < limits.MOST_STREAMED)
        yield line


def _split(line: str, delimiter: str) -> list[str]:
    """A line's cells. The slower CSV parser is used only where it has quotes."""
    if '"' in line:
        return next(csv.reader([line.strip(" \n")], delimiter=delimiter, strict=True))
    return line.split() if delimiter == " " else line.rstrip("\n").split(delimiter)


def _matrix_market(lines: Iterator[str], name: str, square: bool) -> Labelled:
    """The matrix in these lines, which must be Matrix Market and within its limit."""
    first = next(lines)
    _require(is_matrix_market(first))
    with io.StringIO() as buffer:
        for line in chain([first], lines):
            buffer.write(line)
            _require(buffer.tell() < limits.MOST_MATRIX_MARKET)
        text = buffer.getvalue()
    return read_matrix_market(text, name, square)


class _Links:
    """Links as they are read, by the indices of their labels in the order of first mention."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.index: dict[str, int] = {}
        self.ends = array("i")
        self.weights = array("d")

    def add(self, cells: list[str]) -> None:
        """Add a link, from two labels and perhaps a weight."""
        index = self.index
        self.ends.append(index.setdefault(cells[0], len(index)))
        self.ends.append(index.setdefault(cells[1], len(index)))
        _require(len(cells) == 2 or "_" not in cells[2])  # Python would read 1_0 as 10
        self.weights.append(float(cells[2]) if len(cells) == 3 else 1)
        if len(self.weights) % 2**16 == 0:
            self.check_limits()

    def check_limits(self) -> None:
        limits.check_links(len(self.weights), self.name)
        limits.check_rows(max(len(self.index), limits.FEWEST_ROWS), self.name, limits.MOST_REGIONS)

    def matrix(self, labels: list[str]) -> Labelled:
        """The links that were read, as a sparse matrix whose rows are in the order of these labels.

        `_require` leaves the file to the general reader if anything is unusual: an odd or repeated
        label, a link to an unknown one, a link given twice, or a weight that is not finite.
        """
        self.check_limits()
        _require(all(x and x == clean(x) and x[0] not in '#"' for x in labels))
        n = len(labels)
        place = {label: k for k, label in enumerate(labels)}
        _require(len(place) == n and place.keys() >= self.index.keys())
        order = np.array([place[label] for label in self.index], dtype=np.int32)
        i, j = order[np.frombuffer(self.ends, np.intc)].reshape(-1, 2).T
        values = csr_array((np.frombuffer(self.weights), (i, j)), shape=(n, n))
        _require(values.nnz == len(i) and np.isfinite(values.data).all())
        return Labelled(values, labels, self.name, ordered=is_numbering(labels))


def _geoda(lines: Iterator[str], name: str) -> Labelled:
    """The weights in GWT, KWT, or GAL with all of a region's neighbours on one line."""
    rows: Iterator[list[str]] = filter(None, map(str.split, lines))
    header, first = next(rows), next(rows)
    rows = chain([first], rows)
    n = geoda.region_count(header)
    if n is None:
        raise _Irregular
    limits.check_rows(n, name, limits.MOST_REGIONS)
    key = geoda.key_column(header)
    _require(not key or '"' not in key)
    links = _Links(name)
    if len(first) == 2:
        labels: list[str] = []
        for label, count in rows:
            _require(is_whole(count) and len(labels) < n)
            labels.append(label)
            neighbours = next(rows) if int(count) else []
            _require(len(neighbours) == int(count))
            for neighbour in neighbours:
                links.add([label, neighbour])
        _require(len(set(labels)) == n)
        weights = links.matrix(sorted_if_numbered(labels))
        return replace(weights, format="GAL", ordered=True, key=key)
    for cells in rows:
        _require(len(cells) == 3)
        links.add(cells)
    _require(len(links.index) <= n)
    weights = links.matrix(geoda.gwt_labels(list(links.index), n))
    return geoda.as_gwt_or_kwt(replace(weights, key=key), n)


def _edge_list(rows: Iterator[list[str]], name: str, layout: str | None) -> Labelled:
    """The weights in rows of two labels and perhaps a weight, with or without a header."""
    first = next(rows)
    _require(len(first) in (2, 3))
    headed = pairs.is_usual_header(first) or not all(map(is_value, first[2:]))
    links = _Links(name)
    for cells in rows if headed else chain([first], rows):
        _require(len(cells) == len(first))
        links.add(cells)
    # A header's names occur nowhere else, and a first link's do.
    mentions = np.bincount(np.frombuffer(links.ends, np.intc))
    _require(links.index.keys().isdisjoint(first[:2]) if headed else mentions[:2].max() > 1)
    labels = list(links.index)
    _require(len(labels) < len(links.ends) and all(map(is_word_or_whole, labels)))
    weights = links.matrix(sorted_if_numbered(labels))
    if not pairs.needs_mirroring(weights, layout):
        return weights
    b = weights.values
    listed = pairs.listed_links(b)
    _require(not pairs.any_link_both_ways(listed) or (b != b.T).nnz == 0)
    mirrored = csr_array(b + b.T - b.multiply(listed.T))
    return replace(weights, values=mirrored).noting("Each link was mirrored.")


def _square(rows: Iterator[list[str]], name: str) -> Labelled:
    """A square matrix with a zero diagonal, and the same labels on both sides or none."""
    first, second = next(rows), next(rows)
    headed = len(first) < len(second) or not is_number(first[0])
    skip = 1 if headed else 0
    n = len(second) - skip
    labels = first[-n:] if headed else None
    _require(len(first) in (n, len(second)) and (headed or not are_ids(first[1:])))
    _require(all(x and x == clean(x) and is_word_or_whole(x) for x in labels or []))
    _require(len(first) == n or not first[0] or not is_value(first[0]))
    limits.check_rows(n, name)
    values = np.empty((n, n))
    count = 0
    for cells in chain([second] if headed else [first, second], rows):
        _require(count < n and len(cells) == n + skip and "_" not in "".join(cells[skip:]))
        _require(not labels or cells[0] == labels[count])
        values[count] = cells[skip:]
        count += 1
    _require(count == n and np.isfinite(values).all() and not values.diagonal().any())
    return Labelled(values, labels, name)

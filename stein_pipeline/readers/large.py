"""Large text files, line by line, in the few layouts that leave no doubt.

The other readers hold every cell as text, to weigh a file's readings, which limits them to 10⁷
cells. A file that departs from these layouts in any way is left to them, and to their messages.
"""

import csv
import gzip
import io
import zlib
from array import array
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from stein_pipeline.errors import InputError
from stein_pipeline.readers.archives import GZIP
from stein_pipeline.readers.cells import Page
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.formats import pairs
from stein_pipeline.readers.formats.matrix_market import is_matrix_market, read_entries, square
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.labels import are_ids, is_numbering, numbering_of
from stein_pipeline.readers.limits import MOST_REGIONS, MOST_ROWS, check_links, check_rows
from stein_pipeline.readers.numbers import is_number, is_value, is_whole
from stein_pipeline.readers.text import clean

LARGE = 10**6  # bytes on disk
LONGEST_LINE = 10**7
MOST_CHARACTERS = 3 * 10**9  # of a dense matrix; a third of that for Matrix Market


class _Irregular(Exception):
    pass


def _require(condition: Any) -> None:
    if not condition:
        raise _Irregular


def read_large(path: Path, choices: Choices, weights: bool) -> Labelled | None:
    name, suffix = str(path), Path(path.name.lower().removesuffix(".gz")).suffix
    with _lines(path) as (lines, wrapping):
        first, second = next(lines), next(lines)
        lines = chain([first, second], lines)
        _require(choices.layout in (None, "directed", "undirected"))
        if is_matrix_market(first):
            found = square(*read_entries(_whole(lines), name), name)
        elif suffix in (".gal", ".gwt", ".kwt"):
            found = _geoda(lines, name)
        else:
            mark = next((mark for mark in "\t," if mark in second), " ")
            if len(_cells(second, mark)) > 3:
                found = _square(lines, mark, name)
            else:
                _require(weights)
                found = _edges(lines, mark, name, choices.layout)
        return replace(found, format=found.format + wrapping)
    return None


def read_large_entries(path: Path) -> Any:
    """A Matrix Market file of any shape, or None."""
    with _lines(path) as (lines, _):
        _require(is_matrix_market(first := next(lines)))
        return read_entries(_whole(chain([first], lines)), str(path))[0]
    return None


@contextmanager
def _lines(path: Path) -> Iterator[tuple[Iterator[str], str]]:
    """The lines, and a remark on the packing. Whatever is irregular ends the block quietly."""

    def read(text: io.TextIOWrapper) -> Iterator[str]:
        total = 0
        while line := text.readline(LONGEST_LINE):
            total += len(line)
            _require(len(line) < LONGEST_LINE and total < MOST_CHARACTERS)
            yield line

    file: Any = io.BytesIO()
    with suppress(OSError, ValueError):
        if path.is_file() and path.stat().st_size >= LARGE:
            file = open(path, "rb")  # noqa: SIM115
    packed = file.read(len(GZIP)) == GZIP
    file.seek(0)
    with file, io.TextIOWrapper(gzip.open(file) if packed else file, "utf-8-sig") as text:
        try:
            yield read(text), ", gzipped" * packed
        except InputError:
            raise
        except (_Irregular, StopIteration, ValueError, OSError, EOFError, zlib.error, csv.Error):
            return


def _whole(lines: Iterator[str]) -> str:
    text = io.StringIO()
    for line in lines:
        _require(text.write(line) and text.tell() < MOST_CHARACTERS / 3)
    return text.getvalue()


def _cells(line: str, mark: str) -> list[str]:
    if '"' in line:
        return next(csv.reader([line.strip(" \n")], delimiter=mark, strict=True))
    return line.split() if mark == " " else line.rstrip("\n").split(mark)


def _is_name(cell: str) -> bool:
    return is_whole(cell) or not is_number(cell)


class _Links:
    """Links as they are read, by the numbers of their labels in the order of first mention."""

    def __init__(self, name: str) -> None:
        self.name, self.number = name, dict[str, int]()
        self.ends, self.weights = array("i"), array("d")

    def add(self, cells: list[str]) -> None:
        """Two labels, and perhaps a weight."""
        number = self.number
        self.ends.append(number.setdefault(cells[0], len(number)))
        self.ends.append(number.setdefault(cells[1], len(number)))
        _require(len(cells) == 2 or "_" not in cells[2])
        self.weights.append(float(cells[2]) if len(cells) == 3 else 1)
        if not len(self.weights) % 2**16:
            self.check()

    def check(self) -> None:
        check_links(len(self.weights), self.name)
        check_rows(max(len(self.number), 3), self.name, MOST_REGIONS)

    def matrix(self, labels: list[str]) -> Labelled:
        self.check()
        _require(all(x and x == clean(x) and x[0] not in '#"' for x in labels))
        place, n = {label: k for k, label in enumerate(labels)}, len(labels)
        _require(len(place) == n and place.keys() >= self.number.keys())
        order = np.array([place[label] for label in self.number], dtype=np.int32)
        i, j = order[np.frombuffer(self.ends, np.intc)].reshape(-1, 2).T
        values = csr_array((np.frombuffer(self.weights), (i, j)), shape=(n, n))
        _require(values.nnz == len(i) and np.isfinite(values.data).all())
        return Labelled(values, labels, self.name, ordered=is_numbering(labels))


def _geoda(lines: Iterator[str], name: str) -> Labelled:
    rows = filter(None, map(str.split, lines))
    header, first, links = next(rows), next(rows), _Links(name)
    _require((len(header) == 1 or header[0] == "0") and is_whole(header[len(header) > 1]))
    check_rows(n := int(header[len(header) > 1]), name, MOST_REGIONS)
    key = clean(header[-1]) if len(header) > 3 else None
    _require(not key or '"' not in key)
    rows_again = chain([first], rows)
    if len(first) == 2:
        labels = list[str]()
        for label, count in rows_again:
            _require(is_whole(count) and len(labels) < n)
            labels.append(label)
            neighbours = next(rows_again) if int(count) else []
            _require(len(neighbours) == int(count))
            for neighbour in neighbours:
                links.add([label, neighbour])
        _require(len(set(labels)) == n)
        found = links.matrix((numbering_of(labels, n) or [labels])[0])
        return replace(found, format="GAL", ordered=True, key=key)
    for cells in rows_again:
        _require(len(cells) == 3)
        links.add(cells)
    labels = list(links.number)
    _require(len(labels) <= n)
    if len(numberings := numbering_of(labels, n)) != 1:
        numberings = numbering_of(labels, len(labels)) or [labels]
    found = links.matrix(numberings[0])
    found = replace(found, unnamed=n - found.n, key=key)
    ends = np.frombuffer(links.ends, np.intc)
    if (ends[::2] == ends[1::2]).sum() == n:
        return replace(found, format="KWT")
    return replace(found, format="GWT", may_be_distances=bool(np.ptp(found.values.data)))


def _edges(lines: Iterator[str], mark: str, name: str, layout: str | None) -> Labelled:
    rows = (_cells(line, mark) for line in lines if line != "\n")
    first, links = next(rows), _Links(name)
    _require(len(first) in (2, 3))
    headed = {x.lower() for x in first[:2]} in pairs.HEADINGS or not all(map(is_value, first[2:]))
    for cells in rows if headed else chain([first], rows):
        _require(len(cells) == len(first))
        links.add(cells)
    # A header's names occur nowhere else, and a first link's do.
    mentions = np.bincount(np.frombuffer(links.ends, np.intc))
    _require(not links.number.keys() & first[:2] if headed else mentions[:2].max() > 1)
    labels = list(links.number)
    _require(len(labels) < len(links.ends) and all(map(_is_name, labels)))
    found = links.matrix((numbering_of(labels, len(labels)) or [labels])[0])
    found = replace(found, format=Page(name, mark, []).describe("edge list"))
    b = found.values
    listed = csr_array((np.ones(b.nnz, bool), b.indices, b.indptr), b.shape)
    one_way = listed.multiply(listed.T).count_nonzero() == listed.diagonal().sum()
    if layout == "directed" or (not one_way and layout is None):
        return found
    if layout is None and 2 * (b.nnz - listed.diagonal().sum()) < found.n * (found.n - 1):
        raise pairs.one_way_or_both(name)
    _require(one_way or not (b != b.T).nnz)
    mirrored = csr_array(b + b.T - b.multiply(listed.T))
    return replace(found, values=mirrored).noting("Each link was mirrored.")


def _square(lines: Iterator[str], mark: str, name: str) -> Labelled:
    """With the same labels on both sides, or with none; and with a zero diagonal."""
    rows = (_cells(line, mark) for line in lines if line != "\n")
    first, second = next(rows), next(rows)
    headed = len(first) < len(second) or not is_number(first[0])
    n = len(second) - headed
    labels = first[-n:] if headed else None
    _require(len(first) in (n, len(second)) and (headed or not are_ids(first[1:])))
    _require(all(x and x == clean(x) and _is_name(x) for x in labels or []))
    _require(len(first) == n or not first[0] or not is_value(first[0]))
    check_rows(n, name, MOST_ROWS)
    values, count = np.empty((n, n)), 0
    for cells in chain([second] if headed else [first, second], rows):
        _require(
            count < n and len(cells) == n + headed and (not labels or cells[0] == labels[count])
        )
        _require("_" not in "".join(cells[headed:]))
        values[count] = cells[headed:]
        count += 1
    _require(count == n and np.isfinite(values).all() and not values.diagonal().any())
    return Labelled(values, labels, name, Page(name, mark, []).describe("square matrix"))

"""A large table of counts that are mostly 0, read some lines at a time into a sparse matrix.

It has one header and one column of names, and one of those two names a map's regions.
"""

from collections.abc import Collection
from itertools import chain, islice
from pathlib import Path

import numpy as np
from scipy import sparse

from stein_pipeline.arrays import Array
from stein_pipeline.on_data.inputs.section import Section
from stein_pipeline.readers import limits
from stein_pipeline.readers.cells.labels import are_distinct, clean, is_numbering
from stein_pipeline.readers.cells.large_files import (
    LargeFile,
    count_lines,
    require,
    split_line,
    streamed,
)
from stein_pipeline.readers.cells.numbers import DecimalMark, is_missing
from stein_pipeline.readers.cells.pages import format_name
from stein_pipeline.readers.formats.header import are_mostly_labels

CELLS_AT_ONCE = 2**21


def stream_counts(path: Path, labels: Collection[str]) -> Section | None:
    """The section in a large and regular table that names these regions, or else None."""
    return streamed(path, lambda file: _read(file, labels))


def _read(file: LargeFile, labels: Collection[str]) -> Section:
    """The section in a file, with its genes in rows or in columns."""
    lines = (line for line in file.lines() if line.strip() and not line.startswith("# "))
    first, second = next(lines), next(lines)
    delimiter = next((mark for mark in "\t;," if mark in second), " ")
    header = [clean(cell) for cell in split_line(first, delimiter)]
    width = len(split_line(second, delimiter)) - 1
    require(width > 2 and len(header) in (width, width + 1))
    require(not is_numbering(list(labels)))
    header = header[-width:]
    is_on_its_side = are_mostly_labels(header, labels)
    # The general reader takes what it can hold, as it knows more kinds of value and of key.
    require(is_on_its_side or file.has_more(limits.MOST_CELLS // (width + 1), count_lines))
    most_lines = limits.MOST_COUNTS // width + 1
    if file.least_bytes > limits.MOST_COUNTS and file.has_more(most_lines, count_lines):
        limits.check_count(np.inf, limits.MOST_COUNTS, "cells", file.name)

    names: list[str] = []
    parts = []
    points = DecimalMark(delimiter)
    body = chain([second], lines)
    while some := list(islice(body, 1 + CELLS_AT_ONCE // width)):
        starts, rests = zip(*(_name_and_rest(line, delimiter) for line in some), strict=True)
        require(names or is_on_its_side or are_distinct(starts))
        names += starts
        limits.check_count(len(names) * width, limits.MOST_COUNTS, "cells", file.name)
        values = _numbers(rests, delimiter)
        require(values.shape == (len(some), width))
        parts.append(sparse.csr_array(values))
        if any("." in rest for rest in rests):  # plain counts are not worth splitting again
            points.add(cell for rest in rests for cell in split_line(rest, delimiter))
    require(not points.may_group_thousands)
    by_line = sparse.vstack(parts, format="csr")
    parts.clear()
    kind = format_name(delimiter, "table")
    if are_mostly_labels(names, labels):
        require(are_distinct(names))
        return Section(by_line.tocsc(), names, header, file.name, kind)
    require(is_on_its_side and are_distinct(header))
    return Section(by_line.T, header, names, file.name, f"{kind} with a column for each region")


def _name_and_rest(line: str, delimiter: str) -> tuple[str, str]:
    """A line's first cell, which may be quoted, and the text of its other cells."""
    if line.startswith('"'):
        name, _, rest = line[1:].partition(f'"{delimiter}')
        return clean(name.replace('""', '"')), rest
    name, _, rest = line.partition(delimiter)
    return clean(name), rest


def _numbers(lines: tuple[str, ...], delimiter: str) -> Array:
    """Lines of numbers with decimal points, or of marks for a missing value, as a matrix."""
    # Among semicolons a point may group thousands, which only the general reader can tell.
    require(delimiter != ";" or not any("." in line for line in lines))
    separator = None if delimiter == " " else delimiter
    try:
        return np.loadtxt(lines, delimiter=separator, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        require(not any("_" in line for line in lines))  # Python would read 1_0 as 10
        rows = (split_line(line, delimiter) for line in lines)
        return np.array([["nan" if is_missing(x) else x for x in row] for row in rows], dtype=float)

"""Text into rows of cells, whatever separates them."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.limits import check_cells
from stein_pipeline.readers.numbers import TYPED, is_number, to_numbers

SPACES, UNSPLIT = " ", "\x1f"
_SEPARATED = {
    "\t": "tab-separated ",
    ";": "semicolon-separated ",
    "|": "bar-separated ",
    ",": "comma-separated ",
    SPACES: "space-separated ",
}
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')


@dataclass(frozen=True, eq=False)
class Row:
    line: int
    cells: list[str]

    @cached_property
    def filled(self) -> list[str]:
        """The cells up to the last one that is not empty."""
        end = len(self.cells)
        while end and not self.cells[end - 1]:
            end -= 1
        return self.cells[:end]

    @cached_property
    def given(self) -> list[str]:
        """The cells that are not empty."""
        return list(filter(None, self.cells))

    @property
    def text(self) -> str:
        return " ".join(self.given)


@dataclass(frozen=True)
class Page:
    """The rows of a text or of a sheet that are not blank, and apart from them its comments."""

    name: str
    delimiter: str
    rows: list[Row]
    comments: Sequence[Row] = ()
    lines: Sequence[str] = ()  # as written, for formats with fixed columns

    @property
    def spaced(self) -> bool:
        """Whether spaces separate the cells. Then none is blank, and a name may take several."""
        return self.delimiter == SPACES

    def describe(self, what: str) -> str:
        kind = f"{_SEPARATED.get(self.delimiter, '')}{what}"
        return f"{'an' if kind[0] in 'aeiou' else 'a'} {kind}"

    def at(self, row: Row, column: int | None = None) -> str:
        place = f"{self.name}, {'row' if self.delimiter == TYPED else 'line'} {row.line}"
        return place if column is None else f"{place}, column {column + 1}"

    def numbers(self, rows: Sequence[Row], skips: Sequence[int]) -> Array:
        """The values of each row after its first `skip` cells, in one line."""
        ends = list(accumulate(len(row.cells) - k for row, k in zip(rows, skips, strict=True)))

        def place(index: int) -> str:
            r = int(np.searchsorted(ends, index, side="right"))
            return self.at(rows[r], len(rows[r].cells) - (ends[r] - index))

        cells = [cell for row, k in zip(rows, skips, strict=True) for cell in row.cells[k:]]
        return to_numbers(cells, place, self.delimiter)


def split(text: str, name: str, delimiter: str) -> Page:
    lines = text.split("\n")
    if delimiter == SPACES:
        found = (Row(k, _words(line)) for k, line in enumerate(lines, 1))
    else:
        reader = csv.reader((f"{x}\n" for x in lines), delimiter=delimiter, skipinitialspace=True)
        found = (Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    try:
        return replace(page_of(found, name, delimiter), lines=lines)
    except csv.Error as error:
        raise InputError(
            f"{name}, line {reader.line_num}: {error}. Is a quote left open?"
        ) from None


def page_of(found: Iterable[Row], name: str, delimiter: str) -> Page:
    """Without empty columns at either side."""
    rows, comments, total = list[Row](), list[Row](), 0
    for row in found:
        total += len(row.cells) + 1
        check_cells(total, name)
        if any(row.cells):
            comment = row.cells[0] == "#" or row.cells[0].lower().startswith(("# ", "sep="))
            (comments if comment else rows).append(row)
    if not rows:
        raise InputError(f"{name}: holds no data.")
    start, end = margin(rows), max(len(row.filled) for row in rows)
    return Page(name, delimiter, [Row(row.line, row.cells[start:end]) for row in rows], comments)


def margin(rows: Iterable[Row]) -> int:
    """How many columns at the left are empty in all these rows."""
    return min(next(k for k, cell in enumerate(row.cells) if cell) for row in rows)


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line)]


def delimiters(text: str) -> list[str]:
    """The delimiters that could split the text, the likeliest first."""
    lines = [line for line in text[-400_000:].split("\n") if line.strip()][-20:]
    lines = [re.sub(r'"[^"]*"', "_", line) for line in lines]
    found = []
    for delimiter in "\t;|,":
        rows = [line.split(delimiter) for line in lines if delimiter in line]
        # A cell that holds several numbers shows that spaces are the real separators.
        spaced = sum(any(_several_numbers(cell) for cell in row[1:]) for row in rows)
        if len(rows) > len(lines) / 2 and spaced <= len(rows) / 2:
            found.append(delimiter)
    # Where tabs separate everything, a space is part of a name.
    cells = [cell.strip() for line in lines if "\t" in line for cell in line.split("\t")]
    if "\t" in found and any(" " in x for x in cells) and not any(map(_several_numbers, cells)):
        return found
    return [*found, SPACES]


def _several_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and all(map(is_number, words)) and not is_number(cell)

"""Text into rows of cells, whatever separates them."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from stein_pipeline.errors import InputError
from stein_pipeline.readers.numbers import is_number

T = TypeVar("T")
MOST_CELLS = 10**7
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The cells up to the last one that is not empty."""
        end = len(self.cells)
        while not self.cells[end - 1]:
            end -= 1
        return self.cells[:end]


def split(text: str, name: str, delimiter: str) -> list[Row]:
    """The rows that are not blank, without comments and without empty columns at either side."""
    lines = text.split("\n")
    if delimiter == " ":
        found = ((k, _words(line)) for k, line in enumerate(lines, 1))
    else:
        reader = csv.reader((f"{x}\n" for x in lines), delimiter=delimiter, skipinitialspace=True)
        found = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    rows, total = [], 0
    try:
        for line, cells in found:
            total += len(cells) + 1
            if total > MOST_CELLS:
                raise InputError(f"{name}: has more than the limit of {MOST_CELLS:,} cells.")
            if any(cells) and cells[0] != "#" and not cells[0].lower().startswith(("# ", "sep=")):
                rows.append(Row(line, cells))
    except csv.Error as error:
        raise InputError(
            f"{name}, line {reader.line_num}: {error}. Is a quote left open?"
        ) from None
    if not rows:
        raise InputError(f"{name}: holds no data.")
    start = min(next(k for k, cell in enumerate(row.cells) if cell) for row in rows)
    end = max(len(row.filled) for row in rows)
    return [Row(row.line, row.cells[start:end]) for row in rows]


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
    return [*found, " "]


def _several_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and all(map(is_number, words)) and not is_number(cell)


def parse(text: str, name: str, build: Callable[[list[Row], str], T], options: list[str]) -> T:
    """What `build` makes of the rows under the first delimiter that works."""
    errors = []
    for delimiter in options:
        try:
            return build(split(text, name, delimiter), delimiter)
        except InputError as error:
            errors.append(error)
    raise errors[0]

"""Text into rows of cells, and which of those rows hold data."""

import csv
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import and_more
from stein_pipeline.readers.cells.numbers import (
    TYPED,
    is_meant_as_number,
    is_number,
    is_value,
    to_numbers,
)
from stein_pipeline.readers.cells.text import count_words
from stein_pipeline.readers.limits import MOST_CELLS, check_cells

SPACES = " "  # as a delimiter, any run of white space
UNSPLIT = "\x1f"  # as a delimiter, it leaves each line one cell
_DELIMITER_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", SPACES: "space"}
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')


@dataclass(frozen=True, eq=False)
class Row:
    """The cells of one line, with that line's number from 1."""

    line: int
    cells: list[str]

    @cached_property
    def trimmed(self) -> list[str]:
        """The cells up to the last one that is not blank."""
        end = len(self.cells)
        while end and not self.cells[end - 1]:
            end -= 1
        return self.cells[:end]

    @cached_property
    def nonblank(self) -> list[str]:
        return list(filter(None, self.cells))

    @property
    def text(self) -> str:
        return " ".join(self.nonblank)

    @property
    def indent(self) -> int:
        """The number of blank cells at the start."""
        return next(k for k, cell in enumerate(self.cells) if cell)

    def cell(self, k: int) -> str:
        """Cell k, or "" if the row is too short to have one."""
        return self.cells[k] if k < len(self.cells) else ""

    def has_width(self, width: int) -> bool:
        """Whether the row has this many cells, but for any further blank ones."""
        return len(self.trimmed) <= width <= len(self.cells)

    def padded(self, width: int) -> "Row":
        return Row(self.line, self.cells + [""] * (width - len(self.cells)))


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

    def place(self, row: Row, column: int | None = None) -> str:
        """The file, line and column, as a refusal names them."""
        place = f"{self.name}, {'row' if self.delimiter == TYPED else 'line'} {row.line}"
        return place if column is None else f"{place}, column {column + 1}"

    def refusal(self, row: Row, fault: str) -> InputError:
        return InputError(f"{self.place(row)}: {fault}")

    def numbers(self, rows: Sequence[Row], skip: int | list[int] = 0) -> Array:
        """The rows' values in one flat array, without the first `skip` cells of each row."""
        skips = skip if isinstance(skip, list) else [skip] * len(rows)
        ends = list(accumulate(len(row.cells) - k for row, k in zip(rows, skips, strict=True)))

        def place_of_value(index: int) -> str:
            r = int(np.searchsorted(ends, index, side="right"))
            return self.place(rows[r], len(rows[r].cells) - (ends[r] - index))

        cells = [cell for row, k in zip(rows, skips, strict=True) for cell in row.cells[k:]]
        return to_numbers(cells, place_of_value, self.delimiter)

    def with_gaps_for(self, words: Collection[str]) -> "Page":
        """The page with NA in each cell that is one of these words."""
        if not words:
            return self
        rows = [Row(row.line, ["NA" if x in words else x for x in row.cells]) for row in self.rows]
        return replace(self, rows=rows)

    def data_rows(self) -> list[int]:
        """The indices of the rows that surely hold data, which a triangle's shortest do not."""
        for fewest in (3, 2, 1):
            if found := [k for k, row in enumerate(self.rows) if holds_values(row, fewest)]:
                return found
        raise InputError(f"{self.name}: no matrix of numbers was found.")

    def skipped(self, used: Iterable[Row], n: int = 3) -> tuple[Row, ...]:
        """The comments and the unused rows. One that could be data beside n values is refused."""
        lines = {row.line for row in used}
        unused = [row for row in self.rows if row.line not in lines]
        for row in unused:
            if not is_prose(row, n):
                fault = "this line looks like data, but does not fit the rest."
                raise self.refusal(row, f"{fault} Mend it, or remove it if it is a note.")
        return in_line_order([*self.comments, *unused])


def in_line_order(rows: Iterable[Row]) -> tuple[Row, ...]:
    return tuple(sorted(rows, key=lambda row: row.line))


def quoted_lines(rows: Sequence[Row]) -> str:
    """The first rows' numbers and texts, and a count of the others, as in "line 9 ('Total 48')"."""
    shown = []
    for row in rows[:3]:
        text = row.text if len(row.text) <= 40 else f"{row.text[:39]}…"
        shown.append(f"{row.line} ({text!r})")
    noun = "lines" if len(rows) > 1 else "line"
    end = f", up to {rows[-1].line}" if len(rows) > len(shown) else ""
    return f"{noun} {and_more(shown, len(rows))}{end}"


def format_name(delimiter: str, layout: str) -> str:
    """A format's name with its article, such as "a comma-separated table"."""
    if delimiter in _DELIMITER_NAMES:
        return f"a {_DELIMITER_NAMES[delimiter]}-separated {layout}"
    return f"an {layout}" if layout[0] in "aeiou" else f"a {layout}"


def split(text: str, name: str, delimiter: str) -> Page:
    """A text split into cells at this delimiter, except within double quotes."""
    if len(text) > MOST_CELLS:
        if delimiter == SPACES:
            check_cells(count_words(text.encode()), name)
        else:
            check_cells(text.count(delimiter) + text.count("\n"), name)
    lines = text.split("\n")
    if delimiter == SPACES:
        rows = (Row(k, _words(line)) for k, line in enumerate(lines, 1))
    else:
        reader = csv.reader((f"{x}\n" for x in lines), delimiter=delimiter, skipinitialspace=True)
        rows = (Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    try:
        return replace(page_of(rows, name, delimiter), lines=lines)
    except csv.Error as error:
        place = f"{name}, line {reader.line_num}"
        raise InputError(f"{place}: {error}. Is a quote left open?") from None


def _words(line: str) -> list[str]:
    """A line split at white space, except within double quotes."""
    if '"' not in line:
        return line.split()
    return [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line)]


def page_of(all_rows: Iterable[Row], name: str, delimiter: str) -> Page:
    """A page of these rows, without the blank ones, and without blank columns at either side."""
    rows, comments = [], []
    total = 0
    for row in all_rows:
        total += max(len(row.cells), 1)
        check_cells(total, name)
        if not any(row.cells):
            continue
        if row.cells[0] == "#" or row.cells[0].lower().startswith(("# ", "sep=")):
            comments.append(row)
        else:
            rows.append(row)
    if not rows:
        raise InputError(f"{name}: holds no data.")
    start = min(row.indent for row in rows)
    end = max(len(row.trimmed) for row in rows)
    return Page(name, delimiter, [Row(row.line, row.cells[start:end]) for row in rows], comments)


def likely_delimiters(text: str) -> list[str]:
    """The delimiters that could split the text, the likeliest first."""
    lines = [line for line in text[-400_000:].split("\n") if line.strip()][-20:]
    lines = [re.sub(r'"[^"]*"', "_", line) for line in lines]
    found = []
    for delimiter in "\t;|,":
        rows = [line.split(delimiter) for line in lines if delimiter in line]
        # A cell that holds several numbers shows that spaces are the real separators.
        spaced = sum(any(map(_is_several_numbers, row[1:])) for row in rows)
        if len(rows) > len(lines) / 2 and spaced <= len(rows) / 2:
            found.append(delimiter)
    # Where tabs separate everything, a space is part of a name.
    cells = [cell.strip() for line in lines if "\t" in line for cell in line.split("\t")]
    if "\t" in found and any(" " in x for x in cells) and not any(map(_is_several_numbers, cells)):
        return found
    return [*found, SPACES]


def _is_several_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and all(map(is_number, words)) and not is_number(cell)


def trailing_values(cells: Sequence[str]) -> int:
    """How many values end a row. A name stands in its first cells, so only those are tried."""
    words = [k for k, cell in enumerate(cells[:12]) if not is_value(cell)]
    return len(cells) - (words[-1] + 1 if words else 0)


def holds_values(row: Row, fewest: int) -> bool:
    """Whether a row is all values, or has `fewest` or more that end it or are most of it."""
    values = sum(map(is_value, row.nonblank[:12]))
    if values == len(row.nonblank):
        return values > 2 or any(map(is_number, row.nonblank))
    mostly = 2 * values > len(row.nonblank[:12])
    return values >= fewest and (mostly or all(map(is_value, row.nonblank[-fewest:])))


def is_prose(row: Row, n: int) -> bool:
    """Whether a line cannot be data beside rows of n values: it has words, and few numbers."""
    values = sum(is_value(cell) or is_meant_as_number(cell) for cell in row.nonblank)
    words = len(row.nonblank) - values
    if not words:
        return values < 3 and not any(map(is_meant_as_number, row.nonblank))
    return values <= 1 or words > values or (values == 2 and n > 4)

"""Rows of a known shape as a matrix, and the choice among the readings that a text allows."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import pairwise, takewhile
from statistics import mode

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import are_ids, are_unlike_values, clean, loose_form
from stein_pipeline.readers.cells.numbers import is_number, is_value, is_whole
from stein_pipeline.readers.cells.pages import Page, Row, format_name
from stein_pipeline.readers.choices import ask_for_layout
from stein_pipeline.readers.formats.labelled import Labelled, Shape
from stein_pipeline.readers.limits import check_rows

Name = list[str]  # the cells before a row's values


class Support(IntEnum):
    """How much speaks for a reading."""

    REMOTE = -1  # its names would be numbers that look like its values
    POSSIBLE = 0  # it fits the lines, but nothing speaks for it
    LIKELY = 1
    CERTAIN = 2  # a diagonal of zeros, or a header that names the rows


@dataclass(frozen=True)
class Reading:
    """One way to read a text as a matrix."""

    matrix: Labelled
    shape: Shape
    support: Support
    numeric_names: bool

    @property
    def layout(self) -> str:
        """The value of --layout that asks for this reading."""
        if self.numeric_names:
            return "row-names"
        return "diagonal" if self.shape.diagonal else "no-diagonal"

    def using(self, page: Page, rows: Iterable[Row]) -> "Reading":
        """A copy that notes all but these rows of the page as skipped. Those must not be data."""
        return replace(self, matrix=replace(self.matrix, skipped=page.skipped(rows, self.matrix.n)))

    def __str__(self) -> str:
        labels = self.matrix.labels
        ends = f", from {labels[0]!r} to {labels[-1]!r}" if labels else ""
        return f"the {self.shape} of {self.matrix.n} objects{ends}"


def row_names(page: Page, rows: Sequence[Row], sizes: Sequence[int]) -> list[Name]:
    """The cells before each row's last `sizes[k]` values: a name in every row, or in none.

    A name may have several words, but a value is never passed off as one, nor one as a value.
    """
    lengths = [len(row.cells) - size for row, size in zip(rows, sizes, strict=True)]
    names = [row.cells[: max(length, 0)] for row, length in zip(rows, lengths, strict=True)]
    tails = [_values_at_end(name) for name in names]
    usual_length = mode(lengths)
    usual_tail = mode(tails)
    whole_values = all(is_whole(row.cells[-1]) for row in rows if row.cells)
    numeric_names = 2 * sum(is_number(name[0]) for name in names if name) > len(names)
    stems = Counter(tuple(name[:-1]) for name, tail in zip(names, tails, strict=True) if tail)
    for row, name, length, tail, size in zip(rows, names, lengths, tails, sizes, strict=True):
        is_no_name = length < 0 or (length > 0) != (usual_length > 0) or not all(name)
        # As in "Strain 12", where no other name is a Strain: that number may well be a value.
        has_lone_number = tail > 0 and stems[tuple(name[:-1])] == 1 and not all(tails)
        took_a_value = (
            (length > 1 and (not page.spaced or all(map(is_number, name)) or " " in "".join(name)))
            or (length > usual_length == 1 and numeric_names and is_number(name[0]))
            or (length > usual_length and tail > usual_tail)
            or (has_lone_number and (whole_values or not is_whole(name[-1])))
        )
        lost_a_word = tail < usual_tail and is_whole(row.cell(len(name)))
        if is_no_name or took_a_value or lost_a_word:
            raise page.refusal(row, f"this row should have {size} values.")
    return names


def _values_at_end(name: Name) -> int:
    """How many of a name's last words could be values, as the 1 in "Site 1" could."""
    return len(list(takewhile(is_value, reversed(name[1:]))))


def end_in_needless_numbers(names: Sequence[Name]) -> bool:
    """Whether most names end in a number that they do not need, to be told apart."""
    tails = [_values_at_end(name) for name in names]
    stems = {tuple(name[:-1] if tail else name) for name, tail in zip(names, tails, strict=True)}
    return 2 * sum(map(bool, tails)) > len(names) and len(stems) == len(names)


def cells_before(header: Sequence[str], names: Sequence[Name]) -> list[str] | None:
    """The cells that a header has before these names, or None if it does not end with them."""
    wanted = [loose_form(cell) for name in names for cell in name]
    start = len(header) - len(wanted)
    matches = start >= 0 and list(map(loose_form, header[start:])) == wanted
    return list(header[:start]) if matches else None


def is_header_of(cells: Sequence[str], names: Sequence[Name]) -> bool:
    """Whether these cells are the names, with at most a corner cell before them."""
    corner = cells_before(cells, names)
    return corner is not None and len(corner) <= 1


def reading_of(page: Page, rows: Sequence[Row], names: Sequence[Name], shape: Shape) -> Reading:
    """The matrix that these rows give with these names and this shape, and its support."""
    n = len(rows)
    check_rows(n, page.name)
    values = shape.fill(page.numbers(rows, [len(name) for name in names]), n)
    labels = [clean(" ".join(name)) for name in names] if any(names) else None
    numeric = sum(map(is_number, labels or [])) >= n - 1
    support = Support.LIKELY
    if shape.diagonal:
        support = _diagonal_support(values)
    elif shape.half == "both" and not np.array_equal(values, values.T, equal_nan=True):
        raise InputError(f"{page.name}: the matrix is not square: {n} rows of {n - 1} values.")
    if labels and numeric and not are_ids(labels) and not are_unlike_values(labels, values):
        # Names such as 1.1 and 1E3. In a square, a diagonal of zeros shows that they are names.
        if not shape.diagonal and _rise_or_exceed(labels, values):
            support = Support.POSSIBLE
        elif shape.half != "both" or support < Support.CERTAIN:
            support = Support.REMOTE
    if end_in_needless_numbers(names):  # a column too many, unless the rest is plainly a matrix
        whole = all(len(name) > 1 and is_whole(name[-1]) for name in names)
        if not whole or (shape.diagonal and support < Support.LIKELY):
            raise page.refusal(
                rows[-1], f"the rows have more values than a {shape} of {n} objects."
            )
        support = Support.POSSIBLE

    def place_of_entry(i: int, j: int) -> str:
        row = {"lower": max(i, j), "upper": min(i, j), "both": i}[shape.half]
        return page.place(rows[row])

    kind = format_name(page.delimiter, str(shape))
    matrix = Labelled(values, labels, page.name, kind, shape.remarks, place=place_of_entry)
    return Reading(matrix, shape, support, numeric)


def _rise_or_exceed(labels: list[str], values: Array) -> bool:
    """Whether the numbers among the labels rise from row to row, or exceed all the values."""
    numbers = [float(x) for x in labels if re.fullmatch(r"[0-9]*\.?[0-9]+([eE][0-9]+)?", x)]
    exceed = bool(numbers) and min(numbers) > np.abs(np.nan_to_num(values)).max()
    return exceed or (len(numbers) > 3 and all(a < b for a, b in pairwise(numbers)))


def _diagonal_support(values: Array) -> Support:
    """How much the entries on the diagonal look as if they belong there."""
    n = len(values)
    if not np.nan_to_num(values.diagonal(), posinf=0).any():
        return Support.CERTAIN
    d = np.nan_to_num(values.diagonal(), posinf=0, neginf=0)
    i, j = np.tril_indices(n, -1)
    off = np.abs(np.nan_to_num(values[i, j], posinf=0, neginf=0))
    root = np.sqrt(np.abs(d))
    even = np.unique(d, return_counts=True)[1].max() >= 0.8 * n
    # Every covariance and kinship has |x[i, j]| ≤ √(x[i, i] x[j, j]).
    dominant = d.min() > 0 and np.mean(off <= root[i] * root[j]) >= 0.95
    dominant &= n > 5 or d.min() / 1.25 > off.max() or d.min() > 0.9 * d.max()  # and not by chance
    # Distances to the next site on a line are small too, but two of them span the next but one.
    spans = np.abs(d[1:]) / 2 + np.abs(d[:-1]) / 2 >= 0.4 * np.abs(values.diagonal(1))
    small = np.abs(d).max() < off.min() and spans.mean() < 0.5
    return Support.LIKELY if even or dominant or small else Support.POSSIBLE


def try_each(makers: Iterable[Callable[[], Reading]]) -> tuple[list[Reading], list[InputError]]:
    """Call each function, and return the readings that were made and the others' refusals."""
    readings, errors = [], []
    for make in makers:
        try:
            readings.append(make())
        except InputError as error:
            errors.append(error)
    return readings, errors


def best_reading(readings: Sequence[Reading], layout: str | None) -> Reading:
    """The reading with the most support, among any that have the layout. A tie is refused."""
    asked = [reading for reading in readings if reading.layout == layout]
    top = max(reading.support for reading in asked or readings)
    distinct = {str(reading): reading for reading in asked or readings if reading.support == top}
    best, *rivals = distinct.values()
    name = best.matrix.name
    if top == Support.REMOTE and not asked:
        raise InputError(
            f"{name}: its rows have one value too many. If their first entries are names, "
            "give --layout row-names."
        )
    if rivals:
        offers = {reading.layout: text for text, reading in distinct.items()}
        if len(offers) == 1:
            raise InputError(
                f"{name}: could be {best}, or {rivals[0]}. Save the full square matrix."
            )
        doubt = "the first entries of its rows may or may not be their names"
        if "row-names" not in offers:
            end = "first" if best.shape.half == "upper" else "last"
            doubt = f"the {end} entries of its rows may or may not be on the diagonal"
        raise ask_for_layout(name, doubt, offers)
    if not asked and top == Support.POSSIBLE and best.shape.diagonal and best.shape.half != "both":
        warning = (
            f"{name} was read as {best}, but that diagonal is uneven. Check that no "
            "row or name was taken for something else, and confirm with --layout diagonal."
        )
        return replace(best, matrix=replace(best.matrix, warnings=[warning]))
    return best

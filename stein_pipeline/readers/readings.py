"""Rows of a known shape as a matrix, and the choice among the readings that a text allows."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import pairwise

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Page, Row
from stein_pipeline.readers.choices import two_readings
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.labels import are_ids, stand_out
from stein_pipeline.readers.limits import check_rows
from stein_pipeline.readers.names import Name, are_numbered
from stein_pipeline.readers.numbers import is_number, is_whole
from stein_pipeline.readers.shapes import Shape
from stein_pipeline.readers.text import clean


class Support(IntEnum):
    REMOTE = -1  # its names would be numbers that look like its values
    POSSIBLE = 0  # it fits the lines, but nothing speaks for it
    LIKELY = 1
    CERTAIN = 2  # a diagonal of zeros, or a header that names the rows


@dataclass(frozen=True)
class Reading:
    matrix: Labelled
    shape: Shape
    support: Support
    numeric_names: bool

    @property
    def layout(self) -> str:
        if self.numeric_names:
            return "row-names"
        return "diagonal" if self.shape.diagonal else "no-diagonal"

    def __str__(self) -> str:
        labels = self.matrix.labels
        first = f", from {labels[0]!r} to {labels[-1]!r}" if labels else ""
        return f"the {self.shape} of {self.matrix.n} objects{first}"


def reading_of(page: Page, rows: Sequence[Row], names: Sequence[Name], shape: Shape) -> Reading:
    n = len(rows)
    check_rows(n, page.name)
    values = shape.fill(page.numbers(rows, [len(name) for name in names]), n)
    labels = [clean(" ".join(name)) for name in names] if any(names) else None
    numeric = sum(map(is_number, labels or [])) >= n - 1
    support = Support.LIKELY
    if shape.diagonal:
        support = diagonal_support(values)
    elif shape.half == "both" and not np.array_equal(values, values.T, equal_nan=True):
        raise InputError(f"{page.name}: the matrix is not square: {n} rows of {n - 1} values.")
    if labels and numeric and not are_ids(labels) and not stand_out(labels, values):
        support = _support_for_odd_names(labels, values, shape, support)
    if are_numbered(names):  # a column too many, unless the rest is plainly a matrix
        whole = all(len(name) > 1 and is_whole(name[-1]) for name in names)
        if not whole or (shape.diagonal and support < Support.LIKELY):
            raise InputError(
                f"{page.at(rows[-1])}: the rows have more values than a {shape} of {n} objects."
            )
        support = Support.POSSIBLE
    matrix = Labelled(values, labels, page.name, page.describe(str(shape)), shape.remarks)
    return Reading(replace(matrix, place=_place(page, rows, shape)), shape, support, numeric)


def _support_for_odd_names(
    labels: list[str], values: Array, shape: Shape, support: Support
) -> Support:
    """For names such as 1.1 and 1E3. In a square, the diagonal shows that they are names."""
    if shape.half == "both" and support == Support.CERTAIN:
        return support
    numbers = [float(x) for x in labels if re.fullmatch(r"[0-9]*\.?[0-9]+([eE][0-9]+)?", x)]
    apart = bool(numbers) and min(numbers) > np.abs(np.nan_to_num(values)).max()
    rising = len(numbers) > 3 and all(a < b for a, b in pairwise(numbers))
    return Support.POSSIBLE if (apart or rising) and not shape.diagonal else Support.REMOTE


def _place(page: Page, rows: Sequence[Row], shape: Shape) -> Callable[[int, int], str]:
    return lambda i, j: page.at(rows[{"lower": max(i, j), "upper": min(i, j)}.get(shape.half, i)])


def diagonal_support(values: Array) -> Support:
    """How much the entries on the diagonal look as if they belong there."""
    d, n = values.diagonal(), len(values)
    if not np.nan_to_num(d, posinf=0).any():
        return Support.CERTAIN
    d = np.nan_to_num(d, posinf=0, neginf=0)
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


def attempts(makers: Iterable[Callable[[], Reading]]) -> tuple[list[Reading], list[InputError]]:
    found, errors = [], []
    for make in makers:
        try:
            found.append(make())
        except InputError as error:
            errors.append(error)
    return found, errors


def decide(readings: Sequence[Reading], layout: str | None) -> Reading:
    """The reading with the most support, unless another has as much."""
    asked = [reading for reading in readings if reading.layout == layout]
    top = max(reading.support for reading in asked or readings)
    best = [reading for reading in asked or readings if reading.support == top]
    best = list({str(reading): reading for reading in best}.values())
    matrix = best[0].matrix
    if top == Support.REMOTE and not asked:
        raise InputError(
            f"{matrix.name}: its rows have one value too many. If their first entries are names, "
            "give --layout row-names."
        )
    if len(best) > 1:
        offers = {reading.layout: str(reading) for reading in best}
        if len(offers) == 1:
            raise InputError(
                f"{matrix.name}: could be {best[0]}, or {best[1]}. Save the full square matrix."
            )
        doubt = "the first entries of its rows may or may not be their names"
        if "row-names" not in offers:
            end = "first" if best[0].shape.half == "upper" else "last"
            doubt = f"the {end} entries of its rows may or may not be on the diagonal"
        raise two_readings(matrix.name, doubt, offers)
    if (
        not asked
        and top == Support.POSSIBLE
        and best[0].shape.diagonal
        and best[0].shape.half != "both"
    ):
        doubt = (
            f"{matrix.name} was read as {best[0]}, but that diagonal is uneven. Check that no "
            "row or name was taken for something else, and confirm with --layout diagonal."
        )
        return replace(best[0], matrix=replace(matrix, warnings=[doubt]))
    return best[0]

"""What a reader returns: the values, their labels, and how they were read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.readers.cells.labels import (
    check_distinct,
    is_numbering,
    label_mismatch,
    order_of,
)
from stein_pipeline.readers.cells.pages import Row, quoted_lines

Half = Literal["lower", "upper", "both"]


@dataclass(frozen=True)
class Labelled:
    """A matrix, dense or sparse, or a column of values. NaN is a missing value."""

    values: Any
    labels: list[str] | None
    name: str  # for messages
    format: str = "an array"
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()
    skipped: Sequence[Row] = ()
    place: Callable[..., str] | None = None  # where the value with these indices was written
    ordered: bool = True  # false where the file gives its labels no order
    key: str | None = None  # the column of a table that holds the labels, where that was stated
    unnamed: int = 0  # regions that the file counts, but that none of its links names
    may_be_distances: bool = False  # weights in a format that often holds distances instead
    points: Array | None = None  # the coordinates from which these weights were made
    link: Callable[[Array], Any] | None = None  # what makes the weights of some of those points

    def __post_init__(self) -> None:
        check_distinct(self.labels or [], self.name)

    @property
    def n(self) -> int:
        return int(self.values.shape[0])

    @cached_property
    def named(self) -> bool:
        """Whether there are labels, and they do more than count the rows."""
        return not is_numbering(self.labels or [])

    @property
    def skipped_texts(self) -> list[str]:
        return [row.text for row in self.skipped]

    def label(self, k: int) -> str:
        return self.labels[k] if self.labels else f"row {k + 1}"

    def noting(self, *remarks: str) -> "Labelled":
        """A copy with these remarks added to the account of how it was read."""
        return replace(self, remarks=[*self.remarks, *remarks])

    def take(self, order: Array) -> "Labelled":
        """A copy with only the objects at these indices, in this order."""
        if np.array_equal(order, np.arange(self.n)):
            return replace(self, place=None)
        labels = [self.labels[k] for k in order] if self.labels else None
        if self.link and self.points is not None:  # who is nearest depends on who is left
            points = self.points[order]
            return replace(self, values=self.link(points), points=points, labels=labels)
        values = self.values[order] if self.values.ndim == 1 else self.values[order][:, order]
        return replace(self, values=values, labels=labels, place=None)

    def account(self) -> str:
        """The sentences that say how the input was read, for the user to check."""
        ends = f"from {self.labels[0]!r} to {self.labels[-1]!r}" if self.labels else "no labels"
        head = f"{self.name}: {self.format}, n = {self.n + self.unnamed}, {ends}."
        return " ".join([head, *skipped_remark(self.skipped), *self.remarks])


def skipped_remark(rows: Sequence[Row]) -> list[str]:
    """A sentence that quotes the first skipped lines and counts the others, if there are any."""
    return [f"Skipped {quoted_lines(rows)}."] if rows else []


def with_column_labels(matrix: Labelled, columns: list[str]) -> Labelled:
    """A matrix with labelled rows, after its columns are put in their order by these labels."""
    values, rows = matrix.values, matrix.labels or []
    order = order_of(rows, columns)
    # Default names may match numeric ids by chance. Reordering then spoils the matrix.
    if (is_numbering(columns) or is_numbering(rows)) and (
        order is None or _signs_of_order(values) > _signs_of_order(values[:, order])
    ):
        return matrix if is_numbering(columns) else replace(matrix, labels=columns)
    if order is None:
        raise label_mismatch(f"the rows of {matrix.name}", rows, "its columns", columns)
    if (order == np.arange(len(order))).all():
        return matrix
    written = matrix.place
    place = None if written is None else lambda i, j: written(i, order[j])
    reordered = replace(matrix, values=values[:, order], place=place)
    return reordered.noting("Its columns were put in the order of its rows.")


def _signs_of_order(x: Array) -> int:
    """How many of these a matrix has: a constant diagonal, and a symmetric pattern of zeros."""
    x = np.nan_to_num(x)
    return int((x.diagonal() == x[0, 0]).all()) + int(np.array_equal(x != 0, x.T != 0))


@dataclass(frozen=True)
class Shape:
    """The part of a square matrix that a file holds."""

    half: Half
    diagonal: bool

    def __str__(self) -> str:
        if self.half == "both":
            return f"square matrix{'' if self.diagonal else ' without its diagonal'}"
        return f"{self.half} triangle {'with' if self.diagonal else 'without'} its diagonal"

    def sizes(self, n: int) -> list[int]:
        """The number of values in each of n rows."""
        off = {"lower": range(n), "upper": range(n - 1, -1, -1), "both": [n - 1] * n}[self.half]
        return [size + 1 for size in off] if self.diagonal else list(off)

    def fill(self, numbers: Array, n: int) -> Array:
        """The whole matrix, from its values row by row. A diagonal that is left out is 0."""
        below = np.tri(n, k=-1, dtype=bool)
        held = {"lower": below, "upper": below.T, "both": below | below.T}[self.half].copy()
        np.fill_diagonal(held, self.diagonal)
        values = np.zeros((n, n))
        values[held] = numbers
        return np.where(held, values, values.T)

    @property
    def remarks(self) -> list[str]:
        return [] if self.half == "both" else ["The triangle was mirrored."]


def mirror_gaps(matrix: Labelled) -> Labelled:
    """The matrix with its gaps filled from its transpose, if no pair is given both ways round."""
    given = ~np.isnan(matrix.values)
    if given.all():
        return matrix
    np.fill_diagonal(given, False)
    if (given & given.T).any() or not given.any():
        return matrix
    values = np.where(given.T, matrix.values.T, matrix.values)
    return replace(matrix, values=values).noting("Each pair is given once, and was mirrored.")


def zero_half(values: Array) -> str | None:
    """Which triangle, "upper" or "lower", holds only zeros, if just one of them does."""
    if (np.abs([values[0, 1:], values[1:, 0]]) > 0).any(axis=1).all():
        return None  # as is usual, and found without a pass over the matrix
    below = np.tri(len(values), k=-1, dtype=bool)
    lower, upper = values[below], values.T[below]
    lacking = np.isnan(lower) & np.isnan(upper)
    upper_is_zero = ((upper == 0) | lacking).all()
    if upper_is_zero == ((lower == 0) | lacking).all():
        return None
    return "upper" if upper_is_zero else "lower"


def mirror_zeros(matrix: Labelled, half: str) -> Labelled:
    """The matrix with this triangle of zeros filled from the other triangle."""
    below = np.tri(matrix.n, k=-1, dtype=bool)
    values = np.where(below.T if half == "upper" else below, matrix.values.T, matrix.values)
    return replace(matrix, values=values).noting(
        f"Its {half} triangle is all zeros, so the other was mirrored (--triangle keep leaves it)."
    )

"""What a reader returns: the values, their labels, and how they were read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.readers.cells import Row
from stein_pipeline.readers.labels import check_distinct, is_numbering, mismatch, order_of
from stein_pipeline.readers.lines import skipped_remark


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

    def __post_init__(self) -> None:
        check_distinct(self.labels or [], self.name)

    @property
    def n(self) -> int:
        return int(self.values.shape[0])

    @cached_property
    def named(self) -> bool:
        """Whether the labels do more than count the rows."""
        return bool(self.labels) and not is_numbering(self.labels or [])

    def label(self, k: int) -> str:
        return self.labels[k] if self.labels else f"row {k + 1}"

    def noting(self, *remarks: str) -> "Labelled":
        return replace(self, remarks=[*self.remarks, *remarks])

    def take(self, order: Array) -> "Labelled":
        """These objects, in this order."""
        if len(order) == self.n and (order == np.arange(self.n)).all():
            return replace(self, place=None)
        values = self.values[order] if self.values.ndim == 1 else self.values[order][:, order]
        labels = [self.labels[k] for k in order] if self.labels else None
        return replace(self, values=values, labels=labels, place=None)

    def account(self) -> str:
        """How it was read, for the user to check."""
        ends = f"from {self.labels[0]!r} to {self.labels[-1]!r}" if self.labels else "no labels"
        head = f"{self.name}: {self.format}, n = {self.n + self.unnamed}, {ends}."
        return " ".join([head, *skipped_remark(self.skipped), *self.remarks])


def with_columns(matrix: Labelled, columns: list[str]) -> Labelled:
    """A matrix that is labelled on both sides, with its columns in the order of its rows."""
    values, rows = matrix.values, matrix.labels or []
    order = order_of(rows, columns)
    # Default names may match numeric ids by chance. Reordering then spoils the matrix.
    if is_numbering(columns) and (order is None or _tidiness(values) > _tidiness(values[:, order])):
        return matrix
    if is_numbering(rows) and (order is None or _tidiness(values) > _tidiness(values[:, order])):
        return replace(matrix, labels=columns)
    if order is None:
        raise mismatch(f"the rows of {matrix.name}", rows, "its columns", columns)
    if (order == np.arange(len(order))).all():
        return matrix
    written = matrix.place
    place = None if written is None else lambda i, j: written(i, order[j])
    reordered = replace(matrix, values=values[:, order], place=place)
    return reordered.noting("Its columns were put in the order of its rows.")


def _tidiness(x: Array) -> int:
    x = np.nan_to_num(x)
    return int((x.diagonal() == x[0, 0]).all()) + int(np.array_equal(x != 0, x.T != 0))

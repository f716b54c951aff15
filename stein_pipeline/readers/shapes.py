"""The parts of a square matrix that a file may hold."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.readers.labelled import Labelled

Half = Literal["lower", "upper", "both"]


@dataclass(frozen=True)
class Shape:
    half: Half
    diagonal: bool

    def __str__(self) -> str:
        if self.half == "both":
            return f"square matrix{'' if self.diagonal else ' without its diagonal'}"
        return f"{self.half} triangle {'with' if self.diagonal else 'without'} its diagonal"

    def sizes(self, n: int) -> list[int]:
        """The number of values in each row."""
        off = {"lower": range(n), "upper": range(n - 1, -1, -1), "both": [n - 1] * n}[self.half]
        return [size + self.diagonal for size in off]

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
    """Fill in the other half, if no pair is given both ways round."""
    given = ~np.isnan(matrix.values)
    if given.all():
        return matrix
    np.fill_diagonal(given, False)
    if (given & given.T).any() or not given.any():
        return matrix
    values = np.where(given.T, matrix.values.T, matrix.values)
    return replace(matrix, values=values).noting("Each pair is given once, and was mirrored.")


def zero_half(values: Array) -> str | None:
    """The triangle that holds only zeros, where the other does not."""
    if (np.abs([values[0, 1:], values[1:, 0]]) > 0).any(axis=1).all():
        return None  # as is usual, and found without a pass over the matrix
    below = np.tri(len(values), k=-1, dtype=bool)
    lower, upper = values[below], values.T[below]
    lacking = np.isnan(lower) & np.isnan(upper)
    zeros = [bool(((half == 0) | lacking).all()) for half in (upper, lower)]
    return None if zeros[0] == zeros[1] else "upper" if zeros[0] else "lower"


def mirror_zeros(matrix: Labelled, half: str) -> Labelled:
    empty = np.tri(matrix.n, k=-1, dtype=bool)
    values = np.where(empty.T if half == "upper" else empty, matrix.values.T, matrix.values)
    return replace(matrix, values=values).noting(
        f"Its {half} triangle is all zeros, so the other was mirrored (--triangle keep leaves it)."
    )

"""The uncorrelated parts of a double-indexed permutation statistic.

Off its diagonal, a centred array splits into four uncorrelated statistics: a symmetric and an
antisymmetric single-indexed one, and what is left of the symmetric and antisymmetric parts.
"""

from dataclasses import dataclass

import numpy as np

from stein_pipeline.arrays import Array

# Two (k, n) arrays U and V, for the single-indexed statistic Σₛ U[:, s]·V[:, π(s)].
Factors = tuple[Array, Array]


def factors(U: Array, V: Array) -> Factors:
    """Factors of the centred statistic."""
    U, V = np.atleast_2d(U, V)
    return (
        np.ascontiguousarray(U - U.mean(axis=1, keepdims=True)),
        np.ascontiguousarray(V - V.mean(axis=1, keepdims=True)),
    )


@dataclass(frozen=True)
class Margins:
    """One matrix of a product b·c: its sums off the diagonal, and its rests' squared norms."""

    row: Array
    column: Array
    diagonal: Array
    symmetric_rest: float
    antisymmetric_rest: float


@dataclass(frozen=True)
class Parts:
    """An array's five single-indexed statistics, and its rests' squared norms."""

    row: Factors  # n·a⁽¹⁾ without the diagonal
    column: Factors  # n·a⁽²⁾ without the diagonal
    diagonal: Factors
    symmetric: Factors  # from the sums of row and column
    antisymmetric: Factors  # from their differences
    symmetric_rest: float
    antisymmetric_rest: float

    @classmethod
    def of_product(cls, b: Margins, c: Margins) -> "Parts":
        return cls(
            factors(b.row, c.row),
            factors(b.column, c.column),
            factors(b.diagonal, c.diagonal),
            factors(b.row + b.column, c.row + c.column),
            factors(b.row - b.column, c.row - c.column),
            b.symmetric_rest * c.symmetric_rest,
            b.antisymmetric_rest * c.antisymmetric_rest,
        )


def rest(x: Array, sign: int) -> Array:
    """The rest of the symmetric (+1) or antisymmetric (−1) part, over the last two axes."""
    n = x.shape[-1]
    off = 1 - np.eye(n)
    part = (x + sign * x.swapaxes(-1, -2)) * (off / 2)
    part -= part.sum(axis=(-1, -2), keepdims=True) * (off / (n * (n - 1)))
    effect = part.sum(axis=-1, keepdims=True) / (n - 2 if sign > 0 else n)
    part -= (effect + sign * effect.swapaxes(-1, -2)) * off
    return np.asarray(part)

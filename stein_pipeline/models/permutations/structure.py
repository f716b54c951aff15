"""Λ and Σ of V₀ = Σ a(i, j, π(i), π(j)), exactly.

Off its diagonal, a centred array splits into four uncorrelated statistics: a symmetric and an
antisymmetric single-indexed one, and what is left of the symmetric and antisymmetric parts. By
Schur's orthogonality, the variance of each rest is its squared norm over its dimension.
"""

from dataclasses import dataclass

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import NotCovered
from stein_pipeline.theory.embedding import Embedding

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


@dataclass(frozen=True)
class Structure:
    """W = (V₀, V₁, V₂)/sd, and the diagonal's statistic D/sd where that varies."""

    embedding: Embedding
    sd: float
    linear: list[Factors]  # the coordinates after the first


def embed(parts: Parts, n: int, magnitude: float = 0.0) -> Structure:
    """`magnitude` is a variance against which V₀'s may be rounding error."""
    singles = [parts.row, parts.column, parts.diagonal, parts.symmetric, parts.antisymmetric]
    K = np.zeros((7, 7))  # the covariance of those and the two rests
    K[:5, :5] = [[((U @ X.T) * (V @ Y.T)).sum() / (n - 1) for X, Y in singles] for U, V in singles]
    K[5, 5] = parts.symmetric_rest / (n * (n - 3) / 2) if n > 3 else 0
    K[6, 6] = parts.antisymmetric_rest / ((n - 1) * (n - 2) / 2)
    row, column, D, *others = np.eye(7)
    symmetric = others[0] / (2 * (n - 2)) + others[2]
    antisymmetric = others[1] / (2 * n) + others[3]
    V0, T = D + symmetric + antisymmetric, D + symmetric - antisymmetric
    variance = V0 @ K @ V0
    if not variance > 1e-20 * magnitude:
        raise NotCovered("the statistic is the same for every permutation")

    def varies(x: Array) -> bool:
        return bool(x @ K @ x > 1e-22 * variance)

    W = np.array([V0, (row + D) / n, (column + D) / n, D][: 3 + varies(D)])
    # The drift of V₀ over λ is V₁ + V₂ − ((2n − 1)V₀ − (n − 4)D − T)/n. Where one part is absent,
    # T = Σ a(i, j, π(j), π(i)) = ±(V₀ − D) + D is absorbed into Λ; otherwise R₀ = λT/n.
    sign = 1 if not varies(antisymmetric) else -1 if not varies(symmetric) else 0
    lam = 2 / (n - 1)
    Lambda = np.eye(len(W))
    Lambda[0] = [(2 * n - 1 - sign) / n, -1, -1, -(n - 4 + 2 * (sign < 0)) / n][: len(W)]
    RW = None if sign else np.outer(np.eye(len(W))[0], lam / n * T @ K @ W.T / variance)

    sd = float(np.sqrt(variance))
    diagonal = [parts.diagonal] if varies(D) else []
    linear = [_sum([part, *diagonal], 1 / (n * sd)) for part in (parts.row, parts.column)]
    linear += [_sum([part], 1 / sd) for part in diagonal]
    return Structure(Embedding(lam * Lambda, W @ K @ W.T / variance, 0, RW), sd, linear)


def _sum(statistics: list[Factors], scale: float) -> Factors:
    return np.vstack([U for U, _ in statistics]) * scale, np.vstack([V for _, V in statistics])

"""Λ and Σ of V₀ = Σ a(s, t, π(s), π(t)), exactly, as in Section 4.3 of the paper.

The paper's V₁ and V₂ sum the array's row and column means. Two more statistics appear in its
remainder: the diagonal's D = Σ a(s, s, π(s), π(s)), and T = Σ a(s, t, π(t), π(s)). With
λ = 2/(n − 1), and the remainder as docs/method.md corrects it,

    E[V₀′ − V₀ | π] = λ (−(2n − 1)/n V₀ + V₁ + V₂) + (λ/n) ((n − 4) D + T)

while each of V₁, V₂ and D has the drift −λ times itself.
"""

from dataclasses import dataclass

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import NotCovered
from stein_pipeline.models.permutations.parts import Factors, Parts
from stein_pipeline.theory.embedding import Embedding

CONSTANT = "the statistic is the same for every permutation, up to rounding error"
# Every statistic here is a combination of these seven, and is held as its coefficients.
ROW, COLUMN, D, SYMMETRIC, ANTISYMMETRIC, SYMMETRIC_REST, ANTISYMMETRIC_REST = np.eye(7)


@dataclass(frozen=True)
class Structure:
    """W = (V₀, V₁, V₂)/sd, and D/sd where that varies."""

    embedding: Embedding
    sd: float  # of V₀
    linear: list[Factors]  # the coordinates after the first


def embed(parts: Parts, n: int, rounding: float = 0.0) -> Structure:
    """A variance up to `rounding` may be due to the rounding error in the array's entries."""
    covariance = _covariance(parts, n)
    symmetric = SYMMETRIC / (2 * (n - 2)) + SYMMETRIC_REST
    antisymmetric = ANTISYMMETRIC / (2 * n) + ANTISYMMETRIC_REST
    V0, T = D + symmetric + antisymmetric, D + symmetric - antisymmetric
    V1, V2 = (ROW + D) / n, (COLUMN + D) / n
    variance = V0 @ covariance @ V0
    if not variance > rounding:
        raise NotCovered(CONSTANT)

    def varies(x: Array) -> bool:
        return bool(x @ covariance @ x > max(1e-22 * variance, 1e-4 * rounding))

    W = np.array([V0, V1, V2, D] if varies(D) else [V0, V1, V2])
    # Where one half is absent, T = D + sign·(V₀ − D) is linear in W, and R = 0.
    sign = 1 if not varies(antisymmetric) else -1 if not varies(symmetric) else 0
    lam, RW = 2 / (n - 1), None
    if not sign:  # R₀ = λT/n
        RW = np.zeros((len(W), len(W)))
        RW[0] = lam / n * T @ covariance @ W.T / variance
    Sigma = W @ covariance @ W.T / variance
    embedding = Embedding(lam * _drift(n, sign, len(W)), Sigma, target=0, RW=RW)

    sd = float(np.sqrt(variance))
    diagonal = [parts.diagonal] if varies(D) else []
    linear = [_sum([part, *diagonal], 1 / (n * sd)) for part in (parts.row, parts.column)]
    return Structure(embedding, sd, linear + [_sum([part], 1 / sd) for part in diagonal])


def _covariance(parts: Parts, n: int) -> Array:
    """Of the seven statistics, in their order above."""
    singles = [parts.row, parts.column, parts.diagonal, parts.symmetric, parts.antisymmetric]
    K = np.zeros((7, 7))
    K[:5, :5] = [[((U @ X.T) * (V @ Y.T)).sum() / (n - 1) for X, Y in singles] for U, V in singles]
    # By Schur's orthogonality, a rest's variance is its squared norm over its dimension.
    K[5, 5] = parts.symmetric_rest / (n * (n - 3) / 2) if n > 3 else 0
    K[6, 6] = parts.antisymmetric_rest / ((n - 1) * (n - 2) / 2)
    return K


def _drift(n: int, sign: int, dimension: int) -> Array:
    """Λ/λ. Its first row is the drift of V₀, with (n − 4)D and any linear T taken in."""
    of_V0 = (2 * n - 1 - sign) / n
    of_D = -(n - 4 + (1 - sign if sign else 0)) / n
    drift = np.eye(dimension)
    drift[0] = [of_V0, -1, -1, of_D][:dimension]
    return drift


def _sum(statistics: list[Factors], scale: float) -> Factors:
    return np.vstack([U for U, _ in statistics]) * scale, np.vstack([V for _, V in statistics])

"""Λ and Σ of V₀ = Σ a(s, t, π(s), π(t)), exactly, as in Section 4.3 of the paper.

The paper's V₁ and V₂ sum the array's row and column means. Two more statistics appear in its
remainder: the diagonal's D = Σ a(s, s, π(s), π(s)), and T = Σ a(s, t, π(t), π(s)). With
λ = 2/(n − 1), and the remainder as docs/method.md corrects it,

    E[V₀′ − V₀ | π] = λ (−(2n − 1)/n V₀ + V₁ + V₂) + (λ/n) ((n − 4) D + T)

while each of V₁, V₂ and D has the drift −λ times itself.
"""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.permutations.parts import COLUMN, DIAGONAL, ROW, Factors, Parts
from stein_pipeline.theory.embedding import Embedding


def embed(parts: Parts) -> tuple[Embedding, list[Factors]]:
    """Λ and Σ of W, and the factors of W's coordinates after the first.

    W is (V₀, V₁, V₂), and D where that varies, all over the standard deviation of V₀.
    """
    n, covariance, variance = parts.n, parts.covariance, parts.variance
    symmetric, antisymmetric = parts.halves
    D = DIAGONAL
    V0 = D + symmetric + antisymmetric
    T = D + symmetric - antisymmetric
    V1, V2 = (ROW + D) / n, (COLUMN + D) / n

    def varies(x: Array) -> bool:
        return bool(x @ covariance @ x > max(1e-22 * variance, 1e-4 * parts.rounding))

    W = np.array([V0, V1, V2, D] if varies(D) else [V0, V1, V2])
    # Where one half is absent, T = D + sign·(V₀ − D) is linear in W, and R = 0.
    sign = 0
    if not varies(antisymmetric):
        sign = 1
    elif not varies(symmetric):
        sign = -1
    lam = 2 / (n - 1)
    RW = None
    if not sign:  # R₀ = λT/n
        RW = np.zeros((len(W), len(W)))
        RW[0] = lam / n * T @ covariance @ W.T / variance
    Sigma = W @ covariance @ W.T / variance
    embedding = Embedding(lam * _drift(n, sign, len(W)), Sigma, target=0, RW=RW)

    sd = float(np.sqrt(variance))
    row, column, diagonal = parts.singles[:3]
    diagonals = [diagonal] if varies(D) else []
    linear = [_scaled_sum([part, *diagonals], 1 / (n * sd)) for part in (row, column)]
    return embedding, linear + [_scaled_sum([part], 1 / sd) for part in diagonals]


def _drift(n: int, sign: int, dimension: int) -> Array:
    """Λ/λ. Its first row is the drift of V₀, which takes in T where `sign` says that is linear."""
    of_V0 = (2 * n - 1 - sign) / n
    of_D = -(n - 4 + (1 - sign if sign else 0)) / n
    drift = np.eye(dimension)
    drift[0] = [of_V0, -1, -1, of_D][:dimension]
    return drift


def _scaled_sum(statistics: list[Factors], scale: float) -> Factors:
    """The factors of `scale` times the sum of these single-indexed statistics."""
    return np.vstack([U for U, _ in statistics]) * scale, np.vstack([V for _, V in statistics])

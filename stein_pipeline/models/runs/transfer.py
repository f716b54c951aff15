"""Σ, and the transfer matrix of the run counts, whose state is the current run's length."""

from typing import Any

import gmpy2
import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.models.precise import PRECISION, trigonometric_gaps


def covariance(p: Any, d: int) -> Array:
    """Σ of (4.7), in the number type of p."""

    def entry(gap: int, least: int) -> Any:
        return p ** (gap / 2) * sum((gap + 1 + 2 * k) * p**k for k in range(least))

    return np.array([[entry(abs(i - j), min(i, j) + 1) for j in range(d)] for i in range(d)])


def transfer_matrix(p: Any, weights: Array) -> Array:
    """From a run of r ones, capped at d − 1, a further one has the weight p × weights[r]."""
    d = len(weights)
    M = np.zeros((d, d), dtype=weights.dtype)
    M[:, 0] = 1 - p
    M[np.arange(d), np.minimum(np.arange(d) + 1, d - 1)] = p * weights
    return M


def trigonometric_distances(n: int, p: float, d: int) -> Array:
    """The true distances for sine and cosine. Doubles would lose a 1/n signal from n = 10⁷."""
    with gmpy2.context(precision=PRECISION):
        P = gmpy2.mpfr(p)
        Sigma, mean = covariance(P, d), np.array([n * P**i for i in range(1, d + 1)])
        values = []
        for u in (np.eye(d, dtype=int)[-1].astype(object), np.ones(d, dtype=object)):
            s = u / gmpy2.sqrt(u @ Sigma @ u) / (mean * (1 - P)) ** 0.5
            M = transfer_matrix(P, np.array([gmpy2.exp(1j * x) for x in np.cumsum(s)]))
            values.append(np.trace(np.linalg.matrix_power(M, n)) * gmpy2.exp(-1j * (s @ mean)))
        return trigonometric_gaps(*values)

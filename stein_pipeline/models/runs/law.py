"""The exact law of the run counts, by a transfer matrix whose state is the current run's length."""

from typing import Any

import gmpy2
import numpy as np
from numpy import fft

from stein_pipeline.arrays import Array
from stein_pipeline.models.precise import PRECISION, trigonometric_gaps


def covariance(p: Any, d: int) -> Array:
    """Σ of (4.7), in the number type of p."""

    def entry(gap: int, least: int) -> Any:
        return p ** (gap / 2) * sum((gap + 1 + 2 * k) * p**k for k in range(least))

    return np.array([[entry(abs(i - j), min(i, j) + 1) for j in range(d)] for i in range(d)])


def _transfer(p: Any, weights: Array) -> Array:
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
            M = _transfer(P, np.array([gmpy2.exp(1j * x) for x in np.cumsum(s)]))
            values.append(np.trace(np.linalg.matrix_power(M, n)) * gmpy2.exp(-1j * (s @ mean)))
        return trigonometric_gaps(*values)


def law_of_runs(n: int, p: float, d: int) -> tuple[Array, Array]:
    """The values of the centred number of d-runs, and their probabilities."""
    # Count the windows that are runs, or those that are not: whichever are fewer.
    complement = p**d > 0.5
    share = -np.expm1(d * np.log(p)) if complement else p**d
    # The windows fall into at most 2d − 1 independent families, so by Bernstein's inequality
    # (Janson's form) less than e⁻⁵⁰ of the mass lies further than `reach` from the mean.
    c = 50 * 25 / 8 * (2 * d - 1)
    reach = c / 6 + np.sqrt(c * c / 36 + c * n * share * (1 - share))
    low, high = max(0, int(n * share - reach)), min(n, int(n * share + reach) + 1)
    size = 2 ** (high - low).bit_length()

    P = _transfer(p, np.ones(d))
    completes = np.zeros((d, d), dtype=bool)
    completes[-1, -1] = True
    counted = P * (completes ^ complement)
    z = np.expm1(-2j * np.pi * np.arange(size // 2 + 1) / size)
    parts = np.array_split(z, 1 + len(z) // 2048)
    mass = fft.irfft(
        np.concatenate([_excess(P, counted * x[:, None, None], n) for x in parts]), size
    )
    mass[0] += 1
    count = np.arange(low, high + 1)
    centred, mass = count - n * share, mass[count % size]
    return (-centred[::-1], mass[::-1]) if complement else (centred, mass)


def _excess(P: Array, D1: Array, n: int) -> Array:
    """tr (P + D₁)ⁿ − 1 for a stochastic P and each D₁.

    Carrying D = (P + D₁)ᵏ − Pᵏ keeps rare events accurate, and stops errors growing with n.
    """
    excess = np.full(len(D1), -1, dtype=complex)
    alive, D, power = np.arange(len(D1)), D1, P
    for digit in f"{n:b}"[1:]:
        large = np.abs(power + D).max(axis=(1, 2)) > 1e-12  # the others square to nothing
        alive, D, D1 = alive[large], D[large], D1[large]
        D, power = D @ (power + D) + power @ D, power @ power
        if digit == "1":
            D, power = D @ (P + D1) + power @ D1, power @ P
        power /= power.sum(axis=1, keepdims=True)
    excess[alive] = np.trace(D, axis1=1, axis2=2)
    return excess

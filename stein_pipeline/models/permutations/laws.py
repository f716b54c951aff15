"""Exact laws of rank statistics, as probabilities of 0, 1, 2, …, each to a relative accuracy."""

import numpy as np
from scipy import fft

from stein_pipeline.arrays import Array
from stein_pipeline.models.tilting import Tilted, stitched


def descents(n: int) -> Array:
    """The Eulerian numbers over n!, by their recurrence."""
    mass = np.ones(1)
    for m in range(2, n + 1):
        k = np.arange(m)
        mass = ((k + 1) * np.append(mass, 0) + (m - k) * np.append(0, mass)) / m
    return mass


def inversions(n: int) -> Array:
    """A sum of independent variables, uniform on 0, …, m − 1 for each m up to n."""
    mass = np.ones(1)
    for m in range(2, n + 1):
        # Masses rise in the lower half, so there a difference of sums loses few digits.
        degree = m * (m - 1) // 2
        half = np.cumsum(np.append(mass, 0)[: degree // 2 + 1])
        half[m:] -= half[:-m].copy()
        mass = _mirrored(half / m, degree)
    return mass


def mann_whitney(n_x: int, n_y: int) -> Array:
    """From the generating function ∏(1 − q^above)/(1 − q^below), on circles |q| < 1."""
    below = np.arange(1, min(n_x, n_y) + 1)
    above, degree = max(n_x, n_y) + below, n_x * n_y
    size, sd = fft.next_fast_len(degree + 1, real=True), np.sqrt(degree * (n_x + n_y + 1) / 12)

    def K(theta: Array) -> Array:
        ratios = np.expm1(np.outer(theta, above)) / np.expm1(np.outer(theta, below))
        return np.asarray(np.log(ratios * below / above).sum(axis=1))

    def tilt(theta: float) -> Tilted:
        # The logarithm's power series, as −log(1 − qᵃ) is the sum of a qʲ/j over j = a, 2a, …
        series = np.zeros(size * int(np.ceil(40 / -theta / size)))
        for a, b in zip(above, below, strict=True):
            series[a::a] -= a
            series[b::b] += b
        j = np.arange(1, len(series))
        series[1:] *= np.exp(theta * j) / j
        logarithm = fft.rfft(series.reshape(-1, size).sum(axis=0))
        mass = fft.irfft(np.exp(logarithm - logarithm[0]), size)
        return Tilted(theta, 0, mass[: degree + 1])

    first, mass = stitched(K, tilt, low=0.5, high=-np.inf, start=-1 / sd)
    return _mirrored(np.append(np.zeros(first), mass)[: degree // 2 + 1], degree)


def shape(above: Array, below: Array) -> tuple[float, float]:
    """The skewness and excess kurtosis of the law with ∏(1 − q^above)/(1 − q^below)."""
    a, b = above.astype(float) ** 2, below.astype(float) ** 2
    return 0.0, float(-1.2 * ((a - b) * (a + b)).sum() / (a - b).sum() ** 2)


def _mirrored(half: Array, degree: int) -> Array:
    """A symmetric law on 0, …, degree."""
    return np.concatenate([half, half[: degree + 1 - len(half)][::-1]])

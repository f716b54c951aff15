"""Exact laws of rank statistics, as probabilities of 0, 1, 2, …, each to a relative accuracy."""

from math import exp, lgamma

import numpy as np
from scipy import fft

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.compiled import kernel
from stein_pipeline.theory.tilting import Tilted, stitched, tilts

MOST_PAIRS = 10**6  # that a statistic may count, for its law to be computed
MOST_PAIRS_WITH_TIES = 400 * 400  # there the work is about the square of their number


def descents(n: int) -> Array:
    """The law of the number of descents: the Eulerian numbers over n!, by their recurrence."""
    mass = np.ones(1)
    for m in range(2, n + 1):
        k = np.arange(m)
        mass = ((k + 1) * np.append(mass, 0) + (m - k) * np.append(0, mass)) / m
    return mass


def inversions(n: int) -> Array:
    """The law of the number of inversions: a sum of uniforms on 0, …, m − 1, for m up to n."""
    mass = np.ones(1)
    for m in range(2, n + 1):
        # Masses rise in the lower half, so there a difference of sums loses few digits.
        degree = m * (m - 1) // 2
        half = np.cumsum(np.append(mass, 0)[: degree // 2 + 1])
        half[m:] -= half[:-m].copy()
        mass = _mirrored(half / m, degree)
    return mass


def mann_whitney(n_x: int, n_y: int) -> Array:
    """The law of Mann and Whitney's U without ties.

    It comes from the generating function ∏(1 − q^above)/(1 − q^below), on circles |q| < 1.
    """
    below = np.arange(1, min(n_x, n_y) + 1)
    above = max(n_x, n_y) + below
    degree = n_x * n_y
    size = fft.next_fast_len(degree + 1, real=True)
    sd = np.sqrt(degree * (n_x + n_y + 1) / 12)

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

    first, mass = stitched(tilts(K, tilt, low=0.5, high=-np.inf, start=-1 / sd))
    return _mirrored(np.append(np.zeros(first), mass)[: degree // 2 + 1], degree)


def mann_whitney_with_ties(counts: Array, n_x: int) -> Array:
    """The law of twice Mann and Whitney's U, where the values tie in groups of these sizes."""
    n_y = int(counts.sum()) - n_x
    mass: Array = _tied_rank_sum(counts, min(n_x, n_y))  # the smaller sample takes less memory
    return mass if n_x <= n_y else mass[::-1]


@kernel("f8[::1](i8[::1], i8)")
def _tied_rank_sum(counts: Array, n_x: int) -> Array:
    """The law of 2U, where the values tie in groups of these sizes. It only adds positive terms.

    Row j holds the chances that j of the values so far are x's, and that 2U is 0, 1, … so far.
    """

    def log_choose(n: int, k: int) -> float:
        return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)

    n = counts.sum()
    n_y, seen = n - n_x, 0
    rows = [np.zeros(2 * j * n_y + 1) for j in range(n_x + 1)]
    rows[0][0] = 1.0
    for t in counts:
        for j in range(min(n_x, seen + t), max(seen + t - n_y, 0) - 1, -1):
            # k of this group are x's. With k = 0 a row is its own source, so that comes first.
            for k in range(max(j - seen, 0), min(t, j, n_y + j - seen) + 1):
                left, below = n_x - j + k, seen - j + k
                chance = log_choose(t, k) + log_choose(n - seen - t, left - k)
                chance = exp(chance - log_choose(n - seen, left))
                old = rows[j - k][: 2 * (j - k) * below + 1]
                if k == 0:
                    old *= chance
                    continue
                new = rows[j][k * (2 * below + t - k) :]
                for u in range(len(old)):
                    new[u] += chance * old[u]
        seen += t
    last: Array = rows[n_x]
    return last


def shape(above: Array, below: Array) -> tuple[float, float]:
    """The skewness and excess kurtosis of the law with ∏(1 − q^above)/(1 − q^below)."""
    a, b = above.astype(float) ** 2, below.astype(float) ** 2
    return 0.0, float(-1.2 * ((a - b) * (a + b)).sum() / (a - b).sum() ** 2)


def _mirrored(half: Array, degree: int) -> Array:
    """The symmetric law on 0, …, degree that has this lower half."""
    return np.concatenate([half, half[: degree + 1 - len(half)][::-1]])

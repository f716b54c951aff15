"""The true sizes of the one-sided z-tests, from how many draws they reject."""

from typing import Any

import numpy as np
from scipy.special import betaincinv

from stein_pipeline.arrays import Array, Record
from stein_pipeline.theory.tails import CRITICAL


def rejections(U: Array, mean_error: float, sd_error: float) -> Array:
    """Count the draws that the z-tests reject surely, as they stand, and possibly.

    The shape is (3, levels, sides). U's mean and standard deviation may be off by the errors, which
    moves each critical value.
    """
    critical = CRITICAL + np.outer([1, 0, -1], mean_error + sd_error * CRITICAL)
    return np.stack([count_reaching(x, critical) for x in (-U, U)], axis=-1)


def count_reaching(x: Array, critical: Array) -> Array:
    """For each critical value, how many of x are at least that."""
    tail = np.sort(x[x >= critical.min()])
    return np.asarray(len(tail) - np.searchsorted(tail, critical))


def sizes(name: str, N: int, counts: Array) -> Record:
    """The variable `name` with its 95% interval, from counts as in `rejections`, of N draws."""
    surely, k, possibly = counts
    return {
        name: k / N,
        f"{name}_low": binomial_interval(surely, N)[0],
        f"{name}_high": binomial_interval(possibly, N)[1],
    }


def binomial_interval(k: Any, N: int) -> tuple[Array, Array]:
    """Clopper and Pearson's 95% interval for a chance, after k successes in N trials.

    Both ends are NaN where k is.
    """
    low = np.where(k <= 0, 0, betaincinv(k, N - k + 1, 0.025))
    high = np.where(k >= N, 1, betaincinv(k + 1, N - k, 0.975))
    return low, high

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
    tails = (np.sort(x[x >= critical.min()]) for x in (-U, U))
    return np.stack([len(x) - np.searchsorted(x, critical) for x in tails], axis=-1)


def sizes(N: int, counts: Array) -> Record:
    """The tests' sizes with their 95% intervals, from the `rejections` among N draws."""
    surely, k, possibly = counts
    return {
        "test_size": k / N,
        "test_size_low": binomial_interval(surely, N)[0],
        "test_size_high": binomial_interval(possibly, N)[1],
    }


def binomial_interval(k: Any, N: int) -> tuple[Array, Array]:
    """Clopper and Pearson's 95% interval for a chance, after k successes in N trials."""
    low = np.where(k > 0, betaincinv(k, N - k + 1, 0.025), 0)
    high = np.where(k < N, betaincinv(k + 1, N - k, 0.975), 1)
    return low, high

"""The true sizes of the one-sided z-tests, from how many draws they reject."""

import numpy as np
from scipy.special import betaincinv

from stein_pipeline.arrays import Array, Record
from stein_pipeline.theory.tails import CRITICAL


def rejections(U: Array, mean_error: float, sd_error: float) -> Array:
    """(3, levels, sides): the draws that are rejected surely, as they stand, and possibly.

    U's mean and standard deviation may be off by the errors, which moves each critical value.
    """
    critical = CRITICAL + np.outer([1, 0, -1], mean_error + sd_error * CRITICAL)
    tails = (np.sort(x[x >= critical.min()]) for x in (-U, U))
    return np.stack([len(x) - np.searchsorted(x, critical) for x in tails], axis=-1)


def sizes(N: int, counts: Array) -> Record:
    """With Clopper and Pearson's 95% interval."""
    surely, k, possibly = counts
    return {
        "test_size": k / N,
        "test_size_low": np.where(surely > 0, betaincinv(surely, N - surely + 1, 0.025), 0),
        "test_size_high": np.where(possibly < N, betaincinv(possibly + 1, N - possibly, 0.975), 1),
    }

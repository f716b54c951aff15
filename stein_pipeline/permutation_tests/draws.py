"""A statistic under uniform permutations."""

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.models.base import batches
from stein_pipeline.models.permutations import kernels
from stein_pipeline.permutation_tests.statistics.base import Statistic
from stein_pipeline.permutation_tests.work import check_stopped, spread

TASK = 0.05  # seconds


def shuffled(seed: Array, size: int, n: int) -> Array:
    pi = np.empty((size, n), np.uint32)
    kernels.shuffle(seed, pi)
    return pi


def seeds(rng: Generator, *shape: int) -> Array:
    return rng.integers(1, 2**64, (*shape, 4), dtype=np.uint64)


def null_values(statistic: Statistic, rng: Generator, size: int) -> Array:
    """The standardised statistic under so many permutations."""
    sizes = list(batches(size, statistic.n, budget=2**17))
    jobs = list(zip(seeds(rng, len(sizes)), sizes, strict=True))

    def task(start: int) -> Array:
        parts = []
        for seed, count in jobs[start : start + each]:
            check_stopped()
            parts.append(statistic.standardised(shuffled(seed, count, statistic.n)))
        return np.concatenate(parts)

    each = max(int(TASK / (sizes[0] * statistic.seconds.permutation)), 1 + len(jobs) // 2000)
    if each >= len(jobs):
        return task(0)
    return np.concatenate(spread(task, range(0, len(jobs), each), "Permutations"))

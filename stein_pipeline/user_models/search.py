"""The embedding method as a search: the fewest columns in which every drift is linear."""

from itertools import combinations

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.user_models.checks import p_bound, z_scores
from stein_pipeline.user_models.steps import SampledSteps

LEVEL = 1e-3  # the chance that a set which is linear gets passed over


def smallest_linear_set(
    steps: SampledSteps, rng: Generator, size: int, asked: int | None
) -> list[int] | None:
    """A smallest set of columns, with the last among them, whose drift is linear; or None."""
    parts = steps.drifts(rng, size, asked)
    V, drift, noise = (np.concatenate(x) for x in zip(*parts, strict=True))
    W = (V - V.mean(axis=0)) / V.std(axis=0)
    drift = drift - drift.mean(axis=0)
    target = W.shape[1] - 1
    for count in range(target + 1):
        for others in combinations(range(target), count):
            if _is_linear(W, drift, noise, [*others, target]):
                return [*others, target]
    return None


def _is_linear(W: Array, drift: Array, noise: Array, columns: list[int]) -> bool:
    """Whether the drift of these columns is linear in them, as far as the sample shows."""
    both = np.hstack([drift[:, columns], np.delete(W, columns, axis=1)])
    left = both - W[:, columns] @ np.linalg.lstsq(W[:, columns], both, rcond=1e-9)[0]
    left *= left.std(axis=0) > 1e-8 * both.std(axis=0)  # rounding error is no remainder
    R, others = left[:, : len(columns)], left[:, len(columns) :]
    # A remainder shows in its correlation with another candidate, or in its excess variance.
    if others.size and p_bound(R[:, :, None] * others[:, None, :]) < LEVEL / 2:
        return False
    excess = z_scores(R**2 - noise[:, columns] * R.any(axis=0)).max()
    return bool(excess < np.sqrt(2 * np.log(2 * len(columns) / LEVEL)))

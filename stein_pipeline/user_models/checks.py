"""Tests of a user's coupling."""

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.user_models.sampler import Sampler

# The false-alarm rate of one cell. It is fixed, so that no result depends on the rest of the grid,
# and keeps the largest sweep that a config allows, a million cells, under 1%.
LEVEL = 1e-8
DOUBT = 1e-4  # a p-value below this is not rejected, but gets a warning
CHAINS = 600


def z_scores(x: Array) -> Array:
    """Σx/√Σx² along the first axis. For symmetric x, Hoeffding gives P(|z| > t) ≤ 2e^(−t²/2)."""
    return np.asarray(x.sum(axis=0) / np.sqrt(np.maximum((x * x).sum(axis=0), 1e-300)))


def p_bound(x: Array) -> float:
    """Bonferroni's bound over the columns of x, for the hypothesis that each has mean 0."""
    z = z_scores(x)
    return float(min(1, 2 * z.size * np.exp(-(z**2).max() / 2)))


def reversibility(
    sampler: Sampler, rng: Generator, whiten: Array, mean: Array, length: int
) -> tuple[float, float]:
    """Bounds on the p-values of "W′ has W's law" and of "the pair is exchangeable".

    Each feature of a chain of steps changes sign when the chain is read backwards. So for an
    exchangeable step it is exactly symmetric, however rare or skewed the statistic is.
    """
    i, j = np.triu_indices(len(whiten))
    k, l = np.triu_indices(len(whiten), 1)

    def shape(Y: Array) -> Array:
        return np.hstack([Y, Y[:, i] * Y[:, j], np.sin(Y), np.cos(Y)])

    law, flow = [], []
    for states, V in sampler.batches(rng, CHAINS):
        start = Y = (V - mean) @ whiten.T
        total = np.zeros((len(V), len(k) + 3 * len(whiten)))
        for _ in range(length):
            states = sampler.step(rng, states)
            after = sampler.statistic(states)
            Delta, V = (after - V) @ whiten.T, after
            area = Y[:, k] * Delta[:, l] - Y[:, l] * Delta[:, k]
            total += np.hstack([area, Delta * Delta * Delta, Delta * np.abs(Delta), np.sign(Delta)])
            Y = (V - mean) @ whiten.T
        law.append(shape(Y) - shape(start))
        flow.append(total)
    return p_bound(np.concatenate(law)), p_bound(np.concatenate(flow))

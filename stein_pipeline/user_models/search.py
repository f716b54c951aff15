"""The embedding method as a search: the fewest columns in which every drift is linear."""

from itertools import combinations

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.user_models.checks import p_bound, z_scores
from stein_pipeline.user_models.sampler import Sampler

LEVEL = 1e-3  # the chance that a set which is linear gets passed over


def smallest_linear_set(
    sampler: Sampler, rng: Generator, size: int, steps: int | None
) -> list[int] | None:
    """A smallest set of columns, with the last among them, whose drift is linear; or None."""
    W, drift, noise = _drifts(sampler, rng, size, steps)
    target = W.shape[1] - 1
    for count in range(target + 1):
        for others in combinations(range(target), count):
            if _is_linear(W, drift, noise, [*others, target]):
                return [*others, target]
    return None


def _drifts(
    sampler: Sampler, rng: Generator, size: int, steps: int | None
) -> tuple[Array, Array, Array]:
    """The standardised columns, their mean steps, and the sampling variance of those."""
    if steps is None and not sampler.has_moves:
        seen = [(V, sampler.changes(rng, states, V, 4)) for states, V in sampler.batches(rng, 2000)]
        V, Delta = (np.concatenate(x) for x in zip(*seen, strict=True))
        rate = (Delta[:, -1] ** 2).mean() / (2 * V[:, -1].var())  # (2.10)
        steps = int(np.clip(16 / max(rate, 1e-9), 32, 2048))
    parts = []
    for states, V in sampler.batches(rng, size, moves=True):
        if sampler.has_moves:
            Delta, chance = sampler.moves(states)
            parts.append((V, np.einsum("sim,sm->si", Delta, chance), np.zeros_like(V)))
            continue
        for some in np.array_split(np.arange(len(V)), 1 + len(V) // 128):
            Delta = sampler.changes(rng, states[some], V[some], steps or 0)
            parts.append((V[some], Delta.mean(axis=2), Delta.var(axis=2, ddof=1) / Delta.shape[2]))
    V, drift, noise = (np.concatenate(x) for x in zip(*parts, strict=True))
    return (V - V.mean(axis=0)) / V.std(axis=0), drift - drift.mean(axis=0), noise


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

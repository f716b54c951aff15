"""The path from a state of independent entries to a fresh copy, which needs no embedding.

The copy's entries come in one at a time, in a random order. As entry j comes in, the statistic
changes by gⱼ; alone, it would change it by δⱼ. With J uniform, G = n g_J has E[G | X] = −U.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.moments import rows_of_moves
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.user_models.sampler import Sampler

PATHS = 4  # from each state, unless `steps` says otherwise


@dataclass(frozen=True)
class Paths:
    """The changes g and δ along paths, as (paths, columns, places), with 0 past a path's end."""

    g: Array
    delta: Array
    entries: int  # of a state

    def rows(self, fits: list[Embedding], scale: Array) -> Array:
        """Each path's conditional moments, as (paths, fits, row), for W = statistic / `scale`."""
        chance = np.full((1, self.delta.shape[2]), 1 / self.entries)
        Delta = self.delta / scale[:, None]
        G = self.g * (self.entries / scale[:, None])
        return np.stack([rows_of_moves(fit, Delta, chance, G) for fit in fits], axis=1)


def _flat(X: Array, Y: Array) -> tuple[Array, Array]:
    """Two batches of states as rows of entries, the first in a type that holds the second's."""
    kind = np.result_type(X, Y)
    return X.reshape(len(X), -1).astype(kind, copy=False), Y.reshape(len(Y), -1)


def _differing_entries(X: Array, Y: Array) -> tuple[Array, Array]:
    """How many entries differ between X and Y in each row, and which, row after row."""
    row, entry = np.divmod(np.flatnonzero(X != Y), X.shape[1])
    return np.bincount(row, minlength=len(X)), entry


def random_order(rng: Generator, counts: Array, entry: Array) -> Array:
    """A row for each of the `counts`, with so many of `entry` shuffled, and padded with −1."""
    places = np.arange(max(counts.max(), 1))
    order = np.full((len(counts), len(places)), -1)
    order[places < counts[:, None]] = entry
    order = rng.permuted(order, axis=1)
    entry = order[order >= 0]
    order[:] = -1
    order[places < counts[:, None]] = entry
    return order


def follow(sampler: Sampler, states: Array, V: Array, copies: Array, order: Array) -> Paths:
    """Turn each state, whose statistic is V, into its copy, with the entries in this `order`.

    All the paths move in step, so each call of the statistic takes one state from each.
    """
    counts = (order >= 0).sum(axis=1)
    longest = np.argsort(-counts, kind="stable")  # so those still moving come first
    X, Y = _flat(states[longest], copies[longest])
    V, counts = V[longest], counts[longest]
    order = order[longest].T.copy()
    g, delta = np.zeros((2, len(order), len(X), V.shape[1]))
    here, last = X.copy(), V.copy()
    for k, entries in enumerate(order[: counts[0]]):
        size = np.count_nonzero(counts > k)
        shape = (size, *states.shape[1:])
        at = np.arange(size), entries[:size]
        alone = X[:size].copy()
        alone[at] = here[at] = Y[at]
        delta[k, :size] = sampler.statistic(alone.reshape(shape), keep=False) - V[:size]
        now = sampler.statistic(here[:size].reshape(shape))
        g[k, :size] = now - last[:size]
        last[:size] = now
    back = np.argsort(longest)
    g, delta = (np.ascontiguousarray(x.transpose(1, 2, 0)[back]) for x in (g, delta))
    return Paths(g, delta, X.shape[1])


def random_paths(sampler: Sampler, rng: Generator, states: Array, V: Array) -> Paths:
    """One path from each state to a fresh copy, in a random order."""
    copies = sampler.sample(rng, len(states))
    order = random_order(rng, *_differing_entries(*_flat(states, copies)))
    return follow(sampler, states, V, copies, order)


def changing_steps(
    sampler: Sampler, rng: Generator, states: Array, V: Array, steps: int
) -> tuple[Array, Array]:
    """The changes in V over steps that do change an entry, with weights that make sums unbiased."""
    X, Y = _flat(states, sampler.sample(rng, len(states)))
    counts, entry = _differing_entries(X, Y)
    starts = np.cumsum(counts) - counts
    entry = np.append(entry, 0)  # a row with no difference may take any: it changes nothing
    changes = []
    for _ in range(steps):
        at = np.arange(len(X)), entry[starts + rng.integers(np.maximum(counts, 1))]
        after = X.copy()
        after[at] = Y[at]
        changes.append(sampler.statistic(after.reshape(states.shape), keep=False) - V)
    return np.dstack(changes), np.repeat(counts[:, None] / (X.shape[1] * steps), steps, axis=1)

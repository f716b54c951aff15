"""The path from a state of independent entries to a fresh copy, which needs no embedding.

The copy's entries come in one at a time, in a random order. As entry j comes in, the statistic
changes by gⱼ; alone, it would change it by δⱼ. With J uniform, G = n g_J has E[G | X] = −U.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.moments import row_layout, rows_of_moves
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.user_models.sampler import Sampler

PATHS = 4  # from each state, unless `steps` says otherwise


@dataclass(frozen=True)
class Paths:
    """g and δ, as (paths, columns, places). The places past a path's end hold 0."""

    g: Array
    delta: Array
    entries: int

    def rows(self, e: Embedding, scale: Array) -> Array:
        """Those of the step, which resamples one entry, with Λ's G."""
        chance = np.full((1, self.delta.shape[2]), 1 / self.entries)
        return rows_of_moves(e, self.delta / scale[:, None], chance)

    def moments(self, t: Array) -> dict[str, Array]:
        """Those that hold G, for each direction t on the statistic's own scale."""
        g, delta = (np.einsum("ki,pij->pkj", t, x) for x in (self.g, self.delta))
        signed = np.abs(g) * delta
        squared = signed * delta
        return {
            "G_delta": (g * delta).sum(axis=2),
            "abs_G_delta": signed.sum(axis=2),
            "abs_G_delta_squared": squared.sum(axis=2),
            "abs_G_delta_cubed": (squared * np.abs(delta)).sum(axis=2),
        }


POWERS = {"G_delta": 2, "abs_G_delta": 2, "abs_G_delta_squared": 3, "abs_G_delta_cubed": 4}


def rows_by_fit(paths: Paths, fits: list[Embedding], scale: Array) -> tuple[Array, Array]:
    """Each path's rows and its Gδ, with the fits along the second axis."""
    first = fits[0]
    rows = np.stack([paths.rows(fit, scale) for fit in fits], axis=1)
    # A refit only rescales each direction.
    ratio = np.array([fit.t[:, -1] / first.t[:, -1] for fit in fits])
    found = {
        name: x[:, None] * ratio ** POWERS[name]
        for name, x in paths.moments(first.t / scale).items()
    }
    G_delta = found.pop("G_delta")
    for name, x in found.items():
        rows[..., row_layout(first.dimension)[name]] = x
    return rows, G_delta


def _flat(X: Array, Y: Array) -> tuple[Array, Array]:
    kind = np.result_type(X, Y)
    return X.reshape(len(X), -1).astype(kind, copy=False), Y.reshape(len(Y), -1)


def differing(X: Array, Y: Array) -> tuple[Array, Array]:
    """How many entries differ in each row, and which, row after row."""
    row, entry = np.divmod(np.flatnonzero(X != Y), X.shape[1])
    return np.bincount(row, minlength=len(X)), entry


def random_order(rng: Generator, counts: Array, entry: Array) -> Array:
    """Each row's entries, shuffled, and then −1 up to the length of the longest."""
    places = np.arange(max(counts.max(), 1))
    order = np.full((len(counts), len(places)), -1)
    order[places < counts[:, None]] = entry
    order = rng.permuted(order, axis=1)
    entry = order[order >= 0]
    order[:] = -1
    order[places < counts[:, None]] = entry
    return order


def follow(sampler: Sampler, states: Array, V: Array, copies: Array, order: Array) -> Paths:
    """All the paths move in step, so each call of the statistic takes one state from each."""
    counts = (order >= 0).sum(axis=1)
    longest = np.argsort(-counts, kind="stable")  # so those still moving come first
    X, Y = _flat(states[longest], copies[longest])
    V, order, counts = V[longest], order[longest].T.copy(), counts[longest]
    g, delta = np.zeros((2, len(order), len(X), V.shape[1]))
    here, last = X.copy(), V.copy()
    for k, entries in enumerate(order[: counts[0]]):
        size = np.count_nonzero(counts > k)
        at, shape = (np.arange(size), entries[:size]), (size, *states.shape[1:])
        alone = X[:size].copy()
        alone[at] = here[at] = Y[at]
        delta[k, :size] = sampler.statistic(alone.reshape(shape), keep=False) - V[:size]
        now = sampler.statistic(here[:size].reshape(shape))
        g[k, :size], last[:size] = now - last[:size], now
    back = np.argsort(longest)
    g, delta = (np.ascontiguousarray(x.transpose(1, 2, 0)[back]) for x in (g, delta))
    return Paths(g, delta, X.shape[1])


def paths(sampler: Sampler, rng: Generator, states: Array, V: Array) -> Paths:
    """One from each state."""
    copies = sampler.sample(rng, len(states))
    order = random_order(rng, *differing(*_flat(states, copies)))
    return follow(sampler, states, V, copies, order)


def changing_steps(
    sampler: Sampler, rng: Generator, states: Array, V: Array, steps: int
) -> tuple[Array, Array]:
    """Steps among those that change an entry, with weights that leave out those that do not."""
    X, Y = _flat(states, sampler.sample(rng, len(states)))
    counts, entry = differing(X, Y)
    # A row with no difference may take any entry: its step changes nothing.
    starts, entry, changes = np.cumsum(counts) - counts, np.append(entry, 0), []
    for _ in range(steps):
        at = np.arange(len(X)), entry[starts + rng.integers(np.maximum(counts, 1))]
        after = X.copy()
        after[at] = Y[at]
        changes.append(sampler.statistic(after.reshape(states.shape), keep=False) - V)
    return np.dstack(changes), np.repeat(counts[:, None] / (X.shape[1] * steps), steps, axis=1)

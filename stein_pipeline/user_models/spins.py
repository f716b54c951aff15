"""Glauber's step, from a user's `values` and `log_weight`."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from stein_pipeline.arrays import Array, batches, choose
from stein_pipeline.user_models.sampler import CHUNK, Sampler


def each_with_each(states: Array, moves: int) -> Iterator[tuple[Array, Array]]:
    """The numbers of a state and of a move, for all pairs, few enough at a time to hold."""
    done = 0
    for size in batches(len(states) * moves, states[0].nbytes + 64, CHUNK):
        yield np.divmod(np.arange(done, done + size), moves)
        done += size


def coded(sampler: Sampler, states: Array) -> tuple[Array, Array, Array]:
    """The values, the states in a type that holds them all, and which value each entry has."""
    values = np.array(list(sampler.user.values))
    if states.dtype.kind == values.dtype.kind == "f":
        values = values.astype(states.dtype)  # 0.1 is another number in single precision
    codes = np.full(states.shape, -1, np.int16)
    for k, value in enumerate(values):
        codes[states == value] = k
    if (codes < 0).any():
        stray = states[codes < 0].tolist()[0]
        raise sampler.fault("sample", f"gave the entry {stray!r}, which is not among its values.")
    if not (values.astype(states.dtype) == values).all():
        states = states.astype(np.result_type(states, values))
    return values, states, codes.reshape(len(states), -1)


def _with(states: Array, site: Array, value: Array) -> Array:
    """Give one site of each state a new value, in place, and return the states."""
    flat = states.reshape(len(states), -1)
    flat[np.arange(len(states)), site] = value
    return flat.reshape(states.shape)


def _own_weights(sampler: Sampler, states: Array) -> Array:
    """The log-weights of sampled states, none of which may be −∞."""
    own = sampler.log_weight(states.copy())
    if np.isinf(own).any():
        raise sampler.fault("sample", "gave a state whose log_weight is −∞.")
    return own


def redrawn(sampler: Sampler, rng: Generator, states: Array) -> Array:
    """The states after Glauber's step, which redraws one random site given the others."""
    values, states, codes = coded(sampler, states)
    site = rng.integers(codes.shape[1], size=len(states))
    order = (codes[np.arange(len(states)), site, None] + np.arange(len(values))) % len(values)
    others = [sampler.log_weight(_with(states.copy(), site, values[k])) for k in order.T[1:]]
    weights = softmax(np.column_stack([_own_weights(sampler, states), *others]), axis=1)
    return _with(states.copy(), site, values[order[np.arange(len(states)), choose(rng, weights)]])


def moves(sampler: Sampler, states: Array) -> tuple[Array, Array]:
    """The changes and the probabilities of all Glauber steps: each site takes each other value.

    The last move changes nothing. The statistic never sees a forbidden state.
    """
    values, states, codes = coded(sampler, states)
    size, sites = codes.shape
    others = len(values) - 1
    V, own = sampler.own_statistic(states), _own_weights(sampler, states)
    changes = np.zeros((size, sites * others + 1, V.shape[1]))
    gains = np.empty((size, sites * others))
    for state, move in each_with_each(states, sites * others):
        site, turn = np.divmod(move, others)
        after = _with(states[state], site, values[(codes[state, site] + turn + 1) % len(values)])
        gains[state, move] = gain = sampler.log_weight(after.copy()) - own[state]
        allowed = np.isfinite(gain)
        if not allowed.all():
            after, state, move = after[allowed], state[allowed], move[allowed]
        if len(after):
            changes[state, move] = sampler.own_statistic(after, keep=False) - V[state]
    logs = np.dstack([np.zeros((size, sites)), gains.reshape(size, sites, others)])
    chance = softmax(logs, axis=2) / sites
    return changes, np.column_stack([chance[..., 1:].reshape(size, -1), chance[..., 0].sum(axis=1)])

"""A small trial of a user's class, before any real work."""

import time
from collections.abc import Callable

import numpy as np
from numpy.random import Generator, default_rng

from stein_pipeline.arrays import Array, batches
from stein_pipeline.user_models import declared
from stein_pipeline.user_models.checks import LEVEL, comparisons, p_bound
from stein_pipeline.user_models.sampler import (
    BUDGET,
    DECLARED,
    LARGEST,
    PROBED,
    TARGET_COLUMN,
    Sampler,
    varies,
)

# The pairs of rows on which two calls are compared: fewer for large states.
FEWEST_PAIRS, MOST_PAIRS = 60, 1000
COMPARED_BYTES = 2**24


def try_states(sampler: Sampler) -> Array:
    """Try a user's `sample` and `statistic`, and return a few states. A fault is an InputError."""
    states = sampler.sample(default_rng(0), 19)  # more than the columns, so a transpose shows
    check_row_by_row(sampler, "statistic", sampler.statistic, states)
    check_uses_rng(sampler, "sample", lambda rng: sampler.sample(rng, 19))
    check_no_fixed_seed(sampler, "sample", sampler.sample)
    return states


def try_optional_methods(sampler: Sampler, states: Array) -> None:
    """Try what a class declares: its moments, names, law and test. A fault is an InputError."""
    for method in DECLARED:
        sampler.declared(method)
    with declared.faults_tolerated(sampler, unused=[]):  # the fit will report those
        declared.names(sampler)
        declared.own_law(sampler)
    declared.own_test(sampler, sampler.statistic(states)[:, TARGET_COLUMN], unused=[])
    limit = sampler.declared("Sigma_limit")
    if limit is not None and not _is_correlation(limit):
        raise sampler.fault(
            "Sigma_limit", "must return a correlation matrix, as W has unit variances."
        )


def check_columns_and_time(
    sampler: Sampler, work: Callable[[Generator, Array, Array], object]
) -> float:
    """Refuse a constant column. Return the seconds that `work(rng, states, V)` takes a state."""
    rng = default_rng(1)
    seen = []
    for size in (200, PROBED - 200):
        for states, V in sampler.batches(rng, size):
            seen.append(V)
            start = time.process_time()
            work(rng, states, V)
            seconds = (time.process_time() - start) / len(V)
        V = np.concatenate(seen)
        spread = np.ptp(V, axis=0)
        constant = np.flatnonzero(~varies(spread, V) | (spread < 1 / LARGEST))
        if not constant.size:
            return seconds
    nearly = ", but for rounding error" if spread[constant[0]] else ""
    column = f"number {constant[0] + 1}{nearly}"
    raise sampler.fault("statistic", f"has a constant column: {column}, in {len(V):,} draws.")


def check_row_by_row(
    sampler: Sampler, method: str, f: Callable[[Array], Array], states: Array
) -> None:
    """Check that a state's value under f depends neither on chance nor on the other states."""
    whole = np.nan_to_num(f(states), neginf=0)
    rounding = 1e-4 * whole.std(axis=0) + 1e-6 * np.abs(whole).max(axis=0)
    shuffled = default_rng(0).permutation(len(states))[:18].reshape(-1, 3)
    for rows in (np.arange(len(states)), *shuffled):
        if (np.abs(np.nan_to_num(f(states[rows]), neginf=0) - whole[rows]) > rounding).any():
            raise sampler.fault(
                method,
                "is random. Put all randomness into the states."
                if len(rows) == len(states)
                else "gives a state a value that depends on the others in the batch. Look for a "
                "missing `axis`, or for a maximum, mean or length taken over the batch.",
            )


def _is_correlation(x: Array) -> bool:
    return bool(
        np.allclose(x, x.T) and np.allclose(x.diagonal(), 1) and np.linalg.eigvalsh(x)[0] > -1e-9
    )


def check_uses_rng(sampler: Sampler, method: str, call: Callable[[Generator], Array]) -> None:
    """Check that a method's result follows from the generator that it is given, and only that."""
    rng = default_rng(2)
    results = [sampler.statistic(call(r)) for r in (rng, default_rng(2), default_rng(2))]
    repeats = all(np.array_equal(results[0], result) for result in results)
    untouched = rng.random() == default_rng(2).random()
    if not repeats or (
        untouched and np.array_equal(results[0], sampler.statistic(call(default_rng(3))))
    ):
        raise sampler.fault(
            method, "ignores its rng: take all randomness from that, and only that."
        )


def check_no_fixed_seed(
    sampler: Sampler, method: str, call: Callable[[Generator, int], Array]
) -> None:
    """Check that `call(rng, size)` shares no part of its random numbers with the next call.

    Take the same two rows from each of two calls. If the calls are independent, they are as likely
    to agree on which row is the larger as to disagree, so Hoeffding's inequality bounds the rate
    of false alarms.
    """
    pair_bytes = 2 * sampler.few_states[0].nbytes + 64
    pairs = int(np.clip(COMPARED_BYTES // pair_bytes, FEWEST_PAIRS, MOST_PAIRS))
    rng = default_rng(4)
    votes = []
    for size in batches(pairs, pair_bytes, BUDGET):
        first, second = call(rng, 2 * size), call(rng, 2 * size)
        of_statistic = _agreement(sampler.statistic(first), sampler.statistic(second))
        of_entries = _agreement(first, second)
        # Neighbouring entries vote together, and so do all of them.
        groups = np.array_split(of_entries, 64, axis=1)
        sums = [x.sum(axis=1) for x in (of_entries, *groups)]
        votes.append(np.column_stack([of_statistic, *sums]))
    if p_bound(np.concatenate(votes)) < LEVEL:
        raise sampler.fault(
            method,
            "repeats a part of its numbers in every call, as from a fixed seed. Take all "
            "randomness from its rng, and make what is to stay fixed the same in every state.",
        )


def _agreement(first: Array, second: Array) -> Array:
    """For each pair of neighbouring rows and each entry: how far two arrays agree on its order."""
    X, Y = (x.reshape(len(x), -1) for x in (first, second))
    if X.shape != Y.shape:  # states may be padded to the longest in their batch
        return np.zeros((len(X) // 2, 1))
    centre = np.median(X, axis=0) if X.dtype.kind == Y.dtype.kind == "f" else None
    in_first, in_second = (comparisons(x[::2], x[1::2], centre) for x in (X, Y))
    return np.asarray((np.array(in_first) * in_second).sum(axis=0, dtype=float))

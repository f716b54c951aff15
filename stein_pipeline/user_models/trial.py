"""A small trial of a user's class, before any real work."""

import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.random import Generator, default_rng

from stein_pipeline.arrays import Array, batches
from stein_pipeline.errors import NotFinite
from stein_pipeline.user_models import declared
from stein_pipeline.user_models.checks import LEVEL, comparisons, p_bound
from stein_pipeline.user_models.sampler import (
    BUDGET,
    CHUNK,
    DECLARED,
    LARGEST,
    PROBED,
    TARGET_COLUMN,
    Sampler,
    has_failed,
    tamed,
    varies,
)

# The pairs of rows on which two calls are compared: fewer for large states.
FEWEST_PAIRS, MOST_PAIRS = 60, 1000
COMPARED_BYTES = 2**24
COMPARING_SECONDS = 3  # after which a slow sample is compared no further
MANY_VALUES = 40  # two samples with so many have the same ones by a chance below 10⁻¹⁶
TIMED_SIZES = (2, 20, 200, PROBED - 222)
TIMING_SECONDS = 0.5  # of a batch that is timed well enough
_NOT_VECTORISED = " For a function of one data set, use @sp.one_at_a_time."

Calls = tuple[Array, Array]  # what two calls of a method gave


def try_states(sampler: Sampler) -> Array:
    """Try a user's `sample` and `statistic`, and return a few states. A fault is an InputError."""
    states = sampler.sample(default_rng(0), 19)  # more than the columns, so a transpose shows
    check_row_by_row(sampler, "statistic", sampler.values, states, _NOT_VECTORISED)
    check_uses_rng(sampler, "sample", lambda rng: sampler.sample(rng, 19))
    calls = pairs_of_calls(sampler, sampler.sample)
    check_no_fixed_seed(sampler, "sample", calls)
    _check_rows_are_independent(sampler, calls)
    return states


def try_optional_methods(sampler: Sampler, states: Array) -> None:
    """Try what a class declares: its moments, names, law and test. A fault is an InputError."""
    for method in DECLARED:
        sampler.declared(method)
    with declared.faults_tolerated(sampler, unused=[]):  # the fit will report those
        declared.names(sampler)
        declared.own_law(sampler)
    declared.own_test(sampler, tamed(sampler.values(states))[:, TARGET_COLUMN], unused=[])
    limit = sampler.declared("Sigma_limit")
    if limit is not None and not _is_correlation(limit):
        raise sampler.fault(
            "Sigma_limit", "must return a correlation matrix, as W has unit variances."
        )


def check_columns_and_time(
    sampler: Sampler, work: Callable[[Generator, Array], object] | None
) -> float:
    """Refuse a constant column. Return the seconds that a state takes in a full batch.

    Those are of `work(rng, states)`, or else of drawing the state and its statistic.
    """
    rng = default_rng(1)
    full_batch = next(sampler.batch_sizes(10**4, budget=CHUNK))
    seen, timings = [], {0: 0.0}
    for size in TIMED_SIZES:
        for batch in sampler.batch_sizes(size):
            start = time.perf_counter()
            states = sampler.sample(rng, batch)
            seen.append(sampler.values(states))
            if work:
                start = time.perf_counter()
                with suppress(NotFinite):
                    work(rng, states)
            timings[batch] = time.perf_counter() - start
        V = np.concatenate(seen)
        V = V[~has_failed(V)]
        is_timed = size >= 200 or (size >= 20 and max(timings.values()) > TIMING_SECONDS)
        is_constant = _constant_columns(V)
        if is_timed and not is_constant.any():
            break
    if len(V) > 1 and is_constant.any() and not sampler.is_known_to_vary():
        k = is_constant.argmax()
        nearly = ", but for rounding error" if np.ptp(tamed(V[:, k])) else ""
        column = f"number {k + 1}{nearly}"
        raise sampler.fault("statistic", f"has a constant column: {column}, in {len(V):,} draws.")
    # A call may take a time of its own, whatever the number of states.
    (fewer, shorter), (more, longer) = sorted(timings.items())[-2:]
    each = max(longer - shorter, 0) / (more - fewer)
    return min(each + max(longer - each * more, 0) / full_batch, longer / more)


def _constant_columns(V: Array) -> Array:
    """Whether each column has only one value, but for rounding."""
    if not len(V):
        return np.ones(V.shape[1], dtype=bool)
    V = np.nan_to_num(np.clip(V, -LARGEST, LARGEST), nan=2 * LARGEST)
    spread = np.ptp(V, axis=0)
    return np.asarray(~varies(spread, V) | (spread < 1 / LARGEST))


def check_row_by_row(
    sampler: Sampler, method: str, f: Callable[[Array], Array], states: Array, advice: str = ""
) -> None:
    """Check that a state's value under f depends neither on chance nor on the other states."""
    whole = tamed(f(states))
    rounding = 1e-4 * whole.std(axis=0) + 1e-6 * np.abs(whole).max(axis=0)
    shuffled = default_rng(0).permutation(len(states))[:18].reshape(-1, 3)
    for rows in (np.arange(len(states)), *shuffled):
        if (np.abs(tamed(f(states[rows])) - whole[rows]) > rounding).any():
            raise sampler.fault(
                method,
                "is random. Put all randomness into the states."
                if len(rows) == len(states)
                else "gives a state a value that depends on the others in the batch. Look for a "
                f"missing `axis`, or for a maximum, mean or length taken over the batch.{advice}",
            )


def _is_correlation(x: Array) -> bool:
    return bool(
        np.allclose(x, x.T) and np.allclose(x.diagonal(), 1) and np.linalg.eigvalsh(x)[0] > -1e-9
    )


def check_uses_rng(sampler: Sampler, method: str, call: Callable[[Generator], Array]) -> None:
    """Check that a method's result follows from the generator that it is given, and only that."""
    rng = default_rng(2)
    first = call(rng)

    def is_repeated_by(seed: int) -> bool:
        states = call(default_rng(seed))
        if not states.dtype.hasobject and np.array_equal(first, states):
            return True  # which spares a slow statistic
        return np.array_equal(tamed(sampler.values(first)), tamed(sampler.values(states)))

    untouched = rng.random() == default_rng(2).random()
    if not (is_repeated_by(2) and is_repeated_by(2)) or (untouched and is_repeated_by(3)):
        raise sampler.fault(
            method, "ignores its rng: take all randomness from that, and only that."
        )


def pairs_of_calls(sampler: Sampler, call: Callable[[Generator, int], Array]) -> list[Calls]:
    """The results of `call(rng, size)`, twice for each of a few sizes, as (states, entries)."""
    pair_bytes = 2 * sampler.few_states[0].nbytes + 64
    pairs = int(np.clip(COMPARED_BYTES // pair_bytes, FEWEST_PAIRS, MOST_PAIRS))
    has_no_order = sampler.few_states.dtype.hasobject or sampler.few_states.dtype.names
    if has_no_order:
        pairs = FEWEST_PAIRS  # each then needs its statistic, which may be slow
    rng = default_rng(4)
    found = []
    deadline = time.monotonic() + COMPARING_SECONDS
    for size in (10, *batches(pairs - 10, pair_bytes, min(BUDGET, 200 * pair_bytes))):
        X, Y = call(rng, 2 * size), call(rng, 2 * size)
        if has_no_order:
            X, Y = (tamed(sampler.values(x)) for x in (X, Y))
        if X.shape == Y.shape and X.size:  # states may be padded to the longest in their batch
            found.append((X.reshape(len(X), -1), Y.reshape(len(Y), -1)))
        if time.monotonic() > deadline:
            break
    return found


def check_no_fixed_seed(sampler: Sampler, method: str, calls: list[Calls]) -> None:
    """Check that a call of a method shares no part of its random numbers with the next call.

    Take the same two rows from each of two calls. If the calls are independent, they are as likely
    to agree on which row is the larger as to disagree, so Hoeffding's inequality bounds the rate
    of false alarms.
    """
    votes = []
    is_reshuffled = False
    for X, Y in calls:
        centre = _centre(X, Y)
        in_X, in_Y = (comparisons(x[::2], x[1::2], centre) for x in (X, Y))
        votes.append(_by_groups((np.array(in_X) * in_Y).sum(axis=0, dtype=float)))
        is_reshuffled |= _have_the_same_values(X, Y)
    if is_reshuffled or (votes and p_bound(np.concatenate(votes)) < LEVEL):
        raise sampler.fault(
            method,
            "repeats a part of its numbers in every call, as from a fixed seed. Take all "
            "randomness from its rng, and make what is to stay fixed the same in every state.",
        )


def _check_rows_are_independent(sampler: Sampler, calls: list[Calls]) -> None:
    """Check that the states of a call of `sample` share no random number, which would shift it."""
    for X, Y in calls:
        signs = comparisons(X, Y, _centre(X, Y))
        if p_bound(np.hstack([_by_groups(x) for x in signs])) < LEVEL / len(calls):
            raise sampler.fault(
                "sample",
                "gives states that depend on each other, as when one random number serves a whole "
                "call. Draw every number anew for each state, or make it the same in every call.",
            )


def _centre(X: Array, Y: Array) -> Array | None:
    """Each entry's median in the first rows of two calls, if the entries are floats."""
    if not X.dtype.kind == Y.dtype.kind == "f":
        return None
    with np.errstate(invalid="ignore"):  # an entry may be infinite
        return np.asarray(np.median(np.concatenate([X[:20], Y[:20]]), axis=0))


def _by_groups(votes: Array) -> Array:
    """The votes of each row's entries, summed over all and over each group of neighbours."""
    starts = np.unique(np.arange(64) * votes.shape[1] // 64)
    groups = np.add.reduceat(votes, starts, axis=1, dtype=float)
    return np.column_stack([groups.sum(axis=1), groups])


def _have_the_same_values(X: Array, Y: Array) -> bool:
    """Whether two calls differ only in the order of some entry's values, and those are many."""
    X, Y = np.sort(X, axis=0), np.sort(Y, axis=0)
    distinct = 1 + (X[1:] != X[:-1]).sum(axis=0)
    return bool(((X == Y).all(axis=0) & (distinct >= MANY_VALUES)).any())

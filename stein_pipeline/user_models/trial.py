"""A small trial of a user's class, before any real work."""

import time
from collections.abc import Callable

import numpy as np
from numpy.random import Generator, default_rng

from stein_pipeline.arrays import Array
from stein_pipeline.user_models import extras, path, reference
from stein_pipeline.user_models.sampler import (
    DECLARED,
    LARGEST,
    PROBED,
    USUAL_STEPS,
    Sampler,
    varies,
)

LETTER_SECONDS = 1e-8  # nominal, for one letter of a draw of a sliding score


def try_model(sampler: Sampler) -> float:
    """Try each method of a user's class, and return the seconds that a step, or else a draw, takes.

    A fault raises an InputError.
    """
    if sampler.is_tabulated:  # then its whole table has been checked
        extras.names(sampler)
        reference.own_test(sampler, np.zeros(1), [])
        return LETTER_SECONDS
    states = sampler.sample(default_rng(0), 19)  # more than the columns, so a transpose shows
    _check_row_by_row(sampler, "statistic", sampler.statistic, states)
    if sampler.weighted:
        _check_row_by_row(sampler, "log_weight", lambda x: sampler.log_weight(x.copy()), states)
    _check_uses_rng(sampler, "sample", lambda rng: sampler.sample(rng, 19))
    sampler.check_states(default_rng(0))
    # A base class's step may well leave a few states as they are.
    if sampler.has_coupling and not sampler.ready_made:
        _check_uses_rng(
            sampler, "step", lambda rng: sampler.step(rng, np.repeat(states, 5, axis=0))
        )
    if sampler.has_moves:
        sampler.moves(states)
    for method in DECLARED:
        sampler.declared(method)
    with extras.optional(sampler, []):
        extras.names(sampler)
        extras.law(sampler)
    reference.own_test(sampler, sampler.statistic(states)[:, -1], [])
    limit = sampler.declared("Sigma_limit")
    if limit is not None and not _is_correlation(limit):
        raise sampler.fault(
            "Sigma_limit", "must return a correlation matrix, as W has unit variances."
        )
    rng = default_rng(1)
    seen = []
    for size in (200, PROBED - 200):
        for states, V in sampler.batches(rng, size):
            seen.append(V)
            start = time.process_time()
            if sampler.has_coupling:
                sampler.changes(rng, states, V, 1)
            else:
                sampler.draws(default_rng(0), len(V))
            seconds = (time.process_time() - start) / len(V)
        V = np.concatenate(seen)
        spread = np.ptp(V, axis=0)
        constant = np.flatnonzero(~varies(spread, V) | (spread < 1 / LARGEST))
        if not constant.size:
            return seconds
    nearly = ", but for rounding error" if spread[constant[0]] else ""
    column = f"number {constant[0] + 1}{nearly}"
    raise sampler.fault("statistic", f"has a constant column: {column}, in {len(V):,} draws.")


def state_seconds(sampler: Sampler, step: float, steps: int | None) -> float:
    """Roughly what simulating from one state takes, where a step takes `step` seconds."""
    if not (sampler.by_path or sampler.has_moves):
        return step * (steps or USUAL_STEPS)
    rng = default_rng(1)
    states, V = next(sampler.batches(rng, 200, moves=True, paths=int(sampler.by_path)))
    start = time.process_time()
    if sampler.by_path:
        path.random_paths(sampler, rng, states, V)
    else:
        sampler.moves(states)
    repeats = (steps or path.PATHS) if sampler.by_path else 1
    return repeats * (time.process_time() - start) / len(V)


def _check_row_by_row(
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


def _check_uses_rng(sampler: Sampler, method: str, call: Callable[[Generator], Array]) -> None:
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

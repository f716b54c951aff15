"""A user's optional methods, checked against simulation.

Each check raises an InputError where it rejects, and else returns its doubts.
"""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.user_models.checks import DOUBT, LEVEL
from stein_pipeline.user_models.pilot import Pilot
from stein_pipeline.user_models.sampler import Sampler


def check_mean(sampler: Sampler, V: Array, mean: Array) -> list[str]:
    """Check a declared mean against the sampled statistics V."""
    return _judge(sampler, "mean", *_worst(V - mean, np.ptp(V, axis=0)), mean, V.mean(axis=0))


def check_Sigma(sampler: Sampler, V: Array, Sigma: Array) -> list[str]:
    """Check a declared Σ against the sampled statistics V."""
    # Differences of independent states give Σ without an estimated mean.
    apart = V[: len(V) // 2] - V[-(len(V) // 2) :]
    squares = _outer(apart, apart) / 2
    reach = np.abs(apart).max(axis=0)
    p, at = _worst(squares - Sigma, np.outer(reach, reach) / 2)
    return _judge(sampler, "Sigma", p, at, Sigma, squares.mean(axis=0))


def check_Lambda(
    sampler: Sampler, pilot: Pilot, Lambda: Array, fitted: Array, mirrored: bool
) -> list[str]:
    """Check a declared Λ: if it is the matrix of the regression, R Wᵗ has the mean 0."""
    W = pilot.V - pilot.V.mean(axis=0)
    pull = W @ Lambda.T
    if mirrored:
        gaps, reach = _outer(pull, W) - pilot.second / 2, pilot.largest.max(axis=0)
        p, at = _worst(gaps, np.outer(reach, reach) / 2)
    else:
        R = pilot.drift - pilot.drift.mean(axis=0) + pull
        R[np.abs(R) < 1e-7 * pull.std(axis=0)] = 0
        gaps = _outer(R, W)
        p, at = _worst(gaps, np.abs(gaps).max(axis=0))
    # The gaps are in ΛΣ: they show the row, but not the column.
    column = np.argmax(np.abs(Lambda - fitted)[at[0]] * W.std(axis=0))
    return _judge(sampler, "Lambda", p, (at[0], int(column)), Lambda, fitted)


def check_moves(sampler: Sampler, stepped: Pilot, listed: Pilot, steps: int) -> list[str]:
    """Check that `step` and `moves` give the same moments of Δ, from a pilot of each."""
    W = listed.V - listed.V.mean(axis=0)
    doubts = []
    step = np.maximum(listed.largest, stepped.largest).max(axis=0)
    drifts = (_outer(listed.drift, W), _outer(stepped.drift, W))
    for what, claimed, seen, reach in (
        ("in E Δ, ", listed.drift, stepped.drift, step),
        ("in E ΔΔᵗ, ", listed.second, stepped.second, np.outer(step, step)),
        ("in E ΔWᵗ, ", *drifts, np.outer(step, np.abs(W).max(axis=0))),
    ):
        p, at = _worst(claimed - seen, reach / steps)
        doubts += _judge(sampler, "moves", p, at, claimed.mean(axis=0), seen.mean(axis=0), what)
    return doubts


def check_weights(sampler: Sampler, V: Array, listed: Pilot) -> list[str]:
    """Check that `sample` follows `log_weight`: then no step changes the mean of W or of W²."""
    centre, sd = V.mean(axis=0), V.std(axis=0)
    many, W = (V - centre) / sd, (listed.V - centre) / sd
    drift = listed.drift / sd
    second = listed.second.diagonal(axis1=1, axis2=2) / sd**2
    rate = second.mean(axis=0) / 2
    doubts = []
    # Most of the change is the pull on W or W² itself, whose mean the larger sample gives better.
    for what, change, own, theirs, pull in (
        ("mean", drift, W, many, rate),
        ("variance", 2 * W * drift + second, W * W, many * many, 2 * rate),
    ):
        gaps = change + pull * (own - theirs.mean(axis=0))
        error = len(W) * pull * theirs.std(axis=0) / np.sqrt(len(V))
        p, (k,) = _worst(gaps, np.hypot(np.abs(gaps).max(axis=0), error / 4))
        direction = "raise" if gaps[:, k].sum() > 0 else "lower"
        finding = f"steps by the weights {direction} the {what} of column {k + 1}"
        if p < LEVEL / 2:
            raise sampler.fault("sample", f"does not match log_weight: {finding}.")
        if p < DOUBT:
            doubts.append(f"sample may not match log_weight (p ≈ {p:.1g}): {finding}")
    return doubts


def _outer(x: Array, y: Array) -> Array:
    """The outer product of each row of x with that row of y."""
    return np.asarray(x[:, :, None] * y[:, None, :])


def _worst(gaps: Array, reach: Array) -> tuple[float, tuple[int, ...]]:
    """The p-value and the entry whose mean over states, the first axis, is furthest from 0.

    `reach` is the most that one rare event adds to an entry. As in Bernstein's inequality, it
    keeps events that went unseen from raising an alarm.
    """
    unit = np.maximum(np.abs(gaps).max(axis=0), reach) + 1e-300  # so that no square overflows
    gaps, reach = gaps / unit, reach / unit
    z = np.abs(gaps.sum(axis=0)) / np.sqrt((gaps * gaps).sum(axis=0) + (4 * reach) ** 2 + 1e-300)
    at = tuple(map(int, np.unravel_index(np.argmax(z), z.shape)))
    return float(2 * z.size * np.exp(-(z.max() ** 2) / 2)), at


def _judge(
    sampler: Sampler,
    method: str,
    p: float,
    at: tuple[int, ...],
    given: Array,
    seen: Array,
    what: str = "",
) -> list[str]:
    """Raise a fault in `method` if the p-value rejects its entry `at`, and else list any doubt."""
    entry = ", ".join(str(k + 1) for k in at)
    finding = (
        f"{what}entry ({entry}) is given as {given[at]:.5g}, but comes out near {seen[at]:.4g}"
    )
    if p < LEVEL:
        raise sampler.fault(method, f"disagrees with simulation: {finding}.")
    return [f"{method} may be wrong (p ≈ {p:.1g}): {finding}"] if p < DOUBT else []

"""Tests of a user's coupling, and of their declared algebra, against simulation.

Each `check_` function raises an InputError where it rejects, and else returns its doubts.
"""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import rel_entr

from stein_pipeline.arrays import Array
from stein_pipeline.user_models.pilot import Pilot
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


def surprise(count: Any, N: Any, chance: Any) -> Array:
    """The exponent in Chernoff's bound, for this count among N draws that have this chance."""
    chance = np.minimum(chance, 1 - 1e-12)
    return np.asarray(N * (rel_entr(count / N, chance) + rel_entr(1 - count / N, 1 - chance)))


def comparisons(X: Array, Y: Array, centre: Array | None) -> list[Array]:
    """Signs for whether each entry is larger in X than in Y; and further from any `centre`."""
    if X.dtype.names or X.dtype.hasobject:  # records and objects have no order
        return [np.zeros(X.shape, np.float32)]
    with np.errstate(invalid="ignore"):  # an entry may be infinite
        pairs = [(X, Y)] if centre is None else [(X, Y), (np.abs(X - centre), np.abs(Y - centre))]
    return [((x > y).view(np.int8) - (x < y).view(np.int8)).astype(np.float32) for x, y in pairs]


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
        doubts += _judge_weights(sampler, p, finding)
    return doubts


def check_chances(sampler: Sampler, W: Array, chance: Array, drawn: Array) -> list[str]:
    """Check that `sample` follows `log_weight`, where W and the chance of every state are known.

    `drawn` holds the numbers of sampled states. Each tail of each column, and of the chance
    itself, must be met as often as it should.
    """
    counts = np.bincount(drawn, minlength=len(chance))
    views = {f"column {k + 1}": x for k, x in enumerate(W.T)} | {"log_weight": chance}
    found = []
    for name, x in views.items():
        _, which = np.unique(x, return_inverse=True)
        seen, given = (np.cumsum(np.bincount(which, y))[:-1] for y in (counts, chance))
        surprises = surprise(seen, len(drawn), given)
        if len(surprises):
            k = surprises.argmax()
            p = 2 * len(views) * len(surprises) * np.exp(-surprises[k])
            how = "lower" if seen[k] > len(drawn) * given[k] else "higher"
            found.append((p, f"{name} comes out {how} than the weights say"))
    return _judge_weights(sampler, *min(found))


def _judge_weights(sampler: Sampler, p: float, finding: str) -> list[str]:
    """Raise a fault in `sample` if the p-value rejects it, and else list any doubt."""
    if p < LEVEL / 2:
        raise sampler.fault("sample", f"does not match log_weight: {finding}.")
    return [f"sample may not match log_weight (p ≈ {p:.1g}): {finding}"] if p < DOUBT else []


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

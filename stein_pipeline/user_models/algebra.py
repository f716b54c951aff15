"""A user's optional methods, checked against simulation."""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.user_models.checks import LEVEL
from stein_pipeline.user_models.pilot import Pilot
from stein_pipeline.user_models.sampler import Sampler


def check_mean(sampler: Sampler, V: Array, mean: Array) -> None:
    if at := _worst(V - mean, np.ptp(V, axis=0)):
        raise _disagreement(sampler, "mean", at, mean, V.mean(axis=0))


def check_Sigma(sampler: Sampler, V: Array, Sigma: Array) -> None:
    # Differences of independent states give Σ without an estimated mean.
    apart = V[: len(V) // 2] - V[-(len(V) // 2) :]
    squares = _outer(apart, apart) / 2
    reach = np.abs(apart).max(axis=0)
    if at := _worst(squares - Sigma, np.outer(reach, reach) / 2):
        raise _disagreement(sampler, "Sigma", at, Sigma, squares.mean(axis=0))


def check_Lambda(sampler: Sampler, p: Pilot, Lambda: Array, fitted: Array, mirrored: bool) -> None:
    """R Wᵗ has mean 0 if Λ is the matrix of the regression."""
    W = p.V - p.V.mean(axis=0)
    pull = W @ Lambda.T
    if mirrored:
        gaps, reach = _outer(pull, W) - p.second / 2, p.largest.max(axis=0)
        at = _worst(gaps, np.outer(reach, reach) / 2)
    else:
        R = p.drift - p.drift.mean(axis=0) + pull
        R[np.abs(R) < 1e-7 * pull.std(axis=0)] = 0
        gaps = _outer(R, W)
        at = _worst(gaps, np.abs(gaps).max(axis=0))
    if at:  # the gaps are in ΛΣ: they show the row, but not the column
        column = np.argmax(np.abs(Lambda - fitted)[at[0]] * W.std(axis=0))
        raise _disagreement(sampler, "Lambda", (at[0], int(column)), Lambda, fitted)


def check_moves(sampler: Sampler, stepped: Pilot, listed: Pilot, steps: int) -> None:
    """`moves` and `step` must describe the same coupling."""
    W = listed.V - listed.V.mean(axis=0)
    step = np.maximum(listed.largest, stepped.largest).max(axis=0)
    drifts = (_outer(listed.drift, W), _outer(stepped.drift, W))
    for what, claimed, seen, reach in (
        ("in E Δ, ", listed.drift, stepped.drift, step),
        ("in E ΔΔᵗ, ", listed.second, stepped.second, np.outer(step, step)),
        ("in E ΔWᵗ, ", *drifts, np.outer(step, np.abs(W).max(axis=0))),
    ):
        if at := _worst(claimed - seen, reach / steps):
            raise _disagreement(sampler, "moves", at, claimed.mean(axis=0), seen.mean(axis=0), what)


def _outer(x: Array, y: Array) -> Array:
    return np.asarray(x[:, :, None] * y[:, None, :])


def _worst(gaps: Array, reach: Array) -> tuple[int, ...] | None:
    """The entry whose mean over states, the first axis, is too far from 0, if there is one.

    `reach` is the most that one rare event adds to an entry. As in Bernstein's inequality, it
    keeps events that went unseen from raising an alarm.
    """
    z = np.abs(gaps.sum(axis=0)) / np.sqrt((gaps * gaps).sum(axis=0) + (4 * reach) ** 2 + 1e-300)
    if 2 * z.size * np.exp(-(z.max() ** 2) / 2) >= LEVEL:
        return None
    return tuple(map(int, np.unravel_index(np.argmax(z), z.shape)))


def _disagreement(
    sampler: Sampler, method: str, at: tuple[int, ...], given: Array, seen: Array, what: str = ""
) -> Exception:
    entry = ", ".join(str(k + 1) for k in at)
    return sampler.fault(
        method,
        f"disagrees with simulation: {what}entry ({entry}) is given as {given[at]:.5g}, "
        f"but comes out near {seen[at]:.4g}.",
    )

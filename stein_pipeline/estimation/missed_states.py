"""Whether a sample has seen the states that matter.

T = ½E[Gδ | X] may be almost always near 0, and rarely huge. A sample without those states has a
tiny variance, and so a tiny "bound". But the mean of T is known, and such a sample misses it. So it
may miss that of U², which is the plainer sign where it holds some of the rare states.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.jackknife import GROUPS, Sums, gaps
from stein_pipeline.estimation.moments import known_means
from stein_pipeline.quantities.layout import layout
from stein_pipeline.theory.embedding import Embedding

LEVEL = 1e-4  # for each half of the sample, and both must fail
CLAIMED = 0.2  # how far T's mean may be off through algebra that passed its checks
FITTED = 0.01  # and through the bias of a fit, a few over its 1,000 or more states
UNSEEN = 0.5  # the share of the target's variance that a sample may miss


class _Sign(NamedTuple):
    """Some features whose known means a sample may miss."""

    text: str
    entries: slice  # among the features
    factor: float  # by which the features are multiplied, to give what the text names
    slack: float  # how far the mean may be off for other reasons


def missed_states(fits: list[Embedding], sums: Sums) -> str | None:
    """Why the sample of states gives no estimates, if it missed the target's mean of T or of U²."""
    where = layout(fits[0].dimension, fits[0].rank)
    T = _Sign("½E[Gδ | X]", where["G_delta"], 0.5, _slack_of_T(fits))
    square = _Sign("the standardised target's square", where["U_squared"], 1, UNSEEN)
    return _first_missed_mean(fits, sums, [T, square])


def missed_joint_states(fits: list[Embedding], sums: Sums) -> str | None:
    """Why the sample gives no joint bounds, if it missed such a mean of any component of Y."""
    where = layout(fits[0].dimension, fits[0].rank)
    diagonal = slice(where["G_Delta"].start, where["G_Delta"].stop, fits[0].rank + 1)
    T = _Sign("a diagonal entry of ½E[GΔᵗ | X]", diagonal, 0.5, _slack_of_T(fits))
    square = _Sign("a standardised column's square", where["Y_squared"], 1, UNSEEN)
    return _first_missed_mean(fits, sums, [T, square])


def _slack_of_T(fits: list[Embedding]) -> float:
    """How far the mean of T = ½E[Gδ | X] may be off, through declared or fitted Λ and Σ."""
    fit, *refits = fits
    if {"Lambda", "Sigma"} & set(fit.claimed):  # T does not depend on the mean
        return CLAIMED
    return FITTED if refits else 0.0


def _first_missed_mean(fits: list[Embedding], sums: Sums, signs: list[_Sign]) -> str | None:
    """A sentence on the first known mean that both halves of the sample miss, on the same side."""
    means, by_chance, counts = _halves(sums)
    all_gaps = gaps(fits, means)[:2]
    for text, entries, factor, slack in signs:
        gap = factor * all_gaps[:, entries]
        limit = factor * by_chance[:, entries] + slack
        for k in np.flatnonzero((gap > limit).all(axis=0) | (gap < -limit).all(axis=0)):
            known = factor * known_means(fits[0], has_true_mean=False)[entries][k]
            seen = factor * np.average(means[:2, entries][:, k], weights=counts)
            return (
                f"{sums.states:,} states missed rare ones that matter: {text} has the mean "
                f"{known:.3g}, but theirs is {seen:.3g}"
            )
    return None


class _Halves(NamedTuple):
    means: Array  # of the features: in each half, and then for each refit
    by_chance: Array  # how far chance moves each half's means
    counts: Array  # of each half's states


def _halves(sums: Sums) -> _Halves:
    """For the sample's two halves: the features' means, how far chance moves them, and the counts.

    The means go on with a row for each refit. One huge value raises a sample's mean and variance
    together, so each half is judged by the variance of the other.
    """
    groups = np.eye(len(sums.count))
    halves = np.array([groups[start:GROUPS:2].sum(axis=0) for start in (0, 1)])
    counts = (halves @ sums.count)[:, None]
    with_noise = replace(sums, noise=0 * sums.noise)
    means, variances = with_noise.pooled(np.vstack([halves, groups[GROUPS:]]))
    other_variances = np.maximum(variances[[1, 0]], 0)
    by_chance = -stdtrit(counts[::-1] - 1, LEVEL) * np.sqrt(other_variances / counts)
    return _Halves(means, by_chance, counts[:, 0])

"""How far a discrete law is from N(0, 1): the tails that tests count, their sizes, and distances.

Atoms `x` ascend, and have the probabilities `mass`.
"""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from stein_pipeline.arrays import Array

_EXTREME = {"greater": np.positive, "less": np.negative, "two-sided": np.abs}
ALTERNATIVES = ("less", "greater", "two-sided")
SIDES = ("lower", "upper")
Levels = tuple[float, ...]  # nominal levels, ascending
LEVELS: Levels = (1e-9, 1e-6, 1e-4, 1e-3, 0.01, 0.05)  # those that every cube has
REACH = -ndtri(LEVELS[0])


def extremeness(z: Any, alternative: str) -> Any:
    """What is large where the standardised statistic z speaks for the alternative."""
    return _EXTREME[alternative](z)


def normal_tail(z: Any, alternative: str) -> Any:
    """The chance that N(0, 1) is as extreme as z."""
    return ndtr(-extremeness(z, alternative)) * (2 if alternative == "two-sided" else 1)


def log10_normal_tail(z: Any, alternative: str) -> Any:
    """Its logarithm, which does not underflow."""
    sides = 2 if alternative == "two-sided" else 1
    return (log_ndtr(-extremeness(z, alternative)) + np.log(sides)) / np.log(10)


def true_sizes(x: Array, mass: Array, levels: Levels = LEVELS) -> Array:
    """(levels, sides): P(U ≤ −z) and P(U ≥ z) at each critical z, for U with the atoms x."""
    return np.array([[mass[x <= -z].sum(), mass[x >= z].sum()] for z in -ndtri(levels)])


def kolmogorov_distance(x: Array, mass: Array) -> float:
    """sup |F − Φ|, which is reached on one side of an atom."""
    gap = np.cumsum(mass) - ndtr(x)
    return float(max(np.abs(gap).max(), np.abs(gap - mass).max()))


def wasserstein_distance(x: Array, mass: Array) -> float:
    """∫|F − Φ|. Each half-line is summed from its own tail, which keeps small masses accurate."""
    return _negative_half(x, mass) + _negative_half(-x[::-1], mass[::-1])


def _negative_half(x: Array, mass: Array) -> float:
    left = x[x < 0]
    if not left.size:
        return float(_integral_of_Phi(np.zeros(())))
    right = np.append(left[1:], 0.0)
    F = np.clip(np.cumsum(mass[: left.size]), 0, 1)
    crossing = np.clip(ndtri(F), left, right)
    at_left, at_crossing, at_right = map(_integral_of_Phi, (left, crossing, right))
    steps = F * (2 * crossing - left - right) + at_left + at_right - 2 * at_crossing
    return float(at_left[0] + steps.sum())


def _integral_of_Phi(x: Array) -> Array:
    return np.asarray(x * ndtr(x) + np.exp(-x * x / 2) / np.sqrt(2 * np.pi))

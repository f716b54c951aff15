"""Distances of a discrete law from N(0, 1). Atoms `x` ascend, and have probabilities `mass`."""

import numpy as np
from scipy.special import ndtr, ndtri

from stein_pipeline.arrays import Array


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

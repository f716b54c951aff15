"""The tail that each alternative of a test counts, and the true size of the z-test."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from stein_pipeline.arrays import Array

_EXTREME = {"greater": np.positive, "less": np.negative, "two-sided": np.abs}
ALTERNATIVES = ("less", "greater", "two-sided")
LEVELS, SIDES = (1e-9, 1e-6, 1e-4, 1e-3, 0.01, 0.05), ("lower", "upper")
CRITICAL: Array = -ndtri(LEVELS)
REACH = CRITICAL.max()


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


def true_sizes(x: Array, mass: Array) -> Array:
    """(levels, sides): P(U ≤ −z) and P(U ≥ z) at each critical z, for U with the atoms x."""
    return np.array([[mass[x <= -z].sum(), mass[x >= z].sum()] for z in CRITICAL])

"""A law on the whole numbers to a relative accuracy, far into its tails.

An FFT resolves only the masses near the largest. Weighting each k by exp(θk) moves that peak, so
several such tilted laws are computed, and each mass is taken from the one that shows it best.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stein_pipeline.arrays import Array

Cumulants = Callable[[Array], Array]  # θ ↦ log E exp(θX), to within a few units
STEPS = np.geomspace(1e-6, 8, 120)  # in θ
RESOLVED = 1e-9  # of a tilted law's largest mass, which is known to about 10⁻¹⁵
OVERLAP = 5  # the most Bhattacharyya distance between neighbours: 6.3 deviations, if normal


@dataclass(frozen=True)
class Tilted:
    """P(X = k) is proportional to mass[k − first] × exp(−θk)."""

    theta: float
    first: int
    mass: Array

    @property
    def values(self) -> Array:
        return self.first + np.arange(len(self.mass))

    @property
    def share(self) -> Array:
        """Each mass over the largest one."""
        return np.asarray(self.mass / self.mass.max())

    @property
    def mean(self) -> float:
        return float(self.mass @ self.values / self.mass.sum())


def stitched(
    K: Cumulants, tilt: Callable[[float], Tilted], low: float, high: float, start: float = 0.0
) -> tuple[int, Array]:
    """The first value with a mass, and the masses from there on. What is not resolved is 0.

    From θ = `start` it tilts until the mean passes `low` and `high`, or the masses underflow.
    K must be exact at a `start` that is not 0.
    """
    parts = [(tilt(start), start and K(np.array([start])).item())]  # each with its K(θ)
    for sign, end in ((-1, low), (1, high)):
        last, scale = parts[0]
        while sign * (end - last.mean) > 0 and scale - last.theta * last.mean > -750:
            new = tilt(_next(K, last.theta, sign))
            last, scale = new, scale + _rise(last, new)
            parts.append((last, scale))
    first = min(part.first for part, _ in parts)
    size = max(part.values[-1] for part, _ in parts) + 1 - first
    mass, best = np.zeros(size), np.full(size, RESOLVED)
    for part, scale in parts:
        better = part.share > best[part.values - first]
        k = part.values[better]
        best[k - first] = part.share[better]
        mass[k - first] = part.mass[better] * np.exp(scale - part.theta * k)
    return first + int(np.argmax(mass > 0)), np.trim_zeros(mass)


def _rise(old: Tilted, new: Tilted) -> float:
    """K(new θ) − K(old θ), from the value that both laws show best."""
    k, i, j = np.intersect1d(old.values, new.values, assume_unique=True, return_indices=True)
    best = np.argmax(np.minimum(old.share[i], new.share[j]))
    return float(np.log(old.mass[i[best]] / new.mass[j[best]]) + (new.theta - old.theta) * k[best])


def _next(K: Cumulants, theta: float, sign: int) -> float:
    """The furthest θ whose tilted law still overlaps this one's."""
    further = theta + sign * STEPS
    with np.errstate(invalid="ignore"):  # K may be ∞ far out
        distance = (K(np.array([theta])) + K(further)) / 2 - K((theta + further) / 2)
    return float(further[max(int((distance <= OVERLAP).sum()) - 1, 0)])


def window(K: Cumulants, theta: float, depth: float = 45) -> tuple[float, float]:
    """The two ends beyond which the law tilted by θ has under exp(−depth), by Chernoff's bound."""
    s, here = STEPS[::3], K(np.array([theta]))
    lower, upper = (((K(theta + sign * s) - here + depth) / s).min() for sign in (-1, 1))
    return -lower, upper

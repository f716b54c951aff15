"""A law on the whole numbers to a relative accuracy far into its tails, and a chain's powers.

An FFT resolves only the masses near the largest. Weighting each k by exp(θk) moves that peak, so
several such tilted laws are computed, and each mass is taken from the one that shows it best.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stein_pipeline.arrays import Array, Interval

Cumulants = Callable[[Array], Array]  # θ ↦ log E exp(θX), to within a few units
STEPS = np.geomspace(1e-6, 8, 120)  # in θ
RESOLVED = 1e-9  # of a tilted law's largest mass, which is known to about 10⁻¹⁵
ACCURACY, UNDERFLOW = 1e-6, 1e-305  # of a tail: relative, and absolute
OVERLAP = 5  # the most Bhattacharyya distance between neighbours: 6.3 deviations, if normal


@dataclass(frozen=True)
class Tilted:
    """P(X = k) is proportional to mass[k − first] × exp(−θk)."""

    theta: float
    first: int
    mass: Array
    noise: float = 0.0  # the most rounding error in a mass, where it is known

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


Parts = list[tuple[Tilted, float]]  # tilted laws, each with its K(θ)


def tilts(
    K: Cumulants, tilt: Callable[[float], Tilted], low: float, high: float, start: float = 0.0
) -> Parts:
    """Tilted laws from θ = `start`, until their mean passes `low` and `high` or masses underflow.

    K must be exact at a `start` that is not 0.
    """
    parts = [(tilt(start), start and K(np.array([start])).item())]
    for sign, end in ((-1, low), (1, high)):
        last, scale = parts[0]
        while sign * (end - last.mean) > 0 and scale - last.theta * last.mean > -750:
            new = tilt(_next(K, last.theta, sign))
            last, scale = new, scale + _rise(last, new)
            parts.append((last, scale))
    return parts


def stitched(parts: Parts) -> tuple[int, Array]:
    """The first value with a mass, and the masses from there on. What is not resolved is 0."""
    first, size = _span(parts)
    mass, best = np.zeros(size), np.full(size, RESOLVED)
    for part, scale in parts:
        better = (part.share > best[part.values - first]) & (part.mass > part.noise)
        k = part.values[better]
        best[k - first] = part.share[better]
        mass[k - first] = part.mass[better] * np.exp(scale - part.theta * k)
    return first + int(np.argmax(mass > 0)), np.trim_zeros(mass)


def tails_are_resolved(parts: Parts, low: float, high: float) -> bool:
    """Whether each stitched tail that starts between `low` and `high` is right to `ACCURACY`.

    It is not where rounding is large, or where much of a tail lies too flat beside a peak for any
    tilt to show it.
    """
    first, size = _span(parts)
    mass = np.zeros(size)
    noise, most = np.full((2, size), np.inf)
    start, found = stitched(parts)
    mass[start - first : start - first + len(found)] = found
    for part, scale in parts:
        k = part.values - first
        weight = np.exp(np.minimum(scale - part.theta * part.values, 700))
        noise[k] = np.minimum(noise[k], part.noise * weight)
        most[k] = np.minimum(most[k], (np.abs(part.mass) + part.noise) * weight)
    error = np.maximum(np.abs(most - mass), noise)
    values = first + np.arange(size)
    wanted = (values > low - 1) & (values < high + 1)
    for order in (slice(None), slice(None, None, -1)):
        allowed = ACCURACY * np.cumsum(mass[order]) + UNDERFLOW
        if not (np.cumsum(error[order]) <= allowed)[wanted[order]].all():
            return False
    return True


def _span(parts: Parts) -> tuple[int, int]:
    """The first value that any of the laws has, and how many there are from it on."""
    first = min(part.first for part, _ in parts)
    return first, max(part.values[-1] for part, _ in parts) + 1 - first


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


def window(K: Cumulants, theta: float, depth: float = 45) -> Interval:
    """The two ends beyond which the law tilted by θ has under exp(−depth), by Chernoff's bound."""
    s, here = STEPS[::3], K(np.array([theta]))
    lower, upper = (((K(theta + sign * s) - here + depth) / s).min() for sign in (-1, 1))
    return Interval(-lower, upper)


def perturbed_powers(P: Array, D1: Array, n: int) -> Array:
    """(P + D₁)ⁿ for a stochastic P and each D₁.

    Carrying D = (P + D₁)ᵏ − Pᵏ stops errors growing with n.
    """
    powers = np.zeros(D1.shape, dtype=complex)
    alive, D, power = np.arange(len(D1)), D1, P
    for digit in f"{n:b}"[1:]:
        large = np.abs(power + D).max(axis=(1, 2)) > 1e-12  # the others square to nothing
        alive, D, D1 = alive[large], D[large], D1[large]
        D, power = D @ (power + D) + power @ D, power @ power
        if digit == "1":
            D, power = D @ (P + D1) + power @ D1, power @ P
        power /= power.sum(axis=1, keepdims=True)
    powers[alive] = power + D
    return powers


def polynomial_power(steps: Array, n: int, length: int) -> Array:
    """The first coefficients of (Σ zʲ steps[j])ⁿ, as (row, power of z, column).

    The steps must add up to a stochastic matrix, and the other coefficients must be negligible.
    """
    d = steps.shape[1]

    def product(a: Array, b: Array) -> Array:
        c = np.zeros((d, min(a.shape[1] + b.shape[1] - 1, length), d))
        for j in range(a.shape[1]):
            part = b[:, : length - j]
            c[:, j : j + part.shape[1]] += (a[:, j] @ part.reshape(d, -1)).reshape(part.shape)
        return np.asarray(c / c.sum(axis=(1, 2), keepdims=True))  # so errors do not grow with n

    power = one = steps[:length].swapaxes(0, 1)
    for digit in f"{n:b}"[1:]:
        power = product(power, power)
        if digit == "1":
            power = product(one, power)
    return power

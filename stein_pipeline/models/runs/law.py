"""Σ and the exact law of the run counts, from a transfer matrix on the current run's length."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gmpy2
import numpy as np
from scipy import fft

from stein_pipeline.arrays import Array
from stein_pipeline.models.precise import PRECISION, trigonometric_gaps
from stein_pipeline.theory import approximations
from stein_pipeline.theory.normal import REACH
from stein_pipeline.theory.tilting import (
    Tilted,
    perturbed_powers,
    polynomial_power,
    stitched,
    tilts,
    window,
)

SHORT = 512  # a law with at most so many values is found by adding positive terms


def covariance(p: Any, d: int) -> Array:
    """Σ of (4.7), in the number type of p."""

    def entry(gap: int, least: int) -> Any:
        return p ** (gap / 2) * sum((gap + 1 + 2 * k) * p**k for k in range(least))

    return np.array([[entry(abs(i - j), min(i, j) + 1) for j in range(d)] for i in range(d)])


def transfer_matrix(p: Any, weights: Array) -> Array:
    """From a run of r ones, capped at d − 1, a further one has the weight p × weights[r]."""
    d = len(weights)
    M = np.zeros((d, d), dtype=weights.dtype)
    M[:, 0] = 1 - p
    M[np.arange(d), np.minimum(np.arange(d) + 1, d - 1)] = p * weights
    return M


def trigonometric_distances(n: int, p: float, d: int) -> Array:
    """The true distances for sine and cosine. Doubles would lose a 1/n signal from n = 10⁷."""
    with gmpy2.context(precision=PRECISION):
        P = gmpy2.mpfr(p)
        Sigma, mean = covariance(P, d), np.array([n * P**i for i in range(1, d + 1)])
        values = []
        for u in (np.eye(d, dtype=int)[-1].astype(object), np.ones(d, dtype=object)):
            s = u / gmpy2.sqrt(u @ Sigma @ u) / (mean * (1 - P)) ** 0.5
            M = transfer_matrix(P, np.array([gmpy2.exp(1j * x) for x in np.cumsum(s)]))
            values.append(np.trace(np.linalg.matrix_power(M, n)) * gmpy2.exp(-1j * (s @ mean)))
        return trigonometric_gaps(*values)


def law_of_runs(n: int, p: float, d: int, z: float = 0.0) -> tuple[Array, Array]:
    """The values of the centred number of d-runs, and their probabilities.

    The values that are left out hold under 10⁻⁸ of any tail that a test of the cube rejects,
    or that starts within z standard deviations of the mean.
    """
    second, third, _ = cumulants(n, p, d)
    sd = np.sqrt(second)
    reach = max(approximations.reach(n * p**d, sd, third / sd**3), z * sd)
    return _centred_law(_Count(n, p, d), sd, reach)


def _centred_law(count: "_Count", sd: float, reach: float) -> tuple[Array, Array]:
    """The law of the centred number of d-runs, for tails that start within `reach` of the mean."""
    first, mass = count.law(sd, reach)
    centred = first + np.arange(len(mass)) - count.n * count.share
    return (-centred[::-1], mass[::-1]) if count.complement else (centred, mass)


def cumulants(n: int, p: float, d: int) -> tuple[float, float, float]:
    """The second, third and fourth cumulants of the number of d-runs.

    They are proportional to n once no four overlapping windows reach round the circle.
    """
    small = min(n, 4 * d)
    x, mass = _centred_law(_Count(small, p, d), np.nan, np.inf)  # so short a law is found whole
    second, third, fourth = (float(mass @ x**k) for k in (2, 3, 4))
    return second * n / small, third * n / small, (fourth - 3 * second**2) * n / small


@dataclass(frozen=True)
class _Count:
    """The number of windows that are runs, or of those that are not: whichever are fewer."""

    n: int
    p: float
    d: int

    @property
    def complement(self) -> bool:
        """Whether most windows are d-runs, so that it is more accurate to count the others."""
        return self.p**self.d > 0.5

    @property
    def share(self) -> float:
        """The chance that a window is a d-run, or with `complement` that it is not."""
        return float(-np.expm1(self.d * np.log(self.p)) if self.complement else self.p**self.d)

    @cached_property
    def steps(self) -> Array:
        """The transfer matrix in two parts: the steps that add 0 to the count, and 1."""
        completes = np.zeros((self.d, self.d), dtype=bool)
        completes[-1, -1] = True
        counts = completes ^ self.complement
        return np.asarray(transfer_matrix(self.p, np.ones(self.d)) * np.array([~counts, counts]))

    def K(self, theta: Array) -> Array:
        """The count's cumulant generating function at each θ, to within a few units."""
        matrices = self.steps[0] + np.exp(theta)[:, None, None] * self.steps[1]
        return np.asarray(self.n * np.log(np.abs(np.linalg.eigvals(matrices)).max(axis=1)))

    def law(self, sd: float, reach: float) -> tuple[int, Array]:
        """The count's first value with a mass, and the masses from there on.

        `sd` is its standard deviation, and tails that start within `reach` of its mean are right.
        """
        n, mean = self.n, self.n * self.share
        top = n if n <= SHORT else self._last_value_needed(mean, reach)
        if top <= SHORT:
            return 0, np.trace(polynomial_power(self.steps, n, int(top) + 1), axis1=0, axis2=2)
        reach = max(REACH * sd, reach - 2 * sd)  # a tilted law resolves more than 2 sd around it
        low, high = max(mean - reach, 0.5), min(mean + reach, n - 0.5)
        return stitched(tilts(self.K, self.tilt, low, high))

    def _last_value_needed(self, mean: float, reach: float) -> float:
        """A value beyond which the count's masses underflow, or add nothing to a needed tail."""
        rare = -min(np.log(mean), 0)
        near, far, underflow = (window(self.K, 0, depth + rare).high for depth in (50, 80, 750))
        if mean + reach <= near:
            return float(far)
        return float(min(reach + far, underflow))

    def tilt(self, theta: float) -> Tilted:
        """The count's law with each value k weighted by exp(θk)."""
        # Doob's transform turns the weighted steps into those of another Markov chain.
        steps = self.steps * np.exp([0, theta])[:, None, None]
        values, vectors = np.linalg.eig(steps.sum(axis=0))
        root, v = values.real.max(), np.abs(vectors[:, values.real.argmax()])
        v = np.linalg.matrix_power(steps.sum(axis=0) / root, 256) @ v  # mends its tiny entries
        steps = steps * v / v[:, None]
        steps /= steps.sum(axis=(0, 2))[:, None]

        low, high = window(self.K, theta)
        k = np.arange(max(int(low), 0), min(int(high) + 1, self.n) + 1)
        size = fft.next_fast_len(len(k), real=True)
        z = np.expm1(-2j * np.pi * np.arange(size // 2 + 1) / size)[:, None, None]
        parts = np.array_split(z, 1 + len(z) // 2048)
        powers = (perturbed_powers(steps.sum(axis=0), steps[1] * x, self.n) for x in parts)
        traces = [np.trace(power, axis1=1, axis2=2) for power in powers]
        mass = fft.irfft(np.concatenate(traces), size)[k % size]
        return Tilted(theta, k[0], mass)

"""The laws that a test may take its p-values from: its own reference law, and three others."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammainc, gammaincc, ndtr, pdtr, pdtrc

from stein_pipeline.arrays import Array

APPROXIMATIONS = ("reference", "continuity", "gamma", "poisson")
# Past about this shape, SciPy's incomplete gamma function is not accurate in its lower tail.
LARGE_SHAPE = 1e5


@dataclass(frozen=True)
class Approximation:
    """A law X that stands in for a statistic's, and the p-values that it gives to a value v."""

    at_most: Callable[[Array], Array]  # P(X ≤ x)
    at_least: Callable[[Array], Array]  # P(X ≥ x)
    correction: float = 0.0  # half the step of the statistic's lattice, or 0
    has_atoms: bool = False

    def less(self, v: Array) -> Array:
        return self.at_most(v + self.correction)

    def greater(self, v: Array) -> Array:
        return self.at_least(v - self.correction)


def approximations(
    moments: Array, step: float, is_count: bool, reference: Approximation | None
) -> dict[str, Approximation]:
    """Those of `APPROXIMATIONS` that apply to a statistic, and whose moments are not NaN.

    Each row of `moments` has a mean, a standard deviation and a skewness, and gives a row of
    p-values. `step` is that of the statistic's lattice. With no `reference`, it is the normal law.
    """
    mean, sd, skewness = moments.T[:, :, None]
    found = {}
    if reference is None and not np.isnan(sd).any():
        reference = normal(mean, sd)
    if reference is not None:
        found["reference"] = reference
        found["continuity"] = replace(reference, correction=step / 2)
    if not np.isnan(skewness).any():
        found["gamma"] = Approximation(
            lambda x: gamma_at_most((x - mean) / sd, skewness),
            lambda x: gamma_at_most((mean - x) / sd, -skewness),
            step / 2,
        )
    if is_count and not np.isnan(mean).any():
        found["poisson"] = poisson(np.maximum(mean, 0))
    return found


def reach(mean: float, sd: float, skewness: float) -> float:
    """A distance from a count's mean, beyond which every approximation's tail is below 5·10⁻¹⁰."""
    t = -np.log(5e-10)  # in Bernstein's inequality, which holds for the gamma and Poisson laws
    return float(np.sqrt(2 * t * max(sd**2, mean)) + t * max(abs(skewness) * sd / 2, 2 / 3))


def normal(mean: Array, sd: Array) -> Approximation:
    return Approximation(lambda x: ndtr((x - mean) / sd), lambda x: ndtr((mean - x) / sd))


def poisson(mean: Array) -> Approximation:
    """Poisson's law, for whole numbers from 0."""
    if mean.max() < LARGE_SHAPE:
        return Approximation(
            lambda k: pdtr(k, mean),
            lambda k: np.where(k > 0, pdtrc(np.maximum(k - 1, 0), mean), 1),
            has_atoms=True,
        )

    # A Poisson count reaches k just if a gamma variable of the shape k is at most the mean.
    def at_least(k: Array) -> Array:
        root = np.sqrt(np.maximum(k, 1))
        return gamma_at_most((mean - k) / root, 2 / root)

    def at_most(k: Array) -> Array:
        root = np.sqrt(k + 1)
        return gamma_at_most((k + 1 - mean) / root, -2 / root)

    return Approximation(at_most, at_least, has_atoms=True)


def gamma_at_most(z: Array, skewness: Array) -> Array:
    """P(X ≤ z) for Pearson's type III law with the mean 0, the variance 1 and this skewness."""
    z, skewness = np.broadcast_arrays(z, skewness)
    found = np.empty(z.shape)
    least = 2 / np.sqrt(LARGE_SHAPE)
    for chosen, tail in ((skewness >= least, gammainc), (skewness <= -least, gammaincc)):
        root = 2 / skewness[chosen]  # of the shape, with the skewness's sign
        found[chosen] = tail(root**2, np.maximum(root * (root + z[chosen]), 0))
    slight = np.abs(skewness) < least
    found[slight] = ndtr(_normal_deviate(np.clip(z[slight], -40, 40), skewness[slight]))
    return found


def _normal_deviate(x: Array, g: Array) -> Array:
    """The normal quantile that matches the quantile x of a gamma law with a tiny skewness g.

    It inverts Cornish and Fisher's expansion of x in that quantile z, up to g³.
    """
    z = x
    for _ in range(6):  # each round gains a factor of about gz/3
        square = z * z
        third = (square * (3 * square + 7) - 16) / 6480
        z = x - g * ((square - 1) / 6 + g * (z * (square - 7) / 144 - g * third))
    return z

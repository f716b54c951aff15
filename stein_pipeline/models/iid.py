"""Sums of independent variables (Corollary 2.2), and the standardised laws of their summands."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import gmpy2
import numpy as np
from numpy.polynomial import laguerre, legendre
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record, batches
from stein_pipeline.errors import InputError, NotCovered, suggest
from stein_pipeline.estimation.moments import (
    ConditionalMoments,
    features,
    row_layout,
    rows_of,
    rows_of_moves,
)
from stein_pipeline.models.axes import Probability, WholeNumber
from stein_pipeline.models.base import Cost, Rarity
from stein_pipeline.models.family import Family
from stein_pipeline.models.parts import (
    BuiltIn,
    EveryLargerN,
    ExactLaw,
    Prepared,
    Unknown,
    check_names,
    lacking,
)
from stein_pipeline.models.precise import PRECISION, trigonometric_gaps
from stein_pipeline.theory import approximations, chatterjee_meckes_bound, iid_bound
from stein_pipeline.theory.embedding import Embedding

# The functions of a summand's change D whose means are known, with their degrees.
POWERS = {"D": 1, "D²": 2, "|D|D": 2, "|D|³": 3, "D³": 3, "D⁴": 4}


class Summand(ABC):
    """The law of a summand X, with `beta` = E|X|³ and `gamma` = Var X².

    Given X = x, a step changes the sum by D = X′ − x, where X′ is an independent copy.
    """

    beta: float
    gamma: float
    skewness: float

    @abstractmethod
    def sample(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        """Draw single summands."""

    @abstractmethod
    def sums(self, rng: Generator, n: int, shape: tuple[int, ...]) -> Array:
        """Draw sums of n summands, at a cost that does not grow with n."""

    @abstractmethod
    def absolute(self, x: Array) -> tuple[Array, Array]:
        """E|D|D and E|D|³, for the change D when a summand of the value x is drawn again."""

    @abstractmethod
    def quadrature(self) -> tuple[Array, Array]:
        """Nodes and probabilities that integrate these moments to rounding error."""

    @abstractmethod
    def characteristic(self, s: Any) -> Any:
        """E exp(isX), in extended precision."""

    def moments(self, x: Array) -> Array:
        """The means of the `POWERS` along a new last axis, for the change D from each x."""
        third = self.skewness - x * (x * x + 3)
        fourth = self.gamma + 1 + x * (x * (x * x + 6) - 4 * self.skewness)
        return np.stack([-x, 1 + x * x, *self.absolute(x), third, fourth], axis=-1)

    def state(self, rng: Generator, n: int, d: int) -> tuple[Array, Array]:
        """Draw d sums of n summands. Return each one's mean `moments`, and one summand each."""
        total = np.zeros((d, len(POWERS)))
        for batch in batches(n, d, budget=2**15):
            x = self.sample(rng, (d, batch))
            total += self.moments(x).sum(axis=1)
        return total / n, x[:, 0]


class Bernoulli(Summand):
    def __init__(self, p: float) -> None:
        self.p, self.sd = p, np.sqrt(p * (1 - p))
        self.skewness = (1 - 2 * p) / self.sd
        self.beta, self.gamma = (p**2 + (1 - p) ** 2) / self.sd, self.skewness**2

    def sample(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        return self.sums(rng, 1, shape)

    def sums(self, rng: Generator, n: int, shape: tuple[int, ...]) -> Array:
        return np.asarray((rng.binomial(n, self.p, shape) - n * self.p) / self.sd)

    def absolute(self, x: Array) -> tuple[Array, Array]:
        """E|D|D and E|D|³ for the change D from the standardised value x, which can only flip."""
        flip = np.where(x > 0, 1 - self.p, self.p)
        return -np.sign(x) * flip / self.sd**2, flip / self.sd**3

    def quadrature(self) -> tuple[Array, Array]:
        """The two standardised values, and their probabilities."""
        return np.array([-self.p, 1 - self.p]) / self.sd, np.array([1 - self.p, self.p])

    def characteristic(self, s: Any) -> Any:
        """E exp(isX) for the standardised coin X, in extended precision."""
        p = gmpy2.mpfr(self.p)
        s = 1j * s / gmpy2.sqrt(p * (1 - p))
        return (1 - p) * gmpy2.exp(-s * p) + p * gmpy2.exp(s * (1 - p))

    def state(self, rng: Generator, n: int, d: int) -> tuple[Array, Array]:
        """Draw d sums of n coins, by their counts of ones.

        For each sum, return the means of the `POWERS` of the change when a random coin is tossed
        again, and the standardised value of one of its coins.
        """
        x, _ = self.quadrature()
        share = rng.binomial(n, self.p, d) / n  # of the ones
        zero, one = self.moments(x)
        return zero + share[:, None] * (one - zero), np.where(rng.random(d) < share, x[1], x[0])


class Uniform(Summand):
    a = np.sqrt(3)
    beta, gamma, skewness = 3 * np.sqrt(3) / 4, 0.8, 0.0

    def sample(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        return np.asarray(rng.uniform(-self.a, self.a, shape))

    def sums(self, rng: Generator, n: int, shape: tuple[int, ...]) -> Array:
        """Draw sums of n centred uniforms: one by one for a small n, and else digit by digit."""
        total = np.zeros(shape)
        if n <= 500:
            return sum((self.sample(rng, shape) for _ in range(n)), total)
        for digit in range(53, 0, -1):  # a uniform's binary digits are fair and independent
            total += (rng.binomial(n, 0.5, shape) - n / 2) * 2.0**-digit
        return np.asarray(2 * self.a * total)

    def absolute(self, x: Array) -> tuple[Array, Array]:
        """E|D|D and E|D|³, for the change D when a uniform summand at x is drawn again."""
        square = x * x
        return -x * (9 + square) / (3 * self.a), (9 + square * (18 + square)) / (4 * self.a)

    def quadrature(self) -> tuple[Array, Array]:
        """Gauss and Legendre's nodes and probabilities, exact up to the degree 9."""
        x, weight = legendre.leggauss(5)
        return self.a * x, weight / 2

    def characteristic(self, s: Any) -> Any:
        return gmpy2.mpc(gmpy2.sin(s * gmpy2.sqrt(3)) / (s * gmpy2.sqrt(3)))


class Exponential(Summand):
    beta, gamma, skewness = 12 / math.e - 2, 8.0, 2.0

    def sample(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        return np.asarray(rng.standard_exponential(shape) - 1)

    def sums(self, rng: Generator, n: int, shape: tuple[int, ...]) -> Array:
        return np.asarray(rng.standard_gamma(n, shape) - n)

    def absolute(self, x: Array) -> tuple[Array, Array]:
        """E|D|D and E|D|³, for the change D when an exponential summand at x is drawn again."""
        above = np.exp(-1 - x)
        return 4 * above - 1 - x * x, 12 * above + x * (x * x + 3) - 2

    def quadrature(self) -> tuple[Array, Array]:
        """Gauss and Laguerre's nodes, shifted to the mean 0, and their probabilities."""
        x, weight = laguerre.laggauss(40)
        return x - 1, weight

    def characteristic(self, s: Any) -> Any:
        return gmpy2.exp(-1j * s) / (1 - 1j * s)


CONTINUOUS: dict[str, Summand] = {"uniform": Uniform(), "exponential": Exponential()}
# A step moves W by some D along one axis. That multiplies each moment of a unit step by this power.
_POWER_OF = {
    "drift": "D",
    "second": "D²",
    "third": "|D|³",
    "third_hat": "|D|³",
    "abs_G_delta": "|D|D",
    "abs_G_delta_squared": "|D|³",
    "abs_delta_cubed": "|D|³",
    "abs_G_delta_cubed": "D⁴",
    "abs_G_signed_square": "D³",
    "G_Delta_Delta": "D³",
    "norm_G_Delta_cubed": "D⁴",
}


def _check_law(law: Any, has_p: bool) -> None:
    """Refuse an unknown law of the summands, or a p beside a law that has none."""
    if law not in (laws := ["bernoulli", *CONTINUOUS]):
        raise InputError(f"unknown law {law!r}. {suggest(str(law), laws)}")
    if law != "bernoulli" and has_p:
        raise InputError(f"the law {law} has no p: take that axis out of the grid.")


class IID(BuiltIn, EveryLargerN, ExactLaw):
    """d sums of n standardised summands. A step resamples one summand; the target is the last.

    Parameters
    ----------
    n : int
        The number of summands in each sum, up to 10⁹.
    p : float, optional
        The chance of a one, for Bernoulli summands only.
    d : int, optional
        The number of sums, up to 10.
    law : {"bernoulli", "uniform", "exponential"}, optional
        The law of a summand.

    Attributes
    ----------
    embedding : Embedding
        Λ and Σ.
    target_moments : tuple of float
        The target's mean and variance, in its natural units.

    References
    ----------
    Reinert and Röllin (2009), Corollary 2.2.

    Examples
    --------
    >>> sp.models.IID(n=12, law="uniform").target_moments
    (6.0, 1.0)
    """

    name = "iid"
    counts = "a sum of n independent values"
    axes_in_words = (
        "n is the number of values, p their chance of a one if they are bits, "
        "and d the number of sums"
    )
    axes: ClassVar = {"n": WholeNumber(10**9), "p": Probability(), "d": WholeNumber(10)}

    def __init__(self, n: int, p: float | None = None, d: int = 1, law: str = "bernoulli") -> None:
        _check_law(law, p is not None)
        if law == "bernoulli":
            self.n, self.p, self.d = self.set_cell(n=n, p=p, d=d)
            if self.p < 1e-100:
                raise NotCovered("p is below 1e-100, too small for floating point")
            self.summand: Summand = Bernoulli(self.p)
        else:
            self.n, self.d = self.set_cell(n=n, d=d)
            self.summand = CONTINUOUS[law]
        self.law = law
        self.lattice_step = 1 if law == "bernoulli" else 0

    @classmethod
    def prepare(cls, options: Record, grid: Mapping[str, list[Any]], folder: Path) -> Prepared:
        """Check a study's `law`, and that its grid has the axis p only for Bernoulli summands."""
        check_names(cls.name, "option", options, ["law"], required=False)
        law = options.get("law", "bernoulli")
        _check_law(law, "p" in grid)
        check_names(cls.name, "axis", grid, cls.axes if law == "bernoulli" else ["n", "d"])
        return Prepared({"law": law}, dict(grid))

    @cached_property
    def embedding(self) -> Embedding:
        """Λ = I/(dn) and Σ = I, with the last sum as the target."""
        return Embedding(np.eye(self.d) / (self.d * self.n), np.eye(self.d), target=self.d - 1)

    @property
    def target_moments(self) -> tuple[float, float]:
        """The mean and variance of a sum of n Bernoulli, uniform(0, 1) or exponential(1) terms."""
        if self.law == "bernoulli":
            return self.n * self.p, self.n * self.p * (1 - self.p)
        return (self.n / 2, self.n / 12) if self.law == "uniform" else (self.n, self.n)

    @property
    def column_scales(self) -> tuple[Array, Array]:
        mean, variance = self.target_moments
        return np.full(self.d, float(mean)), np.full(self.d, np.sqrt(variance))

    @property
    def cost(self) -> Cost:
        state = 0 if self.law == "bernoulli" else 3e-8 * self.n * self.d
        draw = 4e-6 if self.law == "uniform" else 1e-7
        return Cost(derive=2e-3, state=4e-5 + state, draw=2e-7 + draw * self.d, exact=2e-3)

    @property
    def rarity(self) -> Rarity:
        if self.law == "bernoulli":
            return Rarity.of_count(self.n * min(self.p, 1 - self.p))
        return Rarity()

    def draw(self, rng: Generator, size: int) -> Array:
        return np.asarray(self.summand.sums(rng, self.n, (size, self.d)) / np.sqrt(self.n))

    @cached_property
    def _unit_rows(self) -> Array:
        """The row of a step of 1 along each axis, as (d, row)."""
        return rows_of_moves(self.embedding, np.eye(self.d)[:, :, None], np.ones((1, 1)))

    def _rows(self, moments: Array) -> Array:
        """Rows in closed form, from the (..., d, powers) means of the summands' `moments`.

        A declared moment that is not in `_POWER_OF` is NaN.
        """
        where = row_layout(self.embedding)
        scaled = moments / (self.d * self.n ** (np.array(list(POWERS.values())) / 2))
        by_power = dict(zip(POWERS, np.moveaxis(scaled, -1, 0), strict=True))
        parts = {
            name: by_power[power] @ self._unit_rows[:, where[name]]
            for name, power in _POWER_OF.items()
        }
        return rows_of(self.embedding, **parts)

    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
        """Sample each sum's summands, and get the moments of its step in closed form."""
        states = [self.summand.state(rng, self.n, self.d) for _ in range(size)]
        moments, old = (np.array(part) for part in zip(*states, strict=True))
        W = -moments[..., 0] * np.sqrt(self.n)
        moved = np.eye(self.d)[rng.integers(self.d, size=pairs)]
        step = moved * (self.summand.sample(rng, (pairs, 1)) - old[:pairs]) / np.sqrt(self.n)
        return ConditionalMoments.exact(W, self._rows(moments), W[:pairs] + step)

    def closed_forms(self, h: Array) -> Record:
        """Corollary 2.2's bound and Chatterjee and Meckes's, for test functions' norms `h`."""
        arguments = (self.n, self.d, self.summand.beta, self.summand.gamma, h)
        return {
            "closed_form_bound": iid_bound(*arguments),
            "chatterjee_meckes_bound": chatterjee_meckes_bound(*arguments),
        }

    @property
    def inexact_terms(self) -> str:
        return lacking([name for name in row_layout(self.embedding) if name not in _POWER_OF])

    def exact_features(self) -> tuple[Array, Array]:
        """The features' means and variances over states, by quadrature over one summand."""
        x, chance = self.summand.quadrature()
        # What one summand of each sum adds to the features: (d, nodes, features).
        alone = np.eye(self.d)[:, None, :, None] * self.summand.moments(x)[:, None, :]
        rows = self._rows(alone)
        f = features(self.embedding, rows, None)
        mean = chance @ f
        spread = np.sqrt(chance)[:, None] * (f - mean[:, None])  # weighted first, or it overflows
        return mean.sum(axis=0), (spread**2).sum(axis=(0, 1)) / self.n

    def family(self) -> Family:
        return Family.of_powers(1, self.n, self.target_terms())

    def exact_distances(self) -> Array:
        """The sine and cosine distances, from powers of a summand's characteristic function."""
        with gmpy2.context(precision=PRECISION):
            sizes = (self.n, self.n * self.d)
            values = [self.summand.characteristic(1 / gmpy2.sqrt(N)) ** N for N in sizes]
            return trigonometric_gaps(*values)

    def exact_shape(self) -> tuple[float, float]:
        """The skewness and the excess kurtosis of a sum of n summands."""
        return self.summand.skewness / np.sqrt(self.n), (self.summand.gamma - 2) / self.n

    def exact_law(self, z: float = 0) -> tuple[Array, Array]:
        """The standardised binomial law, as far out as any tail that a test needs."""
        if self.law != "bernoulli":
            raise Unknown("the law is computed for Bernoulli summands only")
        from scipy.stats import binom

        mean, variance = self.target_moments
        sd = np.sqrt(variance)
        # Tails that start past 39 standard deviations underflow. Beyond the start of any other,
        # a further 40 + 4 sd leave out under e⁻⁵⁰, by Bernstein's inequality.
        skewness, _ = self.exact_shape()
        start = max(approximations.reach(mean, sd, skewness), z * sd)
        start = min(start, 200 + 39 * sd)
        reach = start + 40 + 4 * sd
        k = np.arange(max(0, int(mean - reach)), min(self.n, int(mean + reach)) + 1)
        return (k - mean) / sd, binom.pmf(k, self.n, self.p)

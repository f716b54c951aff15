"""Laws of mean 0 and variance 1 for the summands of Corollary 2.2."""

import math
from abc import ABC, abstractmethod
from typing import Any

import gmpy2
import numpy as np
from numpy.polynomial import laguerre, legendre
from numpy.random import Generator

from stein_pipeline.arrays import Array, batches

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
        x = self.quadrature()[0]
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

"""A guarantee for every larger n, from terms that are ratios of polynomials in n.

docs/method/every-n.md has the proof. All the arithmetic before the bound itself is exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, floor, inf, sqrt
from typing import Any, NamedTuple

from flint import fmpq, fmpq_poly

from stein_pipeline.theory.target_bounds import second_order_kolmogorov_bound

N = fmpq_poly([0, 1])
# In the denominators of K₁², K₂² and K₇², for a sum of local functions.
_POWERS_OF_VARIANCE, _POWERS_OF_N = (2, 2, 3), (1, 1, 2)


def rational(x: float) -> fmpq:
    """The exact value of a floating-point number."""
    return fmpq(*float(x).as_integer_ratio())


def rounded(x: fmpq) -> float:
    """The floating-point number that is nearest to a rational one."""
    return int(x.p) / int(x.q)


@dataclass(frozen=True)
class Ratio:
    """A ratio of two polynomials in N."""

    top: fmpq_poly
    bottom: fmpq_poly

    def at(self, n: int) -> fmpq:
        return self.top(n) / self.bottom(n)

    @cached_property
    def _turns(self) -> list[int]:
        """The whole numbers near each pole, and near each real root of the derivative."""
        slope = self.top.derivative() * self.bottom - self.top * self.bottom.derivative()
        found: list[int] = []
        for polynomial in (slope, self.bottom):
            roots: Any = polynomial.complex_roots()  # isolated, each in a ball
            for root, _ in roots:
                if root.imag.contains(0) and not root.real < 0:
                    mantissa, exponent = map(int, root.real.mid().man_exp())
                    below = floor(mantissa * Fraction(2) ** exponent)
                    found += range(below - 1, below + 3)
        return found

    def supremum_from(self, n: int) -> float:
        """The supremum over all whole N ≥ n. Between its turns, the ratio is monotone."""
        if self.top.degree() > self.bottom.degree():
            return inf
        at_infinity = self.top[self.bottom.degree()] / self.bottom.leading_coefficient()
        at_turns = [self.at(turn) for turn in self._turns if turn > n]
        return rounded(max(self.at(n), at_infinity, *at_turns))


class Terms(NamedTuple):
    """A number for each term of the second-order bound that is not 0 where R = 0."""

    K1: float
    K2: float
    K7: float


@dataclass(frozen=True)
class Family:
    """One statistic at every size N from `least_n` on. Its distance falls like 1/N^`rate`."""

    rate: float
    least_n: int
    scaled_squares: Sequence[Ratio]  # N^(2 rate) K², for K₁, K₂ and K₇

    @classmethod
    def of_squares(cls, rate: float, least_n: int, squares: Sequence[Ratio]) -> "Family":
        """From K₁², K₂² and K₇² as functions of N."""
        factor = N ** round(2 * rate)
        return cls(rate, least_n, [Ratio(factor * x.top, x.bottom) for x in squares])

    @classmethod
    def of_local_sums(
        cls, least_n: int, n: int, terms: Terms, slopes: Terms, variance_slope: float
    ) -> "Family":
        """For a sum of local functions, whose variances are all linear in N from `least_n` on.

        K₁², K₂² and K₇² are such variances, in the units that give the target the variance 1 at
        N = n. With each further site they grow by the `slopes`, and the target's variance does too.
        """
        variance = 1 + rational(variance_slope) * (N - n)
        squares = [
            Ratio(rational(K) ** 2 + rational(slope) * (N - n), variance**power)
            for K, slope, power in zip(terms, slopes, _POWERS_OF_VARIANCE, strict=True)
        ]
        return cls.of_squares(0.5, least_n, squares)

    @classmethod
    def of_powers(cls, least_n: int, n: int, terms: Terms) -> "Family":
        """From the terms at n, where K₁ and K₂ are constants over √N, and K₇ is one over N."""
        squares = [
            Ratio(fmpq_poly([rational(K) ** 2 * n**power]), N**power)
            for K, power in zip(terms, _POWERS_OF_N, strict=True)
        ]
        return cls.of_squares(0.5, least_n, squares)

    def constant(self, n: int) -> float:
        """A C such that the Kolmogorov distance is at most C/N^rate at every N ≥ n ≥ `least_n`."""
        scale: float = n**self.rate
        K1, K2, K7 = (sqrt(x.supremum_from(n)) / scale for x in self.scaled_squares)
        return scale * float(second_order_kolmogorov_bound(K0=0, S=K1, K2=K2, K4=0, K7=K7))

    def required_n(self, epsilon: float) -> int:
        """The least n from which the distance is guaranteed to be at most `epsilon`."""
        enough = Fraction(self.constant(self.least_n) / epsilon) ** round(1 / self.rate)
        low, high = self.least_n - 1, max(ceil(enough), self.least_n)
        while high - low > max(1, high >> 50):
            middle = (low + high) // 2
            if self.constant(middle) <= epsilon * float(middle) ** self.rate:
                high = middle
            else:
                low = middle
        return high

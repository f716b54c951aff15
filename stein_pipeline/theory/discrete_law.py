"""A statistic's law on finitely many values, and what a test does under it.

The law may be exact, with probabilities as its weights, or that of some draws, with their counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.theory.approximations import Approximation
from stein_pipeline.theory.normal import LEVELS

ROUNDING = 1e-9  # of the spread, for values to be equal; and of a level, for a p-value to reach it
CLEAR = 1e3  # a gap is clearly rounding, or clearly none, at this factor from that tolerance
SURELY_WHOLE = 2.0**47  # below this, floating point would show a number's fraction
MOST_STEPS = 10**7  # that a lattice may span
# What one tail may hold at each level: in a one-sided test, and in a two-sided one.
TAIL_LEVELS = np.outer([1, 0.5], LEVELS)


@dataclass(frozen=True)
class DiscreteLaw:
    """Distinct values, ascending, with positive weights."""

    values: Array  # the least of those that were equal but for rounding
    highest: Array  # and the greatest of them
    weights: Array
    tolerance: float  # within which two values are equal
    is_relative: bool = False  # whether it shrinks with the values as they near 0

    @classmethod
    def of(cls, values: Array, weights: Array) -> "DiscreteLaw":
        """From ascending values. Those that only rounding sets apart become one, whole if near."""
        values, weights = values[weights > 0], weights[weights > 0]
        tolerance = ROUNDING * _spread(values, weights)
        if (values == np.rint(values)).all() and np.abs(values).max() < SURELY_WHOLE:
            tolerance = min(tolerance, 0.25)  # however wide the spread, whole numbers differ
        is_relative = _crowd_at_zero(values, tolerance)
        slack = _tolerance_at(values, tolerance, is_relative)
        whole = np.rint(values)
        if (np.abs(values - whole) <= slack).all() and tolerance < 0.1:
            values = whole
            slack = np.full(len(values), tolerance)
        starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > slack)
        ends = np.append(starts[1:], len(values)) - 1
        merged = np.add.reduceat(weights, starts)
        return cls(values[starts], values[ends], merged, tolerance, is_relative)

    def tolerance_at(self, value: float) -> float:
        """How far from this value another may lie, and still be equal but for rounding."""
        return float(_tolerance_at(np.asarray(value), self.tolerance, self.is_relative))

    @cached_property
    def lowest_weights(self) -> Array:
        """The weight of the lowest 0, 1, 2, … values."""
        return np.append(0, np.cumsum(self.weights))

    @cached_property
    def highest_weights(self) -> Array:
        """The weight of the highest 0, 1, 2, … values."""
        return np.append(0, np.cumsum(self.weights[::-1]))

    @property
    def total(self) -> float:
        return float(self.lowest_weights[-1])

    @property
    def is_whole(self) -> bool:
        return bool((self.values == np.rint(self.values)).all())

    @property
    def is_count(self) -> bool:
        """Whether every value is a whole number from 0."""
        return bool(self.values[0] >= 0 and self.is_whole)

    def mirrored(self) -> "DiscreteLaw":
        """The law of the statistic's negative, whose upper tail is this one's lower tail."""
        values, highest = -self.highest[::-1], -self.values[::-1]
        return DiscreteLaw(values, highest, self.weights[::-1], self.tolerance, self.is_relative)

    def lattice_step(self) -> float:
        """The greatest common divisor of the gaps between the values, or 0 if it is too fine."""
        gaps = np.diff(self.values)
        if not len(gaps):
            return 0.0
        span = self.values[-1] - self.values[0]
        noise = 4 * np.spacing(np.abs(self.values).max())
        step = gaps.min()
        while step * MOST_STEPS >= span:  # Euclid's algorithm, on all the gaps at once
            multiples = np.rint(gaps / step)
            left = np.abs(gaps - multiples * step)
            left = left[left > self.tolerance + noise * multiples]
            if not len(left):
                return float(span / multiples.sum())
            step = left.min()
        return 0.0

    def rejected(self, approximation: Approximation) -> Array:
        """The weight that each test rejects, as (rows of moments, levels, alternatives).

        The alternatives are less, greater and two-sided.
        """
        levels = TAIL_LEVELS.ravel()[None] * (1 + ROUNDING)
        size = len(self.values)
        downwards = self.values[::-1]
        low = leading_count(lambda k: approximation.less(self.values[k]) <= levels, size)
        high = leading_count(lambda k: approximation.greater(downwards[k]) <= levels, size)
        less = self.lowest_weights[low].reshape(-1, *TAIL_LEVELS.shape)
        greater = self.highest_weights[high].reshape(less.shape)
        return np.stack([less[:, 0], greater[:, 0], less[:, 1] + greater[:, 1]], axis=-1)

    def distance(self, approximation: Approximation) -> float:
        """The largest error of either p-value, over the values."""
        at_most = self.lowest_weights[1:] / self.total
        at_least = self.highest_weights[:0:-1] / self.total
        # Further out than a tail of 10⁻¹⁵, an error is below that of the last value before.
        first, last = np.flatnonzero(np.minimum(at_most, at_least) > 1e-15)[[0, -1]]
        middle = slice(max(first - 1, 0), last + 2)
        v = self.values[middle]
        less = np.abs(approximation.less(v) - at_most[middle]).max()
        greater = np.abs(approximation.greater(v) - at_least[middle]).max()
        return float(max(less, greater))

    def values_within(self, weight: Array) -> Array:
        """How many of the highest values together have at most this weight."""
        return np.searchsorted(self.highest_weights, weight * (1 + ROUNDING), side="right") - 1

    def from_the_top(self, count: Array) -> Array:
        """The least of the `count` highest values, or +∞ where that is none."""
        return np.asarray(np.append(np.inf, self.values[::-1])[count])


def _crowd_at_zero(values: Array, tolerance: float) -> bool:
    """Whether ascending values near 0 through many powers of ten, from one side, as products do.

    Terms that cancel leave tiny values too, but none between those and the ordinary ones.
    """
    size = np.abs(values)
    is_between = (size > tolerance / CLEAR) & (size < tolerance * CLEAR)
    return bool((values[0] >= 0 or values[-1] <= 0) and is_between.any())


def _tolerance_at(values: Array, tolerance: float, is_relative: bool) -> Array:
    size = np.abs(values)
    allowed = np.minimum(tolerance, ROUNDING * size) if is_relative else tolerance
    return np.asarray(allowed + 2 * np.spacing(size))


def _spread(values: Array, weights: Array) -> float:
    """A law's spread: the gap between its quartiles, which heavy tails do not inflate."""
    cumulative = np.cumsum(weights)
    low, high = values[np.searchsorted(cumulative, cumulative[-1] * np.array([0.25, 0.75]))]
    if high - low > 1e-12 * max(abs(low), abs(high)):
        return float(high - low)
    # One value holds half of the weight, and the typical distance of the others stands in.
    apart = np.abs(values - low)
    apart = apart[apart > 1e-12 * max(abs(low), np.median(apart))]
    return float(np.median(apart)) if len(apart) else 0.0


def leading_count(holds: Callable[[Array], Array], size: int) -> Array:
    """By bisection, how many of 0, …, size − 1 meet each of some conditions that hold at first."""
    count = np.zeros((1, 1), dtype=int)
    for bit in reversed(range(size.bit_length())):
        more = count + 2**bit
        count = np.where((more <= size) & holds(np.minimum(more, size) - 1), more, count)
    return count

"""A statistic's law on finitely many values, and what a test does under it.

The law may be exact, with probabilities as its weights, or that of some draws, with their counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stein_pipeline.arrays import Array, Interval
from stein_pipeline.theory.approximations import Approximation
from stein_pipeline.theory.normal import Levels
from stein_pipeline.theory.ties import DOUBLE, SINGLE, Rounding

ROUNDING = 1e-9  # of a level, for a p-value to reach it
MOST_STEPS = 10**7  # that a lattice may span


def tail_levels(levels: Levels) -> Array:
    """What one tail may hold at each level: in a one-sided test, and in a two-sided one."""
    return np.outer([1, 0.5], levels)


@dataclass(frozen=True)
class DiscreteLaw:
    """Distinct values, ascending, with positive weights. The first and last may be infinite."""

    values: Array  # the least of each tie
    highest: Array  # and its greatest
    weights: Array
    rounding: Rounding
    unmerged: "DiscreteLaw | None" = None  # the law before its ties were merged, if it had any

    @classmethod
    def of(cls, values: Array, weights: Array, rounding: Rounding | None = None) -> "DiscreteLaw":
        """From ascending values. Those that only rounding sets apart become one, whole if near."""
        values, weights = values[weights > 0], weights[weights > 0]
        rounding = (rounding or Rounding()).suiting(values[np.isfinite(values)])
        firsts = np.flatnonzero(np.append(True, values[1:] > values[:-1]))
        values, weights = values[firsts], np.add.reduceat(weights, firsts)
        starts = rounding.tie_starts(values)
        least, highest = values[starts], values[np.append(starts[1:], len(values)) - 1]
        merged = np.add.reduceat(weights, starts)
        whole = rounding.made_whole(least)
        if whole is not least and (whole[1:] > whole[:-1]).all():
            least = highest = whole
        unmerged = cls(values, values, weights, rounding) if len(starts) < len(values) else None
        return cls(least, highest, merged, rounding, unmerged)

    def with_rounding(self, rounding: Rounding) -> "DiscreteLaw":
        """The law of the same values, with the ties of another rounding."""
        law = self.unmerged or self
        return DiscreteLaw.of(law.values, law.weights, rounding)

    def tie_of(self, value: float, rounding: Rounding) -> Interval:
        """The ends of the tie that a value would have, if it were one more of the law's."""
        values = np.union1d((self.unmerged or self).values, [value])
        if self.unmerged:  # those of its ties that were made whole
            values = np.union1d(values, self.values)
        starts = rounding.suiting(values[np.isfinite(values)]).tie_starts(values)
        ends = np.append(starts[1:], len(values)) - 1
        k = np.searchsorted(values[starts], value, side="right") - 1
        return Interval(float(values[starts[k]]), float(values[ends[k]]))

    def chance_within(self, ends: Interval) -> float:
        """The chance of the values from one end to the other, before any ties were merged."""
        law = self.unmerged or self
        is_within = (law.values >= ends.low) & (law.values <= ends.high)
        return float(law.weights[is_within].sum() / law.total)

    @cached_property
    def lowest_weights(self) -> Array:
        """The weight of the lowest 0, 1, 2, … values."""
        return np.append(0, np.cumsum(self.weights))

    @cached_property
    def highest_weights(self) -> Array:
        """The weight of the highest 0, 1, 2, … values."""
        return np.append(0, np.cumsum(self.weights[::-1]))

    @property
    def finite_values(self) -> Array:
        return np.asarray(self.values[np.isfinite(self.values)])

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
        return DiscreteLaw(values, highest, self.weights[::-1], self.rounding)

    def lattice_step(self) -> float:
        """The greatest common divisor of the finite values' gaps, or 0 if it is too fine."""
        values = self.finite_values
        if len(values) < 2 or np.abs(values).max() > 1e300:
            return 0.0
        gaps = np.diff(values)
        span = values[-1] - values[0]
        tolerance = 10 * DOUBLE * min(span, 100 * np.median(gaps))
        noise = 0.0
        if not self.is_whole:
            precision = np.float32 if self.rounding.relative >= SINGLE else float
            noise = 4 * float(np.finfo(precision).eps) * np.abs(values).max()
        step = gaps.min()
        while step * MOST_STEPS >= span:  # Euclid's algorithm, on all the gaps at once
            multiples = np.rint(gaps / step)
            left = np.abs(gaps - multiples * step)
            left = left[left > tolerance + noise * multiples]
            if not len(left):
                return float(span / multiples.sum())
            step = left.min()
        return 0.0

    def _as_seen_by(self, approximation: Approximation) -> "DiscreteLaw":
        """The law to set against an approximation. A continuous one needs no ties, right or not."""
        is_continuous = not (approximation.has_atoms or approximation.correction)
        return self.unmerged if self.unmerged and is_continuous else self

    def rejected(self, approximation: Approximation, levels: Levels) -> Array:
        """The weight that each test rejects, as (rows of moments, levels, alternatives).

        The alternatives are less, greater and two-sided.
        """
        law = self._as_seen_by(approximation)
        tails = tail_levels(levels)
        limits = tails.ravel()[None] * (1 + ROUNDING)
        size = len(law.values)
        # In single precision, a p-value of 1/20 lies above 0.05 by more than `ROUNDING`.
        is_coarse = self.rounding.relative >= SINGLE and not approximation.has_atoms
        error = (
            float(np.finfo(np.float32).eps) * np.abs(np.nan_to_num(law.values)) if is_coarse else 0
        )
        upwards, downwards = law.values - error, (law.values + error)[::-1]
        low = leading_count(lambda k: approximation.less(upwards[k]) <= limits, size)
        high = leading_count(lambda k: approximation.greater(downwards[k]) <= limits, size)
        less = law.lowest_weights[low].reshape(-1, *tails.shape)
        greater = law.highest_weights[high].reshape(less.shape)
        return np.stack([less[:, 0], greater[:, 0], less[:, 1] + greater[:, 1]], axis=-1)

    def distance(self, approximation: Approximation) -> float:
        """The largest error of either p-value, over the values."""
        law = self._as_seen_by(approximation)
        at_most = law.lowest_weights[1:] / law.total
        at_least = law.highest_weights[:0:-1] / law.total
        # Further out than a tail of 10⁻¹⁵, an error is below that of the last value before.
        first, last = np.flatnonzero(np.minimum(at_most, at_least) > 1e-15)[[0, -1]]
        middle = slice(max(first - 1, 0), last + 2)
        v = law.values[middle]
        less = np.abs(approximation.less(v) - at_most[middle]).max()
        greater = np.abs(approximation.greater(v) - at_least[middle]).max()
        return float(max(less, greater))

    def values_within(self, weight: Array) -> Array:
        """How many of the highest values together have at most this weight."""
        return np.searchsorted(self.highest_weights, weight * (1 + ROUNDING), side="right") - 1

    def from_the_top(self, count: Array) -> Array:
        """The least of the `count` highest values, or +∞ where that is none."""
        return np.asarray(np.append(np.inf, self.values[::-1])[count])

    def ties_are_in_doubt(self, levels: Levels) -> bool:
        """Whether a stricter or a looser rule for ties would move a critical value's tail."""
        if self.is_whole and not self.unmerged:
            return False
        limits = self.total * tail_levels(levels)

        def tails(law: DiscreteLaw) -> Array:
            both = law, law.mirrored()
            return np.array([x.highest_weights[x.values_within(limits)] for x in both])

        others = (self.with_rounding(x) for x in (self.rounding.stricter, self.rounding.looser))
        room = np.maximum(limits / 100, 2 if self.total > 2 else 0)  # two draws may nearly agree
        own = tails(self)
        return any(bool((np.abs(tails(x) - own) > room).any()) for x in others)


def leading_count(holds: Callable[[Array], Array], size: int) -> Array:
    """By bisection, how many of 0, …, size − 1 meet each of some conditions that hold at first."""
    count = np.zeros((1, 1), dtype=int)
    for bit in reversed(range(size.bit_length())):
        more = count + 2**bit
        count = np.where((more <= size) & holds(np.minimum(more, size) - 1), more, count)
    return count

"""Which values of a statistic are equal but for rounding.

A *tie* is a longest run of neighbouring values, short of all of them, that is both narrow and far
from every other value. Neither is judged by a spread, which a few huge values would inflate.
"""

from dataclasses import dataclass, replace

import numpy as np

from stein_pipeline.arrays import Array

DOUBLE, SINGLE = 1e-10, 1e-5  # the widest tie, over the size of its values, in each precision
APART = 100  # a tie is so many times its width from any other value
SURELY_WHOLE = 2.0**47  # below this, floating point would show a number's fraction


@dataclass(frozen=True)
class Rounding:
    """How far rounding may set a statistic's equal values apart."""

    relative: float = DOUBLE
    floor: float = 1.0  # terms may cancel, so a smaller value is taken to have this one's error

    def suiting(self, values: Array) -> "Rounding":
        """The rounding of a statistic that has these finite, ascending values."""
        size = np.abs(values)
        floor = min(self.floor, size.max(initial=0))
        # Products near 0 through many powers of ten, from one side. Terms that cancel leave tiny
        # values too, but none between those and the ordinary ones.
        is_between = (size > DOUBLE * floor / 100) & (size < DOUBLE * floor * 1000)
        crowd_at_zero = is_between.any() and (values[0] >= 0 or values[-1] <= 0)
        return replace(self, floor=0.0 if crowd_at_zero else floor)

    @property
    def stricter(self) -> "Rounding":
        """The rounding under which a tie is beyond doubt."""
        return replace(self, relative=self.relative / 100)

    @property
    def looser(self) -> "Rounding":
        """The rounding past which a difference is beyond doubt."""
        return replace(self, relative=max(1e-6, self.relative))

    def width_at(self, values: Array) -> Array:
        """The widest that a tie may be at each of these values."""
        return np.asarray(self.relative * np.maximum(np.abs(values), self.floor))

    def made_whole(self, values: Array) -> Array:
        """The values as whole numbers, if only rounding keeps each from one; else as they are."""
        finite = values[np.isfinite(values)]
        whole = np.rint(finite)
        is_near = np.abs(finite - whole) <= np.minimum(self.width_at(finite), 1 / APART)
        return np.rint(values) if is_near.all() else values

    def tie_starts(self, values: Array) -> Array:
        """Among distinct ascending values, the position of the first of each tie.

        A value that ties with no other counts as a tie of its own, and so does ±∞.
        """
        with np.errstate(over="ignore"):
            gaps = np.diff(values)
        widths = self.width_at(values)
        is_whole = (values == np.rint(values)) & (np.abs(values) < SURELY_WHOLE)
        parts = (gaps > np.maximum(widths[:-1], widths[1:])) | np.isinf(gaps)
        parts |= is_whole[:-1] & is_whole[1:]
        while not parts.all():
            starts = np.flatnonzero(np.append(True, parts))
            is_no_tie = ~_are_ties(values, gaps, widths, starts)
            if not is_no_tie.any():
                return starts
            # A shorter tie within such a run ends at one of the run's gaps, so its own are smaller.
            inner = np.append(np.where(parts, 0, gaps), 0)
            limits = np.where(is_no_tie, np.maximum.reduceat(inner, starts) / APART, np.inf)
            parts |= gaps > limits[np.cumsum(np.append(0, parts[:-1]))]
        return np.arange(len(values))


def _are_ties(values: Array, gaps: Array, widths: Array, starts: Array) -> Array:
    """Whether each run of values, from one of the `starts` to the next, is a tie."""
    ends = np.append(starts[1:], len(values)) - 1
    is_alone = starts == ends
    width = np.where(is_alone, 0, values[ends]) - np.where(is_alone, 0, values[starts])
    around = np.concatenate([[np.inf], gaps, [np.inf]])
    distance = np.minimum(around[starts], around[ends + 1])  # infinite if it has all finite values
    is_narrow = width <= np.maximum(widths[starts], widths[ends])
    return np.asarray(is_alone | (is_narrow & (width <= distance / APART) & np.isfinite(distance)))

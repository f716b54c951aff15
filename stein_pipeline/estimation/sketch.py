"""A statistic's draws in little space: drawn values, each with how many draws it stands for.

Where the draws take few values, nothing is lost. Otherwise neighbours in rank are replaced by the
middle one of them. At the rank r from the nearer end such a group has about √r/4 draws, so the
rounding adds about 0.5% to the variance of any tail's count, and no bias.
"""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from stein_pipeline.arrays import Array

FEW_VALUES = 2048  # that are always kept as they are
MOST_HELD = 10**6  # values of the blocks that wait to be merged
MARGIN = 0.1  # over √draws: what the rounding may add to a distance


@dataclass(frozen=True)
class Sketch:
    values: Array  # ascending
    counts: Array
    repeats: bool  # whether a value was drawn twice, as on a lattice

    @classmethod
    def of(cls, draws: Array) -> "Sketch":
        """The sketch of one block of draws."""
        values, counts = np.unique(draws, return_counts=True)
        return cls(values, counts, len(values) < len(draws)).thinned(4)

    def thinned(self, fineness: int) -> "Sketch":
        """With groups of about √r/`fineness` draws at the rank r, if that saves space."""
        if len(self.values) <= FEW_VALUES:
            return self
        sizes = _group_sizes(int(self.counts.sum()), fineness)
        if len(self.values) <= len(sizes):
            return self
        middles = np.cumsum(sizes) - sizes // 2
        chosen = self.values[np.searchsorted(np.cumsum(self.counts), middles)]
        return _pooled([Sketch(chosen, sizes, self.repeats)])

    def count_reaching(self, limits: Array) -> Array:
        """For each limit, how many of the draws are at least that."""
        from_the_top = np.append(np.cumsum(self.counts[::-1])[::-1], 0)
        return np.asarray(from_the_top[np.searchsorted(self.values, limits)])

    def quantiles(self, chances: Array) -> Array:
        cumulative = np.cumsum(self.counts)
        return np.asarray(self.values[np.searchsorted(cumulative, chances * cumulative[-1])])


class SketchMerger:
    """Joins the sketches of a cell's blocks of draws, in bounded memory."""

    def __init__(self) -> None:
        self._held: list[Sketch] = []
        self._waiting = 0

    def add(self, sketch: Sketch) -> None:
        self._held.append(sketch)
        self._waiting += len(sketch.values)
        if self._waiting > MOST_HELD:
            self._held = [_pooled(self._held).thinned(16)]
            self._waiting = 0

    def merged(self) -> Sketch:
        """The sketch of all the draws that were added."""
        return _pooled(self._held).thinned(8)


def _group_sizes(draws: int, fineness: int) -> Array:
    """Sizes that add up to `draws`, and grow from both ends. They are odd, and so have a middle."""
    widths = 2 * np.arange(isqrt(draws) // fineness + 1) + 1
    half = np.repeat(widths, 4 * fineness**2)
    half = half[np.cumsum(half) <= draws // 2]
    between = np.ones(draws - 2 * half.sum(), dtype=half.dtype)
    return np.concatenate([half, between, half[::-1]])


def _pooled(sketches: list[Sketch]) -> Sketch:
    """The sketches' values together, each once."""
    values, which = np.unique(np.concatenate([x.values for x in sketches]), return_inverse=True)
    counts = np.bincount(which, np.concatenate([x.counts for x in sketches])).astype(np.int64)
    return Sketch(values, counts, any(x.repeats for x in sketches))

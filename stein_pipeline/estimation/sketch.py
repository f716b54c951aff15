"""The target's draws in little space: drawn values, each with how many draws it stands for.

Where the draws take few values, nothing is lost. Otherwise neighbours in rank are replaced by the
middle one of them. At the rank r from the nearer end such a group has about √r/4 draws, so the
rounding adds about 0.5% to the variance of any tail's count, and no bias.
"""

from collections.abc import Iterable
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

    @classmethod
    def merged(cls, sketches: Iterable["Sketch"]) -> "Sketch":
        """The sketch of all the draws of these sketches, in bounded memory."""
        held: list[Sketch] = []
        waiting = 0
        for sketch in sketches:
            held.append(sketch)
            waiting += len(sketch.values)
            if waiting > MOST_HELD:
                held = [_pooled(held).thinned(16)]
                waiting = 0
        return _pooled(held).thinned(8)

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

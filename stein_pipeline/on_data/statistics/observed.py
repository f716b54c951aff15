"""A statistic whose data are the identity permutation, and its law under all the others."""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, batches
from stein_pipeline.estimation.splitting import TIE
from stein_pipeline.estimation.threads import check_stopped, map_on_cores
from stein_pipeline.on_data.statistics.walk import SwapRule, walk
from stein_pipeline.permutations.parts import Parts
from stein_pipeline.permutations.statistic import Statistic
from stein_pipeline.permutations.uniform import BATCH_ENTRIES, seeds, shuffled

TASK_SECONDS = 0.05  # of the permutations that one thread takes at a time


class Seconds(NamedTuple):
    """Rough CPU seconds. They fix batches and budgets, so they are formulas and never timings."""

    permutation: float
    swap: float


class ObservedStatistic(Statistic):
    """A statistic of data. It is a `splitting.Chain` too, whose steps are random swaps."""

    def __init__(self, mean: float, parts: Parts, seconds: Seconds) -> None:
        self.n, self.mean, self.parts, self.seconds = parts.n, mean, parts, seconds
        self.observed = np.arange(self.n, dtype=np.uint32)[None]
        self.steps = max(self.n // 2, 20)
        centred = float(self.centred(self.observed)[0])
        self.value = mean + centred
        self.z = centred / self.sd

    @property
    @abstractmethod
    def swap_rule(self) -> SwapRule:
        """What `walk` needs to find the change in `centred` that one swap makes."""

    @property
    @abstractmethod
    def influence(self) -> Array:
        """How much it matters where each object is: 0 only for some that are all alike."""

    def standardised(self, pi: Array) -> Array:
        return self.centred(pi) / self.sd

    def sample(self, rng: Generator, size: int) -> Array:
        """So many uniform permutations."""
        return shuffled(seeds(rng), size, self.n)

    def null_values(self, rng: Generator, size: int) -> Array:
        """The standardised statistic under so many uniform permutations, found on all cores."""
        sizes = list(batches(size, self.n, BATCH_ENTRIES))
        jobs = list(zip(seeds(rng, len(sizes)), sizes, strict=True))
        batch_seconds = sizes[0] * self.seconds.permutation
        jobs_in_a_task = max(int(TASK_SECONDS / batch_seconds), 1 + len(jobs) // 2000)

        def task(start: int) -> Array:
            parts = []
            for seed, count in jobs[start : start + jobs_in_a_task]:
                check_stopped()
                parts.append(self.standardised(shuffled(seed, count, self.n)))
            return np.concatenate(parts)

        if jobs_in_a_task >= len(jobs):
            return task(0)
        starts = range(0, len(jobs), jobs_in_a_task)
        return np.concatenate(map_on_cores(task, starts, "Permutations"))

    @cached_property
    def _picks(self) -> Array:
        """The objects, each repeated by its influence. A swap takes one of these at random."""
        influence = self.influence
        repeats = np.ceil(influence * (2 * self.n / influence.sum())).astype(int)
        return np.repeat(np.arange(self.n, dtype=np.uint32), repeats)

    def move(
        self, states: Array, heights: Array, sign: int, room: float, steps: int, seed: np.uint64
    ) -> float:
        """Take random swaps from each permutation, as `splitting.Chain.move` describes."""
        unit = sign / self.sd
        return float(
            walk(*self.swap_rule, self._picks, states, heights, unit, TIE, room, steps, seed)
        )

    def tuned(self, accepted: float) -> Self:
        """The chain for the next level, which is this one: a step is always one swap."""
        return self

    def move_seconds(self, steps: int) -> float:
        """The nominal CPU seconds of one move of a chain that makes so many swaps."""
        return 2 * self.seconds.permutation + steps * self.seconds.swap


def influence_by_size(y: Array) -> Array:
    """An `influence` for values that each enter by their size. The most common value gets none."""
    values, counts = np.unique(y, return_counts=True)
    return np.where(y == values[counts.argmax()], 0, (y - y.mean()) ** 2 + y.var())

"""The reversible moves with which splitting reaches the far tail of a user's statistic."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from copy import copy
from math import ceil
from typing import Self

import numpy as np
from numpy.random import Generator, default_rng

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.estimation.splitting import TIE
from stein_pipeline.theory.discrete_law import DiscreteLaw
from stein_pipeline.user_models import checks
from stein_pipeline.user_models.sampler import TARGET_COLUMN, Sampler

ACCEPTED = 0.35  # the share of the steps that a step's size aims at
REFRESHED = 1.5  # how often a move changes each entry, on average
MOST_AT_ONCE = 8  # swaps, or spins, in one step


Scale = Callable[[Array], Array]  # rising: the target's values in units in which `TIE` is rounding


class ModelChain(ABC):
    """A model's target as a `splitting.Chain`, whose steps change so many entries at once.

    Its values are on a `scale`. No state is known to have `z`.
    """

    observed = None
    most_at_once = MOST_AT_ONCE

    def __init__(self, sampler: Sampler, scale: Scale, value: float) -> None:
        self.sampler, self._scale = sampler, scale
        self.z = float(scale(np.asarray(value)))
        self.entries = sampler.sample(default_rng(0), 1).size
        self.at_once = float(np.clip(self.entries // 2, 1, self.most_at_once))
        self.seen: list[Array] = []  # the particles' values after each move

    def sample(self, rng: Generator, size: int) -> Array:
        return self.sampler.sample(rng, size)

    def standardised(self, states: Array) -> Array:
        values = self.sampler.values(states)[:, TARGET_COLUMN]
        self.seen.append(values)
        return self._scale(values)

    @property
    def steps(self) -> int:
        """How many accepted steps let a state forget its start."""
        return max(ceil(REFRESHED * self.entries / int(self.at_once)), 3)

    def tuned(self, accepted: float) -> Self:
        """The chain with larger or smaller steps, of which about `ACCEPTED` will be accepted."""
        tuned = copy(self)
        factor = np.clip(np.sqrt(accepted / ACCEPTED), 0.5, 1.2) ** 2
        most = max(min(self.most_at_once, self.entries // 2), 1)
        tuned.at_once = float(np.clip(self.at_once * factor, 1, most))
        return tuned

    def move_seconds(self, steps: int) -> float:
        return steps * (3e-7 + 5e-9 * self.entries)

    @abstractmethod
    def _proposals(self, rng: Generator, states: Array) -> Iterator[Array]:
        """Without end, a reversible step from each of the `states` as they then are."""

    def move(
        self, states: Array, heights: Array, sign: int, room: float, steps: int, seed: np.uint64
    ) -> float:
        """Take so many steps from each state, as `splitting.Chain.move` describes."""
        rng = default_rng(seed)
        level = sign * self._scale(self.sampler.values(states)[0, TARGET_COLUMN]) - heights[0]
        accepted = 0
        for _, proposed in zip(range(steps), self._proposals(rng, states), strict=False):
            new = sign * self._scale(self.sampler.values(proposed)[:, TARGET_COLUMN]) - level
            taken = new >= -TIE
            falling = taken & (new <= TIE) & (heights > TIE)
            if falling.any():
                taken[falling] = rng.random(np.count_nonzero(falling)) < room
            moved = self._moved(taken)
            states[moved] = proposed.take(moved, axis=0)
            heights[moved] = new[moved]
            accepted += len(moved)
        return float(accepted / (steps * len(states)))

    def check_reach(self, rng: Generator, draws: DiscreteLaw, side: str) -> None:  # noqa: B027
        """Raise an InputError if there is a sign that the steps miss a part of this side's tail."""

    def _moved(self, taken: Array) -> Array:
        """The indices of the states that move, where the level lets these last proposals pass."""
        return taken.nonzero()[0]


class Stepping(ModelChain):
    """A user's own step, of which about 1/λ make the target forget its start."""

    most_at_once = 1

    def __init__(self, sampler: Sampler, scale: Scale, value: float, rate: float) -> None:
        super().__init__(sampler, scale, value)
        self.rate = rate  # λ = E(ΔV)² / (2 Var V)

    def _proposals(self, rng: Generator, states: Array) -> Iterator[Array]:
        while True:
            yield self.sampler.step(rng, states)

    @property
    def steps(self) -> int:
        return max(ceil(2 * REFRESHED / self.rate), 3)


def checked_rate(sampler: Sampler, rng: Generator) -> float:
    """The target's λ under the class's step. Raise an InputError if splitting cannot use that."""
    states, V = next(sampler.batches(rng, 2000))
    target = V[:, TARGET_COLUMN]
    if not target.var():
        raise InputError("its steps cannot be checked, as its target hardly ever varies")
    rate = np.mean(sampler.changes(rng, states, V, 4)[:, TARGET_COLUMN] ** 2) / (2 * target.var())
    if not rate:
        raise InputError("its step never changed the target")
    whiten = np.eye(V.shape[1])[[TARGET_COLUMN]] / target.std()
    length = int(np.clip(2 / rate, 16, 2048))
    if min(checks.reversibility(sampler, rng, whiten, V.mean(axis=0), length)) < checks.DOUBT:
        raise InputError("its step is not reversible, or does not keep the law of `sample`")
    return float(rate)

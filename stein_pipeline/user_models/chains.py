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
from stein_pipeline.estimation.splitting import ROUNDS, TIE
from stein_pipeline.user_models import checks, spins
from stein_pipeline.user_models.bases import Glauber, Independent, is_uniform_permutation, overrides
from stein_pipeline.user_models.couplings import SlidingSampler
from stein_pipeline.user_models.sampler import Sampler

ACCEPTED = 0.35  # the share of the steps that a step's size aims at
REFRESHED = 1.5  # how often a move changes each entry, on average
MOST_AT_ONCE = 8  # swaps, or spins, in one step
PROBES = 100  # states that start with all spins equal, in the test for a second phase
MOST_STAYING = 0.05  # the share of those that may stay in the tail
LEAST_ACCEPTED = 1 / 8  # a lower share of accepted steps does not lengthen their walk
DRAWN_AHEAD = 32  # steps whose random numbers are drawn together, which is quicker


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
        values = self.sampler.statistic(states)[:, -1]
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
        level = sign * self._scale(self.sampler.statistic(states)[0, -1]) - heights[0]
        accepted = 0
        for _, proposed in zip(range(steps), self._proposals(rng, states), strict=False):
            new = sign * self._scale(self.sampler.statistic(proposed)[:, -1]) - level
            taken = new >= -TIE
            falling = taken & (new <= TIE) & (heights > TIE)
            if falling.any():
                taken[falling] = rng.random(np.count_nonzero(falling)) < room
            moved = self._moved(taken)
            states[moved] = proposed.take(moved, axis=0)
            heights[moved] = new[moved]
            accepted += len(moved)
        return float(accepted / (steps * len(states)))

    def _moved(self, taken: Array) -> Array:
        """The indices of the states that move, where the level lets these last proposals pass."""
        return taken.nonzero()[0]


class _Resampling(ModelChain):
    """Independent entries. A sweep takes a fresh copy's entries in, a random block at a time."""

    most_at_once = 10**9

    def _proposals(self, rng: Generator, states: Array) -> Iterator[Array]:
        blocks = ceil(self.entries / int(self.at_once))
        in_turn = np.tile(np.arange(self.entries, dtype=np.int32) % blocks, (len(states), 1))
        while True:
            fresh = self.sample(rng, len(states))
            block = rng.permuted(in_turn, axis=1).reshape(states.shape)
            for k in rng.permutation(blocks):
                yield np.where(block == k, fresh, states)


class _Swapping(ModelChain):
    """A uniform permutation. A step swaps a few random pairs of positions."""

    def _proposals(self, rng: Generator, states: Array) -> Iterator[Array]:
        size, n = states.shape
        starts = n * np.arange(size)
        while True:
            proposed = states.copy()
            flat = proposed.reshape(-1)
            for i, j in starts + rng.integers(n, size=(int(self.at_once), 2, size)):
                flat[i], flat[j] = flat[j], flat[i]
            yield proposed

    @property
    def steps(self) -> int:
        return ceil(super().steps / 2)  # a swap changes two entries


class SpinChain(ModelChain):
    """Spins. A step gives a few sites other values, and keeps them by Metropolis's rule."""

    def _proposals(self, rng: Generator, states: Array) -> Iterator[Array]:
        values = np.sort(spins.coded(self.sampler, states)[0])
        size = len(states)
        starts = self.entries * np.arange(size)
        self._weights = self.sampler.log_weight(states.copy())
        shape = (DRAWN_AHEAD, int(self.at_once), size)
        while True:
            all_sites = starts + rng.integers(self.entries, size=shape)
            all_shifts = rng.integers(1, len(values), shape)
            allowances = rng.exponential(size=(DRAWN_AHEAD, size))
            for k in range(DRAWN_AHEAD):
                proposed = states.copy()
                flat = proposed.reshape(-1)
                for sites, shifts in zip(all_sites[k], all_shifts[k], strict=True):
                    codes = values.searchsorted(flat[sites])
                    flat[sites] = values.take(codes + shifts, mode="wrap")
                self._proposed_weights = self.sampler.log_weight(proposed.copy())
                self._kept = self._weights - self._proposed_weights <= allowances[k]
                if self._proposed_weights.min() == -np.inf:  # the statistic may have no value there
                    proposed[~self._kept] = states[~self._kept]
                yield proposed

    @property
    def steps(self) -> int:
        # A site always takes another value, which among k values forgets k/(k − 1) times as fast.
        k = len(self.sampler.user.values)
        return ceil(super().steps * (k - 1) / k)

    def check_phases(self, rng: Generator, sign: int, edge: float) -> None:
        """Raise an InputError if states with all spins equal stay in the tail for long.

        The tail lies beyond the target's value `edge`: above it if `sign` is 1, and else below.
        The steps are reversible, so a phase that they are slow to leave is one that they miss.
        """
        walker = copy(self)
        walker.at_once = 1
        usual = self.sample(rng, PROBES)
        accepted = walker._walk(rng, usual, walker.steps)
        steps = ceil(walker.steps / max(accepted, LEAST_ACCEPTED))
        for value in spins.coded(self.sampler, usual)[0]:
            probes = np.full_like(usual, value)
            if self.sampler.log_weight(probes.copy())[0] == -np.inf:
                continue
            for _ in range(ROUNDS):
                walker._walk(rng, probes, steps)
                is_beyond = sign * self.sampler.statistic(probes)[:, -1] > sign * edge
                if is_beyond.mean() <= MOST_STAYING:
                    break
            else:
                raise InputError(
                    f"its spins stay for long near the state in which all are {value}. That may "
                    "be a second phase, which the steps would miss"
                )

    def _walk(self, rng: Generator, states: Array, steps: int) -> float:
        """Take so many steps from each state, in place and at no level. Return the share kept."""
        accepted = 0
        for _, proposed in zip(range(steps), self._proposals(rng, states), strict=False):
            moved = self._moved(np.ones(len(states), bool))
            states[moved] = proposed[moved]
            accepted += len(moved)
        return accepted / (steps * len(states))

    def sample(self, rng: Generator, size: int) -> Array:
        return spins.coded(self.sampler, super().sample(rng, size))[1]

    def _moved(self, taken: Array) -> Array:
        moved = super()._moved(taken & self._kept)
        self._weights[moved] = self._proposed_weights[moved]
        return moved


class _Stepping(ModelChain):
    """A user's own step, of which about 1/λ make the target forget its start."""

    most_at_once = 1
    rate = 1.0  # λ = E(ΔV)² / (2 Var V)

    def _proposals(self, rng: Generator, states: Array) -> Iterator[Array]:
        while True:
            yield self.sampler.step(rng, states)

    @property
    def steps(self) -> int:
        return max(ceil(2 * REFRESHED / self.rate), 3)


def chain_of(sampler: Sampler, scale: Scale, value: float, rng: Generator) -> ModelChain:
    """The chain for a model's far tail. It raises an InputError if the model has no usable move."""
    user = sampler.user
    if not sampler.has_coupling:
        raise InputError(
            "it has no move that keeps its law: that needs independent letters or entries, a "
            "permutation, spins, or step(rng, states)"
        )
    if isinstance(sampler, SlidingSampler) and sampler.line.has_rare_outlier():
        raise InputError("a window with an extreme score is too rare for the steps to find")
    if isinstance(user, Independent):
        sampler.check_states(rng)
        return _Resampling(sampler, scale, value)
    if is_uniform_permutation(user):
        return _Swapping(sampler, scale, value)
    states, V = next(sampler.batches(rng, 2000))
    if not V[:, -1].var():
        raise InputError("its steps cannot be checked, as its target hardly ever varies")
    rate = np.mean(sampler.changes(rng, states, V, 4)[:, -1] ** 2) / (2 * V[:, -1].var())
    if not rate:
        raise InputError("its step never changed the target")
    whiten = np.eye(V.shape[1])[-1:] / V[:, -1].std()
    length = int(np.clip(2 / rate, 16, 2048))
    if min(checks.reversibility(sampler, rng, whiten, V.mean(axis=0), length)) < checks.DOUBT:
        raise InputError("its step is not reversible, or does not keep the law of `sample`")
    if isinstance(user, Glauber) and not overrides(user, Glauber, "step"):
        return SpinChain(sampler, scale, value)
    chain = _Stepping(sampler, scale, value)
    chain.rate = float(rate)
    return chain

"""How the moments of a step given the state are found: from sampled steps, or from all moves.

Independent entries have a third way, along a path, which lies with their kind of state.
"""

import time
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import TooFewEvents
from stein_pipeline.estimation.moments import rows_of_moves
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.user_models import checks
from stein_pipeline.user_models.pilot import FEWEST_EVENTS, Pilot, require_variation
from stein_pipeline.user_models.sampler import TARGET_COLUMN, Sampler

USUAL_STEPS = 500  # from a state, for planning
PILOT_STEPS = 4
BATCHES = 16  # the sampled steps from a state are averaged in so many batches


class Regression(NamedTuple):
    """The pilot to which Λ is fitted, and what making it has shown."""

    pilot: Pilot
    moving_share: float  # of the steps, that change the least changed column
    doubts: list[str]


class Drifts(NamedTuple):
    """For some states: the statistic, its mean step, and the sampling variance of that mean."""

    V: Array
    mean: Array
    noise: Array


class SampledSteps:
    """Averages so many independent steps from each state. Their number is called `count`."""

    embedding_type = Embedding
    can_mirror = True  # whether the fit of Λ gains by using each pair in both orders
    has_noisy_drifts = True

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler

    def count(self, asked: int | None, slowest_rate: float) -> int:
        """How many steps to take from each state: whole batches, and more the smaller Λ is."""
        steps = asked or int(np.clip(8 / slowest_rate, 2 * BATCHES, 1024))
        return ceil(steps / BATCHES) * BATCHES

    def variables(self, count: int) -> Record:
        """What the cube says of how the steps were averaged."""
        return {"steps": count} if count else {}

    def extra_bytes(self, count: int) -> float:
        """About how many bytes `rows` holds for a state, besides the state."""
        return 0

    def work(self, asked: int | None) -> float:
        """About how many entries of states are read to simulate from one state: never a timing."""
        return float(self.sampler.few_states[0].size * (asked or USUAL_STEPS))

    def state_seconds(self, step_seconds: float, asked: int | None) -> float:
        """Roughly what simulating from one state takes, given what one step does."""
        return step_seconds * (asked or USUAL_STEPS)

    def extra_fit_states(self, fit_states: int) -> int:
        """How many states the fit simulates in full, besides its `fit_states` plain ones."""
        return 0

    def try_on(self, states: Array) -> None:
        """Raise an InputError if a user's method that only this way calls is at fault."""

    def _some_steps(
        self, rng: Generator, states: Array, V: Array, count: int
    ) -> tuple[Array, Array]:
        """Changes and weights of sampled steps, whose sums are unbiased for all the moves'."""
        return self.sampler.changes(rng, states, V, count), np.full((len(V), count), 1 / count)

    def pilot(self, rng: Generator, size: int) -> Pilot:
        """So many states, each with the moments of a few sampled steps."""
        parts = [
            Pilot.of(V, *self._some_steps(rng, states, V, PILOT_STEPS))
            for states, V in self.sampler.batches(rng, size)
        ]
        return Pilot.joined(parts)

    def for_regression(self, rng: Generator, pilot: Pilot) -> Regression:
        """The pilot for the fit of Λ, which is the first. Too few steps that move are an error."""
        moved = np.count_nonzero(pilot.largest, axis=0)
        if 0 < moved.min() < FEWEST_EVENTS:
            raise TooFewEvents(
                f"too few events: {moved.min()} sampled steps changed column {moved.argmin() + 1}, "
                "so raise fit_states or write moves"
            )
        return Regression(pilot, float(moved.min() / (PILOT_STEPS * len(pilot.V))), [])

    def large_steps(self, pilot: Pilot) -> float:
        """How many of a state's steps carry the fourth moment, where that limits the estimates."""
        return np.inf

    def rows(
        self,
        rng: Generator,
        states: Array,
        V: Array,
        count: int,
        fits: list[Embedding],
        scale: Array,
    ) -> Array:
        """The states' conditional moments as (states, fits, batches, row), for W = V / `scale`."""
        Delta, chance = self._moves(rng, states, V, count)
        Delta = np.ascontiguousarray(Delta / scale[:, None])
        by_fit = [rows_of_moves(fit, Delta, chance) for fit in fits]
        return np.stack([x.reshape(len(V), -1, x.shape[-1]) for x in by_fit], axis=1)

    def _moves(self, rng: Generator, states: Array, V: Array, count: int) -> tuple[Array, Array]:
        """Changes as (batches of all the states, columns, moves), and each move's chance."""
        each = count // BATCHES
        Delta = self.sampler.changes(rng, states, V, BATCHES * each)
        Delta = Delta.reshape(len(V), -1, BATCHES, each).swapaxes(1, 2)
        return Delta.reshape(-1, V.shape[1], each), np.full((1, each), 1 / each)

    def drifts(self, rng: Generator, size: int, asked: int | None) -> list[Drifts]:
        """The drifts of so many fresh states, in parts."""
        sampler = self.sampler
        count = asked or self._count_for_drifts(rng)
        parts = []
        for states, V in sampler.batches(rng, size):
            for some in np.array_split(np.arange(len(V)), 1 + len(V) // 128):
                Delta = sampler.changes(rng, states[some], V[some], count)
                parts.append(Drifts(V[some], Delta.mean(axis=2), Delta.var(axis=2, ddof=1) / count))
        return parts

    def _count_for_drifts(self, rng: Generator) -> int:
        """How many steps from a state resolve the target's drift, judged from a small pilot."""
        sampler = self.sampler
        seen = [(V, sampler.changes(rng, states, V, 4)) for states, V in sampler.batches(rng, 2000)]
        V, Delta = (np.concatenate(x) for x in zip(*seen, strict=True))
        rate = (Delta[:, TARGET_COLUMN] ** 2).mean() / (2 * V[:, TARGET_COLUMN].var())  # (2.10)
        return int(np.clip(16 / max(rate, 1e-9), 32, 2048))


class ListedMoves(SampledSteps):
    """Averages all the moves from each state, as the class's `moves` lists them."""

    can_mirror = False
    has_noisy_drifts = False

    def variables(self, count: int) -> Record:
        return {}

    @cached_property
    def _few_moves(self) -> Array:
        """The changes that all the moves from the sampler's few states make."""
        states = self.sampler.few_states
        self.sampler.statistic(states)  # it sets the width
        changes, _ = self.sampler.moves(states)
        return changes

    def extra_bytes(self, count: int) -> float:
        return self._few_moves.nbytes // len(self._few_moves)

    def work(self, asked: int | None) -> float:
        return float(self.sampler.few_states[0].size + self._few_moves[0].size)

    def state_seconds(self, step_seconds: float, asked: int | None) -> float:
        """What listing the moves of one state takes, by the clock."""
        states, _ = next(self.sampler.batches(np.random.default_rng(1), 200, self.extra_bytes(0)))
        start = time.process_time()
        self.sampler.moves(states)
        return (time.process_time() - start) / len(states)

    def extra_fit_states(self, fit_states: int) -> int:
        return max(fit_states // 25, 1000)

    def try_on(self, states: Array) -> None:
        self.sampler.moves(states)

    def for_regression(self, rng: Generator, pilot: Pilot) -> Regression:
        """A second pilot, with all its states' moves, which are checked against sampled steps."""
        sampler = self.sampler
        size = self.extra_fit_states(len(pilot.V))
        stepped_parts, listed_parts = [], []
        for states, V in sampler.batches(rng, size, self.extra_bytes(0)):
            stepped_parts.append(Pilot.of(V, *self._some_steps(rng, states, V, BATCHES)))
            listed_parts.append(Pilot.of(V, *sampler.moves(states)))
        listed = Pilot.joined(listed_parts)
        require_variation(listed.V)
        doubts = self._check_states_against_moves(pilot.V, listed)
        doubts += checks.check_moves(sampler, Pilot.joined(stepped_parts), listed, BATCHES)
        return Regression(listed, np.inf, doubts)

    def _check_states_against_moves(self, V: Array, listed: Pilot) -> list[str]:
        """Check that the moves keep the law of the statistics V, where a kind can; list doubts."""
        return []

    def _moves(self, rng: Generator, states: Array, V: Array, count: int) -> tuple[Array, Array]:
        return self.sampler.moves(states)

    def drifts(self, rng: Generator, size: int, asked: int | None) -> list[Drifts]:
        """The drifts of so many fresh states, in parts. They have no noise."""
        parts = []
        for states, V in self.sampler.batches(rng, size, self.extra_bytes(0)):
            Delta, chance = self.sampler.moves(states)
            parts.append(Drifts(V, np.einsum("sim,sm->si", Delta, chance), np.zeros_like(V)))
        return parts

"""Spins as a state: their base class, Glauber's step from their weights, and their chain."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from stein_pipeline.arrays import Array, choose
from stein_pipeline.errors import InputError
from stein_pipeline.estimation import pvalues
from stein_pipeline.estimation.splitting import ROUNDS
from stein_pipeline.theory.discrete_law import DiscreteLaw
from stein_pipeline.user_models import checks, trial
from stein_pipeline.user_models.chains import ModelChain, Scale, checked_rate
from stein_pipeline.user_models.entries import MOST_VALUES, Coded, are_usable, coded, with_entry
from stein_pipeline.user_models.kinds.base import (
    ReadyMade,
    Stepped,
    each_with_each,
    overrides,
    without_objects,
)
from stein_pipeline.user_models.pilot import Pilot
from stein_pipeline.user_models.sampler import TARGET_COLUMN, Sampler
from stein_pipeline.user_models.steps import ListedMoves, SampledSteps
from stein_pipeline.user_models.visited.states import AllSpins, are_few

CHECKED_STATES = 50_000  # that `sample` draws, to be set against the chances of all the states
PROBES = 100  # states that start with all spins equal, in the test for a second phase
MOST_STAYING = 0.05  # the share of those that may stay in the tail
LEAST_ACCEPTED = 1 / 8  # a lower share of accepted steps does not lengthen their walk
DRAWN_AHEAD = 32  # steps whose random numbers are drawn together, which is quicker


class Glauber(ReadyMade):
    """A spin system. Set `values`, and write `sample`, `statistic` and `log_weight`.

    Every entry of a state is one of `values`. `log_weight(states)` returns the shape (size,): the
    logarithm of each state's probability, up to a constant, and −∞ where that is 0. `sample` must
    draw from that law, and is checked against it. `statistic(states)` returns the shape (size,),
    or (size, columns) with the target last. A step redraws one entry, given the others.

    Up to 2²⁰ states are visited whole, and then the bounds are guarantees.

    Examples
    --------
    >>> class Coins(sp.Glauber):
    ...     values = (0, 1)
    ...
    ...     def sample(self, rng, size):
    ...         return 1 * (rng.random((size, 10)) < 0.2)
    ...
    ...     def statistic(self, states):
    ...         return states.sum(axis=1)
    ...
    ...     def log_weight(self, states):
    ...         return states.sum(axis=1) * np.log(0.2 / 0.8)
    >>> cell = sp.analyse(Coins(), states=0, draws=0)
    >>> print(f"{cell.Lambda.item():.3f}")  # 1/n
    0.100
    """

    values: Sequence[Any]
    sample: Callable[[Generator, int], Array]
    log_weight: Callable[[Array], Array]

    def step(self, rng: Generator, states: Array) -> Array:
        """Redraw one uniformly chosen entry of each state, given the others.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of all randomness.
        states : ndarray, shape (size, ...)
            They are not changed.

        Returns
        -------
        ndarray, shape (size, ...)

        Examples
        --------
        >>> class Fair(sp.Glauber):
        ...     values = (0, 1)
        ...     statistic = log_weight = staticmethod(lambda states: 0 * states[:, 0])
        >>> Fair().step(np.random.default_rng(1), np.zeros((3, 5))).shape
        (3, 5)
        """
        return redrawn(self._checked(), rng, states)

    def moves(self, states: Array) -> tuple[Array, Array]:
        """Every step's change in the statistic, and its probability. The last changes nothing.

        Parameters
        ----------
        states : ndarray, shape (size, ...)

        Returns
        -------
        changes : ndarray, shape (size, moves, columns)
        probabilities : ndarray, shape (size, moves)

        Examples
        --------
        >>> class Fair(sp.Glauber):
        ...     values = (0, 1)
        ...     statistic = log_weight = staticmethod(lambda states: 0 * states[:, 0])
        >>> Fair().moves(np.zeros((1, 2)))[1]
        array([[0.25, 0.25, 0.5 ]])
        """
        return _all_moves(self._checked(), states)


class Spins(Stepped):
    """The kind of `Glauber`."""

    def check_class(self) -> None:
        """Refuse a class without `log_weight` or usable `values`, or that lacks another method."""
        super().check_class()
        if not self.defines("log_weight"):
            raise InputError(f"the class {self.name} lacks the method log_weight(states).")
        if not are_usable(getattr(self.user, "values", None), fewest=2):
            raise InputError(
                f"the class {self.name} needs `values`: the 2 to {MOST_VALUES:,} different "
                "numbers or letters that an entry can take, such as (-1, 1)."
            )

    def sample(self, rng: Generator, size: int) -> Array:
        return without_objects(self, super().sample(rng, size))

    def _try_coupling(self, states: Array) -> None:
        trial.check_row_by_row(self, "log_weight", lambda x: log_weights(self, x.copy()), states)
        super()._try_coupling(states)

    @cached_property
    def steps(self) -> SampledSteps:
        return _WeightedMoves(self) if self.defines("moves") else SampledSteps(self)

    def all_states(self) -> AllSpins | None:
        values = np.array(list(self.user.values))
        sizes = [len(values)] * self.few_states[0].size
        if overrides(self.user, Glauber, "step") or not are_few(sizes):
            return None
        return AllSpins(self, values, lambda states: log_weights(self, states))

    def check_against(self, rng: Generator, states: AllSpins, W: Array) -> list[str]:
        drawn = []
        for size in self.batch_sizes(CHECKED_STATES):
            sampled = self.sample(rng, size)
            drawn.append(states.numbers(sampled))
            _own_weights(self, sampled)
        return checks.check_chances(self, W, states.space.chance, np.concatenate(drawn))

    def state_work(self, steps: int | None) -> float:
        """About how many entries are read to weigh every change of one entry of a state."""
        if overrides(self.user, Glauber, "moves"):
            return super().state_work(steps)
        return float(2 * (len(self.user.values) - 1) * self.few_states[0].size ** 2)

    def chain(self, scale: Scale, value: float, rng: Generator) -> ModelChain:
        if overrides(self.user, Glauber, "step"):
            return super().chain(scale, value, rng)
        checked_rate(self, rng)  # that `sample` follows the weights
        return _Metropolis(self, scale, value)


class _WeightedMoves(ListedMoves):
    """Averages moves that come from `log_weight`, which the sampled states must follow."""

    def _check_states_against_moves(self, V: Array, listed: Pilot) -> list[str]:
        return checks.check_weights(self.sampler, V, listed)


def log_weights(sampler: Sampler, states: Array) -> Array:
    """The user's log-weight of each state. Their method may overwrite the states."""
    parts = []
    for part in sampler.parts(states):
        logs = sampler.numbers("log_weight", sampler.call("log_weight", part), finite=False)
        if logs.shape != (len(part),):
            raise sampler.fault(
                "log_weight", f"must return the shape ({len(part)},), but gave {logs.shape}."
            )
        parts.append(logs)
    return np.concatenate(parts)


def _own_weights(sampler: Sampler, states: Array) -> Array:
    """The log-weights of sampled states, none of which may be −∞."""
    own = log_weights(sampler, states.copy())
    if np.isinf(own).any():
        raise sampler.fault("sample", "gave a state whose log_weight is −∞.")
    return own


def redrawn(sampler: Sampler, rng: Generator, states: Array) -> Array:
    """The states after Glauber's step, which redraws one random site given the others."""
    values, states, codes = coded(sampler, states, sampler.user.values)
    site = rng.integers(codes.shape[1], size=len(states))
    order = (codes[np.arange(len(states)), site, None] + np.arange(len(values))) % len(values)
    others = [log_weights(sampler, with_entry(states.copy(), site, values[k])) for k in order.T[1:]]
    weights = softmax(np.column_stack([_own_weights(sampler, states), *others]), axis=1)
    new_code = order[np.arange(len(states)), choose(rng, weights)]
    return with_entry(states.copy(), site, values[new_code])


def _all_moves(sampler: Sampler, states: Array) -> tuple[Array, Array]:
    """The changes and the probabilities of all Glauber steps: each site takes each other value.

    The last move changes nothing. The statistic never sees a forbidden state.
    """
    values, states, codes = coded(sampler, states, sampler.user.values)
    size, sites = codes.shape
    others = len(values) - 1
    V, own = sampler.own_statistic(states.copy()), _own_weights(sampler, states)
    changes = np.zeros((size, sites * others + 1, V.shape[1]))
    gains = np.empty((size, sites * others))
    for state, move in each_with_each(states, sites * others):
        site, turn = np.divmod(move, others)
        new_code = (codes[state, site] + turn + 1) % len(values)
        after = with_entry(states[state], site, values[new_code])
        gains[state, move] = gain = log_weights(sampler, after.copy()) - own[state]
        allowed = np.isfinite(gain)
        if not allowed.all():
            after, state, move = after[allowed], state[allowed], move[allowed]
        if len(after):
            changes[state, move] = sampler.own_statistic(after) - V[state]
    logs = np.dstack([np.zeros((size, sites)), gains.reshape(size, sites, others)])
    chance = softmax(logs, axis=2) / sites
    return changes, np.column_stack([chance[..., 1:].reshape(size, -1), chance[..., 0].sum(axis=1)])


class _Metropolis(ModelChain):
    """Spins. A step gives a few sites other values, and keeps them by Metropolis's rule."""

    def _coded(self, states: Array) -> Coded:
        return coded(self.sampler, states, self.sampler.user.values)

    def _proposals(self, rng: Generator, states: Array) -> Iterator[Array]:
        values = np.sort(self._coded(states).values)
        size = len(states)
        starts = self.entries * np.arange(size)
        self._weights = log_weights(self.sampler, states.copy())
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
                self._proposed_weights = log_weights(self.sampler, proposed.copy())
                self._kept = self._weights - self._proposed_weights <= allowances[k]
                if self._proposed_weights.min() == -np.inf:  # the statistic may have no value there
                    proposed[~self._kept] = states[~self._kept]
                yield proposed

    @property
    def steps(self) -> int:
        # A site always takes another value, which among k values forgets k/(k − 1) times as fast.
        k = len(self.sampler.user.values)
        return ceil(super().steps * (k - 1) / k)

    def check_reach(self, rng: Generator, draws: DiscreteLaw, side: str) -> None:
        """Raise an InputError if states with all spins equal stay in the tail for long.

        The steps are reversible, so a phase that they are slow to leave is one that they miss.
        """
        sign, edge = _far_edge(draws, side)
        walker = copy(self)
        walker.at_once = 1
        usual = self.sample(rng, PROBES)
        accepted = walker._walk(rng, usual, walker.steps)
        steps = ceil(walker.steps / max(accepted, LEAST_ACCEPTED))
        for value in self._coded(usual).values:
            probes = np.full_like(usual, value)
            if log_weights(self.sampler, probes.copy())[0] == -np.inf:
                continue
            for _ in range(ROUNDS):
                walker._walk(rng, probes, steps)
                is_beyond = sign * self.sampler.values(probes)[:, TARGET_COLUMN] > sign * edge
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
        return self._coded(super().sample(rng, size)).states

    def _moved(self, taken: Array) -> Array:
        moved = super()._moved(taken & self._kept)
        self._weights[moved] = self._proposed_weights[moved]
        return moved


def _far_edge(draws: DiscreteLaw, side: str) -> tuple[int, float]:
    """A side's sign, and the value beyond which the draws become too few for a p-value."""
    sign = 1 if side == "greater" else -1
    upright = draws if sign == 1 else draws.mirrored()
    beyond = upright.values_within(np.array(pvalues.ENOUGH))
    return sign, sign * float(upright.highest[-beyond - 1])

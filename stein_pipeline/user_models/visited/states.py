"""All the states of a small model of a user's, as the arrays that their methods take."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from math import factorial, prod

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.every_state import Redraws, StateSpace, Swaps
from stein_pipeline.permutations.uniform import every_permutation
from stein_pipeline.user_models import hoeffding
from stein_pipeline.user_models.entries import EntryLaw, coded
from stein_pipeline.user_models.sampler import Sampler

MOST_STATES, MOST_MOVES = 2**20, 2**27  # the moves are those of all the states together


class AllStates(ABC):
    """A model's states, numbered as in their `space`. The constructor does no heavy work."""

    size: int

    @property
    @abstractmethod
    def space(self) -> StateSpace:
        """The states' chances, and the moves between them."""

    @abstractmethod
    def states(self, numbers: Array) -> Array:
        """The states with these numbers, as `sample` would give them."""

    @property
    def allowed(self) -> Array:
        """The numbers of the states at which the statistic must have a value."""
        return np.arange(self.size)

    def potential(self, W: Array) -> Array | None:
        """A table whose change over a step is G, if that needs no embedding."""
        return None

    def table(self, sampler: Sampler, function: Callable[[Array], Array], numbers: Array) -> Array:
        """A function of the states with these numbers, which gets a batch of them at a time."""
        ends = np.cumsum(list(sampler.batch_sizes(len(numbers))))
        parts = np.split(numbers, ends[:-1])
        return np.concatenate([function(self.states(part)) for part in parts])


class AllPermutations(AllStates):
    def __init__(self, n: int) -> None:
        self._n, self.size = n, factorial(n)

    @cached_property
    def _permutations(self) -> Array:
        return every_permutation(self._n).astype(int)

    @cached_property
    def space(self) -> StateSpace:
        return Swaps(self._permutations)

    def states(self, numbers: Array) -> Array:
        return np.asarray(self._permutations[numbers])


def are_few(sizes: Sequence[int]) -> bool:
    """Whether entries with so many values each have few enough states and moves to visit."""
    if not 0 < len(sizes) <= np.log2(MOST_STATES):
        return False
    states = prod(sizes)
    return states <= MOST_STATES and states * (sum(sizes) - len(sizes)) <= MOST_MOVES


class _AllValues(AllStates):
    """Every way to give each entry one of its values. `choices` has their codes for each entry."""

    def __init__(self, sampler: Sampler, values: Array, choices: Sequence[Array]) -> None:
        self._values, self._like, _ = coded(sampler, sampler.few_states, values)
        self._choices = choices
        self._varying = [entry for entry, codes in enumerate(choices) if len(codes) > 1]
        self._sizes = [len(choices[entry]) for entry in self._varying]
        self.size = prod(self._sizes)

    def states(self, numbers: Array) -> Array:
        flat = np.empty((len(numbers), len(self._choices)), self._like.dtype)
        flat[:] = self._values[[codes[0] for codes in self._choices]]
        digits = np.unravel_index(numbers, self._sizes)
        for entry, digit in zip(self._varying, digits, strict=True):
            flat[:, entry] = self._values[self._choices[entry][digit]]
        return flat.reshape(len(numbers), *self._like.shape[1:])


class AllSpins(_AllValues):
    """Spins that can each take all the `values`, with a function that gives their log-weights."""

    def __init__(self, sampler: Sampler, values: Array, weigh: Callable[[Array], Array]) -> None:
        super().__init__(sampler, values, [np.arange(len(values))] * sampler.few_states[0].size)
        self._sampler, self._weigh = sampler, weigh

    @cached_property
    def _log_weights(self) -> Array:
        return self.table(self._sampler, self._weigh, np.arange(self.size))

    @cached_property
    def space(self) -> StateSpace:
        return Redraws(self._sizes, self._log_weights)

    @property
    def allowed(self) -> Array:
        return np.flatnonzero(self._log_weights > -np.inf)

    def numbers(self, states: Array) -> Array:
        """The number of each of these states."""
        codes = coded(self._sampler, states, self._values).codes
        return np.asarray(np.ravel_multi_index(tuple(codes.T), self._sizes))


class AllEntries(_AllValues):
    """Independent entries, without their values that have no chance."""

    def __init__(self, sampler: Sampler, law: EntryLaw) -> None:
        super().__init__(sampler, law.values, [np.flatnonzero(x) for x in law.chances])
        self._laws = [x[x > 0] for x in law.chances[law.varying]]

    @cached_property
    def space(self) -> StateSpace:
        return Redraws(self._sizes, np.ravel(reduce(np.add.outer, map(np.log, self._laws))))

    def potential(self, W: Array) -> Array:
        """n Σ Wⱼ/j over Hoeffding's parts, whose change G has E[G | X] = −W."""
        parts = [hoeffding.parts_over_order(column.copy(), self._laws) for column in W.T]
        return np.asarray(len(self._laws) * np.column_stack(parts))

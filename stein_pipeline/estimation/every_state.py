"""Exact moments of a small model, as finite sums over all its states.

The states are numbered, and the statistic is a table with a row for each. A move only leads to
another row, so the statistic is evaluated once for each state.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.moments import features, rows_of_moves
from stein_pipeline.quantities.layout import feature_layout, length
from stein_pipeline.theory.embedding import Embedding

AT_ONCE = 2**17  # entries of moves or of features


class StateSpace(ABC):
    """All the states of a model by their numbers, with their chances and the moves between them."""

    chance: Array
    moves_from_each: int

    @abstractmethod
    def moves(self, numbers: Array) -> tuple[Array, Array]:
        """The states to which these may step, and the chances of that, both as (states, moves)."""

    @cached_property
    def possible(self) -> Array:
        """The numbers of the states that have a chance."""
        return np.flatnonzero(self.chance)

    def in_batches(self, each: int) -> Iterator[Array]:
        """The `possible` states, few enough at a time to hold so many numbers for each."""
        size = 1 + AT_ONCE // each
        for start in range(0, len(self.possible), size):
            yield self.possible[start : start + size]


class Swaps(StateSpace):
    """Equally likely permutations, given in lexicographic order. A move swaps two positions."""

    def __init__(self, permutations: Array) -> None:
        size, n = permutations.shape
        self._permutations = permutations.astype(int)
        self._places = n ** np.arange(n - 1, -1, -1)
        self._codes = self._permutations @ self._places  # ascending
        self._pairs = np.triu_indices(n, 1)
        self.chance = np.full(size, 1 / size)
        self.moves_from_each = n * (n - 1) // 2

    def moves(self, numbers: Array) -> tuple[Array, Array]:
        i, j = self._pairs
        pi = self._permutations[numbers]
        rise = (pi[:, j] - pi[:, i]) * (self._places[i] - self._places[j])
        after = np.searchsorted(self._codes, self._codes[numbers, None] + rise)
        return after, np.full(after.shape, 1 / self.moves_from_each)


class Redraws(StateSpace):
    """Entries with so many values each, which are the digits of a state's number.

    A move redraws one entry, given the others. The first move leaves the state as it is.
    """

    def __init__(self, sizes: Sequence[int], log_weights: Array) -> None:
        self._sizes = sizes
        self._log_weights = log_weights
        self.chance = _normalised(log_weights)
        self.moves_from_each = 1 + sum(sizes) - len(sizes)

    def moves(self, numbers: Array) -> tuple[Array, Array]:
        staying = np.zeros((1, len(numbers)))
        after, chances = [numbers[None]], [staying]
        for entry, k in enumerate(self._sizes):
            place = prod(self._sizes[entry + 1 :])
            digit = numbers // place % k
            others = numbers + ((digit + np.arange(k)[:, None]) % k - digit) * place
            chance = _normalised(self._log_weights[others]) / len(self._sizes)
            staying += chance[0]
            after.append(others[1:])
            chances.append(chance[1:])
        return np.vstack(after).T.copy(), np.vstack(chances).T.copy()


def _normalised(log_weights: Array) -> Array:
    """The chances that are in proportion to these weights, along the first axis."""
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))


def changes(table: Array, numbers: Array, after: Array) -> Array:
    """The change in each column of a table over each move, as (states, columns, moves)."""
    rises = table.take(after, axis=0) - table[numbers, None]
    return np.ascontiguousarray(rises.transpose(0, 2, 1))


def drifts(space: StateSpace, W: Array) -> Array:
    """E[W′ − W | X] at every state, and 0 at those that have no chance."""
    found = np.zeros_like(W)
    for numbers in space.in_batches(space.moves_from_each):
        after, chance = space.moves(numbers)
        found[numbers] = np.einsum("sim,sm->si", changes(W, numbers, after), chance)
    return found


@dataclass(frozen=True)
class Tabulated:
    """W at every state. Where there is a `potential`, its change is G, and else G is Λ⁻¹Δ."""

    space: StateSpace
    W: Array
    e: Embedding
    potential: Array | None = None

    def rows(self, numbers: Array) -> Array:
        """The conditional moments of these states."""
        after, chance = self.space.moves(numbers)
        G = None if self.potential is None else changes(self.potential, numbers, after)
        return rows_of_moves(self.e, changes(self.W, numbers, after), chance, G)

    def exact_features(self) -> tuple[Array, Array]:
        """The mean and the variance of each feature, merged over batches by Chan's formula."""
        width = length(feature_layout(self.e))
        total, mean, squares = 0.0, np.zeros(width), np.zeros(width)
        for numbers in self.space.in_batches(max(self.space.moves_from_each, width // 8)):
            values = features(self.e, self.rows(numbers), self.W[numbers])
            chance = self.space.chance[numbers]
            weight = chance.sum()
            # Centring on a value that occurs keeps a constant feature's variance at exactly 0.
            usual = values[chance.argmax()]
            own_mean = usual + (chance / weight) @ (values - usual)
            gap, share = own_mean - mean, weight / (total + weight)
            squares += chance @ (values - own_mean) ** 2 + gap**2 * total * share
            mean += gap * share
            total += weight
        return mean, squares / total

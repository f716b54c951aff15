"""A uniform permutation as a state: its base class, its swaps and its chain."""

from collections.abc import Iterator
from functools import cached_property
from math import ceil
from numbers import Real
from typing import Any

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.permutations.uniform import MOST_FOR_LAW, MOST_FOR_TERMS, every_permutation
from stein_pipeline.user_models.chains import ModelChain, Scale
from stein_pipeline.user_models.kinds.base import (
    ReadyMade,
    Stepped,
    each_with_each,
    overrides,
)
from stein_pipeline.user_models.steps import ListedMoves, SampledSteps
from stein_pipeline.user_models.visited.states import AllPermutations

ALL_TRANSPOSITIONS = 64  # the largest n for which they are all evaluated


class Permuted(ReadyMade):
    """Any function of a uniform permutation of `range(self.n)`. Set `n`, and write `statistic`.

    `statistic(states)` gets permutations as rows, and returns the shape (size,), or
    (size, columns) with the target last. A step is a uniform transposition. Up to n = 8 every
    permutation is visited, so the bounds are guarantees. Up to n = 64 all the transpositions of a
    sampled state are averaged; past that, `steps` of them are sampled.

    Examples
    --------
    >>> class Footrule(sp.Permuted):
    ...     n = 8
    ...
    ...     def statistic(self, states):
    ...         return abs(states - np.arange(self.n)).sum(axis=1)
    >>> cell = sp.analyse(Footrule(), states=0, draws=0)
    >>> print(f"{cell.Lambda.item():.3f}")  # 2/(n − 1)
    0.286
    """

    n: int

    def sample(self, rng: Generator, size: int) -> Array:
        """Uniform permutations.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of all randomness.
        size : int
            Their number.

        Returns
        -------
        ndarray, shape (size, n)

        Examples
        --------
        >>> model = type("Four", (sp.Permuted,), {"n": 4})()
        >>> np.sort(model.sample(np.random.default_rng(1), 1))
        array([[0, 1, 2, 3]])
        """
        states = np.tile(np.arange(int(self.n)), (size, 1))
        return rng.permuted(states, axis=1, out=states)

    def step(self, rng: Generator, states: Array) -> Array:
        """Swap two different positions of each permutation.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of all randomness.
        states : ndarray, shape (size, n)
            They are not changed.

        Returns
        -------
        ndarray, shape (size, n)

        Examples
        --------
        >>> sp.Permuted().step(np.random.default_rng(1), np.array([[0, 1]]))
        array([[1, 0]])
        """
        size, n = states.shape
        i = np.asarray(rng.integers(n, size=size))
        return _swapped(states.copy(), i, (i + rng.integers(1, n, size=size)) % n)

    def moves(self, states: Array) -> tuple[Array, Array]:
        """Every transposition's change in the statistic, and its probability.

        Parameters
        ----------
        states : ndarray, shape (size, n)

        Returns
        -------
        changes : ndarray, shape (size, n(n − 1)/2, columns)
        probabilities : ndarray, shape (n(n − 1)/2,)

        Examples
        --------
        >>> class First(sp.Permuted):
        ...     def statistic(self, states):
        ...         return states[:, 0]
        >>> First().moves(np.array([[0, 1, 2]]))[0].ravel()
        array([1., 2., 0.])
        """
        sampler, (i, j) = self._checked(), np.triu_indices(states.shape[1], 1)
        after = [
            sampler.own_statistic(_swapped(states[state], i[move], j[move]))
            for state, move in each_with_each(states, len(i))
        ]
        V = sampler.own_statistic(states.copy())
        changes = np.concatenate(after).reshape(len(V), len(i), -1) - V[:, None]
        return changes.astype(float), np.full(len(i), 1 / len(i))


def _swapped(states: Array, i: Array, j: Array) -> Array:
    """Swap the entries i and j of each row, in place."""
    rows = np.arange(len(states))
    states[rows, i], states[rows, j] = states[rows, j], states[rows, i]
    return states


class Permutation(Stepped):
    """The kind of `Permuted`."""

    def check_class(self) -> None:
        """Refuse a class without a usable `n`, or that lacks a method."""
        super().check_class()
        n: Any = getattr(self.user, "n", None)
        if not (isinstance(n, Real) and float(n) >= 2 and n % 1 == 0):
            raise InputError(
                f"the class {self.name} needs self.n, a whole number from 2, but has {n!r}."
            )

    def _has_own(self, method: str) -> bool:
        return overrides(self.user, Permuted, method)

    @cached_property
    def steps(self) -> SampledSteps:
        """The user's own moves, or every swap where n is small, or else sampled steps."""
        if self._has_own("moves"):
            return super().steps
        if self.user.n <= ALL_TRANSPOSITIONS and not self._has_own("step"):
            return _EverySwap(self)
        return SampledSteps(self)

    def all_states(self) -> AllPermutations | None:
        n = int(self.user.n)
        if self._has_own("sample") or self._has_own("step") or n > MOST_FOR_TERMS:
            return None
        return AllPermutations(n)

    def every_state(self) -> list[Array] | None:
        n = int(self.user.n)
        if self._has_own("sample") or n > MOST_FOR_LAW:
            return None
        return np.array_split(every_permutation(n).astype(int), 1 + n**5 // 2000)

    def chain(self, scale: Scale, value: float, rng: Generator) -> ModelChain:
        if self._has_own("sample"):  # then swaps may not keep its law
            return super().chain(scale, value, rng)
        return _Swapping(self, scale, value)


class _EverySwap(ListedMoves):
    """Averages the moves that `Permuted` lists, each of which evaluates the statistic afresh."""

    def work(self, asked: int | None) -> float:
        return float(self.sampler.user.n**3 / 2)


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

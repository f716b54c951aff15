"""The public base classes: a user writes the statistic, and these supply the coupling."""

from abc import ABC
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.user_models import spins
from stein_pipeline.user_models.sampler import Sampler


class ReadyMade(ABC):
    """A base class that supplies the coupling. `Sampler` checks what the user adds to it."""

    statistic: Callable[[Array], Array]

    def _checked(self) -> Sampler:
        return Sampler(self, ready_made=True)


def overrides(user: Any, base: type, method: str) -> bool:
    """Whether the user's class has its own version of this method of its base class."""
    return getattr(getattr(user, method), "__func__", None) is not getattr(base, method)


class Independent(ReadyMade):
    """Any function of independent variables. Write `sample` and `statistic`.

    `sample(rng, size)` returns an array of `size` states, in which every entry is independent of
    the others. Their laws may differ, and be discrete or continuous. `statistic(states)` returns
    the shape (size,), or (size, columns) with the target last.

    Notes
    -----
    The projected and refined bounds need no embedding: they come from a path that turns a state
    into an independent copy, one entry at a time. Theorem 2.1's terms are those of your columns.

    References
    ----------
    Chatterjee (2008), *A new method of normal approximation*.

    Examples
    --------
    >>> class Rises(sp.Independent):
    ...     def sample(self, rng, size):
    ...         return rng.random((size, 30))
    ...
    ...     def statistic(self, states):
    ...         return (states[:, 1:] > states[:, :-1]).sum(axis=1)
    >>> cell = sp.analyse(Rises(), states=200, draws=0, fit_states=5000)
    >>> bool(cell.by_path), round(float(cell.target_mean) * 2)
    (True, 29)
    """

    sample: Callable[[Generator, int], Array]

    def step(self, rng: Generator, states: Array) -> Array:
        """Resample one uniformly chosen entry of each state.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of all randomness.
        states : ndarray, shape (size, ...)
            As from `sample`. They are not changed.

        Returns
        -------
        ndarray, shape (size, ...)

        Examples
        --------
        >>> class Uniforms(sp.Independent):
        ...     def sample(self, rng, size):
        ...         return rng.random((size, 5))
        >>> np.count_nonzero(Uniforms().step(np.random.default_rng(1), np.zeros((2, 5))), axis=1)
        array([1, 1])
        """
        fresh = np.asarray(self.sample(rng, len(states))).reshape(len(states), -1)
        after = states.reshape(fresh.shape).astype(np.result_type(states, fresh))
        at = np.arange(len(states)), rng.integers(fresh.shape[1], size=len(states))
        after[at] = fresh[at]
        return after.reshape(states.shape)


class Permuted(ReadyMade):
    """Any function of a uniform permutation of `range(self.n)`. Set `n`, and write `statistic`.

    `statistic(states)` gets permutations as rows, and returns the shape (size,), or
    (size, columns) with the target last. A step is a uniform transposition. Up to n = 64 all of
    them are averaged; past that, `steps` of them are sampled from each state.

    Examples
    --------
    >>> class Footrule(sp.Permuted):
    ...     n = 8
    ...
    ...     def statistic(self, states):
    ...         return abs(states - np.arange(self.n)).sum(axis=1)
    >>> cell = sp.analyse(Footrule(), states=200, draws=0, fit_states=5000)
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
            sampler.own_statistic(_swapped(states[state], i[move], j[move]), keep=False)
            for state, move in spins.each_with_each(states, len(i))
        ]
        V = sampler.own_statistic(states)
        changes = np.concatenate(after).reshape(len(V), len(i), -1) - V[:, None]
        return changes.astype(float), np.full(len(i), 1 / len(i))


def is_uniform_permutation(user: Any) -> bool:
    """Whether the user's states are the uniform permutations that `Permuted` itself draws."""
    return isinstance(user, Permuted) and not overrides(user, Permuted, "sample")


def _swapped(states: Array, i: Array, j: Array) -> Array:
    """Swap the entries i and j of each row, in place."""
    rows = np.arange(len(states))
    states[rows, i], states[rows, j] = states[rows, j], states[rows, i]
    return states


class Glauber(ReadyMade):
    """A spin system. Set `values`, and write `sample`, `statistic` and `log_weight`.

    Every entry of a state is one of `values`. `log_weight(states)` returns the shape (size,): the
    logarithm of each state's probability, up to a constant, and −∞ where that is 0. `sample` must
    draw from that law, and is checked against it. `statistic(states)` returns the shape (size,),
    or (size, columns) with the target last. A step redraws one entry, given the others.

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
    >>> cell = sp.analyse(Coins(), states=200, draws=0, fit_states=5000)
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
        return spins.redrawn(self._checked(), rng, states)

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
        return spins.moves(self._checked(), states)

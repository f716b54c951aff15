"""A linear statistic of a permutation within strata: its base class, its kind and its chain."""

from collections.abc import Iterator
from math import ceil
from typing import Any

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.models.base import Cost, Model
from stein_pipeline.user_models import declared
from stein_pipeline.user_models.chains import ModelChain, Scale
from stein_pipeline.user_models.kinds.base import Kind, overrides
from stein_pipeline.user_models.linear.model import SIMULATED_N, LinearModel
from stein_pipeline.user_models.linear.scores import Scores, checked
from stein_pipeline.user_models.sampler import Units
from stein_pipeline.user_models.steps import SampledSteps

UNIT_SECONDS = 5e-9  # nominal, for one unit of a draw


class Linear:
    """The statistic Σ bᵢ c[π(i)], where π is a uniform permutation within each stratum.

    Its Λ, Σ and terms are exact, so its bounds are guarantees. To sweep it, derive a class that
    calls `super().__init__`. That may have `names`, `alternative` and `reference_law`.

    Parameters
    ----------
    b : array_like, shape (n,)
        A number for each unit, such as 1 for the treated and 0 for the others. n may be 10⁷.
    c : array_like, shape (n,) or (n, columns)
        A number or a row for each unit, such as its outcome. The last column is the target.
    strata : array_like, shape (n,), optional
        A label for each unit, such as its block or its pair. By default there is one stratum.

    Attributes
    ----------
    observed : float
        The target's value as the units are given: Σ bᵢ cᵢ.

    Raises
    ------
    InputError
        If a value is missing, the lengths differ, or the statistic cannot vary.

    Notes
    -----
    Several columns get exact terms up to some thousands of distinct rows, and estimates past that.

    Examples
    --------
    >>> test = sp.Linear(np.arange(1000) < 300, np.arange(1000))
    >>> cell = sp.analyse(test, states=0, draws=0)
    >>> print(f"{test.observed:.0f} {cell.best_bound:.3f} {cell.guaranteed.item()}")
    44850 0.047 True
    """

    def __init__(self, b: Any, c: Any, strata: Any = None) -> None:
        self._b, self._c, self._strata = checked(b, c, strata)
        self._scores = scores = Scores(self._b, self._c, self._strata)
        self.observed = float(scores.in_own_units(np.einsum("i,i->", scores.b, scores.c[-1])))
        if hasattr(c, "columns") and not hasattr(self, "names"):  # a DataFrame
            self.names = [str(name) or str(k) for k, name in enumerate(c.columns, 1)]

    def sample(self, rng: Generator, size: int) -> Array:
        """Permutations that are uniform within the strata.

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
        >>> test = sp.Linear([0, 1, 1], [1, 2, 3], strata=["a", "a", "b"])
        >>> test.sample(np.random.default_rng(1), 4)[:, 2]
        array([2, 2, 2, 2])
        """
        units = self._scores.units
        states = np.tile(np.arange(len(self._b)), (size, 1))
        states[:, units] = units[self._scores.permutations(rng, size)]
        return states

    def statistic(self, states: Array) -> Array:
        """Σ bᵢ c[π(i)] for each permutation π.

        Parameters
        ----------
        states : ndarray, shape (size, n)
            The permutations.

        Returns
        -------
        ndarray, shape (size,) or (size, columns)
            As c has it.

        Examples
        --------
        >>> sp.Linear([1, 1, 0], [1, 2, 4]).statistic(np.array([[0, 1, 2], [2, 1, 0]]))
        array([3., 6.])
        """
        return np.asarray(np.einsum("i,si...->s...", self._b, self._c[states]))


class LinearScores(Kind):
    """The kind of `Linear`, whose model is exact and needs no fit."""

    has_base_class = True
    why_no_coupling = ""

    def check_class(self) -> None:
        """Refuse a class that has no scores, or that replaces what follows from them."""
        super().check_class()
        if not hasattr(self.user, "_scores"):
            raise InputError(f"the class {self.name} must call super().__init__(b, c, strata).")
        replaced = [x for x in ("sample", "statistic") if overrides(self.user, Linear, x)]
        for method in replaced + [x for x in ("step", "moves") if self.defines(x)]:
            raise InputError(
                f"the class {self.name} has its own {method}, but Linear supplies it. Remove it, "
                "or derive from sp.Permuted."
            )
        self.scores: Scores = self.user._scores
        self.width = len(self.scores.c)
        self.units = Units(np.zeros(self.width, dtype=object), np.ones(self.width))

    def try_out(self) -> float:
        """Try what the class declares. Its scores have been checked whole."""
        declared.names(self)
        declared.own_test(self, np.zeros(1), unused=[])
        return UNIT_SECONDS * len(self.scores.b)

    def measured_cost(self, seconds: float, steps: int | None, fit_states: int | None) -> Cost:
        swaps = min(len(self.scores.b), SIMULATED_N) ** 2 / 2
        return Cost(derive=0.1 + 100 * seconds, state=5 * UNIT_SECONDS * swaps, draw=seconds)

    def steps_for_search(self) -> SampledSteps:
        raise InputError("a linear statistic needs no search: its drift is linear in itself.")

    def coupling_variables(self, count: int) -> dict[str, Any]:
        return {"has_coupling": True, "by_path": False}

    def exact_model(self) -> Model:
        return LinearModel(self, self.scores)

    def chain(self, scale: Scale, value: float, rng: Generator) -> ModelChain:
        return _SwappingWithinStrata(self, scale, value)


class _SwappingWithinStrata(ModelChain):
    """A step swaps a few random pairs of units, each within a stratum."""

    sampler: LinearScores

    def _proposals(self, rng: Generator, states: Array) -> Iterator[Array]:
        size, n = states.shape
        scores, starts = self.sampler.scores, n * np.arange(size)
        while True:
            proposed = states.copy()
            flat = proposed.reshape(-1)
            first, second = scores.random_pairs(rng, (int(self.at_once), size))
            # Some swaps are left out, or else an even number of them would keep a state's parity.
            second = np.where(rng.random(second.shape) < 0.1, first, second)
            for i, j in zip(
                starts + scores.units[first], starts + scores.units[second], strict=True
            ):
                flat[i], flat[j] = flat[j], flat[i]
            yield proposed

    @property
    def steps(self) -> int:
        return ceil(super().steps / 2)  # a swap changes two entries

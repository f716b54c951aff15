"""The sampler for a user's object, by its base class."""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.user_models import path
from stein_pipeline.user_models.bases import Glauber, Independent, Permuted, overrides
from stein_pipeline.user_models.independence import check_independence
from stein_pipeline.user_models.sampler import Sampler
from stein_pipeline.user_models.sliding.base import Line, Sliding
from stein_pipeline.user_models.units import Units

ALL_TRANSPOSITIONS = 64  # the largest n for which they are all evaluated
MOST_VALUES = 1000


class _Independent(Sampler):
    by_path = True

    def check_class(self) -> None:
        """Refuse a class that brings a coupling of its own, or that lacks a method."""
        super().check_class()
        if self.has_moves or overrides(self.user, Independent, "step"):
            raise InputError(
                f"the class {self.name} has its own step or moves, but Independent supplies the "
                "coupling. Remove them, or the base class."
            )

    def sample(self, rng: Generator, size: int) -> Array:
        """The user's states, checked to be numbers or letters that always have one shape."""
        states = _without_objects(self, super().sample(rng, size))
        shape = vars(self).setdefault("_first_shape", states.shape[1:])
        if states.shape[1:] != shape:
            raise self.fault(
                "sample", f"gave states of the shapes {shape} and {states.shape[1:]}: fix one."
            )
        return states

    def some_steps(
        self, rng: Generator, states: Array, V: Array, steps: int
    ) -> tuple[Array, Array]:
        """Changes and weights of so many sampled steps from each state, none of them wasted."""
        return path.changing_steps(self, rng, states, V, steps)

    def state_work(self, steps: int | None) -> float:
        """About how many entries are read along the paths from one state."""
        return float(2 * (steps or path.PATHS) * self.path_length * self._few_states[0].size)

    def check_states(self, rng: Generator) -> float:
        """Test that a state's entries are independent, and return an upper bound on the p-value."""
        return check_independence(self, rng)

    @cached_property
    def path_bytes(self) -> int:
        """About how many bytes one path takes, judged from three pairs of states."""
        X, Y = self.sample(np.random.default_rng(0), 6).reshape(2, 3, -1)
        return int(X[0].nbytes + 16 * (self.width or 1) * ((X != Y).sum() / 3 + 8))

    @cached_property
    def path_length(self) -> float:
        """About how many entries differ between two states, judged from ten pairs."""
        X, Y = self.sample(np.random.default_rng(0), 20).reshape(2, 10, -1)
        return max(float((X != Y).sum() / 10), 1)


class SlidingSampler(_Independent):
    """The sampler of a sliding score. One that has a table never samples a line to check it."""

    def check_class(self) -> None:
        """Refuse a class whose line or score is at fault."""
        super().check_class()
        self.line = Line(self)
        self.by_path = self.has_coupling
        if self.line.scores is not None:
            self.width = self.line.scores.shape[1]
            self.units = Units(np.zeros(self.width, dtype=object), np.ones(self.width))

    @property
    def is_tabulated(self) -> bool:
        return self.line.scores is not None

    @property
    def has_coupling(self) -> bool:
        return self.line.letters.transitions is None

    def check_states(self, rng: Generator) -> float:
        return 1.0  # the letters are ours, and independent

    def state_work(self, steps: int | None) -> float:
        return self.line.m * super().state_work(steps)


class _Permuted(Sampler):
    def check_class(self) -> None:
        """Refuse a class without a usable `n`, or that lacks a method."""
        super().check_class()
        n: Any = getattr(self.user, "n", None)
        if not (isinstance(n, Real) and float(n) >= 2 and n % 1 == 0):
            raise InputError(
                f"the class {self.name} needs self.n, a whole number from 2, but has {n!r}."
            )

    @property
    def has_moves(self) -> bool:
        """Whether all moves are listed: by the user, or as every swap where n is small."""
        if overrides(self.user, Permuted, "moves"):
            return super().has_moves
        return self.user.n <= ALL_TRANSPOSITIONS and not overrides(self.user, Permuted, "step")

    def state_work(self, steps: int | None) -> float:
        """About how many entries are read to simulate from one permutation."""
        if self.has_moves and not overrides(self.user, Permuted, "moves"):
            return float(self.user.n**3 / 2)
        return super().state_work(steps)


class _Glauber(Sampler):
    weighted = True

    def check_class(self) -> None:
        """Refuse a class without `log_weight` or usable `values`, or that lacks another method."""
        super().check_class()
        if not callable(getattr(self.user, "log_weight", None)):
            raise InputError(f"the class {self.name} lacks the method log_weight(states).")
        try:
            values = list(self.user.values)
            usable = 2 <= len(set(values)) == len(values) <= MOST_VALUES and np.ndim(values) == 1
        except (AttributeError, TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError(
                f"the class {self.name} needs `values`: the 2 to {MOST_VALUES:,} different "
                "numbers or letters that an entry can take, such as (-1, 1)."
            )

    def state_work(self, steps: int | None) -> float:
        """About how many entries are read to weigh every change of one entry of a state."""
        if overrides(self.user, Glauber, "moves"):
            return super().state_work(steps)
        return float(2 * (len(self.user.values) - 1) * self._few_states[0].size ** 2)

    def sample(self, rng: Generator, size: int) -> Array:
        return _without_objects(self, super().sample(rng, size))


def _without_objects(sampler: Sampler, states: Array) -> Array:
    """Return the states, unless they are empty or are Python objects, which is a fault."""
    if states.dtype.hasobject or not states[0].size:
        raise sampler.fault(
            "sample", "must return an array of numbers or letters, and not an empty one."
        )
    return states


def sampler_of(user: Any, columns: list[int] | None = None) -> Sampler:
    """The checked sampler of a user's object, of the kind that its base class calls for."""
    kinds = {
        Sliding: SlidingSampler,
        Independent: _Independent,
        Permuted: _Permuted,
        Glauber: _Glauber,
    }
    kind = next((kind for base, kind in kinds.items() if isinstance(user, base)), Sampler)
    sampler = kind(user, columns, ready_made=kind is not Sampler)
    sampler.check_class()
    return sampler

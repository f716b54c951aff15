"""Calls into a user's class. Every result is checked, and no call can change our states."""

import sysconfig
import traceback
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, batches
from stein_pipeline.errors import InputError

DECLARED = {"mean": 1, "Lambda": 2, "Sigma": 2, "Sigma_limit": 2}  # and their numbers of axes
MOST_COLUMNS = 16
TARGET_COLUMN = -1  # of a user's statistic, the target is the last column
LARGEST = 1e150  # and 1/LARGEST the least spread, so that variances are floating-point numbers
PROBED = 2200  # the most states that are looked at, to find a statistic's scale or its variation
BUDGET = 2**21  # bytes of states in one call
CHUNK = 2**19  # the same where calls follow each other closely, so that they stay in the cache
_LIBRARIES = (Path(__file__).parents[1], Path(sysconfig.get_path("stdlib")))

LARGE_WHOLE = 2**40  # past this, whole numbers are subtracted before they become floats
ORDINARY = 1e100  # a column within this factor of 1 keeps its own unit


def describe(error: BaseException) -> str:
    """An exception in one line, after the last place in the user's own code that it passed."""
    text = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if is_users_file(frame.filename):
            return f"{frame.filename}, line {frame.lineno}: {text}"
    return text


def is_installed(path: str) -> bool:
    """Whether a file or folder lies among the packages that pip or a system has installed."""
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)


def is_users_file(name: str) -> bool:
    """Whether a source file is neither Python's, nor ours, nor an installed library's."""
    is_built_in = name.startswith("<frozen") or Path(name).suffix == ".pyx"
    in_library = is_installed(name) or any(map(Path(name).is_relative_to, _LIBRARIES))
    return not (is_built_in or in_library)


def varies(change: Array, V: Array) -> Array:
    """Whether a change in each column of the statistic V is more than its rounding error."""
    return np.asarray(np.abs(change) > 2e-15 * np.abs(V).max(axis=0))


def exactly(given: Any, floats: Array) -> Array:
    """The `floats` that were made of what was `given`; or Python's integers, if they are large."""
    if np.abs(floats).max(initial=0) <= LARGE_WHOLE:
        return floats
    given = np.asarray(given)
    is_whole = given.dtype.kind in "iu" or all(isinstance(x, int) for x in given.flat)
    return given.astype(object) if is_whole else floats


@dataclass(frozen=True)
class Units:
    """A column's value v, as it is used inside, stands for `offset` + `unit` × v."""

    offset: Array  # of Python's integers: 0, but for large whole numbers
    unit: Array  # a power of 2, so that dividing by it is exact

    @classmethod
    def suiting(cls, V: Array) -> "Units":
        """The units for a statistic that has these values, as `exactly` gives them."""
        offset = np.zeros(V.shape[1], dtype=object)
        if V.dtype == object:
            offset = np.where(np.abs(V).min(axis=0) > LARGE_WHOLE, V[0], offset)
        size = np.abs((V - offset).astype(float)).max(axis=0)
        is_extreme = (size > ORDINARY) | ((size > 0) & (size < 1 / ORDINARY))
        return cls(offset, np.where(is_extreme, np.ldexp(0.5, np.frexp(size)[1]), 1.0))

    def inside(self, V: Array) -> Array:
        """Values of the statistic, with its columns along the last axis, in these units."""
        if self.offset.any():
            V = V - self.offset
        return np.asarray(V.astype(float, copy=False) / self.unit)

    def outside(self, v: Any) -> Any:
        """Values of the last column in the user's own units, as near as floating point allows."""
        return float(self.offset[TARGET_COLUMN]) + self.unit[TARGET_COLUMN] * v

    def of_target(self) -> "Units":
        return Units(self.offset[[TARGET_COLUMN]], self.unit[[TARGET_COLUMN]])


class _Fault(InputError):
    """A fault in a user's method. It names its place, so a base class passes it on unchanged."""


class Sampler:
    """A user's object, seen through the given `columns` of its statistic (by default, all)."""

    # A class that derives from no base class may use our optional names for its own purposes.
    has_base_class = False
    needs_its_test = True  # whether a fault in `reference_law` or `alternative` is an error

    def __init__(self, user: Any, columns: list[int] | None = None) -> None:
        self.user, self.columns = user, columns
        self.name = type(user).__name__
        self.width: int | None = None

    def defines(self, method: str) -> bool:
        """Whether the user's object has a method of this name."""
        return callable(getattr(self.user, method, None))

    def fault(self, method: str, problem: str) -> InputError:
        """The error for a problem in a user's method, with the file and line of that method."""
        code = getattr(getattr(self.user, method, None), "__code__", None)
        place = f"{code.co_filename}, line {code.co_firstlineno}: " if code else ""
        return _Fault(f"{place}{self.name}.{method} {problem}")

    def call(self, method: str, *arguments: Any) -> Any:
        """Call a user's method. What it raises becomes an InputError that names its place."""
        try:
            return getattr(self.user, method)(*arguments)
        except _Fault:
            raise
        except (Exception, SystemExit) as error:
            raise _Fault(f"{describe(error)} (in {self.name}.{method})") from error

    def numbers(self, method: str, value: Any, finite: bool = True) -> Array:
        """What a method returned, as an array of floats. Unless `finite`, it may hold −∞."""
        self._unmasked(method, value)
        try:
            if value is None or np.iscomplexobj(value):
                raise TypeError
            array = np.array(value, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise self.fault(method, "must return an array of real numbers.") from None
        if not (np.isfinite(array) if finite else array < np.inf).all():
            problem = "returned NaN or infinity."
            if method == "statistic" and not np.isnan(array).any():
                problem += " If the test rejects at ±∞, clip the statistic, as at ±1e12."
            raise self.fault(method, problem)
        return array

    def exact_numbers(self, method: str, value: Any) -> Array:
        """As `numbers`, but large whole numbers keep all their digits, as Python's integers."""
        return exactly(value, self.numbers(method, value))

    def _unmasked(self, method: str, value: Any) -> None:
        """Raise a fault if a method returned an array with masked entries."""
        if np.ma.isMaskedArray(value) and np.ma.is_masked(value):
            raise self.fault(method, "returned a masked array. Fill it, as the mask would be lost.")

    def _states(self, method: str, value: Any, size: int) -> Array:
        """What a method returned, as an array of `size` states."""
        self._unmasked(method, value)
        try:
            value = np.asarray(value) if isinstance(value, list) else value
        except ValueError:
            raise self.fault(method, "must return states that all have one shape.") from None
        if not isinstance(value, np.ndarray) or value.shape[:1] != (size,):
            found = f"the shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
            raise self.fault(method, f"must return an array of {size} states, but gave {found}.")
        return np.asarray(value)

    def sample(self, rng: Generator, size: int) -> Array:
        """So many states from the user's `sample`, checked and copied."""
        return _copy(self._states("sample", self.call("sample", rng, size), size))

    def step(self, rng: Generator, states: Array) -> Array:
        """The states after the user's `step`, which gets a copy and must keep their shape."""
        after = self._states("step", self.call("step", rng, _copy(states)), len(states))
        if after.shape != states.shape:
            raise self.fault("step", f"was given the shape {states.shape}, but gave {after.shape}.")
        return after

    def own_statistic(self, states: Array, keep: bool = True) -> Array:
        """The statistic of each state in the user's own units, as (states, all its columns).

        Their method gets a copy of any states that are to `keep`.
        """
        V = self.call("statistic", _copy(states) if keep else states)
        V = self.exact_numbers("statistic", V)
        if V.shape == (len(states),):
            V = V[:, None]
        if V.ndim != 2 or len(V) != len(states) or V.shape[1] != (self.width or V.shape[1]):
            wanted = f"({len(states)},) or ({len(states)}, dimension)"
            if self.width:
                wanted = f"({len(states)}, {self.width})"
            raise self.fault("statistic", f"must return the shape {wanted}, but gave {V.shape}.")
        if not 1 <= V.shape[1] <= MOST_COLUMNS:
            raise self.fault("statistic", f"has {V.shape[1]} columns; the limit is {MOST_COLUMNS}.")
        self.width = V.shape[1]
        return V

    def statistic(self, states: Array, keep: bool = True) -> Array:
        """The columns in use of `own_statistic`, as floats in the `units` that suit them."""
        V = self.units.inside(self.own_statistic(states, keep))
        if np.abs(V).max(initial=0) > LARGEST:
            raise self.fault(
                "statistic", "has values so far apart that its square overflows. Take a logarithm."
            )
        return V if self.columns is None else V[:, self.columns]

    @cached_property
    def units(self) -> Units:
        """The statistic's units, from the same few states on every worker."""
        rng = np.random.default_rng(0)
        V = self.own_statistic(self.sample(rng, 19))
        for batch in batches(PROBED, self._state_bytes, BUDGET):
            if V.astype(bool).any(axis=0).all():  # a column of zeros shows no scale
                break
            V = np.concatenate([V, self.own_statistic(self.sample(rng, batch))])
        return Units.suiting(V)

    def moves(self, states: Array) -> tuple[Array, Array]:
        """The changes as (states, columns, moves), and their probabilities as (states, moves)."""
        result = self.call("moves", _copy(states))
        if not isinstance(result, tuple) or len(result) != 2:
            raise self.fault("moves", "must return the pair (changes, probabilities).")
        changes, chance = (self.numbers("moves", x) for x in result)
        fits = changes.ndim == 3 and changes.shape[::2] == (len(states), self.width)
        if not fits or chance.shape not in (changes.shape[:2], changes.shape[1:2]):
            raise self.fault(
                "moves",
                f"must return the shapes ({len(states)}, moves, {self.width}) and "
                f"({len(states)}, moves) or (moves,), but gave {changes.shape} and {chance.shape}.",
            )
        if chance.min() < 0 or np.abs(chance.sum(axis=-1) - 1).max() > 1e-9:
            raise self.fault("moves", "must give probabilities that sum to 1 for each state.")
        changes = changes / self.units.unit
        changes = changes if self.columns is None else changes[..., self.columns]
        return changes.transpose(0, 2, 1), np.broadcast_to(chance, changes.shape[:2])

    def declared(self, method: str) -> Array | None:
        """The result of an optional method such as `mean` or `Sigma`, checked and in our `units`.

        It is None if the class lacks that method, or if only some of its columns are in use.
        """
        if self.columns is not None or not self.defines(method):
            return None
        value = self.exact_numbers(method, self.call(method))
        unit = self.units.unit
        shape = (len(unit),) * DECLARED[method]
        if len(unit) == value.size == 1:
            value = value.reshape(shape)
        if value.shape != shape:
            raise self.fault(method, f"must return the shape {shape}, but gave {value.shape}.")
        if method == "mean":
            return self.units.inside(value)
        value = value.astype(float)
        if method == "Sigma":
            return np.asarray(value / unit / unit[:, None])
        return np.asarray(value * (unit / unit[:, None])) if method == "Lambda" else value

    @cached_property
    def few_states(self) -> Array:
        """Three states, from which the sizes of all the others are judged."""
        return self.sample(np.random.default_rng(0), 3)

    @property
    def _state_bytes(self) -> int:
        return self.few_states.nbytes // 3 + 64

    def draws(self, rng: Generator, size: int) -> Array:
        """The statistics of so many fresh states, which serve nothing else."""
        parts = []
        for batch in batches(size, self._state_bytes, BUDGET):
            parts.append(self.statistic(self.sample(rng, batch), keep=False))
        return np.concatenate(parts)

    def batches(
        self, rng: Generator, size: int, extra_bytes: float = 0
    ) -> Iterator[tuple[Array, Array]]:
        """States and their statistics, few enough at a time to hold with so many bytes for each."""
        each = self._state_bytes + extra_bytes
        for batch in batches(size, each, BUDGET):
            states = self.sample(rng, batch)
            yield states, self.statistic(states)

    def changes(self, rng: Generator, states: Array, V: Array, steps: int) -> Array:
        """The changes over independent steps from each state, as (states, columns, steps)."""
        parts, done = [], 0
        for batch in batches(len(states) * steps, self._state_bytes, BUDGET):
            source = np.arange(done, done + batch) // steps
            parts.append(self.statistic(self.step(rng, states[source])) - V[source])
            done += batch
        return np.concatenate(parts).reshape(len(states), steps, -1).transpose(0, 2, 1)


def _copy(states: Array) -> Array:
    """A copy of the states that shares nothing with them, even if they are Python objects."""
    if states.dtype != object:
        return states.copy()
    copied = np.empty_like(states)  # one by one, so that repeats of a state come apart
    for index, state in np.ndenumerate(states):
        copied[index] = deepcopy(state)
    return copied

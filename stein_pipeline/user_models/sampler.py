"""Calls into a user's class. Every result is checked, and no call can change our states."""

import inspect
import sysconfig
import traceback
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, batches
from stein_pipeline.errors import InputError, NotFinite
from stein_pipeline.quantities.status import why_not_finite
from stein_pipeline.theory.ties import DOUBLE, SINGLE, Rounding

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
_ONE_AT_A_TIME = "If it is a function of one data set, put @sp.one_at_a_time before it."
# That of the sampler which is calling a user's object, whose base class may call it in turn.
_batch_size: ContextVar[int | None] = ContextVar("batch_size", default=None)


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


def lacks_moments(V: Array) -> Array:
    """Whether each value is NaN, infinite, or so large that its square may overflow."""
    return np.asarray(~(np.abs(V) <= LARGEST))


def has_failed(V: Array) -> Array:
    """Whether each row of the statistic is a failed draw: one whose target is NaN."""
    return np.asarray(np.isnan(V[:, TARGET_COLUMN].astype(float, copy=False)))


def tamed(V: Array) -> Array:
    """The statistic with 0 for all that `lacks_moments`: for checks that hold for any statistic."""
    return np.where(lacks_moments(V), 0, V)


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
    is_single: bool = False  # whether the user computes in single precision

    @classmethod
    def suiting(cls, V: Array, is_single: bool) -> "Units":
        """The units for a statistic that has these values, as `exactly` gives them."""
        offset = np.zeros(V.shape[1], dtype=object)
        if V.dtype == object and all(isinstance(x, int) for x in V.flat):
            offset = np.where(np.abs(V).min(axis=0) > LARGE_WHOLE, V[0], offset)
        size = np.abs((V - offset).astype(float))
        shows_scale = np.isfinite(size) & (size > 0)
        least = size.min(axis=0, where=shows_scale, initial=np.inf)
        most = size.max(axis=0, where=shows_scale, initial=0)
        is_extreme = shows_scale.any(axis=0) & ((least > ORDINARY) | (most < 1 / ORDINARY))
        return cls(offset, np.where(is_extreme, np.ldexp(0.5, np.frexp(most)[1]), 1.0), is_single)

    @property
    def rounding(self) -> Rounding:
        """How far rounding may set the target's equal values apart, in these units."""
        return Rounding(SINGLE if self.is_single else DOUBLE, 1 / float(self.unit[TARGET_COLUMN]))

    def inside(self, V: Array) -> Array:
        """Values of the statistic, with its columns along the last axis, in these units."""
        if self.offset.any():
            V = V - self.offset
        return np.asarray(V.astype(float, copy=False) / self.unit)

    def outside(self, v: Any) -> Any:
        """Values of the last column in the user's own units, as near as floating point allows."""
        return float(self.offset[TARGET_COLUMN]) + self.unit[TARGET_COLUMN] * v

    def of_target(self) -> "Units":
        return Units(self.offset[[TARGET_COLUMN]], self.unit[[TARGET_COLUMN]], self.is_single)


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
        self.batch_size = _batch_size.get()  # the most states that a method is given at once
        self.unused: list[str] = []  # why something optional is not used, as it is found
        self._is_single = False

    def defines(self, method: str) -> bool:
        """Whether the user's object has a method of this name."""
        return callable(getattr(self.user, method, None))

    def is_known_to_vary(self) -> bool:
        """Whether every column takes several values, even if no sample shows that."""
        return False

    def fault(self, method: str, problem: str) -> InputError:
        """The error for a problem in a user's method, with the file and line of that method."""
        code = getattr(inspect.unwrap(getattr(self.user, method, str)), "__code__", None)
        place = f"{code.co_filename}, line {code.co_firstlineno}: " if code else ""
        return _Fault(f"{place}{self.name}.{method} {problem}")

    def call(self, method: str, *arguments: Any) -> Any:
        """Call a user's method. What it raises becomes an InputError that names its place."""
        outer = _batch_size.set(self.batch_size)
        try:
            return getattr(self.user, method)(*arguments)
        except (_Fault, NotFinite):
            raise
        except (Exception, SystemExit) as error:
            place = f"{describe(error)} (in {self.name}.{method})"
            raise _Fault(
                place + _advice(method, getattr(self.user, method, None), error)
            ) from error
        finally:
            _batch_size.reset(outer)

    def parts(self, states: Array) -> list[Array]:
        """The states in order, at most `batch_size` at a time."""
        size = self.batch_size or max(len(states), 1)
        return [states[k : k + size] for k in range(0, max(len(states), 1), size)]

    def any_numbers(self, method: str, value: Any) -> Array:
        """What a method returned, as an array of floats, which may be infinite or NaN."""
        self._unmasked(method, value)
        try:
            given = np.asarray(value)
            if np.iscomplexobj(given) or (given.dtype == object and None in given.flat):
                raise TypeError
            return np.array(given, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise self.fault(method, "must return an array of real numbers.") from None

    def numbers(self, method: str, value: Any, finite: bool = True) -> Array:
        """What a method returned, as an array of floats. Unless `finite`, it may hold −∞."""
        array = self.any_numbers(method, value)
        if not (np.isfinite(array) if finite else array < np.inf).all():
            raise self.fault(method, "returned NaN or infinity.")
        return array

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
        parts = []
        for part in self.parts(np.arange(size)):
            states = self.call("sample", rng, len(part))
            parts.append(_copy(self._states("sample", states, len(part))))
        if len({part.shape[1:] for part in parts}) > 1:
            raise self.fault("sample", "must return states that all have one shape.")
        return _joined(parts)

    def step(self, rng: Generator, states: Array) -> Array:
        """The states after the user's `step`, which gets a copy and must keep their shape."""
        parts = []
        for part in self.parts(states):
            after = self._states("step", self.call("step", rng, _copy(part)), len(part))
            if after.shape != part.shape:
                problem = f"was given the shape {part.shape}, but gave {after.shape}."
                raise self.fault("step", problem)
            parts.append(after)
        return _joined(parts)

    def own_values(self, states: Array, keep: bool = True) -> Array:
        """The statistic of each state in the user's own units, as (states, all its columns).

        It may be infinite or NaN. Their method gets a copy of any states that are to `keep`.
        """
        parts = [self._of_one_call(_copy(x) if keep else x) for x in self.parts(states)]
        width = self.width or 1  # a call in which every draw fails may not show the columns
        return _joined([x if x.shape[1] == width else x.repeat(width, axis=1) for x in parts])

    def _of_one_call(self, states: Array) -> Array:
        """What the user's `statistic` returns for these states, checked, as (states, columns)."""
        given = self.call("statistic", states)
        floats = self.any_numbers("statistic", given)
        V = exactly(given, floats)
        if V.shape == (len(states),):
            V = V[:, None]
            if np.isnan(floats).all():
                return V
        if V.ndim != 2 or len(V) != len(states) or V.shape[1] != (self.width or V.shape[1]):
            wanted = f"({len(states)},) or ({len(states)}, dimension)"
            if self.width:
                wanted = f"({len(states)}, {self.width})"
            problem = f"must return the shape {wanted}, but gave {V.shape}. {_ONE_AT_A_TIME}"
            raise self.fault("statistic", problem)
        if not 1 <= V.shape[1] <= MOST_COLUMNS:
            raise self.fault("statistic", f"has {V.shape[1]} columns; the limit is {MOST_COLUMNS}.")
        self.width = V.shape[1]
        self._is_single = getattr(given, "dtype", None) == np.float32
        return V

    def values(self, states: Array, keep: bool = True) -> Array:
        """The columns in use of `own_values`, as floats in the `units` that suit them."""
        V = self.units.inside(self.own_values(states, keep))
        return V if self.columns is None else V[:, self.columns]

    def own_statistic(self, states: Array) -> Array:
        """`own_values` for a step, at states that serve nothing else. They must be finite."""
        V = self.own_values(states, keep=False)
        _require_finite(V, ~np.isfinite(V.astype(float, copy=False)))
        return V

    def statistic(self, states: Array, keep: bool = True) -> Array:
        """`values` for a step or a moment. One that `lacks_moments` raises NotFinite."""
        V = self.values(states, keep)
        _require_finite(V, lacks_moments(V))
        return V

    @cached_property
    def units(self) -> Units:
        """The statistic's units, from the same few states on every worker."""
        rng = np.random.default_rng(0)
        seen = []
        for size in (19, *self.batch_sizes(200), *self.batch_sizes(PROBED - 200)):
            V = self.own_values(self.sample(rng, size))
            if not has_failed(V).all():
                seen.append(V[~has_failed(V)])
                floats = np.concatenate(seen).astype(float)
                if (np.isfinite(floats) & (floats != 0)).any(axis=0).all():  # each shows its scale
                    break
        if not seen:
            raise self.fault(
                "statistic",
                f"returned NaN for each of {PROBED + 19:,} data sets. If it catches errors, let "
                "them through to see the cause.",
            )
        return Units.suiting(np.concatenate(seen), self._is_single)

    def moves(self, states: Array) -> tuple[Array, Array]:
        """The changes as (states, columns, moves), and their probabilities as (states, moves)."""
        changes, chances = zip(*map(self._moves_of_one_call, self.parts(states)), strict=True)
        if len({x.shape[1] for x in chances}) > 1:
            raise self.fault("moves", "must list as many moves in each call, with batch_size.")
        return _joined(changes), _joined(chances)

    def _moves_of_one_call(self, states: Array) -> tuple[Array, Array]:
        unit = self.units.unit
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
        changes = changes / unit
        changes = changes if self.columns is None else changes[..., self.columns]
        return changes.transpose(0, 2, 1), np.broadcast_to(chance, changes.shape[:2])

    def declared(self, method: str) -> Array | None:
        """The result of an optional method such as `mean` or `Sigma`, checked and in our `units`.

        It is None if the class lacks that method, or if only some of its columns are in use.
        """
        if self.columns is not None or not self.defines(method):
            return None
        given = self.call(method)
        value = exactly(given, self.numbers(method, given))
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

    def batch_sizes(self, size: int, extra_bytes: float = 0, budget: int = BUDGET) -> Iterator[int]:
        """Numbers of states that add up to `size`, each few enough to hold with the extra bytes."""
        each = self.few_states.nbytes // 3 + 64 + extra_bytes
        return batches(size, each, min(budget, each * ((self.batch_size or budget) + 0.5)))

    def draws(self, rng: Generator, size: int) -> Array:
        """The `values` of so many fresh states, which serve nothing else."""
        parts = []
        for batch in self.batch_sizes(size, budget=CHUNK):
            parts.append(self.values(self.sample(rng, batch), keep=False))
        return np.concatenate(parts)

    def batches(
        self, rng: Generator, size: int, extra_bytes: float = 0
    ) -> Iterator[tuple[Array, Array]]:
        """States and their statistics, few enough at a time to hold with so many bytes for each."""
        for batch in self.batch_sizes(size, extra_bytes):
            states = self.sample(rng, batch)
            yield states, self.statistic(states)

    def changes(self, rng: Generator, states: Array, V: Array, steps: int) -> Array:
        """The changes over independent steps from each state, as (states, columns, steps)."""
        parts, done = [], 0
        for batch in self.batch_sizes(len(states) * steps):
            source = np.arange(done, done + batch) // steps
            parts.append(self.statistic(self.step(rng, states[source])) - V[source])
            done += batch
        return np.concatenate(parts).reshape(len(states), steps, -1).transpose(0, 2, 1)


def _advice(method: str, function: Any, error: BaseException) -> str:
    """What a user can do about an error in their method, as the end of its message."""
    if isinstance(error, MemoryError):
        return ". Set batch_size, the most states that it is given at once"
    if method != "statistic" or isinstance(error, InputError):
        return ""
    catching = f"@sp.one_at_a_time(catch={type(error).__name__})"
    advice = f". If that is no bug, but a failure on some data, return NaN, or use {catching}"
    if hasattr(function, "catches"):  # it is decorated already
        return advice
    return f". For a function of one data set, use @sp.one_at_a_time{advice}"


def _require_finite(V: Array, is_refused: Array) -> None:
    """Raise NotFinite, for the last such column, if any of the statistic's values is refused."""
    if not is_refused.any():
        return
    columns = np.flatnonzero(is_refused[~has_failed(V)].any(axis=0))
    raise NotFinite(why_not_finite(columns.tolist(), V.shape[1]))


def _joined(parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _copy(states: Array) -> Array:
    """A copy of the states that shares nothing with them, even if they are Python objects."""
    if states.dtype != object:
        return states.copy()
    copied = np.empty_like(states)  # one by one, so that repeats of a state come apart
    for index, state in np.ndenumerate(states):
        copied[index] = deepcopy(state)
    return copied

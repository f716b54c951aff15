"""States whose entries have finitely many values: their codes, and a declared `entry_law`."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.user_models import checks
from stein_pipeline.user_models.sampler import Sampler

MOST_VALUES = 1000
CHECKED_STATES = 20_000  # against which `entry_law` is checked
CHECKED_ENTRIES = 2 * 10**7  # of those, unless that leaves under a tenth of them


def are_usable(values: Any, fewest: int) -> bool:
    """Whether these are different numbers or letters, from the `fewest` up to `MOST_VALUES`."""
    try:
        listed = list(values)
        return fewest <= len(set(listed)) == len(listed) <= MOST_VALUES and np.ndim(listed) == 1
    except (TypeError, ValueError):
        return False


class Coded(NamedTuple):
    values: Array  # that an entry can take
    states: Array  # in a type that holds all the values
    codes: Array  # (states, entries): the index of each entry's value


def coded(sampler: Sampler, states: Array, given: Sequence[Any] | Array) -> Coded:
    """Find each entry of the states among the `given` values. A stray one is a fault."""
    values = np.array(list(given))
    if states.dtype.kind == values.dtype.kind == "f":
        values = values.astype(states.dtype)  # 0.1 is another number in single precision
    codes = np.full(states.shape, -1, np.int16)
    for k, value in enumerate(values):
        codes[states == value] = k
    if (codes < 0).any():
        stray = states[codes < 0].tolist()[0]
        raise sampler.fault("sample", f"gave the entry {stray!r}, which is not among its values.")
    if not (values.astype(states.dtype) == values).all():
        states = states.astype(np.result_type(states, values))
    return Coded(values, states, codes.reshape(len(states), -1))


def with_entry(states: Array, entry: Array, value: Array) -> Array:
    """Give one entry of each state a new value, in place, and return the states."""
    flat = states.reshape(len(states), -1)
    flat[np.arange(len(states)), entry] = value
    return flat.reshape(states.shape)


def place_of(entry: int, shape: tuple[int, ...]) -> str:
    """How a user's code would index this entry of the flattened states."""
    return f"states[:, {', '.join(map(str, np.unravel_index(entry, shape or (1,))))}]"


@dataclass(frozen=True)
class EntryLaw:
    """The values that independent entries can take, and their chances as (entries, values)."""

    values: Array
    chances: Array

    @cached_property
    def varying(self) -> Array:
        """The entries that have more than one possible value. A step resamples one of them."""
        return np.flatnonzero(np.count_nonzero(self.chances, axis=1) > 1)

    def check(self, sampler: Sampler, rng: Generator) -> None:
        """Raise a fault unless `sample` follows the law: in each entry, and in all together."""
        entries, k = self.chances.shape
        size = int(np.clip(CHECKED_ENTRIES // entries, CHECKED_STATES // 10, CHECKED_STATES))
        counts = np.zeros(entries * k)
        for batch in sampler.batch_sizes(size):
            codes = coded(sampler, sampler.sample(rng, batch), self.values).codes
            counts += np.bincount((codes + k * np.arange(entries)).ravel(), minlength=entries * k)
        # By Hoeffding, the bound for equal chances holds for a sum over unequal ones too.
        counts = counts.reshape(entries, k)
        seen = np.vstack([counts, counts.sum(axis=0)])
        given = np.vstack([self.chances, self.chances.mean(axis=0)])
        trials = seen.sum(axis=1, keepdims=True)
        surprise = checks.surprise(seen, trials, given)
        entry, value = np.unravel_index(surprise.argmax(), surprise.shape)
        if surprise[entry, value] > np.log(2 * surprise.size / checks.LEVEL):
            shape = sampler.few_states.shape[1:]
            which = "an entry" if entry == entries else place_of(int(entry), shape)
            raise sampler.fault(
                "entry_law",
                f"disagrees with simulation: P({which} = {self.values[value].item()!r}) is given "
                f"as {given[entry, value]:.4g}, but comes out near "
                f"{seen[entry, value] / trials[entry, 0]:.3g}.",
            )


def entry_law(sampler: Sampler) -> EntryLaw | None:
    """The law that a class gives for its entries, if any. The name may serve another purpose."""
    if not sampler.defines("entry_law") or _needs_arguments(sampler.user.entry_law):
        return None
    given = sampler.call("entry_law")
    if given is None:
        return None
    if not (isinstance(given, tuple | list) and len(given) == 2 and np.iterable(given[0])):
        sampler.unused.append(f"{sampler.name}.entry_law, as it gives no (values, chances)")
        return None
    if not are_usable(given[0], fewest=1):
        problem = f"must give up to {MOST_VALUES:,} different numbers or letters as its values."
        raise sampler.fault("entry_law", problem)
    values, chances = np.array(list(given[0])), sampler.numbers("entry_law", given[1])
    whole_shape = (*sampler.few_states.shape[1:], len(values))
    if chances.shape not in (values.shape, whole_shape):
        wanted = f"{values.shape} or {whole_shape}"
        problem = f"must give chances of the shape {wanted}, but gave {chances.shape}."
        raise sampler.fault("entry_law", problem)
    chances = np.broadcast_to(chances, whole_shape).reshape(-1, len(values))
    sums = chances.sum(axis=1, keepdims=True)
    if chances.min() < 0 or np.abs(sums - 1).max() > 1e-6:
        raise sampler.fault("entry_law", "must give chances that sum to 1 for each entry.")
    return EntryLaw(values, chances / sums)


def _needs_arguments(method: Any) -> bool:
    try:
        inspect.signature(method).bind()
    except (TypeError, ValueError):
        return True
    return False

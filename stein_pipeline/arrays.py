"""The types and the small helpers for arrays that every layer shares."""

from collections.abc import Iterator
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Record = dict[str, Any]  # names to arrays, numbers and strings


class Interval(NamedTuple):
    """The two ends of an interval, or of an array of intervals."""

    low: Any
    high: Any


def as_floats(*values: ArrayLike) -> list[Array]:
    return [np.asarray(value, dtype=float) for value in values]


def batches(size: int, each: float, budget: float = 2**19) -> Iterator[int]:
    """Sizes that add up to `size`, such that size × `each` stays within the budget."""
    step = max(1, int(budget / each))
    for start in range(0, size, step):
        yield min(step, size - start)


def choose(rng: Generator, weights: Array) -> Array:
    """An index for each row of `weights`, drawn in proportion to them."""
    total = np.cumsum(weights, axis=-1)
    return np.asarray((total <= rng.random((*total.shape[:-1], 1)) * total[..., -1:]).sum(axis=-1))


def aligned_zeros(shape: tuple[int, ...], dtype: Any = float) -> Array:
    """An array of zeros that starts where a cache line does, so that no vector straddles two."""
    size = prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + 64, np.uint8)
    aligned: Array = room[-room.ctypes.data % 64 :][:size].view(dtype)
    return aligned.reshape(shape)

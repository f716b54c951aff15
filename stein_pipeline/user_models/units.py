"""Units in which floating point holds a user's statistic, however large or small that is."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array

LARGE_WHOLE = 2**40  # past this, whole numbers are subtracted before they become floats
ORDINARY = 1e100  # a column within this factor of 1 keeps its own unit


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
        return float(self.offset[-1]) + self.unit[-1] * v

    def of_target(self) -> "Units":
        return Units(self.offset[-1:], self.unit[-1:])

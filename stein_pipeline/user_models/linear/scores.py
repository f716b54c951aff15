"""A linear statistic's scores: checked, put in the order of their strata, and made well scaled."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError, NotCovered
from stein_pipeline.permutations import kernels, uniform
from stein_pipeline.user_models.sampler import MOST_COLUMNS

MOST_UNITS = 10**7
COARSEST = 0.01  # rounding of the statistic's values, in its standard deviations


def checked(b: Any, c: Any, strata: Any) -> tuple[Array, Array, Array]:
    """A user's b and c as floats, and the number of each unit's stratum, from 0."""
    _refuse_other_orders(b=b, c=c, strata=strata)
    b, c = _numbers("b", b), _numbers("c", c)
    if b.ndim != 1 or c.ndim not in (1, 2) or not c.size:
        raise InputError(
            f"b needs the shape (n,), and c (n,) or (n, columns), but they have {b.shape} and "
            f"{c.shape}."
        )
    numbers = np.zeros(len(b), np.int32) if strata is None else _numbered(strata)
    for name, other in (("c", c), ("strata", numbers)):
        if len(other) != len(b):
            raise InputError(f"b has {len(b):,} values, but {name} has {len(other):,}.")
    if len(b) > MOST_UNITS:
        raise InputError(f"there are {len(b):,} units; the limit is {MOST_UNITS:,}.")
    if c.size > MOST_COLUMNS * len(c):
        raise InputError(f"c has {c.shape[1]} columns; the limit is {MOST_COLUMNS}.")
    return b, c, numbers


def _refuse_other_orders(**given: Any) -> None:
    """Refuse pandas objects whose labels differ, as they are matched by position."""
    indexes = {name: x.index for name, x in given.items() if hasattr(x, "iloc")}
    for name, index in indexes.items():
        first = next(iter(indexes))
        if len(index) == len(indexes[first]) and not index.equals(indexes[first]):
            raise InputError(
                f"{first} and {name} have different indexes. Align them; or pass .to_numpy() of "
                "each, to match them by position."
            )


def _numbers(name: str, given: Any) -> Array:
    """A copy of some finite numbers, as floats."""
    is_missing = np.asarray(given.isna()) if hasattr(given, "isna") else np.ma.getmask(given)
    try:
        if np.asarray(given).dtype.kind not in "biufO":
            raise TypeError
        values = np.full(np.shape(given), np.nan) if is_missing.any() else np.array(given, float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold real numbers, in rows of equal length.") from None
    if np.asarray(given).dtype.kind in "iu" and np.abs(values).max(initial=0) >= 2**53:
        raise InputError(
            f"{name} has whole numbers that floating point rounds. Subtract a constant."
        )
    is_bad = is_missing if is_missing.any() else ~np.isfinite(values)
    if is_bad.any():
        where = np.argwhere(np.atleast_1d(is_bad))[0, 0]
        raise InputError(
            f"{name} is NaN, missing or infinite at position {where}. Drop such units, or fill "
            "them in."
        )
    return values


def _numbered(strata: Any) -> Array:
    """The number of each label. A label may be any key, such as a text or a tuple."""
    import pandas as pd

    try:
        if np.isscalar(strata) or isinstance(strata, Mapping) or np.ma.is_masked(strata):
            raise TypeError
        numbers, _ = pd.factorize(strata if isinstance(strata, pd.Index) else pd.Series(strata))
    except (TypeError, ValueError):
        raise InputError("strata must hold one label for each unit.") from None
    if (numbers < 0).any():
        raise InputError(f"strata is NaN or missing at position {numbers.argmin()}.")
    return np.asarray(numbers)


class Scores:
    """The statistic V = `constant` + `unit` × Σ b[i] c[π(i)], over the units that can move.

    Those lie stratum by stratum, from each of the `starts` to the next. In each stratum b and c
    are shifted towards 0 and divided by a power of 2, so that whole numbers stay exact and no
    eighth power overflows. `c` has a row for each column.
    """

    def __init__(self, b: Array, c: Array, strata: Array) -> None:
        c = c.reshape(len(b), -1).T
        sizes = np.bincount(strata)
        is_alone = sizes[strata] == 1
        moving = np.flatnonzero(~is_alone)
        self.units = moving[np.argsort(strata[moving], kind="stable")]  # by their given positions
        self.sizes = sizes[sizes > 1]
        self.starts = np.append(0, np.cumsum(self.sizes))
        if not len(moving):
            raise NotCovered("the statistic cannot vary, as no stratum has two units")
        with np.errstate(over="ignore", invalid="ignore"):
            of_the_rest = c[:, is_alone] @ b[is_alone]
            self._shift_and_scale(b[self.units], c[:, self.units])
            self.constant += of_the_rest
            is_in_range = np.abs(self.constant) + self.unit * len(b) < 1e300
        if not (is_in_range & (self.unit > 1e-290)).all():
            raise InputError("the products of b and c are beyond floating point: rescale them.")
        for column in np.flatnonzero(self.covariance.diagonal() <= 0):
            what = f"column {column + 1} of c" if len(c) > 1 else "c"
            where = " in each stratum" if len(sizes) > 1 else ""
            raise NotCovered(f"the statistic cannot vary, as b or {what} is constant{where}")
        if (
            np.spacing(abs(self.in_own_units(self.mean[-1])))
            > COARSEST * self.unit[-1] * self.sd[-1]
        ):
            raise InputError(
                "the statistic is too large beside its spread for floating point to tell its "
                "values apart. Subtract a constant from b or c, which changes no p-value."
            )

    def _shift_and_scale(self, b: Array, c: Array) -> None:
        """Set `b`, `c`, `constant` and `unit`, from the scores of the units that can move."""
        b_shift, c_shift = self._nearest_to_zero(b), self._nearest_to_zero(c)
        c_totals = self.by_stratum(c)
        b -= self.by_unit(b_shift)
        c -= self.by_unit(c_shift)
        self.constant = c_totals @ b_shift + c_shift @ self.by_stratum(b)
        # Each stratum's b is scaled to about 1, and its c by as much the other way.
        b_size = np.maximum.reduceat(np.abs(b), self.starts[:-1])
        b_unit = np.ldexp(1.0 * (b_size > 0), np.frexp(b_size)[1])
        b /= self.by_unit(np.where(b_size > 0, b_unit, 1))
        c *= self.by_unit(b_unit)
        largest = np.abs(c).max(axis=1)
        self.unit = np.where(np.isfinite(largest), np.ldexp(1.0, np.frexp(largest)[1]), np.inf)
        self.b, self.c = b, np.ascontiguousarray(c / self.unit[:, None])

    def _nearest_to_zero(self, x: Array) -> Array:
        """For each stratum, the point of its values' range that is nearest to 0.

        Subtracting that makes no value larger. So an outlier never enters a sum that lacked it.
        """
        least, most = (f.reduceat(x, self.starts[:-1], axis=-1) for f in (np.minimum, np.maximum))
        return np.asarray(np.clip(0, least, most))

    def by_stratum(self, x: Array) -> Array:
        """Each stratum's sum, along the last axis."""
        return np.add.reduceat(x, self.starts[:-1], axis=-1)

    def by_unit(self, x: Array) -> Array:
        """Each stratum's value for all its units, along the last axis. One stratum's broadcasts."""
        return x if len(self.sizes) == 1 else np.repeat(x, self.sizes, axis=-1)

    def _centred(self, x: Array) -> Array:
        return np.asarray(x - self.by_unit(self.by_stratum(x) / self.sizes))

    @cached_property
    def mean(self) -> Array:
        """The mean of Σ b[i] c[π(i)], for each column."""
        return np.asarray(self.by_stratum(self.c) @ (self.by_stratum(self.b) / self.sizes))

    @cached_property
    def covariance(self) -> Array:
        """The covariance matrix of those sums."""
        weights = self.by_stratum(self._centred(self.b) ** 2) / (self.sizes - 1)
        weighted = self._centred(self.c) * self.by_unit(np.sqrt(weights))
        return np.asarray(np.einsum("in,jn->ij", weighted, weighted))

    @cached_property
    def sd(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    def effective_terms(self) -> Array:
        """For each column, about how many equal terms its sum is worth, by their fourth moments."""
        weights = self.by_stratum(np.square(self._centred(self.b) ** 2)) / self.sizes
        return np.asarray(
            self.sd**4 / (self.by_stratum(np.square(self._centred(self.c) ** 2)) @ weights)
        )

    def permutations(self, rng: Generator, size: int) -> Array:
        """Permutations of the units that can move, each uniform within the strata."""
        return uniform.shuffled(uniform.seeds(rng), size, len(self.b), self.starts)

    def sums(self, pi: Array) -> Array:
        """Σ b[i] c[π(i)] for each permutation, as (permutations, columns)."""
        sums = np.zeros((len(pi), len(self.c)))
        for column, out in zip(self.c, sums.T, strict=True):
            kernels.add_linear(self.b[None], column[None], pi, out)
        return sums

    def in_own_units(self, sums: Array) -> Array:
        """The target's values, from those of its sum."""
        return np.asarray(self.constant[-1] + self.unit[-1] * sums)

    def random_pairs(self, rng: Generator, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The two units of independent steps. A stratum of m units has a chance like m − 1."""
        # A unit that is not its stratum's first names the stratum, with that chance.
        picked = rng.integers(len(self.b) - len(self.sizes), size=shape)
        stratum = np.searchsorted(np.cumsum(self.sizes - 1), picked, side="right")
        m, start = self.sizes[stratum], self.starts[stratum]
        i = rng.integers(m)
        return start + i, start + (i + rng.integers(1, m)) % m

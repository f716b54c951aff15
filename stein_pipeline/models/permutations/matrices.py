"""A user's own array, as Σ b[i, j] c[π(i), π(j)] or Σ a(i, j, π(i), π(j)), diagonal included."""

import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from sys import float_info
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import InputError, NotCovered
from stein_pipeline.models.axes import WholeNumber
from stein_pipeline.models.base import Cost
from stein_pipeline.models.parts import Calibrated, Prepared, check_names
from stein_pipeline.models.permutations.model import PermutationModel
from stein_pipeline.permutations.statistic import Statistic
from stein_pipeline.readers.limits import MOST_ROWS_MODEL

CHOICES = ("sheet", "matrix", "layout")


def _times_power_of_2(x: float, exponent: int) -> float:
    """x × 2^exponent, or NaN where floating point cannot hold that."""
    _, own_exponent = math.frexp(x)
    inside = not x or float_info.min_exp <= own_exponent + exponent <= float_info.max_exp
    return math.ldexp(x, exponent) if inside else math.nan


class Matrices(PermutationModel, Calibrated):
    """Your own array, as Σ b[i, j] c[π(i), π(j)] or Σ a(i, j, π(i), π(j)), diagonal included.

    W has three components, and a fourth where the diagonal's part varies.

    Parameters
    ----------
    n : int, optional
        The number of rows to use. Below their number, the seed picks a subset. By default, all.
    b, c : array_like, DataFrame or path, shape (m, m), optional
        The two factors, of up to 2,000 rows. Labels, where both have them, are matched by name.
    a : array_like or path, shape (m, m, m, m), optional
        A general array, with m up to 50, in the place of `b` and `c`.

    Attributes
    ----------
    embedding : Embedding
        Λ and Σ.
    target_moments : tuple of float
        The target's mean and variance, in its natural units.

    References
    ----------
    Reinert and Röllin (2009), Section 4.3.

    Examples
    --------
    >>> b = np.eye(4, k=1)
    >>> print(np.round(sp.models.Matrices(b=b, c=np.tri(4, k=-1)).target_moments, 4))
    [1.5    0.4167]
    """

    name = "matrices"
    counts = "the sum of an array under a random permutation"
    axes_in_words = "n is the number of rows that are used"
    axes: ClassVar = {"n": WholeNumber(MOST_ROWS_MODEL)}

    def __init__(self, n: int | None = None, b: Any = None, c: Any = None, a: Any = None) -> None:
        self._given = (a, b, c)
        self._subset: Any = None
        (self.n,) = self.set_cell(n=self._size if n is None else n)
        self.require_three_positions()

    @classmethod
    def prepare(cls, options: Record, grid: Mapping[str, list[Any]], folder: Path) -> Prepared:
        """Check a study's options, and read their files. By default n is all the rows."""
        from stein_pipeline.readers.matrices import read_arrays  # the readers are slow to import

        check_names(cls.name, "option", options, [*"abc", *CHOICES], required=False)
        check_names(cls.name, "axis", grid, cls.axes, required=False)
        paths = {x: folder / Path(str(options[x])).expanduser() for x in "abc" if x in options}
        choices = {name: options.get(name) for name in CHOICES}
        arrays, notes = read_arrays(*map(paths.get, "abc"), **choices)
        rows = len(next(iter(arrays.values())))
        return Prepared(arrays, {"n": grid.get("n", [rows])}, notes)

    @cached_property
    def _arrays(self) -> list[Array]:
        """The given arrays, read and checked: b and c, or the four-way a."""
        from stein_pipeline.readers.matrices import read_arrays  # the readers are slow to import

        arrays, _ = read_arrays(*self._given)
        return list(arrays.values())

    @cached_property
    def _exponents(self) -> list[int]:
        """The power of 2 by which each array is divided, exactly, so that no square overflows."""
        return [int(np.frexp(np.abs(x).max())[1]) for x in self._arrays]

    @property
    def _size(self) -> int:
        return len(self._arrays[0])

    def calibrate(self, rng: Generator) -> Record:
        """Choose which n of the arrays' rows this cell uses."""
        if self.n > self._size:
            raise NotCovered(f"the matrices have only {self._size} rows")
        return {"subset": np.sort(rng.choice(self._size, self.n, replace=False))}

    def restore(self, calibration: Record) -> None:
        """Use the rows that `calibrate` chose."""
        if self.n < self._size and not np.array_equal(self._subset, calibration["subset"]):
            self._subset = calibration["subset"]
            for name in ("form", "_embedded", "_features"):  # those of an earlier subset
                vars(self).pop(name, None)

    @cached_property
    def form(self) -> Statistic:
        """The permutation statistic of the chosen rows and columns of the arrays.

        Each array is divided by a power of 2, which is exact, so that no square overflows.
        """
        from stein_pipeline.permutations.arrays import General, Product  # it imports numba

        if self._subset is None and self.n != self._size:
            raise InputError("a subset of the rows is drawn by analyse() or by a sweep.")
        rows = np.arange(self.n) if self._subset is None else self._subset
        pairs = zip(self._arrays, self._exponents, strict=True)
        arrays = [np.ldexp(x[np.ix_(*[rows] * x.ndim)], -k) for x, k in pairs]
        return Product(*arrays) if len(arrays) == 2 else General(*arrays)

    @property
    def target_moments(self) -> tuple[float, float]:
        """The statistic's mean and variance, after undoing the scaling of the arrays."""
        mean, variance = super().target_moments
        exponent = sum(self._exponents)
        return _times_power_of_2(mean, exponent), _times_power_of_2(variance, 2 * exponent)

    @property
    def cost(self) -> Cost:
        """Rough CPU seconds of the cell's work, which is dearer for a four-way array."""
        n = self.n
        if self._given[0] is not None:
            return Cost(0.01 + 2e-7 * n**4, 1e-5 + 5e-9 * n**3, 5e-7 + 2e-8 * n**2, 0.01)
        state = 3e-6 + 1.5e-8 * n**2 + 5e-11 * n**3
        return Cost(0.01 + 2e-7 * n**2, state, 3e-7 + 4e-10 * n**2, 0.01)

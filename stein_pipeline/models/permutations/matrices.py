"""A user's own array, as Σ b[i, j] c[π(i), π(j)] or Σ a(i, j, π(i), π(j)), diagonal included."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import InputError, NotCovered
from stein_pipeline.models.base import Axis, Cost, Prepared, check_names
from stein_pipeline.models.permutations.model import SwapModel
from stein_pipeline.models.permutations.structure import Structure, embed
from stein_pipeline.readers.limits import MOST_ROWS

if TYPE_CHECKING:
    from stein_pipeline.models.permutations.forms import General, Product


CHOICES = ("sheet", "matrix", "layout")


def _read(a: Any, b: Any, c: Any, **choices: Any) -> tuple[Record, list[str]]:
    """The arrays, with c in the order of b's labels, and notes on how they were read."""
    from stein_pipeline.readers.factors import read_factors
    from stein_pipeline.readers.matrix import as_array4

    if a is not None and b is None and c is None:
        return {"a": as_array4(a)}, []
    if a is not None or b is None or c is None:
        raise InputError("matrices needs either the options b and c, or the option a.")
    first, second, notes = read_factors(b, c, **choices)
    return {"b": first, "c": second}, notes


class Matrices(SwapModel):
    """With n below the number of rows, a random subset of the rows is used."""

    name = "matrices"
    axes: ClassVar = {"n": Axis(MOST_ROWS)}

    def __init__(self, n: int | None = None, b: Any = None, c: Any = None, a: Any = None) -> None:
        self._given = (a, b, c)
        self._subset: Any = None
        (self.n,) = self.set_cell(n=self._size if n is None else n)
        self.require_three()

    @classmethod
    def prepare(cls, options: Record, grid: Mapping[str, list[Any]], folder: Path) -> Prepared:
        check_names(cls.name, "option", options, [*"abc", *CHOICES], required=False)
        check_names(cls.name, "axis", grid, cls.axes, required=False)
        paths = {x: folder / Path(str(options[x])).expanduser() for x in "abc" if x in options}
        choices = {name: options.get(name) for name in CHOICES}
        arrays, notes = _read(*map(paths.get, "abc"), **choices)
        return Prepared(arrays, {"n": grid.get("n", [len(next(iter(arrays.values())))])}, notes)

    @cached_property
    def _arrays(self) -> list[Array]:
        return list(_read(*self._given)[0].values())

    @property
    def _size(self) -> int:
        return len(self._arrays[0])

    def calibrate(self, rng: Generator) -> Record:
        if self.n > self._size:
            raise NotCovered(f"the matrices have only {self._size} rows")
        return {"subset": np.sort(rng.choice(self._size, self.n, replace=False))}

    def restore(self, calibration: Record) -> None:
        if self.n < self._size and not np.array_equal(self._subset, calibration["subset"]):
            self._subset = calibration["subset"]
            for name in ("form", "structure", "embedding"):  # those of an earlier subset
                vars(self).pop(name, None)

    @cached_property
    def form(self) -> "General | Product":
        from stein_pipeline.models.permutations.forms import General, Product

        if self._subset is None and self.n != self._size:
            raise InputError("a subset of the rows is drawn by analyse() or by a sweep.")
        rows = np.arange(self.n) if self._subset is None else self._subset
        arrays = [x[np.ix_(*[rows] * x.ndim)] for x in self._arrays]
        return Product(*arrays) if len(arrays) == 2 else General(*arrays)

    @cached_property
    def structure(self) -> Structure:
        return embed(self.form.parts, self.n, self.form.magnitude)

    @property
    def mean(self) -> float:
        return float(self.form.mean)

    @property
    def cost(self) -> Cost:
        n = self.n
        if self._given[0] is not None:
            return Cost(0.01 + 2e-7 * n**4, 1e-5 + 5e-9 * n**3, 5e-7 + 2e-8 * n**2, 0.01)
        return Cost(
            0.01 + 2e-7 * n**2, 3e-6 + 1.5e-8 * n**2 + 5e-11 * n**3, 3e-7 + 4e-10 * n**2, 0.01
        )

    def off_diagonal(self, pi: Array) -> Array:
        return self.form.off_diagonal(pi)

    def swaps(self, pi: Array) -> Iterator[tuple[int, int, Array]]:
        from stein_pipeline.models.permutations import kernels

        changes = np.empty((len(pi), self.n * (self.n - 1) // 2))
        kernels.quadratic_swaps(*self.form.swap_matrices(pi), changes)
        yield 0, self.n - 1, changes

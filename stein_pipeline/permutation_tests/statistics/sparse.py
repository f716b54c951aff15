"""Moran's I: Σ b[i, j] z[π(i)] z[π(j)] for a sparse b, in time and memory linear in its links."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import triu

from stein_pipeline.arrays import Array
from stein_pipeline.errors import NotCovered
from stein_pipeline.models.base import Cost, Model
from stein_pipeline.models.permutations.model import SwapModel
from stein_pipeline.models.permutations.parts import Margins, Parts
from stein_pipeline.models.permutations.structure import Structure, embed
from stein_pipeline.permutation_tests.statistics import kernels, walk
from stein_pipeline.permutation_tests.statistics.base import (
    Norms,
    Seconds,
    Statistic,
    Swaps,
    from_the_mode,
    product_variance,
    squares,
)


class Map:
    """Weights with no diagonal, scaled to sum to n. All the columns of a table share it."""

    def __init__(self, b: Any) -> None:
        self.n = b.shape[0]
        b = b * (self.n / b.sum())
        self.row, self.column = b.sum(axis=1), b.sum(axis=0)
        self.both = (b + b.T).tocsr()
        halves = squares(self.both.data) / 4, squares((b - b.T).data) / 4
        self.norms = Norms.of(self.row, self.column, *halves)
        upper = triu(self.both, format="coo")
        self.links = upper.row.astype(np.uint32), upper.col.astype(np.uint32), upper.data

    @cached_property
    def rows(self) -> tuple[Array, Array, Array]:
        """b + bᵗ as the kernels take it: its weights, where each row starts, and its columns."""
        both = self.both
        return both.data, both.indptr.astype(np.int64), both.indices.astype(np.uint32)


class Moran(Statistic):
    def __init__(self, regions: Map, values: Array) -> None:
        self.n, self.map = n, _ = regions.n, regions
        y = values / (np.abs(values).max() or 1)
        if np.ptp(y) <= 1e-13:
            raise NotCovered("the values are constant, so Moran's I is not defined")
        # From the median, one large value does not swamp the others' part of the variance.
        u = y - np.median(y)
        scale = np.sqrt(squares(u - u.mean()))
        self.y, u = (u - u.mean()) / scale, u / scale
        whole = 2 * float((u[1:] ** 2 * np.cumsum(u * u)[:-1]).sum())
        margin = u * (u.sum() - u)
        rest = Norms.of(margin, margin, whole, 0.0).symmetric_rest
        # The margins of z zᵗ are −z², which for two values equally often are equal.
        sums = 4 * squares(self.y**2 - 1 / n)
        self.norms = Norms(sums if sums > 1e-24 else 0.0, 0.0, rest, 0.0)
        self.mean, self.variance = -1 / (n - 1), product_variance(n, regions.norms, self.norms)
        links, slow = len(regions.links[0]), 1 + 2 * (n > 10**5)  # beyond the second cache
        self.seconds = Seconds(slow * (2e-9 * n + 7e-10 * links), slow * (2e-8 + 4e-9 * links / n))

    def centred(self, pi: Array) -> Array:
        total = np.empty(len(pi))
        kernels.linked(*self.map.links, self.y, pi, total)
        return total - self.mean

    @property
    def swaps(self) -> Swaps:
        return Swaps(walk.SPARSE, self.y, *self.map.rows)

    @property
    def influence(self) -> Array:
        return from_the_mode(self.y)

    def pair(self) -> Model:
        return _Pair(self)


class _Pair(SwapModel):
    """As `Matrices` would be, but a state's swaps cost n², and no matrix is dense."""

    name = "moran"
    axes: ClassVar = {}

    def __init__(self, statistic: Moran) -> None:
        self.of, self.n, self.cell = statistic, statistic.n, {}

    @cached_property
    def structure(self) -> Structure:
        b, c, zero = self.of.map, -(self.of.y**2), np.zeros(self.n)
        ours = Margins(b.row, b.column, zero, b.norms.symmetric_rest, b.norms.antisymmetric_rest)
        theirs = Margins(c, c, zero, self.of.norms.symmetric_rest, 0.0)
        return embed(Parts.of_product(ours, theirs), self.n)

    @property
    def mean(self) -> float:
        return self.of.mean

    @property
    def cost(self) -> Cost:
        return Cost(0.01, 3e-6 + 5e-9 * self.n**2, self.of.seconds.permutation, 0.01)

    def off_diagonal(self, pi: Array) -> Array:
        return self.of.centred(pi)

    def swaps(self, pi: Array) -> Iterator[tuple[int, int, Array]]:
        y = self.of.y[pi]
        lag = np.ascontiguousarray((self.of.map.both @ y.T).T)
        for first, last, out in self.slabs(len(pi)):
            kernels.linked_swaps(*self.of.map.rows, y, lag, first, last, out)
            yield first, last, out

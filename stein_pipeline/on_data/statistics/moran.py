"""Moran's I: Σ b[i, j] z[π(i)] z[π(j)] for a sparse b, in time and memory linear in its links."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import triu

from stein_pipeline.arrays import Array
from stein_pipeline.errors import NotCovered
from stein_pipeline.estimation.compiled import kernel
from stein_pipeline.on_data.statistics import walk
from stein_pipeline.on_data.statistics.observed import ObservedStatistic, Seconds, influence_by_size
from stein_pipeline.permutations import kernels
from stein_pipeline.permutations.parts import Margins, Parts, squared_rests, sum_of_squares
from stein_pipeline.permutations.statistic import SwapStatistic


class Map:
    """Sparse weights b with no diagonal, scaled to sum to n. The columns of a table share one."""

    def __init__(self, b: Any) -> None:
        self.n = b.shape[0]
        b = b * (self.n / b.sum())
        self.both = (b + b.T).tocsr()
        halves = sum_of_squares(self.both.data) / 4, sum_of_squares((b - b.T).data) / 4
        self.margins = Margins.from_sums(b.sum(axis=1), b.sum(axis=0), *halves)
        upper = triu(self.both, format="coo")
        self.links = upper.row.astype(np.uint32), upper.col.astype(np.uint32), upper.data

    @cached_property
    def rows(self) -> tuple[Array, Array, Array]:
        """b + bᵗ as the kernels take it: its weights, where each row starts, and its columns."""
        both = self.both
        return both.data, both.indptr.astype(np.int64), both.indices.astype(np.uint32)


class Moran(ObservedStatistic, SwapStatistic):
    """Moran's I of these values on the map. `y` holds them centred, with a unit sum of squares."""

    def __init__(self, regions: Map, values: Array) -> None:
        n = regions.n
        self.map = regions
        y = values / (np.abs(values).max() or 1)
        if np.ptp(y) <= 1e-13:
            raise NotCovered("the values are constant, so Moran's I is not defined")
        # From the median, one large value does not swamp the others' part of the variance.
        u = y - np.median(y)
        scale = np.sqrt(sum_of_squares(u - u.mean()))
        self.y = (u - u.mean()) / scale
        u = u / scale
        off_diagonal = 2 * float((u[1:] ** 2 * np.cumsum(u * u)[:-1]).sum())
        sums = u * (u.sum() - u)
        rests = squared_rests(sums, sums, off_diagonal, 0.0)
        # The margins of y yᵗ are −y², which for two values equally often are equal.
        sums = -(self.y**2)
        margins = Margins.of(sums, sums, np.zeros(n), *rests, negligible=1e-24)
        links = len(regions.links[0])
        slow = 3 if n > 10**5 else 1  # beyond the second cache
        seconds = Seconds(slow * (2e-9 * n + 7e-10 * links), slow * (2e-8 + 4e-9 * links / n))
        super().__init__(-1 / (n - 1), Parts.of_product(regions.margins, margins), seconds)

    def centred(self, pi: Array) -> Array:
        """The sum of products over the map's links under each permutation, less its mean."""
        total = np.empty(len(pi))
        sum_over_links(*self.map.links, self.y, pi, total)
        return total - self.mean

    @property
    def swap_rule(self) -> walk.SwapRule:
        """What the compiled walk needs to update the sum over the links after a swap."""
        return walk.SwapRule(walk.SPARSE, self.y, *self.map.rows)

    @property
    def influence(self) -> Array:
        """How much moving each value tends to change the statistic."""
        return influence_by_size(self.y)

    def swap_changes(self, pi: Array) -> Iterator[kernels.Slab]:
        """Each permutation's change in the statistic under every swap of positions i < j.

        It yields parts (first, last, changes), each with the swaps that have first ≤ i < last.
        """
        y = self.y[pi]
        lag = np.ascontiguousarray((self.map.both @ y.T).T)
        for slab in kernels.empty_slabs(*pi.shape):
            linked_swaps(*self.map.rows, y, lag, *slab)
            yield slab


@kernel("void(u4[::1], u4[::1], f8[::1], f8[::1], u4[:,::1], f8[::1])")
def sum_over_links(first: Array, second: Array, w: Array, y: Array, pi: Array, out: Array) -> None:
    """Put Σₖ w[k] y[π(first[k])] y[π(second[k])] of each permutation into `out`."""
    v, whole = np.empty(len(y)), len(w) // 4 * 4
    for s in range(len(pi)):
        row = pi[s]
        for i in range(len(v)):
            v[i] = y[row[i]]
        a = b = c = d = 0.0  # four sums, so that no addition waits for the last
        for k in range(np.uint64(0), np.uint64(whole), np.uint64(4)):
            k1, k2, k3 = k + np.uint64(1), k + np.uint64(2), k + np.uint64(3)
            a += w[k] * v[first[k]] * v[second[k]]
            b += w[k1] * v[first[k1]] * v[second[k1]]
            c += w[k2] * v[first[k2]] * v[second[k2]]
            d += w[k3] * v[first[k3]] * v[second[k3]]
        for m in range(whole, len(w)):
            a += w[m] * v[first[m]] * v[second[m]]
        out[s] = a + b + c + d


@kernel("void(f8[::1], i8[::1], u4[::1], f8[:,::1], f8[:,::1], i8, i8, f8[:,::1])")
def linked_swaps(
    w: Array,
    starts: Array,
    neighbours: Array,
    y: Array,
    lag: Array,
    first: int,
    last: int,
    out: Array,
) -> None:
    """Put each swap's change in Σ w[i, j] y[i] y[j] over i < j into `out`.

    The symmetric w is in compressed rows, each row of `y` is permuted already, and `lag` is w y.
    """
    for s in range(len(y)):
        start = 0
        for i in range(first, last):
            values, lags = y[s, i + 1 :], lag[s, i + 1 :]
            row, own, own_lag = out[s, start : start + len(values)], y[s, i], lag[s, i]
            for j in range(len(row)):
                row[j] = (values[j] - own) * (own_lag - lags[j])
            for k in range(starts[i], starts[i + 1]):
                j = int(neighbours[k]) - i - 1
                if j >= 0:
                    row[j] -= w[k] * (values[j] - own) ** 2
            start += len(row)

"""The statistic of a user's array, diagonal included: a product b·c, or a general n⁴ array.

For both, a swap of i and j adds Mᵢⱼ + Mⱼᵢ − Mᵢᵢ − Mⱼⱼ + Kᵢⱼ off the diagonal. Mᵢⱼ sums the entries
that position i would have with π(j), and K mends the entries between i and j themselves.
"""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.permutations import dense_kernel, kernels
from stein_pipeline.permutations.parts import Margins, Parts, centred_rows, rest
from stein_pipeline.permutations.statistic import SwapStatistic

ROUNDING = 1e-14  # of the largest entry: some tens of units in its last place


def _centre(x: Array) -> tuple[Array, float]:
    """The matrix, centred off its diagonal and 0 on it, and the mean taken away."""
    off = ~np.eye(len(x), dtype=bool)
    mean = float(x[off].mean())
    return np.ascontiguousarray(np.where(off, x - mean, 0.0)), mean


def _rounding(count: int, b: Array, c: Array) -> float:
    """The variance that rounding errors in b and in c give to a sum of so many products."""
    error = ROUNDING * (np.abs(b).max() * c.std() + np.abs(c).max() * b.std())
    return float(count * error**2)


def _margins(centred: Array, diagonal: Array) -> Margins:
    """The row sums, column sums, diagonal and remaining squares of a centred matrix."""
    rests = ((rest(centred, sign) ** 2).sum() for sign in (1, -1))
    return Margins.of(centred.sum(axis=1), centred.sum(axis=0), diagonal, *rests)


class ArrayStatistic(SwapStatistic):
    @abstractmethod
    def swap_matrices(self, pi: Array) -> tuple[Array, Array]:
        """M and K for each permutation: a swap adds Mᵢⱼ + Mⱼᵢ − Mᵢᵢ − Mⱼⱼ + Kᵢⱼ."""

    def swap_changes(self, pi: Array) -> Iterator[kernels.Slab]:
        """The statistic's change under every swap of each permutation, in one slab."""
        changes = np.empty((len(pi), self.n * (self.n - 1) // 2))
        kernels.quadratic_swaps(*self.swap_matrices(pi), changes)
        yield 0, self.n - 1, changes


class Product(ArrayStatistic):
    """Σ b[i, j] c[π(i), π(j)]. The n⁴ array is never built."""

    def __init__(self, b: Array, c: Array) -> None:
        self.n = n = len(b)
        b0, b_mean = _centre(b)
        c0, c_mean = _centre(c)
        self.mean = n * (n - 1) * b_mean * c_mean + np.trace(b) * np.trace(c) / n
        off = ~np.eye(n, dtype=bool)
        rounding = _rounding(n * n, b[off], c[off]) + _rounding(n, b.diagonal(), c.diagonal())
        rounding += 1e-20 * (b0**2).sum() * (c0**2).sum() / n**2  # the parts may cancel
        margins = _margins(b0, b.diagonal()), _margins(c0, c.diagonal())
        self.parts = Parts.of_product(*margins, rounding)
        # The symmetric halves meet only each other, and so do the antisymmetric ones.
        halves = {s: (b0 + s * b0.T, np.ascontiguousarray(c0 + s * c0.T) / 2) for s in (1, -1)}
        self.halves = {s: (x, y) for s, (x, y) in halves.items() if x.any() and y.any()}
        # With c centred, b need not be, so a sparse b stays sparse.
        entries = np.where(off, b, 0)
        if np.count_nonzero(entries) < n * n / 8:
            where = np.argwhere(entries).astype(np.uint32, order="C")
            self._add = partial(kernels.add_sparse, where, entries[entries != 0], c0)
        else:
            self._add = partial(dense_kernel.add_dense, *dense_kernel.pack(b0, c0))

    def centred(self, pi: Array) -> Array:
        """Σ b[i, j] c[π(i), π(j)] under each permutation, less its mean."""
        total = np.zeros(len(pi))
        self._add(pi, total)
        return total

    def swap_matrices(self, pi: Array) -> tuple[Array, Array]:
        """For each permutation, the two matrices from which `quadratic_swaps` gets every change."""
        shape = (len(pi), self.n, self.n)
        M, K, permuted = np.zeros(shape), np.zeros(shape), np.empty(shape)
        for sign, (b, c) in self.halves.items():
            kernels.permute(c, pi, permuted)
            M += (permuted.reshape(-1, self.n) @ b.T).reshape(shape)
            if sign > 0:
                np.multiply(permuted, 2 * b, out=K)
        return M, K


class General(ArrayStatistic):
    """Σ a(i, j, π(i), π(j)). Entries with just one of i = j and k = l never occur in it."""

    def __init__(self, a: Array) -> None:
        self.n = n = len(a)
        off = 1 - np.eye(n)
        mask = off[:, :, None, None] * off
        diagonal = np.einsum("iikk->ik", a)
        mean = (a * mask).sum() / mask.sum()
        self.mean = n * (n - 1) * mean + diagonal.sum() / n
        squares = n * n * np.abs(a * mask).max() ** 2 + n * np.abs(diagonal).max() ** 2
        self.a = a = (a - mean) * mask
        rounding = ROUNDING**2 * squares + 1e-20 * (a**2).sum() / n**2
        row, column = a.sum(axis=(1, 3)), a.sum(axis=(0, 2))
        mixed = a.sum(axis=(1, 2)) + a.sum(axis=(0, 3))
        arrays = (row, column, diagonal, row + column + mixed, row + column - mixed)
        singles = [(centred_rows(x.T), centred_rows(np.eye(n))) for x in arrays]
        inner = np.array([[((U @ X.T) * (V @ Y.T)).sum() for X, Y in singles] for U, V in singles])
        rests = [(rest(rest(a, s).transpose(2, 3, 0, 1), s) ** 2).sum() for s in (1, -1)]
        self.parts = Parts(singles, inner, rests[0], rests[1], rounding)
        # paired[s, t, i, k] = a(i, s, k, t) + a(s, i, t, k)
        self.paired = np.ascontiguousarray(a.transpose(1, 3, 0, 2) + a.transpose(0, 2, 1, 3))

    def centred(self, pi: Array) -> Array:
        """Σ a(i, j, π(i), π(j)) under each permutation, less its mean."""
        positions = np.arange(self.n)
        return np.asarray(sum(self.a[i, positions, pi[:, [i]], pi].sum(axis=1) for i in positions))

    def swap_matrices(self, pi: Array) -> tuple[Array, Array]:
        """For each permutation, the two matrices from which `quadratic_swaps` gets every change."""
        i, j = np.indices((self.n, self.n))
        first, second = pi[:, :, None], pi[:, None, :]
        M = np.take_along_axis(sum(self.paired[s, pi[:, s]] for s in range(self.n)), second, axis=2)
        K = self.paired[j, second, i, first] + self.paired[j, first, i, second]
        return np.ascontiguousarray(M), np.ascontiguousarray(K)

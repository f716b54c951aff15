"""The two forms of a user's array: a product b·c, and a general n⁴ array.

For both, a swap of i and j adds Mᵢⱼ + Mⱼᵢ − Mᵢᵢ − Mⱼⱼ + Kᵢⱼ off the diagonal. Mᵢⱼ sums the entries
that position i would have with π(j), and K mends the entries between i and j themselves.
"""

from functools import partial

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.models.permutations import dense, kernels
from stein_pipeline.models.permutations.parts import Margins, Parts, factors, rest

ROUNDING = 1e-14  # of the largest entry: some tens of units in its last place


def _centre(x: Array) -> tuple[Array, float]:
    """The matrix, centred off its diagonal and 0 on it, and the mean taken away."""
    off = ~np.eye(len(x), dtype=bool)
    mean = float(x[off].mean())
    return np.ascontiguousarray(np.where(off, x - mean, 0.0)), mean


def _spread(x: Array) -> Array:
    """The largest entry and the root mean square about the mean."""
    return np.array([np.abs(x).max(), x.std()])


def _rounding(count: int, b: Array, c: Array) -> float:
    """The variance that rounding errors in b and in c give to a sum of so many products."""
    (b_size, b_spread), (c_size, c_spread) = _spread(b), _spread(c)
    return float(count * (ROUNDING * (b_size * c_spread + c_size * b_spread)) ** 2)


class Product:
    """a(i, j, k, l) = b[i, j] c[k, l]. The n⁴ array is never built."""

    def __init__(self, b: Array, c: Array) -> None:
        n = len(b)
        (b0, b_mean), (c0, c_mean) = _centre(b), _centre(c)
        self.mean = n * (n - 1) * b_mean * c_mean + np.trace(b) * np.trace(c) / n
        off = ~np.eye(n, dtype=bool)
        self.rounding = _rounding(n * n, b[off], c[off]) + _rounding(n, b.diagonal(), c.diagonal())
        self.rounding += 1e-20 * (b0**2).sum() * (c0**2).sum() / n**2  # the parts may cancel
        margins = [
            Margins(x.sum(1), x.sum(0), raw.diagonal(), *((rest(x, s) ** 2).sum() for s in (1, -1)))
            for x, raw in ((b0, b), (c0, c))
        ]
        self.parts = Parts.of_product(*margins)
        # The symmetric parts meet only each other, and so do the antisymmetric ones.
        halves = {s: (b0 + s * b0.T, np.ascontiguousarray(c0 + s * c0.T) / 2) for s in (1, -1)}
        self.halves = {s: (x, y) for s, (x, y) in halves.items() if x.any() and y.any()}
        # With c centred, b need not be, so a sparse b stays sparse.
        entries = np.where(np.eye(n), 0, b)
        if np.count_nonzero(entries) < n * n / 8:
            where = np.argwhere(entries).astype(np.uint32, order="C")
            self._add = partial(kernels.add_sparse, where, entries[entries != 0], c0)
        else:
            self._add = partial(dense.add_dense, *dense.pack(b0, c0))

    def off_diagonal(self, pi: Array) -> Array:
        total = np.zeros(len(pi))
        self._add(pi, total)
        return total

    def swap_matrices(self, pi: Array) -> tuple[Array, Array]:
        shape = (len(pi), pi.shape[1], pi.shape[1])
        M, K, permuted = np.zeros(shape), np.zeros(shape), np.empty(shape)
        for s, (b, c) in self.halves.items():
            kernels.permute(c, pi, permuted)
            M += (permuted.reshape(-1, len(b)) @ b.T).reshape(shape)
            if s > 0:
                np.multiply(permuted, 2 * b, out=K)
        return M, K


class General:
    """Any a(i, j, k, l). Entries with just one of i = j and k = l never occur, and are ignored."""

    def __init__(self, a: Array) -> None:
        n = len(a)
        off = 1 - np.eye(n)
        mask = off[:, :, None, None] * off
        diagonal, mean = np.einsum("iikk->ik", a), (a * mask).sum() / mask.sum()
        largest = np.abs(a * mask).max(), np.abs(diagonal).max()
        self.rounding = ROUNDING**2 * (n * n * largest[0] ** 2 + n * largest[1] ** 2)
        self.a = a = (a - mean) * mask
        self.mean = n * (n - 1) * mean + diagonal.sum() / n
        self.rounding += 1e-20 * (a**2).sum() / n**2
        row, column = a.sum(axis=(1, 3)), a.sum(axis=(0, 2))
        mixed = a.sum(axis=(1, 2)) + a.sum(axis=(0, 3))
        singles = (row, column, diagonal, row + column + mixed, row + column - mixed)
        r, c, D, symmetric, antisymmetric = (factors(x.T, np.eye(n)) for x in singles)
        rests = ((rest(rest(a, s).transpose(2, 3, 0, 1), s) ** 2).sum() for s in (1, -1))
        self.parts = Parts(r, c, D, symmetric, antisymmetric, *rests)
        # paired[s, t, i, k] = a(i, s, k, t) + a(s, i, t, k)
        self.paired = np.ascontiguousarray(a.transpose(1, 3, 0, 2) + a.transpose(0, 2, 1, 3))

    def off_diagonal(self, pi: Array) -> Array:
        n = len(self.a)
        positions = np.arange(n)
        return np.asarray(sum(self.a[i, positions, pi[:, [i]], pi].sum(axis=1) for i in range(n)))

    def swap_matrices(self, pi: Array) -> tuple[Array, Array]:
        n = len(self.a)
        i, j = np.indices((n, n))
        first, second = pi[:, :, None], pi[:, None, :]
        M = np.take_along_axis(sum(self.paired[s, pi[:, s]] for s in range(n)), second, axis=2)
        K = self.paired[j, second, i, first] + self.paired[j, first, i, second]
        return np.ascontiguousarray(M), np.ascontiguousarray(K)

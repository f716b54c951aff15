"""Compiled loops that give a statistic for each row of `pi`, in the array `out`."""

import numpy as np
from numpy import uint64

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.compiled import kernel


@kernel("void(f8[:,::1], f8[:,::1], u4[:,::1], f8[:])", reorder=True)
def add_linear(U: Array, V: Array, pi: Array, out: Array) -> None:
    """Add the single-indexed statistic Σₛ U[:, s]·V[:, π(s)] of each permutation to `out`."""
    for s in range(len(pi)):
        row, total = pi[s], 0.0
        for k in range(len(U)):
            u, v = U[k], V[k]
            for i in range(len(row)):
                total += u[i] * v[row[i]]
        out[s] += total


@kernel("void(u4[:,::1], f8[::1], f8[:,::1], u4[:,::1], f8[::1])", reorder=True)
def add_sparse(where: Array, b: Array, c: Array, pi: Array, out: Array) -> None:
    """Add Σ b[i, j] c[π(i), π(j)] to `out`, for the entries `b` at the places `where`."""
    for s in range(len(pi)):
        row, total = pi[s], 0.0
        for k in range(len(b)):
            total += b[k] * c[row[where[k, 0]], row[where[k, 1]]]
        out[s] += total


@kernel("void(u4[:,::1], f8[::1])")
def inversions(pi: Array, out: Array) -> None:
    """Count each permutation's inversions, by a Fenwick tree over a bit set of the values seen."""
    n = pi.shape[1]
    size = n // 64 + 1
    seen, tree = np.empty(size, uint64), np.empty(size + 1, np.int64)
    for s in range(len(pi)):
        seen[:] = 0
        tree[:] = 0
        below = 0
        for value in pi[s]:
            word, bit = np.int64(value) >> 6, uint64(1) << (uint64(value) & uint64(63))
            lower = seen[word] & (bit - uint64(1))
            while lower:
                lower &= lower - uint64(1)
                below += 1
            seen[word] |= bit
            k = word
            while k:
                below += tree[k]
                k &= k - 1
            k = word + 1
            while k <= size:
                tree[k] += 1
                k += k & -k
        out[s] = n * (n - 1) // 2 - below

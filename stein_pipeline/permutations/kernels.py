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


@kernel("void(i8[::1], i8[::1], u4[:,::1], f8[::1])")
def concordance(starts: Array, y: Array, pi: Array, out: Array) -> None:
    """Count the concordant less the discordant pairs of x and the permuted y, by a Fenwick tree.

    The positions are in the order of x, and `starts` marks the groups of equal x.
    """
    size = y.max() + 1
    tree, equal = np.empty(size + 1, np.int32), np.empty(size, np.int32)
    for s in range(len(pi)):
        tree[:] = 0
        equal[:] = 0
        total = 0
        for group in range(len(starts) - 1):
            for i in range(starts[group], starts[group + 1]):
                k = y[pi[s, i]]
                total += equal[k] - starts[group]
                while k:
                    total += 2 * tree[k]
                    k &= k - 1
            for i in range(starts[group], starts[group + 1]):
                k = y[pi[s, i]] + 1
                equal[k - 1] += 1
                while k <= size:
                    tree[k] += 1
                    k += k & -k
        out[s] = total

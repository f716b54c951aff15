"""Compiled loops for permutation statistics: their values, and what every swap adds to them.

The swaps of i < j lie in `out` row after row, for a slab of rows i from `first` to before `last`.
"""

from collections.abc import Iterator

import numpy as np
from numpy import uint64

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.compiled import kernel

SLAB_SWAPS = 2**16  # held at once, where a statistic can split them
Slab = tuple[int, int, Array]  # first, last, and the changes as (permutations, swaps)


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


def empty_slabs(size: int, n: int) -> Iterator[Slab]:
    """Room for the swaps of `size` permutations of n, slab by slab, with the last rows first."""
    last = n - 1
    while last:
        first = max(0, last - max(8, min(256, SLAB_SWAPS // (n - last))))
        swaps = (last - first) * (2 * n - first - last - 1) // 2
        yield first, last, np.empty((size, swaps))
        last = first


@kernel("void(f8[:,::1], f8[:,::1], u4[:,::1], i8, i8, f8[:,:,::1], i8)")
def linear_swaps(U: Array, V: Array, pi: Array, first: int, last: int, out: Array, at: int) -> None:
    """Add each swap's change in Σₛ U[:, s]·V[:, π(s)] to the coordinate `at` of `out`."""
    n = pi.shape[1]
    v = np.empty(n)
    for s in range(len(pi)):
        for k in range(len(U)):
            for i in range(first, n):
                v[i] = V[k, pi[s, i]]
            start = 0
            for i in range(first, last):
                row = out[s, at, start : start + n - i - 1]
                ui, vi, us, vs = U[k, i], v[i], U[k, i + 1 :], v[i + 1 :]
                for j in range(len(row)):
                    row[j] += (ui - us[j]) * (vs[j] - vi)
                start += len(row)


@kernel("void(f8[:,::1], u4[:,::1], f8[:,:,::1])")
def permute(c: Array, pi: Array, out: Array) -> None:
    """Put the matrix c[π(i), π(j)] of each permutation into `out`."""
    for s in range(len(pi)):
        for i in range(len(c)):
            source, row = c[pi[s, i]], pi[s]
            for j in range(len(c)):
                out[s, i, j] = source[row[j]]


@kernel("void(f8[:,:,::1], f8[:,:,::1], f8[:,::1])")
def quadratic_swaps(M: Array, K: Array, out: Array) -> None:
    """Put Mᵢⱼ + Mⱼᵢ − Mᵢᵢ − Mⱼⱼ + Kᵢⱼ into `out`, for every swap i < j."""
    for s in range(len(M)):
        m, diagonal, k = M[s], np.diag(M[s]), 0
        for i in range(len(m)):
            for j in range(i + 1, len(m)):
                out[s, k] = m[i, j] + m[j, i] - diagonal[i] - diagonal[j] + K[s, i, j]
                k += 1


@kernel("void(u4[:,::1], i8, i8, i4[:,::1], f8[:,::1])")
def inversion_swaps(pi: Array, first: int, last: int, between: Array, out: Array) -> None:
    """Put each swap's change in the number of inversions into `out`.

    The rows i go downwards, and between[j] carries the number of k in (i, j) with π(k) < π(j).
    """
    n = pi.shape[1]
    for s in range(len(pi)):
        end = out.shape[1]
        for i in range(last - 1, first - 1, -1):
            later, counts = pi[s, i + 1 :], between[s, i + 1 :]
            row = out[s, end - (n - i - 1) : end]
            own, smaller = pi[s, i], np.int64(0)
            for j in range(len(row)):
                rises = np.int64(later[j] > own)
                row[j] = 2 * (counts[j] - smaller + rises) - 1
                counts[j] += rises
                smaller += 1 - rises
            end -= len(row)


@kernel("void(u4[:,::1], i8, i8, f8[:,::1])")
def descent_swaps(pi: Array, first: int, last: int, out: Array) -> None:
    """Put each swap's change in the number of descents into `out`."""
    n = pi.shape[1]
    x = np.empty(n + 2, np.int32)
    x[0], x[n + 1] = -1, n  # ends that never make a descent
    old = np.empty(n, np.int32)
    for s in range(len(pi)):
        for i in range(first, n):
            x[i + 1] = pi[s, i]
        if first:
            x[first] = pi[s, first - 1]
        for i in range(first, n):
            old[i] = np.int32(x[i] > x[i + 1]) + np.int32(x[i + 1] > x[i + 2])
        start = 0
        for i in range(first, last):
            row = out[s, start : start + n - i - 1]
            left, own, right = x[i], x[i + 1], x[i + 2]
            lefts, values, rights, olds = x[i + 1 :], x[i + 2 :], x[i + 3 :], old[i + 1 :]
            for j in range(len(row)):
                here = np.int32(left > values[j]) + np.int32(values[j] > right)
                there = np.int32(lefts[j] > own) + np.int32(own > rights[j])
                row[j] = here + there - old[i] - olds[j]
            row[0] += 1  # neighbours share a comparison, which the loop gets wrong by one
            start += len(row)

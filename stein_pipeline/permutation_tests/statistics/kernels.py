"""Compiled loops for the statistics, over permutations that are rows of uint32."""

from math import exp, lgamma

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.compiled import inline, kernel


@kernel("void(u4[::1], u4[::1], f8[::1], f8[::1], u4[:,::1], f8[::1])")
def linked(first: Array, second: Array, w: Array, y: Array, pi: Array, out: Array) -> None:
    """Σ w y[π(first)] y[π(second)] over the links."""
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
    """What each swap adds to that, laid out as in `models.permutations.kernels`."""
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


@kernel("void(i8[::1], i8[::1], u4[:,::1], f8[::1])")
def concordance(starts: Array, y: Array, pi: Array, out: Array) -> None:
    """Concordant less discordant pairs, by a Fenwick tree. `starts` marks the groups of equal x."""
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


@inline
def _log_choose(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)


@kernel("f8[::1](i8[::1], i8)")
def tied_rank_sum(counts: Array, n_x: int) -> Array:
    """The law of 2U, where the values tie in groups of these sizes. It only adds positive terms.

    Row j holds the chances that j of the values so far are x's, and that 2U is 0, 1, … so far.
    """
    n = counts.sum()
    n_y, seen = n - n_x, 0
    rows = [np.zeros(2 * j * n_y + 1) for j in range(n_x + 1)]
    rows[0][0] = 1.0
    for t in counts:
        for j in range(min(n_x, seen + t), max(seen + t - n_y, 0) - 1, -1):
            # k of this group are x's. With k = 0 a row is its own source, so that comes first.
            for k in range(max(j - seen, 0), min(t, j, n_y + j - seen) + 1):
                left, below = n_x - j + k, seen - j + k
                chance = _log_choose(t, k) + _log_choose(n - seen - t, left - k)
                chance = exp(chance - _log_choose(n - seen, left))
                old = rows[j - k][: 2 * (j - k) * below + 1]
                if k == 0:
                    old *= chance
                    continue
                new = rows[j][k * (2 * below + t - k) :]
                for u in range(len(old)):
                    new[u] += chance * old[u]
        seen += t
    last: Array = rows[n_x]
    return last

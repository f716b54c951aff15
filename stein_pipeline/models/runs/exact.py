"""Exact means and variances of the average, over a circle's sites, of a function of the class."""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.compiled import inline, kernel


def circular_moments(f: Array, n: int, p: float, d: int) -> tuple[Array, Array]:
    """The mean and variance of each column of `f`, whose rows are the classes."""
    walsh = _walsh(f.reshape(d, d, *[2] * (d - 1), -1), p).reshape(f.shape)
    mean, first, second = walsh[0], np.zeros(f.shape[1]), np.zeros(f.shape[1])
    if n < 3 * d - 3:  # a window overlaps itself
        _over_necklaces(f - mean, n, d, p, first, second)
        return mean + first, np.maximum(second - first**2, 0)
    # From n = 6d − 7 on, two windows overlap at one end at most, and n × variance is constant.
    _over_characters(walsh, min(n, 6 * d - 7), d, np.sqrt((1 - p) / p), second)
    return mean, second / n


def _walsh(f: Array, p: float) -> Array:
    """Coefficients in the basis ∏(ξ − p)/√(pq).

    A run enters through 1(L ≥ l) = ξ₁⋯ξₗ. So a set S of context bits has the coefficient that is
    stored for its farthest bit, times √(q/p)^|S|.
    """
    for axis in (0, 1):
        f = np.moveaxis(f, axis, -1)
        rises = np.diff(f, prepend=0) * p ** np.arange(f.shape[-1])
        f = np.moveaxis(np.cumsum(rises[..., ::-1], axis=-1)[..., ::-1], -1, axis)
    for axis in range(2, f.ndim - 1):
        zero, one = np.moveaxis(f, axis, 0)
        f = np.stack([(1 - p) * zero + p * one, np.sqrt(p * (1 - p)) * (one - zero)], axis=axis)
    return np.ascontiguousarray(f)


@inline
def _rotate(x: int, by: int, n: int) -> int:
    """The n bits of x, rotated to the right `by` places."""
    return (x >> by | x << (n - by)) & ((1 << n) - 1)


@inline
def _ones(x: int) -> int:
    count = 0
    while x:
        x &= x - 1
        count += 1
    return count


@kernel("void(f8[:,::1], i8, i8, f8, f8[::1])")
def _over_characters(walsh: Array, n: int, d: int, ratio: float, second: Array) -> None:
    """Add n × the variance of each column to `second`, by Parseval's identity.

    It is the sum of the squared Walsh coefficients, over the sets of bits up to rotation.
    """
    m = d - 1
    mask, window = (1 << m) - 1, 1 << (3 * m)
    factor = np.array([ratio ** _ones(x) for x in range(mask + 1)])
    total = np.empty(len(second))
    anchored = np.empty(3 * m, np.int64)
    for S in range(1, window, 2):
        # The rotations that start with a member and fit the window; the least stands for them all.
        found, symmetries, members = 0, 0, S if n < 6 * m - 1 else 1
        while members:
            T = _rotate(S, trailing_zeros(members), n)
            if T < S:
                break
            if window > T:
                anchored[found] = T
                found += 1
                symmetries += T == S
            members &= members - 1
        if members:
            continue
        total[:] = 0.0
        for T in anchored[:found]:
            while window > T:
                left, right = T & mask, T >> (2 * m)
                L, R = m - trailing_zeros(left | 1 << m), 64 - leading_zeros(right)
                row, weight = walsh[(L * d + R) << m | T >> m & mask], factor[left] * factor[right]
                for c in range(len(total)):
                    total[c] += weight * row[c]
                T <<= 1
        share = 1 / symmetries
        for c in range(len(total)):
            second[c] += share * total[c] * total[c]


@kernel("void(f8[:,::1], i8, i8, f8, f8[::1], f8[::1])")
def _over_necklaces(f: Array, n: int, d: int, p: float, first: Array, second: Array) -> None:
    """Add each column's first two moments to `first` and `second`, from every n-bit circle."""
    m = d - 1
    mask = (1 << m) - 1
    total = np.empty(len(second))
    for x in range(1 << n):
        period = 1
        while _rotate(x, period, n) > x:
            period += 1
        if _rotate(x, period, n) < x:
            continue
        total[:] = 0.0
        for site in range(period):
            y = _rotate(x, site, n)
            y |= y << n
            L = m - (64 - leading_zeros(~y & mask))
            R = trailing_zeros(~(y >> (2 * m)) | 1 << m)
            row = f[(L * d + R) << m | y >> m & mask]
            for c in range(len(total)):
                total[c] += row[c]
        chance = p ** _ones(x) * (1 - p) ** (n - _ones(x))
        for c in range(len(total)):
            first[c] += chance * total[c]
            second[c] += chance * total[c] * total[c] / period

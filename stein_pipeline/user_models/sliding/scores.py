"""What follows from the table of a window's scores: Σ, steps and local sums.

A table has a row for each window, numbered in base k with its first letter as the leading digit.
"""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.user_models.sliding.letters import Letters


def covariance_of_sums(first: Array, second: Array, letters: Letters, m: int, n: int) -> Array:
    """Cov of two centred tables' sums over a line's windows, by a column of each."""
    weights = letters.of_words(m)[:, None]
    at_lag_0 = (n - m + 1) * (weights * first).T @ second
    ahead = (weights * first).T @ _later_windows(second, letters, m, n)
    behind = (weights * second).T @ _later_windows(first, letters, m, n)
    return np.asarray(at_lag_0 + ahead + behind.T)


def _later_windows(centred: Array, letters: Letters, m: int, n: int) -> Array:
    """Σ over h ≥ 1 of (the pairs of windows h apart) × E[the later one's score | the first]."""
    k, windows = letters.k, n - m + 1
    total = np.zeros_like(centred)
    expected = centred
    for lag in range(1, min(m, windows)):
        by_next = expected.reshape(k ** (m - 1), k, -1)
        expected = np.tile(np.einsum("wa,was->ws", letters.after(len(by_next)), by_next), (k, 1))
        total += (windows - lag) * expected
    if letters.transitions is None or windows <= m:
        return total
    # From there on only the last letter matters, and a power of a block matrix sums all the lags.
    P = letters.transitions - letters.probabilities
    one, zero = np.eye(k), np.zeros((k, k))
    sums = np.block([[P, one, zero], [zero, one, one], [zero, zero, one]])
    weighted = P @ np.linalg.matrix_power(sums, windows - m + 1)[:k, 2 * k :]
    return np.asarray(total + np.tile(weighted @ expected[:k], (k ** (m - 1), 1)))


def window_codes(lines: Array, k: int, m: int) -> Array:
    """The number in base k of each window of each line."""
    starts = lines.shape[1] - m + 1
    codes = lines[:, :starts].astype(np.int32)
    for position in range(1, m):
        codes *= k
        codes += lines[:, position : position + starts]
    return codes


def changes(table: Array, codes: Array, sites: range, k: int, m: int) -> Array:
    """What giving each site each letter adds to the table's sum: (lines, columns, sites, letters).

    `codes` are the lines' `window_codes`.
    """
    total = np.zeros((len(codes), len(sites), k, table.shape[1]))
    for position in range(m):  # of the site within a window
        first = max(sites.start, position)
        last = min(sites.stop, codes.shape[1] + position)
        if first < last:
            old = codes[:, first - position : last - position, None]
            digit = k ** (m - 1 - position)
            new = old + (np.arange(k, dtype=np.int32) - old // digit % k) * digit
            rise = table.take(new, axis=0) - table.take(old, axis=0)
            total[:, first - sites.start : last - sites.start] += rise
    return total.transpose(0, 3, 1, 2)


class Site(NamedTuple):
    """How many letters a site's function sees before the site, and how many in all."""

    before: int
    length: int


def _site(position: int, n: int, m: int) -> Site:
    first, end = max(position - m + 1, 0), min(position + m, n)
    return Site(position - first, end - first)


def kinds_of_site(n: int, m: int) -> list[Site]:
    """The different sites of a line: those near either end, and the one for all the others."""
    short = min(n, 2 * m - 1)
    return [_site(position, short, m) for position in range(short)]


class _Centred(NamedTuple):
    mean: Array
    deviations: Array


class LocalSum(NamedTuple):
    mean: Array
    variance: Array
    slope: Array  # what a further letter adds to the variance, on a line of at least 4m − 3


def mean_and_variance(function: Mapping[Site, Array], letters: Letters, m: int, n: int) -> LocalSum:
    """The moments of the sum over a line's sites, for each row of the function.

    `function[site]` has the shape (rows, words of the site's length, numbered in base k).

    The function at a site depends on the letters within m − 1 of it. With Dᵢ = E[sum | X₁ … Xᵢ] −
    E[sum | X₁ … Xᵢ₋₁], the variance is Σ E Dᵢ². All but a few of those terms are equal, so a
    line of 4m − 3 letters stands for any longer one.
    """
    k, p = letters.k, letters.probabilities
    weights = cache(letters.of_words)

    @cache
    def centred(site: Site) -> _Centred:
        values = function[site]
        # Centring on a value that occurs keeps a constant's variance at exactly 0.
        usual = values[:, weights(site.length).argmax()]
        values = values - usual[:, None]
        offset = values @ weights(site.length)
        values -= offset[:, None]
        return _Centred(usual + offset, values)

    short = min(n, 4 * m - 3)
    steady = 2 * m - 2  # the site, and the Dᵢ, that a longer line repeats
    sites = [_site(position, short, m) for position in range(short)]
    mean = sum(centred(site).mean for site in sites)
    variance = np.zeros_like(mean)
    slope = np.zeros_like(mean)
    # E[the functions that reach letter i or further | X₁ … Xᵢ], by the last letters of those.
    pending = np.zeros((len(variance), 1))
    for i in reversed(range(short)):
        length = min(i + 1, 2 * m - 1)
        total = np.tile(pending, k**length // pending.shape[1])
        for position, site in enumerate(sites):
            if position - site.before + site.length - 1 == i:
                by_word = total.reshape(len(total), -1, k**site.length)
                by_word += centred(site).deviations[:, None]
        by_last = total.reshape(len(total), -1, k)
        pending = by_last @ p
        by_last -= pending[:, :, None]
        square = np.square(total, out=total) @ weights(length)
        variance += square
        if i == steady:
            slope = square
    if n > short:
        mean = mean + (n - short) * centred(sites[steady]).mean
    return LocalSum(np.asarray(mean), variance + (n - short) * slope, slope)

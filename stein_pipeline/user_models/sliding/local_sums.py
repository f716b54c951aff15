"""The exact mean and variance of a sum of local functions of a line of independent letters.

The function at a site depends on the letters within m − 1 of it. With Dᵢ = E[sum | X₁ … Xᵢ] −
E[sum | X₁ … Xᵢ₋₁], the variance is Σ E Dᵢ². All but a few of those terms are equal, so a line of
4m − 3 letters stands for any longer one.
"""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.user_models.sliding.letters import Letters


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


def mean_and_variance(
    function: Mapping[Site, Array], letters: Letters, m: int, n: int
) -> tuple[Array, Array]:
    """The moments of the sum over a line's sites, for each row of the function.

    `function[site]` has the shape (rows, words of the site's length, numbered in base k).
    """
    k, p = letters.k, letters.probabilities
    weights = cache(letters.of_words)

    @cache
    def centred(site: Site) -> tuple[Array, Array]:
        values = function[site]
        # Centring on a value that occurs keeps a constant's variance at exactly 0.
        usual = values[:, weights(site.length).argmax()]
        values = values - usual[:, None]
        offset = values @ weights(site.length)
        values -= offset[:, None]
        return usual + offset, values

    short = min(n, 4 * m - 3)
    steady = 2 * m - 2  # the site, and the Dᵢ, that a longer line repeats
    sites = [_site(position, short, m) for position in range(short)]
    mean = sum(centred(site)[0] for site in sites)
    variance = np.zeros_like(mean)
    # E[the functions that reach letter i or further | X₁ … Xᵢ], by the last letters of those.
    pending = np.zeros((len(variance), 1))
    for i in reversed(range(short)):
        length = min(i + 1, 2 * m - 1)
        total = np.tile(pending, k**length // pending.shape[1])
        for position, site in enumerate(sites):
            if position - site.before + site.length - 1 == i:
                total.reshape(len(total), -1, k**site.length)[:] += centred(site)[1][:, None]
        by_last = total.reshape(len(total), -1, k)
        pending = by_last @ p
        by_last -= pending[:, :, None]
        repeats = 1 + n - short if i == steady else 1
        variance += repeats * (np.square(total, out=total) @ weights(length))
    if n > short:
        mean = mean + (n - short) * centred(sites[steady])[0]
    return np.asarray(mean), variance

"""Statistics with a known far tail. Run this file to measure how often splitting covers it."""

from functools import cache

import numpy as np
from maps import ones_on_a_ring, ring
from scipy import stats

from stein_pipeline.estimation.pvalues import as_extreme
from stein_pipeline.estimation.splitting import split
from stein_pipeline.on_data.statistics.dense import Dense
from stein_pipeline.on_data.statistics.moran import Map, Moran
from stein_pipeline.on_data.statistics.ranks import Kendall, RankSum


def _ring(n, k, p):
    y, tail = ones_on_a_ring(n, k, p)
    return Moran(Map(ring(n)), y), "greater", tail


def _dense_ring(p):
    """The same law, as a Mantel test's."""
    (y, tail), off = ones_on_a_ring(64, 20, p), 1 - np.eye(64)
    b, c = ((x - (x * off).sum() / off.sum()) * off for x in (ring(64).toarray(), np.outer(y, y)))
    return Dense(b, c), "greater", tail


def _shifted(make, alternative, p, exact=lambda statistic, *_: statistic):
    """The association grows until the tail is below p."""
    x, y = np.random.default_rng(1).normal(size=(2, 60))
    for shift in np.arange(0, 9, 0.03):
        statistic, *data = make(x, y, shift)
        twin = exact(statistic, *data)
        atoms, mass = twin.law()
        if (tail := mass[as_extreme(atoms, twin.z, alternative)].sum()) <= p:
            return statistic, alternative, tail
    raise AssertionError


def _tied_kendall(x, y, shift):
    """Against two groups, τ-b is a multiple of U less its mean."""
    first, second = np.sign(np.round(x[:35] + shift)), np.sign(np.round(y - shift / 3))
    return Kendall(1.0 * (np.arange(95) < 35), np.append(first, second)), first, second


def _kendall(p):
    x, y = np.random.default_rng(1).normal(size=(2, 40))
    for shift in np.arange(0, 9, 0.03):
        if (tail := stats.kendalltau(x, y + shift * x, method="exact").pvalue) <= p:
            return Kendall(x, y + shift * x), "two-sided", tail
    raise AssertionError


CASES = {
    "ring, half ones": lambda p: _ring(120, 60, p),
    "ring, few ones": lambda p: _ring(300, 12, p),
    "ring, dense": _dense_ring,
    "Mann–Whitney": lambda p: _shifted(lambda x, y, s: [RankSum(x[:30] - s, y)], "less", p),
    "Mann–Whitney, three values": lambda p: _shifted(
        lambda x, y, s: [RankSum(*(np.sign(np.round(v)) for v in (x[:35] + s, y - s / 3)))],
        "two-sided",
        p,
    ),
    "Kendall": _kendall,
    "Kendall, two values by three": lambda p: _shifted(
        _tied_kendall, "greater", p, lambda _, *samples: RankSum(*samples)
    ),
}


@cache
def case_at(case, p):
    return CASES[case](p)


def coverage(case, p, seeds):
    """For each seed: whether it covers, estimate over truth, and the ratio of the ends."""
    statistic, alternative, tail = case_at(case, p)
    found = (split(statistic, alternative, 1e-20, np.random.default_rng(s), 60) for s in seeds)
    return np.array([(x.low <= tail <= x.high, x.estimate / tail, x.high / x.low) for x in found])


if __name__ == "__main__":
    for k, case in enumerate(CASES):
        for m, p in enumerate((1e-5, 1e-8, 1e-12)):
            start = 1000 * (3 * k + m + 1)
            covered, ratio, width = coverage(case, p, range(start, start + 100)).T
            print(
                f"{case}, p = {case_at(case, p)[2]:.1e}: {covered.mean():.1%} cover; "
                f"mean over truth {ratio.mean():.3f}; ends' ratio {np.median(width):.2f}",
                flush=True,
            )

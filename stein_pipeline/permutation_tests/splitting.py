"""A tail that plain permutations cannot see, by halving it again and again."""

from dataclasses import dataclass
from math import ceil, log2

import numpy as np
from numpy.random import Generator
from scipy.special import stdtrit

from stein_pipeline.arrays import Array
from stein_pipeline.permutation_tests.draws import seeds, shuffled
from stein_pipeline.permutation_tests.statistics.base import TIE, Statistic
from stein_pipeline.permutation_tests.statistics.walk import walk
from stein_pipeline.permutation_tests.work import check_stopped, spread

BUDGET = 10.0  # nominal CPU seconds for one tail of one repeat
SCOUTS, REPEATS = 2, 12  # the repeats that are run first, and in all; twice that if need be
FEWEST, MOST = 60, 400  # particles
WIDEST = 3.0  # the ratio of the interval's ends above which the repeats are doubled
SEEN = 4  # after L halvings, the particles still resolve a chance of 2⁻ᴸ over this


@dataclass(frozen=True)
class Split:
    """An estimate with its 95% interval. Nothing below `reach` could have been resolved."""

    estimate: float
    low: float
    high: float
    reach: float


@dataclass(frozen=True)
class _Run:
    estimate: float
    levels: int
    arrived: bool


def least_reach(statistic: Statistic) -> float:
    """About the smallest chance that the budget lets splitting resolve."""
    return float(
        2 ** -min(BUDGET / (FEWEST * _seconds(statistic, _steps(statistic.n))), 1000) / SEEN
    )


def split(
    statistic: Statistic, alternative: str, smallest_p: float, rng: Generator, seconds: float
) -> Split:
    """The tail beyond the observed value. Spare `seconds` buy more particles."""
    z, cap = statistic.z, max(ceil(log2(1 / (SEEN * smallest_p))), 0)
    sign = {"greater": 1, "less": -1, "two-sided": 1 if z > 0 else -1}[alternative]
    level = _seconds(statistic, 2 * _steps(statistic.n))
    size = 2 * int(np.clip(seconds / (REPEATS * 30 * level), FEWEST, MOST) / 2)
    influence = statistic.influence
    picks = np.repeat(
        np.arange(statistic.n, dtype=np.uint32),
        np.ceil(influence * (2 * statistic.n / influence.sum())).astype(int),
    )

    def repeat(rng: Generator) -> _Run:
        run = _tail(statistic, sign, sign * z, cap, size, picks, rng)
        if alternative != "two-sided":
            return run
        # The tails do not mix, so each has its own particles. A far lighter one needs no depth.
        other = _tail(statistic, -sign, sign * z, min(cap, run.levels + 2), size, picks, rng)
        return _Run(run.estimate + other.estimate, run.levels, run.arrived)

    streams = rng.spawn(2 * REPEATS)
    runs = spread(repeat, streams[:SCOUTS], "Splitting: a first look")
    for count in (REPEATS, 2 * REPEATS):
        found = _merged(runs, size)
        if not found.estimate or (len(runs) > SCOUTS and found.high <= WIDEST * found.low):
            break
        runs += spread(repeat, streams[len(runs) : count], "Splitting")
    return _merged(runs, size)


def _merged(runs: list[_Run], size: int) -> Split:
    estimates = np.array([run.estimate for run in runs])
    reach = max((2.0**-run.levels / SEEN for run in runs if not run.arrived), default=0.0)
    if not (mean := float(estimates.mean())):
        return Split(0.0, 0.0, 0.0, reach)
    # A few repeats may agree by chance, but none can do better than moves that mix at once.
    least = np.expm1(np.mean([run.levels + 1 for run in runs]) / size)
    error = np.sqrt(max((estimates / mean).var(ddof=1), least) / len(runs))
    factor = float(np.exp(stdtrit(len(runs) - 1, 0.975) * error))
    return Split(min(mean, 1.0), mean / factor, min(mean * factor, 1.0), reach)


def _steps(n: int) -> int:
    """Swaps to be made by each particle at each level."""
    return max(n // 2, 20)


def _seconds(statistic: Statistic, steps: int) -> float:
    return 2 * statistic.seconds.permutation + steps * statistic.seconds.swap


def _tail(
    statistic: Statistic, sign: int, goal: float, cap: int, size: int, picks: Array, rng: Generator
) -> _Run:
    """An unbiased estimate of the chance that `sign` times the statistic is `goal` or more."""
    particles, tags = shuffled(seeds(rng), size, statistic.n), 1 - rng.random(size)
    u, swaps, wanted = (
        sign * statistic.standardised(particles),
        statistic.swaps,
        _steps(statistic.n),
    )
    levels, spent, accepted = 0, 0.0, 1.0
    while True:
        check_stopped()
        # Of two equal statistics, the one with the smaller tag is the higher.
        order = np.argsort(u, kind="stable")
        equal = np.cumsum(np.diff(u[order], prepend=-np.inf) > TIE)
        order = order[np.lexsort((-tags[order], equal))]
        level, room = u[order[size // 2 - 1]], tags[order[size // 2 - 1]]
        steps = int(min(wanted / max(accepted, 1e-9), max(8 * wanted, 2000)))
        spent += size * _seconds(statistic, steps)
        if (arrived := bool(level >= goal - TIE)) or levels == cap or spent > BUDGET:
            return _Run(2.0**-levels * float(np.mean(u >= goal - TIE)), levels, arrived)
        dropped, kept = order[: size // 2], order[size // 2 :]
        particles[dropped], u[dropped] = particles[kept], u[kept]
        unit, seed = sign / statistic.sd, seeds(rng)[0]
        accepted = walk(
            *vars(swaps).values(), picks, particles, u - level, unit, TIE, room, steps, seed
        )
        u = sign * statistic.standardised(particles)  # afresh, so that rounding cannot drift
        tags = (1 - rng.random(size)) * np.where(u <= level + TIE, room, 1)
        levels += 1

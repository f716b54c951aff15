"""A tail that plain permutations cannot see, by halving it again and again."""

from dataclasses import dataclass, replace
from math import ceil, log2
from typing import NamedTuple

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
ROUNDS = 12  # of moves, in which the observed arrangement must come down among the particles
SEEN = 4  # after L halvings, the particles still resolve a chance of 2⁻ᴸ over this


@dataclass(frozen=True)
class Split:
    """An estimate with its 95% interval. Nothing below `reach` could have been resolved."""

    estimate: float
    low: float
    high: float
    reach: float
    isolated: bool = False  # whether the moves' failure to mix set that reach


@dataclass(frozen=True)
class _Run:
    estimate: float
    levels: int
    arrived: bool
    mixed: int | None = None  # if the moves stopped mixing, the levels before that


class _Level(NamedTuple):
    level: float
    room: float  # the share of the states on the level that count as above it
    steps: int
    highest: float  # of the particles, once they have moved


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
        run, ladder = _tail(statistic, sign, sign * z, cap, size, picks, rng)
        run = replace(run, mixed=_levels_that_mix(statistic, sign, ladder, picks, rng))
        if alternative != "two-sided":
            return run
        # The tails do not mix, so each has its own particles. A far lighter one needs no depth.
        other, _ = _tail(statistic, -sign, sign * z, min(cap, run.levels + 2), size, picks, rng)
        return replace(run, estimate=run.estimate + other.estimate)

    streams = rng.spawn(2 * REPEATS)
    runs = spread(repeat, streams[:SCOUTS], "Splitting: a first look")
    for count in (REPEATS, 2 * REPEATS):
        found = _merged(runs, size)
        narrow = len(runs) > SCOUTS and found.high <= WIDEST * found.low
        if narrow or not any(run.estimate for run in runs):
            break
        runs += spread(repeat, streams[len(runs) : count], "Splitting")
    return _merged(runs, size)


def _merged(runs: list[_Run], size: int) -> Split:
    estimates = np.array([run.estimate for run in runs])
    reach = max((2.0**-run.levels / SEEN for run in runs if not run.arrived), default=0.0)
    stuck = [2.0**-run.mixed / SEEN for run in runs if run.mixed is not None]
    if not (mean := float(estimates.mean())) or len(stuck) > len(runs) / 4:
        limit = max(reach, *stuck, 2 * float(estimates.max()))
        return Split(0.0, 0.0, 0.0, limit, bool(stuck))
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
) -> tuple[_Run, list[_Level]]:
    """An unbiased estimate of the chance that `sign` times the statistic is `goal` or more."""
    particles, tags = shuffled(seeds(rng), size, statistic.n), 1 - rng.random(size)
    u, swaps, wanted = (
        sign * statistic.standardised(particles),
        statistic.swaps,
        _steps(statistic.n),
    )
    ladder, spent, accepted = list[_Level](), 0.0, 1.0
    while True:
        check_stopped()
        # Of two equal statistics, the one with the smaller tag is the higher.
        order = np.argsort(u, kind="stable")
        equal = np.cumsum(np.diff(u[order], prepend=-np.inf) > TIE)
        order = order[np.lexsort((-tags[order], equal))]
        level, room = u[order[size // 2 - 1]], tags[order[size // 2 - 1]]
        steps = int(min(wanted / max(accepted, 1e-9), max(8 * wanted, 2000)))
        spent += size * _seconds(statistic, steps)
        levels, arrived = len(ladder), bool(level >= goal - TIE)
        if arrived or levels == cap or spent > BUDGET:
            return _Run(2.0**-levels * float(np.mean(u >= goal - TIE)), levels, arrived), ladder
        dropped, kept = order[: size // 2], order[size // 2 :]
        particles[dropped], u[dropped] = particles[kept], u[kept]
        unit, seed = sign / statistic.sd, seeds(rng)[0]
        accepted = walk(
            *vars(swaps).values(), picks, particles, u - level, unit, TIE, room, steps, seed
        )
        u = sign * statistic.standardised(particles)  # afresh, so that rounding cannot drift
        tags = (1 - rng.random(size)) * np.where(u <= level + TIE, room, 1)
        ladder.append(_Level(level, room, steps, u.max()))


def _levels_that_mix(
    statistic: Statistic, sign: int, ladder: list[_Level], picks: Array, rng: Generator
) -> int | None:
    """Walk the observed arrangement down the levels. None if it joins the particles at each.

    A tail can hold arrangements that the particles never find, such as two cases on two islands.
    The moves are reversible, so what they rarely enter, though it is likely, they rarely leave.
    """
    pi, height = np.arange(statistic.n, dtype=np.uint32)[None], np.array([sign * statistic.z])
    fixed, unit, mixed = vars(statistic.swaps).values(), sign / statistic.sd, None
    for k in reversed(range(len(ladder))):
        level, room, steps, highest = ladder[k]
        height -= level
        for seed in seeds(rng, ROUNDS)[:, 0]:
            walk(*fixed, picks, pi, height, unit, TIE, room, steps, seed)
            if height[0] + level <= highest + TIE:
                break
        else:
            mixed = k
        height += level
    return mixed

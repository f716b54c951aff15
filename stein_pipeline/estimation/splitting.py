"""A tail that plain draws cannot see, by halving it again and again.

It serves any statistic whose states have a reversible move: see `Chain`.
"""

from dataclasses import dataclass, replace
from math import ceil, log2
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator
from scipy.special import stdtrit

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.threads import check_stopped, map_on_cores

TIE = 1e-9  # standardised values that differ by less are equal
BUDGET = 10.0  # nominal CPU seconds for one tail of one repeat
FIRST_REPEATS, REPEATS = 2, 12  # those that are run first, and in all; twice that if need be
FEWEST_PARTICLES, MOST_PARTICLES = 60, 400
WIDEST = 3.0  # the ratio of the interval's ends above which the repeats are doubled
ROUNDS = 12  # of moves, in which the observed state must come down among the particles
# Without an observed state: the particles have stopped mixing once they keep so much of their order
# through a move, or once so many levels in a row have found them all equal.
STUCK, PLATEAU = 0.8, 7
RESOLUTION = 4  # after L halvings, the particles still resolve a chance of 2⁻ᴸ over this


class Chain(Protocol):
    """A standardised statistic of random states, and a reversible move that keeps their law."""

    z: float  # the observed value

    @property
    def observed(self) -> Array | None:
        """A batch of one state that has that value, if one is known."""

    @property
    def steps(self) -> int:
        """How many accepted steps let a state forget its start."""

    def tuned(self, accepted: float) -> "Chain":
        """The chain for the next level, where this share of the last one's steps was accepted."""

    def sample(self, rng: Generator, size: int) -> Array:
        """So many independent states."""

    def standardised(self, states: Array) -> Array:
        """The statistic of each state."""

    def move(
        self, states: Array, heights: Array, sign: int, room: float, steps: int, seed: np.uint64
    ) -> float:
        """Move the states and their heights in place, and return the share of steps accepted.

        A height is `sign` times the statistic, less a level. The steps keep the states' law times
        1 above that level, `room` within `TIE` of it, and 0 below.
        """

    def move_seconds(self, steps: int) -> float:
        """The nominal CPU seconds for so many steps from one state, by a formula."""


@dataclass(frozen=True)
class Split:
    """An estimate with its 95% interval. Nothing below `reach` could have been resolved."""

    estimate: float
    low: float
    high: float
    reach: float
    isolated: bool = False  # whether the moves' failure to mix set that reach


@dataclass(frozen=True)
class _Repeat:
    """One independent estimate of the tail."""

    estimate: float
    levels: int
    arrived: bool  # whether the levels reached the observed value
    mixed: int | None = None  # if the moves stopped mixing, the levels before that


class _Level(NamedTuple):
    level: float
    room: float  # the share of the states on the level that count as above it
    steps: int
    highest: float  # of the particles, once they have moved
    chain: Chain


def least_reach(chain: Chain) -> float:
    """About the smallest chance that the budget lets splitting resolve."""
    levels = BUDGET / (FEWEST_PARTICLES * chain.move_seconds(chain.steps))
    return float(2 ** -min(levels, 1000) / RESOLUTION)


def particles_for(chain: Chain, seconds: float) -> int:
    """How many particles to split with. Spare `seconds` buy more than the fewest."""
    affordable = seconds / (REPEATS * 30 * chain.move_seconds(2 * chain.steps))
    return 2 * int(np.clip(affordable, FEWEST_PARTICLES, MOST_PARTICLES) / 2)


def split(chain: Chain, alternative: str, smallest_p: float, rng: Generator, size: int) -> Split:
    """Estimate the tail beyond the observed value, with `size` particles, an even number."""
    most_levels = max(ceil(log2(1 / (RESOLUTION * smallest_p))), 0)
    sign = {"greater": 1, "less": -1, "two-sided": 1 if chain.z > 0 else -1}[alternative]
    goal = sign * chain.z

    def repeat(rng: Generator) -> _Repeat:
        found, levels = _tail(chain, sign, goal, most_levels, size, rng)
        if chain.observed is not None:
            mixed = _levels_that_mix(chain.observed, sign * chain.z, sign, levels, rng)
            found = replace(found, mixed=mixed)
        if alternative != "two-sided":
            return found
        # The tails do not mix, so each has its own particles. A far lighter one needs no depth.
        other, _ = _tail(chain, -sign, goal, min(most_levels, found.levels + 2), size, rng)
        return replace(found, estimate=found.estimate + other.estimate)

    streams = rng.spawn(2 * REPEATS)
    repeats = map_on_cores(repeat, streams[:FIRST_REPEATS], "Splitting: a first look")
    for count in (REPEATS, 2 * REPEATS):
        found = _merged(repeats, size)
        narrow = len(repeats) > FIRST_REPEATS and found.high <= WIDEST * found.low
        if narrow or not any(x.estimate for x in repeats):
            break
        repeats += map_on_cores(repeat, streams[len(repeats) : count], "Splitting")
    return _merged(repeats, size)


def _merged(repeats: list[_Repeat], size: int) -> Split:
    """The mean of repeats of `size` particles, with its interval; or a limit, if they fail."""
    estimates = np.array([x.estimate for x in repeats])
    mean = float(estimates.mean())
    reach = max((2.0**-x.levels / RESOLUTION for x in repeats if not x.arrived), default=0.0)
    stuck = [2.0**-x.mixed / RESOLUTION for x in repeats if x.mixed is not None]
    if not mean or len(stuck) > len(repeats) / 4:
        limit = max(reach, *stuck, 2 * float(estimates.max()))
        return Split(0.0, 0.0, 0.0, limit, bool(stuck))
    # A few repeats may agree by chance, but none can do better than moves that mix at once.
    least = np.expm1(np.mean([x.levels + 1 for x in repeats]) / size)
    error = np.sqrt(max((estimates / mean).var(ddof=1), least) / len(repeats))
    factor = float(np.exp(stdtrit(len(repeats) - 1, 0.975) * error))
    return Split(min(mean, 1.0), mean / factor, min(mean * factor, 1.0), reach)


def _seeds(rng: Generator, count: int) -> Array:
    """So many seeds for `Chain.move`."""
    return rng.integers(1, 2**64, (count, 4), dtype=np.uint64)[:, 0]


def _tail(
    chain: Chain, sign: int, goal: float, most_levels: int, size: int, rng: Generator
) -> tuple[_Repeat, list[_Level]]:
    """An unbiased estimate of P(`sign` × statistic ≥ `goal`), and the levels that led to it."""
    particles = chain.sample(rng, size)
    tags = 1 - rng.random(size)
    u = sign * chain.standardised(particles)
    levels: list[_Level] = []
    spent, accepted = 0.0, 1.0
    is_stuck = False
    flat_levels = 0
    while True:
        check_stopped()
        # Of two equal statistics, the one with the smaller tag is the higher.
        order = np.argsort(u, kind="stable")
        equal = np.cumsum(np.diff(u[order], prepend=-np.inf) > TIE)
        order = order[np.lexsort((-tags[order], equal))]
        dropped, kept = order[: size // 2], order[size // 2 :]
        level, room = u[dropped[-1]], tags[dropped[-1]]
        steps = int(min(chain.steps / max(accepted, 1e-9), max(8 * chain.steps, 2000)))
        spent += size * chain.move_seconds(steps)
        arrived = bool(level >= goal - TIE)
        flat_levels = flat_levels + 1 if np.ptp(u) <= TIE else 0
        is_stuck = chain.observed is None and (is_stuck or flat_levels > PLATEAU)
        if arrived or is_stuck or len(levels) == most_levels or spent > BUDGET:
            estimate = 2.0 ** -len(levels) * float(np.mean(u >= goal - TIE))
            mixed = len(levels) if is_stuck else None
            return _Repeat(estimate, len(levels), arrived, mixed), levels
        particles[dropped], u[dropped] = particles[kept], u[kept]
        accepted = chain.move(particles, u - level, sign, room, steps, _seeds(rng, 1)[0])
        before, u = u, sign * chain.standardised(particles)  # afresh: rounding may not drift
        if chain.observed is None:
            is_stuck = accepted * steps < chain.steps / 4 or _kept_order(before, u, level)
        tags = (1 - rng.random(size)) * np.where(u <= level + TIE, room, 1)
        levels.append(_Level(level, room, steps, u.max(), chain))
        chain = chain.tuned(accepted)


def _kept_order(before: Array, after: Array, level: float) -> bool:
    """Whether the particles above a level have come through a move in nearly the same order."""
    above = np.minimum(before, after) > level + TIE
    if 2 * above.sum() < len(above):
        return False
    first, second = (np.unique(x[above], return_inverse=True)[1] for x in (before, after))
    return bool(min(first.max(), second.max()) > 5 and np.corrcoef(first, second)[0, 1] > STUCK)


def _levels_that_mix(
    observed: Array, value: float, sign: int, levels: list[_Level], rng: Generator
) -> int | None:
    """The lowest level at which the observed state, walking down, fails to join the particles.

    A tail can hold states that the particles never find, such as two cases on two islands. The
    moves are reversible, so what they rarely enter, though it is likely, they rarely leave.
    """
    state = observed.copy()
    height = np.array([value])
    failed = None
    for k in reversed(range(len(levels))):
        level, room, steps, highest, chain = levels[k]
        height -= level
        for seed in _seeds(rng, ROUNDS):
            chain.move(state, height, sign, room, steps, seed)
            if height[0] + level <= highest + TIE:
                break
        else:
            failed = k
        height += level
    return failed

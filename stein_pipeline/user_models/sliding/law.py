"""The exact law of a sum of whole scores, to a relative accuracy far into both tails."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np
import pandas as pd
from scipy import fft

from stein_pipeline.arrays import Array
from stein_pipeline.models.parts import Unknown
from stein_pipeline.theory.tilting import (
    Tilted,
    perturbed_powers,
    polynomial_power,
    stitched,
    tails_are_resolved,
    tilts,
    window,
)
from stein_pipeline.user_models.sliding.letters import Letters

MOST_STATES = 4096  # of the automaton, for a short line
MOST_STATES_OF_MATRIX = 64  # and for a long one
MOST_VALUES = 2 * 10**6  # of one tilted law
MOST_ADDITIONS = 3 * 10**8  # along a short line
MOST_WORK = 3 * 10**8  # products in one multiplication of all a tilted law's matrices
SHORT = 512  # a law with at most so many values is found by adding positive terms
LONGEST = 4096  # and one with so many, where the quicker tilts fail
MOST_PRODUCTS = 3 * 10**10  # in one multiplication of such a law's polynomials
MOST_TILTS = 200
TOO_LARGE = "the law has too many values for its automaton's {} states"


@dataclass(frozen=True)
class Automaton:
    """A chain that reads a line's letters, and at each step adds a whole score from 0.

    Its states are the last m − 1 letters, merged where they have the same future.
    """

    start: Array  # the first state's law
    # Of each move that can happen:
    source: Array
    target: Array
    score: Array
    chance: Array
    steps: int

    @classmethod
    def of(cls, scores: Array, letters: Letters, m: int, n: int) -> "Automaton":
        """The automaton of a table of whole scores, over a line of n letters."""
        k = letters.k
        if m == 1 and letters.transitions is not None:  # a state must keep the last letter
            return cls.of(np.tile(scores, k), letters, 2, n + 1)
        weights = letters.of_words(m - 1)
        words = np.flatnonzero(letters.possible(m - 1))
        chances = letters.after(len(weights))[words]
        windows = words[:, None] * k + np.arange(k)
        # A move that cannot happen must not tell states apart.
        added = np.where(chances > 0, scores[windows], 0)
        following = np.where(chances > 0, np.searchsorted(words, windows % len(weights)), 0)
        state = _classes([*added.T, *chances.T])
        while state.max() < MOST_STATES:  # Moore's refinement
            finer = _classes([state, *state[following].T])
            if finer.max() == state.max():
                _, first = np.unique(state, return_index=True)
                source, letter = np.nonzero(chances[first])
                move = first[source], letter
                start = np.bincount(state, weights[words])
                moves = source, state[following[move]], added[move], chances[move]
                return cls(start, *moves, n - m + 1)
            state = finer
        raise Unknown(f"the score's automaton has more than {MOST_STATES:,} states")

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def top(self) -> int:
        """The highest score of one step."""
        return int(self.score.max())

    def matrices(self, factors: Array) -> Array:
        """The transfer matrix with each move's chance times its factor, for each row of factors."""
        result = np.zeros((self.size, self.size, len(factors)), factors.dtype)
        np.add.at(result, (self.source, self.target), (factors * self.chance).T)
        return np.ascontiguousarray(result.transpose(2, 0, 1))

    @cached_property
    def mean(self) -> float:
        return float(self.steps * (self.start[self.source] * self.chance) @ self.score)

    def law(self, reach: float) -> tuple[int, Array]:
        """The sum's first value and the masses from there, right within `reach` of its mean."""
        N = self.steps
        if N * len(self.score) * (N * self.top / 2 + 1000) <= MOST_ADDITIONS:
            return 0, self._step_by_step()
        if self.size > MOST_STATES_OF_MATRIX:
            raise Unknown(TOO_LARGE.format(self.size))
        if self.mean > 0.51 * N * self.top:  # it is more accurate to count what is lacking
            first, mass = replace(self, score=self.top - self.score).law(reach)
            return N * self.top - first - len(mass) + 1, mass[::-1]
        rare = -min(np.log(self.mean), 0)
        last = window(self.K, 0, 80 + rare).high + self.mean + reach
        last = int(min(last, window(self.K, 0, 750).high, N * self.top))
        products = self.size**3 * last**2
        if last <= SHORT and products <= MOST_PRODUCTS / 10:
            return 0, self._by_powers(last)
        try:
            return self._by_tilts(reach)
        except Unknown:  # as for a count that comes in clumps, whose tail no tilt resolves
            if last > LONGEST or products > MOST_PRODUCTS:
                raise
            return 0, self._by_powers(last)

    def _by_powers(self, last: int) -> Array:
        """The masses of 0 to `last`, by powers of polynomials, which only add positive terms."""
        scores = np.arange(min(self.top, last) + 1)
        steps = self.matrices(1.0 * (self.score == scores[:, None]))
        return np.asarray(self.start @ polynomial_power(steps, self.steps, last + 1).sum(axis=2))

    def _by_tilts(self, reach: float) -> tuple[int, Array]:
        """The first value and the masses from there, by FFTs under several exponential tilts."""
        calls = count()

        def tilt(theta: float) -> Tilted:
            if next(calls) > MOST_TILTS or not np.isfinite(self.K(np.array([theta]))).all():
                raise Unknown("the law's tails are beyond floating point")
            return self._tilt(theta)

        least, most = self._range
        low, high = max(self.mean - reach, least + 0.5), min(self.mean + reach, most - 0.5)
        parts = tilts(self.K, tilt, low, high)
        if not tails_are_resolved(parts, low, high):
            raise Unknown("rounding error hides a part of the law's tails")
        return stitched(parts)

    def _step_by_step(self) -> Array:
        """The whole law, by a recursion along the line that only adds positive terms."""
        mass = self.start[:, None]
        moves = list(zip(self.source, self.target, self.score, self.chance, strict=True))
        for _ in range(self.steps):
            length = mass.shape[1]
            after = np.zeros((self.size, length + self.top))
            for source, target, score, chance in moves:
                after[target, score : score + length] += chance * mass[source]
            mass = after
        return np.asarray(mass.sum(axis=0))

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The least and the greatest sum that can occur."""
        return self._least_sum(self.score), -self._least_sum(-self.score)

    def _least_sum(self, score: Array) -> float:
        """The least sum that these scores of the moves can have, by powers in (min, +)."""
        power = np.full((self.size, self.size), np.inf)
        np.minimum.at(power, (self.source, self.target), score)
        least = np.zeros(self.size)  # from each state
        for digit in reversed(f"{self.steps:b}"):
            if digit == "1":
                least = (power + least).min(axis=1)
            power = (power[:, :, None] + power).min(axis=1)
        return float(least.min())

    def K(self, theta: Array) -> Array:
        """log E exp(θ × the sum) at each θ, or ∞ where floating point cannot be trusted with it."""
        in_range = np.abs(theta) * self.top * min(self.size, 10) <= 300
        power = self.matrices(np.exp(np.outer(theta * in_range, self.score)))
        ends = np.ones((len(theta), self.size, 1))
        log_of_power, log_of_ends = np.zeros((2, len(theta)))
        for digit in reversed(f"{self.steps:b}"):
            if digit == "1":
                ends, scale = _rescaled(power @ ends)
                log_of_ends += log_of_power + scale
            power, scale = _rescaled(power @ power)
            log_of_power = 2 * log_of_power + scale
        return np.where(in_range, log_of_ends + np.log(ends[..., 0] @ self.start), np.inf)

    def _tilt(self, theta: float) -> Tilted:
        """The sum's law with each value j weighted by exp(θj)."""
        low, high = window(self.K, theta)
        low, high = max(low, self._range[0]), min(high + 1, self._range[1])
        if high - low > min(MOST_VALUES, MOST_WORK / max(self.size**3, len(self.score))):
            raise Unknown(TOO_LARGE.format(self.size))
        values = np.arange(int(low), int(high) + 1)
        # Doob's transform turns the weighted moves into those of another Markov chain.
        weighted = self.chance * np.exp(theta * self.score)
        (M,) = self.matrices(np.exp(theta * self.score)[None])
        roots, vectors = np.linalg.eig(M)
        v = np.abs(vectors[:, roots.real.argmax()])
        v = np.linalg.matrix_power((M / roots.real.max() + np.eye(self.size)) / 2, 1024) @ v
        chance = weighted * v[self.target] / v[self.source]
        tilted = replace(self, chance=chance / np.bincount(self.source, chance)[self.source])
        (P,) = tilted.matrices(np.ones((1, len(chance))))

        size = fft.next_fast_len(len(values), real=True)
        turns = np.arange(size // 2 + 1)
        transform = []
        for some in np.array_split(turns, 1 + len(turns) * max(M.size, len(chance)) // 2**18):
            # Whole turns are taken out first, so that a small angle keeps its digits.
            angles = (np.outer(some, self.score) + size // 2) % size - size // 2
            D1 = tilted.matrices(np.expm1(-2j * np.pi * angles / size))
            transform.append(perturbed_powers(P, D1, self.steps) @ (1 / v) @ (self.start * v))
        phi = np.concatenate(transform)
        mass = fft.irfft(phi, size)[values % size]
        # At the angle t, the steps turn through t × the sum, and rounding is relative to that.
        turned = 2 * np.pi * turns / size * (mass @ values / mass.sum())
        noise = np.finfo(float).eps * np.mean(np.abs(phi) * (10 + turned))
        noise = max(noise, -2 * mass.min())
        return Tilted(theta, values[0], mass / mass.sum(), float(noise / mass.sum()))


def _classes(columns: list[Array]) -> Array:
    """A number from 0 for each row of these columns, which is the same for equal rows."""
    classes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column)
        classes, _ = pd.factorize(classes * len(distinct) + codes)
    return classes


def _rescaled(matrices: Array) -> tuple[Array, Array]:
    """Each matrix over its largest entry, and the logarithm of that entry."""
    largest = matrices.max(axis=(1, 2))
    return matrices / largest[:, None, None], np.log(largest)

"""Classes as a user would write them."""

import numpy as np

import stein_pipeline as sp


class Runs:
    def __init__(self, n, p, d, decoys=False):
        self.n, self.p, self.d, self.decoys = n, p, d, decoys

    def sample(self, rng, size):
        return rng.random((size, self.n)) < self.p

    def statistic(self, states):
        window, columns = states, []
        for k in range(1, self.d + 1):
            columns.append(np.count_nonzero(window, axis=1))
            window = window & np.roll(states, -k, axis=1)
        if self.decoys:
            gapped = np.count_nonzero(states & np.roll(states, -2, axis=1), axis=1)
            half = np.count_nonzero(states[:, : self.n // 2], axis=1)
            columns = [gapped, columns[0], half, columns[0] ** 2, *columns[1:]]
        return np.column_stack(columns)

    def step(self, rng, states):
        sites = (rng.integers(self.n, size=(len(states), 1)) + np.arange(self.d - 1)) % self.n
        np.put_along_axis(states, sites, rng.random(sites.shape) < self.p, axis=1)  # in place
        return states


class TargetAlone(Runs):
    def statistic(self, states):
        return super().statistic(states)[:, -1:]


class ListedRuns(Runs):
    """2-runs, with every move."""

    def moves(self, states):
        neighbours = 1 * np.roll(states, 1, axis=1) + np.roll(states, -1, axis=1)
        effect = np.stack([np.ones_like(neighbours), neighbours], axis=2)
        changes = np.concatenate([effect * ~states[..., None], -effect * states[..., None]], axis=1)
        return changes, np.repeat([self.p, 1 - self.p], self.n) / self.n


class SolvedRuns(ListedRuns):
    def mean(self):
        return self.n * self.p ** np.array([1, 2])

    def Lambda(self):
        return np.array([[1, 0], [-2 * self.p, 2]]) / self.n

    def Sigma(self):
        p = self.p
        return self.n * p * (1 - p) * np.array([[1, 2 * p], [2 * p, p * (1 + 3 * p)]])


class ListedTargetAlone(TargetAlone, ListedRuns):
    def moves(self, states):
        changes, chance = super().moves(states)
        return changes[..., -1:], chance


class Example51:
    def __init__(self, n, d):
        self.n, self.d = n, d

    def sample(self, rng, size):
        return rng.choice(np.array([-1, 1], dtype=np.int8), (size, self.n, self.d))

    def statistic(self, states):
        return states.sum(axis=1)

    def step(self, rng, states):
        s, size = np.arange(len(states)), len(states)
        copy, i, side = (
            rng.integers(self.n, size=size),
            rng.integers(self.d, size=size),
            rng.choice([-1, 1], size),
        )
        states[s, copy, i] = side * states[s, copy, (i + side) % self.d]
        return states


class Sum:
    def __init__(self, n):
        self.n = n

    def sample(self, rng, size):
        return rng.exponential(size=(size, self.n))

    def statistic(self, states):
        return states.sum(axis=1)[:, None]

    def step(self, rng, states):
        states[np.arange(len(states)), rng.integers(self.n, size=len(states))] = rng.exponential(
            size=len(states)
        )
        return states


class Binomial:
    """Only the count of ones is kept, so n may be huge."""

    def __init__(self, n, p):
        self.n, self.p = n, p

    def sample(self, rng, size):
        return rng.binomial(self.n, self.p, size)

    def statistic(self, states):
        return states[:, None]

    def step(self, rng, states):
        return (
            states
            - (rng.random(len(states)) < states / self.n)
            + (rng.random(len(states)) < self.p)
        )


class ListedBinomial(Binomial):
    def moves(self, states):
        up, down = (1 - states / self.n) * self.p, states / self.n * (1 - self.p)
        return np.tile([[1], [-1], [0]], (len(states), 1, 1)), np.column_stack(
            [up, down, 1 - up - down]
        )


class Word:
    """How often a word occurs on a circle of n letters. Any other text is taken for AC."""

    def __init__(self, n, word):
        known = set(word) <= set("ACGT")
        self.n, self.word = n, ["ACGT".index(x) for x in (word if known else "AC")]

    def sample(self, rng, size):
        return rng.integers(4, size=(size, self.n), dtype=np.int8)

    def statistic(self, states):
        found = np.all([np.roll(states, -k, axis=1) == x for k, x in enumerate(self.word)], axis=0)
        return found.sum(axis=1)[:, None]

    def step(self, rng, states):
        size = len(states)
        states[np.arange(size), rng.integers(self.n, size=size)] = rng.integers(4, size=size)
        return states


class Digits(Word):
    def __init__(self, n, word: str, files=None):
        super().__init__(n, word)


class PathWord(sp.Independent):
    """A word's occurrences in DNA, with bounds from the path."""

    names = ("occurrences",)

    def __init__(self, n, word: str):
        if not 0 < len(word) <= n or set(word) - set("ACGT"):
            raise sp.NotCovered("the word must have from 1 to n of the letters A, C, G and T")
        self.n, self.letters = n, ["ACGT".index(letter) for letter in word]

    def sample(self, rng, size):
        return rng.integers(4, size=(size, self.n), dtype=np.uint8)

    def statistic(self, states):
        starts = self.n - len(self.letters) + 1
        found = np.ones((len(states), starts), dtype=bool)
        for k, letter in enumerate(self.letters):
            found &= states[:, k : k + starts] == letter
        return found.sum(axis=1)


class FourCycles(sp.Independent):
    """In G(6, ½): the edges, two-stars, pairs of disjoint edges, three-paths and four-cycles."""

    def sample(self, rng, size):
        return rng.integers(2, size=(size, 15), dtype=np.int8)

    def statistic(self, states):
        A = np.zeros((len(states), 6, 6))
        A[:, *np.triu_indices(6, 1)] = states
        A += A.swapaxes(1, 2)
        square, degrees = A @ A, A.sum(axis=2)
        edges = degrees.sum(axis=1) / 2
        stars = (degrees * (degrees - 1)).sum(axis=1) / 2
        disjoint = edges * (edges - 1) / 2 - stars
        walks = np.einsum("si,sij,sj->s", degrees - 1, A, degrees - 1)
        paths = (walks - (square * A).sum((1, 2))) / 2
        cycles = ((square * square).sum((1, 2)) - 2 * edges - 4 * stars) / 8
        return np.column_stack([edges, stars, disjoint, paths, cycles])

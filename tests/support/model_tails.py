"""Models of each base class whose far tails are known.

As a program, it says how often `pvalue` covers them. Give the number of seeds, then the tails.
"""

import sys
from math import comb

import numpy as np
from scipy import stats

import stein_pipeline as sp

N = 50


class SignedRanks(sp.Independent):
    def sample(self, rng, size):
        return rng.random((size, N)) < 0.5

    def statistic(self, states):
        return states @ np.arange(1.0, N + 1)


class Exponentials(sp.Independent):
    def sample(self, rng, size):
        return rng.standard_exponential((size, N))

    def statistic(self, states):
        return states.sum(axis=1)


class FirstHalf(sp.Permuted):
    """The sum of the scores that a permutation puts into its first half."""

    n = N

    def __init__(self, scores):
        self.scores = scores

    def statistic(self, states):
        return self.scores[states[:, : N // 2]].sum(axis=1)


class Chain(sp.Glauber):
    """Spins on a line whose bonds are independent. The statistic weighs the bonds that agree."""

    values = (-1, 1)
    agree = 0.55

    def __init__(self, weights):
        self.weights = weights

    def sample(self, rng, size):
        turns = np.where(rng.random((size, N + 1)) < self.agree, 1, -1)
        turns[:, 0] = rng.choice(self.values, size)
        return turns.cumprod(axis=1)

    def statistic(self, states):
        return (states[:, 1:] == states[:, :-1]) @ self.weights

    def log_weight(self, states):
        return (states[:, 1:] == states[:, :-1]).sum(axis=1) * np.log(self.agree / (1 - self.agree))


def _weighted_coins(weights, chance):
    mass = np.zeros(weights.sum() + 1)
    mass[0] = 1
    for w in weights:
        mass = (1 - chance) * mass + chance * np.roll(mass, w)
    return mass


def _half_of(scores):
    ways = np.zeros((N // 2 + 1, scores.sum() + 1))
    ways[0, 0] = 1
    for score in scores:
        ways[1:] += np.roll(ways[:-1], score, axis=1)
    return ways[-1] / comb(N, N // 2)


def known_tails(p):
    """By name: a model, a value whose upper tail is just above p, and that tail.

    Finitely many states have no continuous law, so there a lattice of 10⁵ values stands for one.
    """
    ranks = np.arange(1, N + 1)
    fine = np.random.default_rng(1).integers(1, 4000, N)
    laws = {
        "Independent, discrete": (SignedRanks(), _weighted_coins(ranks, 0.5)),
        "Permuted, discrete": (FirstHalf(1.0 * ranks), _half_of(ranks)),
        "Permuted, fine": (FirstHalf(1.0 * fine), _half_of(fine)),
        "Glauber, discrete": (Chain(np.ones(N)), _weighted_coins(np.ones(N, int), Chain.agree)),
        "Glauber, fine": (Chain(1.0 * fine), _weighted_coins(fine, Chain.agree)),
    }
    found = {"Independent, continuous": (Exponentials(), stats.gamma.isf(p, N), p)}
    for name, (model, mass) in laws.items():
        tails = np.cumsum(mass[::-1])[::-1]
        value = np.flatnonzero(tails >= p)[-1]
        found[name] = model, int(value), tails[value]
    return found


if __name__ == "__main__":
    seeds, *tails = sys.argv[1:]
    for p in map(float, tails):
        for name, (model, value, truth) in known_tails(p).items():
            found = [sp.pvalue(model, value, "greater", 1e-14, rng=k) for k in range(int(seeds))]
            covered = sum(x.pvalue_low <= truth <= x.pvalue_high for x in found)
            limits = sum(x.pvalue_method == "below" for x in found)
            ratio = np.mean([x.pvalue for x in found]) / truth
            print(
                f"{name}, p = {truth:.1e}: {covered} of {seeds} cover, {limits} as limits; "
                f"the mean is {ratio:.2f} times the truth",
                flush=True,
            )

"""How often the intervals of the terms and bounds cover. Run this file to measure that."""

from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import ndtr

import stein_pipeline as sp
from stein_pipeline.models import IID, Runs, iid
from stein_pipeline.quantities.terms import FORMULAS

NAMES = ["A", "B", *(v.name for v in FORMULAS.variables if v.is_bound)]


class Lognormal(iid.Summand):
    """A standardised lognormal summand, as far as the exact terms need it."""

    sums = characteristic = None

    def __init__(self, sigma):
        self.sigma = sigma
        w = np.exp(sigma**2)
        self.mean, self.sd = np.sqrt(w), np.sqrt(w * (w - 1))
        self.skewness = (w + 2) * np.sqrt(w - 1)
        self.gamma = w**4 + 2 * w**3 + 3 * w**2 - 4

    def sample(self, rng, shape):
        return rng.lognormal(0, self.sigma, shape)

    def absolute(self, x):
        y = self.mean + self.sd * x

        def signed(power):
            """E sign(Y − y) (Y − y)^power, from the partial moments of Y."""
            total = 0
            for k in range(power + 1):
                share_above = ndtr(k * self.sigma - np.log(y) / self.sigma)
                moment = np.exp((k * self.sigma) ** 2 / 2)
                total += comb(power, k) * (-y) ** (power - k) * moment * (2 * share_above - 1)
            return total / self.sd**power

        return signed(2), signed(3)

    def quadrature(self):
        z, weight = hermite_e.hermegauss(120)
        return (np.exp(self.sigma * z) - self.mean) / self.sd, weight / weight.sum()


class Sum(sp.Independent):
    def __init__(self, summand, n):
        self.summand, self.n = summand, n

    def sample(self, rng, size):
        return self.summand.sample(rng, (size, self.n))

    def statistic(self, states):
        return states.sum(axis=1)

    def exact_terms(self):
        twin = IID(self.n, law="uniform")
        twin.summand = self.summand
        return twin.exact_terms()


CASES = {
    "20 uniforms": Sum(iid.Uniform(), 20),
    "20 exponentials": Sum(iid.Exponential(), 20),
    "20 lognormals, σ = 0.5": Sum(Lognormal(0.5), 20),
    "20 lognormals, σ = 1": Sum(Lognormal(1), 20),
    "20 coins, p = 0.01": Sum(iid.Bernoulli(0.01), 20),
    "iid: 20 exponentials": IID(20, law="exponential"),
    "iid: 200 exponentials": IID(200, law="exponential"),
    "iid: 20 coins, p = 0.001": IID(20, 0.001),
    "runs: n = 100, p = 0.5, d = 3": Runs(100, 0.5, 3),
    "runs: n = 100, p = 0.3, d = 4": Runs(100, 0.3, 4),
}


@dataclass
class Counts:
    """Of the seeds: how many give a quantity an interval, and how many of those miss."""

    given: int = 0
    missed: int = 0


def coverage(model, seeds, **settings):
    """The `Counts` of each quantity whose exact value is known, for estimate ± 1.96 errors."""
    exact = model.exact_terms()
    truths = {name: np.ravel(exact[name])[0] for name in NAMES}
    found = {name: Counts() for name, truth in truths.items() if np.isfinite(truth)}
    for seed in seeds:
        cell = sp.analyse(model, draws=0, seed=seed, **settings)
        for name, counts in found.items():
            value, se = (cell[x].values.flat[0] for x in (name, f"{name}_se"))
            if not np.isnan(se):
                counts.given += 1
                counts.missed += not abs(value - truths[name]) <= 1.96 * se + 1e-9 * value
    return found


if __name__ == "__main__":
    for case, model in CASES.items():
        print(case)
        for name, counts in coverage(model, range(200)).items():
            print(f"  {name}: given {counts.given} times, with {counts.missed} misses", flush=True)

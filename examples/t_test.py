"""Student's one-sample t-test, on n values from a population whose true mean is the one tested."""

from pathlib import Path

import numpy as np
from scipy import stats

import stein_pipeline as sp


class TTest:
    """Student's t for a mean.

    The population is a SciPy law with its `parameters`, or a `column` of a file beside this one.
    Besides `column`, a file takes the other keywords of `sp.read_column`.
    """

    names = ("t",)

    def __init__(self, n, population: str, parameters=(), alternative="two-sided", **table):
        if n < 2:
            raise sp.NotCovered("the t-test needs n ≥ 2")
        self.n, self.alternative = n, alternative
        if not table:
            self.draw, self.true_mean = from_law(population, parameters)
        else:
            self.draw, self.true_mean = from_file(population, **table)

    def sample(self, rng, size):
        return self.draw(rng, (size, self.n)) - self.true_mean

    def statistic(self, states):
        mean = states.mean(axis=1)
        error = states.std(axis=1, ddof=1) / np.sqrt(self.n)
        with np.errstate(divide="ignore", invalid="ignore"):  # all n values may be equal
            return mean / error

    def reference_law(self):
        return stats.t(self.n - 1)


def from_law(name, parameters):
    """A function that draws from the SciPy law of this name, and that law's mean."""
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise sp.InputError(f"scipy.stats has no law '{name}'. For a file, give `column` too.")
    law = family(*np.atleast_1d(parameters))
    mean = law.mean()
    if not np.isfinite(mean):
        raise sp.InputError(f"the law {name} has no mean to test, with these parameters.")
    return lambda rng, shape: law.rvs(shape, random_state=rng), mean


def from_file(path, **table):
    """A function that draws from a column's values with replacement, and their mean."""
    values = sp.read_column(Path(__file__).parent / path, **table)
    return lambda rng, shape: rng.choice(values, shape), values.mean()

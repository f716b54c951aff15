"""Pearson's χ² test of fit, for n observations in classes with known probabilities."""

import numpy as np
from scipy import stats

import stein_pipeline as sp


class Pearson:
    """Pearson's χ² for n observations."""

    alternative = "greater"  # only a large χ² speaks against the fit
    names = ("chi-squared",)

    def __init__(self, n, probabilities):
        self.n, self.probabilities = n, np.array(probabilities, dtype=float)
        if self.probabilities.min() <= 0 or abs(self.probabilities.sum() - 1) > 1e-9:
            raise sp.InputError("the probabilities must be positive, and add up to 1.")

    def sample(self, rng, size):
        return rng.multinomial(self.n, self.probabilities, size)

    def statistic(self, counts):
        expected = self.n * self.probabilities
        return ((counts - expected) ** 2 / expected).sum(axis=1)

    def reference_law(self):
        return stats.chi2(len(self.probabilities) - 1)


class Counts(sp.Sliding):
    """The classes' counts. Their χ² test is Pearson's, and `chi2_size_bound` bounds its size."""

    width = 1

    def __init__(self, n, probabilities):
        self.n, self.probabilities = n, probabilities

    def score(self, windows):
        return windows == np.arange(len(self.probabilities))

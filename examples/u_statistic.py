"""A weighted U-statistic: Σ |Xᵢ − Xⱼ|/(j − i) over 0 < j − i ≤ reach, for uniform X.

Rinott and Rotar, On coupling constructions and rates in the CLT for dependent summands with
applications to the antivoter model and weighted U-statistics (1997).
"""

import numpy as np

import stein_pipeline as sp


class WeightedU(sp.Independent):
    """A weighted U-statistic of n values."""

    names = ("weighted mean difference",)

    def __init__(self, n, reach):
        self.n, self.lags = n, range(1, min(reach + 1, n))

    def sample(self, rng, size):
        return rng.random((size, self.n))

    def statistic(self, states):
        return sum(np.abs(states[:, k:] - states[:, :-k]).sum(axis=1) / k for k in self.lags)

"""The magnetisation S of n spins with the weight exp(β S²/2n). It tends to normal for β < 1."""

import numpy as np
from scipy.special import gammaln, softmax

import stein_pipeline as sp


class CurieWeiss(sp.Glauber):
    """The magnetisation of n spins."""

    values = (-1, 1)
    names = ("magnetisation",)

    def __init__(self, n, beta):
        self.n, self.beta = n, beta

    def log_weight(self, states):
        return self.beta * self.statistic(states) ** 2 / (2 * self.n)

    def statistic(self, states):
        return states.sum(axis=1)

    def law(self):
        """Optional: it gives exact distances and test sizes."""
        up = np.arange(self.n + 1)
        S, ways = 2 * up - self.n, -gammaln(up + 1) - gammaln(self.n - up + 1)
        return S, softmax(ways + self.beta * S**2 / (2 * self.n))

    def sample(self, rng, size):
        """Given how many spins are up, their places are uniform."""
        up = rng.choice(self.n + 1, size=(size, 1), p=self.law()[1])
        return rng.permuted(2 * (np.arange(self.n) < up).astype(np.int8) - 1, axis=1)

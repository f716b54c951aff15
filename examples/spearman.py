"""Spearman's ρ between the ranks 0, …, n − 1 and a uniform permutation of them."""

import numpy as np

import stein_pipeline as sp


class Spearman(sp.Permuted):
    """Spearman's ρ for n pairs."""

    def __init__(self, n):
        self.n = n

    def statistic(self, states):
        gaps = states - np.arange(self.n)
        return 1 - 6 * (gaps * gaps).sum(axis=1) / (self.n**3 - self.n)

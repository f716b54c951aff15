"""The isolated vertices of the random graph G(n, c/n), where c is about the mean degree."""

import numpy as np

import stein_pipeline as sp


class IsolatedVertices(sp.Independent):
    """The isolated vertices of the random graph G(n, c/n)."""

    names = ("isolated vertices",)

    def __init__(self, n, degree):
        self.n, self.p = n, degree / n
        self.i, self.j = np.triu_indices(n, 1)

    def sample(self, rng, size):
        """A state is one bit for each possible edge."""
        return rng.random((size, len(self.i)), dtype=np.float32) < self.p

    def statistic(self, states):
        graph, edge = np.divmod(np.flatnonzero(states), len(self.i))
        alone = np.ones((len(states), self.n), dtype=bool)
        alone[graph, self.i[edge]] = alone[graph, self.j[edge]] = False
        return alone.sum(axis=1)

"""Triangles in G(n, p), embedded with edges and two-stars."""

import numpy as np


class Triangles:
    """The triangles of the random graph G(n, p)."""

    names = ("edges", "two-stars", "triangles")

    def __init__(self, n, p):
        self.n, self.p = n, p
        self.i, self.j = np.triu_indices(n, 1)

    def sample(self, rng, size):
        """A state is one bit for each of the n(n − 1)/2 possible edges."""
        return rng.random((size, len(self.i))) < self.p

    def adjacency(self, states):
        A = np.zeros((len(states), self.n, self.n), dtype=np.float32)
        A[:, self.i, self.j] = A[:, self.j, self.i] = states
        return A

    def statistic(self, states):
        """Edges, two-stars and triangles. The last column is the target."""
        A = self.adjacency(states)
        degree = A.sum(axis=2, dtype=float)
        stars = (degree * (degree - 1) / 2).sum(axis=1)
        triangles = (A @ A * A).sum(axis=(1, 2), dtype=float) / 6
        return np.column_stack([states.sum(axis=1), stars, triangles])

    def step(self, rng, states):
        """Resample one edge of each graph."""
        edge = rng.integers(len(self.i), size=len(states))
        states[np.arange(len(states)), edge] = rng.random(len(states)) < self.p
        return states

    def moves(self, states):
        """Optional: every step's change and probability, so that no step needs sampling."""
        A = self.adjacency(states)
        degree = A.sum(axis=2)
        stars = degree[:, self.i] + degree[:, self.j] - 2 * states
        effect = np.stack([np.ones_like(stars), stars, (A @ A)[:, self.i, self.j]], axis=2)
        changes = np.concatenate([effect * ~states[..., None], -effect * states[..., None]], axis=1)
        return changes, np.repeat([self.p, 1 - self.p], len(self.i)) / len(self.i)

    def Sigma_limit(self):
        """Optional: as n grows, the three counts become perfectly correlated."""
        return np.ones((3, 3))

"""Users' classes whose entries have a declared law."""

from itertools import combinations

import numpy as np

import stein_pipeline as sp


class Bits(sp.Independent):
    """The sum of n bits."""

    def __init__(self, n, p=0.5):
        self.n, self.p = n, p

    def sample(self, rng, size):
        return rng.random((size, self.n)) < self.p

    def entry_law(self):
        return (0, 1), (1 - self.p, self.p)

    def statistic(self, states):
        return states.sum(axis=1)


class FourCycles(Bits):
    """The four-cycles of G(n, ½), after the counts of the graphs that their edges form."""

    names = ("edges", "two-stars", "two disjoint edges", "three-paths", "four-cycles")

    def __init__(self, vertices):
        self.vertices = vertices
        self.i, self.j = np.array(list(combinations(range(vertices), 2))).T
        super().__init__(len(self.i))

    def statistic(self, states):
        A = np.zeros((len(states), self.vertices, self.vertices), np.float32)
        A[:, self.i, self.j] = A[:, self.j, self.i] = states
        paths, degree = (A @ A).astype(float), A.sum(axis=2, dtype=float)
        edges = degree.sum(axis=1) / 2
        stars = (degree * (degree - 1)).sum(axis=1) / 2
        triangles = (paths * A).sum(axis=(1, 2)) / 6
        three_paths = np.einsum("si,sij,sj->s", degree - 1, A, degree - 1) / 2 - 3 * triangles
        cycles = ((paths**2).sum(axis=(1, 2)) - 2 * edges - 4 * stars) / 8
        disjoint = edges * (edges - 1) / 2 - stars
        return np.column_stack([edges, stars, disjoint, three_paths, cycles])


class Torus(Bits):
    """The ones, and the adjacent pairs of ones, among fair bits on a torus."""

    def __init__(self, rows, columns):
        self.shape, self.p = (rows, columns), 0.5

    def sample(self, rng, size):
        return rng.integers(2, size=(size, *self.shape), dtype=bool)

    def statistic(self, states):
        pairs = sum((states & np.roll(states, 1, axis)).sum(axis=(1, 2)) for axis in (1, 2))
        return np.column_stack([states.sum(axis=(1, 2)), pairs])

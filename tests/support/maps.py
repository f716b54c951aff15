"""Maps, and data on them whose p-values are known."""

from fractions import Fraction
from math import comb

import numpy as np
from scipy import sparse


def ring(n):
    onward = sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)
    return (onward + onward.T).tocsr()


def lattice(side):
    path = sparse.eye_array(side, k=1) + sparse.eye_array(side, k=-1)
    return sparse.csr_array(sparse.kronsum(path, path))


def ones_on_a_ring(n, k, p):
    """k ones in so few runs that Moran's p-value is just above p, and that p-value."""
    tail = Fraction(0)
    for r in range(1, k + 1):
        tail += Fraction(n * comb(k - 1, r - 1) * comb(n - k - 1, r - 1), r * comb(n, k))
        if tail >= p:
            break
    y = np.zeros(n)
    y[: 2 * r : 2] = 1
    y[2 * r - 1 : r + k - 1] = 1
    return y, float(tail)


def moran_i(w, y):
    """Moran's I by its definition, with each row of the dense weights scaled to sum to 1."""
    w = w / np.maximum(w.sum(axis=1, keepdims=True), 1e-300)
    z = y - y.mean()
    return len(y) / w.sum() * (z @ w @ z) / (z @ z)


def hexagons(rows, columns):
    """The rows and columns of spots on a Visium slide, and their coordinates one apart."""
    row, column = np.indices((rows, columns)).reshape(2, -1)
    column = 2 * column + row % 2
    return row, column, np.column_stack([column / 2, row * np.sqrt(3) / 2])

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

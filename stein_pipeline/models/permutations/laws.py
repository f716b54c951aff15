"""Exact laws of rank statistics, as probabilities of 0, 1, 2, …"""

import gmpy2
import numpy as np
from numpy import fft

from stein_pipeline.arrays import Array


def descents(n: int) -> Array:
    """The Eulerian numbers over n!, by their recurrence."""
    mass = np.ones(1)
    for m in range(2, n + 1):
        k = np.arange(m)
        mass = ((k + 1) * np.append(mass, 0) + (m - k) * np.append(0, mass)) / m
    return mass


def inversions(n: int) -> Array:
    return _q_product(np.arange(2, n + 1), np.ones(n - 1, dtype=int))


def mann_whitney(n_x: int, n_y: int) -> Array:
    k = np.arange(1, min(n_x, n_y) + 1)
    return _q_product(max(n_x, n_y) + k, k)


def _q_product(above: Array, below: Array) -> Array:
    """The law whose generating function is proportional to ∏(1 − q^above)/(1 − q^below).

    Each partial product is a characteristic function, so nothing overflows. A prime number of
    frequencies keeps every denominator from 0.
    """
    degree = int((above - below).sum())
    size = int(gmpy2.next_prime(max(degree, int(above.max()))))
    r = np.arange(size)
    sine = np.sin(np.pi * np.minimum(r, size - r) / size)
    sine = np.concatenate([sine, -sine])
    j = np.arange(1, size // 2 + 1)
    phi = np.ones(len(j))
    for a, b in zip(above, below, strict=True):
        phi *= sine[a * j % (2 * size)] / sine[b * j % (2 * size)] * (b / a)
    phase = np.exp(-1j * np.pi * (degree * j % (2 * size)) / size)
    return np.asarray(fft.irfft(np.append(1, phi * phase), size)[: degree + 1])

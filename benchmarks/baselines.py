"""Runs in plain NumPy."""

import numpy as np


def draws(rng, size, n, p, d):
    V = np.empty((size, d))
    for counts in V:
        window = bits = rng.random(n, dtype=np.float32) < p
        for i in range(d):
            window = window & np.roll(bits, -i) if i else window
            counts[i] = np.count_nonzero(window)
    return V


def pairs(rng, size, n, p, d, table):
    """`table` has a row for each window of 3d − 3 bits."""
    histograms = np.empty((size, len(table)))
    for histogram in histograms:
        bits = (rng.random(n, dtype=np.float32) < p).astype(np.uint16)
        bits, codes = np.concatenate([bits, bits[: 3 * d]]), np.zeros(n, np.uint16)
        for k in range(3 * d - 3):
            codes |= bits[k : k + n] << k
        histogram[:] = np.bincount(codes, minlength=len(table))
    return histograms @ table

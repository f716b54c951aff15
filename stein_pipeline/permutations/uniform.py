"""Uniform permutations, as rows of uint32: at random, or all of them."""

import itertools

import numpy as np
from numpy import uint64
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.compiled import kernel

# The largest n at which every permutation is visited: with all its swaps, and for its value alone.
MOST_FOR_TERMS, MOST_FOR_LAW = 8, 9
BATCH_ENTRIES = 2**17  # of the permutations that are held at once


def every_permutation(n: int) -> Array:
    flat = itertools.chain.from_iterable(itertools.permutations(range(n)))
    return np.fromiter(flat, np.uint32).reshape(-1, n)


def seeds(rng: Generator, *shape: int) -> Array:
    """An array of this shape of seeds for `shuffled`, each of four 64-bit words."""
    return rng.integers(1, 2**64, (*shape, 4), dtype=np.uint64)


def shuffled(seed: Array, size: int, n: int, starts: Array | None = None) -> Array:
    """`size` uniform permutations of 0, …, n − 1; or of the strata that have these `starts`."""
    pi = np.empty((size, n), np.uint32)
    _shuffle(seed, np.array([0, n]) if starts is None else starts, pi)
    return pi


@kernel("void(u8[::1], i8[::1], u4[:,::1])")
def _shuffle(seed: Array, starts: Array, pi: Array) -> None:
    """Fill each row of `pi` with a permutation, by Fisher and Yates's method.

    The generator is xoshiro256++, with Lemire's rejection, so the law is exactly uniform.
    """
    a, b, c, e = seed[0], seed[1], seed[2], seed[3]
    low = uint64(2**32 - 1)
    for row in pi:
        stratum = first = 0
        for i in range(len(row)):
            if i == starts[stratum + 1]:
                stratum, first = stratum + 1, i
            choices = uint64(i - first + 1)
            while True:
                total = a + e
                random = (total << uint64(23) | total >> uint64(41)) + a
                c ^= a
                e ^= b
                a, b, c = a ^ e, b ^ c, c ^ b << uint64(17)
                e = e << uint64(45) | e >> uint64(19)
                product = (random >> uint64(32)) * choices
                if product & low >= choices or product & low >= uint64(2**32) % choices:
                    break
            j = uint64(first) + (product >> uint64(32))
            row[i] = row[j]
            row[j] = i

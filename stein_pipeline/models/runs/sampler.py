"""The pair kernel: random circles of bits in, counts of each kind of site out.

Bits are made 64 to a word and streamed through a buffer, so memory does not grow with n.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numba.extending import intrinsic
from numpy import uint32, uint64
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.compiled import inline, kernel
from stein_pipeline.models.runs import classes

LANES = 8  # generators that run side by side
SEGMENT = 512  # words in the buffer


def count_classes(rng: Generator, size: int, n: int, p: float, d: int) -> Array:
    """Draw `size` circles of n bits, and count each one's sites of each kind, as (size, kinds)."""
    counts = np.zeros((size, len(classes.of(d).windows)))
    k = sites_per_update(n, d)
    (kind_of_one_site,) = _fold(d, 1)
    _count(generators(rng), binary_digits(p), n, d, k, _fold(d, k), kind_of_one_site, counts)
    return counts


def generators(rng: Generator) -> Array:
    """The four words of state of LANES xoshiro256++ generators, and two words each to work in."""
    return rng.integers(1, 2**64, 6 * LANES, dtype=uint64)


def binary_digits(p: float) -> Array:
    """All the binary digits of p, each as a word of equal bits, and zeros to make fours."""
    numerator, denominator = p.as_integer_ratio()
    digits = f"{numerator:0{denominator.bit_length() - 1}b}"
    digits += "0" * (-len(digits) % 4)
    return np.array([(2**64 - 1) * int(digit) for digit in digits], dtype=uint64)


def sites_per_update(n: int, d: int) -> int:
    """How many sites one update of the histogram counts. More need a larger histogram to fold."""
    bins = {k: d * d * 2 ** (d - 2 + k) for k in (1, 2, 4, 8)}
    # Within this size, the k sites' window of 3d − 4 + k bits also fits the kernel's 32.
    return min((k for k in bins if bins[k] <= 2**17), key=lambda k: n / k + 1.5 * k * bins[k])


@cache
def _fold(d: int, k: int) -> Array:
    """The kind of each of k neighbouring sites, from their (L, R, d − 2 + k middle bits)."""
    m, width = d - 1, d - 2 + k
    L, R, middle = (x.ravel() for x in np.indices((d, d, 2**width)))
    bits = ((1 << L) - 1) << (m - L) | middle << m | ((1 << R) - 1) << (m + width)
    found = []
    for site in range(k):
        left = np.cumprod([bits >> (site + m - 1 - j) & 1 for j in range(m)], axis=0).sum(axis=0)
        right = np.cumprod([bits >> (site + 2 * m + j) & 1 for j in range(m)], axis=0).sum(axis=0)
        found.append((left * d + right) << m | (bits >> (site + m)) & (2**m - 1))
    return np.asarray(classes.of(d).kind[found], dtype=uint32)


@inline
def _fill(state: Array, digits: Array, words: Array) -> None:
    """LANES words of Bernoulli(p) bits: each bit compares a uniform with p, digit by digit."""
    for lane in range(LANES):
        state[4 * LANES + lane], state[5 * LANES + lane] = ~uint64(0), 0
    for k in range(len(digits) // 4):
        four = (digits[4 * k], digits[4 * k + 1], digits[4 * k + 2], digits[4 * k + 3])
        left = uint64(0)
        for lane in range(LANES):  # one array and fixed offsets let this loop be vectorised
            a, b = state[lane], state[LANES + lane]
            c, e = state[2 * LANES + lane], state[3 * LANES + lane]
            undecided, word = state[4 * LANES + lane], state[5 * LANES + lane]
            for digit in four:
                total = a + e
                random = (total << uint64(23) | total >> uint64(41)) + a
                c, e = c ^ a, e ^ b
                a, b, c, e = a ^ e, b ^ c, c ^ b << uint64(17), e << uint64(45) | e >> uint64(19)
                # A random 1 means that the uniform's digit differs from p's, which settles the bit.
                word |= undecided & random & digit
                undecided &= ~random
            state[lane], state[LANES + lane] = a, b
            state[2 * LANES + lane], state[3 * LANES + lane] = c, e
            state[4 * LANES + lane], state[5 * LANES + lane] = undecided, word
            left |= undecided
        if left == 0:
            break
    for lane in range(LANES):
        words[lane] = state[5 * LANES + lane]


@kernel("void(u8[::1], u8[::1], u8[::1])")
def random_words(state: Array, digits: Array, words: Array) -> None:
    """Fill `words`, a multiple of LANES of them, with the Bernoulli bits that the kernel uses."""
    for start in range(0, len(words), LANES):
        _fill(state, digits, words[start : start + LANES])


def _shift(instruction: str) -> Any:
    """A shift that stays in 32 bits. numba's own widens to 64, which halves a vector's lanes."""

    def typed(context: Any, x: Any, by: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments)

        return types.uint32(types.uint32, types.uint32), emit

    return intrinsic(typed)


_left, _right = _shift("shl"), _shift("lshr")


@inline
def _bin(window: uint32, d: uint32, width: uint32) -> uint32:
    """(L·d + R)·2^width + middle, for a window of d − 1, `width` and d − 1 bits."""
    m = d - 1
    L = leading_zeros(uint32(~_left(window, 32 - m)))
    R = trailing_zeros(uint32(~_right(window, m + width) | _left(1, m)))
    return uint32(_left(uint32(L * d + R), width) | _right(window, m) & (_left(1, width) - 1))


@kernel("void(u8[::1], u8[::1], i8, i8, i8, u4[:,::1], u4[::1], f8[:,::1])")
def _count(
    state: Array, digits: Array, n: int, d: int, k: int, fold: Array, kind: Array, counts: Array
) -> None:
    """Fill each row of `counts` with the sites of each kind in a random circle of n bits."""
    words = np.zeros(SEGMENT + 2 * LANES, uint64)
    halves = words.view(uint32)
    following = halves[1:]
    bins = np.empty(2 * len(words), uint32)
    histogram = np.zeros(fold.shape[1], uint32)
    total = np.zeros(counts.shape[1], uint32)
    d32, width = uint32(d), uint32(d - 2 + k)
    for s in range(len(counts)):
        remaining, ready, head = n, 0, uint64(0)
        while remaining:
            last = remaining <= 64 * (SEGMENT + LANES)
            sites = remaining if last else 64 * SEGMENT
            while 64 * ready < min(remaining, 64 * (SEGMENT + LANES)):
                _fill(state, digits, words[ready : ready + LANES])
                ready += LANES
            if remaining == n:
                head = words[0]
            if last:  # close the circle
                for j in range(3 * d):
                    word, place = (sites + j) >> 6, uint64((sites + j) & 63)
                    bit = head >> uint64(j % n) & uint64(1)
                    words[word] = words[word] & ~(uint64(1) << place) | bit << place
            whole = sites >> 5
            for offset in range(0, 32, k):
                low, high = uint32(offset), uint32(31 - offset)
                for i in range(whole):
                    upper = _left(_left(following[i], 1), high)
                    bins[i] = _bin(uint32(_right(halves[i], low) | upper), d32, width)
                for i in range(whole):
                    histogram[bins[i]] += uint32(1)
            tail = uint64(halves[whole]) | uint64(halves[whole + 1]) << uint64(32)
            for offset in range(sites & 31):
                total[kind[_bin(uint32(tail >> uint64(offset)), d32, uint32(d - 1))]] += uint32(1)
            remaining -= sites
            for i in range(LANES):
                words[i] = words[SEGMENT + i]
            ready = LANES
        for site in range(k):
            kinds = fold[site]
            for b in range(len(histogram)):
                total[kinds[b]] += histogram[b]
        histogram[:] = 0
        for b in range(len(total)):
            counts[s, b] = total[b]
            total[b] = 0

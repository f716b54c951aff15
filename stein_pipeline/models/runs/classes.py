"""The classes of sites, and each one's conditional moments.

A step at a site depends only on its class: the runs of ones to the left (L) and to the right (R),
both capped at d − 1, and the d − 1 old bits. Its number is (L·d + R)·2^(d−1) + old, and low bits
come first in the sequence. Classes whose steps have the same law are one kind.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.moments import row_layout, rows_of_moves
from stein_pipeline.quantities.layout import length
from stein_pipeline.theory.embedding import Embedding


@dataclass(frozen=True)
class Classes:
    kind: Array  # of each class
    context: Array  # L·d + R of each kind, with L ≤ R
    windows: Array  # (kinds, d): the 1-runs to d-runs that touch the block


@cache
def of(d: int) -> Classes:
    """The classes of sites for runs up to the length d, grouped into kinds."""
    m = d - 1
    L, R, old = (x.ravel() for x in np.indices((d, d, 2**m)))
    starts = ((1 << L) - 1) << (m - L) | old << m | ((1 << R) - 1) << (2 * m)
    windows = []
    for i in range(1, d + 1):
        touching = ((1 << (m + i - 1)) - 1) << (m - i + 1)
        windows.append(np.bitwise_count(starts & touching))
        starts &= starts >> 1
    # A mirror image has the same steps.
    keys = np.column_stack([np.minimum(L, R) * d + np.maximum(L, R), *windows])
    packed = keys @ (32 ** np.arange(d, -1, -1))
    _, first, kind = np.unique(packed, return_index=True, return_inverse=True)
    return Classes(kind, keys[first, 0], keys[first, 1:].astype(float))


def pattern_probabilities(p: float, bits: int) -> Array:
    """The probability of each pattern of so many Bernoulli(p) bits, in binary order."""
    ones = np.bitwise_count(np.arange(2**bits)).astype(int)
    return np.asarray(p**ones * (1 - p) ** (bits - ones))


def table(embedding: Embedding, p: float, scale: Array) -> Array:
    """For each kind: its window counts, then its row of conditional moments."""
    d = embedding.dimension
    kinds, chance = of(d), pattern_probabilities(p, d - 1)
    rows = np.empty((len(kinds.windows), length(row_layout(embedding))))
    for context in np.unique(kinds.context):
        # A step leads from one kind to another with the same context.
        same, which = np.unique(kinds.kind.reshape(d * d, -1)[context], return_inverse=True)
        windows = kinds.windows[same]
        Delta = (windows.T[None] - windows[:, :, None]) / scale[:, None]
        rows[same] = rows_of_moves(embedding, Delta, np.bincount(which, chance)[None])
    return np.hstack([kinds.windows, rows])


def sample_steps(rng: Generator, kind: Array, p: float, d: int) -> Array:
    """V′ − V for one step at a site of each given kind."""
    kinds = of(d)
    new = (rng.random((len(kind), d - 1)) < p) @ (1 << np.arange(d - 1))
    after = kinds.kind[kinds.context[kind] * 2 ** (d - 1) + new]
    return np.asarray(kinds.windows[after] - kinds.windows[kind])

"""The move of splitting: random transpositions that keep a statistic above a level."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.compiled import inline, kernel

# The kinds of statistic. v[i] is y of the object at position i.
LINEAR = 0  # Σ w[i] v[i]
SPARSE = 1  # Σ w v[i] v[j] over i < j, for the rows `starts` and `neighbours` of a symmetric w
CONCORDANCE = 2  # b[0, 0] Σ sign(w[i] − w[j]) sign(v[i] − v[j]) over i < j; `starts` groups the w
SYMMETRIC, DENSE = 3, 4  # Σ b[i, j] c[π(i), π(j)]


class SwapRule(NamedTuple):
    """The first arguments of `walk`: a kind of statistic, and the arrays that this kind needs."""

    kind: int
    y: Array
    w: Array = np.zeros(0)
    starts: Array = np.zeros(0, np.int64)
    neighbours: Array = np.zeros(0, np.uint32)
    b: Array = np.zeros((0, 0))
    c: Array = np.zeros((0, 0))


@inline
def _random(state: uint64) -> tuple[uint64, uint64]:
    """SplitMix64: the next state, and 64 random bits."""
    state += uint64(0x9E3779B97F4A7C15)
    x = (state ^ state >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> uint64(27)) * uint64(0x94D049BB133111EB)
    return state, x ^ x >> uint64(31)


@inline
def _sign(x: float) -> float:
    return (1.0 if x > 0 else 0.0) - (1.0 if x < 0 else 0.0)


@inline
def _sparse_change(w: Array, starts: Array, neighbours: Array, v: Array, i: int, j: int) -> float:
    """What swapping v[i] and v[j] adds to Σ w v v over the links, for w in compressed rows."""
    total = 0.0
    for k in range(uint64(starts[i]), uint64(starts[i + 1])):
        total += w[k] * v[neighbours[k]] * (neighbours[k] != j)
    for k in range(uint64(starts[j]), uint64(starts[j + 1])):
        total -= w[k] * v[neighbours[k]] * (neighbours[k] != i)
    return float(total * (v[j] - v[i]))


@inline
def _concordance_change(x: Array, starts: Array, v: Array, i: int, j: int) -> float:
    """What swapping v[i] and v[j] adds to the concordant less the discordant pairs of x and v.

    Only the positions whose x lies between those of the two see a change.
    """
    low, high = (i, j) if i < j else (j, i)
    x_low, x_high, v_low, v_high = x[low], x[high], v[low], v[high]
    xs, vs = x[starts[int(x_low)] :], v[starts[int(x_low)] : starts[int(x_high) + 1]]
    total = 0.0
    for k in range(len(vs)):
        between = _sign(xs[k] - x_low) - _sign(xs[k] - x_high)
        total += between * (_sign(vs[k] - v_high) - _sign(vs[k] - v_low))
    return total  # the two's own terms in that sum are just what their pair adds


@inline
def _rows_change(b: Array, c: Array, pi: Array, i: int, j: int) -> float:
    """What a swap of i and j adds to those two rows of Σ b c[π, π], outside those two columns."""
    b_i, b_j, c_i, c_j = b[i], b[j], c[pi[i]], c[pi[j]]
    total = b_j[i] * c_j[pi[i]] + b_i[j] * c_i[pi[j]]
    for k in range(len(pi)):
        total += (b_i[k] - b_j[k]) * (c_j[pi[k]] - c_i[pi[k]])
    return float(total)


@kernel(
    "f8(i8, f8[::1], f8[::1], i8[::1], u4[::1], f8[:,::1], f8[:,::1], "
    "u4[::1], u4[:,::1], f8[::1], f8, f8, f8, i8, u8)",
    reorder=True,
)
def walk(
    kind: int,
    y: Array,
    w: Array,
    starts: Array,
    neighbours: Array,
    b: Array,
    c: Array,
    picks: Array,
    particles: Array,
    heights: Array,
    unit: float,
    tie: float,
    room: float,
    steps: int,
    state: uint64,
) -> float:
    """Move each particle in place, and return the share of the proposed changes that were made.

    A height is `unit` times the statistic, less the level. The walk keeps the law that is uniform
    above the level, `room` times that within `tie` of it, and 0 below. A step swaps one of `picks`
    with the object at a uniform position, so it is as likely as its reverse: exactly but for the
    2⁻³² in each choice.
    """
    n = uint64(len(y))
    low = uint64(2**32 - 1)
    v, place = np.empty(len(y)), np.empty(len(y), np.uint32)
    tried = made = 0
    for s in range(len(particles)):
        pi, height = particles[s], heights[s]
        for k in range(len(y)):
            v[k], place[pi[k]] = y[pi[k]], k
        for _ in range(steps):
            state, bits = _random(state)
            i = place[picks[(bits >> uint64(32)) * uint64(len(picks)) >> uint64(32)]]
            j = np.uint32((bits & low) * n >> uint64(32))
            if v[i] == v[j]:
                continue
            if kind == SPARSE:
                change = _sparse_change(w, starts, neighbours, v, i, j)
            elif kind == LINEAR:
                change = (w[i] - w[j]) * (v[j] - v[i])
            elif kind == CONCORDANCE:
                change = b[0, 0] * _concordance_change(w, starts, v, i, j)
            elif kind == SYMMETRIC:
                change = 2 * _rows_change(b, c, pi, i, j)
            else:
                change = _rows_change(b, c, pi, i, j) + _rows_change(b.T, c.T, pi, i, j)
                change += (b[i, j] - b[j, i]) * (c[pi[j], pi[i]] - c[pi[i], pi[j]])
            tried += 1
            new = height + unit * change
            if new < -tie:
                continue
            if new <= tie < height:
                state, bits = _random(state)
                if (bits >> uint64(11)) * 2.0**-53 >= room:
                    continue
            made += 1
            height = new
            v[i], v[j], pi[i], pi[j] = v[j], v[i], pi[j], pi[i]
            place[pi[i]], place[pi[j]] = i, j
        heights[s] = height
    return made / max(tried, 1)

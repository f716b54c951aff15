"""The exact moments of a swap for Σ bᵢ c[π(i)], with π uniform within strata.

A swap changes W by Δ = −x y, where x is a gap between two of the b's and y one between two rows of
c. Each declared moment is homogeneous in Δ, and so a product f(x) g(y). Its sum over a stratum's
swaps is then a Mantel statistic, whose mean and variance follow from three `Sums` of each factor.
docs/method/exact-terms.md has the formulas.
"""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stein_pipeline.arrays import Array, batches
from stein_pipeline.estimation.compiled import kernel
from stein_pipeline.quantities.declaration import Source
from stein_pipeline.quantities.layout import feature_layout, features_without_remainder, length
from stein_pipeline.quantities.moments import MOMENTS
from stein_pipeline.quantities.moves import Moves
from stein_pipeline.theory.embedding import Embedding

MOST_POWER = 4  # of a gap, in any moment
STRATA_AT_ONCE = 2**15
AT_ONCE = 2**19  # entries of the moments of pairs of rows


class Power(NamedTuple):
    """The function |x|ᵏ of a gap x; or, if it is odd, sign(x) |x|ᵏ."""

    k: int
    is_odd: bool


class Sums(NamedTuple):
    """Of a matrix over the pairs i ≠ j of a stratum, with the row sums rᵢ."""

    total: Array  # Σ rᵢ
    spread: Array  # Σ (rᵢ − r̄)²
    squares: Array  # the sum of all the squared entries


def _on_moves(name: str, moves: Moves) -> Array:
    """A declared moment at each of one state's moves, as (entries, moves)."""
    values = MOMENTS[name].on_moves(moves)
    if MOMENTS[name].source == Source.PRODUCT:
        values = values[0] * values[1]
    return np.asarray(values[0])


@cache
def _powers() -> dict[str, Power]:
    """The power by which each moment of the moves grows with Δ, from trying its formula."""
    factors = np.array([1, 3, -1])
    trial = Moves(Embedding(np.eye(2), np.eye(2), 0), np.outer([0.3, 0.8], factors)[None])
    found = {}
    for name in (name for name, moment in MOMENTS.items() if moment.source != Source.STATE):
        values = _on_moves(name, trial)
        for k in range(1, MOST_POWER + 1):
            for sign in (1, -1):
                if np.allclose(values, values[:, :1] * [1, 3**k, sign]):
                    found[name] = Power(k, is_odd=sign < 0)
    return found


def lacking_moments() -> list[str]:
    """The declared moments of the moves that are no power of Δ, and so get no exact values."""
    of_moves = (name for name, moment in MOMENTS.items() if moment.source != Source.STATE)
    return [name for name in of_moves if name not in _powers()]


def sorted_within(x: Array, starts: Array) -> Array:
    """The values, ascending within each stratum. `starts` ends with their number."""
    if len(starts) == 2:
        return np.sort(x)
    strata = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return np.asarray(x[np.lexsort((x, strata))])


@kernel("void(f8[::1], i8[::1], f8[:,:,:,::1])")
def _sums_of_gaps(x: Array, starts: Array, out: Array) -> None:
    """Fill in the three `Sums` for each power, each parity and each stratum of ascending values.

    S[k] is the sum of the k-th powers of the gaps to the values that have been passed. A step of
    the gap g takes it to Σ C(k, l) gᵏ⁻ˡ S[l], which adds only positive terms.
    """
    S = np.empty(2 * MOST_POWER + 1)
    sides = np.empty((2, np.diff(starts).max(), MOST_POWER))  # to the lower and the higher values
    for s in range(len(starts) - 1):
        values = x[starts[s] : starts[s + 1]]
        m = len(values)
        out[:, :, :, s] = 0
        for side in range(2):
            highest = MOST_POWER if side else 2 * MOST_POWER  # the squares need only one side
            S[:] = 0
            for passed in range(m):
                i = m - 1 - passed if side else passed
                gap = abs(values[i] - values[i + 1 if side else i - 1]) if passed else 0.0
                S[0] = passed
                for lowest in range(highest if gap else 0):
                    for k in range(highest, lowest, -1):
                        S[k] += gap * S[k - 1]
                for k in range(MOST_POWER):
                    sides[side, i, k] = S[k + 1]
                    if not side:
                        out[k, 0, 2, s] += 2 * S[2 * k + 2]
        for k in range(MOST_POWER):
            total = spread = odd_spread = 0.0
            for i in range(m):
                total += sides[0, i, k] + sides[1, i, k]
            for i in range(m):
                spread += (sides[0, i, k] + sides[1, i, k] - total / m) ** 2
                odd_spread += (sides[0, i, k] - sides[1, i, k]) ** 2
            out[k, 0, 0, s], out[k, 0, 1, s] = total, spread
            out[k, 1, 1, s], out[k, 1, 2, s] = odd_spread, out[k, 0, 2, s]


def _gap_sums(x: Array, starts: Array) -> dict[Power, Sums]:
    """For each power of the gaps between values that ascend within strata, each stratum's sums."""
    out = np.empty((MOST_POWER, 2, 3, len(starts) - 1))
    _sums_of_gaps(x, starts, out)
    return {x: Sums(*out[x.k - 1, int(x.is_odd)]) for x in _powers().values()}


def _mantel_moments(B: Sums, C: Sums, m: Array, is_odd: bool) -> tuple[Array, Array]:
    """The mean and the variance of Σ Bᵢⱼ C[π(i), π(j)]/m, in strata of m ≥ 2 units each."""
    pairs = m * (m - 1.0)
    # A part that has no dimensions is 0.
    first_factor = 2 / m if is_odd else np.where(m > 2, 2 / np.maximum(m - 2, 1), 0)
    dimensions = (m - 1.0) * (m - 2) / 2 if is_odd else m * (m - 3.0) / 2
    B1, C1 = first_factor * B.spread, first_factor * C.spread
    B2 = np.maximum(B.squares - B1 - B.total**2 / pairs, 0)
    C2 = np.maximum(C.squares - C1 - C.total**2 / pairs, 0)
    rest = np.where(dimensions > 0, B2 * C2 / np.maximum(dimensions, 1), 0)
    return B.total * C.total / pairs / m, (B1 * C1 / (m - 1) + rest) / m / m


def _in_parts(starts: Array) -> Iterator[Array]:
    """The `starts` of a few strata at a time, each part with the end of its last."""
    for first in range(0, len(starts) - 1, STRATA_AT_ONCE):
        yield starts[first : first + STRATA_AT_ONCE + 1]


def features_of_one_column(
    e: Embedding, direction: Array, b: Array, c: Array, starts: Array
) -> tuple[Array, Array]:
    """The features' means and variances, where W is `direction` times Σ bᵢ c[π(i)], centred.

    Both b and c ascend within strata, each of at least two units. It takes O(n) steps.
    """
    totals = {power: np.zeros(2) for power in _powers().values()}
    for some in _in_parts(starts):
        of_b, of_c = _gap_sums(b, some), _gap_sums(c, some)
        for power, total in totals.items():
            moments = _mantel_moments(of_b[power], of_c[power], np.diff(some), power.is_odd)
            total += np.sum(moments, axis=1)
    free = len(b) - (len(starts) - 1)  # a stratum is picked with the chance (m − 1)/free
    where, unit_move = feature_layout(e), Moves(e, direction[None, :, None])
    mean, variance = features_without_remainder(e)
    for name, power in _powers().items():
        factor = _on_moves(name, unit_move)[:, 0] / free
        mean[where[name]], variance[where[name]] = totals[power][:, None] * [factor, factor**2]
    return mean, variance


def _sums_of_rows(e: Embedding, rows: Array, counts: Array) -> Sums:
    """Each feature's sums over the gaps between a stratum's distinct rows, which occur so often."""
    where = feature_layout(e)
    row_sums = np.zeros((length(where), len(rows)))
    squares = np.zeros(length(where))
    done = 0
    for size in batches(len(rows), len(rows) * length(where), AT_ONCE):
        some = slice(done, done := done + size)
        moves = Moves(e, (rows.T[:, some, None] - rows.T[:, None]).reshape(1, e.dimension, -1))
        for name in _powers():
            values = _on_moves(name, moves).reshape(-1, size, len(rows))
            row_sums[where[name], some] = values @ counts
            squares[where[name]] += (values * values) @ counts @ counts[some]
    total = row_sums @ counts
    return Sums(total, (row_sums - total[:, None] / counts.sum()) ** 2 @ counts, squares)


def distinct_rows(c: Array, starts: Array) -> Iterator[tuple[Array, Array]]:
    """For each stratum: the distinct rows of c, and how often each occurs."""
    for start, end in pairwise(starts):
        rows, counts = np.unique(c[start:end], axis=0, return_counts=True)
        yield rows, counts.astype(float)


def features_of_columns(e: Embedding, b: Array, c: Array, starts: Array) -> tuple[Array, Array]:
    """The features' means and variances, where W is Σ bᵢ c[π(i)], centred, and c has rows.

    The b's ascend within strata, each of at least two units. It takes O(u²) steps for a stratum
    with u distinct rows.
    """
    where, m = feature_layout(e), np.diff(starts)
    by_stratum = np.array([_sums_of_rows(e, *rows) for rows in distinct_rows(c, starts)])
    of_b = _gap_sums(b, starts)
    free = len(b) - len(m)
    mean, variance = features_without_remainder(e)
    for name, power in _powers().items():
        of_c = Sums(*by_stratum[:, :, where[name]].transpose(1, 2, 0))
        means, variances = _mantel_moments(of_b[power], of_c, m, power.is_odd)
        mean[where[name]] = means.sum(axis=1) / free
        variance[where[name]] = variances.sum(axis=1) / free**2
    return mean, variance

"""Σ b[i, j] c[π(i), π(j)] for dense matrices: the inner loop of a Mantel test.

Picking single entries of c is slow. So four whole rows of c are read as vectors and transposed in
registers; each column then meets four neighbouring entries of b.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stein_pipeline.arrays import Array, aligned_zeros
from stein_pipeline.estimation.compiled import kernel

TILE = 4


class Packed(NamedTuple):
    tiles_of_b: Array
    c: Array
    c_is_folded: bool


def pack(b: Array, c: Array) -> Packed:
    """Lay out the matrices of Σ b[i, j] c[π(i), π(j)] for the kernel `add_dense`.

    b becomes tiles [i // 4, j, i % 4], and both are padded with zeros to a multiple of four. If b
    is symmetric, c[k, l] and c[l, k] meet the same entry of b. Then c is folded: their sum stands
    in its lower triangle, so that its rows end early.
    """
    n = len(b)
    size = n + -n % TILE
    folded = np.array_equal(b, b.T)
    tiles, padded = aligned_zeros((size // TILE, size, TILE)), aligned_zeros((size, size))
    for r in range(TILE):
        tiles[: len(b[r::TILE]), :n, r] = b[r::TILE]
    padded[:n, :n] = c
    if folded:
        for r in range(n):
            padded[r, :r] += c[:r, r]
            padded[r, r + 1 :] = 0
    return Packed(tiles, padded, folded)


def _tile_sum_code(context: Any, tile: Any, c: Any, rows: Any, inverse: Any, end: Any) -> Any:
    """The type and the LLVM code of Σ tile[inverse[l], r] c[rows[r], l].

    The sum is over r < 4, and l in the whole tiles below `end`.
    """
    vector, size = ir.VectorType(ir.DoubleType(), TILE), ir.IntType(64)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tile, c, rows, inverse = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:4], arguments[:4], strict=True)
        )

        def index(array: Any, at: Any) -> Any:
            return builder.zext(builder.load(builder.gep(array.data, [at])), size)

        def load(start: Any, at: Any) -> Any:
            place = builder.gep(start, [builder.mul(at, size(TILE))])
            return builder.load(builder.bitcast(place, vector.as_pointer()), align=8)

        width = builder.extract_value(c.shape, 1)
        starts = [
            builder.gep(c.data, [builder.mul(index(rows, size(r)), width)]) for r in range(TILE)
        ]
        sums = [cgutils.alloca_once_value(builder, vector([0.0] * TILE)) for _ in range(4)]
        with cgutils.for_range(builder, builder.udiv(arguments[4], size(TILE))) as loop:
            columns = _transposed(builder, [load(start, loop.index) for start in starts])
            for q, column in enumerate(columns):
                j = index(inverse, builder.add(builder.mul(loop.index, size(TILE)), size(q)))
                term = builder.fmul(column, load(tile.data, j), flags=["contract"])
                total = builder.fadd(builder.load(sums[q % 4]), term, flags=["contract"])
                builder.store(total, sums[q % 4])
        total = reduce(builder.fadd, map(builder.load, sums))
        return reduce(builder.fadd, (builder.extract_element(total, size(r)) for r in range(TILE)))

    return types.float64(tile, c, rows, inverse, end), emit


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Emit the code that transposes four vectors of four, exchanging one index bit at a time."""
    mask = ir.VectorType(ir.IntType(32), TILE)
    for bit in (1, 2):
        low = mask([TILE + k - bit if k & bit else k for k in range(TILE)])
        high = mask([TILE + k if k & bit else k + bit for k in range(TILE)])
        vectors = [
            builder.shuffle_vector(vectors[r & ~bit], vectors[r | bit], high if r & bit else low)
            for r in range(TILE)
        ]
    return vectors


_tile_sum = intrinsic(_tile_sum_code)


@kernel("void(f8[:,:,::1], f8[:,::1], b1, u4[:,::1], f8[::1])")
def add_dense(tiles: Array, c: Array, folded: bool, pi: Array, out: Array) -> None:
    """Add Σ b[i, j] c[π(i), π(j)] of each permutation to `out`, for the arrays from `pack`."""
    padded = np.zeros((len(pi), len(c)), np.uint32)
    inverse = np.zeros_like(padded)
    for s in range(len(pi)):
        for i in range(pi.shape[1]):
            padded[s, i], inverse[s, pi[s, i]] = pi[s, i], i
    for t in range(len(tiles)):  # a tile stays in the first cache for all the permutations
        for s in range(len(pi)):
            rows = padded[s, TILE * t :]
            last = np.int64(max(rows[0], rows[1], rows[2], rows[3])) if folded else len(c) - 1
            out[s] += _tile_sum(tiles[t], c, rows, inverse[s], last + TILE)

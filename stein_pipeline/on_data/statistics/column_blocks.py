"""Moran's I of many columns under the same permutations, a block of columns at a time.

A region's values in all of a block's columns are one vector, so each link is looked up once for
them all. The sums are in single precision, and come with a bound on their error.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stein_pipeline.arrays import Array, aligned_zeros
from stein_pipeline.estimation.compiled import kernel
from stein_pipeline.on_data.statistics.moran import Map

LANES = 32  # columns in a block
RUN = 128  # links whose products are summed in single precision


def link_sums(regions: Map, columns: list[Array], pi: Array) -> Array:
    """Σ w y[π(i)] y[π(j)] over the map's links, as (columns, permutations)."""
    first, second, w = regions.links
    weights = w.astype(np.float32)
    block = aligned_zeros((regions.n, LANES), np.float32)
    sums = []
    for start in range(0, len(columns), LANES):
        some = columns[start : start + LANES]
        block[:, : len(some)] = np.transpose(some)
        out = np.zeros((len(pi), LANES))
        _add_sums(first, second, weights, block, pi, out)
        sums.append(out.T[: len(some)])
    return np.concatenate(sums)


def rounding_error(regions: Map) -> float:
    """How far `link_sums` can be out, for columns that have a unit sum of squares."""
    # As |ab| ≤ (a² + b²)/2, the terms' sizes add up to at most half of the largest row sum.
    return float((RUN + 8) * 2.0**-24 * regions.both.sum(axis=1).max() / 2)


def _add_run_code(
    context: Any, first: Any, second: Any, w: Any, block: Any, pi: Any, out: Any, span: Any
) -> Any:
    """The type and the LLVM code of out += Σ w[k] block[π(first[k])] block[π(second[k])].

    The sum is over the k from span[0] up to span[1].
    """
    single, double = (ir.VectorType(x, LANES) for x in (ir.FloatType(), ir.DoubleType()))
    size = ir.IntType(64)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second, w, block, pi, out = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[:6], arguments[:6], strict=True)
        )

        def entry(array: Any, at: Any) -> Any:
            return builder.load(builder.gep(array, [at]))

        def row(ends: Any, k: Any) -> Any:
            region = builder.zext(entry(pi, builder.zext(entry(ends, k), size)), size)
            return builder.load(builder.gep(rows, [region]), align=4)

        rows = builder.bitcast(block, single.as_pointer())
        total = cgutils.alloca_once_value(builder, single([0.0] * LANES))
        everywhere = ir.VectorType(ir.IntType(32), LANES)([0] * LANES)
        start, stop = cgutils.unpack_tuple(builder, arguments[6])
        with cgutils.for_range_slice(builder, start, stop, size(1)) as (k, _):
            weight = builder.insert_element(single(None), entry(w, k), size(0))
            weights = builder.shuffle_vector(weight, weight, everywhere)
            weighted = builder.fmul(weights, row(first, k))
            term = builder.fmul(weighted, row(second, k), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        sums = builder.bitcast(out, double.as_pointer())
        widened = builder.fpext(builder.load(total), double)
        builder.store(builder.fadd(builder.load(sums, align=8), widened), sums, align=8)
        return context.get_dummy_value()

    return types.void(first, second, w, block, pi, out, span), emit


_add_run = intrinsic(_add_run_code)


@kernel("void(u4[::1], u4[::1], f4[::1], f4[:,::1], u4[:,::1], f8[:,::1])")
def _add_sums(first: Array, second: Array, w: Array, block: Array, pi: Array, out: Array) -> None:
    """Add each permutation's sums over the links to its row of `out`."""
    for s in range(len(pi)):
        permutation, sums = pi[s], out[s]
        for start in range(0, len(w), RUN):
            _add_run(first, second, w, block, permutation, sums, (start, min(start + RUN, len(w))))

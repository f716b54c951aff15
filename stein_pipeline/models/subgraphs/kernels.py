"""Random graphs as rows of bits, their counts of each shape, and what each pair adds to those.

A batch of graphs has the shape (graphs, n, words). Counts are in the order of `patterns.SHAPES`.
"""

from typing import Any

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy import uint64
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.compiled import inline, kernel
from stein_pipeline.models.runs.sampler import LANES, binary_digits, generators, random_words

EDGE, TWO_STAR, TWO_EDGES, TRIANGLE, PATH, THREE_STAR, CYCLE, PAW, DIAMOND, CLIQUE = range(10)


def random_graphs(rng: Generator, size: int, n: int, p: float) -> Array:
    """Independent draws of G(n, p)."""
    shape = size, n, -(-n // 64)
    entries = int(np.prod(shape))
    words = np.empty(entries + -entries % LANES, uint64)
    random_words(generators(rng), binary_digits(p), words)
    graphs = words[:entries].reshape(shape)
    _mirror(graphs)
    return graphs


def every_graph(n: int) -> Array:
    """All the graphs on a few vertices."""
    numbers = np.arange(2 ** (n * (n - 1) // 2), dtype=uint64)
    starts = np.array([u * (u - 1) // 2 for u in range(n)], uint64)
    graphs = numbers[:, None, None] >> starts[:, None]
    _mirror(graphs)
    return graphs


def _typed_popcount(context: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(*arguments)

    return types.int64(types.uint64), emit


_popcount = intrinsic(_typed_popcount)  # the number of bits that are set in a word


@inline
def _lowest(bits: uint64, word: int) -> int:
    """The vertex of the lowest bit that is set in this word of a row."""
    return 64 * word + int(np.int64(trailing_zeros(bits)))


@inline
def _before(vertex: int, word: int) -> uint64:
    """The bits of this word that belong to the vertices before a given one."""
    count = vertex - 64 * word
    return ~uint64(0) if count >= 64 else (uint64(1) << uint64(max(count, 0))) - uint64(1)


@inline
def _common(rows: Array, u: int, v: int) -> int:
    """The number of common neighbours of two vertices, or the degree of one."""
    count = _popcount(rows[u, 0] & rows[v, 0])
    for word in range(1, rows.shape[1]):
        count += _popcount(rows[u, word] & rows[v, word])
    return int(count)


@inline
def _edges_among_common(rows: Array, u: int, v: int) -> int:
    """The number of edges among the common neighbours of two vertices."""
    count = 0
    for word in range(rows.shape[1]):
        left = rows[u, word] & rows[v, word]
        while left:
            w = _lowest(left, word)
            left &= left - uint64(1)
            count += _popcount(rows[w, word] & left)
            for later in range(word + 1, rows.shape[1]):
                count += _popcount(rows[w, later] & rows[u, later] & rows[v, later])
    return count


@kernel("void(u8[:,:,::1])")
def _mirror(graphs: Array) -> None:
    """Keep each row's bits for the earlier vertices, and give those vertices the same edges."""
    for rows in graphs:
        for u in range(len(rows)):
            own_word, own_bit = u >> 6, uint64(1) << uint64(u & 63)
            for word in range(rows.shape[1]):
                rows[u, word] &= _before(u, word)
                left = rows[u, word]
                while left:
                    rows[_lowest(left, word), own_word] |= own_bit
                    left &= left - uint64(1)


@kernel("void(u8[:,:,::1], b1[::1], i8[:,::1])")
def count(graphs: Array, wanted: Array, counts: Array) -> None:
    """Fill in each graph's counts. Those of cycles and of cliques are 0 unless `wanted`."""
    n, words = graphs.shape[1:]
    degree = np.empty(n, np.int64)
    for k in range(len(graphs)):
        rows = graphs[k]
        ends = two_stars = three_stars = 0
        for u in range(n):
            d = degree[u] = _common(rows, u, u)
            ends += d
            two_stars += d * (d - 1) // 2
            three_stars += d * (d - 1) * (d - 2) // 6
        # Sums over the edges, or for cycles over the pairs.
        triangles = walks = paws = diamonds = cliques = cycles = 0
        for u in range(n):
            for word in range(words):
                left = rows[u, word] & _before(u, word)
                while left:
                    v = _lowest(left, word)
                    left &= left - uint64(1)
                    common = _common(rows, u, v)
                    triangles += common
                    walks += (degree[u] - 1) * (degree[v] - 1)
                    paws += common * (degree[u] + degree[v] - 4)
                    diamonds += common * (common - 1)
                    if wanted[CLIQUE]:
                        cliques += _edges_among_common(rows, u, v)
            for v in range(u if wanted[CYCLE] else 0):
                common = _common(rows, u, v)
                cycles += common * (common - 1)
        edges = ends // 2
        counts[k, EDGE] = edges
        counts[k, TWO_STAR] = two_stars
        counts[k, TWO_EDGES] = edges * (edges - 1) // 2 - two_stars
        counts[k, TRIANGLE] = triangles // 3
        counts[k, PATH] = walks - triangles  # a triangle closes three of those walks
        counts[k, THREE_STAR] = three_stars
        counts[k, CYCLE] = cycles // 4
        counts[k, PAW] = paws // 2
        counts[k, DIAMOND] = diamonds // 2
        counts[k, CLIQUE] = cliques // 6


@kernel("void(u8[:,::1], b1[::1], b1[::1], f8[:,::1])")
def through_pairs(rows: Array, wanted: Array, is_present: Array, D: Array) -> None:
    """For one graph's pairs: whether each is an edge, and the copies through it once it is.

    Those of cycles, paws, diamonds and cliques are wrong unless cycles or paws are `wanted`.
    """
    n, words = rows.shape
    common = np.empty((n, n), np.int64)
    for u in range(n):
        for v in range(n):
            common[u, v] = _common(rows, u, v)
    degree = np.diag(common).copy()
    edges = degree.sum() // 2
    # For each vertex: its neighbours' degrees, and twice its triangles.
    around, closed = np.zeros(n, np.int64), np.zeros(n, np.int64)
    for u in range(n):
        for word in range(words):
            left = rows[u, word]
            while left:
                w = _lowest(left, word)
                left &= left - uint64(1)
                around[u] += degree[w]
                closed[u] += common[u, w]
    pair = 0
    for u in range(n):
        for v in range(u):
            xi = np.int64(rows[u, v >> 6] >> uint64(v & 63) & uint64(1))
            du, dv, both = degree[u] - xi, degree[v] - xi, common[u, v]  # without the pair itself
            walks = tails = rims = 0
            for word in range(words if wanted[CYCLE] or wanted[PAW] else 0):
                left = rows[u, word]
                while left:
                    w = _lowest(left, word)
                    if w != v:
                        walks += common[w, v] - xi
                    if rows[v, word] >> uint64(w & 63) & uint64(1):
                        tails += du + dv + degree[w] - 4
                        rims += common[u, w] + common[v, w] - 2 * xi
                    left &= left - uint64(1)
            further = around[u] + around[v] - xi * (degree[u] + degree[v]) - du - dv
            is_present[pair] = xi
            D[EDGE, pair] = 1
            D[TWO_STAR, pair] = du + dv
            D[TWO_EDGES, pair] = edges - xi - du - dv
            D[TRIANGLE, pair] = both
            D[PATH, pair] = du * dv + further - 3 * both
            D[THREE_STAR, pair] = (du * (du - 1) + dv * (dv - 1)) // 2
            D[CYCLE, pair] = walks
            D[PAW, pair] = (closed[u] + closed[v]) // 2 - 2 * xi * both + tails
            D[DIAMOND, pair] = both * (both - 1) // 2 + rims
            D[CLIQUE, pair] = _edges_among_common(rows, u, v) if wanted[CLIQUE] else 0
            pair += 1

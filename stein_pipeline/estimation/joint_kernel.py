"""A compiled loop for the moments of the joint bounds. A test holds it to their declarations."""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.compiled import kernel
from stein_pipeline.estimation.moments_kernel import TILE
from stein_pipeline.quantities.layout import Layout
from stein_pipeline.quantities.moves import Moves, triples_of

KNOWN = ("G_Delta_Delta", "norm_G_Delta_cubed", "G_Delta")


def add_known_moments(moves: Moves, probability: Array, where: Layout, rows: Array) -> None:
    """Add the `KNOWN` moments of each state's moves to its row, which has the layout `where`."""
    e, triples = moves.e, triples_of(moves.e)
    Delta = np.require(moves.Delta, float, ["C", "W"])
    probability = np.require(probability, float, ["C", "W"])
    to_b = triples.rotate_Delta @ e.S
    if moves.G_of_path is None:
        G = Delta[:, :0]
        to_a = triples.rotate_G @ e.Lambda_hat_inverse @ triples.rotate_Delta.T
    else:
        G = moves.G_of_path
        to_a = e.S
    G, to_a = (np.require(x, float, ["C", "W"]) for x in (G, to_a))
    starts = tuple(where[name].start if name in where else -1 for name in KNOWN)
    indices = np.ascontiguousarray(triples.indices.T)
    _accumulate(Delta, G, probability, to_a, to_b, indices, triples.weights, rows, starts)


@kernel(
    "void(f8[:,:,::1], f8[:,:,::1], f8[:,::1], f8[:,::1], f8[:,::1], i8[:,::1], f8[::1], "
    "f8[:,::1], UniTuple(i8, 3))",
    reorder=True,
)
def _accumulate(
    Delta: Array,
    G: Array,
    probability: Array,
    to_a: Array,
    to_b: Array,
    indices: Array,
    weights: Array,
    rows: Array,
    starts: tuple[int, ...],
) -> None:
    """Add the moments of each state's moves to its row, at the `starts` of the `KNOWN` ones.

    `to_b` takes Δ to the rotated Δ̂. `to_a` takes a path's `G` to Ĝ; where `G` has no entries, it is
    diagonal, and takes the rotated Δ̂ to the rotated Ĝ. `indices` and `weights` are those of
    `Triples`. Only a path's row has ĜΔ̂ᵗ, and there nothing is rotated.
    """
    triples_at, norm_at, pairs_at = starts
    states, d, moves = Delta.shape
    r, has_G = len(to_b), G.shape[1] > 0
    a, b = np.empty((r, TILE)), np.empty((r, TILE))
    a_squared, b_squared = np.empty(TILE), np.empty(TILE)
    for s in range(states):
        row = rows[s]
        for start in range(0, moves, TILE):
            m = min(TILE, moves - start)
            w = probability[s % len(probability), start : start + m]
            for k in range(m):
                a_squared[k] = b_squared[k] = 0.0
            for i in range(r):
                y, z = a[i], b[i]
                x, factor = Delta[s, 0, start : start + m], to_b[i, 0]
                for k in range(m):
                    z[k] = factor * x[k]
                for j in range(1, d):
                    x, factor = Delta[s, j, start : start + m], to_b[i, j]
                    for k in range(m):
                        z[k] += factor * x[k]
                factor = 0.0 if has_G else to_a[i, i]
                for k in range(m):
                    y[k] = factor * z[k]
                for j in range(G.shape[1]):
                    x, factor = G[s, j, start : start + m], to_a[i, j]
                    for k in range(m):
                        y[k] += factor * x[k]
                for k in range(m):
                    a_squared[k] += y[k] * y[k]
                    b_squared[k] += z[k] * z[k]
                    y[k] *= w[k]
            moment = 0.0
            for k in range(m):
                moment += w[k] * np.sqrt(a_squared[k] * b_squared[k]) * b_squared[k]
            row[norm_at] += moment
            for entry in range(len(indices)):
                x, y, z = a[indices[entry, 0]], b[indices[entry, 1]], b[indices[entry, 2]]
                moment = 0.0
                for k in range(m):
                    moment += x[k] * y[k] * z[k]
                row[triples_at + entry] += weights[entry] * moment
            for entry in range(r * r if has_G else 0):
                x, y, moment = a[entry // r], b[entry % r], 0.0
                for k in range(m):
                    moment += x[k] * y[k]
                row[pairs_at + entry] += moment

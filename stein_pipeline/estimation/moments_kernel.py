"""A compiled loop for the moments that most bounds need. A test holds it to their declarations."""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.compiled import kernel
from stein_pipeline.quantities.layout import Layout
from stein_pipeline.quantities.moves import Moves

TILE = 256  # moves handled at once, so that each pass over them stays in the first cache
KNOWN = (
    "drift",
    "second",
    "third",
    "third_hat",
    "abs_G_delta",
    "abs_G_delta_squared",
    "abs_delta_cubed",
    "abs_G_delta_cubed",
    "abs_G_signed_square",
)


def add_known_moments(moves: Moves, probability: Array, where: Layout, rows: Array) -> None:
    """Add the `KNOWN` moments of each state's moves to its row, which has the layout `where`."""
    e = moves.e
    Delta = np.require(moves.Delta, float, ["C", "W"])
    probability = np.require(probability, float, ["C", "W"])
    if moves.G_of_path is None:
        G_source, to_G = Delta, e.g
    else:
        G_source, to_G = np.require(moves.G_of_path, float, ["C", "W"]), e.t
    maps = np.vstack([e.t, to_G, e.S])
    starts = tuple(where[name].start for name in KNOWN)
    _accumulate(Delta, G_source, probability, maps, e.weights, e.weights_hat, rows, starts)


@kernel(
    "void(f8[:,:,::1], f8[:,:,::1], f8[:,::1], f8[:,::1], f8[::1], f8[::1], f8[:,::1], "
    "UniTuple(i8, 9))",
    reorder=True,
)
def _accumulate(
    Delta: Array,
    G_source: Array,
    probability: Array,
    maps: Array,
    weights: Array,
    weights_hat: Array,
    rows: Array,
    starts: tuple[int, ...],
) -> None:
    """Add the moments of each state's moves to its row, at the `starts` of the `KNOWN` ones.

    The rows of `maps` take Δ to δ (two), `G_source` to G (two), and Δ to the standardised Δ.
    """
    drift_at, second_at, third_at, third_hat_at = starts[:4]
    signed_at, square_at, cube_at, fourth_at, signed_square_at = starts[4:]
    states, d, moves = Delta.shape
    mapped = np.empty((len(maps), TILE))
    sums = np.empty((4, TILE))
    total, weighted, total_hat, weighted_hat = sums[0], sums[1], sums[2], sums[3]
    for s in range(states):
        row = rows[s]
        for start in range(0, moves, TILE):
            m = min(TILE, moves - start)
            w = probability[s % len(probability), start : start + m]
            for k in range(m):
                total[k] = weighted[k] = total_hat[k] = weighted_hat[k] = 0.0
            column = second_at
            for i in range(d):
                x, weight, moment = Delta[s, i, start : start + m], weights[i], 0.0
                for k in range(m):
                    moment += w[k] * x[k]
                    total[k] += abs(x[k])
                    weighted[k] += weight * abs(x[k])
                row[drift_at + i] += moment
                for j in range(i, d):
                    y, moment = Delta[s, j, start : start + m], 0.0
                    for k in range(m):
                        moment += w[k] * x[k] * y[k]
                    row[column] += moment
                    column += 1
            for r in range(len(maps)):
                y = mapped[r]
                source = G_source if 2 <= r < 4 else Delta
                for k in range(m):
                    y[k] = 0.0
                for i in range(d):
                    x, factor = source[s, i, start : start + m], maps[r, i]
                    if factor != 0:
                        for k in range(m):
                            y[k] += factor * x[k]
                if r >= 4:
                    weight = weights_hat[r - 4]
                    for k in range(m):
                        total_hat[k] += abs(y[k])
                        weighted_hat[k] += weight * abs(y[k])
            # Σᵢⱼₖ λ⁽ⁱ⁾|ΔᵢΔⱼΔₖ| factorises.
            B = B_prime = cube = signed_square = 0.0
            signed = square = fourth = signed_sum = square_sum = fourth_sum = 0.0
            for k in range(m):
                delta, delta_sum = mapped[0, k], mapped[1, k]
                G, G_sum = w[k] * abs(mapped[2, k]), w[k] * abs(mapped[3, k])
                B += w[k] * weighted[k] * total[k] * total[k]
                B_prime += w[k] * weighted_hat[k] * total_hat[k] * total_hat[k]
                signed += G * delta
                signed_sum += G_sum * delta_sum
                square += G * delta * delta
                square_sum += G_sum * delta_sum * delta_sum
                signed_square += G * delta * abs(delta)
                cube += w[k] * abs(delta) * delta * delta
                fourth += G * delta * delta * abs(delta)
                fourth_sum += G_sum * delta_sum * delta_sum * abs(delta_sum)
            row[third_at] += B
            row[third_hat_at] += B_prime
            row[signed_at] += signed
            row[signed_at + 1] += signed_sum
            row[square_at] += square
            row[square_at + 1] += square_sum
            row[signed_square_at] += signed_square
            row[cube_at] += cube
            row[fourth_at] += fourth
            row[fourth_at + 1] += fourth_sum

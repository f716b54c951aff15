"""The compiled loop behind `moments.rows_of_moves`."""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.compiled import kernel

TILE = 256  # moves handled at once, so that each pass over them stays in the first cache


@kernel(
    f"void(f8[:,:,::1], f8[:,::1], f8[:,::1], f8[::1], f8[::1], f8[:,::1]{', i8' * 8})",
    reorder=True,
)
def accumulate(
    Delta: Array,
    probability: Array,
    maps: Array,
    weights: Array,
    weights_hat: Array,
    rows: Array,
    drift_at: int,
    second_at: int,
    third_at: int,
    third_hat_at: int,
    abs_G_delta_at: int,
    abs_G_delta_squared_at: int,
    abs_delta_cubed_at: int,
    abs_G_delta_cubed_at: int,
) -> None:
    """Add each state's moves to its row. `maps` takes Δ to δ (two), G (two) and Y′ − Y."""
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
                for k in range(m):
                    y[k] = 0.0
                for i in range(d):
                    x, factor = Delta[s, i, start : start + m], maps[r, i]
                    if factor != 0:
                        for k in range(m):
                            y[k] += factor * x[k]
                if r >= 4:
                    weight = weights_hat[r - 4]
                    for k in range(m):
                        total_hat[k] += abs(y[k])
                        weighted_hat[k] += weight * abs(y[k])
            # Σᵢⱼₖ λ⁽ⁱ⁾|ΔᵢΔⱼΔₖ| factorises.
            B = B_prime = signed = signed_sum = square = square_sum = cube = fourth = fourth_sum = (
                0.0
            )
            for k in range(m):
                delta, delta_sum = mapped[0, k], mapped[1, k]
                G, G_sum = w[k] * abs(mapped[2, k]), w[k] * abs(mapped[3, k])
                B += w[k] * weighted[k] * total[k] * total[k]
                B_prime += w[k] * weighted_hat[k] * total_hat[k] * total_hat[k]
                signed += G * delta
                signed_sum += G_sum * delta_sum
                square += G * delta * delta
                square_sum += G_sum * delta_sum * delta_sum
                cube += w[k] * abs(delta) * delta * delta
                fourth += G * delta * delta * abs(delta)
                fourth_sum += G_sum * delta_sum * delta_sum * abs(delta_sum)
            row[third_at] += B
            row[third_hat_at] += B_prime
            row[abs_G_delta_at] += signed
            row[abs_G_delta_at + 1] += signed_sum
            row[abs_G_delta_squared_at] += square
            row[abs_G_delta_squared_at + 1] += square_sum
            row[abs_delta_cubed_at] += cube
            row[abs_G_delta_cubed_at] += fourth
            row[abs_G_delta_cubed_at + 1] += fourth_sum

"""The functions of a state whose means and variances over states make every bound.

With Δ = W′ − W, and for each direction t of `Embedding.t`: δ = t·Δ, G = t·Λ⁻¹Δ and ρ = t·Λ⁻¹R.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from stein_pipeline.arrays import Array

# Each one's number of entries, for W's dimension d and Σ's rank. Two are for the two directions.
MOMENTS: dict[str, Callable[[int, int], int]] = {
    "second": lambda d, rank: d * (d + 1) // 2,  # E[ΔᵢΔⱼ | X] for i ≤ j
    "second_hat": lambda d, rank: rank * (rank + 1) // 2,  # the same for Σ^(−1/2) Δ
    "G_delta": lambda d, rank: 2,  # E[Gδ | X]
    "delta_squared": lambda d, rank: 1,  # E[δ² | X] of the target
    "third": lambda d, rank: 1,  # Σᵢⱼₖ λ⁽ⁱ⁾ E[|ΔᵢΔⱼΔₖ| | X]
    "third_hat": lambda d, rank: 1,
    "abs_G_delta": lambda d, rank: 2,  # E[|G|δ | X]
    "abs_G_delta_squared": lambda d, rank: 2,  # E[|G|δ² | X]
    "abs_delta_cubed": lambda d, rank: 1,  # E[|δ|³ | X] of the target
    "R": lambda d, rank: d,
    "R_hat": lambda d, rank: rank,
    "rho": lambda d, rank: 2,
    "abs_G_delta_cubed": lambda d, rank: 2,  # E[|G||δ|³ | X]
    "U_squared": lambda d, rank: 1,  # of the target. It is in no bound, but shows missed states
}


def slices(sizes: dict[str, int]) -> dict[str, slice]:
    """Where each part lies, when they are laid end to end."""
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - n, end) for (name, n), end in zip(sizes.items(), ends, strict=True)}


@cache
def layout(d: int, rank: int) -> dict[str, slice]:
    return slices({name: size(d, rank) for name, size in MOMENTS.items()})


def packed(where: dict[str, slice], /, **parts: Array) -> Array:
    """The parts along one last axis, each in the place that its name has."""
    sizes = {name: part.shape[-1] for name, part in parts.items()}
    if sizes != {name: place.stop - place.start for name, place in where.items()}:
        raise NameError(f"the parts {sizes} are not those of the layout {where}.")
    return np.concatenate([parts[name] for name in where], axis=-1)


def symmetric(upper: Array, d: int) -> Array:
    """The (..., d, d) matrices whose upper triangles lie along the last axis."""
    index = np.zeros((d, d), dtype=int)
    i, j = np.triu_indices(d)
    index[i, j] = index[j, i] = np.arange(len(i))
    return upper[..., index]

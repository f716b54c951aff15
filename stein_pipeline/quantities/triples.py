"""The array Ĝ ⊗ Δ̂ ⊗ Δ̂ in as few numbers as keep its norm, in any average over moves.

The numbers are weighted products aᵢbⱼbₖ with j ≤ k, where a and b are Ĝ and Δ̂ after rotations.
Where Ĝ = Λ̂⁻¹Δ̂, the singular vectors of Λ̂⁻¹ make each aᵢ a multiple of bᵢ, and i ≤ j suffices.
That leaves 120 of the 512 entries in eight dimensions.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.theory.embedding import Embedding


@dataclass(frozen=True)
class Triples:
    rotate_G: Array  # takes Ĝ to a
    rotate_Delta: Array  # takes Δ̂ to b
    indices: Array  # (3, products): the i, j and k of each
    weights: Array


@lru_cache(maxsize=32)
def triples_of(e: Embedding) -> Triples:
    """The products that stand for Ĝ ⊗ Δ̂ ⊗ Δ̂ in this embedding."""
    r = e.rank
    indices = np.indices((r, r, r)).reshape(3, -1)
    i, j, k = indices
    if not e.G_is_linear:
        mirror_images = np.where(j < k, 2, 1)
        return Triples(np.eye(r), np.eye(r), indices[:, j <= k], np.sqrt(mirror_images[j <= k]))
    U, s, Vt = np.linalg.svd(e.Lambda_hat_inverse if e.invertible else np.eye(r))
    # The entry i, j, k is sᵢ bᵢbⱼbₖ, so the one with ascending indices stands for all its orders.
    total = np.zeros((r, r, r))
    np.add.at(total, tuple(np.sort(indices, axis=0)), s[i] ** 2)
    ascending = (i <= j) & (j <= k)
    weights = np.sqrt(total.ravel()) / s[i]
    return Triples(U.T, Vt, indices[:, ascending], weights[ascending])

"""The moves from a batch of states, in the terms that the moments' formulas use."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.theory.embedding import Embedding


@dataclass(frozen=True)
class Moves:
    """What each move from each state does. Every array has the shape (states, entries, moves)."""

    e: Embedding
    Delta: Array  # W′ − W
    G_of_path: Array | None = None  # the vector that takes the place of Λ⁻¹Δ, on a path

    @cached_property
    def Delta_hat(self) -> Array:
        """Σ^(−1/2) Δ: the change in the standardised W."""
        return self.e.S @ self.Delta

    @cached_property
    def delta(self) -> Array:
        """δ = t·Δ, for the target's direction t and then the sum's."""
        return self.e.t @ self.Delta

    @cached_property
    def G(self) -> Array:
        """G = t·Λ⁻¹Δ in those two directions, or else the path's G."""
        if self.G_of_path is None:
            return self.e.g @ self.Delta
        return self.e.t @ self.G_of_path

    @cached_property
    def G_hat(self) -> Array:
        """The vector Ĝ of the standardised W: Λ̂⁻¹Δ̂, or else the path's."""
        if self.G_of_path is None:
            return self.e.Lambda_hat_inverse @ self.Delta_hat
        return self.e.S @ self.G_of_path


@dataclass(frozen=True)
class Triples:
    """The array Ĝ ⊗ Δ̂ ⊗ Δ̂ in as few numbers as keep its norm, in any average over moves.

    The numbers are weighted products aᵢbⱼbₖ with j ≤ k, where a and b are Ĝ and Δ̂ after rotations.
    Where Ĝ = Λ̂⁻¹Δ̂, the singular vectors of Λ̂⁻¹ make each aᵢ a multiple of bᵢ, and i ≤ j suffices.
    That leaves 120 of the 512 entries in eight dimensions.
    """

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

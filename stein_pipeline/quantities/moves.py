"""The moves from a batch of states, in the terms that the moments' formulas use."""

from dataclasses import dataclass
from functools import cached_property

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

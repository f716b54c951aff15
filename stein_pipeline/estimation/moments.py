"""The moments of a step given the state, as one row of numbers for each state.

A row is linear in the law of the step, so rows can be averaged, tabulated and added.
"""

from dataclasses import dataclass

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.theory.embedding import Embedding

# The last columns of a row. Those with `_sum` are for that direction, the others for the target.
ABSOLUTE = ("B", "B_prime", "|G|δ", "|G|δ_sum", "|G|δ²", "|G|δ²_sum", "|δ|³")


def row_length(d: int) -> int:
    """A row holds E Δᵢ, then E ΔᵢΔⱼ for i ≤ j, then the absolute moments."""
    return d + d * (d + 1) // 2 + len(ABSOLUTE)


def symmetric(upper: Array, d: int) -> Array:
    """The (..., d, d) matrices whose upper triangles lie along the last axis."""
    index = np.zeros((d, d), dtype=int)
    i, j = np.triu_indices(d)
    index[i, j] = index[j, i] = np.arange(len(i))
    return upper[..., index]


def rows_of_moves(embedding: Embedding, Delta: Array, probability: Array) -> Array:
    """Rows from moves Δ, (states, d, moves), with probabilities (states or 1, moves)."""
    from stein_pipeline.estimation.moments_kernel import accumulate

    e = embedding
    rows = np.zeros((len(Delta), row_length(e.dimension)))
    maps = np.vstack([e.t, e.g, e.S])
    Delta, probability = (np.require(x, float, ["C", "W"]) for x in (Delta, probability))
    accumulate(Delta, probability, maps, e.weights, e.weights_hat, rows)
    return rows


@dataclass(frozen=True)
class ConditionalMoments:
    """For each sampled state X: W(X), and the moments of Δ = W′ − W given X.

    `rows` has the shape (states, fits, batches, row length). There is one fit where Λ and Σ are
    known, and one batch where the average is over all the steps. `W_next` holds one draw of W′
    for the first few states.
    """

    W: Array
    rows: Array
    W_next: Array

    @classmethod
    def exact(cls, W: Array, rows: Array, W_next: Array) -> "ConditionalMoments":
        return cls(W, rows[:, None, None, :], W_next)

    @property
    def drift(self) -> Array:
        """E[Δ | X], as (states, d)."""
        return np.asarray(self.rows[:, 0, :, : self.W.shape[1]].mean(axis=1))

    @property
    def second(self) -> Array:
        """E[ΔΔᵗ | X], as (states, d, d)."""
        d = self.W.shape[1]
        return symmetric(self.rows[:, 0, :, d : -len(ABSOLUTE)].mean(axis=1), d)

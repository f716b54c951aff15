"""The moments of a step given the state, as one row of numbers for each state.

A row is linear in the law of the step, so rows can be averaged, tabulated and added.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.quantities.moments import MOMENTS, packed, slices, symmetric
from stein_pipeline.theory.embedding import Embedding

# The moments of `quantities.moments` that are not linear in E Δ and E ΔΔᵗ.
ABSOLUTE = (
    "third",
    "third_hat",
    "abs_G_delta",
    "abs_G_delta_squared",
    "abs_delta_cubed",
    "abs_G_delta_cubed",
)


@cache
def row_layout(d: int) -> dict[str, slice]:
    """Where each moment lies in a row."""
    return slices({"drift": d} | {name: MOMENTS[name](d, d) for name in ("second", *ABSOLUTE)})


def row_length(d: int) -> int:
    return int(max(part.stop for part in row_layout(d).values()))


def rows_of(**moments: Array) -> Array:
    """Rows from the `drift` E Δ, and the other moments by their names."""
    return packed(row_layout(moments["drift"].shape[-1]), **moments)


def rows_of_moves(embedding: Embedding, Delta: Array, probability: Array) -> Array:
    """Rows from moves Δ, (states, d, moves), with probabilities (states or 1, moves)."""
    from stein_pipeline.estimation.moments_kernel import accumulate

    e = embedding
    rows = np.zeros((len(Delta), row_length(e.dimension)))
    maps = np.vstack([e.t, e.g, e.S])
    Delta, probability = (np.require(x, float, ["C", "W"]) for x in (Delta, probability))
    starts = {f"{name}_at": part.start for name, part in row_layout(e.dimension).items()}
    accumulate(Delta, probability, maps, e.weights, e.weights_hat, rows, **starts)
    return rows


@dataclass(frozen=True)
class ConditionalMoments:
    """For each sampled state X: W(X), and the moments of Δ = W′ − W given X.

    `rows` has the shape (states, fits, batches, row length). There is one fit where Λ and Σ are
    known, and one batch where the average is over all the steps. `W_next` holds one draw of W′
    for the first few states. `G_delta` is laid out like the rows, where G does not come from Λ.
    """

    W: Array
    rows: Array
    W_next: Array
    G_delta: Array | None = None

    @classmethod
    def exact(cls, W: Array, rows: Array, W_next: Array) -> "ConditionalMoments":
        return cls(W, rows[:, None, None, :], W_next)

    @property
    def drift(self) -> Array:
        """E[Δ | X], as (states, d)."""
        return np.asarray(self.rows[:, 0, :, row_layout(self.W.shape[1])["drift"]].mean(axis=1))

    @property
    def second(self) -> Array:
        """E[ΔΔᵗ | X], as (states, d, d)."""
        d = self.W.shape[1]
        return symmetric(self.rows[:, 0, :, row_layout(d)["second"]].mean(axis=1), d)

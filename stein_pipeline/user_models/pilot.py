"""A pilot sample of a user's model, and the regression of its steps on W."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import TooFewEvents
from stein_pipeline.theory.embedding import expansion
from stein_pipeline.user_models.sampler import varies

ROUNDING = 1e-10  # of Λ's largest entry
FEWEST_EVENTS = 30  # states that differ, or steps that move, in each column of the pilot


@dataclass(frozen=True)
class Pilot:
    """A first sample of states, to which Λ is fitted. Δ is a step's change in the statistic."""

    V: Array  # (states, columns): the statistic
    drift: Array  # (states, columns): the mean of Δ
    second: Array  # (states, columns, columns): the mean of ΔΔᵗ
    largest: Array  # (states, columns): the largest |Δ|

    @classmethod
    def of(cls, V: Array, Delta: Array, chance: Array) -> "Pilot":
        """Summarise each state's moves. Δ is (states, columns, moves), `chance` (states, moves)."""
        weighted = Delta * chance[:, None]
        second = weighted @ Delta.transpose(0, 2, 1)
        return cls(V, drift=weighted.sum(axis=2), second=second, largest=np.abs(Delta).max(axis=2))

    @classmethod
    def joined(cls, parts: Sequence["Pilot"]) -> "Pilot":
        return cls(*(np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])))


def regress(p: Pilot, scale: Array, kept: list[int], mirrored: bool) -> Array:
    """The least-squares Λ of Δ on W.

    `mirrored` uses each pair in both orders, which by (2.10) puts ½EΔΔᵗ in the place of −EΔWᵗ.
    Its error does not grow as the steps get small.
    """
    W = (p.V - p.V.mean(axis=0)) / scale
    Sigma = W.T @ W / len(W)
    cross = -(p.drift / scale).T @ W / len(W)
    if mirrored:
        cross = p.second.mean(axis=0) / (2 * np.outer(scale, scale))
    return least_squares_Lambda(cross, Sigma, kept)


def least_squares_Lambda(cross: Array, Sigma: Array, kept: list[int]) -> Array:
    """Λ from `cross` = −EΔWᵗ and Σ, whose columns `kept` are linearly independent."""
    block = np.ix_(kept, kept)
    Lambda = np.linalg.solve(Sigma[block], cross[block].T).T
    # W never leaves the span of the kept columns. Off it, any rate that keeps Λ invertible will do.
    M = expansion(Sigma, kept)
    pick = np.eye(len(Sigma))[kept]
    spare = np.abs(np.linalg.eigvals(Lambda)).max() * (np.eye(len(Sigma)) - M @ pick)
    Lambda = M @ Lambda @ pick + (spare if len(kept) < len(Sigma) else 0)
    is_rounding = np.abs(Lambda) < ROUNDING * np.abs(Lambda).max()
    return np.where(is_rounding, 0.0, Lambda)  # so that a triangular Λ is seen to be so


def require_variation(V: Array, fewest: int = FEWEST_EVENTS) -> None:
    """Raise TooFewEvents if a column of V hardly ever leaves its usual value."""
    departures = varies(V - np.median(V, axis=0), V).sum(axis=0)
    if departures.min() < fewest:
        raise TooFewEvents(
            f"too few events: column {departures.argmin() + 1} of the statistic left its usual "
            f"value in {departures.min()} of {len(V):,} states, so raise fit_states"
        )

"""The functions of a state whose means and variances over states make every bound."""

from functools import cache

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.moments import ABSOLUTE, symmetric
from stein_pipeline.theory.embedding import Embedding


@cache
def layout(d: int, rank: int) -> dict[str, slice]:
    """Where each feature lies along the last axis. Pairs are for the target and the sum."""
    sizes = {
        "second": d * (d + 1) // 2,
        "second_hat": rank * (rank + 1) // 2,
        "Gδ": 2,
        "δ²": 1,
        "B": 1,
        "B_prime": 1,
        "|G|δ": 2,
        "|G|δ²": 2,
        "|δ|³": 1,
        "R": d,
        "R_hat": rank,
        "ρ": 2,
    }
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - n, end) for (name, n), end in zip(sizes.items(), ends, strict=True)}


def features(embedding: Embedding, rows: Array, W: Array | None) -> Array:
    """Features from rows of conditional moments. Without W, the remainder R is taken as 0."""
    e, d = embedding, embedding.dimension
    drift, second = rows[..., :d], rows[..., d : -len(ABSOLUTE)]
    # Each quadratic feature is u·E[ΔΔᵗ | X] v.
    i, j = np.triu_indices(e.rank)
    u, v = np.vstack([e.S[i], e.g, e.t[:1]]), np.vstack([e.S[j], e.t, e.t[:1]])
    basis = symmetric(np.eye(second.shape[-1]), d)
    quadratic = np.einsum("kfj,fj->kf", u @ basis, v)
    R = np.zeros_like(drift)
    if W is not None:
        W = W - e.shift
        R = drift + W @ e.Lambda.T
        # R = 0 is measured, not assumed; but rounding error is no remainder.
        step = np.sqrt(np.abs(second[..., symmetric(np.arange(len(basis)), d).diagonal()]))
        rounding = 1e-11 * step + 1e-9 * (np.abs(W) + 1) @ np.abs(e.Lambda).max(axis=0)[:, None]
        R = np.where(np.abs(R) <= rounding, 0.0, R)
    absolute = rows[..., -len(ABSOLUTE) :]
    return np.concatenate([second, second @ quadratic, absolute, R, R @ e.S.T, R @ e.g.T], axis=-1)

"""From a state's row of conditional moments to its features: the moments that bounds need."""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.moments import ABSOLUTE, row_layout
from stein_pipeline.quantities.moments import layout, packed, slices, symmetric
from stein_pipeline.theory.embedding import Embedding


def features(embedding: Embedding, rows: Array, W: Array | None) -> Array:
    """Laid out as `quantities.moments` says. Without W, R is taken as 0, and U² as 1."""
    e, d = embedding, embedding.dimension
    row = {name: rows[..., part] for name, part in row_layout(d).items()}
    R = np.zeros_like(row["drift"]) if W is None else _remainder(e, row["drift"], row["second"], W)
    U = np.ones(1) if W is None else (W - e.shift) @ e.t[:1].T
    return packed(
        layout(d, e.rank),
        **_quadratic(e, row["second"]),
        **{name: row[name] for name in ABSOLUTE},
        R=R,
        R_hat=R @ e.S.T,
        rho=R @ e.g.T,
        U_squared=np.broadcast_to(U * U, (*R.shape[:-1], 1)),
    )


def known_means(e: Embedding, given: bool) -> Array:
    """The features' means as exchangeability fixes them, and NaN for the others.

    R has the mean 0 only if W's mean is `given` exactly, and is neither fitted nor claimed.
    """
    where = layout(e.dimension, e.rank)
    flow = e.Lambda @ e.Sigma - (0 if e.RW is None else e.RW)  # −E ΔWᵗ, and (2.10)
    known = _quadratic(e, (flow + flow.T)[np.triu_indices(e.dimension)])
    known["U_squared"] = np.ones(1)
    zeros = ["abs_G_delta", *(("R", "R_hat", "rho") if given else ())]
    means = np.full(max(part.stop for part in where.values()), np.nan)
    for name, part in where.items():
        means[part] = 0 if name in zeros else known.get(name, np.nan)
    return means


def _quadratic(e: Embedding, second: Array) -> dict[str, Array]:
    """The features that are u·E[ΔΔᵗ | X] v, for rows u and v."""
    i, j = np.triu_indices(e.rank)
    pairs = {
        "second_hat": (e.S[i], e.S[j]),
        "G_delta": (e.g, e.t),
        "delta_squared": (e.t[:1], e.t[:1]),
    }
    u, v = (np.vstack(side) for side in zip(*pairs.values(), strict=True))
    basis = symmetric(np.eye(second.shape[-1]), e.dimension)
    values = second @ np.einsum("kfj,fj->kf", u @ basis, v)
    where = slices({name: len(u) for name, (u, _) in pairs.items()})
    return {"second": second} | {name: values[..., part] for name, part in where.items()}


def _remainder(e: Embedding, drift: Array, second: Array, W: Array) -> Array:
    """R = 0 is measured, not assumed; but rounding error is no remainder."""
    W = W - e.shift
    R = drift + W @ e.Lambda.T
    diagonal = symmetric(np.arange(second.shape[-1]), e.dimension).diagonal()
    step = np.sqrt(np.abs(second[..., diagonal]))
    rounding = 1e-11 * step + 1e-9 * (np.abs(W) + 1) @ np.abs(e.Lambda).max(axis=0)[:, None]
    return np.where(np.abs(R) <= rounding, 0.0, R)

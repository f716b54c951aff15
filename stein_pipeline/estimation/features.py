"""From a state's row of conditional moments to its features: every moment that is declared."""

import numpy as np

from stein_pipeline.arrays import Array, Record
from stein_pipeline.estimation.moments import row_layout
from stein_pipeline.quantities.declaration import Source
from stein_pipeline.quantities.layout import feature_layout, layout, packed, slices
from stein_pipeline.quantities.moments import MOMENTS, symmetric
from stein_pipeline.quantities.moves import Moves
from stein_pipeline.theory.embedding import Embedding


def features(e: Embedding, rows: Array, W: Array | None) -> Array:
    """Every moment of each state, as `feature_layout` has them. With R = 0, W may be None."""
    row = {name: rows[..., part] for name, part in row_layout(e).items()}
    found: Record = _products(e, row["second"]) | row
    found |= {"e": e, "W": None if W is None else W - e.shift}
    for name, moment in MOMENTS.from_source(Source.STATE).items():
        found[name] = moment.evaluate(found)
    parts = {name: found[name] for name in MOMENTS}
    return packed(feature_layout(e), rows.shape[:-1], **parts)


def known_means(e: Embedding, has_true_mean: bool) -> Array:
    """The features' means over states where exchangeability fixes them, and NaN for the others.

    W `has_true_mean` if its mean is known exactly, and is neither fitted nor claimed.
    """
    where = layout(e.dimension, e.rank)
    flow = e.Lambda @ e.Sigma - (0 if e.RW is None else e.RW)  # −E ΔWᵗ
    second = (flow + flow.T)[np.triu_indices(e.dimension)]  # (2.10)
    means = packed(where, (), second=second, **_products(e, second))
    for name, moment in MOMENTS.items():
        if not np.isnan(moment.known_mean) and (has_true_mean or not moment.needs_true_mean):
            means[where[name]] = moment.known_mean
    return means


def _products(e: Embedding, second: Array) -> dict[str, Array]:
    """The moments E[(u·Δ)(v·Δ) | X], from the upper triangle `second` of E[ΔΔᵗ | X]."""
    # On a move along each axis, a factor that is linear in Δ gives its own coefficients.
    along_axes = Moves(e, np.eye(e.dimension)[None])
    products = MOMENTS.from_source(Source.PRODUCT)
    factors = {name: moment.on_moves(along_axes) for name, moment in products.items()}
    u = np.vstack([first[0] for first, _ in factors.values()])
    v = np.vstack([other[0] for _, other in factors.values()])
    basis = symmetric(np.eye(second.shape[-1]), e.dimension)
    values = second @ np.einsum("kfj,fj->kf", u @ basis, v)
    where = slices({name: first.shape[1] for name, (first, _) in factors.items()})
    return {name: values[..., part] for name, part in where.items()}

"""The moments of a step given the state, as a row for each state, and the features made of it.

A row is linear in the law of the step, so rows can be averaged, tabulated and added. A state's
features are all the moments that are declared.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from stein_pipeline.arrays import Array, Record
from stein_pipeline.estimation import joint_kernel, moments_kernel
from stein_pipeline.quantities.declaration import Source
from stein_pipeline.quantities.layout import (
    Layout,
    feature_layout,
    layout,
    length,
    moment_sizes,
    packed,
    slices,
)
from stein_pipeline.quantities.moments import MOMENTS, symmetric
from stein_pipeline.quantities.moves import Moves
from stein_pipeline.theory.embedding import Embedding


def row_layout(e: Embedding) -> Layout:
    """Where each part lies in a row: E[Δ | X], then the moments that need the moves themselves."""
    return _row_layout(e.dimension, e.rank, e.G_is_linear)


@cache
def _row_layout(d: int, rank: int, G_is_linear: bool) -> Layout:
    """The `row_layout` for W's dimension d and Σ's rank, and for G linear in Δ or not."""
    names = list(MOMENTS.from_source(Source.MOVE))
    if not G_is_linear:  # then its products do not follow from E[ΔΔᵗ | X]
        names += [name for name, x in MOMENTS.from_source(Source.PRODUCT).items() if x.needs_G]
    sizes = moment_sizes(d, rank, G_is_linear)
    return slices({"drift": d} | {name: sizes[name] for name in names})


def rows_of(e: Embedding, **moments: Array) -> Array:
    """Rows from the `drift` E[Δ | X] and moments found by hand. Those not given are NaN."""
    return packed(row_layout(e), moments["drift"].shape[:-1], **moments)


def rows_of_moves(
    e: Embedding, Delta: Array, probability: Array, G_of_path: Array | None = None
) -> Array:
    """Rows from moves Δ, (states, d, moves), with probabilities (states or 1, moves).

    Compiled loops give the moments that they know, and their declarations give all the others.
    """
    where = row_layout(e)
    moves = Moves(e, Delta, G_of_path)
    rows = np.zeros((len(Delta), length(where)))
    for compiled in (moments_kernel, joint_kernel):
        compiled.add_known_moments(moves, probability, where, rows)
    for name in where.keys() - {*moments_kernel.KNOWN, *joint_kernel.KNOWN}:
        rows[:, where[name]] = mean_over_moves(name, moves, probability)
    return rows


def mean_over_moves(name: str, moves: Moves, probability: Array) -> Array:
    """The moment `name` of each state, straight from its declaration."""
    values = MOMENTS[name].on_moves(moves)
    if MOMENTS[name].source == Source.PRODUCT:
        values = values[0] * values[1]
    return np.asarray((values @ probability[:, :, None])[..., 0])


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
        """The moments of a model whose Λ and Σ are known, and whose rows average all the steps."""
        return cls(W, rows[:, None, None, :], W_next)

    def _mean_of(self, name: str) -> Array:
        """The drift or the second moment, which lead every row, averaged over the batches."""
        d = self.W.shape[1]
        return np.asarray(
            self.rows[:, 0, :, _row_layout(d, d, G_is_linear=True)[name]].mean(axis=1)
        )

    @property
    def drift(self) -> Array:
        """E[Δ | X], as (states, d)."""
        return self._mean_of("drift")

    @property
    def second(self) -> Array:
        """E[ΔΔᵗ | X], as (states, d, d)."""
        return symmetric(self._mean_of("second"), self.W.shape[1])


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

"""The functions of a state X whose means and variances over states make every bound.

Each is declared here, once, by a formula whose parameters name what it needs. It is one of:

- `of_move`: E[f | X], where the formula gives f from the attributes of `Moves`;
- `product`: E[ab | X], where the formula gives the factors a and b, each linear in Δ. So these
  follow from E[ΔΔᵗ | X], and cost nothing for each move;
- `of_state`: a function of the embedding `e`, the centred `W`, `drift` = E[Δ | X], and the moments
  declared before it.

A moment with `only_norm` has the mean 0 and many entries, of which bounds need only the norm. It is
kept as one entry, whose standard deviation is the root mean square of that norm.
"""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.quantities.declaration import MomentFormulas, Source
from stein_pipeline.quantities.moves import triples_of
from stein_pipeline.theory.embedding import Embedding

MOMENTS = MomentFormulas()
of_move = MOMENTS.declarer(Source.MOVE)
product = MOMENTS.declarer(Source.PRODUCT)
of_state = MOMENTS.declarer(Source.STATE)
# Those `of_state` that are linear in W and the drift. A sliding score has only these exactly.
LINEAR_IN_THE_STATE = ("R", "R_hat", "rho", "rho_hat")


def symmetric(upper: Array, d: int) -> Array:
    """The (..., d, d) matrices whose upper triangles lie along the last axis."""
    index = np.zeros((d, d), dtype=int)
    i, j = np.triu_indices(d)
    index[i, j] = index[j, i] = np.arange(len(i))
    return upper[..., index]


def _weighted_cubes(Delta: Array, weights: Array) -> Array:
    """Σᵢⱼₖ λ⁽ⁱ⁾ |ΔᵢΔⱼΔₖ| for each move, which factorises. The `weights` are the λ⁽ⁱ⁾."""
    size = np.abs(Delta)
    return np.asarray((weights[None] @ size) * size.sum(axis=1, keepdims=True) ** 2)


@of_move()
def second(Delta: Array) -> Array:
    """ΔᵢΔⱼ for i ≤ j."""
    i, j = np.triu_indices(Delta.shape[1])
    return np.asarray(Delta[:, i] * Delta[:, j])


@product()
def second_hat(Delta_hat: Array) -> tuple[Array, Array]:
    """The factors of Δ̂ᵢΔ̂ⱼ for i ≤ j, where Δ̂ is the change in the standardised W."""
    i, j = np.triu_indices(Delta_hat.shape[1])
    return Delta_hat[:, i], Delta_hat[:, j]


@product()
def G_delta(G: Array, delta: Array) -> tuple[Array, Array]:
    """The factors of Gδ."""
    return G, delta


@product()
def delta_squared(delta: Array) -> tuple[Array, Array]:
    """The factors of the target's δ²."""
    return delta[:, :1], delta[:, :1]


@of_move()
def third(e: Embedding, Delta: Array) -> Array:
    """What term B of Theorem 2.1 averages."""
    return _weighted_cubes(Delta, e.weights)


@of_move()
def third_hat(e: Embedding, Delta_hat: Array) -> Array:
    """What term B′ of Section 3 averages."""
    return _weighted_cubes(Delta_hat, e.weights_hat)


@of_move(known_mean=0)  # it changes sign when the pair is exchanged
def abs_G_delta(G: Array, delta: Array) -> Array:
    """|G|δ, in the target's direction and the sum's."""
    return np.asarray(np.abs(G) * delta)


@of_move()
def abs_G_delta_squared(G: Array, delta: Array) -> Array:
    """|G|δ², in the target's direction and the sum's."""
    return np.asarray(np.abs(G) * delta**2)


@of_move()
def abs_delta_cubed(delta: Array) -> Array:
    """The target's |δ|³."""
    return np.asarray(np.abs(delta[:, :1]) ** 3)


@of_state(known_mean=0, needs_true_mean=True)
def R(e: Embedding, W: Array | None, drift: Array, second: Array) -> Array:
    """The remainder of (1.7). It is measured, unless a model knows it to be 0 and gives no W."""
    if W is None:
        return np.zeros_like(drift)
    remainder = drift + W @ e.Lambda.T
    diagonal = symmetric(np.arange(second.shape[-1]), e.dimension).diagonal()
    step = np.sqrt(np.abs(second[..., diagonal]))
    rounding = 1e-11 * step + 1e-9 * (np.abs(W) + 1) @ np.abs(e.Lambda).max(axis=0)[:, None]
    return np.where(np.abs(remainder) <= rounding, 0.0, remainder)


@of_state(known_mean=0, needs_true_mean=True)
def R_hat(e: Embedding, R: Array) -> Array:
    """The remainder of the standardised W."""
    return np.asarray(R @ e.S.T)


@of_state(known_mean=0, needs_true_mean=True)
def rho(e: Embedding, R: Array) -> Array:
    """ρ = t·Λ⁻¹R, in the target's direction and the sum's."""
    return np.asarray(R @ e.g.T)


@of_move()
def abs_G_delta_cubed(G: Array, delta: Array) -> Array:
    """|G||δ|³, in the target's direction and the sum's."""
    return np.asarray(np.abs(G) * np.abs(delta) ** 3)


@of_state(known_mean=1)
def U_squared(e: Embedding, W: Array | None) -> Array:
    """The square of the standardised target. It is in no bound, but shows missed states."""
    U = np.ones(1) if W is None else W @ e.t[:1].T
    return U * U


@of_move(known_mean=0)
def abs_G_signed_square(G: Array, delta: Array) -> Array:
    """The target's |G|δ|δ|."""
    return np.asarray(np.abs(G[:, :1] * delta[:, :1]) * delta[:, :1])


@product()
def G_Delta(G_hat: Array, Delta_hat: Array) -> tuple[Array, Array]:
    """The factors of ĜᵢΔ̂ⱼ, row by row. The matrix is not symmetric."""
    i, j = np.indices([G_hat.shape[1]] * 2).reshape(2, -1)
    return G_hat[:, i], Delta_hat[:, j]


@of_move(only_norm=True)
def G_Delta_Delta(e: Embedding, G_hat: Array, Delta_hat: Array) -> Array:
    """Ĝ ⊗ Δ̂ ⊗ Δ̂, in the fewer numbers of `triples.py`."""
    triples = triples_of(e)
    a, b = triples.rotate_G @ G_hat, triples.rotate_Delta @ Delta_hat
    i, j, k = triples.indices
    return np.asarray(triples.weights[:, None] * a[:, i] * b[:, j] * b[:, k])


@of_move()
def norm_G_Delta_cubed(G_hat: Array, Delta_hat: Array) -> Array:
    """|Ĝ| |Δ̂|³."""
    G, Delta = (np.linalg.norm(x, axis=1, keepdims=True) for x in (G_hat, Delta_hat))
    return np.asarray(G * Delta**3)


@of_state(known_mean=0, needs_true_mean=True)
def rho_hat(e: Embedding, R_hat: Array) -> Array:
    """The vector ρ = Λ̂⁻¹R̂ of the standardised W."""
    return np.asarray(R_hat @ e.Lambda_hat_inverse.T)


@of_state(known_mean=1)
def Y_squared(e: Embedding, W: Array | None) -> Array:
    """The squares of the standardised W's components. In no bound, they show missed states."""
    Y = np.ones(e.rank) if W is None else W @ e.S.T
    return Y * Y

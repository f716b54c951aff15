"""The terms and the bounds. Estimates and exact values both come from these formulas.

A formula's parameters name what it needs: moments from `moments.py`, earlier formulas, the
embedding `e`, and Σ₀ of Proposition 2.8 as `limit`. A result has a row for each replicate.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from stein_pipeline import theory
from stein_pipeline.arrays import Array, Record
from stein_pipeline.quantities.declaration import Formulas, Kind, Moment
from stein_pipeline.quantities.layout import condensed, layout
from stein_pipeline.quantities.moments import MOMENTS, symmetric
from stein_pipeline.theory.embedding import TARGET, Embedding
from stein_pipeline.theory.normal import LEVELS, Levels
from stein_pipeline.theory.smooth import derivative_norms, term_A, term_C

FORMULAS = Formulas({"e", "limit", "levels", *MOMENTS})
step, quantity = FORMULAS.step, FORMULAS.quantity
H, PROJECTED, GIVEN_X = ("h",), "projected bounds", "conditioned on the state"
REFINED, JOINT = "refined bounds", "joint bounds"
PAIR_TERMS = ("K1", "K2", "K3", "K4", "K5", "K7", "J1", "J3", "J4", "J5")


def terms(
    e: Embedding,
    limit: Array | None,
    means: Array,
    sds: Array,
    names: Sequence[str] = (),
    levels: Levels = LEVELS,
) -> dict[str, Array]:
    """Every quantity, or the steps with these `names`, for each row of the moments."""
    where = layout(e.dimension, e.rank)
    moments = {name: Moment(means[:, part], sds[:, part]) for name, part in where.items()}
    return FORMULAS.evaluate(names, e=e, limit=limit, levels=levels, **moments)


def exact_terms(
    e: Embedding, limit: Array | None, mean: Array, variance: Array, names: Sequence[str] = ()
) -> dict[str, Array]:
    """As `terms`, from the features' exact means and variances in `feature_layout`."""
    means, sds = condensed(e, mean)[None], np.sqrt(condensed(e, variance))[None]
    return {name: values[0] for name, values in terms(e, limit, means, sds, names).items()}


@step
def h(e: Embedding) -> Array:
    """The norms |h|₁, |h|₂ and |h|₃ of each test function's derivatives."""
    return derivative_norms(e)


@step
def has_R(e: Embedding, R: Moment) -> Array:
    """The error of a fitted mean adds a constant to R, whose variance is then rounding error."""
    return term_C(e.weights, R.sd)[:, None] > 1e-8


@quantity(f"term A, {GIVEN_X}", "Theorem 2.1", Kind.EXACT, root=True, has_rate=True)
def A(e: Embedding, second: Moment) -> Array:
    return term_A(e.weights, symmetric(second.sd, e.dimension))


@quantity("term B", "Theorem 2.1", Kind.EXACT, has_rate=True)
def B(third: Moment) -> Array:
    return third.mean[:, 0]


@quantity(f"term C, {GIVEN_X}", "Theorem 2.1", Kind.EXACT, root=True, has_rate=True)
def C(e: Embedding, R: Moment, has_R: Array) -> Array:
    return term_C(e.weights, R.sd * has_R)


@quantity(f"term A′, {GIVEN_X}", "Section 3", Kind.EXACT, root=True, standardised=True)
def A_prime(e: Embedding, second_hat: Moment) -> Array:
    return term_A(e.weights_hat, symmetric(second_hat.sd, e.rank))


@quantity("term B′", "Section 3", Kind.EXACT, standardised=True)
def B_prime(third_hat: Moment) -> Array:
    return third_hat.mean[:, 0]


@quantity(f"term C′, {GIVEN_X}", "Section 3", Kind.EXACT, root=True, standardised=True)
def C_prime(e: Embedding, R_hat: Moment, has_R: Array) -> Array:
    return term_C(e.weights_hat, R_hat.sd * has_R)


@quantity("the target's remainder K₄ = √E(t·Λ⁻¹R)²", "(1.7)", Kind.EXACT, root=True, has_rate=True)
def remainder(rho: Moment, has_R: Array) -> Array:
    return np.asarray((rho.sd * has_R)[:, TARGET])


@step
def unembedded(e: Embedding, R: Moment, has_R: Array) -> tuple[Array, Array]:
    """The least remainder of the target alone, and the λ that gives it."""
    sd_R = e.t[TARGET, e.target] * (R.sd * has_R)[:, e.target]
    return theory.unembedded_remainder(e, variance_R=sd_R**2)


@quantity(
    f"least λ⁻¹√Var R without the embedding, {GIVEN_X}", "(4.1), Remark 4.3", Kind.EXACT, root=True
)
def unembedded_remainder(unembedded: tuple[Array, Array]) -> Array:
    least, _ = unembedded
    return least


@quantity(
    "bound on the distance for h", "(2.2)", Kind.GUARANTEE,
    dims=H, bounds="distance", label="Theorem 2.1", noisy=True,
)  # fmt: skip
def bound(e: Embedding, A: Array, B: Array, C: Array, h: Array) -> Array:
    return theory.smooth_bound(A=A[:, None], B=B[:, None], C=C[:, None], h=h, Sigma=e.Sigma)


@quantity(
    "bound on the distance for h from the normal law with covariance Σ₀",
    "(2.2), Proposition 2.8", Kind.GUARANTEE, dims=H,
)  # fmt: skip
def singular_bound(e: Embedding, limit: Array | None, bound: Array, h: Array) -> Array:
    return bound + (np.nan if limit is None else theory.covariance_bound(e.Sigma, limit, h))


@step
def K0(e: Embedding, G_delta: Moment) -> Array:
    """|E(1 − T)| in both directions, where T = ½E[Gδ | X]."""
    # By (2.10), 1 − ½E[Gδ | X] has the mean E ρU. A claimed Σ may be a little wrong, so then
    # that mean is measured instead.
    rho_U = 0 if e.RW is None else np.einsum("ki,ij,kj->k", e.g, e.RW, e.t)
    mean = 1 - G_delta.mean / 2 if "Sigma" in e.claimed else rho_U
    return np.broadcast_to(np.abs(mean), G_delta.mean.shape)


@step
def S(G_delta: Moment) -> Array:
    """The standard deviation of T = ½E[Gδ | X]."""
    return G_delta.sd / 2


@step
def K1(K0: Array, S: Array) -> Array:
    """√E(1 − T)², where T = ½E[Gδ | X]."""
    return np.asarray(np.hypot(S, K0))


@step
def K2(abs_G_delta: Moment) -> Array:
    """√E(E[|G|δ | X])²."""
    return abs_G_delta.sd  # by exchangeability its mean is 0


@step
def K3(abs_G_delta_squared: Moment) -> Array:
    """E|G|δ²."""
    return abs_G_delta_squared.mean


def _root_mean_square_of_rho(e: Embedding, rho: Moment, has_R: Array) -> Array:
    """√E ρ² for each entry of a remainder ρ. A path has none."""
    # ρ has the mean 0, unless a claimed mean of W is a little wrong.
    sd = rho.sd * has_R * e.G_is_linear
    return np.asarray(np.hypot(sd, rho.mean if "mean" in e.claimed else 0))


@step
def K4(e: Embedding, rho: Moment, has_R: Array) -> Array:
    """√E ρ², for the remainder ρ in both directions."""
    return _root_mean_square_of_rho(e, rho, has_R)


@step
def K5(abs_G_delta_cubed: Moment) -> Array:
    """E|G||δ|³."""
    return abs_G_delta_cubed.mean


def _by_test_function(by_direction: Array) -> Array:
    """Spread bounds for the target and the sum over the five `TEST_FUNCTIONS`.

    Each direction's bound serves its cosine and its sine. The bump has no direction, and gets NaN.
    """
    return np.column_stack([by_direction.repeat(2, axis=1), np.full(len(by_direction), np.nan)])


@quantity(
    "projected bound on the distance for h", PROJECTED, Kind.GUARANTEE,
    dims=H, bounds="distance", label="projected bound",
)  # fmt: skip
def projected_bound(K1: Array, K3: Array, K4: Array) -> Array:
    return _by_test_function(theory.projected_bound(K1=K1, K3=K3, K4=K4))


@quantity(
    "bound on the target's Kolmogorov distance", PROJECTED, Kind.GUARANTEE,
    bounds="kolmogorov", label="projected Kolmogorov bound",
)  # fmt: skip
def kolmogorov_bound(K1: Array, K2: Array, K4: Array) -> Array:
    return theory.kolmogorov_bound(K1=K1, K2=K2, K4=K4)[:, TARGET]


@quantity(
    "bound on the target's Wasserstein distance", PROJECTED, Kind.GUARANTEE, bounds="wasserstein"
)
def wasserstein_bound(K1: Array, K3: Array, K4: Array) -> Array:
    return theory.wasserstein_bound(K1=K1, K3=K3, K4=K4)[:, TARGET]


@quantity(
    "refined bound on the distance for h", REFINED, Kind.GUARANTEE,
    dims=H, bounds="distance", label="refined bound",
)  # fmt: skip
def refined_bound(K0: Array, S: Array, K3: Array, K4: Array, K5: Array) -> Array:
    return _by_test_function(theory.refined_bound(K0=K0, S=S, K3=K3, K4=K4, K5=K5))


@quantity(
    "refined bound on the target's Kolmogorov distance", REFINED, Kind.GUARANTEE,
    bounds="kolmogorov", label="refined Kolmogorov bound", noisy=True,
)  # fmt: skip
def refined_kolmogorov_bound(K0: Array, S: Array, K2: Array, K4: Array) -> Array:
    return theory.refined_kolmogorov_bound(K0=K0, S=S, K2=K2, K4=K4)[:, TARGET]


@step
def K7(abs_G_signed_square: Moment) -> Array:
    """√E(E[|G|δ|δ| | X])², for the target."""
    return abs_G_signed_square.sd  # by exchangeability its mean is 0


@quantity(
    "second-order bound on the target's Kolmogorov distance", REFINED, Kind.GUARANTEE,
    bounds="kolmogorov", label="second-order Kolmogorov bound",
)  # fmt: skip
def second_order_kolmogorov_bound(K0: Array, S: Array, K2: Array, K4: Array, K7: Array) -> Array:
    return theory.second_order_kolmogorov_bound(K0=K0, S=S, K2=K2, K4=K4, K7=K7)[:, TARGET]


@quantity(
    "refined bound on the target's Wasserstein distance", REFINED, Kind.GUARANTEE,
    bounds="wasserstein",
)  # fmt: skip
def refined_wasserstein_bound(K0: Array, S: Array, K3: Array, K4: Array) -> Array:
    return theory.refined_wasserstein_bound(K0=K0, S=S, K3=K3, K4=K4)[:, TARGET]


@quantity(
    "convex-set bound up to the unknown factor γ(d)²", "Corollary 3.1", Kind.RATE, standardised=True
)
def nonsmooth_bound(e: Embedding, A_prime: Array, B_prime: Array, C_prime: Array) -> Array:
    return theory.nonsmooth_bound(A_prime=A_prime, B_prime=B_prime, C_prime=C_prime, d=e.rank)


@quantity(
    f"univariate bound on the Kolmogorov distance, {GIVEN_X}", "(1.3)", Kind.GUARANTEE,
    bounds="kolmogorov",
)  # fmt: skip
def univariate_bound(
    unembedded: tuple[Array, Array], delta_squared: Moment, abs_delta_cubed: Moment
) -> Array:
    least, lam = unembedded
    return theory.univariate_bound(
        lam=lam, sd_second=delta_squared.sd[:, 0], third=abs_delta_cubed.mean[:, 0], remainder=least
    )


@step
def J1(e: Embedding, G_Delta: Moment) -> Array:
    """√E‖½E[ĜΔ̂ᵗ | X] − I‖²."""
    # As for K₀, the mean of ½E[ĜΔ̂ᵗ | X] − I is known, unless Σ is only claimed.
    mean = np.zeros(1)
    if "Sigma" in e.claimed:
        mean = G_Delta.mean / 2 - np.eye(e.rank).ravel()
    elif e.RW is not None:
        mean = (e.Lambda_hat_inverse @ e.S @ e.RW @ e.S.T).ravel()
    return np.asarray(np.linalg.norm(np.hypot(G_Delta.sd / 2, mean), axis=1))


@step
def J3(G_Delta_Delta: Moment) -> Array:
    """√E‖E[Ĝ ⊗ Δ̂ ⊗ Δ̂ | X]‖²."""
    return G_Delta_Delta.sd[:, 0]


@step
def J4(e: Embedding, rho_hat: Moment, has_R: Array) -> Array:
    """√E|ρ|², for the remainder ρ of the standardised W."""
    return np.asarray(np.linalg.norm(_root_mean_square_of_rho(e, rho_hat, has_R), axis=1))


@step
def J5_parts(norm_G_Delta_cubed: Moment) -> Array:
    """The mean and the standard deviation of E[|Ĝ| |Δ̂|³ | X], which fall at different rates."""
    return np.hstack(norm_G_Delta_cubed)


@step
def J5(J5_parts: Array) -> Array:
    """√E(E[|Ĝ| |Δ̂|³ | X])²."""
    return np.asarray(np.linalg.norm(J5_parts, axis=1))


@quantity(
    "term of the target's bounds (K) or of the joint bounds (J)", f"{PROJECTED}, {JOINT}",
    Kind.EXACT, dims=("term",), is_bound=True,
)  # fmt: skip
def pair_term(
    K1: Array, K2: Array, K3: Array, K4: Array, K5: Array, K7: Array,
    J1: Array, J3: Array, J4: Array, J5: Array,
) -> Array:  # fmt: skip
    of_target = (K[:, TARGET] for K in (K1, K2, K3, K4, K5, K7))
    return np.column_stack([*of_target, J1, J3, J4, J5])


def without_unsound_joint_terms(values: Record) -> Record:
    """A cell's values, with NaN for each J and its error where the joint bound lacks that."""
    is_joint = np.array([name.startswith("J") for name in PAIR_TERMS])
    blanked = {}
    for ending in ("", "_se", "_exact"):
        name = f"pair_term{ending}"
        if name in values and np.isnan(values.get(f"joint_wasserstein_bound{ending}", np.nan)):
            blanked[name] = np.where(is_joint, np.nan, values[name])
    return values | blanked


_joint = partial(quantity, equation=JOINT, kind=Kind.GUARANTEE, standardised=True, joint=True)


@_joint("bound on the Wasserstein distance of order 2 of all the columns", bounds="wasserstein")
def joint_wasserstein_bound(e: Embedding, J1: Array, J3: Array, J4: Array, J5: Array) -> Array:
    return theory.joint_wasserstein_bound(J1=J1, J3=J3, J4=J4, J5=J5, r=e.rank)


@_joint("bound on the error of any convex set's probability", bounds="convex_distance")
def convex_bound(e: Embedding, joint_wasserstein_bound: Array) -> Array:
    return theory.convex_bound(w=joint_wasserstein_bound, r=e.rank)


@_joint(
    "bound on the true size of the χ² test of all the columns",
    dims=("nominal_level",), bounds="chi2_size", has_rate=False,
)  # fmt: skip
def chi2_size_bound(e: Embedding, joint_wasserstein_bound: Array, levels: Levels) -> Array:
    return theory.chi2_size_bound(w=joint_wasserstein_bound[:, None], r=e.rank, level=levels)

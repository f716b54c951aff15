"""From the means and standard deviations of the features to the terms and the bounds.

Estimates and exact values both come through here.
"""

import numpy as np

from stein_pipeline import theory
from stein_pipeline.arrays import Array
from stein_pipeline.estimation.features import layout
from stein_pipeline.estimation.moments import symmetric
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.theory.functions import derivative_norms
from stein_pipeline.theory.smooth import term_A, term_C


def terms(e: Embedding, limit: Array | None, means: Array, sds: Array) -> dict[str, Array]:
    """Every term and bound, for each row of `means` and `sds`. `limit` is Σ₀ of Proposition 2.8."""
    where = layout(e.dimension, e.rank)
    mean = {name: means[:, part] for name, part in where.items()}
    sd = {name: sds[:, part] for name, part in where.items()}
    h = derivative_norms(e)
    # The error of a fitted mean adds a constant to R, whose variance is then rounding error.
    has_R = term_C(e.weights, sd["R"])[:, None] > 1e-8
    sd |= {name: sd[name] * has_R for name in ("R", "R_hat", "ρ")}

    A = term_A(e.weights, symmetric(sd["second"], e.dimension))
    B = mean["B"][:, 0]
    C = term_C(e.weights, sd["R"])
    bound = theory.smooth_bound(A[:, None], B[:, None], C[:, None], h, e.Sigma)
    to_limit = np.nan if limit is None else theory.covariance_bound(e.Sigma, limit, h)

    A_prime = term_A(e.weights_hat, symmetric(sd["second_hat"], e.rank))
    B_prime = mean["B_prime"][:, 0]
    C_prime = term_C(e.weights_hat, sd["R_hat"])

    # By (2.10), 1 − ½E[Gδ | X] has the mean E ρU; by exchangeability, E[|G|δ | X] has the mean 0.
    rho_U = 0 if e.RW is None else np.einsum("ki,ij,kj->k", e.g, e.RW, e.t)
    # A claimed Σ or mean may be a little wrong, so then these means are measured instead.
    K1 = np.hypot(sd["Gδ"] / 2, 1 - mean["Gδ"] / 2 if "Sigma" in e.claimed else rho_U)
    K4 = np.hypot(sd["ρ"], mean["ρ"] if "mean" in e.claimed else 0)
    K2, K3 = sd["|G|δ"], mean["|G|δ²"]
    projected = theory.projected_bound(K1, K3, K4).repeat(2, axis=1)

    variance_R = (e.t[0, e.target] * sd["R"][:, e.target]) ** 2
    unembedded, lam = theory.unembedded_remainder(e, variance_R)
    univariate = theory.univariate_bound(lam, sd["δ²"][:, 0], mean["|δ|³"][:, 0], unembedded)
    return {
        "A": A,
        "B": B,
        "C": C,
        "A_prime": A_prime,
        "B_prime": B_prime,
        "C_prime": C_prime,
        "remainder": sd["ρ"][:, 0],
        "unembedded_remainder": unembedded,
        "bound": bound,
        "singular_bound": bound + to_limit,
        "projected_bound": np.column_stack([projected, np.full(len(A), np.nan)]),
        "kolmogorov_bound": theory.kolmogorov_bound(K1, K2, K4)[:, 0],
        "wasserstein_bound": theory.wasserstein_bound(K1, K3, K4)[:, 0],
        "nonsmooth_bound": theory.nonsmooth_bound(A_prime, B_prime, C_prime, e.rank),
        "univariate_bound": univariate,
    }

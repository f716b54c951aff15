"""The results of Reinert and Röllin (2009): arrays in, numbers out."""

from stein_pipeline.theory.embedding import (
    Embedding,
    asymmetry,
    lambda_weight_bound,
    lambda_weights,
    sigma_tilde,
    standardise,
)
from stein_pipeline.theory.joint import chi2_size_bound, convex_bound, joint_wasserstein_bound
from stein_pipeline.theory.nonsmooth import nonsmooth_bound
from stein_pipeline.theory.smooth import (
    chatterjee_meckes_bound,
    covariance_bound,
    iid_bound,
    runs_bound,
    smooth_bound,
    stein_solution,
)
from stein_pipeline.theory.target_bounds import (
    kolmogorov_bound,
    projected_bound,
    refined_bound,
    refined_kolmogorov_bound,
    refined_wasserstein_bound,
    second_order_kolmogorov_bound,
    wasserstein_bound,
)
from stein_pipeline.theory.univariate import unembedded_remainder, univariate_bound

__all__ = [
    "Embedding",
    "asymmetry",
    "chatterjee_meckes_bound",
    "chi2_size_bound",
    "convex_bound",
    "covariance_bound",
    "iid_bound",
    "joint_wasserstein_bound",
    "kolmogorov_bound",
    "lambda_weight_bound",
    "lambda_weights",
    "nonsmooth_bound",
    "projected_bound",
    "refined_bound",
    "refined_kolmogorov_bound",
    "refined_wasserstein_bound",
    "runs_bound",
    "second_order_kolmogorov_bound",
    "sigma_tilde",
    "smooth_bound",
    "standardise",
    "stein_solution",
    "unembedded_remainder",
    "univariate_bound",
    "wasserstein_bound",
]

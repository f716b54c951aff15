"""One plain name for each quantity, wherever a reader meets it."""

from stein_pipeline.quantities.variables import VARIABLES

DISTANCES = ("kolmogorov", "wasserstein", "distance", "convex_distance")  # those that have bounds
_TITLES = {
    "kolmogorov": "Kolmogorov distance",
    "wasserstein": "Wasserstein distance",
    "distance": "distance",
    "convex_distance": "convex distance",
    "approximation_distance": "largest error of a p-value",
    "column_kolmogorov": "Kolmogorov distance of the column",
    "univariate_bound": "bound with no embedding",
    "wasserstein_bound": "projected Wasserstein bound",
    "refined_wasserstein_bound": "refined Wasserstein bound",
    "joint_wasserstein_bound": "joint Wasserstein bound",
    "convex_bound": "joint bound for convex sets",
    "chatterjee_meckes_bound": "Chatterjee and Meckes's bound",
    "singular_bound": "bound for the limiting covariance",
    "nonsmooth_bound": "convex-set rate",
    "lambda_weight_bound": "bound on the weights λ",
    "chi2_size": "χ² test of all the columns",
    "chi2_size_bound": "bound on the χ² test's size",
    "familywise_size": "z-tests of all the columns, with Bonferroni's correction",
    "remainder": "remainder",
    "unembedded_remainder": "remainder with no embedding",
    "target_mean": "mean",
    "target_variance": "variance",
    "target_skewness": "skewness",
    "target_kurtosis": "excess kurtosis",
    "failure_rate": "failure rate",
    **{name: f"term {name}" for name in "ABC"},
    **{f"{name}_prime": f"term {name}′" for name in "ABC"},
}
_FUNCTIONS = {
    "sin_target": "the sine of the target",
    "cos_target": "the cosine of the target",
    "sin_sum": "the sine of the sum",
    "cos_sum": "the cosine of the sum",
    "bump": "the bump",
}


def title_of(name: str, h: str | None = None) -> str:
    """The plain name of a variable, with its test function if it has one."""
    v = VARIABLES[name]
    title = _TITLES.get(name) or v.label or v.long_name
    return f"{title} for {_FUNCTIONS.get(h, h)}" if h else title

"""A user's axis keeps its name, even where a variable or a dimension is declared under it.

In a store, that variable or dimension then ends in an underscore. Inside the package it has its
declared name, and the axis ends in a space, which no user's name does.
"""

from collections.abc import Iterable

from stein_pipeline.quantities.variables import DIMENSIONS, VARIABLES

# The names of format version 1, which no axis may have. This list may never grow.
_RESERVED = """
    A A_exact A_is_noise A_prime A_prime_exact A_prime_is_noise A_prime_se A_se B B_exact
    B_prime B_prime_exact B_prime_se B_se C C_exact C_is_noise C_prime C_prime_exact
    C_prime_is_noise C_prime_se C_se Lambda Lambda_hat Lambda_se Sigma Sigma_limit Sigma_se
    Sigma_tilde W W_next asymmetry bound bound_exact bound_se chatterjee_meckes_bound
    closed_form_bound convex_distance convex_distance_is_noise convex_distance_lower
    convex_distance_margin dimension distance distance_exact distance_is_noise distance_se draws
    events exchangeable exchangeable_p feature group group_count group_mean group_noise
    group_squares h i j kolmogorov kolmogorov_bound kolmogorov_bound_exact kolmogorov_bound_se
    kolmogorov_exact kolmogorov_is_noise kolmogorov_margin lambda_weight lambda_weight_bound
    lambda_weight_se linear_step mean_step nonsmooth_bound nonsmooth_bound_exact
    nonsmooth_bound_se notes point precision projected_bound projected_bound_exact
    projected_bound_se rank rare remainder remainder_exact remainder_is_noise remainder_order
    remainder_se same_law_p singular_bound singular_bound_exact singular_bound_se states status
    steps target target_mean target_mean_se target_quantile target_variance target_variance_se
    unembedded_remainder unembedded_remainder_exact unembedded_remainder_is_noise
    unembedded_remainder_se univariate_bound univariate_bound_exact univariate_bound_se
    wasserstein wasserstein_bound wasserstein_bound_exact wasserstein_bound_se wasserstein_exact
    wasserstein_is_noise wasserstein_margin
"""
RESERVED = frozenset(_RESERVED.split())


def inner_name(axis: str) -> str:
    """An axis's name inside the package: it ends in a space if a variable or dimension has it."""
    return f"{axis} " if axis in VARIABLES or axis in DIMENSIONS else axis


def stored_names(axes: Iterable[str]) -> dict[str, str]:
    """The renaming from inner names to those in a store, for a grid with these axes."""
    taken = {axis.rstrip() for axis in axes}
    names: dict[str, str] = {}
    for axis in sorted(taken):
        if inner_name(axis) != axis:
            free = f"{axis}_"
            while free in taken:
                free += "_"
            names |= {inner_name(axis): axis, axis: free}
    return names

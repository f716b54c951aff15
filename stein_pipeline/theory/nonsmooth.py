"""Section 3: indicators of convex sets."""

import numpy as np

from stein_pipeline.arrays import Array


def nonsmooth_bound(A_prime: Array, B_prime: Array, C_prime: Array, d: int) -> Array:
    """The bracket of Corollary 3.1, with a = 2√d; NaN where T′ ≥ 1.

    The bound is γ(d)² times this, and γ(d) is unknown, so this guarantees nothing.
    """
    a = 2 * np.sqrt(d)
    D = A_prime / 2 + C_prime * d
    T = (D + np.sqrt(a * B_prime / 2 + D**2)) ** 2 / a**2
    T = np.where((T > 0) & (T < 1), T, np.nan)
    return np.asarray(-D * np.log(T) + B_prime / (2 * np.sqrt(T)) + C_prime + a * np.sqrt(T))

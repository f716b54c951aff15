"""Section 3: indicators of convex sets."""

import numpy as np
from numpy.typing import ArrayLike

from stein_pipeline.arrays import Array, as_floats


def nonsmooth_bound(A_prime: ArrayLike, B_prime: ArrayLike, C_prime: ArrayLike, d: int) -> Array:
    """The bracket of Corollary 3.1, for indicators of convex sets, with a = 2√d.

    The bound is γ(d)² times this, and γ(d) is unknown, so this guarantees nothing.

    Parameters
    ----------
    A_prime, B_prime, C_prime : array_like
        The terms A′, B′ and C′ of the standardised W.
    d : int
        Its dimension.

    Returns
    -------
    ndarray
        The bracket, in the terms' broadcast shape; NaN unless 0 < T′ < 1.

    References
    ----------
    Reinert and Röllin (2009), Corollary 3.1.

    Examples
    --------
    >>> print(sp.theory.nonsmooth_bound(A_prime=0, B_prime=[0.25, 9], C_prime=0, d=1))
    [ 1. nan]
    """
    A_prime, B_prime, C_prime = as_floats(A_prime, B_prime, C_prime)
    a = 2 * np.sqrt(d)
    D = A_prime / 2 + C_prime * d
    T = (D + np.sqrt(a * B_prime / 2 + D**2)) ** 2 / a**2
    T = np.where((T > 0) & (T < 1), T, np.nan)
    return np.asarray(-D * np.log(T) + B_prime / (2 * np.sqrt(T)) + C_prime + a * np.sqrt(T))

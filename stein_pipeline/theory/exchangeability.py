"""Section 5: a necessary condition for exchangeability."""

import numpy as np
from numpy.typing import ArrayLike

from stein_pipeline.arrays import Array, as_floats


def asymmetry(Lambda: ArrayLike, Sigma: ArrayLike, RW: ArrayLike | None = None) -> float:
    """The relative asymmetry of ΛΣ − E[R Wᵗ], which is 0 for an exchangeable pair.

    Parameters
    ----------
    Lambda : array_like, shape (d, d)
        Λ of the linearity condition (1.7).
    Sigma : array_like, shape (d, d)
        The covariance Σ of W.
    RW : array_like, shape (d, d), optional
        E[R Wᵗ], if it is not 0.

    Returns
    -------
    float
        The largest difference from its transpose, over its largest entry.

    References
    ----------
    Reinert and Röllin (2009), (2.10) and Section 5.

    Examples
    --------
    >>> sp.theory.asymmetry([[2, 1], [-1, 2]], np.eye(2))
    1.0
    """
    Lambda, Sigma = as_floats(Lambda, Sigma)
    M = Lambda @ Sigma - (0 if RW is None else np.asarray(RW))
    return float(np.abs(M - M.T).max() / max(np.abs(M).max(), np.finfo(float).tiny))


def sigma_tilde(Lambda: ArrayLike, Sigma: ArrayLike) -> Array:
    """Σ̃ of (5.5), for R = 0. It equals Σ when the pair is exchangeable.

    Parameters
    ----------
    Lambda : array_like, shape (d, d)
        Λ of the linearity condition (1.7).
    Sigma : array_like, shape (d, d)
        The covariance Σ of W.

    Returns
    -------
    ndarray, shape (d, d)
        (Λ Σ Λ⁻ᵗ + Σ)/2.

    References
    ----------
    Reinert and Röllin (2009), (5.5).

    Examples
    --------
    >>> print(sp.theory.sigma_tilde([[1, 0], [-1, 2]], [[1, 1], [1, 4]]))
    [[1. 1.]
     [1. 4.]]
    """
    Lambda, Sigma = as_floats(Lambda, Sigma)
    return np.asarray((Lambda @ Sigma @ np.linalg.inv(Lambda).T + Sigma) / 2)

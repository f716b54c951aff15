"""What is left without the embedding: (1.3), (4.1) and Remark 4.3, conditioned on the state."""

import numpy as np
from numpy.typing import ArrayLike

from stein_pipeline.arrays import Array, as_floats
from stein_pipeline.theory.embedding import TARGET, Embedding


def unembedded_remainder(embedding: Embedding, variance_R: ArrayLike = 0.0) -> tuple[Array, Array]:
    """The least remainder that the standardised target U has without its embedding.

    Parameters
    ----------
    embedding : Embedding
        Λ, Σ and the target.
    variance_R : array_like, optional
        The variance of U's own remainder in (1.7).

    Returns
    -------
    remainder : ndarray
        The least λ⁻¹√Var R in (1.2), conditioned on the state, in the shape of `variance_R`.
    lam : ndarray
        The λ that gives it.

    Notes
    -----
    With D = E[U′ − U | X], the least value is √(1 − corr²(U, D)).

    References
    ----------
    Reinert and Röllin (2009), (4.1) and Remark 4.3.

    Examples
    --------
    >>> remainder, lam = sp.theory.unembedded_remainder(sp.models.Runs(100, 0.5, 2).embedding)
    >>> print(remainder.round(4))
    0.3162
    """
    (variance_R,) = as_floats(variance_R)
    t, Sigma = embedding.t[TARGET], embedding.Sigma
    RW = np.zeros_like(t) if embedding.RW is None else t @ embedding.RW
    a = t @ embedding.Lambda
    slope = a @ Sigma @ t
    # The part of the drift that is orthogonal to U, found directly: 1 − corr² would cancel.
    rest = a - slope * t
    residual = rest @ Sigma @ rest - 2 * RW @ rest + variance_R - (RW @ t) ** 2
    residual = np.where(residual > 1e-14 * slope**2, residual, 0.0)
    covariance = slope - RW @ t
    variance = covariance**2 + residual
    return np.sqrt(residual / variance), variance / covariance


def univariate_bound(
    lam: ArrayLike, sd_second: ArrayLike, third: ArrayLike, remainder: ArrayLike
) -> Array:
    """The univariate bound (1.3) on the Kolmogorov distance.

    Parameters
    ----------
    lam : array_like
        λ of (1.2).
    sd_second : array_like
        √Var E[δ² | X], where δ is the step of the standardised target.
    third : array_like
        E|δ|³.
    remainder : array_like
        λ⁻¹√Var R.

    Returns
    -------
    ndarray
        The bound, in the terms' broadcast shape.

    References
    ----------
    Reinert and Röllin (2009), (1.3).

    Examples
    --------
    >>> print(sp.theory.univariate_bound(lam=1, sd_second=0.5, third=0.25, remainder=0))
    6.0
    """
    lam, sd_second, third, remainder = as_floats(lam, sd_second, third, remainder)
    return np.asarray(6 / lam * sd_second + 6 * np.sqrt(third / lam) + 19 * remainder)

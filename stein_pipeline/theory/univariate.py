"""What is left without the embedding: (1.3), (4.1) and Remark 4.3, conditioned on the state."""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.theory.embedding import Embedding


def unembedded_remainder(
    embedding: Embedding, variance_R: Array | float = 0.0
) -> tuple[Array, Array]:
    """The least λ⁻¹√Var R in (1.2) for the standardised target U, and the λ that gives it.

    `variance_R` is the variance of U's own remainder in (1.7). With D = E[U′ − U | X], the least
    value is √(1 − corr²(U, D)).
    """
    t, Sigma = embedding.t[0], embedding.Sigma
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


def univariate_bound(lam: Array, sd_second: Array, third: Array, remainder: Array) -> Array:
    """(1.3), from λ, √Var E[δ² | X], E|δ|³ and λ⁻¹√Var R."""
    return np.asarray(6 / lam * sd_second + 6 * np.sqrt(third / lam) + 19 * remainder)

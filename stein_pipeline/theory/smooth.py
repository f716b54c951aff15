"""Bounds for smooth test functions. `h` holds |h|₁, |h|₂ and |h|₃ along its first axis."""

import numpy as np
from numpy.typing import ArrayLike

from stein_pipeline.arrays import Array, as_floats


def term_A(weights: Array, sd_second: Array) -> Array:
    """A of Theorem 2.1, from λ⁽ⁱ⁾ and the matrix √Var E[ΔᵢΔⱼ | X]."""
    return np.asarray(sd_second.sum(axis=-1) @ weights)


def term_C(weights: Array, sd_R: Array) -> Array:
    """C of Theorem 2.1, from λ⁽ⁱ⁾ and the vector √Var Rᵢ."""
    return np.asarray(sd_R @ weights)


def smooth_bound(A: ArrayLike, B: ArrayLike, C: ArrayLike, h: ArrayLike, Sigma: ArrayLike) -> Array:
    """Theorem 2.1: a bound on |E h(W) − E h(Σ^½ Z)|.

    Parameters
    ----------
    A, B, C : array_like
        The theorem's three terms. They broadcast with each row of `h`.
    h : array_like, shape (3,) or (3, k)
        |h|₁, |h|₂ and |h|₃: the largest partial derivatives of each of k test functions.
    Sigma : array_like, shape (d, d)
        The covariance Σ of W.

    Returns
    -------
    ndarray
        The right side of (2.2), in the broadcast shape.

    References
    ----------
    Reinert and Röllin (2009), Theorem 2.1.

    Examples
    --------
    >>> print(sp.theory.smooth_bound(A=0.4, B=1.2, C=0, h=[1, 1, 1], Sigma=[[1]]).round(3))
    0.2
    """
    A, B, C, h, Sigma = as_floats(A, B, C, h, Sigma)
    h1, h2, h3 = h
    d, norm = len(Sigma), np.abs(Sigma).max()
    return np.asarray(h2 / 4 * A + h3 / 12 * B + (h1 + d / 2 * np.sqrt(norm) * h2) * C)


def covariance_bound(Sigma: ArrayLike, Sigma_0: ArrayLike, h: ArrayLike) -> Array:
    """Proposition 2.8: a bound on |E h(Σ^½ Z) − E h(Σ₀^½ Z)|.

    Parameters
    ----------
    Sigma, Sigma_0 : array_like, shape (d, d)
        The two covariances. Either may be singular.
    h : array_like, shape (3,) or (3, k)
        |h|₁, |h|₂ and |h|₃: the largest partial derivatives of each of k test functions.

    Returns
    -------
    ndarray, shape () or (k,)
        The bound for each test function.

    References
    ----------
    Reinert and Röllin (2009), Proposition 2.8.

    Examples
    --------
    >>> print(sp.theory.covariance_bound([[1, 0.75], [0.75, 1]], [[1, 1], [1, 1]], [1, 1, 1]))
    0.25
    """
    Sigma, Sigma_0, h = as_floats(Sigma, Sigma_0, h)
    return np.asarray(h[1] / 2 * np.abs(Sigma - Sigma_0).sum())


def runs_bound(n: int, p: float, d: int, h: ArrayLike) -> Array:
    """Theorem 4.1: the closed-form bound for runs.

    Parameters
    ----------
    n : int
        The number of bits on the circle.
    p : float
        The chance of a one.
    d : int
        The longest run that is counted.
    h : array_like, shape (3,) or (3, k)
        |h|₁, |h|₂ and |h|₃: the largest partial derivatives of each of k test functions.

    Returns
    -------
    ndarray, shape () or (k,)
        The bound for each test function.

    References
    ----------
    Reinert and Röllin (2009), Theorem 4.1.

    Examples
    --------
    >>> print(sp.theory.runs_bound(n=10**12, p=0.5, d=2, h=[1, 1, 1]).round(3))
    0.2
    """
    (h,) = as_floats(h)
    if not 0 < p < 1:
        raise ValueError(f"p must lie between 0 and 1, but is {p}.")
    numerator = 416 * d**3.5 * h[1] + 960 * d**5 * h[2]
    return np.asarray(numerator / (p ** (d / 2) * (1 - p) ** 1.5 * np.sqrt(n)))


def iid_bound(n: int, d: int, beta: float, gamma: float, h: ArrayLike) -> Array:
    """Corollary 2.2: the closed-form bound for sums of independent variables.

    Parameters
    ----------
    n : int
        The number of summands in each sum.
    d : int
        The number of sums.
    beta, gamma : float
        E|X|³ and Var X² of a standardised summand X.
    h : array_like, shape (3,) or (3, k)
        |h|₁, |h|₂ and |h|₃: the largest partial derivatives of each of k test functions.

    Returns
    -------
    ndarray, shape () or (k,)
        The bound for each test function.

    References
    ----------
    Reinert and Röllin (2009), Corollary 2.2.

    Examples
    --------
    >>> print(sp.theory.iid_bound(n=100, d=3, beta=1, gamma=0, h=[1, 1, 1]).round(3))
    0.2
    """
    (h,) = as_floats(h)
    return np.asarray(d / np.sqrt(n) * (np.sqrt(gamma) / 4 * h[1] + 2 * beta / 3 * h[2]))


def chatterjee_meckes_bound(n: int, d: int, beta: float, gamma: float, h: ArrayLike) -> Array:
    """The bound of Chatterjee and Meckes, in the setting of Corollary 2.2.

    Parameters
    ----------
    n : int
        The number of summands in each sum.
    d : int
        The number of sums.
    beta, gamma : float
        E|X|³ and Var X² of a standardised summand X.
    h : array_like, shape (3,) or (3, k)
        |h|₁, |h|₂ and |h|₃: the largest partial derivatives of each of k test functions.

    Returns
    -------
    ndarray, shape () or (k,)
        The bound for each test function.

    References
    ----------
    Reinert and Röllin (2009), Remark 2.3.

    Examples
    --------
    >>> print(sp.theory.chatterjee_meckes_bound(n=100, d=1, beta=1, gamma=0, h=[1, 1, 1]))
    0.45
    """
    (h,) = as_floats(h)
    return np.asarray(
        (d**1.5 * np.sqrt(gamma + 1) / 2 * h[0] + 4 * d**3 * beta * h[1]) / np.sqrt(n)
    )

"""Section 2: bounds for smooth test functions, the five that we use, and the Stein equation.

`h` holds |h|₁, |h|₂ and |h|₃ along its first axis.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.polynomial import hermite_e, legendre
from numpy.typing import ArrayLike

from stein_pipeline.arrays import Array, as_floats
from stein_pipeline.theory.embedding import Embedding, symmetric_power

TEST_FUNCTIONS = ("cos_target", "sin_target", "cos_sum", "sin_sum", "bump")

# sup |d³/dx³ exp(−x²/2)|, reached at x² = 3 − √6.
_BUMP_THIRD = np.sqrt(6 * (3 - np.sqrt(6))) * np.exp(-(3 - np.sqrt(6)) / 2)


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


def evaluate(embedding: Embedding, W: Array) -> Array:
    """h(W) as (5, size), for draws W of shape (size, dimension)."""
    W = W - embedding.shift
    target, total = embedding.t @ W.T
    bump = np.exp(-0.5 * np.einsum("si,si->s", W, W))
    of_target = np.cos(target), np.sin(target)
    of_total = of_target if np.array_equal(target, total) else (np.cos(total), np.sin(total))
    return np.array([*of_target, *of_total, bump])


def derivative_norms(embedding: Embedding) -> Array:
    """|h|₁, |h|₂ and |h|₃ as rows, with a column for each test function."""
    largest = np.abs(embedding.t).max(axis=1).repeat(2)
    return np.column_stack([largest ** np.arange(1, 4)[:, None], [np.exp(-0.5), 1, _BUMP_THIRD]])


def normal_expectations(Sigma: Array) -> Array:
    """E h(Σ^½ Z)."""
    bump = np.linalg.det(np.eye(len(Sigma)) + Sigma) ** -0.5
    return np.array([np.exp(-0.5), 0, np.exp(-0.5), 0, bump])


def stein_solution(
    h: Callable[[Array], Array], Sigma: ArrayLike, nodes: int = 20
) -> Callable[[Array], float]:
    """The f with ∇ᵗΣ∇f(w) − wᵗ∇f(w) = h(w) − E h(Σ^½ Z), for a smooth h.

    Parameters
    ----------
    h : callable
        It takes points as the rows of an (m, d) array, and returns m values.
    Sigma : array_like, shape (d, d)
        The covariance Σ of W.
    nodes : int, optional
        The points of Gauss quadrature on each axis. nodesᵈ may not pass a million.

    Returns
    -------
    callable
        f, which takes one point of shape (d,), and returns a float.

    Notes
    -----
    f(w) = −∫₀¹ (E h(s w + √(1 − s²) Σ^½ Z) − E h(Σ^½ Z)) ds/s.

    References
    ----------
    Reinert and Röllin (2009), Lemma 2.6.

    Examples
    --------
    >>> f = sp.theory.stein_solution(lambda w: w[:, 0], [[1]])
    >>> round(f([2]), 9)
    -2.0
    """
    (Sigma,) = as_floats(Sigma)
    d = len(Sigma)
    if nodes**d > 10**6:
        raise ValueError(f"{nodes}^{d} quadrature points are over a million: lower `nodes`.")
    z, weight = hermite_e.hermegauss(nodes)
    index = np.array(list(product(range(nodes), repeat=d)))
    points = z[index] @ symmetric_power(Sigma, 0.5)
    mass = (weight / weight.sum())[index].prod(axis=1)
    mean = mass @ h(points)
    x, dx = legendre.leggauss(48)

    def f(w: Array) -> float:
        s = (x + 1) / 2
        smoothed = [mass @ h(k * np.asarray(w) + np.sqrt(1 - k**2) * points) for k in s]
        return float(-(dx / 2) @ ((smoothed - mean) / s))

    return f

"""Lemma 2.6: the solution of the Stein equation (2.4)."""

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.polynomial import hermite_e, legendre
from numpy.typing import ArrayLike

from stein_pipeline.arrays import Array, as_floats
from stein_pipeline.theory.embedding import symmetric_power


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

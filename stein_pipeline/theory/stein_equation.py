"""Lemma 2.6: the solution of the Stein equation (2.4)."""

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.polynomial import hermite_e, legendre

from stein_pipeline.arrays import Array
from stein_pipeline.theory.embedding import symmetric_power


def stein_solution(
    h: Callable[[Array], Array], Sigma: Array, nodes: int = 20
) -> Callable[[Array], float]:
    """The f with ∇ᵗΣ∇f(w) − wᵗ∇f(w) = h(w) − E h(Σ^½ Z), for a smooth h.

    f(w) = −∫₀¹ (E h(s w + √(1 − s²) Σ^½ Z) − E h(Σ^½ Z)) ds/s, by Gauss quadrature with `nodes`
    points on each axis. `h` takes points as rows. nodesᵈ may not pass a million.
    """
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

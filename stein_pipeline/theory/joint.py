"""Bounds for the whole vector, with explicit constants; proved in docs/method/joint-law.md.

Y is W standardised, with r components. Δ = Y′ − Y, and G is antisymmetric with E[G | X] = ρ − Y.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri, erfcx, gammaln, hyp1f1, xlogy

from stein_pipeline.arrays import Array, as_floats

HERMITE_REST = 0.454  # above the supremum of √(A(1 − A exp(−x²)))/x³, where A = 1 + x² + x⁴/2
_NODES, _WEIGHTS = leggauss(24)


def joint_wasserstein_bound(
    J1: ArrayLike, J3: ArrayLike, J4: ArrayLike, J5: ArrayLike, r: int
) -> Array:
    """A bound on the Wasserstein distance of order 2 between a standardised Y and N(0, I).

    The norm of an array is the root of the sum of its squared entries.

    Parameters
    ----------
    J1 : array_like
        √E‖½E[GΔᵗ | X] − I‖², where Δ = Y′ − Y, and G is antisymmetric with E[G | X] = ρ − Y.
    J3 : array_like
        √E‖E[G ⊗ Δ ⊗ Δ | X]‖².
    J4 : array_like
        √E|ρ|².
    J5 : array_like
        √E(E[|G| |Δ|³ | X])².
    r : int
        The number of components of Y, which has the mean 0 and the covariance I.

    Returns
    -------
    ndarray
        The bound, in the terms' broadcast shape. It is at most √(2r), which holds for any Y.

    Examples
    --------
    >>> print(sp.theory.joint_wasserstein_bound(J1=0.04, J3=0.006, J4=0, J5=0.02, r=3).round(3))
    0.133
    """
    J1, J3, J4, J5 = as_floats(J1, J3, J4, J5)
    s = np.sqrt(HERMITE_REST * J5 / (8 * np.sqrt(r)))
    s = np.maximum(s, 1e-300)  # any s > 0 gives a bound, where J₅ = 0
    w = J1 + J4 + 2 * np.sqrt(r) * s + J3 * np.arcsinh(1 / s) / np.sqrt(32)
    return np.asarray(np.minimum(w, wasserstein_cap(r)))


def wasserstein_cap(r: Any) -> Any:
    """The most that the Wasserstein distance of order 2 can be, for r standardised components."""
    return np.sqrt(2 * r)


def chi2_size_cap(r: Any, level: Any) -> Any:
    """The most that the χ² test of r standardised components can reject (Markov's inequality)."""
    a = np.sqrt(chdtri(r, level))
    return r / np.maximum(a * a, r)


def convex_bound(w: ArrayLike, r: int) -> Array:
    """A bound on |P(Y ∈ K) − P(Z ∈ K)| for all convex sets K at once, where Z is N(0, I).

    Parameters
    ----------
    w : array_like
        A bound on the Wasserstein distance of order 2, as from `joint_wasserstein_bound`.
    r : int
        The number of components of Y.

    Returns
    -------
    ndarray
        The bound, in the shape of `w`. It is at most 1, which says nothing.

    Examples
    --------
    >>> print(sp.theory.convex_bound(w=[0.01, 1], r=3).round(4))
    [0.0655 1.    ]
    """
    (w,) = as_floats(w)
    return np.asarray(np.minimum(np.cbrt(3) * np.cbrt(perimeter_bound(r) * w) ** 2, 1))


@cache
def perimeter_bound(r: int) -> float:
    """Γᵣ, which no convex set's Gaussian perimeter in r dimensions exceeds (Nazarov's argument)."""
    from scipy.optimize import minimize_scalar

    def swept(h: float) -> float:
        cone = h / r * hyp1f1(1, r / 2 + 1, h * h / 2)  # Fᵣ(h)/fᵣ(h), for the law χᵣ
        outside = np.sqrt(np.pi / 2) * erfcx(h / np.sqrt(2))  # (1 − Φ(h))/φ(h)
        return float(cone + outside)

    # The function is convex, and rises from √r on. A minimum found too high would be unsafe.
    inside = minimize_scalar(swept, bounds=(0, np.sqrt(r)), options={"xatol": 1e-9})
    return (1 + 1e-12) / min(swept(0), float(inside.fun))


def chi2_size_bound(w: ArrayLike, r: int, level: ArrayLike) -> Array:
    """A bound on the true size of the test that rejects when |Y|² reaches the quantile of χ².

    Parameters
    ----------
    w : array_like
        A bound on the Wasserstein distance of order 2, as from `joint_wasserstein_bound`.
    r : int
        The number of components of Y, which is the number of degrees of freedom.
    level : array_like
        The test's nominal level.

    Returns
    -------
    ndarray
        The bound, in the broadcast shape of `w` and `level`. It is at most r over the quantile,
        which holds for any standardised Y by Markov's inequality, and at most 1.

    Examples
    --------
    >>> print(sp.theory.chi2_size_bound(w=[0, 0.01, 1], r=3, level=0.05).round(3))
    [0.05  0.068 0.384]
    """
    w, level = as_floats(w, level)
    a = np.sqrt(chdtri(r, level))
    cap = chi2_size_cap(r, level)
    # Bisection for the depth a − b, up to that at which P(χᵣ ≥ b) reaches the cap.
    depth = a - np.sqrt(chdtri(r, np.minimum(cap, 1 - 1e-12)))
    enough = _cost_to_reach(a, depth, r) >= w * w
    step = depth
    for _ in range(36):
        step = step / 2
        depth = np.where(_cost_to_reach(a, depth - step, r) >= w * w, depth - step, depth)
    bound = np.where(enough, np.minimum(chdtrc(r, (a - depth) ** 2), cap), cap)
    return np.asarray(np.where(np.isnan(w), np.nan, bound))


def _cost_to_reach(a: Array, depth: Array, r: int) -> Array:
    """∫ (a − x)² χᵣ(dx) from a − `depth` to a: the cost of moving that shell to the radius a."""
    t = depth[..., None] * ((1 + _NODES) / 2)
    x = a[..., None] - t
    log_density = xlogy(r - 1, x) - x * x / 2 - (r / 2 - 1) * np.log(2) - gammaln(r / 2)
    return np.asarray((t * t * np.exp(log_density)) @ _WEIGHTS * depth / 2)

"""Bounds for one linear combination U = t·W of unit variance; proved in docs/target-bounds.md.

With δ = t·Δ, G = t·Λ⁻¹Δ and ρ = t·Λ⁻¹R:
K₁ = √E(1 − ½E[Gδ | X])², K₂ = √E(E[|G|δ | X])², K₃ = E|G|δ², K₄ = √Eρ².
"""

import numpy as np
from numpy.typing import ArrayLike

from stein_pipeline.arrays import Array, as_floats


def kolmogorov_bound(K1: ArrayLike, K2: ArrayLike, K4: ArrayLike) -> Array:
    """A bound on sup |P(U ≤ z) − Φ(z)|, for U = t·W of unit variance.

    Parameters
    ----------
    K1 : array_like
        √E(1 − ½E[Gδ | X])², where δ = t·Δ and G = t·Λ⁻¹Δ.
    K2 : array_like
        √E(E[|G|δ | X])².
    K4 : array_like
        √E(t·Λ⁻¹R)².

    Returns
    -------
    ndarray
        The bound, in the terms' broadcast shape.

    Examples
    --------
    >>> print(sp.theory.kolmogorov_bound(K1=[0.25, 0.125], K2=[0.5, 0.25], K4=0))
    [0.75  0.375]
    """
    K1, K2, K4 = as_floats(K1, K2, K4)
    return np.asarray(K1 + K2 + np.sqrt(2 * np.pi) / 4 * K4)


def wasserstein_bound(K1: ArrayLike, K3: ArrayLike, K4: ArrayLike) -> Array:
    """A bound on the Wasserstein distance from N(0, 1) of U = t·W, of unit variance.

    Parameters
    ----------
    K1 : array_like
        √E(1 − ½E[Gδ | X])², where δ = t·Δ and G = t·Λ⁻¹Δ.
    K3 : array_like
        E|G|δ².
    K4 : array_like
        √E(t·Λ⁻¹R)².

    Returns
    -------
    ndarray
        The bound, in the terms' broadcast shape.

    Examples
    --------
    >>> print(sp.theory.wasserstein_bound(K1=0, K3=0.5, K4=0.125))
    0.5
    """
    K1, K3, K4 = as_floats(K1, K3, K4)
    return np.asarray(np.sqrt(2 / np.pi) * K1 + K3 / 2 + 2 * K4)


def projected_bound(
    K1: ArrayLike, K3: ArrayLike, K4: ArrayLike, g: tuple[float, float, float] = (1, 1, 1)
) -> Array:
    """A bound on |E g(U) − E g(Z)|, for U = t·W of unit variance and a smooth g.

    Parameters
    ----------
    K1 : array_like
        √E(1 − ½E[Gδ | X])², where δ = t·Δ and G = t·Λ⁻¹Δ.
    K3 : array_like
        E|G|δ².
    K4 : array_like
        √E(t·Λ⁻¹R)².
    g : sequence of three floats, optional
        ‖g′‖, ‖g″‖ and ‖g‴‖. The default is right for the sine and the cosine.

    Returns
    -------
    ndarray
        The bound, in the terms' broadcast shape.

    Examples
    --------
    >>> print(sp.theory.projected_bound(K1=0.5, K3=3, K4=0))
    0.5
    """
    K1, K3, K4 = as_floats(K1, K3, K4)
    return np.asarray(g[1] * K1 / 2 + g[2] * K3 / 12 + g[0] * K4)

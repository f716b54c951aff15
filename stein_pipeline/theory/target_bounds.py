"""Bounds for one linear combination U = t·W of unit variance.

docs/method/target-bounds.md proves them. With δ = t·Δ, G = t·Λ⁻¹Δ and ρ = t·Λ⁻¹R:
K₁ = √E(1 − ½E[Gδ | X])², K₂ = √E(E[|G|δ | X])², K₃ = E|G|δ², K₄ = √Eρ².

The refined bounds use the trapezoid rule. With T = ½E[Gδ | X], they have K₀ = |E(1 − T)| and the
standard deviation S of T, so that K₁² = K₀² + S²; and K₅ = E|G||δ|³.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from stein_pipeline.arrays import Array, as_floats

# Above E f′(Z)² and Var Z f(Z) for every z, where f solves Stein's equation for 1(· ≤ z).
SLOPE_SQUARED, VARIANCE = 0.0768, 0.0780
# Above |ψ(u) − ψ(0)|/|u| for every u and z, where ψ is the variation function of (w f(w))′.
VARIATION = 2.07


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


def refined_bound(
    K0: ArrayLike,
    S: ArrayLike,
    K3: ArrayLike,
    K4: ArrayLike,
    K5: ArrayLike,
    g: Sequence[float] = (1, 1, 1, 1),
) -> Array:
    """A bound on |E g(U) − E g(Z)| that is never above `projected_bound`.

    Parameters
    ----------
    K0 : array_like
        |E(1 − T)|, where T = ½E[Gδ | X], δ = t·Δ and G = t·Λ⁻¹Δ, for U = t·W of unit variance.
    S : array_like
        The standard deviation of T.
    K3 : array_like
        E|G|δ².
    K4 : array_like
        √E(t·Λ⁻¹R)².
    K5 : array_like
        E|G||δ|³.
    g : sequence of four floats, optional
        ‖g′‖, ‖g″‖, ‖g‴‖ and ‖g⁗‖. The default is right for the sine and the cosine.

    Returns
    -------
    ndarray
        The bound, in the terms' broadcast shape.

    Examples
    --------
    >>> print(sp.theory.refined_bound(K0=0, S=0.75, K3=6, K4=0, K5=12))
    0.375
    """
    K0, S, K3, K4, K5 = as_floats(K0, S, K3, K4, K5)
    g1, g2, g3, g4 = g
    slope = np.minimum(g2 * np.hypot(K0, S) / 2, g2 * K0 / 2 + g3 * S / 3)
    return np.asarray(slope + np.minimum(g3 * K3 / 24, g4 * K5 / 96) + g1 * K4)


def refined_wasserstein_bound(K0: ArrayLike, S: ArrayLike, K3: ArrayLike, K4: ArrayLike) -> Array:
    """A bound on the Wasserstein distance from N(0, 1) that is never above `wasserstein_bound`.

    Parameters
    ----------
    K0 : array_like
        |E(1 − T)|, where T = ½E[Gδ | X], δ = t·Δ and G = t·Λ⁻¹Δ, for U = t·W of unit variance.
    S : array_like
        The standard deviation of T.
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
    >>> print(sp.theory.refined_wasserstein_bound(K0=0, S=0, K3=0.5, K4=0.125))
    0.25
    """
    K0, S, K3, K4 = as_floats(K0, S, K3, K4)
    return np.asarray(np.sqrt(2 / np.pi) * np.hypot(K0, S) + K3 / 4 + K4)


def refined_kolmogorov_bound(K0: ArrayLike, S: ArrayLike, K2: ArrayLike, K4: ArrayLike) -> Array:
    """A bound on sup |P(U ≤ z) − Φ(z)| that is never above `kolmogorov_bound`.

    Parameters
    ----------
    K0 : array_like
        |E(1 − T)|, where T = ½E[Gδ | X], δ = t·Δ and G = t·Λ⁻¹Δ, for U = t·W of unit variance.
    S : array_like
        The standard deviation of T.
    K2 : array_like
        √E(E[|G|δ | X])².
    K4 : array_like
        √E(t·Λ⁻¹R)².

    Returns
    -------
    ndarray
        The bound, in the terms' broadcast shape. Above 1 it says nothing.

    Examples
    --------
    >>> print(sp.theory.refined_kolmogorov_bound(K0=0, S=0.01, K2=0.02, K4=0).round(4))
    0.0111
    """
    return second_order_kolmogorov_bound(K0, S, K2, K4, K7=np.inf)


def second_order_kolmogorov_bound(
    K0: ArrayLike, S: ArrayLike, K2: ArrayLike, K4: ArrayLike, K7: ArrayLike
) -> Array:
    """A bound on sup |P(U ≤ z) − Φ(z)| that is never above `refined_kolmogorov_bound`.

    Parameters
    ----------
    K0, S, K2, K4 : array_like
        The terms of `refined_kolmogorov_bound`.
    K7 : array_like
        √E(E[|G|δ|δ| | X])², where δ = t·Δ and G = t·Λ⁻¹Δ, for U = t·W of unit variance.

    Returns
    -------
    ndarray
        The bound, in the terms' broadcast shape. Above 1 it says nothing.

    Examples
    --------
    >>> print(sp.theory.second_order_kolmogorov_bound(0, 0.01, K2=0.02, K4=0, K7=0.001).round(4))
    0.0083
    """
    K0, S, K2, K4, K7 = as_floats(K0, S, K2, K4, K7)
    K1, epsilon = np.hypot(K0, S), np.ones(())
    cap, rest = np.minimum(K1, S / 2 + K0), K2 / 4 + np.sqrt(2 * np.pi) / 4 * K4
    # Every iterate is a bound. Ψ is a sum of roots, so each at least halves the error's logarithm.
    for _ in range(64):
        last = epsilon
        epsilon = rest + np.minimum(cap, K1 * np.sqrt(SLOPE_SQUARED + 2 * last))
        as_a_jump = K2 / 2 * np.minimum(0.5, np.sqrt(VARIANCE + last))
        epsilon = epsilon + np.minimum(as_a_jump, VARIATION * K7 / 8)
        if not (np.abs(epsilon - last) > 1e-15 * epsilon).any():
            break
    return np.asarray(epsilon)

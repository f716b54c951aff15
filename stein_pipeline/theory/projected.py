"""Bounds for one linear combination U = t·W of unit variance; proved in docs/method.md.

With δ = t·Δ, G = t·Λ⁻¹Δ and ρ = t·Λ⁻¹R:
K₁ = √E(1 − ½E[Gδ | X])², K₂ = √E(E[|G|δ | X])², K₃ = E|G|δ², K₄ = √Eρ².
"""

import numpy as np

from stein_pipeline.arrays import Array


def kolmogorov_bound(K1: Array, K2: Array, K4: Array) -> Array:
    """A bound on sup |P(U ≤ z) − Φ(z)|."""
    return np.asarray(K1 + K2 + np.sqrt(2 * np.pi) / 4 * K4)


def wasserstein_bound(K1: Array, K3: Array, K4: Array) -> Array:
    """A bound on the Wasserstein distance of U from N(0, 1)."""
    return np.asarray(np.sqrt(2 / np.pi) * K1 + K3 / 2 + 2 * K4)


def projected_bound(
    K1: Array, K3: Array, K4: Array, g: tuple[float, float, float] = (1, 1, 1)
) -> Array:
    """A bound on |E g(U) − E g(Z)|, given ‖g′‖, ‖g″‖ and ‖g‴‖ (1 for sine and cosine)."""
    return np.asarray(g[1] * K1 / 2 + g[2] * K3 / 12 + g[0] * K4)

"""Bounds for smooth test functions. `h` holds |h|₁, |h|₂ and |h|₃ along its first axis."""

import numpy as np

from stein_pipeline.arrays import Array


def term_A(weights: Array, sd_second: Array) -> Array:
    """A of Theorem 2.1, from λ⁽ⁱ⁾ and the matrix √Var E[ΔᵢΔⱼ | X]."""
    return np.asarray(sd_second.sum(axis=-1) @ weights)


def term_C(weights: Array, sd_R: Array) -> Array:
    """C of Theorem 2.1, from λ⁽ⁱ⁾ and the vector √Var Rᵢ."""
    return np.asarray(sd_R @ weights)


def smooth_bound(A: Array, B: Array, C: Array, h: Array, Sigma: Array) -> Array:
    """Theorem 2.1, (2.2): a bound on |E h(W) − E h(Σ^½ Z)|."""
    h1, h2, h3 = h
    d, norm = len(Sigma), np.abs(Sigma).max()
    return np.asarray(h2 / 4 * A + h3 / 12 * B + (h1 + d / 2 * np.sqrt(norm) * h2) * C)


def covariance_bound(Sigma: Array, Sigma_0: Array, h: Array) -> Array:
    """Proposition 2.8: a bound on |E h(Σ^½ Z) − E h(Σ₀^½ Z)|. Σ₀ may be singular."""
    return np.asarray(h[1] / 2 * np.abs(Sigma - Sigma_0).sum())


def runs_bound(n: int, p: float, d: int, h: Array) -> Array:
    """Theorem 4.1, for runs."""
    numerator = 416 * d**3.5 * h[1] + 960 * d**5 * h[2]
    return np.asarray(numerator / (p ** (d / 2) * (1 - p) ** 1.5 * np.sqrt(n)))


def iid_bound(n: int, d: int, beta: float, gamma: float, h: Array) -> Array:
    """Corollary 2.2, for sums of standardised summands X with β = E|X|³ and γ = Var X²."""
    return np.asarray(d / np.sqrt(n) * (np.sqrt(gamma) / 4 * h[1] + 2 * beta / 3 * h[2]))


def chatterjee_meckes_bound(n: int, d: int, beta: float, gamma: float, h: Array) -> Array:
    """Remark 2.3: the bound of Chatterjee and Meckes in the setting of Corollary 2.2."""
    return np.asarray(
        (d**1.5 * np.sqrt(gamma + 1) / 2 * h[0] + 4 * d**3 * beta * h[1]) / np.sqrt(n)
    )

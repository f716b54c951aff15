"""Section 5: a necessary condition for exchangeability."""

import numpy as np

from stein_pipeline.arrays import Array


def asymmetry(Lambda: Array, Sigma: Array, RW: Array | None = None) -> float:
    """The relative asymmetry of ΛΣ − E[R Wᵗ], which is 0 for an exchangeable pair (2.10)."""
    M = Lambda @ Sigma - (0 if RW is None else RW)
    return float(np.abs(M - M.T).max() / max(np.abs(M).max(), np.finfo(float).tiny))


def sigma_tilde(Lambda: Array, Sigma: Array) -> Array:
    """Σ̃ of (5.5), for R = 0. It equals Σ when the pair is exchangeable."""
    return np.asarray((Lambda @ Sigma @ np.linalg.inv(Lambda).T + Sigma) / 2)

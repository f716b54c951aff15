"""The target's skewness and excess kurtosis, from the sums of the powers of its draws."""

from math import comb

import numpy as np

from stein_pipeline.arrays import Array, Record

FEWEST = 100  # draws that carry the fourth moment, below which no standard error is honest
UNSEEN = "the draws are too few to estimate the target's skewness and kurtosis"


def power_sums(U: Array) -> Array:
    """Σ Uᵏ for k from 1 to 8."""
    U = np.clip(U, -1e30, 1e30)  # so that no power overflows. One such draw carries them all
    square = U * U
    cube, fourth = square * U, square * square
    pairs = (U, U), (square, U), (square, square), (cube, square), (cube, cube), (fourth, cube)
    return np.array([U.sum(), *(a @ b for a, b in pairs), fourth @ fourth])


def shape(N: int, sums: Array, slack: float) -> Record:
    """The skewness and excess kurtosis with standard errors, from the power sums of N draws of U.

    It is empty if the draws missed the values that decide them. E U² is 1 to within `slack`.
    """
    raw = np.append(1, sums / N)
    if not abs(raw[2] - 1) <= 6 * np.sqrt(max(raw[4] - raw[2] ** 2, 0) / N) + slack + 1e-6:
        return {}
    central = np.array(
        [sum(comb(k, j) * raw[j] * (-raw[1]) ** (k - j) for j in range(k + 1)) for k in range(9)]
    )
    if not central[2] > 1e-6 * raw[2]:
        return {}
    m = central / central[2] ** (np.arange(9) / 2)
    if not N * m[4] ** 2 >= FEWEST * m[8]:
        return {}
    # The delta method: each influence function is a polynomial in the standardised draw.
    influence = np.array([[m[3] / 2, -3, -1.5 * m[3], 1, 0], [m[4], -4 * m[3], -2 * m[4], 0, 1]])
    variance = np.einsum("ki,ij,kj->k", influence, m[np.add.outer(range(5), range(5))], influence)
    # That can vanish, as for a fair coin, so it is never put below its value for a normal law.
    se = np.sqrt(np.maximum(variance, [6, 24]) / N)
    return {
        "target_skewness": m[3],
        "target_skewness_se": se[0],
        "target_kurtosis": m[4] - 3,
        "target_kurtosis_se": se[1],
    }

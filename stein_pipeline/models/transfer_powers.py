"""High powers of a chain's matrix whose steps carry a score, with errors that do not grow."""

import numpy as np

from stein_pipeline.arrays import Array


def perturbed_powers(P: Array, D1: Array, n: int) -> Array:
    """(P + D₁)ⁿ for a stochastic P and each D₁.

    Carrying D = (P + D₁)ᵏ − Pᵏ stops errors growing with n.
    """
    powers = np.zeros(D1.shape, dtype=complex)
    alive, D, power = np.arange(len(D1)), D1, P
    for digit in f"{n:b}"[1:]:
        large = np.abs(power + D).max(axis=(1, 2)) > 1e-12  # the others square to nothing
        alive, D, D1 = alive[large], D[large], D1[large]
        D, power = D @ (power + D) + power @ D, power @ power
        if digit == "1":
            D, power = D @ (P + D1) + power @ D1, power @ P
        power /= power.sum(axis=1, keepdims=True)
    powers[alive] = power + D
    return powers


def polynomial_power(steps: Array, n: int, length: int) -> Array:
    """The first coefficients of (Σ zʲ steps[j])ⁿ, as (row, power of z, column).

    The steps must add up to a stochastic matrix, and the other coefficients must be negligible.
    """
    d = steps.shape[1]

    def product(a: Array, b: Array) -> Array:
        c = np.zeros((d, min(a.shape[1] + b.shape[1] - 1, length), d))
        for j in range(a.shape[1]):
            part = b[:, : length - j]
            c[:, j : j + part.shape[1]] += (a[:, j] @ part.reshape(d, -1)).reshape(part.shape)
        return np.asarray(c / c.sum(axis=(1, 2), keepdims=True))  # so errors do not grow with n

    power = one = steps[:length].swapaxes(0, 1)
    for digit in f"{n:b}"[1:]:
        power = product(power, power)
        if digit == "1":
            power = product(one, power)
    return power

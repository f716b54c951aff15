"""The matrices Λ and Σ of a pair, and what follows from them, such as Section 5's check."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from stein_pipeline.arrays import Array, as_floats

# A coordinate is dependent when the others explain all but this share of its variance.
DEPENDENT = 1e-10
CONSTANT = 1e-12  # a coordinate is constant if its variance is below this share of the target's

TARGET, SUM = 0, 1  # the rows of `Embedding.t`: the directions of the target and of the sum


def lambda_weights(Lambda: ArrayLike) -> Array:
    """λ⁽ⁱ⁾ of Theorem 2.1.

    Parameters
    ----------
    Lambda : array_like, shape (d, d)
        Λ of the linearity condition (1.7).

    Returns
    -------
    ndarray, shape (d,)
        The column sums of |Λ⁻¹|.

    References
    ----------
    Reinert and Röllin (2009), Theorem 2.1.

    Examples
    --------
    >>> print(sp.theory.lambda_weights([[1, 0], [-1, 2]]))
    [1.5 0.5]
    """
    (Lambda,) = as_floats(Lambda)
    return np.asarray(np.abs(np.linalg.inv(Lambda)).sum(axis=0))


def lambda_weight_bound(Lambda: ArrayLike) -> float:
    """Lemma B.1: an upper bound on every λ⁽ⁱ⁾, for a lower triangular Λ.

    Parameters
    ----------
    Lambda : array_like, shape (d, d)
        Λ of the linearity condition (1.7).

    Returns
    -------
    float
        The bound.

    Raises
    ------
    ValueError
        If Λ is not lower triangular.

    References
    ----------
    Reinert and Röllin (2009), Lemma B.1.

    Examples
    --------
    >>> sp.theory.lambda_weight_bound([[1, 0], [-1, 2]])
    2.0
    """
    (Lambda,) = as_floats(Lambda)
    if np.triu(Lambda, 1).any():
        raise ValueError("Lemma B.1 needs a lower triangular Λ.")
    a = np.abs(np.tril(Lambda, -1)).max()
    gamma = np.abs(np.diag(Lambda)).min()
    return float((a / gamma + 1) ** (len(Lambda) - 1) / gamma)


def symmetric_power(Sigma: Array, power: float) -> Array:
    """The symmetric matrix Σ^power. A negative power needs Σ to be positive definite."""
    values, vectors = np.linalg.eigh(Sigma)
    if power < 0 and values[0] <= 1e-16 * values[-1]:
        raise ValueError("Σ is singular: drop the dependent coordinates first.")
    return np.asarray((vectors * np.maximum(values, 0) ** power) @ vectors.T)


def standardise(Lambda: ArrayLike, Sigma: ArrayLike) -> tuple[Array, Array]:
    """Remark 2.4: the map that gives W the covariance I, and the Λ that goes with it.

    Parameters
    ----------
    Lambda : array_like, shape (d, d)
        Λ of the linearity condition (1.7).
    Sigma : array_like, shape (d, d)
        The covariance Σ of W.

    Returns
    -------
    S : ndarray, shape (d, d)
        The symmetric Σ^(−1/2), so that Ŵ = S W and R̂ = S R.
    Lambda_hat : ndarray, shape (d, d)
        Σ^(−1/2) Λ Σ^(1/2).

    Raises
    ------
    ValueError
        If Σ is singular.

    References
    ----------
    Reinert and Röllin (2009), Remark 2.4.

    Examples
    --------
    >>> S, Lambda_hat = sp.theory.standardise(np.eye(2), [[4, 0], [0, 16]])
    >>> print(S.diagonal())
    [0.5  0.25]
    """
    Lambda, Sigma = as_floats(Lambda, Sigma)
    S = symmetric_power(Sigma, -0.5)
    return S, S @ Lambda @ symmetric_power(Sigma, 0.5)


def independent_coordinates(Sigma: Array, target: int) -> list[int]:
    """The target, and each coordinate in turn that is linearly independent of those kept."""
    variance = np.diag(Sigma)
    residual = np.array(Sigma, dtype=float)
    kept = []
    for i in [target, *(i for i in range(len(Sigma)) if i != target)]:
        if residual[i, i] > DEPENDENT * variance[i] and variance[i] > CONSTANT * variance[target]:
            kept.append(i)
            residual = residual - np.outer(residual[i], residual[i]) / residual[i, i]
    return sorted(kept)


def expansion(Sigma: Array, kept: list[int]) -> Array:
    """The matrix M with W = M W[kept]."""
    return np.asarray(np.linalg.solve(Sigma[np.ix_(kept, kept)], Sigma[kept]).T)


@dataclass(frozen=True, eq=False)
class Embedding:
    """A vector W with covariance Σ, whose pair has E[W′ − W | X] = −ΛW + R.

    Parameters
    ----------
    Lambda : array_like, shape (d, d)
        Λ of the linearity condition (1.7).
    Sigma : array_like, shape (d, d)
        The covariance Σ of W.
    target : int
        The index, from 0, of the coordinate of interest.
    RW : array_like, shape (d, d), optional
        E[R Wᵗ], where that is not 0.
    shift : array_like, shape () or (d,), optional
        The mean that is still to be taken from W.
    kept : list of int, optional
        The linearly independent coordinates. By default they are found from Σ.
    claimed : sequence of str, optional
        Those of "mean", "Sigma" and "Lambda" that were declared, and are not proven.

    Attributes
    ----------
    dimension, rank : int
        Of W, and of Σ.
    weights : ndarray, shape (d,)
        λ⁽ⁱ⁾, or NaN where Λ has no inverse.
    t : ndarray, shape (2, d)
        The directions of the target and of the sum, scaled so that Var t·W = 1.

    References
    ----------
    Reinert and Röllin (2009), (1.7) and (2.1).

    Examples
    --------
    >>> e = sp.theory.Embedding([[1, 0], [-1, 2]], [[1, 1], [1, 4]], target=1)
    >>> print(e.rank, e.weights, e.t[0])
    2 [1.5 0.5] [0.  0.5]
    """

    G_is_linear: ClassVar[bool] = True  # in Δ, as it is for an exchangeable pair: G = ½Λ⁻¹Δ

    Lambda: Array
    Sigma: Array
    target: int
    RW: Array | None = None
    shift: Array | float = 0.0
    kept: list[int] | None = None
    claimed: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in ("Lambda", "Sigma", "RW", "shift"):
            if (value := getattr(self, name)) is not None and np.ndim(value):
                object.__setattr__(self, name, np.asarray(value, dtype=float))

    @property
    def dimension(self) -> int:
        return len(self.Sigma)

    @cached_property
    def independent(self) -> list[int]:
        """The indices of a largest set of linearly independent components, with the target."""
        return self.kept or independent_coordinates(self.Sigma, self.target)

    @property
    def rank(self) -> int:
        return len(self.independent)

    @property
    def is_nearly_singular(self) -> bool:
        """For a Σ that is known to have full rank: whether floating point cannot invert it."""
        return bool(self.rank < self.dimension or np.linalg.cond(self.Sigma) > 1e11)

    @cached_property
    def invertible(self) -> bool:
        rates = np.linalg.svd(self.Lambda, compute_uv=False)
        return bool(rates[-1] > max(1e-10 * rates[0], 1e-15))

    @cached_property
    def Lambda_inverse(self) -> Array:
        if not self.invertible:
            return np.full_like(self.Lambda, np.nan)
        return np.linalg.inv(self.Lambda)

    @cached_property
    def weights(self) -> Array:
        """λ⁽ⁱ⁾, or NaN where Λ has no inverse."""
        if not self.invertible:
            return np.full(self.dimension, np.nan)
        return lambda_weights(self.Lambda)

    @cached_property
    def _standardised(self) -> tuple[Array, Array]:
        """The matrix S that standardises W by its independent components, and the Λ̂ of SW."""
        kept = self.independent
        Lambda = self.Lambda[kept] @ expansion(self.Sigma, kept)
        root, Lambda_hat = standardise(Lambda, self.Sigma[np.ix_(kept, kept)])
        S = np.zeros((self.rank, self.dimension))
        S[:, kept] = root
        return S, Lambda_hat

    @property
    def S(self) -> Array:
        """The (rank, dimension) matrix that takes W to Y of Section 3."""
        return self._standardised[0]

    @property
    def Lambda_hat(self) -> Array:
        return self._standardised[1]

    @cached_property
    def weights_hat(self) -> Array:
        """λ̂⁽ⁱ⁾ of Section 3."""
        return lambda_weights(self.Lambda_hat) if self.invertible else np.full(self.rank, np.nan)

    @cached_property
    def t(self) -> Array:
        """The `target` and `sum` directions as rows, scaled so that Var t·W = 1."""
        u = np.array([np.eye(self.dimension)[self.target], np.ones(self.dimension)])
        variance = np.einsum("ki,ij,kj->k", u, self.Sigma, u)
        # The coordinates may sum to a constant, and then that direction does not exist.
        variance[variance < DEPENDENT * variance[0]] = np.nan
        return np.asarray(u / np.sqrt(variance)[:, None])

    @cached_property
    def g(self) -> Array:
        """The rows t·Λ⁻¹, so that G = g·Δ and ρ = g·R."""
        return np.asarray(self.t @ self.Lambda_inverse)

    @cached_property
    def Lambda_hat_inverse(self) -> Array:
        """Λ̂⁻¹, which takes the standardised change to its G, and R̂ to its ρ; or else NaN."""
        if not self.invertible:
            return np.full_like(self.Lambda_hat, np.nan)
        return np.linalg.inv(self.Lambda_hat)

    @property
    def varying(self) -> Array:
        """The indices of the components that are not constant."""
        variance = np.diag(self.Sigma)
        return np.flatnonzero(variance > CONSTANT * variance[self.target])


class TriangularEmbedding(Embedding):
    """Of an exact, triangular Λ with a positive diagonal. It has an inverse, however small."""

    invertible = True


class PathEmbedding(Embedding):
    """Of a pair whose G comes from a path, with E[G | X] = −U whatever Λ and R are."""

    G_is_linear = False


def asymmetry(Lambda: ArrayLike, Sigma: ArrayLike, RW: ArrayLike | None = None) -> float:
    """The relative asymmetry of ΛΣ − E[R Wᵗ], which is 0 for an exchangeable pair.

    Parameters
    ----------
    Lambda : array_like, shape (d, d)
        Λ of the linearity condition (1.7).
    Sigma : array_like, shape (d, d)
        The covariance Σ of W.
    RW : array_like, shape (d, d), optional
        E[R Wᵗ], if it is not 0.

    Returns
    -------
    float
        The largest difference from its transpose, over its largest entry.

    References
    ----------
    Reinert and Röllin (2009), (2.10) and Section 5.

    Examples
    --------
    >>> sp.theory.asymmetry([[2, 1], [-1, 2]], np.eye(2))
    1.0
    """
    Lambda, Sigma = as_floats(Lambda, Sigma)
    M = Lambda @ Sigma - (0 if RW is None else np.asarray(RW))
    return float(np.abs(M - M.T).max() / max(np.abs(M).max(), np.finfo(float).tiny))


def sigma_tilde(Lambda: ArrayLike, Sigma: ArrayLike) -> Array:
    """Σ̃ of (5.5), for R = 0. It equals Σ when the pair is exchangeable.

    Parameters
    ----------
    Lambda : array_like, shape (d, d)
        Λ of the linearity condition (1.7).
    Sigma : array_like, shape (d, d)
        The covariance Σ of W.

    Returns
    -------
    ndarray, shape (d, d)
        (Λ Σ Λ⁻ᵗ + Σ)/2.

    References
    ----------
    Reinert and Röllin (2009), (5.5).

    Examples
    --------
    >>> print(sp.theory.sigma_tilde([[1, 0], [-1, 2]], [[1, 1], [1, 4]]))
    [[1. 1.]
     [1. 4.]]
    """
    Lambda, Sigma = as_floats(Lambda, Sigma)
    return np.asarray((Lambda @ Sigma @ np.linalg.inv(Lambda).T + Sigma) / 2)

"""The exact variance of a double-indexed permutation statistic from its parts, and its Λ and Σ.

Off its diagonal, a centred array splits into a symmetric and an antisymmetric single-indexed
statistic, and the rests of its symmetric and antisymmetric halves. Each rest is uncorrelated with
all the other parts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import NotCovered
from stein_pipeline.theory.embedding import Embedding

# Two (k, n) arrays U and V, for the single-indexed statistic Σₛ U[:, s]·V[:, π(s)].
Factors = tuple[Array, Array]

# Every statistic here is a combination of these seven, and is held as its coefficients.
ROW, COLUMN, DIAGONAL, SYMMETRIC, ANTISYMMETRIC, SYMMETRIC_REST, ANTISYMMETRIC_REST = np.eye(7)


def sum_of_squares(x: Array) -> float:
    """Σ x², without BLAS, whose last digits depend on the number of cores."""
    return float(np.einsum("i,i->", x.ravel(), x.ravel()))


def centred_rows(x: Array) -> Array:
    return np.ascontiguousarray(x - x.mean(axis=1, keepdims=True))


def rest(x: Array, sign: int) -> Array:
    """What the margins leave of the symmetric (+1) or antisymmetric (−1) half of matrices x."""
    n = x.shape[-1]
    off = 1 - np.eye(n)
    part = (x + sign * x.swapaxes(-1, -2)) * (off / 2)
    part -= part.sum(axis=(-1, -2), keepdims=True) * (off / (n * (n - 1)))
    effect = part.sum(axis=-1, keepdims=True) / (n - 2 if sign > 0 else n)
    part -= (effect + sign * effect.swapaxes(-1, -2)) * off
    return np.asarray(part)


def squared_rests(row: Array, column: Array, symmetric: float, antisymmetric: float) -> list[float]:
    """The squared norms of a matrix's two rests, from its sums and those of (b ± bᵗ)/2."""
    n = len(row)
    both = row + column
    of_mean = row.sum() ** 2 / (n * (n - 1))
    rests = (
        symmetric - of_mean - sum_of_squares(both - both.mean()) / (2 * (n - 2)),
        antisymmetric - sum_of_squares(row - column) / (2 * n),
    )
    # What is left of a difference may be rounding error alone.
    return [float(x) if x > 1e-13 * (symmetric + antisymmetric) else 0.0 for x in rests]


@dataclass(frozen=True)
class Margins:
    """What the variance needs of one matrix of a product b·c."""

    singles: Array  # centred, as rows: row sums, column sums, the diagonal, row ± column sums
    symmetric_rest: float  # the squared norms of the rests
    antisymmetric_rest: float

    @classmethod
    def of(
        cls, row: Array, column: Array, diagonal: Array, *rests: float, negligible: float = 0.0
    ) -> "Margins":
        """From the sums off the diagonal. A vector whose squared norm is `negligible` becomes 0."""
        singles = centred_rows(np.array([row, column, diagonal, row + column, row - column], float))
        singles[np.einsum("in,in->i", singles, singles) <= negligible] = 0
        return cls(singles, *rests)

    @classmethod
    def from_sums(
        cls, row: Array, column: Array, symmetric: float, antisymmetric: float
    ) -> "Margins":
        """For a b with no diagonal, from its sums and the squared norms of (b ± bᵗ)/2."""
        rests = squared_rests(row, column, symmetric, antisymmetric)
        negligible = 1e-24 * len(row) * (symmetric + antisymmetric)  # what equal margins leave
        return cls.of(row, column, np.zeros(len(row)), *rests, negligible=negligible)

    @classmethod
    def of_pairs(cls, first: Array, second: Array) -> "Margins":
        """For the b that marks a set of pairs, from how often each position is first and second."""
        half = first.sum() / 2  # no pair is there in both orders
        return cls.from_sums(first.astype(float), second.astype(float), half, half)

    @classmethod
    def of_signs(cls, ranks: Array, unequal_pairs: float, scale: float) -> "Margins":
        """For scale × sign(ranks[i] − ranks[j]). The midranks are centred, and pairs ordered."""
        row = 2 * scale * ranks
        return cls.from_sums(row, -row, 0.0, scale**2 * unequal_pairs)

    @cached_property
    def inner_products(self) -> Array:
        """The matrix of inner products of the rows of `singles`."""
        return np.asarray(np.einsum("in,jn->ij", self.singles, self.singles))


@dataclass(frozen=True)
class Parts:
    """A statistic's five single-indexed parts and two rests, from `ROW` to the last rest."""

    singles: list[Factors]
    inner_products: Array  # of the singles' n × n arrays
    symmetric_rest: float  # the squared norms of the rests
    antisymmetric_rest: float
    rounding: float = 0.0  # a variance that rounding errors in the entries could explain

    @classmethod
    def of_product(cls, b: Margins, c: Margins, rounding: float = 0.0) -> "Parts":
        """The parts of Σ b[i, j] c[π(i), π(j)]."""
        return cls(
            [(u[None], v[None]) for u, v in zip(b.singles, c.singles, strict=True)],
            b.inner_products * c.inner_products,
            b.symmetric_rest * c.symmetric_rest,
            b.antisymmetric_rest * c.antisymmetric_rest,
            rounding,
        )

    @property
    def n(self) -> int:
        return int(self.singles[0][0].shape[1])

    @property
    def halves(self) -> tuple[Array, Array]:
        """The coefficients of the statistic's symmetric and antisymmetric halves."""
        symmetric = SYMMETRIC / (2 * (self.n - 2)) + SYMMETRIC_REST
        return symmetric, ANTISYMMETRIC / (2 * self.n) + ANTISYMMETRIC_REST

    @cached_property
    def covariance(self) -> Array:
        """The covariance matrix of the seven parts."""
        n = self.n
        K = np.zeros((7, 7))
        K[:5, :5] = self.inner_products / (n - 1)
        # By Schur's orthogonality, a rest's variance is its squared norm over its dimension.
        K[5, 5] = self.symmetric_rest / (n * (n - 3) / 2) if n > 3 else 0
        K[6, 6] = self.antisymmetric_rest / ((n - 1) * (n - 2) / 2)
        return K

    @cached_property
    def variance(self) -> float:
        """The statistic's variance. It raises NotCovered where that is only rounding error."""
        whole = DIAGONAL + sum(self.halves)
        variance = float(whole @ self.covariance @ whole)
        if_uncorrelated = whole**2 @ self.covariance.diagonal()
        if not variance > max(self.rounding, 1e-13 * if_uncorrelated):
            raise NotCovered(
                "the statistic is the same for every permutation, up to rounding error"
            )
        return variance


def embed(parts: Parts) -> tuple[Embedding, list[Factors]]:
    """Λ and Σ of W, and the factors of W's coordinates after the first.

    W is (V₀, V₁, V₂), and D where that varies, all over the standard deviation of V₀.

    The paper's V₁ and V₂ sum the array's row and column means. Two more statistics appear in its
    remainder: the diagonal's D = Σ a(s, s, π(s), π(s)), and T = Σ a(s, t, π(t), π(s)). With
    λ = 2/(n − 1), and the remainder as docs/method/theorem.md corrects it,

        E[V₀′ − V₀ | π] = λ (−(2n − 1)/n V₀ + V₁ + V₂) + (λ/n) ((n − 4) D + T)

    while each of V₁, V₂ and D has the drift −λ times itself.
    """
    n, covariance, variance = parts.n, parts.covariance, parts.variance
    symmetric, antisymmetric = parts.halves
    D = DIAGONAL
    V0 = D + symmetric + antisymmetric
    T = D + symmetric - antisymmetric
    V1, V2 = (ROW + D) / n, (COLUMN + D) / n

    def varies(x: Array) -> bool:
        return bool(x @ covariance @ x > max(1e-22 * variance, 1e-4 * parts.rounding))

    W = np.array([V0, V1, V2, D] if varies(D) else [V0, V1, V2])
    # Where one half is absent, T = D + sign·(V₀ − D) is linear in W, and R = 0.
    sign = 0
    if not varies(antisymmetric):
        sign = 1
    elif not varies(symmetric):
        sign = -1
    lam = 2 / (n - 1)
    RW = None
    if not sign:  # R₀ = λT/n
        RW = np.zeros((len(W), len(W)))
        RW[0] = lam / n * T @ covariance @ W.T / variance
    Sigma = W @ covariance @ W.T / variance
    embedding = Embedding(lam * _drift(n, sign, len(W)), Sigma, target=0, RW=RW)

    sd = float(np.sqrt(variance))
    row, column, diagonal = parts.singles[:3]
    diagonals = [diagonal] if varies(D) else []
    linear = [_scaled_sum([part, *diagonals], 1 / (n * sd)) for part in (row, column)]
    return embedding, linear + [_scaled_sum([part], 1 / sd) for part in diagonals]


def _drift(n: int, sign: int, dimension: int) -> Array:
    """Λ/λ. Its first row is the drift of V₀, which takes in T where `sign` says that is linear."""
    of_V0 = (2 * n - 1 - sign) / n
    of_D = -(n - 4 + (1 - sign if sign else 0)) / n
    drift = np.eye(dimension)
    drift[0] = [of_V0, -1, -1, of_D][:dimension]
    return drift


def _scaled_sum(statistics: list[Factors], scale: float) -> Factors:
    """The factors of `scale` times the sum of these single-indexed statistics."""
    return np.vstack([U for U, _ in statistics]) * scale, np.vstack([V for _, V in statistics])

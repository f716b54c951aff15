"""Mann–Whitney, descents and inversions: sums of ½ sign(π(i) − π(j)) over a set of pairs (i, j)."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy import fft

from stein_pipeline.arrays import Array
from stein_pipeline.errors import NotCovered
from stein_pipeline.models.axes import Probability, WholeNumber
from stein_pipeline.models.base import Cost, Unknown
from stein_pipeline.models.permutations import laws
from stein_pipeline.models.permutations.model import PermutationModel, SwapModel
from stein_pipeline.models.permutations.parts import Margins, Parts
from stein_pipeline.models.permutations.structure import Structure, embed

PAIRS_LIMIT = 10**6  # the exact law is computed for at most so many pairs


class RankModel(PermutationModel):
    axes: ClassVar = {"n": WholeNumber(10**4)}
    sign = 1  # a pair counts when sign × (π(i) − π(j)) is positive

    def __init__(self, n: int) -> None:
        (self.n,) = self.set_cell(n=n)
        self.require_three()

    @abstractmethod
    def degrees(self) -> tuple[Array, Array]:
        """How often each position is the first, and the second, of a pair."""

    @abstractmethod
    def masses(self) -> Array:
        """The law of the count."""

    @cached_property
    def mean(self) -> float:
        return float(self.degrees()[0].sum() / 2)

    @cached_property
    def structure(self) -> Structure:
        def margins(row: Array, column: Array, norm: float) -> Margins:
            # c is antisymmetric, so the symmetric rests play no part.
            rest = norm - ((row - column) ** 2).sum() / (2 * self.n)
            return Margins(row, column, np.zeros(self.n), 0.0, max(rest, 0.0))

        ranks = self.sign * (np.arange(self.n) - (self.n - 1) / 2)
        first, second = (x.astype(float) for x in self.degrees())
        b, c = margins(first, second, self.mean), margins(ranks, -ranks, self.n * (self.n - 1) / 4)
        return embed(Parts.of_product(b, c), self.n)

    @property
    def cost(self) -> Cost:
        exact = min(2 * self.mean, PAIRS_LIMIT) * self.n * 5e-9
        return Cost(2e-3, 5e-6 + 5e-9 * self.n**2, 3e-7 + 1e-8 * self.n, exact)

    def exact_law(self) -> tuple[Array, Array]:
        if 2 * self.mean > PAIRS_LIMIT:
            raise Unknown(f"the law is computed for statistics of up to {PAIRS_LIMIT:,} pairs")
        mass = self.masses()
        return (np.arange(len(mass)) - self.mean) / self.structure.sd, mass


class Descents(RankModel, SwapModel):
    """The number of i with π(i) > π(i + 1), in a uniform permutation. W has three components.

    Parameters
    ----------
    n : int
        The length of the permutation, from 3, up to 10⁴.

    Attributes
    ----------
    embedding : Embedding
        Λ and Σ.
    target_moments : tuple of float
        The target's mean and variance, in its natural units.

    References
    ----------
    Reinert and Röllin (2009), Section 4.3.

    Examples
    --------
    >>> print(np.round(sp.models.Descents(n=11).target_moments, 9))
    [5. 1.]
    """

    name = "descents"

    def degrees(self) -> tuple[Array, Array]:
        return np.arange(self.n) < self.n - 1, np.arange(self.n) > 0

    def masses(self) -> Array:
        return laws.descents(self.n)

    def off_diagonal(self, pi: Array) -> Array:
        return np.asarray(np.count_nonzero(pi[:, :-1] > pi[:, 1:], axis=1) - self.mean)

    def swaps(self, pi: Array) -> Iterator[tuple[int, int, Array]]:
        from stein_pipeline.models.permutations import kernels

        for first, last, out in self.slabs(len(pi)):
            kernels.descent_swaps(pi, first, last, out)
            yield first, last, out


class Inversions(RankModel, SwapModel):
    """The number of i < j with π(i) > π(j): Kendall's statistic. W has three components.

    Parameters
    ----------
    n : int
        The length of the permutation, from 3, up to 10⁴.

    Attributes
    ----------
    embedding : Embedding
        Λ and Σ.
    target_moments : tuple of float
        The target's mean and variance, in its natural units.

    References
    ----------
    Reinert and Röllin (2009), Section 4.3.

    Examples
    --------
    >>> print(np.round(sp.models.Inversions(n=9).target_moments, 9))
    [18. 23.]
    """

    name = "inversions"

    def degrees(self) -> tuple[Array, Array]:
        return np.arange(self.n)[::-1], np.arange(self.n)

    def masses(self) -> Array:
        return laws.inversions(self.n)

    def exact_shape(self) -> tuple[float, float]:
        return laws.shape(np.arange(1, self.n + 1), np.ones(self.n))

    def off_diagonal(self, pi: Array) -> Array:
        from stein_pipeline.models.permutations import kernels

        counts = np.empty(len(pi))
        kernels.inversions(pi, counts)
        return counts - self.mean

    def swaps(self, pi: Array) -> Iterator[tuple[int, int, Array]]:
        from stein_pipeline.models.permutations import kernels

        between = np.zeros(pi.shape, np.int32)
        for first, last, out in self.slabs(len(pi)):
            kernels.inversion_swaps(pi, first, last, between, out)
            yield first, last, out


class MannWhitney(RankModel):
    """The number of pairs with x < y, in two samples without ties. W has three components.

    Parameters
    ----------
    n : int
        The size of both samples together, from 3, up to 10⁴.
    p : float
        The share of x's: there are round(pn) of them.

    Attributes
    ----------
    embedding : Embedding
        Λ and Σ.
    target_moments : tuple of float
        The target's mean and variance, in its natural units.

    References
    ----------
    Reinert and Röllin (2009), Section 4.3.

    Examples
    --------
    >>> print(np.round(sp.models.MannWhitney(n=11, p=0.45).target_moments, 9))
    [15. 30.]
    """

    name = "mann_whitney"
    axes: ClassVar = {"n": WholeNumber(10**4), "p": Probability()}
    sign = -1

    def __init__(self, n: int, p: float) -> None:
        self.n, self.p = self.set_cell(n=n, p=p)
        self.require_three()
        self.n_x = round(self.p * self.n)
        self.n_y = self.n - self.n_x
        if not min(self.n_x, self.n_y):
            raise NotCovered("mann_whitney needs two samples, but round(pn) leaves one empty")

    @property
    def effective_events(self) -> float:
        return float(min(self.n_x, self.n_y))

    def degrees(self) -> tuple[Array, Array]:
        is_x = np.arange(self.n) < self.n_x
        return self.n_y * is_x, self.n_x * ~is_x

    def masses(self) -> Array:
        return laws.mann_whitney(self.n_x, self.n_y)

    def exact_shape(self) -> tuple[float, float]:
        k = np.arange(1, self.n_x + 1)
        return laws.shape(self.n_y + k, k)

    @property
    def cost(self) -> Cost:
        return replace(super().cost, state=3e-5 + 1e-7 * self.n)

    def off_diagonal(self, pi: Array) -> Array:
        return np.asarray(
            self.n_x * (self.n - 1) / 2 - pi[:, : self.n_x].sum(axis=1, dtype=np.int64)
        )

    def moves(self, pi: Array) -> Iterator[tuple[Array, Array]]:
        """A swap moves W by the gap between two ranks, and one FFT counts the gaps."""
        n, size = self.n, 2 ** (2 * self.n).bit_length()
        x = np.zeros(pi.shape)
        np.put_along_axis(x, pi[:, : self.n_x], 1, axis=1)
        counts = np.rint(fft.irfft(fft.rfft(x, size) * fft.rfft(1 - x, size).conj(), size))
        gap = np.arange(1 - n, n)
        Delta = np.outer(self.embedding.Sigma[0], gap / self.structure.sd)
        yield np.broadcast_to(Delta, (len(pi), *Delta.shape)), counts[:, gap] * (2 / (n * (n - 1)))

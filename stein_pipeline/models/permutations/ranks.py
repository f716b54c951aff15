"""The models of Mann–Whitney, descents and inversions."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import NotCovered
from stein_pipeline.models.axes import Probability, WholeNumber
from stein_pipeline.models.base import Cost, Rarity, Sampling
from stein_pipeline.models.parts import Unknown, lacking
from stein_pipeline.models.permutations.model import PermutationModel
from stein_pipeline.permutations import linear, pair_counts
from stein_pipeline.permutations.laws import MOST_PAIRS

MOST_POSITIONS = 10**4


class RankModel(PermutationModel):
    """The model of a count of pairs."""

    axes: ClassVar = {"n": WholeNumber(MOST_POSITIONS)}
    lattice_step = 1

    def __init__(self, n: int) -> None:
        (self.n,) = self.set_cell(n=n)
        self.require_three_positions()

    @property
    @abstractmethod
    def form(self) -> pair_counts.PairCount: ...

    @property
    def cost(self) -> Cost:
        """Rough CPU seconds of the cell's work, where a state visits all its n² swaps."""
        exact = min(self.form.pairs, MOST_PAIRS) * self.n * 5e-9
        return Cost(2e-3, 5e-6 + 5e-9 * self.n**2, 3e-7 + 1e-8 * self.n, exact)

    def exact_shape(self) -> tuple[float, float] | None:
        return self.form.shape()

    def exact_law(self, z: float = 0) -> tuple[Array, Array]:
        """The standardised count's atoms and masses, unless there are too many pairs."""
        law = self.form.law()
        if law is None:
            raise Unknown(f"the law is computed for statistics of up to {MOST_PAIRS:,} pairs")
        return law


class Descents(RankModel):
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
    counts = "the descents of a random permutation"
    axes_in_words = "n is the length of the permutation"

    @cached_property
    def form(self) -> pair_counts.DescentCount:
        return pair_counts.DescentCount(self.n)


class Inversions(RankModel):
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
    counts = "the inversions of a random permutation"
    axes_in_words = "n is the length of the permutation"

    @cached_property
    def form(self) -> pair_counts.InversionCount:
        return pair_counts.InversionCount(self.n)


class MannWhitney(RankModel):
    """The number of pairs with x < y, in two samples without ties. W has three components.

    Parameters
    ----------
    n : int
        The size of both samples together, from 3, up to 10⁶. States and draws go up to 10⁴.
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
    counts = "the pairs with x < y in two samples"
    axes_in_words = "n is the size of both samples together, and p the share of x’s"
    axes: ClassVar = {"n": WholeNumber(10**6), "p": Probability()}

    def __init__(self, n: int, p: float) -> None:
        self.n, self.p = self.set_cell(n=n, p=p)
        self.require_three_positions()
        self.n_x = round(self.p * self.n)
        self.n_y = self.n - self.n_x
        if not min(self.n_x, self.n_y):
            raise NotCovered("mann_whitney needs two samples, but round(pn) leaves one empty")

    @property
    def rarity(self) -> Rarity:
        """The smaller sample's size decides how near to normal the statistic can be."""
        return Rarity(effective_events=float(min(self.n_x, self.n_y)))

    @cached_property
    def form(self) -> pair_counts.MannWhitneyCount:
        return pair_counts.MannWhitneyCount(self.n_x, self.n_y)

    @property
    def cost(self) -> Cost:
        if self.n > MOST_POSITIONS:
            return Cost(derive=1e-6 * self.n, state=0, draw=0, exact=1e-6 * self.n)
        return replace(super().cost, state=3e-5 + 1e-7 * self.n)

    @property
    def sampling(self) -> Sampling:
        return Sampling.up_to(MOST_POSITIONS, self.n)

    def exact_features(self) -> tuple[Array, Array]:
        """Those of a linear statistic: the sum of the y's ranks, of which W is a multiple."""
        ranks = np.arange(float(self.n))
        is_y = (ranks >= self.n_x) / self.form.sd
        e = self.embedding
        return linear.features_of_one_column(e, e.Sigma[0], is_y, ranks, np.array([0, self.n]))

    @property
    def inexact_terms(self) -> str:
        return lacking(linear.lacking_moments())

    def moves(self, pi: Array) -> Iterator[tuple[Array, Array]]:
        """Every Δ and its probability. All of W's coordinates are multiples of the first."""
        change, swaps = self.form.swaps_by_change(pi)
        Delta = np.outer(self.embedding.Sigma[0], change / self.form.sd)
        yield np.broadcast_to(Delta, (len(pi), *Delta.shape)), swaps * (2 / (self.n * (self.n - 1)))

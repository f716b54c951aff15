"""Descents, inversions and Mann–Whitney: counts of the pairs in a set that π puts out of order."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy import fft

from stein_pipeline.arrays import Array
from stein_pipeline.permutations import kernels, laws
from stein_pipeline.permutations.parts import Margins, Parts
from stein_pipeline.permutations.statistic import Statistic, SwapStatistic


class PairCount(Statistic):
    """The number of pairs (i, j) in a set for which sign × (π(i) − π(j)) is positive."""

    sign = 1

    def __init__(self, first: Array, second: Array) -> None:
        """The arguments say how often each position is the first, and the second, of a pair."""
        self.n = len(first)
        self.pairs = int(first.sum())
        self.mean = self.pairs / 2
        self._degrees = first, second

    @abstractmethod
    def masses(self) -> Array:
        """The probabilities that the count is 0, 1, 2, …."""

    def shape(self) -> tuple[float, float] | None:
        """The skewness and excess kurtosis, where they have a closed form."""
        return None

    @cached_property
    def parts(self) -> Parts:  # type: ignore[override]
        """The orthogonal parts of the count, from which its variance and its embedding follow."""
        ranks = np.arange(self.n) - (self.n - 1) / 2
        signs = Margins.of_signs(ranks, self.n * (self.n - 1), self.sign / 2)
        return Parts.of_product(Margins.of_pairs(*self._degrees), signs)

    def law(self) -> tuple[Array, Array] | None:
        """The standardised count's atoms and masses, or None if there are too many pairs."""
        if self.pairs > laws.MOST_PAIRS:
            return None
        mass = self.masses()
        return (np.arange(len(mass)) - self.mean) / self.sd, mass


class DescentCount(PairCount, SwapStatistic):
    def __init__(self, n: int) -> None:
        super().__init__(np.arange(n) < n - 1, np.arange(n) > 0)

    def masses(self) -> Array:
        return laws.descents(self.n)

    def centred(self, pi: Array) -> Array:
        """The number of descents under each permutation, less its mean."""
        return np.asarray(np.count_nonzero(pi[:, :-1] > pi[:, 1:], axis=1) - self.mean)

    def swap_changes(self, pi: Array) -> Iterator[kernels.Slab]:
        """Each permutation's change in the descents under every swap of positions i < j.

        It yields parts (first, last, changes), each with the swaps that have first ≤ i < last.
        """
        for slab in kernels.empty_slabs(*pi.shape):
            kernels.descent_swaps(pi, *slab)
            yield slab


class InversionCount(PairCount, SwapStatistic):
    def __init__(self, n: int) -> None:
        super().__init__(np.arange(n)[::-1], np.arange(n))

    def masses(self) -> Array:
        return laws.inversions(self.n)

    def shape(self) -> tuple[float, float]:
        """The skewness and the excess kurtosis of the number of inversions."""
        return laws.shape(np.arange(1, self.n + 1), np.ones(self.n))

    def centred(self, pi: Array) -> Array:
        """The number of inversions under each permutation, less its mean."""
        counts = np.empty(len(pi))
        kernels.inversions(pi, counts)
        return counts - self.mean

    def swap_changes(self, pi: Array) -> Iterator[kernels.Slab]:
        """Each permutation's change in the inversions under every swap of positions i < j.

        It yields parts (first, last, changes), each with the swaps that have first ≤ i < last.
        """
        between = np.zeros(pi.shape, np.int32)
        for first, last, out in kernels.empty_slabs(*pi.shape):
            kernels.inversion_swaps(pi, first, last, between, out)
            yield first, last, out


class MannWhitneyCount(PairCount):
    """The pairs with x < y, where π gives the ranks, and the first `n_x` positions are the x's."""

    sign = -1

    def __init__(self, n_x: int, n_y: int) -> None:
        self.n_x, self.n_y = n_x, n_y
        is_x = np.arange(n_x + n_y) < n_x
        super().__init__(n_y * is_x, n_x * ~is_x)

    def masses(self) -> Array:
        return laws.mann_whitney(self.n_x, self.n_y)

    def shape(self) -> tuple[float, float]:
        """The skewness and the excess kurtosis of Mann and Whitney's count."""
        k = np.arange(1, self.n_x + 1)
        return laws.shape(self.n_y + k, k)

    def centred(self, pi: Array) -> Array:
        """The number of pairs with x < y under each permutation, less its mean."""
        rank_sum = pi[:, : self.n_x].sum(axis=1, dtype=np.int64)
        return np.asarray(self.n_x * (self.n - 1) / 2 - rank_sum)

    def swaps_by_change(self, pi: Array) -> tuple[Array, Array]:
        """The changes that a swap can make, and how many swaps make each, for each row of `pi`.

        Swapping an x with a y changes the count by the gap between their ranks, and one FFT counts
        the gaps.
        """
        size = 2 ** (2 * self.n).bit_length()
        is_x = np.zeros(pi.shape)
        np.put_along_axis(is_x, pi[:, : self.n_x], 1, axis=1)
        counts = np.rint(fft.irfft(fft.rfft(is_x, size) * fft.rfft(1 - is_x, size).conj(), size))
        gap = np.arange(1 - self.n, self.n)
        return gap, counts[:, gap]

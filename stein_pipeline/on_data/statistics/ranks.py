"""Mann and Whitney's U and Kendall's τ-b of data, which may have ties."""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import NotCovered
from stein_pipeline.estimation.compiled import kernel
from stein_pipeline.on_data.statistics import walk
from stein_pipeline.on_data.statistics.observed import ObservedStatistic, Seconds, influence_by_size
from stein_pipeline.permutations import kernels, laws
from stein_pipeline.permutations.pair_counts import InversionCount, MannWhitneyCount
from stein_pipeline.permutations.parts import Margins, Parts


class Ranks:
    """Each value's number among the distinct ones, how often those occur, and the midranks."""

    def __init__(self, values: Array) -> None:
        _, self.codes, self.counts = np.unique(values, return_inverse=True, return_counts=True)
        midranks = np.cumsum(self.counts) - (self.counts + len(values)) / 2
        self.centred = midranks[self.codes]
        self.tied = len(self.counts) < len(values)
        self.unequal_pairs = float(len(values) ** 2 - (self.counts**2).sum())  # in both orders

    def signs(self) -> Array:
        """The matrix of sign(value i − value j)."""
        return np.asarray(np.sign(np.subtract.outer(self.codes, self.codes)))

    def margins(self, scale: float) -> Margins:
        """The margins of `scale` times the matrix of signs."""
        return Margins.of_signs(self.centred, self.unequal_pairs, scale)


class RankSum(ObservedStatistic):
    """The pairs with x > y, and half of those with x = y. The samples' labels are permuted."""

    def __init__(self, x: Array, y: Array) -> None:
        self.n_x, self.n_y = len(x), len(y)
        self.ranks = Ranks(np.concatenate([x, y]))
        if not self.ranks.unequal_pairs:
            raise NotCovered("all the values are equal, so there is nothing to test")
        self.is_x = np.repeat([1.0, 0.0], [self.n_x, self.n_y])
        pairs = Margins.of_pairs(self.n_y * self.is_x, self.n_x * (1 - self.is_x))
        parts = Parts.of_product(pairs, self.ranks.margins(0.5))
        super().__init__(self.n_x * self.n_y / 2, parts, Seconds(3e-9 * parts.n, 2e-8))

    def centred(self, pi: Array) -> Array:
        """The first group's sum of ranks under each permutation, less its mean."""
        total = np.zeros(len(pi))
        kernels.add_linear(self.ranks.centred[None], self.is_x[None], pi, total)
        return total

    @property
    def swap_rule(self) -> walk.SwapRule:
        """What the compiled walk needs to update the sum of ranks after a swap."""
        return walk.SwapRule(walk.LINEAR, self.is_x, self.ranks.centred)

    @property
    def influence(self) -> Array:
        """How much moving each group label tends to change the sum of ranks."""
        return influence_by_size(self.is_x)

    def law(self) -> tuple[Array, Array] | None:
        """The standardised sum's atoms and masses, with any ties, or None if it is too large."""
        if not self.ranks.tied:
            return MannWhitneyCount(self.n_x, self.n_y).law()
        if self.n_x * self.n_y > laws.MOST_PAIRS_WITH_TIES:
            return None
        mass = laws.mann_whitney_with_ties(self.ranks.counts, self.n_x)
        return np.linspace(-self.mean, self.mean, len(mass)) / self.sd, mass


class Kendall(ObservedStatistic):
    """Kendall's τ-b. The positions are the x's in their order, and the objects are the y's."""

    def __init__(self, x: Array, y: Array) -> None:
        order = np.lexsort((y, x))
        self.x, self.y = Ranks(x[order]), Ranks(y[order])
        for name, ranks in (("x", self.x), ("y", self.y)):
            if not ranks.unequal_pairs:
                raise NotCovered(f"{name} is constant, so τ is not defined")
        self.tied = self.x.tied or self.y.tied
        self._starts = np.append(0, np.cumsum(self.x.counts))
        self._unit = 2 / np.sqrt(self.x.unequal_pairs * self.y.unequal_pairs)
        parts = Parts.of_product(self.x.margins(1), self.y.margins(self._unit / 2))
        n = len(x)
        span = n / 3 + self.x.counts.max()  # of the positions that a swap must look at
        super().__init__(0.0, parts, Seconds(3e-9 * n * np.log2(n), 3e-8 + 4e-10 * span))

    def centred(self, pi: Array) -> Array:
        """Concordant less discordant pairs under each permutation, in the statistic's units."""
        total = np.empty(len(pi))
        concordance(self._starts, self.y.codes, pi, total)
        return np.asarray(total * self._unit)

    @property
    def swap_rule(self) -> walk.SwapRule:
        """What the compiled walk needs to update Kendall's count after a swap."""
        x, y = self.x.codes.astype(float), self.y.codes.astype(float)
        return walk.SwapRule(walk.CONCORDANCE, y, x, self._starts, b=np.full((1, 1), self._unit))

    @property
    def influence(self) -> Array:
        """Which values are worth moving: all, or with ties those that are not the commonest."""
        if not self.y.tied:
            return np.ones(self.n)
        return np.where(self.y.codes == self.y.counts.argmax(), 0.0, 1.0)

    def law(self) -> tuple[Array, Array] | None:
        """The standardised count's atoms and masses, or None with ties or too many pairs."""
        return None if self.tied else InversionCount(self.n).law()


@kernel("void(i8[::1], i8[::1], u4[:,::1], f8[::1])")
def concordance(starts: Array, y: Array, pi: Array, out: Array) -> None:
    """Count the concordant less the discordant pairs of x and the permuted y, by a Fenwick tree.

    The positions are in the order of x, and `starts` marks the groups of equal x.
    """
    size = y.max() + 1
    tree, equal = np.empty(size + 1, np.int32), np.empty(size, np.int32)
    for s in range(len(pi)):
        tree[:] = 0
        equal[:] = 0
        total = 0
        for group in range(len(starts) - 1):
            for i in range(starts[group], starts[group + 1]):
                k = y[pi[s, i]]
                total += equal[k] - starts[group]
                while k:
                    total += 2 * tree[k]
                    k &= k - 1
            for i in range(starts[group], starts[group + 1]):
                k = y[pi[s, i]] + 1
                equal[k - 1] += 1
                while k <= size:
                    tree[k] += 1
                    k += k & -k
        out[s] = total

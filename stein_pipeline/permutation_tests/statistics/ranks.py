"""Mann and Whitney's U and Kendall's τ-b, with ties."""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import NotCovered
from stein_pipeline.models.base import Model
from stein_pipeline.models.permutations import laws
from stein_pipeline.models.permutations.kernels import add_linear
from stein_pipeline.models.permutations.ranks import PAIRS_LIMIT, Inversions, MannWhitney
from stein_pipeline.permutation_tests.statistics import kernels, walk
from stein_pipeline.permutation_tests.statistics.base import (
    Norms,
    Seconds,
    Statistic,
    Swaps,
    from_the_mode,
    product_model,
    product_variance,
    squares,
)

TIED_PAIRS_LIMIT = 400 * 400  # the work for the law with ties is about its square
MODEL_LIMIT = 10**4  # the largest n of the built-in rank models


class _Ranked:
    """Each value's number among the distinct ones, how often those occur, and the midranks."""

    def __init__(self, values: Array) -> None:
        _, self.codes, self.counts = np.unique(values, return_inverse=True, return_counts=True)
        midranks = np.cumsum(self.counts) - (self.counts + len(values)) / 2
        self.centred, self.tied = midranks[self.codes], len(self.counts) < len(values)

    @property
    def unequal_pairs(self) -> float:
        """Each counted in both orders."""
        return float(len(self.codes) ** 2 - (self.counts**2).sum())

    def signs(self) -> Array:
        return np.asarray(np.sign(np.subtract.outer(self.codes, self.codes)))


class RankSum(Statistic):
    """The pairs with x > y, and half of those with x = y. The samples' labels are permuted."""

    def __init__(self, x: Array, y: Array) -> None:
        self.n_x, self.n_y, self.n = n_x, n_y, n = len(x), len(y), len(x) + len(y)
        self._ranks, self._is_x = _Ranked(np.concatenate([x, y])), 1.0 * (np.arange(n) < n_x)
        if len(self._ranks.counts) == 1:
            raise NotCovered("all the values are equal, so there is nothing to test")
        self.mean = n_x * n_y / 2
        self.variance = n_x * n_y / (n * (n - 1)) * squares(self._ranks.centred)
        self.seconds = Seconds(3e-9 * n, 2e-8)

    def centred(self, pi: Array) -> Array:
        total = np.zeros(len(pi))
        add_linear(self._ranks.centred[None], self._is_x[None], pi, total)
        return total

    @property
    def swaps(self) -> Swaps:
        return Swaps(walk.LINEAR, self._is_x, self._ranks.centred)

    @property
    def influence(self) -> Array:
        return from_the_mode(self._is_x)

    def pair(self) -> Model | None:
        if not self._ranks.tied and self.n <= MODEL_LIMIT:
            return MannWhitney(self.n, self.n_x / self.n)
        across = self._is_x, 1 - self._is_x
        return product_model(self.n, lambda: (np.outer(*across), self._ranks.signs()))

    def law(self) -> tuple[Array, Array] | None:
        n_x, n_y, tied = self.n_x, self.n_y, self._ranks.tied
        if n_x * n_y > (TIED_PAIRS_LIMIT if tied else PAIRS_LIMIT):
            return None
        if tied:
            mass = kernels.tied_rank_sum(self._ranks.counts, min(n_x, n_y))[
                :: 1 if n_x < n_y + 1 else -1
            ]
        else:
            mass = laws.mann_whitney(n_x, n_y)
        return np.linspace(-self.mean, self.mean, len(mass)) / self.sd, mass


class Kendall(Statistic):
    """τ-b. The positions are the x's in their order, and the objects the y's."""

    mean = 0.0

    def __init__(self, x: Array, y: Array) -> None:
        self.n, order = len(x), np.lexsort((y, x))
        self._x, self._y = both = _Ranked(x[order]), _Ranked(y[order])
        if min(len(ranks.counts) for ranks in both) == 1:
            raise NotCovered(
                f"{'y' if self._x.unequal_pairs else 'x'} is constant, so τ is not defined"
            )
        self._starts = np.append(0, np.cumsum(self._x.counts))
        self._unit = 2 / np.sqrt(self._x.unequal_pairs * self._y.unequal_pairs)
        norms = (Norms.of(2 * r.centred, -2 * r.centred, 0.0, r.unequal_pairs) for r in both)
        self.variance = product_variance(self.n, *norms) * (self._unit / 2) ** 2
        span = self.n / 3 + self._x.counts.max()
        self.seconds = Seconds(3e-9 * self.n * np.log2(self.n), 3e-8 + 4e-10 * span)

    def centred(self, pi: Array) -> Array:
        total = np.empty(len(pi))
        kernels.concordance(self._starts, self._y.codes, pi, total)
        return np.asarray(total * self._unit)

    @property
    def swaps(self) -> Swaps:
        x, y = (1.0 * ranks.codes for ranks in (self._x, self._y))
        return Swaps(walk.CONCORDANCE, y, x, self._starts, b=np.full((1, 1), self._unit))

    @property
    def influence(self) -> Array:
        return 1.0 * (self._y.codes != self._y.counts.argmax()) if self._y.tied else np.ones(self.n)

    def pair(self) -> Model | None:
        if not (self._x.tied or self._y.tied) and self.n <= MODEL_LIMIT:
            return Inversions(self.n)
        return product_model(self.n, lambda: (self._x.signs(), self._y.signs()))

    def law(self) -> tuple[Array, Array] | None:
        if self._x.tied or self._y.tied or self.n * (self.n - 1) / 2 > PAIRS_LIMIT:
            return None
        mass = laws.inversions(self.n)
        return np.linspace(-1, 1, len(mass)) / self.sd, mass

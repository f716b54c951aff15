"""Mantel's statistic: Σ b[i, j] c[π(i), π(j)] for dense matrices of up to 10,000 rows."""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.on_data.statistics import walk
from stein_pipeline.on_data.statistics.observed import ObservedStatistic, Seconds
from stein_pipeline.permutations import dense_kernel
from stein_pipeline.permutations.parts import Margins, Parts, sum_of_squares

ROWS = 256  # taken at once, so that no further matrix is made


class Dense(ObservedStatistic):
    """Σ b[i, j] c[π(i), π(j)], where b and c are centred off their diagonals, and 0 on them."""

    def __init__(self, b: Array, c: Array) -> None:
        n = len(b)
        self.b, self.c = b, c
        b_margins, b_symmetric = _margins(b)
        c_margins, c_symmetric = _margins(c)
        self._symmetric = b_symmetric and c_symmetric
        self._packed = dense_kernel.pack(b, c)
        swap = 3e-8 + (1e-9 if self._symmetric else 4e-9) * n
        seconds = Seconds(3e-9 * n + 2e-10 * n * n, swap)
        super().__init__(0.0, Parts.of_product(b_margins, c_margins), seconds)

    def centred(self, pi: Array) -> Array:
        """Mantel's sum of products under each permutation, less its mean."""
        total = np.zeros(len(pi))
        dense_kernel.add_dense(*self._packed, pi, total)
        return total

    @property
    def swap_rule(self) -> walk.SwapRule:
        """What the compiled walk needs to update the sum of products after a swap."""
        kind = walk.SYMMETRIC if self._symmetric else walk.DENSE
        return walk.SwapRule(kind, np.arange(float(self.n)), b=self.b, c=self.c)

    @property
    def influence(self) -> Array:
        """How much moving each object tends to change the statistic, by its entries' sizes."""
        norms = np.einsum("ij,ij->i", self.c, self.c) + np.einsum("ij,ij->j", self.c, self.c)
        return np.asarray(norms + norms.mean())


def _margins(x: Array) -> tuple[Margins, bool]:
    """The matrix's margins, and whether it is symmetric."""
    symmetric = antisymmetric = 0.0
    for k in range(0, len(x), ROWS):
        rows, columns = x[k : k + ROWS], x[:, k : k + ROWS].T.copy()
        symmetric += sum_of_squares(rows + columns) / 4
        antisymmetric += sum_of_squares(rows - columns) / 4
    margins = Margins.from_sums(x.sum(axis=1), x.sum(axis=0), symmetric, antisymmetric)
    return margins, not antisymmetric

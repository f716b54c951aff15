"""Σ b[i, j] c[π(i), π(j)] for dense matrices."""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.models.base import Model
from stein_pipeline.models.permutations import dense
from stein_pipeline.permutation_tests.statistics import walk
from stein_pipeline.permutation_tests.statistics.base import (
    Norms,
    Seconds,
    Statistic,
    Swaps,
    product_model,
    product_variance,
    squares,
)

ROWS = 256  # taken at once, so that no further matrix is made


class Dense(Statistic):
    """b and c are centred off their diagonals, and 0 on them."""

    mean = 0.0

    def __init__(self, b: Array, c: Array) -> None:
        self.n = n = len(b)
        (ours, b_skew), (theirs, c_skew) = _norms(b), _norms(c)
        self.variance = product_variance(n, ours, theirs)
        self._symmetric = not (b_skew or c_skew)
        self._b, self._c, self._packed = b, c, dense.pack(b, c)
        swap = 3e-8 + (1e-9 if self._symmetric else 4e-9) * n
        self.seconds = Seconds(3e-9 * n + 2e-10 * n * n, swap)

    def centred(self, pi: Array) -> Array:
        total = np.zeros(len(pi))
        dense.add_dense(*self._packed, pi, total)
        return total

    @property
    def swaps(self) -> Swaps:
        kind = walk.SYMMETRIC if self._symmetric else walk.DENSE
        return Swaps(kind, np.arange(float(self.n)), b=self._b, c=self._c)

    @property
    def influence(self) -> Array:
        c = self._c
        norms = np.einsum("ij,ij->i", c, c) + np.einsum("ij,ij->j", c, c)
        return np.asarray(norms + norms.mean())

    def pair(self) -> Model | None:
        return product_model(self.n, lambda: (self._b, self._c))


def _norms(x: Array) -> tuple[Norms, float]:
    """With the sum of squares of the antisymmetric part."""
    plus = minus = 0.0
    for k in range(0, len(x), ROWS):
        rows, columns = x[k : k + ROWS], x[:, k : k + ROWS].T.copy()
        plus, minus = plus + squares(rows + columns) / 4, minus + squares(rows - columns) / 4
    return Norms.of(x.sum(axis=1), x.sum(axis=0), plus, minus), minus

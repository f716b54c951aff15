"""What the engine needs of a statistic of a permutation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import NotCovered
from stein_pipeline.models.base import Model
from stein_pipeline.models.permutations.matrices import Matrices
from stein_pipeline.models.permutations.structure import CONSTANT
from stein_pipeline.readers.limits import MOST_ROWS_MODEL

TIE = 1e-9  # in standard deviations


@dataclass(frozen=True)
class Swaps:
    """What `walk.walk` needs to find the change that a swap makes. `walk.py` has the kinds."""

    kind: int
    y: Array
    w: Array = field(default_factory=lambda: np.zeros(0))
    starts: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    neighbours: Array = field(default_factory=lambda: np.zeros(0, np.uint32))
    b: Array = field(default_factory=lambda: np.zeros((0, 0)))
    c: Array = field(default_factory=lambda: np.zeros((0, 0)))


class Seconds(NamedTuple):
    """Rough CPU seconds. They fix batches and budgets, so they are formulas and never timings."""

    permutation: float
    swap: float


class Statistic(ABC):
    """π puts object π(i) at position i, and the data are the identity."""

    n: int
    mean: float
    variance: float
    seconds: Seconds

    @abstractmethod
    def centred(self, pi: Array) -> Array:
        """The statistic less its mean, for each row of `pi`."""

    @property
    @abstractmethod
    def swaps(self) -> Swaps:
        """On the scale of `centred`."""

    @property
    @abstractmethod
    def influence(self) -> Array:
        """How much it matters where each object is: 0 only for some that are all alike."""

    @abstractmethod
    def pair(self) -> Model | None:
        """The model whose target has this law, if there is one of this size."""

    def law(self) -> tuple[Array, Array] | None:
        """The standardised atoms, ascending, and their probabilities, where those are in reach."""
        return None

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.variance))

    @cached_property
    def _observed(self) -> float:
        return float(self.centred(np.arange(self.n, dtype=np.uint32)[None])[0])

    @property
    def value(self) -> float:
        return self.mean + self._observed

    @property
    def z(self) -> float:
        return self._observed / self.sd

    def standardised(self, pi: Array) -> Array:
        return self.centred(pi) / self.sd


def product_model(n: int, factors: Callable[[], tuple[Array, Array]]) -> Model | None:
    """The matrices are made only if the model can take them."""
    return Matrices(n, *factors()) if n <= MOST_ROWS_MODEL else None


def squares(x: Array) -> float:
    """Σ x², without BLAS, whose last digits depend on the number of cores."""
    return float(np.einsum("i,i->", x.ravel(), x.ravel()))


def from_the_mode(y: Array) -> Array:
    """An `influence` for values that each enter by their size."""
    values, counts = np.unique(y, return_counts=True)
    return np.where(y == values[counts.argmax()], 0, (y - y.mean()) ** 2 + y.var())


class Norms(NamedTuple):
    """The squared norms of the four parts of a matrix off its diagonal, as in `parts.py`."""

    symmetric: float  # of the centred row sums plus column sums
    antisymmetric: float  # of their differences
    symmetric_rest: float
    antisymmetric_rest: float
    overlap: float = 0.0  # the inner product of those sums and differences

    @classmethod
    def of(cls, row: Array, column: Array, symmetric: float, antisymmetric: float) -> "Norms":
        """From the margins, and the sums of squares of (b + bᵗ)/2 and (b − bᵗ)/2."""
        n, plus = len(row), row + column
        sums, differences = squares(plus - plus.mean()), squares(row - column)
        rests = (
            symmetric - row.sum() ** 2 / (n * (n - 1)) - sums / (2 * (n - 2)),
            antisymmetric - differences / (2 * n),
        )
        # What is left of a difference, or of equal margins, may be rounding error alone.
        whole = symmetric + antisymmetric
        sums, differences = (x if x > 1e-24 * n * whole else 0.0 for x in (sums, differences))
        first, second = (float(x) if x > 1e-13 * whole else 0.0 for x in rests)
        overlap = ((plus - plus.mean()) * (row - column)).sum() if sums and differences else 0
        return cls(sums, differences, first, second, float(overlap))


def product_variance(n: int, b: Norms, c: Norms) -> float:
    """Of Σ b[i, j] c[π(i), π(j)] over i ≠ j. Only the margins' parts are correlated."""
    apart = (
        b.symmetric * c.symmetric / (4 * (n - 1) * (n - 2) ** 2)
        + b.antisymmetric * c.antisymmetric / (4 * (n - 1) * n**2)
        + (b.symmetric_rest * c.symmetric_rest / (n * (n - 3) / 2) if n > 3 else 0)
        + b.antisymmetric_rest * c.antisymmetric_rest / ((n - 1) * (n - 2) / 2)
    )
    variance = apart + b.overlap * c.overlap / (2 * n * (n - 1) * (n - 2))
    if not variance > 1e-13 * apart:
        raise NotCovered(CONSTANT)
    return variance

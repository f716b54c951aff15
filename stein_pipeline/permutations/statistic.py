"""What every statistic of a permutation gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.permutations.kernels import Slab
from stein_pipeline.permutations.parts import Parts


class Statistic(ABC):
    """A function of a uniform permutation π, which puts object π(i) at position i."""

    n: int
    mean: float
    parts: Parts

    @abstractmethod
    def centred(self, pi: Array) -> Array:
        """The statistic less its mean, and less any diagonal's part, for each row of `pi`."""

    def law(self) -> tuple[Array, Array] | None:
        """The standardised values, ascending, and their probabilities, where those are in reach."""
        return None

    @property
    def variance(self) -> float:
        return self.parts.variance

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.variance))


class SwapStatistic(Statistic):
    """A statistic that can list what each swap of two positions does to it."""

    @abstractmethod
    def swap_changes(self, pi: Array) -> Iterator[Slab]:
        """What each swap adds to `centred`, for each row of `pi`, slab by slab."""

"""Example 5.1: a pair that is linear and keeps its law, but is not exchangeable."""

from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, batches, choose
from stein_pipeline.errors import NotCovered
from stein_pipeline.estimation.moments import ConditionalMoments, rows_of_moves
from stein_pipeline.models.axes import WholeNumber
from stein_pipeline.models.base import Cost
from stein_pipeline.models.iid import IID
from stein_pipeline.models.parts import BuiltIn, ExactLaw
from stein_pipeline.theory.embedding import Embedding


class CyclicChain(BuiltIn, ExactLaw):
    """The sum of n copies of a chain on {−1, 1}ᵈ, in its uniform equilibrium.

    The pair is linear and keeps its law, but is not exchangeable, so it has no bounds.

    Parameters
    ----------
    n : int
        The number of copies, up to 10⁹.
    d : int
        The dimension, from 4 to 10.

    Attributes
    ----------
    embedding : Embedding
        Λ and Σ.
    target_moments : tuple of float
        The target's mean and variance, in its natural units.

    References
    ----------
    Reinert and Röllin (2009), Example 5.1.

    Examples
    --------
    >>> cell = sp.analyse(sp.models.CyclicChain(n=10, d=4), states=0, draws=0)
    >>> cell.exchangeable.item()
    False
    """

    name = "cyclic_chain"
    counts = "a sum of n chains whose pair is not exchangeable"
    axes_in_words = "n is the number of chains, and d their dimension"
    lattice_step = 2
    axes: ClassVar = {"n": WholeNumber(10**9), "d": WholeNumber(10)}

    def __init__(self, n: int, d: int) -> None:
        self.n, self.d = self.set_cell(n=n, d=d)
        if self.d < 4:
            raise NotCovered("cyclic_chain needs d ≥ 4")
        self._signs = IID(n, 0.5, d)  # W has this law; only the coupling differs

    @cached_property
    def embedding(self) -> Embedding:
        """Example 5.1's Λ, which is not symmetric, and Σ = I."""
        one = np.eye(self.d)
        Lambda = one + (np.roll(one, -1, axis=1) - np.roll(one, 1, axis=1)) / 2
        return Embedding(Lambda / (self.d * self.n), one, target=self.d - 1)

    @property
    def target_moments(self) -> tuple[float, float]:
        """The mean and the variance of a sum of n fair signs."""
        return 0.0, float(self.n)

    @property
    def column_scales(self) -> tuple[Array, Array]:
        return np.zeros(self.d), np.full(self.d, np.sqrt(self.n))

    @property
    def cost(self) -> Cost:
        return Cost(derive=2e-3, state=2e-6 + 1e-7 * 2**self.d, draw=self._signs.cost.draw)

    def draw(self, rng: Generator, size: int) -> Array:
        return self._signs.draw(rng, size)

    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
        """Sample how many copies are at each corner of the cube, and average their steps."""
        n, d = self.n, self.d
        X = 1.0 - 2 * (np.arange(2**d)[:, None] >> np.arange(d) & 1)
        new = (-np.roll(X, 1, axis=1), np.roll(X, -1, axis=1))
        Delta = np.concatenate([(x - X)[:, :, None] * np.eye(d) for x in new], axis=2) / np.sqrt(n)
        table = np.hstack([X, rows_of_moves(self.embedding, Delta, np.full((1, 2 * d), 0.5 / d))])
        sums = []
        chosen: list[int] = []
        for batch in batches(size, 2**d):
            counts = rng.multinomial(n, np.full(2**d, 0.5**d), batch)
            sums.append(counts @ table)
            chosen += list(choose(rng, counts[: pairs - len(chosen)]))
        total = np.concatenate(sums)
        W = total[:, :d] / np.sqrt(n)
        step = Delta[np.array(chosen, dtype=int), :, rng.integers(2 * d, size=pairs)]
        return ConditionalMoments.exact(W, total[:, d:] / n, W[:pairs] + step)

    def exact_distances(self) -> Array:
        return self._signs.exact_distances()

    def exact_shape(self) -> tuple[float, float]:
        return self._signs.exact_shape()

    def exact_law(self, z: float = 0) -> tuple[Array, Array]:
        return self._signs.exact_law(z)

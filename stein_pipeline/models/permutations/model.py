"""The model of a double-indexed permutation statistic, in which a step swaps two positions."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, batches
from stein_pipeline.errors import NotCovered
from stein_pipeline.estimation.every_state import Swaps, Tabulated
from stein_pipeline.estimation.moments import ConditionalMoments, rows_of_moves
from stein_pipeline.models.parts import BuiltIn, ExactLaw, ExactTerms, Unknown
from stein_pipeline.permutations import kernels, uniform
from stein_pipeline.permutations.parts import Factors, embed
from stein_pipeline.permutations.statistic import Statistic, SwapStatistic
from stein_pipeline.theory.embedding import Embedding

V0, DIAGONAL = 0, 3  # the columns of W that hold the target, and the part of it from a diagonal


class PermutationModel(BuiltIn, ExactTerms, ExactLaw):
    """W = (V₀, V₁, V₂)/sd(V₀) of Section 4.3, and a fourth coordinate for a diagonal."""

    n: int

    def require_three_positions(self) -> None:
        if self.n < 3:
            raise NotCovered(f"{self.name} needs n ≥ 3")

    @property
    @abstractmethod
    def form(self) -> Statistic:
        """The statistic V₀."""

    @cached_property
    def _embedded(self) -> tuple[Embedding, list[Factors]]:
        """The embedding, and the factors of each linear statistic that joins the target in W."""
        return embed(self.form.parts)

    @property
    def embedding(self) -> Embedding:
        return self._embedded[0]

    @property
    def target_moments(self) -> tuple[float, float]:
        return self.form.mean, self.form.sd**2

    @property
    def column_scales(self) -> tuple[Array, Array]:
        """The target's mean and sd. The other columns are of the centred array, with that sd."""
        mean, variance = self.target_moments
        means = np.zeros(self.embedding.dimension)
        means[V0] = mean
        return means, np.full(len(means), np.sqrt(variance))

    def permutations(self, rng: Generator, size: int) -> Iterator[Array]:
        """Uniform permutations, in batches."""
        for batch in batches(size, self.n, uniform.BATCH_ENTRIES):
            yield uniform.shuffled(uniform.seeds(rng), batch, self.n)

    def statistic(self, pi: Array) -> Array:
        """W = (V₀, V₁, V₂)/sd(V₀) for each row of `pi`, and then the diagonal's part if it varies.

        V₀ is the target. Each other column is a linear statistic, given by its two factors.
        """
        embedding, linear = self._embedded
        W = np.zeros((len(pi), embedding.dimension))
        for i, (U, V) in enumerate(linear, 1):
            kernels.add_linear(U, V, pi, W[:, i])
        off_diagonal = self.form.centred(pi) / self.form.sd
        W[:, V0] = off_diagonal + W[:, DIAGONAL:].sum(axis=1)
        return W

    def draw(self, rng: Generator, size: int) -> Array:
        return np.concatenate([self.statistic(pi) for pi in self.permutations(rng, size)])

    def moves(self, pi: Array) -> Iterator[tuple[Array, Array]]:
        """Every swap's change Δ in W and its probability, for each permutation, slab by slab."""
        assert isinstance(self.form, SwapStatistic)  # the model of any other has its own `moves`
        embedding, linear = self._embedded
        for first, last, changes in self.form.swap_changes(pi):
            Delta = np.zeros((len(pi), embedding.dimension, changes.shape[1]))
            for i, (U, V) in enumerate(linear, 1):
                kernels.linear_swaps(U, V, pi, first, last, Delta, i)
            np.divide(changes, self.form.sd, out=Delta[:, V0])
            if embedding.dimension > DIAGONAL:
                Delta[:, V0] += Delta[:, DIAGONAL]
            yield Delta, np.full((1, changes.shape[1]), 2 / (self.n * (self.n - 1)))

    def rows(self, pi: Array) -> Array:
        """The conditional moments, over all the swaps from each permutation."""
        parts = np.array_split(pi, min(len(pi), 1 + len(pi) * self.n**2 // kernels.SLAB_SWAPS))
        return np.concatenate(
            [sum(rows_of_moves(self.embedding, *moves) for moves in self.moves(x)) for x in parts]
        )

    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
        """Sample permutations, with the moments over all their swaps, and step from a few."""
        W, rows = [], []
        kept = np.empty((0, self.n), np.uint32)
        for pi in self.permutations(rng, size):
            W.append(self.statistic(pi))
            rows.append(self.rows(pi))
            kept = np.concatenate([kept, pi[: pairs - len(kept)]])
        for pi in kept:
            swap = rng.choice(self.n, 2, replace=False)
            pi[swap] = pi[swap[::-1]]
        W_next = self.statistic(kept)
        return ConditionalMoments.exact(np.concatenate(W), np.concatenate(rows), W_next)

    def _every_permutation(self, most: int) -> Array:
        """All n! permutations as rows. It raises Unknown if n is above `most`."""
        if self.n > most:
            raise Unknown(f"every permutation is visited for n ≤ {most}")
        return uniform.every_permutation(self.n)

    def exact_features(self) -> tuple[Array, Array]:
        """The features' means and variances over all the permutations, for a small n."""
        pi = self._every_permutation(uniform.MOST_FOR_TERMS)
        return Tabulated(Swaps(pi), self.statistic(pi), self.embedding).exact_features()

    def exact_law(self, z: float = 0) -> tuple[Array, Array]:
        """The standardised target at every permutation, ascending, with equal probabilities."""
        x = np.sort(self.statistic(self._every_permutation(uniform.MOST_FOR_LAW))[:, V0])
        return x, np.full(len(x), 1 / len(x))

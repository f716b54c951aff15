"""What every double-indexed permutation statistic shares. A step swaps two positions."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.errors import NotCovered
from stein_pipeline.estimation.features import features
from stein_pipeline.estimation.moments import ConditionalMoments, rows_of_moves
from stein_pipeline.models.base import Model, Unknown, batches
from stein_pipeline.models.permutations.structure import Structure
from stein_pipeline.theory.embedding import Embedding

TERMS_LIMIT, LAW_LIMIT = 8, 9  # the largest n at which every permutation is visited
SLAB = 2**16  # swaps held at once, where the model can split them


def every_permutation(n: int) -> Array:
    flat = itertools.chain.from_iterable(itertools.permutations(range(n)))
    return np.fromiter(flat, np.uint32).reshape(-1, n)


class PermutationModel(Model):
    """W = (V₀, V₁, V₂)/sd(V₀) of Section 4.3, and a fourth coordinate for a diagonal."""

    n: int

    def require_three(self) -> None:
        if self.n < 3:
            raise NotCovered(f"{self.name} needs n ≥ 3")

    @property
    @abstractmethod
    def structure(self) -> Structure:
        """Λ, Σ and the single-indexed coordinates."""

    @property
    @abstractmethod
    def mean(self) -> float:
        """The statistic's mean, in its natural units."""

    @abstractmethod
    def off_diagonal(self, pi: Array) -> Array:
        """The centred statistic without its diagonal, for each permutation."""

    @abstractmethod
    def moves(self, pi: Array) -> Iterator[tuple[Array, Array]]:
        """Every Δ and its probability, in parts."""

    @cached_property
    def embedding(self) -> Embedding:
        return self.structure.embedding

    @property
    def target_moments(self) -> tuple[float, float]:
        return self.mean, self.structure.sd**2

    def permutations(self, rng: Generator, size: int) -> Iterator[Array]:
        """Uniform permutations, in batches."""
        from stein_pipeline.models.permutations import kernels

        for batch in batches(size, self.n, budget=2**17):
            pi = np.empty((batch, self.n), np.uint32)
            kernels.shuffle(rng.integers(1, 2**64, 4, dtype=np.uint64), pi)
            yield pi

    def statistic(self, pi: Array) -> Array:
        """W for each permutation."""
        from stein_pipeline.models.permutations import kernels

        W = np.zeros((len(pi), self.embedding.dimension))
        for i, (U, V) in enumerate(self.structure.linear, 1):
            kernels.add_linear(U, V, pi, W[:, i])
        W[:, 0] = self.off_diagonal(pi) / self.structure.sd + W[:, 3:].sum(axis=1)
        return W

    def draw(self, rng: Generator, size: int) -> Array:
        return np.concatenate([self.statistic(pi) for pi in self.permutations(rng, size)])

    def rows(self, pi: Array) -> Array:
        """The conditional moments, over all the swaps from each permutation."""
        parts = np.array_split(pi, min(len(pi), 1 + len(pi) * self.n**2 // SLAB))
        return np.concatenate(
            [sum(rows_of_moves(self.embedding, *moves) for moves in self.moves(x)) for x in parts]
        )

    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
        W, rows, kept = [], [], np.empty((0, self.n), np.uint32)
        for pi in self.permutations(rng, size):
            W.append(self.statistic(pi))
            rows.append(self.rows(pi))
            kept = np.concatenate([kept, pi[: pairs - len(kept)]])
        for pi in kept:
            swap = rng.choice(self.n, 2, replace=False)
            pi[swap] = pi[swap[::-1]]
        return ConditionalMoments.exact(
            np.concatenate(W), np.concatenate(rows), self.statistic(kept)
        )

    def exact_features(self) -> tuple[Array, Array]:
        if self.n > TERMS_LIMIT:
            raise Unknown(f"every permutation is visited for n ≤ {TERMS_LIMIT}")
        pi = every_permutation(self.n)
        f = features(self.embedding, self.rows(pi), self.statistic(pi))
        return f.mean(axis=0), f.var(axis=0)

    def exact_law(self) -> tuple[Array, Array]:
        if self.n > LAW_LIMIT:
            raise Unknown(f"every permutation is visited for n ≤ {LAW_LIMIT}")
        x = np.sort(self.statistic(every_permutation(self.n))[:, 0])
        return x, np.full(len(x), 1 / len(x))


class SwapModel(PermutationModel):
    """A model whose moves are listed swap by swap."""

    @abstractmethod
    def swaps(self, pi: Array) -> Iterator[tuple[int, int, Array]]:
        """What each swap adds to `off_diagonal`, in slabs (first row, last row, changes)."""

    def slabs(self, size: int) -> Iterator[tuple[int, int, Array]]:
        """Room for the swaps of `size` permutations, last rows first."""
        last = self.n - 1
        while last:
            first = max(0, last - max(8, min(256, SLAB // (self.n - last))))
            yield (
                first,
                last,
                np.empty((size, (last - first) * (2 * self.n - first - last - 1) // 2)),
            )
            last = first

    def moves(self, pi: Array) -> Iterator[tuple[Array, Array]]:
        from stein_pipeline.models.permutations import kernels

        for first, last, changes in self.swaps(pi):
            Delta = np.zeros((len(pi), self.embedding.dimension, changes.shape[1]))
            for i, (U, V) in enumerate(self.structure.linear, 1):
                kernels.linear_swaps(U, V, pi, first, last, Delta, i)
            np.divide(changes, self.structure.sd, out=Delta[:, 0])
            if Delta.shape[1] > 3:
                Delta[:, 0] += Delta[:, 3]
            yield Delta, np.full((1, changes.shape[1]), 2 / (self.n * (self.n - 1)))

"""A linear permutation statistic as a model whose Λ, Σ and terms are exact."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, batches
from stein_pipeline.estimation.jackknife import GROUPS
from stein_pipeline.estimation.moments import ConditionalMoments, rows_of_moves
from stein_pipeline.models.base import DRAWS, Diagnosis, Draws, Rarity, Sampling
from stein_pipeline.models.parts import Unknown, lacking
from stein_pipeline.permutations import linear, uniform
from stein_pipeline.quantities.layout import feature_layout, length
from stein_pipeline.theory.discrete_law import DiscreteLaw
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.theory.ties import Rounding
from stein_pipeline.user_models.linear.scores import Scores
from stein_pipeline.user_models.model import DEFAULT_STATES, ExactModelOfClass
from stein_pipeline.user_models.sampler import TARGET_COLUMN

if TYPE_CHECKING:
    from stein_pipeline.user_models.kinds.base import Kind

SIMULATED_N = 2000  # up to which states and draws are simulated by default
STATES_WORK = 5e7  # swaps times columns, for a cell's default states, unless those are the fewest
MOST_SWAPS = 2**21  # that are all averaged. Past that, so many are sampled from a state
BATCHES = 16  # of those sampled swaps
SWAPS_AT_ONCE = 2**15
# For exact terms of several columns: the pairs of distinct rows times the moments' entries, where
# a stratum counts as at least so many of those.
MOST_ENTRIES, STRATUM_ENTRIES = 2**30, 2**16
MOST_ATOMS, LAW_WORK = 2**19, 2**22  # in one convolution of the law, and in all together
LAST_DIGITS = Rounding(1e-14)  # merged in a convolution. Any wider ties are judged in the end


class LinearModel(ExactModelOfClass):
    """W is Σ bᵢ c[π(i)], with each column centred and scaled. A step swaps within a stratum."""

    def __init__(self, sampler: "Kind", scores: Scores) -> None:
        super().__init__(sampler)
        self._scores = scores
        self._n = len(scores.b)
        self._free = self._n - len(scores.sizes)
        self._swaps = int(scores.sizes @ (scores.sizes - 1) // 2)

    @cached_property
    def embedding(self) -> Embedding:
        """Λ = 2 I/(n − S) for S strata, and the columns' correlation matrix."""
        s = self._scores
        Sigma = s.covariance / np.outer(s.sd, s.sd)
        return Embedding(2 / self._free * np.eye(len(Sigma)), Sigma, target=len(Sigma) - 1)

    @property
    def _scales(self) -> tuple[Array, Array]:
        s = self._scores
        return s.constant + s.unit * s.mean, s.unit * s.sd

    @property
    def rarity(self) -> Rarity:
        terms = self._scores.effective_terms()
        return Rarity(effective_events=float(terms[TARGET_COLUMN]), other_events=float(terms.min()))

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """As for any exact class, with the number of swaps where they are sampled."""
        found = super().diagnosis
        sampled = {"steps": MOST_SWAPS} if self._swaps > MOST_SWAPS else {}
        return replace(found, variables=found.variables | sampled)

    @property
    def sampling(self) -> Sampling:
        """The usual numbers for a few units. Many get none, unless their terms are not exact."""
        affordable = STATES_WORK / min(self._swaps, MOST_SWAPS) / self.embedding.dimension
        states = max((x for x in DEFAULT_STATES if x <= affordable), default=GROUPS)
        if self._n <= SIMULATED_N:
            return Sampling(states, DRAWS)
        note = (
            f"past n = {SIMULATED_N:,}, draws are made only if `draws` asks for them, and states "
            "only if `states` does or the terms are not exact"
        )
        return Sampling(0 if self._has_exact_terms else states, draws=0, notes=[note])

    @cached_property
    def _standardised_c(self) -> Array:
        """The rows whose sum with b is W, but for its mean: (columns, n)."""
        return np.asarray(self._scores.c / self._scores.sd[:, None])

    @cached_property
    def _has_exact_terms(self) -> bool:
        """Whether there is one column, or else few enough distinct rows and strata."""
        s = self._scores
        if len(s.c) == 1:
            return True
        work = STRATUM_ENTRIES * len(s.sizes)
        if work > MOST_ENTRIES:
            return False
        pairs = sum(len(rows) ** 2 for rows, _ in linear.distinct_rows(s.c.T, s.starts))
        return max(work, pairs * length(feature_layout(self.embedding))) <= MOST_ENTRIES

    def exact_features(self) -> tuple[Array, Array]:
        """The features' exact means and variances over the permutations."""
        s, e, c = self._scores, self.embedding, self._standardised_c
        if not self._has_exact_terms:
            raise Unknown(
                "c has too many distinct rows or strata for several columns, so the bounds are "
                "estimates; the last column alone gets its guarantee"
            )
        b = linear.sorted_within(s.b, s.starts)
        if len(c) > 1:
            return linear.features_of_columns(e, b, c.T, s.starts)
        ascending = linear.sorted_within(c[0], s.starts)
        return linear.features_of_one_column(e, np.ones(1), b, ascending, s.starts)

    @property
    def inexact_terms(self) -> str:
        return lacking(linear.lacking_moments())

    def _permutations(self, rng: Generator, size: int) -> Iterator[Array]:
        for batch in batches(size, self._n, uniform.BATCH_ENTRIES):
            yield self._scores.permutations(rng, batch)

    def _as_draws(self, sums: Array) -> Draws:
        s = self._scores
        return Draws((sums - s.mean) / s.sd, s.in_own_units(sums[:, TARGET_COLUMN]))

    def draw_with_target(self, rng: Generator, size: int) -> Draws:
        sums = map(self._scores.sums, self._permutations(rng, size))
        return self._as_draws(np.concatenate(list(sums)))

    @cached_property
    def _every_swap(self) -> tuple[Array, Array, Array]:
        """The two units of each swap within a stratum, and its chance."""
        s = self._scores
        m = np.repeat(s.sizes, s.sizes)
        earlier = np.arange(self._n) - np.repeat(s.starts[:-1], s.sizes)  # in the same stratum
        i = np.repeat(np.arange(self._n), earlier)
        back = np.arange(len(i)) - np.repeat(np.cumsum(earlier) - earlier, earlier)
        return i, i - 1 - back, 2 / (self._free * m[i])

    def _changes(self, c: Array, i: Array, j: Array) -> Array:
        """Δ for these swaps, as (states, columns, swaps). `c` has each state's permuted rows."""
        b = self._scores.b
        return np.asarray((b[i] - b[j]) * (c.take(j, axis=-1) - c.take(i, axis=-1)))

    def _rows(self, c: Array, i: Array, j: Array, chance: Array) -> Array:
        """Each state's moments over these swaps."""
        many = max(SWAPS_AT_ONCE // len(c), 64)
        parts = (slice(start, start + many) for start in range(0, len(i), many))
        moves = ((self._changes(c, i[x], j[x]), chance[None, x]) for x in parts)
        return np.asarray(sum(rows_of_moves(self.embedding, *x) for x in moves))

    def _rows_by_batch(self, rng: Generator, c: Array) -> Array:
        """The states' moments as (states, batches, row): over all swaps, or over sampled ones."""
        if self._swaps <= MOST_SWAPS:
            return self._rows(c, *self._every_swap)[:, None]
        size = MOST_SWAPS // BATCHES
        chance = np.full(size, 1 / size)
        rows = [
            self._rows(state[None], *self._scores.random_pairs(rng, (size,)), chance)
            for state in c
            for _ in range(BATCHES)
        ]
        return np.reshape(rows, (len(c), BATCHES, -1))

    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
        """Sample permutations, with the moments of their swaps, and take one step from a few."""
        sums, rows = [], []
        steps: list[Array] = []
        for pi in self._permutations(rng, size):
            sums.append(self._scores.sums(pi))
            c = np.ascontiguousarray(self._standardised_c[:, pi].swapaxes(0, 1))
            rows.append(self._rows_by_batch(rng, c))
            for state in c[: pairs - len(steps)]:
                steps.append(self._changes(state, *self._scores.random_pairs(rng, (1,))))
        W = self._as_draws(np.concatenate(sums)).W
        W_next = W[:pairs] + np.reshape(steps, W[:pairs].shape)
        return ConditionalMoments(W, np.concatenate(rows)[:, None], W_next)

    @cached_property
    def _law(self) -> DiscreteLaw | None:
        """The law of the target's sum, if the strata are small and their sums have few values."""
        s = self._scores
        if s.sizes.max() > uniform.MOST_FOR_LAW or self._n > SIMULATED_N:
            return None
        orders = {m: uniform.every_permutation(m) for m in set(s.sizes.tolist())}
        # In the user's own units whole numbers never tie, however small a part of the spread.
        c = s.unit[TARGET_COLUMN] * s.c[TARGET_COLUMN]
        law = DiscreteLaw.of(np.zeros(1), np.ones(1))
        work = 0
        for start, end in pairwise(s.starts):
            sums = c[start:end][orders[end - start]] @ s.b[start:end]
            values, counts = np.unique(sums, return_counts=True)
            atoms = len(values) * len(law.values)
            work += atoms + len(sums)
            if atoms > MOST_ATOMS or work > LAW_WORK:
                return None
            both = np.add.outer(law.values, values).ravel()
            order = np.argsort(both)
            mass = np.outer(law.weights, counts / len(sums)).ravel()
            law = DiscreteLaw.of(both[order], mass[order], LAST_DIGITS)
        return law

    def exact_law(self, z: float = 0) -> tuple[Array, Array]:
        """The atoms and masses of the standardised target, for small strata."""
        if self._law is None:
            raise Unknown(
                f"the law is found for strata of up to {uniform.MOST_FOR_LAW} units, where the sum "
                "has few values"
            )
        s = self._scores
        sums = self._law.values / s.unit[TARGET_COLUMN]
        return (sums - s.mean[TARGET_COLUMN]) / s.sd[TARGET_COLUMN], self._law.weights

    def target_atoms(self, standardised: Array) -> Array:
        assert self._law  # only then is there an exact law
        return np.asarray(self._scores.constant[TARGET_COLUMN] + self._law.values)

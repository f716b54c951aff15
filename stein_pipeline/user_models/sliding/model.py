"""A user's sliding score as a model whose Λ, Σ, terms and law are all exact."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, batches
from stein_pipeline.errors import NotCovered
from stein_pipeline.estimation.jackknife import GROUPS
from stein_pipeline.estimation.moments import ConditionalMoments, features, rows_of_moves
from stein_pipeline.models.base import DRAWS, Draws, Rarity, Sampling
from stein_pipeline.models.family import Family, Terms
from stein_pipeline.models.parts import EveryLargerN, Unknown
from stein_pipeline.quantities.declaration import Source
from stein_pipeline.quantities.layout import feature_layout, length
from stein_pipeline.quantities.moments import LINEAR_IN_THE_STATE, MOMENTS
from stein_pipeline.theory import approximations
from stein_pipeline.theory.discrete_law import DiscreteLaw
from stein_pipeline.theory.embedding import Embedding, PathEmbedding, independent_coordinates
from stein_pipeline.user_models import hoeffding
from stein_pipeline.user_models.model import DEFAULT_STATES, ExactModelOfClass
from stein_pipeline.user_models.pilot import least_squares_Lambda
from stein_pipeline.user_models.sampler import TARGET_COLUMN
from stein_pipeline.user_models.sliding import scores
from stein_pipeline.user_models.sliding.law import Automaton
from stein_pipeline.user_models.sliding.line import Line

if TYPE_CHECKING:
    from stein_pipeline.user_models.kinds.base import Kind

SIMULATED_N = 2000  # up to which states and draws are simulated by default
MOST_SIMULATED_N = 10**6  # and up to which they can be
STATES_WORK = 2e8  # windows that a cell's default states look up, unless they are the fewest
# For exact terms: the words of 2m − 1 letters; those times k; and those times the moments' entries.
MOST_CONTEXTS, MOST_MOVES, MOST_FEATURES = 2**22, 2**24, 2**28
HELD = 2**26  # of those features at once
AT_ONCE = 2**17  # entries of moves or lines
# Of the sum's variance with each letter, over one window's. Rounding could feign a far smaller one.
LEAST_GROWTH = 1e-6


class _Lattice(NamedTuple):
    """The target's scores as whole numbers of steps above the least, and their automaton."""

    least: float
    step: float
    automaton: Automaton


class SlidingModel(ExactModelOfClass, EveryLargerN):
    """W is the sums of the scores, centred and scaled to unit variances. The target is the last.

    A step resamples one letter. With Hoeffding's parts sⱼ of the score, G is n times the change in
    the sum of Σ sⱼ/j, and has E[G | X] = −W.
    """

    def __init__(self, sampler: "Kind", line: Line, n: int) -> None:
        super().__init__(sampler)
        assert line.scores is not None
        self.line, self._letters, self.n, self._m = line, line.letters, n, line.m
        self._scores = line.scores
        self._windows = n - line.m + 1

    @cached_property
    def _weights(self) -> Array:
        return self._letters.of_words(self._m)

    @cached_property
    def _usual_score(self) -> Array:
        """The likeliest window's scores. They are subtracted first, which keeps rare ones exact."""
        return np.asarray(self._scores[self._weights.argmax()])

    @cached_property
    def _less_usual(self) -> Array:
        """The table less the usual scores. An impossible window has 0."""
        possible = self._letters.possible(self._m)
        return np.where(possible[:, None], self._scores - self._usual_score, 0)

    @cached_property
    def _mean_score(self) -> Array:
        return np.asarray(self._usual_score + self._weights @ self._less_usual)

    @cached_property
    def _centred(self) -> Array:
        """The table less a window's mean scores."""
        return np.asarray(self._less_usual - self._weights @ self._less_usual)

    def _covariance(self, first: Array, second: Array) -> Array:
        return scores.covariance_of_sums(first, second, self._letters, self._m, self.n)

    @cached_property
    def _scale(self) -> Array:
        """The standard deviation of each column's sum."""
        centred = self._centred
        largest = np.abs(centred).max(axis=0)
        if ((largest > 1e100) | ((largest > 0) & (largest < 1e-100))).any():
            raise self.sampler.fault("score", "must vary by between 1e-100 and 1e100. Rescale it.")
        variances = self._covariance(centred, centred).diagonal()
        # Terms that cancel leave rounding error, which grows with the number of windows.
        constant = variances <= 1e-13 * self._windows * (self._weights @ centred**2) + 1e-240
        if constant.any():
            raise NotCovered(f"the sum of column {constant.argmax() + 1} of the score is constant")
        self._check_resolved(self._mean_score, 0.01 * np.sqrt(variances))
        return np.asarray(np.sqrt(variances))

    def _check_resolved(self, mean_score: Array, gap: Array | float) -> None:
        """Refuse scores whose sums are too large for floating point to show such a gap."""
        if np.any(16 * np.spacing(np.abs(self._windows * mean_score)) > gap):
            raise self.sampler.fault(
                "score", "has sums too large to tell their values apart. Subtract a constant."
            )

    @cached_property
    def _standardised(self) -> Array:
        """The table whose sum over a line's windows is W."""
        return np.asarray(self._centred / self._scale)

    @cached_property
    def embedding(self) -> Embedding:
        """Σ, and the least-squares Λ of the user's columns, which is 0 for Markov letters."""
        table = self._standardised
        Sigma = self._covariance(table, table)
        Sigma = (Sigma + Sigma.T) / 2
        target = len(Sigma) - 1
        if self._letters.transitions is not None:
            return Embedding(np.zeros_like(Sigma), Sigma, target)
        falls = hoeffding.parts_times_order(table, [self._letters.probabilities] * self._m) / self.n
        kept = independent_coordinates(Sigma, target)
        Lambda = least_squares_Lambda(self._covariance(falls, table), Sigma, kept)
        return PathEmbedding(Lambda, Sigma, target, kept=kept)

    @property
    def _scales(self) -> tuple[Array, Array]:
        return self._windows * self._mean_score, self._scale

    @property
    def rarity(self) -> Rarity:
        """For each column, how many windows have a score like that of a rare event, on average."""
        table = self._centred / np.abs(self._centred).max(axis=0)
        second, fourth = self._weights @ table**2, self._weights @ table**4
        events = self._windows * second**2 / fourth
        return Rarity(
            effective_events=float(events[TARGET_COLUMN]), other_events=float(events.min())
        )

    @property
    def sampling(self) -> Sampling:
        """The usual numbers for a short line. A long one has fewer, and a note that says so."""
        notes = []
        if self.n > MOST_SIMULATED_N:
            notes.append(f"no states or draws are simulated past n = {MOST_SIMULATED_N:,}")
        elif self.n > SIMULATED_N:
            notes.append(
                f"past n = {SIMULATED_N:,}, draws are made only if `draws` asks for them, and "
                "states only if `states` does or the terms are not exact"
            )
        can_step = self._letters.transitions is None
        return Sampling(
            states=self._default_states() if can_step else 0,
            draws=DRAWS if self.n <= SIMULATED_N else 0,
            can_draw=self.n <= MOST_SIMULATED_N,
            can_step=can_step,
            notes=notes,
        )

    def _default_states(self) -> int:
        """As many states as a budget allows; none where a long line has its exact terms."""
        if self.n > SIMULATED_N and not self._why_no_exact_terms:
            return 0
        affordable = STATES_WORK / (self.n * self._letters.k * self._m)
        fewest = GROUPS if affordable >= 1 else 0
        return max((x for x in DEFAULT_STATES if x <= affordable), default=fewest)

    def _lines(self, rng: Generator, size: int) -> Iterator[Array]:
        """The `window_codes` of so many fresh lines, in batches."""
        for batch in batches(size, self.n, AT_ONCE):
            lines = self._letters.sample(rng, batch, self.n)
            yield scores.window_codes(lines, self._letters.k, self._m)

    def _sums(self, codes: Array) -> Draws:
        """W of each line, and its target in the user's units."""
        V = np.column_stack([column.take(codes).sum(axis=1) for column in self._columns])
        return Draws((V - self._windows * self._mean_score) / self._scale, V[:, TARGET_COLUMN])

    @cached_property
    def _columns(self) -> Array:
        return np.ascontiguousarray(self._scores.T)

    def draw_with_target(self, rng: Generator, size: int) -> Draws:
        W, target = zip(*map(self._sums, self._lines(rng, size)), strict=True)
        return Draws(np.concatenate(W), np.concatenate(target))

    @cached_property
    def _with_G(self) -> Array:
        """The table of W's columns, and then of those whose change is G."""
        table = self._standardised
        potential = hoeffding.parts_over_order(table, [self._letters.probabilities] * self._m)
        return np.hstack([table, self.n * potential])

    def _rows(self, codes: Array, sites: range) -> Array:
        """For each line, the sum over these sites of the moments of a step there."""
        k, d = self._letters.k, self.embedding.dimension
        both = scores.changes(self._with_G, codes, sites, k, self._m).reshape(len(codes), 2 * d, -1)
        Delta, G = np.ascontiguousarray(both[:, :d]), np.ascontiguousarray(both[:, d:])
        chance = np.tile(self._letters.probabilities, len(sites))[None]
        return rows_of_moves(self.embedding, Delta, chance, G)

    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
        """Sample lines, with the moments over all their steps, and take one step from a few."""
        n, k = self.n, self._letters.k
        W, rows = [], []
        steps: list[Array] = []
        for codes in self._lines(rng, size):
            W.append(self._sums(codes).W)
            many = 1 + AT_ONCE // (len(codes) * k)
            parts = (range(start, min(start + many, n)) for start in range(0, n, many))
            rows.append(sum(self._rows(codes, sites) for sites in parts) / n)
            for line in codes[: pairs - len(steps)]:
                site, letter = int(rng.integers(n)), rng.choice(k, p=self._letters.probabilities)
                at = range(site, site + 1)
                moves = scores.changes(self._standardised, line[None], at, k, self._m)
                steps.append(moves[0, :, 0, letter])
        before = np.concatenate(W)
        after = before[:pairs] + np.reshape(steps, before[:pairs].shape)
        return ConditionalMoments.exact(before, np.concatenate(rows), after)

    @property
    def _contexts(self) -> int:
        """How many different words decide a step."""
        return int(self._letters.k ** min(2 * self._m - 1, self.n))

    @property
    def _why_no_exact_terms(self) -> str:
        contexts, entries = self._contexts, length(feature_layout(self.embedding))
        most = min(MOST_CONTEXTS, MOST_MOVES // self._letters.k, MOST_FEATURES // entries)
        if contexts <= most:
            return ""
        return (
            f"a step depends on {contexts:,} words, and the limit for these letters and columns is "
            f"{most:,}, so the bounds are estimates"
        )

    def exact_features(self) -> tuple[Array, Array]:
        """The features' exact means and variances. Each averages a local function of the line."""
        sums = self._sums_over_sites
        return sums.mean / self.n, sums.variance / self.n**2

    @cached_property
    def _sums_over_sites(self) -> scores.LocalSum:
        """The moments of n times each feature."""
        if self._why_no_exact_terms:
            raise Unknown(self._why_no_exact_terms)
        where = feature_layout(self.embedding)
        moments = np.full((3, length(where)), np.nan)
        is_local = np.ones(length(where), dtype=bool)
        for name in MOMENTS.from_source(Source.STATE).keys() - set(LINEAR_IN_THE_STATE):
            is_local[where[name]] = False
        local = np.flatnonzero(is_local)
        kinds = scores.kinds_of_site(self.n, self._m)
        words = sum(self._letters.k**site.length for site in kinds)
        for held in np.array_split(local, 1 + len(local) * words // HELD):
            tables = {site: self._features_at(site, held) for site in kinds}
            for some in np.array_split(np.arange(len(held)), min(1 + words // 2**16, len(held))):
                function = {site: table[some] for site, table in tables.items()}
                found = scores.mean_and_variance(function, self._letters, self._m, self.n)
                moments[:, held[some]] = found
            tables.clear()
        return scores.LocalSum(*moments)

    def family(self) -> Family:
        """The same score and letters on every line that is at least six windows long."""
        least_n = 6 * self._m
        if self.sampler.why_no_coupling:
            raise Unknown(self.sampler.why_no_coupling)
        if self.n < least_n:
            return SlidingModel(self.sampler, self.line, least_n).family()
        table = self._standardised[:, [TARGET_COLUMN]]
        short, long = (
            scores.covariance_of_sums(table, table, self._letters, self._m, n).item()
            for n in (least_n, 2 * least_n)
        )
        variance_slope = (long - short) / least_n
        if variance_slope <= LEAST_GROWTH * (self._weights @ table**2).item():
            raise Unknown("the score's variance stays bounded, or grows too slowly to tell")
        where = feature_layout(self.embedding)
        slope = (self._sums_over_sites.slope / self.n**2).tolist()
        slopes = Terms(
            K1=slope[where["G_delta"].start] / 4,
            K2=slope[where["abs_G_delta"].start],
            K7=slope[where["abs_G_signed_square"].start],
        )
        return Family.of_local_sums(least_n, self.n, self.target_terms(), slopes, variance_slope)

    def _features_at(self, site: scores.Site, wanted: Array) -> Array:
        """The wanted features of a step at a site, for each word around it."""
        k, m = self._letters.k, self._m
        shifts = k ** np.arange(site.length - m, -1, -1)  # to each of the word's windows
        table = np.empty((len(wanted), k**site.length))
        many = 1 + AT_ONCE // (k * self.embedding.dimension**2)
        for start in range(0, table.shape[1], many):
            words = np.arange(start, min(start + many, table.shape[1]))
            codes = (words[:, None] // shifts % k**m).astype(np.int32)
            rows = self._rows(codes, range(site.before, site.before + 1))
            # W is the mean over the sites of n times the window that starts there, if one does.
            W = np.zeros((len(words), self.embedding.dimension))
            if site.before < codes.shape[1]:
                W = self.n * self._standardised[codes[:, site.before]]
            table[:, start : start + many] = features(self.embedding, rows, W)[:, wanted].T
        return table

    @cached_property
    def _lattice(self) -> _Lattice:
        """The lattice of the target's scores. It raises Unknown if they lie on none."""
        target = self._scores[:, TARGET_COLUMN]
        possible = self._letters.possible(self._m)
        distinct = np.unique(target[possible])
        step = DiscreteLaw.of(distinct, np.ones(len(distinct))).lattice_step()
        whole = np.rint(np.where(possible, target - distinct[0], 0) / (step or 1))
        gaps = np.abs(distinct[0] + step * whole - target)[possible]
        rounding = np.spacing(np.abs(distinct).max())
        if not step or gaps.max() > 4 * rounding + min(1e-9 * step, 1000 * rounding):
            raise Unknown("the target's scores lie on no lattice")
        self._check_resolved(self._mean_score[TARGET_COLUMN], step)
        automaton = Automaton.of(whole.astype(np.int64), self._letters, self._m, self.n)
        return _Lattice(float(distinct[0]), step, automaton)

    def exact_law(self, z: float = 0) -> tuple[Array, Array]:
        """The atoms and masses of the standardised target, if its scores lie on a lattice."""
        least, step, automaton = self._lattice
        mean, sd = self._mean_and_sd
        # A sum of m-dependent terms has a third cumulant of about this size at most.
        skewness = 3 * self._m * automaton.top * step / sd
        is_count = step % 1 == 0 and least >= 0
        reach = approximations.reach(mean if is_count else 0, sd, skewness)
        first, mass = automaton.law(max(reach, z * sd) / step)
        values = np.flatnonzero(mass > 0)
        return (first + values - automaton.mean) * (step / sd), mass[values]

    def target_atoms(self, standardised: Array) -> Array:
        """The target's values on its lattice, for the standardised atoms of its law."""
        least, step, automaton = self._lattice
        whole = np.rint(standardised * (self._scale[TARGET_COLUMN] / step) + automaton.mean)
        return np.asarray(self._windows * least + step * whole)

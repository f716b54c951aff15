"""The tails of any model's target: from its law, from plain draws, or by splitting."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from stein_pipeline.answers.numbers import upwards
from stein_pipeline.arrays import Array, Interval
from stein_pipeline.errors import InputError
from stein_pipeline.estimation import pvalues
from stein_pipeline.estimation.heavy_tails import fit_moments
from stein_pipeline.estimation.pvalues import Method, PValue
from stein_pipeline.estimation.threads import map_on_cores
from stein_pipeline.models.base import Model
from stein_pipeline.models.parts import (
    ExactLaw,
    Unknown,
    calibrate,
)
from stein_pipeline.models.permutations.model import V0, PermutationModel
from stein_pipeline.storage.grid import stream
from stein_pipeline.theory.approximations import Approximation, normal
from stein_pipeline.theory.discrete_law import DiscreteLaw
from stein_pipeline.theory.ties import SINGLE, Rounding
from stein_pipeline.user_models import declared
from stein_pipeline.user_models.chains import Scale
from stein_pipeline.user_models.kinds import kind_of
from stein_pipeline.user_models.kinds.base import Kind
from stein_pipeline.user_models.kinds.permutation import Permuted
from stein_pipeline.user_models.sampler import TARGET_COLUMN, lacks_moments

MOST_DRAWS, FEWEST_DRAWS = 99_999, 999
DRAWS_WORK = 10**9  # entries of the drawn states, unless those are the fewest
PARTICLES = 150
SINGLE_ROUNDING = 4 * float(np.finfo(np.float32).eps)
FARTHEST = 800.0  # on the scale of splitting, beyond every finite value


class Tail(NamedTuple):
    """A p-value, the reference law's, and those values of a discrete statistic that were met."""

    p: PValue
    p_reference: float
    atoms: Array  # in the target's own units
    tolerance: float  # within which two values are equal
    nearly_tied: float  # the chance of the values that are almost, but not quite, within it
    loosely_tied: float  # the chance of those within it, if they differ by more than rounding


class _AsPermuted(Permuted):
    """A built-in permutation statistic as a class that splitting can move."""

    def __init__(self, model: PermutationModel) -> None:
        self.n, self._model = model.n, model

    def statistic(self, states: Array) -> Array:
        W = self._model.statistic(np.ascontiguousarray(states, dtype=np.uint32))
        return self._model.target_values(W[:, V0])


class NullLaw:
    """What can be found of the law of a built-in model's target, or of a user's.

    Values are in the sampler's units, unless they are said to be in the target's own.
    """

    def __init__(self, model: Any, seed: int, in_single_precision: bool) -> None:
        self._value_is_single = in_single_precision  # whether the observed value is a float32
        self._rounding = Rounding()
        self.failure_rate = 0.0  # by the law or the draws that gave the last tail
        self.warning = ""  # on the model's own alternative
        self._seed = seed
        self.why_no_law = ""  # for a model that has one in other cases
        self._known: Model | None = None  # a model that has the exact mean and variance
        self._sampler: Kind | None = None
        self.alternative = declared.TWO_SIDED
        self._reference: Approximation | None = None
        if isinstance(model, Model):
            calibrate(model, stream(seed, model.name, model.cell, "derive", 0))
            if not model.target.has_own_units:
                raise InputError("the target's own units are beyond floating point: rescale them.")
            self._known = model
            if isinstance(model, PermutationModel):
                self._sampler = kind_of(_AsPermuted(model))
            return
        self._sampler = sampler = kind_of(model)
        sampler.try_out()
        self._known = sampler.exact_model()
        if self._known:
            calibrate(self._known, self._rng("derive"))
        self._rounding = sampler.units.rounding
        faults: list[str] = []
        test = declared.own_test(sampler, np.zeros(1), faults)
        if faults:
            raise InputError(f"{faults[0]}.")
        self.alternative, self.warning = test.alternative, test.test_warning
        self._reference = declared.reference_law(sampler) if test.law_name else None

    def _rng(self, purpose: str) -> Generator:
        return stream(self._seed, "", {}, purpose, 0)

    def tail(self, observed: Any, alternative: str, smallest_p: float) -> Tail:
        """The p-value of an observed value, which is in the target's own units."""
        value = float(observed)
        if self._sampler:
            value = float(self._sampler.units.of_target().inside(np.array([observed], object))[0])
        exact = self._exact_law(value)
        law = exact or self._drawn_law
        rounding = self._rounding_at(law, is_exact=bool(exact))
        tie = self._tie(law, value, rounding)
        weights = {
            "less": law.weights[law.values <= tie.high].sum(),
            "greater": law.weights[law.highest >= tie.low].sum(),
        }
        sides = 2 if alternative == declared.TWO_SIDED else 1
        side = min(weights, key=weights.__getitem__) if sides == 2 else alternative
        atoms = law.values
        if exact:
            p = self._exactly(weights[side] / law.total)
        else:
            edge = tie.high if side == "less" else tie.low
            p, met = self._sampled(edge, side, round(weights[side]), smallest_p / sides)
            atoms = np.concatenate([atoms, *met]) if _repeats(law) else atoms[:0]
        tied = law.chance_within(tie)
        nearly_tied = sides * (law.chance_within(law.tie_of(value, rounding.looser)) - tied)
        loosely_tied = 0.0
        if self._rounding.relative != SINGLE:  # whose own rounding sets its ties apart
            loosely_tied = sides * _loosely_tied(law, tie)
        both, low, high = (min(sides * x, 1.0) for x in (p.value, p.low, p.high))
        p = replace(p, value=both, low=low, high=high)
        tolerance = float(rounding.suiting(law.finite_values).width_at(np.asarray(value)))
        if self._sampler:
            atoms = self._sampler.units.outside(atoms)
            tolerance *= self._sampler.units.unit[TARGET_COLUMN]
        by_reference = self._by_reference(law, bool(exact), value, alternative)
        return Tail(p, by_reference, atoms, tolerance, nearly_tied, loosely_tied)

    def _rounding_at(self, law: DiscreteLaw, is_exact: bool) -> Rounding:
        """How far rounding may set the observed value apart from an equal one of the law's."""
        rounding = self._rounding
        if self._value_is_single:
            rounding = replace(rounding, relative=SINGLE)
        if not is_exact and _may_crowd_at_zero(law):
            rounding = replace(rounding, floor=0.0)
        return rounding

    @staticmethod
    def _tie(law: DiscreteLaw, value: float, rounding: Rounding) -> Interval:
        """The least and the greatest value that count as equal to this one."""
        low, high = law.tie_of(value, rounding)
        if rounding.relative != SINGLE or law.is_whole or np.isinf(value):
            return Interval(low, high)
        # The law may be denser than single precision, or lack the values that splitting will meet.
        error = SINGLE_ROUNDING * (abs(value) + rounding.suiting(law.finite_values).floor)
        return Interval(min(low, value - error), max(high, value + error))

    def _scale(self, value: float, side: str) -> Scale:
        """The scale on which splitting seeks a value, and on which only rounding makes ties.

        It is like a logarithm far from that value. A failed draw lies furthest from the tail.
        """
        law = self._drawn_law
        median = float(law.values[np.searchsorted(law.lowest_weights, law.total / 2) - 1])
        floor = 0.0 if _may_crowd_at_zero(law) else law.rounding.floor
        least = np.abs(law.finite_values[law.finite_values != 0]).min(initial=1)
        size = max(abs(value), floor) or least
        unit = min(abs(value - median) or size, size / 10)
        failed = -FARTHEST if side == "greater" else FARTHEST

        def scale(values: Array) -> Array:
            with np.errstate(over="ignore"):
                scaled = np.arcsinh((values - value) / unit)
            return np.nan_to_num(scaled, nan=failed, posinf=FARTHEST, neginf=-FARTHEST)

        return scale

    @staticmethod
    def _exactly(p: float) -> PValue:
        if not p:
            note = "No value of the statistic is so extreme, or none that floating point can weigh."
            return pvalues.below(pvalues.TINIEST, note)
        return pvalues.exactly(p)

    def _exact_law(self, value: float) -> DiscreteLaw | None:
        """The target's law, with tails that are right as far out as this value, if it is known."""
        if isinstance(self._known, ExactLaw):
            mean, sd, _ = self._known.target.moments
            try:
                z = abs(value - mean) / sd + 1 if np.isfinite(value) else 0
                x, mass = self._known.exact_law(z)
            except Unknown as reason:
                self.why_no_law = f"There is no exact law: {reason}."
                return None
            return DiscreteLaw.of(self._known.target_atoms(x), mass, self._rounding)
        return None if self._known else self._users_law

    @cached_property
    def _users_law(self) -> DiscreteLaw | None:
        """The law that a user's class gives, checked; or that over all of a few states."""
        sampler = self._sampler
        assert sampler
        with declared.faults_tolerated(sampler, unused=[]):
            if given := declared.own_law(sampler):
                draws = sampler.draws(self._rng("law"), 20_000)
                declared.check_law(sampler, given, draws[:, TARGET_COLUMN])
                self.failure_rate = given.failure_rate
                return DiscreteLaw.of(given.values, given.mass, self._rounding)
        every = sampler.every_state()
        if every is None:
            return None
        return self._law_of(np.concatenate([sampler.values(x)[:, TARGET_COLUMN] for x in every]))

    def _law_of(self, values: Array) -> DiscreteLaw:
        """The law of equally likely values, given that they are not NaN."""
        has_failed = np.isnan(values)
        if has_failed.all():
            raise InputError("the statistic is NaN in every draw.")
        self.failure_rate = float(has_failed.mean())
        return DiscreteLaw.of(*np.unique(values[~has_failed], return_counts=True), self._rounding)

    @cached_property
    def _drawn_law(self) -> DiscreteLaw:
        """The law of as many plain draws as the budget allows."""
        rng = self._rng("draws")
        if self._known and not self._known.sampling.can_draw:
            raise InputError(f"the model's states are too long to draw. {self.why_no_law}")
        if self._sampler:
            affordable = DRAWS_WORK // self._sampler.sample(rng, 1).size
        else:
            assert self._known
            affordable = int(DRAWS_WORK * 1e-8 / self._known.cost.draw)
        size = int(np.clip(affordable, FEWEST_DRAWS, MOST_DRAWS))
        if self._known:
            values = self._known.draw_with_target(rng, size).target
        else:
            assert self._sampler
            values = self._sampler.draws(rng, size)[:, TARGET_COLUMN]
        return self._law_of(values)

    def _sampled(
        self, value: float, side: str, k: int, smallest_p: float
    ) -> tuple[PValue, list[Array]]:
        """A one-sided p-value where k draws were as extreme, and the values that splitting met."""
        law = self._drawn_law
        N = round(law.total)
        plain = pvalues.counted(k, N)
        if k >= pvalues.ENOUGH:
            return plain, []
        limit = plain.high
        if self._known and not k and np.isfinite(value):
            mean, sd, _ = self._known.target.moments
            limit = pvalues.upper_limit((value - mean) / sd, side, N)

        def unsplit(reason: InputError) -> tuple[PValue, list[Array]]:
            note = f"Splitting cannot take this model further, as {str(reason).rstrip('.')}."
            return (replace(plain, note=note) if k else pvalues.below(limit, note)), []

        rng = self._rng("splitting")
        try:
            if not self._sampler:
                raise InputError("its states are not drawn whole, so there is nothing to move")
            if np.isinf(value):
                raise InputError("no finite values lead up to an infinite one")
            chain = self._sampler.chain(self._scale(value, side), value, rng)
        except InputError as reason:
            return unsplit(reason)

        def split(_: None) -> PValue:
            return pvalues.sampled(chain, side, k, N, smallest_p, rng, PARTICLES, limit)

        (p,) = map_on_cores(split, [None], "Splitting")  # in one thread, as it runs a user's code
        if p.method == Method.SPLITTING or p.high < limit:
            kept = 1 - self.failure_rate  # splitting has counted failed draws as not extreme
            p = replace(p, value=p.value / kept, low=p.low / kept, high=p.high / kept)
            try:
                chain.check_reach(self._rng("phases"), law, side)
            except InputError as reason:
                return unsplit(reason)
        is_smallest = p.value * (1 - self.failure_rate) <= smallest_p * (1 + 1e-9)
        if p.method == Method.BELOW and is_smallest:
            p = replace(p, note="The p-value is not sought below smallest_p.")
        if p.high < limit and p.method != Method.PERMUTATIONS:
            caveat = (
                "Splitting misses any part of the tail that its steps do not reach, as one very "
                "rare entry or a second phase can make. Without splitting, the one-sided p-value "
                f"is below {upwards(limit)}."
            )
            p = replace(p, note=f"{p.note} {caveat}".lstrip())
        return p, chain.seen

    def _by_reference(self, law: DiscreteLaw, is_exact: bool, value: float, side: str) -> float:
        """The p-value by the reference law, or by the normal law with the target's moments."""
        approximation = self._reference
        if approximation is None:
            if self._known:
                mean, sd, _ = self._known.target.moments
            elif lacks_moments(law.values).any():
                return np.nan
            elif is_exact:
                mean = np.average(law.values, weights=law.weights)
                sd = np.sqrt(np.average((law.values - mean) ** 2, weights=law.weights))
            else:
                mean, sd, _ = self._declared_or_fitted(law)
            approximation = normal(np.asarray(mean), np.asarray(sd or np.nan))
        at = np.array([value])
        tails = {"less": approximation.less(at).item(), "greater": approximation.greater(at).item()}
        return float(tails.get(side, np.minimum(2 * min(tails.values()), 1)))

    def _declared_or_fitted(self, law: DiscreteLaw) -> Array:
        """The mean, sd and skewness: as a user's class declares them, or else from the draws."""
        assert self._sampler
        mean, Sigma = (self._sampler.declared(name) for name in ("mean", "Sigma"))
        known = np.full(3, np.nan)
        known[0] = np.nan if mean is None else mean[TARGET_COLUMN]
        known[1] = np.nan if Sigma is None else np.sqrt(Sigma[TARGET_COLUMN, TARGET_COLUMN])
        return fit_moments(law.values, law.weights, known).values


def _repeats(draws: DiscreteLaw) -> bool:
    """Whether most of the draws share their value with another, as those of a discrete law do."""
    return bool(draws.weights[draws.weights > 1].sum() > 0.5 * draws.total)


def _may_crowd_at_zero(draws: DiscreteLaw) -> bool:
    """Whether a statistic may near 0 through many powers of ten, beyond what its draws show."""
    if draws.values[0] < 0 < draws.values[-1]:
        return False
    return not _repeats(draws) or draws.rounding.floor == 0


def _loosely_tied(law: DiscreteLaw, tie: Interval) -> float:
    """The chance of the values within a tie, if a stricter rule would tell them apart."""
    values = (law.unmerged or law).values
    tied = values[(values >= tie.low) & (values <= tie.high)]
    if len(tied) < 2 or np.ptp(tied) <= law.rounding.stricter.width_at(tied).max():
        return 0.0
    return law.chance_within(tie)

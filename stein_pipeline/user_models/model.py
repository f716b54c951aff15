"""A user's class, adapted to what the stages need."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record
from stein_pipeline.estimation.heavy_tails import why_withheld
from stein_pipeline.estimation.jackknife import GROUPS, jackknife_variance
from stein_pipeline.estimation.moments import ConditionalMoments
from stein_pipeline.estimation.true_sizes import Target
from stein_pipeline.models.base import STATES, Cost, Diagnosis, Draws, Model, Rarity, Sampling
from stein_pipeline.models.parts import (
    NOT_KNOWN,
    ExactLaw,
    ExactTerms,
    Fitted,
    Unknown,
)
from stein_pipeline.quantities.status import Status, why_not_finite
from stein_pipeline.quantities.variables import USERS_MODEL
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.user_models import checks, declared
from stein_pipeline.user_models.fit import Fit, fit_without_steps
from stein_pipeline.user_models.sampler import DECLARED, TARGET_COLUMN, lacks_moments

if TYPE_CHECKING:
    from stein_pipeline.user_models.kinds.base import Kind

DEFAULT_STATES = (GROUPS, 100, 200, 500, 1000, STATES)
FEWEST_TO_FIT = 200  # draws
FEWEST_FOR_TAILS = 5000  # draws. With fewer, a few may carry the variance of a light tail too
# It gives blocks of 100 states, and of 10⁴ draws.
COST = Cost(derive=3.0, state=5e-3, draw=2e-5, is_known=False)


class ModelOfClass(Model):
    """The model of a user's checked class, whether that model is fitted or exact."""

    name = USERS_MODEL

    def __init__(self, sampler: "Kind") -> None:
        self.sampler = sampler
        self.cell = {}

    @property
    def cost(self) -> Cost:
        return COST

    def draw(self, rng: Generator, size: int) -> Array:
        return self.draw_with_target(rng, size).W

    @property
    @abstractmethod
    def _scales(self) -> tuple[Array, Array]:
        """Each column's mean and standard deviation, in the sampler's units."""

    @property
    def column_scales(self) -> tuple[Array, Array]:
        units, used = self.sampler.units, self.sampler.columns or slice(None)
        offset, unit = units.offset[used].astype(float), units.unit[used]
        mean, sd = self._scales
        return offset + unit * mean, unit * sd

    @property
    def _mean_and_sd(self) -> tuple[float, float]:
        """The target's mean and standard deviation, in the sampler's units."""
        mean, sd = self._scales
        return float(mean[TARGET_COLUMN]), float(sd[TARGET_COLUMN])

    @property
    def target_moments(self) -> tuple[float, float]:
        """The target's mean and variance in its own units, or NaN if that would overflow."""
        units = self.sampler.units
        mean, sd = self._mean_and_sd
        own_sd = float(units.unit[TARGET_COLUMN]) * sd
        return units.outside(mean), own_sd**2 if 1e-150 < own_sd < 1e150 else np.nan

    def _target_with(self, mean: float, sd: float, has_reference: bool) -> Target:
        """The target in the sampler's units, with these moments and the class's reference law."""
        units = self.sampler.units
        return Target(
            np.array([mean, sd, np.nan]),
            reference=declared.reference_law(self.sampler) if has_reference else None,
            offset=int(units.offset[TARGET_COLUMN]),
            unit=float(units.unit[TARGET_COLUMN]),
            rounding=units.rounding,
        )

    def _variables_of_class(
        self, test: declared.OwnTest, names: list[str], unused: list[str]
    ) -> Record:
        """The cube's variables for the class's test, its columns' names, and its unused methods."""
        found: Record = {
            "unused": "; ".join(dict.fromkeys([*unused, *self.sampler.unused])),
            "reference_law": test.law_name,
            "model_alternative": test.alternative,
            "test_warning": test.test_warning,
        }
        if names:
            found["column_name"] = np.array(names)
        return found


class ExactModelOfClass(ModelOfClass, ExactTerms, ExactLaw):
    """The model of a class whose base class gives its mean, Σ and Λ exactly."""

    def _unused_declarations(self) -> list[str]:
        """Why the class's own mean, Σ, Λ or law is not used, for each that it has."""
        return [
            f"{self.sampler.name}.{method}, as its base class finds that itself"
            for method in (*DECLARED, "law")
            if self.sampler.defines(method)
        ]

    @cached_property
    def _own_test(self) -> tuple[declared.OwnTest, list[str]]:
        """The class's test, and why anything optional in the class is not used."""
        unused = self._unused_declarations()
        mean, _ = self._mean_and_sd
        return declared.own_test(self.sampler, np.array([mean]), unused), unused

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """What the class declares, and why it has no coupling, if it has none."""
        test, unused = self._own_test
        found = self._variables_of_class(test, declared.names(self.sampler), unused)
        found |= self.sampler.coupling_variables(count=0) | {"exact_embedding": True}
        if self.sampler.why_no_coupling:
            return Diagnosis(no_coupling=self.sampler.why_no_coupling, variables=found)
        return replace(super().diagnosis, variables=found)

    @cached_property
    def target(self) -> Target:
        """The target's exact mean and standard deviation, and the class's reference law."""
        test, _ = self._own_test
        return self._target_with(*self._mean_and_sd, has_reference=bool(test.law_name))


def events_by_kurtosis(kurtosis: Array) -> Array:
    """How many rare events a count with this excess kurtosis would have."""
    # A sum of rare events has an excess kurtosis of a few over their expected number.
    return np.where(kurtosis > 0.1, 5 / np.maximum(kurtosis, 0.1), np.inf)


def standardised_atoms(x: Array, mass: Array) -> Array:
    """A law's values, less its mean and over its standard deviation."""
    for _ in range(2):  # the second takes away the rounding error of a large mean
        x = x - mass @ x
    return np.asarray(x / np.sqrt(mass @ x**2))


class UserModel(ModelOfClass, Fitted, ExactLaw):
    """W is the user's statistic, centred and scaled to unit variances. The target is the last."""

    def __init__(self, sampler: "Kind", steps: int | None, fit_states: int | None) -> None:
        super().__init__(sampler)
        self._steps, self._fit_states = steps, fit_states

    @property
    def sampling(self) -> Sampling:
        return self.sampler.sampling(self._steps)

    def calibrate(self, rng: Generator) -> Record:
        """Fit the mean, Σ and Λ, and check the coupling. Return the `Fit` as a record."""
        assert self._fit_states  # else it is fitted on its draws
        return vars(self.sampler.fit(rng, self._fit_states, self._steps))

    @property
    def fits_on_draws(self) -> bool:
        return self._fit_states is None

    def calibrate_on_draws(self, rng: Generator, size: int) -> tuple[Record, Draws]:
        V = self.sampler.draws(rng, max(size, FEWEST_TO_FIT))
        calibration = vars(fit_without_steps(self.sampler, V))
        self.restore(calibration)
        return calibration, self._as_draws(V[:size])

    def restore(self, calibration: Record) -> None:
        self._fit = Fit(**calibration)
        self.limit = self._fit.limit

    @property
    def rarity(self) -> Rarity:
        events = events_by_kurtosis(self._fit.kurtosis)
        return Rarity(
            effective_events=float(events[TARGET_COLUMN]),
            other_events=min(events.min(), self._fit.moving_steps),
            large_steps=self._fit.large_steps,
        )

    @cached_property
    def fits(self) -> list[Embedding]:
        """The fitted embedding, and then each refit that leaves out a group of the fit's states."""
        f = self._fit
        shifts = (f.means - f.means[0]) / f.scale
        make = self.sampler.embedding_type
        return [
            make(Lambda, Sigma, len(Sigma) - 1, shift=shift, kept=f.kept, claimed=f.claimed)
            for Lambda, Sigma, shift in zip(f.Lambdas, f.Sigmas, shifts, strict=True)
        ]

    @property
    def embedding(self) -> Embedding:
        return self.fits[0]

    @property
    def _scales(self) -> tuple[Array, Array]:
        return self._fit.means[0], self._fit.scale

    @property
    def _mean_and_sd(self) -> tuple[float, float]:
        """The target's mean and standard deviation in the sampler's units: its law's, if any."""
        if self._law and self._law.has_moments:
            x, mass, _ = self._law
            mean = float(mass @ x)
            return mean, float(np.sqrt(mass @ (x - mean) ** 2))
        f = self._fit
        sd = f.scale[TARGET_COLUMN] * np.sqrt(f.target_variances[0])
        return float(f.target_means[0]), float(sd)

    @property
    def target_errors(self) -> tuple[float, float]:
        """The standard errors of the target's fitted mean and variance, from the refits."""
        f = self._fit
        if self._law and self._law.has_moments:
            return 0.0, 0.0
        if f.not_finite:
            return np.nan, np.nan
        variance, *refitted_variances = f.target_variances
        _, *refitted_means = f.target_means
        refits = np.column_stack([refitted_means, np.array(refitted_variances) / variance])
        of_mean, relative = np.sqrt(jackknife_variance(refits)) * f.widening[TARGET_COLUMN]
        _, own_variance = self.target_moments
        return of_mean * self.sampler.units.unit[TARGET_COLUMN], relative * own_variance

    @cached_property
    def _law(self) -> declared.Law | None:
        """The law of the target that the user gives, if it agreed with the fit's sample."""
        return declared.own_law(self.sampler) if self._fit.has_law else None

    @cached_property
    def target(self) -> Target:
        """The target's reference law and units, with the moments that its class gives exactly."""
        mean, sd = self._mean_and_sd
        if not (self._law and self._law.has_moments):
            mean = mean if "mean" in self._fit.claimed else np.nan
            sd = sd if "Sigma" in self._fit.claimed else np.nan
        return replace(
            self._target_with(mean, sd, has_reference=bool(self._fit.law_name)),
            is_bounded=bool(self._fit.is_bounded[TARGET_COLUMN]),
            has_moments=self.embedding.target not in self._fit.not_finite,
            failure_rate=self._law.failure_rate if self._law else np.nan,
        )

    def target_atoms(self, standardised: Array) -> Array:
        """The values of the user's `law()`, in the order of the standardised atoms."""
        assert self._law  # only then is there an exact law
        return self._law.values

    @property
    def diagnosis(self) -> Diagnosis:
        """What the sample that fitted Σ and Λ has shown about the class and its coupling."""
        f = self._fit
        test = declared.OwnTest(f.alternative, f.law_name, f.test_warning)
        found = self._variables_of_class(test, f.names, f.unused)
        found["same_law_p"] = f.same_law_p
        found["exchangeable_p"] = f.exchangeable_p
        found["coupling_warning"] = "; ".join(f.doubts)
        return Diagnosis(
            no_coupling=self.sampler.why_no_coupling,
            no_variance=self._why_Sigma_is_unknown(),
            failing_steps=f.no_bounds,
            not_exchangeable=self._why_not_exchangeable(),
            variables=found | self.sampler.coupling_variables(f.steps),
        )

    def _why_Sigma_is_unknown(self) -> tuple[Status, str] | None:
        """The status and the reason, if some column has no variance or a few draws carry it."""
        f = self._fit
        if f.not_finite:
            return Status.NOT_FINITE, why_not_finite(f.not_finite, len(f.scale))
        if not len(f.heavy_columns):
            return None
        last = f.heavy_columns.max()
        which = "the target" if last + 1 == len(f.scale) else f"column {last + 1}"
        if self.fits_on_draws and f.size < FEWEST_FOR_TAILS:
            reason = why_withheld(f"the variance of {which}", is_bounded=True)
            return Status.TOO_FEW_EVENTS, f"too few draws: {reason}"
        is_bounded = bool(f.is_bounded[last])
        code = Status.TOO_FEW_EVENTS if is_bounded else Status.HEAVY_TAILS
        return code, f"{code}: {why_withheld(f'the variance of {which}', is_bounded)}"

    def _why_not_exchangeable(self) -> str:
        """What the first of the fit's two tests that rejected the pair found, if one did."""
        if self._fit.same_law_p < checks.LEVEL / 2:
            return "W′ does not have the law of W, so the pair is not exchangeable"
        if self._fit.exchangeable_p < checks.LEVEL / 2:
            return "the pair is not exchangeable: steps go one way more often than back"
        return ""

    def exact_law(self, z: float = 0) -> tuple[Array, Array]:
        """The user's `law()`, standardised. It raises Unknown if there is none."""
        if self._law is None:
            raise Unknown(NOT_KNOWN)
        x, mass, _ = self._law
        if not self._law.has_moments:
            return np.full(len(x), np.nan), mass
        return standardised_atoms(x, mass), mass

    def _scaled(self, V: Array) -> Array:
        """W for the statistics V: centred and scaled by the fit."""
        return np.asarray((V - self._fit.means[0]) / self._fit.scale)

    def draw_with_target(self, rng: Generator, size: int) -> Draws:
        """Independent draws of W, and of the target before it is centred and scaled."""
        return self._as_draws(self.sampler.draws(rng, size))

    def _as_draws(self, V: Array) -> Draws:
        return Draws(self._scaled(np.where(lacks_moments(V), np.nan, V)), V[:, TARGET_COLUMN])

    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
        """Sample states with the moments of their steps or paths, and step from the first few."""
        sampler, steps, count = self.sampler, self.sampler.steps, self._fit.steps
        before, rows, after = [], [], []
        for states, V in sampler.batches(rng, size, steps.extra_bytes(count)):
            rows.append(steps.rows(rng, states, V, count, self.fits, self._fit.scale))
            before.append(V)
            after.append(sampler.statistic(sampler.step(rng, states)) if pairs else V)
        W = self._scaled(np.concatenate(before))
        W_next = self._scaled(np.concatenate(after))
        return ConditionalMoments(W, np.concatenate(rows), W_next[:pairs])

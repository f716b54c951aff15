"""A user's class, adapted to what the stages need."""

from functools import cached_property

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record
from stein_pipeline.estimation.as_used import Target
from stein_pipeline.estimation.groups import GROUPS
from stein_pipeline.estimation.jackknife import jackknife_variance
from stein_pipeline.estimation.moments import ConditionalMoments, rows_of_moves
from stein_pipeline.models.base import STATES, Cost, Model, Unknown
from stein_pipeline.quantities.variables import USERS_MODEL
from stein_pipeline.theory.embedding import Embedding, PathEmbedding
from stein_pipeline.user_models import checks, extras, path, reference
from stein_pipeline.user_models.fit import BATCHES, Fit, fit
from stein_pipeline.user_models.sampler import Sampler

STATES_WORK = 1e10  # entries of states that a cell reads by default, if the fewest states allow
DEFAULT_STATES = (GROUPS, 100, 200, 500, 1000, STATES)
# It gives blocks of 100 states, and of 10⁴ draws.
COST = Cost(derive=3.0, state=5e-3, draw=2e-5, is_known=False)


def default_fit_states(sampler: Sampler) -> int:
    """How many states the fit takes by default. With no coupling, little rests on it."""
    return 50_000 if sampler.has_coupling else 20_000


class ModelOfClass(Model):
    """The model of a user's checked class, whether that model is fitted or exact."""

    name = USERS_MODEL

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler
        self.has_coupling = sampler.has_coupling
        self.cell = {}

    @property
    def cost(self) -> Cost:
        return COST

    def draw(self, rng: Generator, size: int) -> Array:
        return self.draw_with_target(rng, size)[0]

    def _declared(self, test: reference.OwnTest, names: list[str], unused: list[str]) -> Record:
        """The cube's variables for the class's coupling, test and names, and for what is unused."""
        found: Record = {
            "has_coupling": self.has_coupling,
            "by_path": self.sampler.by_path,
            "unused": "; ".join(unused),
            "reference_law": test.law_name,
            "model_alternative": test.alternative,
        }
        if names:
            found["column_name"] = np.array(names)
        return found


class UserModel(ModelOfClass):
    """W is the user's statistic, centred and scaled to unit variances. The target is the last."""

    target_is_fitted = True

    def __init__(
        self, sampler: Sampler, steps: int | None = None, fit_states: int | None = None
    ) -> None:
        super().__init__(sampler)
        self._steps = steps
        self._fit_states = fit_states or default_fit_states(sampler)

    @property
    def default_states(self) -> int:  # type: ignore[override]
        """The most states whose work, by a formula in the model's size, is within the budget."""
        affordable = STATES_WORK / self.sampler.state_work(self._steps)
        return max((x for x in DEFAULT_STATES if x <= affordable), default=DEFAULT_STATES[0])

    def calibrate(self, rng: Generator) -> Record:
        """Fit the mean, Σ and Λ, and check the coupling. Return the `Fit` as a record."""
        return vars(fit(self.sampler, rng, self._fit_states, self._steps))

    def restore(self, calibration: Record) -> None:
        """Take up a stored `Fit`, and judge how rare the events and how heavy the tails are."""
        self._fit = Fit(**calibration)
        self.limit = self._fit.limit
        kurtosis = self._fit.kurtosis
        # A sum of rare events has an excess kurtosis of a few over their expected number.
        events = np.where(kurtosis > 0.1, 5 / np.maximum(kurtosis, 0.1), np.inf)
        self._like_events = events[-1]
        self.other_events = min(events.min(), self._fit.moving_steps)
        self.large_steps = self._fit.large_steps
        heavy = self._fit.heavy_columns
        if len(heavy):
            which = "the target" if heavy[-1] == len(kurtosis) - 1 else f"column {heavy[-1] + 1}"
            self.heavy_tails = (
                f"heavy tails: a few draws carry the variance of {which}, which may not exist, so "
                "what rests on it is withheld"
            )

    @property
    def effective_events(self) -> float:
        """How many rare events a count with the target's kurtosis would have."""
        return float(self._like_events)

    @cached_property
    def fits(self) -> list[Embedding]:
        """The fitted embedding, and then each refit that leaves out a group of the fit's states."""
        f = self._fit
        shifts = (f.means - f.means[0]) / f.scale
        kind = PathEmbedding if self.sampler.by_path else Embedding
        return [
            kind(Lambda, Sigma, len(Sigma) - 1, shift=shift, kept=f.kept, claimed=f.claimed)
            for Lambda, Sigma, shift in zip(f.Lambdas, f.Sigmas, shifts, strict=True)
        ]

    @property
    def embedding(self) -> Embedding:
        return self.fits[0]

    @property
    def target_moments(self) -> tuple[float, float]:
        """The target's mean and variance in its own units, or NaN if that would overflow."""
        units = self.sampler.units
        mean, sd = self._mean_and_sd
        own_sd = float(units.unit[-1]) * sd
        return units.outside(mean), own_sd**2 if 1e-150 < own_sd < 1e150 else np.nan

    @property
    def _mean_and_sd(self) -> tuple[float, float]:
        """The target's fitted or declared mean and standard deviation, in the sampler's units."""
        f = self._fit
        return float(f.means[0, -1]), float(f.scale[-1] * np.sqrt(f.Sigmas[0, -1, -1]))

    @property
    def target_errors(self) -> tuple[float, float]:
        """The standard errors of the target's fitted mean and variance, from the refits."""
        f = self._fit
        refits = np.column_stack([f.means[1:, -1], f.Sigmas[1:, -1, -1] / f.Sigmas[0, -1, -1]])
        of_mean, relative = np.sqrt(jackknife_variance(refits)) * f.widening[-1]
        return of_mean * self.sampler.units.unit[-1], relative * self.target_moments[1]

    @cached_property
    def _law(self) -> tuple[Array, Array] | None:
        """The law of the target that the user gives, if it agreed with the fit's sample."""
        return extras.law(self.sampler) if self._fit.has_law else None

    @cached_property
    def target(self) -> Target:
        """The target's reference law and units, with the moments that its class gives exactly."""
        mean, sd = self._mean_and_sd
        if self._law:
            x, mass = self._law
            mean = float(mass @ x)
            sd = float(np.sqrt(mass @ (x - mean) ** 2))
        else:
            mean = mean if "mean" in self._fit.claimed else np.nan
            sd = sd if "Sigma" in self._fit.claimed else np.nan
        units = self.sampler.units
        return Target(
            np.array([mean, sd, np.nan]),
            reference=reference.reference(self.sampler) if self._fit.law_name else None,
            offset=int(units.offset[-1]),
            unit=float(units.unit[-1]),
        )

    def target_atoms(self, standardised: Array) -> Array:
        """The values of the user's `law()`, in the order of the standardised atoms."""
        assert self._law  # only then is there an exact law
        return self._law[0]

    def rejection(self) -> str | None:
        """Why the pair is not exchangeable, if one of the fit's two tests rejected it."""
        if self._fit.same_law_p < checks.LEVEL / 2:
            return "W′ does not have the law of W, so the pair is not exchangeable"
        if self._fit.exchangeable_p < checks.LEVEL / 2:
            return "the pair is not exchangeable: steps go one way more often than back"
        return None

    def diagnostics(self) -> Record:
        """What the fit found about the class and its coupling, as the cube's variables."""
        f = self._fit
        found = self._declared(reference.OwnTest(f.alternative, f.law_name), f.names, f.unused)
        found["same_law_p"] = f.same_law_p
        found["exchangeable_p"] = f.exchangeable_p
        found["coupling_warning"] = "; ".join(f.doubts)
        if f.steps and not self.sampler.has_moves:
            found["steps"] = f.steps
        return found

    def exact_law(self) -> tuple[Array, Array]:
        """The user's `law()`, standardised. It raises Unknown if there is none."""
        if self._law is None:
            raise Unknown("not known for this model")
        x, mass = self._law
        for _ in range(2):  # the second takes away the rounding error of a large mean
            x = x - mass @ x
        return x / np.sqrt(mass @ x**2), mass

    def _scaled(self, V: Array) -> Array:
        """W for the statistics V: centred and scaled by the fit."""
        return np.asarray((V - self._fit.means[0]) / self._fit.scale)

    def draw_with_target(self, rng: Generator, size: int) -> tuple[Array, Array]:
        """Independent draws of W, and of the target before it is centred and scaled."""
        V = self.sampler.draws(rng, size)
        return self._scaled(V), V[:, -1]

    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
        """Sample states with the moments of their steps or paths, and step from the first few."""
        sampler = self.sampler
        paths = self._fit.steps if sampler.by_path else 0
        rows_of = self._rows_of_paths if sampler.by_path else self._rows_of_steps
        before, rows, after = [], [], []
        for states, V in sampler.batches(rng, size, moves=True, paths=paths):
            rows.append(rows_of(rng, states, V))
            before.append(V)
            after.append(sampler.statistic(sampler.step(rng, states)) if pairs else V)
        W = self._scaled(np.concatenate(before))
        W_next = self._scaled(np.concatenate(after))
        return ConditionalMoments(W, np.concatenate(rows), W_next[:pairs])

    def _rows_of_steps(self, rng: Generator, states: Array, V: Array) -> Array:
        """Rows as (states, fits, batches, row), from all the moves or from sampled steps."""
        sampler, scale = self.sampler, self._fit.scale
        if sampler.has_moves:
            Delta, chance = sampler.moves(states)
        else:
            each = self._fit.steps // BATCHES
            Delta = sampler.changes(rng, states, V, BATCHES * each)
            Delta = Delta.reshape(len(V), -1, BATCHES, each).swapaxes(1, 2)
            Delta = Delta.reshape(-1, len(scale), each)
            chance = np.full((1, each), 1 / each)
        Delta = np.ascontiguousarray(Delta / scale[:, None])
        by_fit = [rows_of_moves(f, Delta, chance) for f in self.fits]
        return np.stack([x.reshape(len(V), -1, x.shape[-1]) for x in by_fit], axis=1)

    def _rows_of_paths(self, rng: Generator, states: Array, V: Array) -> Array:
        """Rows as (states, fits, batches, row), where each batch is one path from the state."""
        owner = np.arange(len(V)).repeat(self._fit.steps)
        parts = []
        for some in np.array_split(owner, 1 + len(owner) * self.sampler.path_bytes // 2**24):
            if len(some):
                paths = path.random_paths(self.sampler, rng, states[some], V[some])
                parts.append(paths.rows(self.fits, self._fit.scale))
        rows = np.concatenate(parts)
        return rows.reshape(len(V), -1, *rows.shape[1:]).swapaxes(1, 2)

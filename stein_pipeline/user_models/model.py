"""A user's class, adapted to what the stages need."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record
from stein_pipeline.estimation.moments import ConditionalMoments, rows_of_moves
from stein_pipeline.models.base import Cost, Model, Unknown
from stein_pipeline.quantities.variables import USERS_MODEL
from stein_pipeline.theory.embedding import Embedding, PathEmbedding
from stein_pipeline.user_models import checks, extras, path
from stein_pipeline.user_models.fit import BATCHES, Fit, fit
from stein_pipeline.user_models.sampler import Sampler

FIT_STATES = 50_000
COST = Cost(derive=3.0, state=5e-3, draw=2e-5)  # nominal: blocks of 100 states and 10⁴ draws


class UserModel(Model):
    """W is the user's statistic, centred and scaled to unit variances. The target is the last."""

    name = USERS_MODEL

    def __init__(
        self, sampler: Sampler, steps: int | None = None, fit_states: int | None = None
    ) -> None:
        self.sampler = sampler
        self._steps = steps
        self._fit_states = fit_states or FIT_STATES
        self.cell: dict[str, Any] = {}

    def calibrate(self, rng: Generator) -> Record:
        return vars(fit(self.sampler, rng, self._fit_states, self._steps))

    def restore(self, calibration: Record) -> None:
        self._fit = Fit(**calibration)
        self.limit = self._fit.limit
        kurtosis = self._fit.kurtosis
        # A sum of rare events has an excess kurtosis of a few over their expected number.
        events = np.where(kurtosis > 0.1, 5 / np.maximum(kurtosis, 0.1), np.inf)
        self._like_events = events[-1]
        self.other_events = min(events.min(), self._fit.moving_steps)
        self.large_steps = self._fit.large_steps

    @property
    def effective_events(self) -> float:
        """How many rare events a count with the target's kurtosis would have."""
        return float(self._like_events)

    @cached_property
    def fits(self) -> list[Embedding]:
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
        return self._fit.means[0, -1], self._fit.scale[-1] ** 2 * self.embedding.Sigma[-1, -1]

    @property
    def cost(self) -> Cost:
        return COST

    def rejection(self) -> str | None:
        if self._fit.same_law_p < checks.LEVEL / 2:
            return "W′ does not have the law of W, so the pair is not exchangeable"
        if self._fit.exchangeable_p < checks.LEVEL / 2:
            return "the pair is not exchangeable: steps go one way more often than back"
        return None

    def diagnostics(self) -> Record:
        found: Record = {
            "same_law_p": self._fit.same_law_p,
            "exchangeable_p": self._fit.exchangeable_p,
            "coupling_warning": "; ".join(self._fit.doubts),
            "by_path": self.sampler.by_path,
            "unused": "; ".join(self._fit.unused),
        }
        if self._fit.names:
            found["column_name"] = np.array(self._fit.names)
        if not self.sampler.has_moves:
            found["steps"] = self._fit.steps
        return found

    def exact_law(self) -> tuple[Array, Array]:
        law = extras.law(self.sampler) if self._fit.has_law else None
        if law is None:
            raise Unknown("not known for this model")
        x, mass = law
        for _ in range(2):  # the second takes away the rounding error of a large mean
            x = x - mass @ x
        return x / np.sqrt(mass @ x**2), mass

    def _scaled(self, V: Array) -> Array:
        """W for the statistics V: centred and scaled by the fit."""
        return np.asarray((V - self._fit.means[0]) / self._fit.scale)

    def draw(self, rng: Generator, size: int) -> Array:
        return self._scaled(np.concatenate([V for _, V in self.sampler.batches(rng, size)]))

    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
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

"""The exact model of a user's class whose every state is visited."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record, choose
from stein_pipeline.errors import InputError
from stein_pipeline.estimation.every_state import Tabulated, changes, drifts
from stein_pipeline.estimation.moments import ConditionalMoments
from stein_pipeline.estimation.true_sizes import Target
from stein_pipeline.models.base import Diagnosis, Draws, Rarity
from stein_pipeline.models.parts import Calibrated
from stein_pipeline.theory.discrete_law import DiscreteLaw
from stein_pipeline.theory.embedding import Embedding, independent_coordinates
from stein_pipeline.user_models.model import (
    ExactModelOfClass,
    events_by_kurtosis,
    standardised_atoms,
)
from stein_pipeline.user_models.pilot import Pilot, least_squares_Lambda
from stein_pipeline.user_models.sampler import TARGET_COLUMN, lacks_moments, varies
from stein_pipeline.user_models.visited import algebra
from stein_pipeline.user_models.visited.states import AllStates

if TYPE_CHECKING:
    from stein_pipeline.user_models.kinds.base import Stepped

CHECKED_STATES = 200  # at which a class's own `moves` are checked
NO_VISIT = "exact sums over all the states, as"
FARTHEST = 1e30  # standard deviations from the mean. The variances need eighth powers


def visit(kind: "Stepped", states: AllStates) -> "VisitedModel | None":
    """Evaluate the statistic at every state. With no finite, varying columns there is no model."""
    try:
        allowed = states.allowed
        values = states.table(kind, lambda x: kind.values(x, keep=False), allowed)
    except InputError as fault:  # perhaps at a state that no sample will hold
        kind.unused.append(f"{NO_VISIT} one of them fails: {str(fault).rstrip('.')}")
        return None
    if lacks_moments(values).any():
        kind.unused.append(f"{NO_VISIT} the statistic is infinite or NaN at some")
        return None
    chance = states.space.chance
    # The likeliest value is subtracted first, which keeps the part of rare states exact.
    usual = values[chance[allowed].argmax()]
    V = np.tile(usual, (states.size, 1))
    V[allowed] = values
    offset = chance @ (V - usual)
    centred = V - usual - offset
    sd = np.sqrt(chance @ centred**2)
    if not varies(V - usual, V).any(axis=0).all():
        return None
    if (np.abs(centred) >= FARTHEST * sd).any():
        kind.unused.append(f"{NO_VISIT} a value lies too far out for floating point")
        return None
    return VisitedModel(kind, states, centred / sd, V[:, TARGET_COLUMN], usual + offset, sd)


class VisitedModel(ExactModelOfClass, Calibrated):
    """W is a table of the statistic, centred and scaled to unit variances. The target is the last.

    The `target`, `mean` and `sd` are in the sampler's units.
    """

    sampler: "Stepped"

    def __init__(
        self, kind: "Stepped", states: AllStates, W: Array, target: Array, mean: Array, sd: Array
    ) -> None:
        super().__init__(kind)
        self._states, self.space = states, states.space
        self.W, self._target, self._mean, self._sd = W, target, mean, sd
        self.limit = kind.declared("Sigma_limit")

    def calibrate(self, rng: Generator) -> Record:
        """Check `sample` and any `moves` against the states, and find Λ and Σ."""
        doubts = self.sampler.check_against(rng, self._states, self.W)
        if self.sampler.defines("moves"):
            self._check_moves(rng)
        weighted = self.space.chance[:, None] * self.W
        Sigma = weighted.T @ self.W
        Sigma = (Sigma + Sigma.T) / 2
        kept = independent_coordinates(Sigma, len(Sigma) - 1)
        Lambda = least_squares_Lambda(-self.drift.T @ weighted, Sigma, kept)
        return {"Lambda": Lambda, "Sigma": Sigma, "kept": kept, "doubts": doubts}

    def _check_moves(self, rng: Generator) -> None:
        """Raise a fault unless the class's `moves` have the moments of the step, at some states."""
        numbers = rng.choice(self._states.size, CHECKED_STATES, p=self.space.chance)
        W = self.W[numbers]
        Delta, chance = self.sampler.moves(self._states.states(numbers))
        given = Pilot.of(W, Delta / self._sd[:, None], chance)
        after, chance = self.space.moves(numbers)
        algebra.check_moves(
            self.sampler, given, Pilot.of(W, changes(self.W, numbers, after), chance)
        )

    def restore(self, calibration: Record) -> None:
        self._found = calibration

    @cached_property
    def drift(self) -> Array:
        """E[W′ − W | X] at every state."""
        return drifts(self.space, self.W)

    @cached_property
    def embedding(self) -> Embedding:
        """Σ, and the least-squares Λ."""
        Lambda, Sigma, kept = (self._found[name] for name in ("Lambda", "Sigma", "kept"))
        return self.sampler.embedding_type(Lambda, Sigma, len(Sigma) - 1, kept=kept)

    @property
    def _scales(self) -> tuple[Array, Array]:
        return self._mean, self._sd

    @property
    def rarity(self) -> Rarity:
        events = events_by_kurtosis(self.space.chance @ np.square(self.W**2) - 3)
        return Rarity(
            effective_events=float(events[TARGET_COLUMN]), other_events=float(events.min())
        )

    def _unused_declarations(self) -> list[str]:
        """Raise a fault if the class declares wrong algebra, and list what is only not exact."""
        law = DiscreteLaw.of(*self._law, self.sampler.units.rounding)
        remarks = algebra.check_moments(self.sampler, self._mean, self._sd, self.embedding)
        return remarks + algebra.check_law(self.sampler, law)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """What the class declares, and any doubt that its `sample` follows the states' chances."""
        found = super().diagnosis
        doubts = {"coupling_warning": "; ".join(self._found["doubts"])}
        return replace(found, variables=found.variables | doubts)

    @cached_property
    def target(self) -> Target:
        return replace(super().target, is_bounded=True)

    @cached_property
    def _tabulated(self) -> Tabulated:
        return Tabulated(self.space, self.W, self.embedding, self._states.potential(self.W))

    def exact_features(self) -> tuple[Array, Array]:
        return self._tabulated.exact_features()

    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
        """Sample states, with the moments over all their moves, and take one step from a few."""
        numbers = rng.choice(self._states.size, size, p=self.space.chance)
        after, chance = self.space.moves(numbers[:pairs])
        stepped = after[np.arange(pairs), choose(rng, chance)]
        rows = self._tabulated.rows(numbers)
        return ConditionalMoments.exact(self.W[numbers], rows, self.W[stepped])

    def draw_with_target(self, rng: Generator, size: int) -> Draws:
        """Draws from the user's own `sample`, so that the audit sets it against the exact law."""
        V = self.sampler.draws(rng, size)
        return Draws((V - self._mean) / self._sd, V[:, TARGET_COLUMN])

    @cached_property
    def _law(self) -> tuple[Array, Array]:
        """The target's values in the sampler's units, ascending, and their chances."""
        possible = self.space.possible
        atoms, which = np.unique(self._target[possible], return_inverse=True)
        return atoms, np.bincount(which, self.space.chance[possible])

    def exact_law(self, z: float = 0) -> tuple[Array, Array]:
        atoms, mass = self._law
        return standardised_atoms(atoms, mass), mass

    def target_atoms(self, standardised: Array) -> Array:
        atoms, _ = self._law
        return atoms

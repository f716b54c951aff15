"""What a model gives to the four stages."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.estimation.as_used import Target
from stein_pipeline.estimation.moments import ConditionalMoments
from stein_pipeline.models.axes import Axis
from stein_pipeline.quantities.layout import condensed
from stein_pipeline.quantities.status import NO_COUPLING
from stein_pipeline.quantities.terms import terms
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.theory.exchangeability import asymmetry

STATES, DRAWS = 2000, 200_000  # by default


class Unknown(Exception):
    """An exact value is not available; the message says why."""


@dataclass(frozen=True)
class Cost:
    """Rough CPU seconds for one derive, state, draw and set of exact distances.

    They fix the blocks' sizes, so they are formulas and never timings.
    """

    derive: float
    state: float
    draw: float
    exact: float = 0.0
    is_known: bool = True  # false for a user's model, whose cost only sets the blocks' sizes


class Prepared(NamedTuple):
    """A checked study: the constructor's options, with files read, and the whole grid."""

    options: Record
    grid: dict[str, list[Any]]
    notes: Sequence[str] = ()  # on how the files were read


class Model(ABC):
    """A statistic W and its coupling, at one cell. Constructors do no heavy work."""

    name: ClassVar[str]
    axes: ClassVar[dict[str, Axis]]

    cell: dict[str, Any]
    events: float = float("nan")  # expected in one state, where the target counts events
    other_events: float = float("inf")  # the rarest of all that the terms need to see
    large_steps: float = np.inf  # how many of a state's steps carry the fourth moment
    limit: Array | None = None  # Σ₀ of Proposition 2.8
    full_rank = False  # whether Σ is known to be invertible
    target_is_fitted = False  # whether its mean or its variance comes from a sample
    has_coupling = True  # without one there is no Λ, and there are no bounds
    heavy_tails = ""  # why Σ is not known, if a few draws carry it
    lattice_step: float | None = None  # of the target: 0 for none, and None if it is to be found
    default_states = STATES
    default_draws = DRAWS
    can_simulate = True  # false where one state would be too large to hold
    without_coupling = NO_COUPLING  # why there are no bounds, if there is no coupling

    @property
    def effective_events(self) -> float:
        """How many events the target counts in a state. With few, it is far from normal."""
        return np.inf if np.isnan(self.events) else self.events

    @property
    def nearly_singular(self) -> bool:
        """Whether Σ is known to be invertible, but floating point cannot invert it."""
        e = self.embedding
        return self.full_rank and bool(e.rank < e.dimension or np.linalg.cond(e.Sigma) > 1e11)

    def set_cell(self, **values: Any) -> list[Any]:
        """Check and keep the axis values, and return them."""
        self.cell = {name: self.axes[name].check(name, value) for name, value in values.items()}
        return list(self.cell.values())

    @classmethod
    def prepare(cls, options: Record, grid: Mapping[str, list[Any]], folder: Path) -> Prepared:
        """Check a study's options and axes."""
        check_names(cls.name, "option", options, (), required=False)
        check_names(cls.name, "axis", grid, cls.axes)
        return Prepared(options, dict(grid))

    @property
    @abstractmethod
    def embedding(self) -> Embedding:
        """Λ and Σ."""

    @property
    @abstractmethod
    def target_moments(self) -> tuple[float, float]:
        """The target's mean and variance, in its natural units."""

    @property
    @abstractmethod
    def cost(self) -> Cost:
        """What the cell's work costs."""

    @abstractmethod
    def draw(self, rng: Generator, size: int) -> Array:
        """Independent draws of W.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of all randomness.
        size : int
            Their number.

        Returns
        -------
        ndarray, shape (size, dimension)

        Examples
        --------
        >>> sp.models.Runs(100, 0.5, 2).draw(np.random.default_rng(1), 10).shape
        (10, 2)
        """

    @abstractmethod
    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
        """Independent states, each with the moments of its step.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of all randomness.
        size : int
            The number of states.
        pairs : int, optional
            For so many of the first states, one W′ is drawn too.

        Returns
        -------
        ConditionalMoments
            With `W` and `drift` of shape (size, dimension), `second` of shape
            (size, dimension, dimension), and `W_next` of shape (pairs, dimension).

        Examples
        --------
        >>> sp.models.Runs(100, 0.5, 2).simulate(np.random.default_rng(1), 10).second.shape
        (10, 2, 2)
        """

    @property
    def fits(self) -> list[Embedding]:
        """The embedding, then its leave-one-out refits if it was estimated."""
        return [self.embedding]

    @property
    def target_errors(self) -> tuple[float, float]:
        """The standard errors of the `target_moments`. NaN withholds that moment."""
        return 0.0, 0.0

    @property
    def target(self) -> Target:
        """What is known of the target without draws, in the units of `target_values`."""
        mean, variance = self.target_moments
        unit = 1.0
        if np.isnan([mean, variance]).any():  # its own units are beyond floating point
            mean, variance, unit = 0.0, 1.0, np.nan
        return Target(np.array([mean, np.sqrt(variance), np.nan]), self.lattice_step, unit=unit)

    def target_values(self, standardised: Array) -> Array:
        """The target's values for these standardised ones."""
        mean, sd, _ = self.target.moments
        values: Array = mean + sd * standardised
        return np.rint(values) if self.lattice_step else values

    def target_atoms(self, standardised: Array) -> Array:
        """The `target_values` for the atoms of `exact_law`."""
        return self.target_values(standardised)

    def draw_with_target(self, rng: Generator, size: int) -> tuple[Array, Array]:
        """Independent draws of W, and their `target_values`."""
        W = self.draw(rng, size)
        e = self.embedding
        return W, self.target_values(W[:, e.target] * e.t[0, e.target])

    def calibrate(self, rng: Generator) -> Record:
        """Make the cell's random choices or fits, once. `restore` takes the result."""
        return {}

    def restore(self, calibration: Record) -> None:  # noqa: B027
        """Take up what `calibrate` returned, perhaps on another worker."""

    def rejection(self) -> str | None:
        """Why the pair is not exchangeable, if Section 5's check shows that."""
        e = self.embedding
        if asymmetry(e.Lambda, e.Sigma, e.RW) > 1e-8:
            return "the pair is not exchangeable: ΛΣ − E[RWᵗ] is not symmetric"
        return None

    def closed_forms(self, h: Array) -> Record:
        """The closed-form bounds for the norms `h`, by their variables' names."""
        return {}

    def diagnostics(self) -> Record:
        """What the checks of a coupling found, by their variables' names."""
        return {}

    def notes(self) -> list[str]:
        """What the user should know of how the cell is computed."""
        return []

    def exact_terms(self, *names: str) -> dict[str, Array]:
        """Every quantity, or the formulas with these names, from the exact moments."""
        mean, variance = (condensed(self.embedding, x) for x in self.exact_features())
        exact = terms(self.embedding, self.limit, mean[None], np.sqrt(variance)[None], names)
        return {name: values[0] for name, values in exact.items()}

    def lacking_moments(self) -> list[str]:
        """The declared moments that a model with closed forms of its own does not give."""
        return []

    def exact_features(self) -> tuple[Array, Array]:
        """The exact mean and variance over states of each moment, in `feature_layout`."""
        raise Unknown("not known for this model")

    def exact_distances(self) -> Array | None:
        """The exact distance for each of the `TEST_FUNCTIONS`, or None if there is no formula.

        Without one, those for the target's cosine and sine are taken from `exact_law`.
        """
        return None

    def exact_shape(self) -> tuple[float, float] | None:
        """The target's skewness and excess kurtosis. With None, its law gives them."""
        return None

    def exact_law(self) -> tuple[Array, Array]:
        """The atoms of the standardised target, ascending, and their probabilities.

        Each tail that starts within `approximations.reach` must be right to a relative 10⁻⁶.
        """
        raise Unknown("not known for this model")

    def law_out_to(self, z: float) -> tuple[Array, Array]:
        """The `exact_law`, whose tails are also right where they start within z of 0."""
        return self.exact_law()


def check_names(
    model: str, kind: str, given: Mapping[str, Any], known: Any, required: bool = True
) -> None:
    """Refuse an unknown or a missing axis or option."""
    for name in given:
        if name not in known:
            raise InputError(f"the model {model} has no {kind} '{name}'. {suggest(name, known)}")
    for name in known:
        if required and name not in given:
            raise InputError(f"the model {model} needs the {kind} '{name}' in its grid.")

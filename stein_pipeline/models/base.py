"""What a model gives to the four stages."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record
from stein_pipeline.estimation.moments import ConditionalMoments
from stein_pipeline.estimation.true_sizes import Target
from stein_pipeline.quantities.status import Status
from stein_pipeline.theory.embedding import TARGET, Embedding, asymmetry

STATES, DRAWS = 2000, 200_000  # by default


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


class Draws(NamedTuple):
    """Independent draws of W, and of the target in its own units.

    The target is NaN at a failed draw. W is not finite where its column has no moments.
    """

    W: Array
    target: Array


@dataclass(frozen=True)
class Rarity:
    """How rare the events are that a model counts. With few in a sample, its errors mislead."""

    events: float = np.nan  # expected in one state, where the target counts events
    effective_events: float = np.inf  # that the target is worth. With few, it is far from normal
    other_events: float = np.inf  # the rarest of all that the terms need to see
    large_steps: float = np.inf  # how many of a state's steps carry the fourth moment

    @classmethod
    def of_count(cls, events: float) -> "Rarity":
        """The rarity of a target that counts so many events, on average."""
        return cls(events=events, effective_events=events)


@dataclass(frozen=True)
class Sampling:
    """How many states and draws a cell takes by default, and whether it can take any."""

    states: int = STATES
    draws: int = DRAWS
    can_draw: bool = True  # false where one state would be too large to hold
    can_step: bool = True  # false where there is no coupling
    notes: Sequence[str] = ()  # on why it takes fewer than usual

    @classmethod
    def up_to(cls, most: int, n: int) -> "Sampling":
        """The usual numbers up to the `most` n, and none beyond it."""
        if n <= most:
            return cls()
        return cls(can_draw=False, notes=[f"no states or draws are simulated past n = {most:,}"])


@dataclass(frozen=True)
class Diagnosis:
    """What keeps bounds from a model. A reason is empty where it does not apply."""

    no_coupling: str = ""  # why there is no Λ
    no_variance: tuple[Status, str] | None = None  # why Σ is not known
    failing_steps: str = ""  # why its coupling gives no bounds
    not_exchangeable: str = ""
    nearly_singular: bool = False  # whether Σ is invertible, but not in floating point
    variables: Record = field(default_factory=dict)  # what the checks found, for the cube


class Model(ABC):
    """A statistic W and its coupling, at one cell. Constructors do no heavy work.

    A model must give the five abstract members. The others have defaults, and what only some models
    have is in `models.parts`.
    """

    name: ClassVar[str]

    cell: dict[str, Any]
    limit: Array | None = None  # Σ₀ of Proposition 2.8
    lattice_step: float | None = None  # of the target: 0 for none, and None if it is to be found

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
    def column_scales(self) -> tuple[Array, Array]:
        """What is subtracted from each column to make W, and what it is then divided by."""
        unknown = np.full(self.embedding.dimension, np.nan)
        return unknown, unknown

    @property
    def fits(self) -> list[Embedding]:
        """The embedding, then its leave-one-out refits if it was estimated."""
        return [self.embedding]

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

    def draw_with_target(self, rng: Generator, size: int) -> Draws:
        """Independent draws of W, and their `target_values`."""
        W = self.draw(rng, size)
        e = self.embedding
        return Draws(W, self.target_values(W[:, e.target] * e.t[TARGET, e.target]))

    @property
    def rarity(self) -> Rarity:
        return Rarity()

    @property
    def sampling(self) -> Sampling:
        return Sampling()

    @property
    def diagnosis(self) -> Diagnosis:
        """What keeps bounds from the model. By default, only Section 5's check can."""
        e = self.embedding
        if asymmetry(e.Lambda, e.Sigma, e.RW) > 1e-8:
            reason = "the pair is not exchangeable: ΛΣ − E[RWᵗ] is not symmetric"
            return Diagnosis(not_exchangeable=reason)
        return Diagnosis()

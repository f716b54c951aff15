"""A cell, and the recipe from which a worker builds its model."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from numpy.random import Generator

from stein_pipeline.arrays import Record
from stein_pipeline.errors import InputError
from stein_pipeline.models.base import Cost, Model
from stein_pipeline.storage.grid import stream
from stein_pipeline.storage.records import digest
from stein_pipeline.storage.tasks import Task
from stein_pipeline.user_models.sampler import describe

_last = threading.local()


class Builder(Protocol):
    """What makes the model of any cell of a study, and knows its name and its cost."""

    @property
    def model(self) -> str: ...

    def build(self, cell: Record) -> Model: ...

    def cost(self, cell: Record) -> Cost: ...


@dataclass(frozen=True, eq=False)
class Recipe:
    """What all the tasks of a study share."""

    seed: int
    source: Builder

    def rng(self, axes: Record, stage: str, block: int = 0) -> Generator:
        """The random stream of one block of a stage, at the cell with these axis values."""
        return stream(self.seed, self.source.model, axes, stage, block)

    def model(self, axes: Record, calibration: Record) -> Model:
        """The cell's model. The last one is kept, as a cell's blocks come together."""
        if getattr(_last, "of", None) != (self, axes):
            _last.of = _last.model = None
            model = self.source.build(axes)
            model.restore(calibration)
            _last.of, _last.model = (self, axes), model
        found: Model = _last.model
        return found


def cell_id(axes: Record) -> bytes:
    """The digest of a cell's axis values, which names it in the cache."""
    return bytes.fromhex(digest(axes))


@dataclass(frozen=True)
class Cell:
    """One point of a study's grid, with the amounts of work that the study asks for."""

    recipe: Recipe
    axes: Record
    states: int | None  # None leaves a number to the model
    draws: int | None
    precision: float | None = None
    max_states: int = 0

    @property
    def amounts(self) -> tuple[Any, ...]:
        """The fields after the recipe, which a worker has already."""
        return self.axes, self.states, self.draws, self.precision, self.max_states

    @cached_property
    def cost(self) -> Cost:
        return self.recipe.source.cost(self.axes)

    def tasks(self, stage: str) -> Callable[..., Task]:
        """A maker of the stage's tasks, which call `function(recipe, axes, *arguments)`."""

        def task(
            name: str, seconds: float, function: Callable[..., Record], *arguments: Any
        ) -> Task:
            return Task(stage, name, seconds + 1e-3, function, (self.axes, *arguments))

        return task


def explain(error: Exception) -> str:
    """A task's error, in a line for `status`."""
    text = str(error) if isinstance(error, InputError) else describe(error)
    return " ".join(text.split())[:1000]

"""What a stage works with: a cell, the tasks that it asks for, and the outcome that it gives."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Record
from stein_pipeline.config.study import Study
from stein_pipeline.models.base import Cost, Model
from stein_pipeline.models.parts import restore
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import of_stage
from stein_pipeline.storage.grid import cell_id, cells, stream
from stein_pipeline.storage.records import digest
from stein_pipeline.theory.normal import LEVELS, Levels

BlockKey = tuple[str, str]  # a block's shelf in the cache, and its name among its cell's

FIRST_DRAWS = 20_000  # the end of a block of draws, for a user's model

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
        """The calibrated model at these axis values.

        Each thread keeps the last one that it built, as a cell's tasks come one after another.
        """
        if getattr(_last, "of", None) != (self, axes):
            _last.of = _last.model = None  # so that two models are never held at once
            model = self.source.build(axes)
            restore(model, calibration)
            _last.of, _last.model = (self, axes), model
        found: Model = _last.model
        return found


@dataclass(frozen=True, slots=True)
class Task:
    """A call of `function(recipe, *arguments)`, whose result is cached as the block `name`."""

    stage: str
    name: str
    seconds: float
    function: Callable[..., Record]
    arguments: tuple[Any, ...]

    @property
    def key(self) -> BlockKey:
        return self.stage, self.name


class Fetch(Protocol):
    """How a stage gets its tasks' results, whether they are computed now or were cached."""

    def __call__(self, tasks: Sequence[Task]) -> Iterator[Record]:
        """The results of a cell's tasks, in order. It may raise, to end the stage early."""

    def outcome(self, stage: str) -> Record | None:
        """The variables that an earlier stage made of the cell, if they are at hand."""


@dataclass(frozen=True)
class Cell:
    """One point of a study's grid, with the amounts of work that the study asks for."""

    recipe: Recipe
    axes: Record
    states: int | None  # None leaves a number to the model
    draws: int | None
    precision: float | None = None
    max_states: int = 0
    levels: Levels = LEVELS

    @cached_property
    def id(self) -> bytes:
        """The digest of the axis values, which names the cell in the cache."""
        return cell_id(self.axes)

    @cached_property
    def cost(self) -> Cost:
        return self.recipe.source.cost(self.axes)

    @cached_property
    def levels_name(self) -> str:
        """What stands for the levels in the name of a block that depends on them."""
        return "" if self.levels == LEVELS else f":{digest(self.levels)[:12]}"

    @property
    def first_draws(self) -> int:
        """How many draws fit a model that has no coupling. They count among the cell's draws."""
        return min(self.draws or FIRST_DRAWS, FIRST_DRAWS)

    def tasks(self, stage: str) -> Callable[..., Task]:
        """A maker of the stage's tasks, which call `function(recipe, axes, *arguments)`."""

        def task(
            name: str, seconds: float, function: Callable[..., Record], *arguments: Any
        ) -> Task:
            return Task(stage, name, seconds + 1e-3, function, (self.axes, *arguments))

        return task


def cells_of(study: Study) -> list[Cell]:
    """The study's cells in the order of its grid, each with its numbers of states and draws."""
    first = cell_with(Recipe(study.seed, study.source), {}, study.settings)
    return [replace(first, axes=axes) for axes in cells(study.grid)]


def cell_with(recipe: Recipe, axes: Record, settings: Record) -> Cell:
    """The cell at these axis values, with the amounts and the levels in a study's settings."""
    amounts = {name: settings.get(name) for name in ("states", "draws", "precision")}
    levels = tuple(sorted({*LEVELS, *settings.get("levels", ())}))
    return Cell(recipe, axes, **amounts, max_states=settings.get("max_states", 0), levels=levels)


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A stage's values at one cell, with the status and the notes that explain any gaps."""

    stage: ClassVar[str]

    values: Record = field(default_factory=dict)  # by the names of the stage's variables
    code: Status = Status.OK
    reason: str = "ok"
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        declared = of_stage(self.stage)
        for name, value in self.values.items():
            if name not in declared or np.ndim(value) != len(declared[name].dims):
                raise NameError(f"{self.stage} has no variable {name} of shape {np.shape(value)}.")

    def variables(self) -> Record:
        """All that the stage stores for the cell: its values, its status and its notes."""
        return self.values | status_variables(self.code, self.reason, self.notes)


def status_variables(code: Status, reason: str, notes: Sequence[str] = ()) -> Record:
    """The three variables that say why a cell lacks values."""
    return {"status": reason, "status_code": str(code), "notes": "; ".join(notes)}

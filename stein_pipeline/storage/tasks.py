"""Units of work, and how a stage asks for their results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from stein_pipeline.arrays import Record


@dataclass(frozen=True, slots=True)
class Task:
    """A call of `function(recipe, *arguments)`, whose result is cached as the block `name`."""

    stage: str
    name: str
    seconds: float
    function: Callable[..., Record]
    arguments: tuple[Any, ...]


class Fetch(Protocol):
    """How a stage gets its tasks' results, whether they are computed now or were cached."""

    def __call__(self, tasks: Sequence[Task]) -> Iterator[Record]:
        """The results of a cell's tasks, in order. It may raise, to end the stage early."""

    def outcome(self, stage: str) -> Record | None:
        """The variables that an earlier stage made of the cell, if they are at hand."""

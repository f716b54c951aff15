"""A stage at one cell, from the blocks that are known. It runs on a worker, as a rule."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from stein_pipeline.arrays import Record
from stein_pipeline.models.base import DRAWS, STATES
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import of_stage
from stein_pipeline.stages import STAGES
from stein_pipeline.stages.cell import Cell, Recipe, explain
from stein_pipeline.stages.outcome import status_variables
from stein_pipeline.storage import records
from stein_pipeline.storage.tasks import Task
from stein_pipeline.storage.versions import whole_package

ALLOWANCE = 3.0  # seconds of missing tasks that a visit runs itself; more are spread out
OUTCOME = "outcome"
Blocks = Mapping[tuple[str, str], bytes | str]  # by stage and name: a record, or an error's message


@dataclass
class Visit:
    """What a visit gave: the blocks that it computed, and its packed outcome or what it lacks."""

    new: dict[tuple[str, str], bytes | str] = field(default_factory=dict)
    missing: list[Task] = field(default_factory=list)
    outcome: bytes = b""
    failed: bool = False
    variables: Record = field(default_factory=dict)  # the outcome unpacked, on its own worker only

    def __getstate__(self) -> Record:
        return vars(self) | {"variables": {}}


class _Missing(Exception):
    """Ends a visit. Its argument lists the tasks that must be run elsewhere first."""


class _Failed(Exception):
    """Ends a visit with the message of a task's error."""


def outcome_name(cell: Cell, stage: str) -> str:
    """The cache's name for a stage's outcome: all that it depends on, besides its blocks."""
    sampled = cell.states, cell.precision, cell.max_states
    amounts = {"derive": (), "compare": (cell.draws,)}.get(stage, sampled)
    return ":".join([OUTCOME, whole_package()[:12], *map(str, amounts)])


def is_outdated(name: str) -> bool:
    """Whether the block is an outcome that other code merged."""
    return name.startswith(OUTCOME) and not name.startswith(f"{OUTCOME}:{whole_package()[:12]}")


def pack(stage: str, variables: Record, used: int) -> bytes:
    """A stage's variables as bytes. A first line has the room they need, and the blocks `used`."""
    declared = of_stage(stage)
    sizes: dict[str, int] = {}
    for name, value in variables.items():
        for dim, size in zip(declared[name].dims, getattr(value, "shape", ()), strict=True):
            sizes[dim] = max(sizes.get(dim, 0), size)
        if declared[name].dtype is object:
            sizes[name] = len(value) if isinstance(value, str) else value.itemsize // 4
    return json.dumps([sizes, used], sort_keys=True).encode() + b"\n" + records.encode(variables)


def heading(outcome: bytes) -> tuple[dict[str, int], int]:
    """The first line of a packed outcome: its dimensions' sizes, and how many blocks it used."""
    sizes, used = json.loads(outcome[: outcome.index(b"\n")])
    return sizes, used


def unpack(outcome: bytes) -> Record:
    """The variables in a packed outcome."""
    return records.decode(memoryview(outcome)[outcome.index(b"\n") + 1 :])


def run_task(recipe: Recipe, task: Task) -> bytes | str:
    """The task's result as bytes, or the message of its error."""
    try:
        return records.encode(task.function(recipe, *task.arguments))
    except Exception as error:
        return explain(error)


def _key(task: Task) -> tuple[str, str]:
    return task.stage, task.name


class _Fetch:
    """A `Fetch` that answers from the known blocks, and runs missing tasks within an allowance."""

    def __init__(self, cell: Cell, known: Blocks, allowance: float) -> None:
        self._cell, self._known, self._allowance = cell, known, allowance
        self._deadline = time.monotonic() + 2 * allowance  # a task's seconds are only nominal
        self.visit = Visit()
        self.used: set[tuple[str, str]] = set()

    def __call__(self, tasks: Sequence[Task]) -> Iterator[Record]:
        new = self.visit.new
        lacking = [x for x in tasks if _key(x) not in self._known and _key(x) not in new]
        self._allowance -= sum(task.seconds for task in lacking)
        for k, task in enumerate(lacking):
            if self._allowance < 0 or time.monotonic() > self._deadline:
                raise _Missing(lacking[k:])
            new[_key(task)] = found = run_task(self._cell.recipe, task)
            if isinstance(found, str):
                raise _Failed(found)
        return map(self._decoded, tasks)

    def _decoded(self, task: Task) -> Record:
        """The record of a task whose block is at hand."""
        found = self.visit.new.get(_key(task)) or self._known.get(_key(task))
        if found is None:  # it was damaged
            raise _Missing([task])
        if isinstance(found, str):
            raise _Failed(found)
        self.used.add(_key(task))
        return records.decode(found)

    def outcome(self, stage: str) -> Record | None:
        """The variables that an earlier stage made of the cell, if they are among the blocks."""
        found = self._known.get((stage, outcome_name(self._cell, stage)))
        return unpack(found) if isinstance(found, bytes) else None


def visit(
    recipe: Recipe, amounts: tuple[Any, ...], stage: str, known: Blocks, allowance: float
) -> Visit:
    """Run a stage at one cell from the `known` blocks, with `allowance` seconds for missing ones.

    `amounts` are the fields of `Cell` after its recipe.
    """
    cell = Cell(recipe, *amounts)
    fetch = _Fetch(cell, known, allowance)
    try:
        variables = STAGES[stage](cell, fetch).variables()
    except _Missing as missing:
        fetch.visit.missing = missing.args[0]
        return fetch.visit
    except _Failed as error:
        variables = status_variables(Status.ERROR, f"error: {error}")
        fetch.visit.failed = True
    fetch.visit.variables = variables
    fetch.visit.outcome = pack(stage, variables, sum(x == stage for x, _ in fetch.used))
    return fetch.visit


def work_seconds(cell: Cell, stage: str) -> float:
    """The rough cost of all of a stage's tasks at a cell."""
    if stage == "derive":
        return cell.cost.derive
    if stage == "simulate":
        states = STATES if cell.states is None else cell.states
        return max(states * cell.cost.state, 0.5 if cell.precision else 0)
    if stage == "compare":
        draws = DRAWS if cell.draws is None else cell.draws
        return cell.cost.exact + draws * cell.cost.draw
    return 0.0


def visit_seconds(work: float) -> float:
    """The rough cost of a first visit to a cell with so many seconds of `work`."""
    return 5e-3 + work if work <= ALLOWANCE else 0.02 + work / 1e4  # it only lists tasks

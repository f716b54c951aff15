"""A visit to a cell: the one way in which its stages are computed, here or on a worker."""

import json
import time
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple, Protocol

from stein_pipeline.arrays import Record
from stein_pipeline.models.base import DRAWS, STATES
from stein_pipeline.quantities.variables import of_stage
from stein_pipeline.stages import STAGES
from stein_pipeline.stages.cell import BlockKey, Cell, Recipe, Task
from stein_pipeline.storage import records, rows
from stein_pipeline.storage.versions import whole_package

ALLOWANCE = 3.0  # seconds of tasks that one visit runs. A cell that needs more is spread out
_OUTCOME = "outcome"  # it starts the name of each block that a stage makes by merging others


class Blocks(Protocol):
    """One cell's blocks. Each is encoded data, or the message of the error that prevented it."""

    compresses: bool  # whether the data are to be compressed

    def __contains__(self, key: BlockKey) -> bool: ...

    def read(self, key: BlockKey) -> bytes | str | None:
        """The block, or None if it is absent or damaged."""

    def keep(self, key: BlockKey, block: bytes | str) -> None: ...

    def keep_error(self, key: BlockKey, error: Exception) -> None:
        """Keep the message of a task's error as its block, or else raise the error."""


class Summary(NamedTuple):
    """What must be known of a stage's outcome at a cell before the store is laid out."""

    sizes: dict[str, int]  # the length of each of its dimensions and texts
    blocks_used: int


def visit(cell: Cell, stages: Sequence[str], blocks: Blocks, seconds: float) -> list[Task]:
    """Take a cell through the stages, and add to its `blocks` what they lack.

    It stops at the first stage whose missing tasks do not fit into the `seconds` that are left.
    If that is the first of the `stages`, it returns those tasks.
    """
    fetch = _Fetch(cell, blocks, seconds)
    for stage in stages:
        try:
            variables = STAGES[stage](cell, fetch).variables()
        except _TooLong as stop:
            return stop.tasks if stage == stages[0] else []
        except _TaskFailed as failure:
            blocks.keep(row_key(cell, stage), str(failure))
            continue
        declared = of_stage(stage)
        used = sum(of == stage for of, _ in fetch.used)
        summary = Summary(rows.sizes_of(variables, declared), used)
        blocks.keep(summary_key(cell, stage), json.dumps(summary).encode())
        blocks.keep(row_key(cell, stage), rows.pack(variables, declared, blocks.compresses))
    return []


def run_task(recipe: Recipe, task: Task, blocks: Blocks) -> None:
    """Run one of a cell's tasks, and add its result or its error to the cell's `blocks`."""
    try:
        data = records.encode(task.function(recipe, *task.arguments), blocks.compresses)
    except Exception as error:
        blocks.keep_error(task.key, error)
    else:
        blocks.keep(task.key, data)


class _TooLong(Exception):
    """Ends a visit whose missing `tasks` must be run elsewhere first."""

    def __init__(self, tasks: list[Task]) -> None:
        self.tasks = tasks


class _TaskFailed(Exception):
    """Ends a stage with the message of a task's error."""


class _Fetch:
    """A `Fetch` that reads a cell's blocks, and runs the missing tasks for so many seconds."""

    def __init__(self, cell: Cell, blocks: Blocks, seconds: float) -> None:
        self._cell, self._blocks, self._seconds_left = cell, blocks, seconds
        self.used: set[BlockKey] = set()

    def __call__(self, tasks: Sequence[Task]) -> Iterator[Record]:
        missing = self._missing(tasks)
        foreseen = sum(task.seconds for task in missing) if self._cell.cost.is_known else 0
        if missing and foreseen >= self._seconds_left:
            raise _TooLong(missing)
        return self._results(tasks)

    def _missing(self, tasks: Sequence[Task]) -> list[Task]:
        return [task for task in tasks if task.key not in self._blocks]

    def _results(self, tasks: Sequence[Task]) -> Iterator[Record]:
        """Each task's record, read or computed only when it is asked for."""
        for task in tasks:
            block = self._blocks.read(task.key)
            if block is None:
                if self._seconds_left <= 0:
                    raise _TooLong(self._missing(tasks))
                started = time.monotonic()
                run_task(self._cell.recipe, task, self._blocks)
                self._seconds_left -= time.monotonic() - started
                block = self._blocks.read(task.key)
            if not isinstance(block, bytes):
                raise _TaskFailed(block)
            self.used.add(task.key)
            # Even a new record is decoded from its bytes, so that it is the same when it is cached.
            yield records.decode(block)

    def outcome(self, stage: str) -> Record | None:
        """The variables that an earlier stage made of the cell, if they are among the blocks."""
        row = self._blocks.read(row_key(self._cell, stage))
        return rows.unpack(row) if isinstance(row, bytes) else None


def outcomes_of(stage: str) -> str:
    """The cache's shelf for a stage's rows and summaries. Its tasks' shelf has its own name.

    They lie apart, so that a store is made without a scan of all the tasks' blocks.
    """
    return f"{stage}-outcomes"


def row_key(cell: Cell, stage: str) -> BlockKey:
    """The key of a stage's variables at a cell. It names all that they depend on but its tasks."""
    amounts = f":{cell.draws if stage == 'compare' else cell.first_draws}{cell.levels_name}"
    if stage in ("simulate", "estimate"):
        amounts += f":{cell.states}:{cell.precision}:{cell.max_states}"
    return outcomes_of(stage), _outcome_of_this_code() + amounts


def summary_key(cell: Cell, stage: str) -> BlockKey:
    """The key of the `Summary` of a stage's variables at a cell."""
    shelf, name = row_key(cell, stage)
    return shelf, f"{name}:summary"


@cache
def _outcome_of_this_code() -> str:
    return f"{_OUTCOME}:{whole_package()[:12]}"


def is_outdated(name: str) -> bool:
    """Whether the block of this name is a row or a summary that other code has made."""
    return name.startswith(_OUTCOME) and not name.startswith(_outcome_of_this_code())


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

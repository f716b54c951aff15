"""The calls that a stage's job sends to its workers: a visit, a task, or a slab of the store.

A worker that sees the results folder reads and writes there itself. Any other is sent the blocks
that it needs, and returns those that it makes.
"""

import os
import threading
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from stein_pipeline.arrays import Record
from stein_pipeline.errors import InputError
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import of_stage
from stein_pipeline.stages import visit
from stein_pipeline.stages.cell import BlockKey, Cell, Task, status_variables
from stein_pipeline.storage import rows
from stein_pipeline.storage.cache import BlockFiles, BlockLocation
from stein_pipeline.storage.store import Slab, StoreWriter
from stein_pipeline.user_models.sampler import describe

KILLED = "its worker died again and again: the cell may crash, or need more memory or walltime"

Block = bytes | str | BlockLocation  # its data, an error's message, or where the data lie


@dataclass
class Shared:
    """What all the calls of one job have in common. Each worker gets it once."""

    first_cell: Cell  # the others differ only in their axes
    cache: Path  # the folder of the study's key
    private: Path  # the session's folder. Another machine may have another cache at the same path
    _files: dict[tuple[str, int], BlockFiles] = field(default_factory=dict)

    def sees_results(self) -> bool:
        """Whether this process can reach the results folder of the job."""
        return os.access(self.private, os.R_OK | os.X_OK)

    def files(self, shelf: str) -> BlockFiles:
        """This thread's access to the files of one of the cache's shelves. Close it after use."""
        key = shelf, threading.get_ident()
        if key not in self._files:
            self._files[key] = BlockFiles(self.cache, shelf)
        return self._files[key]

    def __getstate__(self) -> Record:
        return vars(self) | {"_files": {}}  # no two processes may append to one file


@dataclass
class Answer:
    """What a visit or a task gave."""

    new: dict[BlockKey, Block] = field(default_factory=dict)
    missing: list[Task] = field(default_factory=list)  # which the job must spread out
    damaged: list[BlockKey] = field(default_factory=list)
    needs_data: bool = False  # nothing was done, as the worker cannot read a `BlockLocation`


def visit_cell(
    shared: Shared,
    axes: Record,
    stages: Sequence[str],
    known: dict[BlockKey, Block],
    seconds: float,
) -> Answer:
    """Take the cell at these axis values through the stages, running tasks for so many seconds."""
    if any(isinstance(x, BlockLocation) for x in known.values()) and not shared.sees_results():
        return Answer(needs_data=True)
    cell = replace(shared.first_cell, axes=axes)
    blocks = _CellBlocks(shared, known)
    missing = visit.visit(cell, stages, blocks, seconds)
    return Answer(blocks.written(cell.id), missing, blocks.damaged)


def run_task(shared: Shared, cell_id: bytes, task: Task) -> Answer:
    """Run one task of a cell that is too large for one visit."""
    blocks = _CellBlocks(shared, {})
    visit.run_task(shared.first_cell.recipe, task, blocks)
    return Answer(blocks.written(cell_id))


def write_slab(
    shared: Shared, store: StoreWriter, slab: Slab, stage: str, outcomes: list[BlockLocation | str]
) -> list[int]:
    """Write a slab of a stage's store from its cells' outcomes: a row, or an error's message.

    Return the numbers of the cells whose rows prove damaged. With any, the store is of no use.
    """
    damaged: list[int] = []

    def read(number: int, outcome: BlockLocation | str) -> bytes | None:
        if isinstance(outcome, str):
            return rows.pack(variables_of_error(outcome), of_stage(stage))
        row = files.read(outcome)
        if row is None:
            damaged.append(number)
        return row

    with closing(shared.files(visit.outcomes_of(stage))) as files:
        store.write(slab, map(read, slab.cells, outcomes))
    return damaged


def try_to_write_slab(shared: Shared, *arguments: Any) -> list[int] | None:
    """As `write_slab`, but None where this worker cannot write. Then the job does it."""
    if shared.sees_results():
        with suppress(OSError):
            return write_slab(shared, *arguments)
    return None


def one_line(error: Exception) -> str:
    """A task's error as a message for the variable `status`."""
    text = str(error) if isinstance(error, InputError) else describe(error)
    return " ".join(text.split())[:1000]


def variables_of_error(message: str) -> Record:
    """What a store holds for a cell at which a task has failed."""
    return status_variables(Status.ERROR, f"error: {message}")


class _CellBlocks:
    """The `visit.Blocks` of a cell during one call: those that the job knew, and the new ones."""

    compresses = True

    def __init__(self, shared: Shared, known: dict[BlockKey, Block]) -> None:
        self._shared, self._known = shared, dict(known)
        self._new: dict[BlockKey, bytes | str] = {}
        self.damaged: list[BlockKey] = []

    def __contains__(self, key: BlockKey) -> bool:
        return key in self._known

    def read(self, key: BlockKey) -> bytes | str | None:
        """The block, or None if it is absent or damaged. A damaged one is noted and forgotten."""
        block = self._known.get(key)
        if not isinstance(block, BlockLocation):
            return block
        shelf, _ = key
        data = None
        with suppress(OSError), closing(self._shared.files(shelf)) as files:
            data = files.read(block)
        if data is None:
            del self._known[key]
            self.damaged.append(key)
        return data

    def keep(self, key: BlockKey, block: bytes | str) -> None:
        self._known[key] = self._new[key] = block

    def keep_error(self, key: BlockKey, error: Exception) -> None:
        self.keep(key, one_line(error))

    def written(self, cell_id: bytes) -> dict[BlockKey, Block]:
        """The new blocks. Those that this process could add to the cache are given by location."""
        new: dict[BlockKey, Block] = dict(self._new)
        if not self._shared.sees_results():
            return new
        by_shelf: defaultdict[str, dict[str, bytes]] = defaultdict(dict)
        for (shelf, name), block in self._new.items():
            if isinstance(block, bytes):
                by_shelf[shelf][name] = block
        with suppress(OSError):  # the job writes the rest, and reports a full disk
            for shelf, blocks in by_shelf.items():
                with closing(self._shared.files(shelf)) as files:
                    locations = files.append(cell_id, blocks)
                new |= {(shelf, name): location for name, location in locations.items()}
        return new

"""Many cheap cells in one call. The job stores what comes back without opening it."""

import threading
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from stein_pipeline.arrays import Record
from stein_pipeline.quantities.variables import of_stage
from stein_pipeline.stages import visit
from stein_pipeline.stages.cell import Cell, Recipe, cell_id
from stein_pipeline.storage import records
from stein_pipeline.storage.cache import BlockFiles, BlockLocation, framed
from stein_pipeline.storage.rows import stacked

# By stage and name: a block, an error's message, or where the block lies in the cache.
Known = dict[tuple[str, str], bytes | str | BlockLocation]
ROWS = "rows"  # the files of the batches' rows, which last until the stage's store is written
HELD_BYTES = 2**20  # of blocks. Workers that wrote whole batches would all do so at once, and wait


@dataclass(frozen=True)
class SharedFolders:
    """Where a worker that sees the results folder reads and writes, in the job's place."""

    cache: Path  # of the study's key
    private: Path  # of one stage of one run: only its user sees it, until the store is written

    def files(self, stage: str) -> BlockFiles:
        """This thread's files of a stage's blocks, or of the `ROWS`. Close them after each use."""
        return _files_of_thread(self, stage, threading.get_ident())


@lru_cache(maxsize=1024)
def _files_of_thread(folders: SharedFolders, stage: str, thread: int) -> BlockFiles:
    return BlockFiles(folders.private if stage == ROWS else folders.cache, stage)


@dataclass
class Rows:
    """A stage's variables at some cells: stacked and encoded, or where that has been written."""

    cells: list[int]  # their numbers, ascending
    data: bytes | BlockLocation


@dataclass
class VisitedBatch:
    """What the visits to a batch of cells gave, for those that ended well and for the others."""

    rows: list[Rows] = field(default_factory=list)
    blocks: dict[str, bytearray] = field(default_factory=dict)  # by stage: framed, not yet written
    sizes: Counter[str] = field(default_factory=Counter)  # the longest of each dimension and text
    computed: int = 0
    reused: int = 0
    unfinished: dict[int, visit.Visit] = field(default_factory=dict)  # or failed
    lacks_folders: bool = False  # then nothing was done: the blocks must be sent, not their places

    @property
    def done(self) -> int:
        """How many cells ended well."""
        return sum(len(rows.cells) for rows in self.rows)


def visit_batch(
    recipe: Recipe,
    folders: SharedFolders,
    stage: str,
    cells: dict[int, tuple[tuple[Any, ...], Known]],
) -> VisitedBatch:
    """Visit cells, given by number with their amounts and known blocks.

    A worker that sees the folders writes what it finds there. Another returns it.
    """
    try:
        read = _read({number: known for number, (_, known) in cells.items()}, folders)
    except OSError:
        return VisitedBatch(lacks_folders=True)
    packer = _Packer(folders, stage)
    for number, (amounts, known) in cells.items():
        if len(read[number]) < len(known):  # a block is damaged, which the job must note
            packer.batch.unfinished[number] = visit.Visit()
            continue
        cell = Cell(recipe, *amounts)
        seen = visit.visit(recipe, amounts, stage, read[number], visit.ALLOWANCE)
        packer.add(number, cell, cell_id(cell.axes), seen)
    return packer.finish()


def visit_new_cells(
    recipe: Recipe, stages: dict[str, SharedFolders], cells: dict[int, tuple[Any, ...]]
) -> dict[str, VisitedBatch]:
    """Visit cells with no known blocks, given by number with their amounts, for several stages.

    A cell goes no further than the first stage that it leaves unfinished.
    """
    packers = {stage: _Packer(folders, stage) for stage, folders in stages.items()}
    for number, amounts in cells.items():
        cell = Cell(recipe, *amounts)
        identity = cell_id(cell.axes)
        known: dict[tuple[str, str], bytes | str] = {}
        for stage, packer in packers.items():
            seen = visit.visit(recipe, amounts, stage, known, visit.ALLOWANCE)
            known |= packer.add(number, cell, identity, seen)
            if number in packer.batch.unfinished:
                break
    return {stage: packer.finish() for stage, packer in packers.items()}


class _Packer:
    """Makes a `VisitedBatch` of the visits to its cells for one stage."""

    def __init__(self, folders: SharedFolders, stage: str) -> None:
        self._folders, self._stage = folders, stage
        self.batch = VisitedBatch()
        self._variables: dict[int, Record] = {}  # by cell, until they become rows
        self._held = 0  # bytes of blocks, since the last rows
        self._last_sizes: dict[str, int] = {}
        self._can_write = True

    def add(self, number: int, cell: Cell, identity: bytes, seen: visit.Visit) -> visit.Blocks:
        """Take the visit to a cell. If it ended well, return its new blocks and its outcome."""
        batch, stage = self.batch, self._stage
        if seen.missing or seen.failed:
            batch.unfinished[number] = seen
            return {}
        blocks = seen.new | {(stage, visit.outcome_name(cell, stage)): seen.outcome}
        for (of, name), data in blocks.items():
            assert isinstance(data, bytes)  # an error's message would have failed the visit
            block = framed(self._folders.cache.name, of, identity, name, data)
            batch.blocks.setdefault(of, bytearray()).extend(block)
            self._held += len(block)
        sizes, used = visit.heading(seen.outcome)
        computed = sum(of == stage for of, _ in seen.new)
        if sizes != self._last_sizes:
            batch.sizes |= Counter(sizes)
            self._last_sizes = sizes
        batch.computed += computed
        batch.reused += max(used - computed, 0)
        self._variables[number] = seen.variables
        if self._held > HELD_BYTES:
            self._pack()
        return blocks

    def finish(self) -> VisitedBatch:
        """The batch. It holds only the data that this worker could not write."""
        if self._variables:
            self._pack()
        return self.batch

    def _pack(self) -> None:
        """Make rows of the latest cells. Write them and their blocks, if this worker can."""
        rows = stacked(list(self._variables.values()), of_stage(self._stage))
        self.batch.rows.append(Rows(list(self._variables), records.encode(rows, compress=False)))
        self._variables.clear()
        self._held = 0
        try:
            if self._can_write and self._folders.private.is_dir():
                write_batch(self.batch, self._folders)
        except OSError:  # the job writes what is left, and reports a full disk
            self._can_write = False


def write_batch(batch: VisitedBatch, folders: SharedFolders) -> None:
    """Move to the folders whatever blocks and rows the batch still holds."""
    for stage in list(batch.blocks):
        with closing(folders.files(stage)) as files:
            files.append_framed(batch.blocks[stage])
        del batch.blocks[stage]
    for rows in batch.rows:
        if isinstance(rows.data, bytes):
            with closing(folders.files(ROWS)) as files:
                rows.data = files.append_bare(rows.data)


def _read(cells: dict[int, Known], folders: SharedFolders) -> dict[int, visit.Blocks]:
    """Each cell's blocks, with each place replaced by its data. A damaged block is left out."""
    with ExitStack() as stack:

        @cache
        def files(stage: str) -> BlockFiles:
            folders.private.stat()  # another machine may have another cache under the same path
            return stack.enter_context(closing(folders.files(stage)))

        def blocks(known: Known) -> visit.Blocks:
            found = {
                key: files(key[0]).read_at(block) if isinstance(block, BlockLocation) else block
                for key, block in known.items()
            }
            return {key: data for key, data in found.items() if data is not None}

        return {number: blocks(known) for number, known in cells.items()}

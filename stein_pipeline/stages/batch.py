"""A stage at many cheap cells in one call. The job stores what comes back without opening it."""

import threading
from collections import Counter, defaultdict
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from stein_pipeline.quantities.variables import of_stage
from stein_pipeline.stages import visit
from stein_pipeline.stages.cell import Cell, Recipe, cell_id
from stein_pipeline.storage import records
from stein_pipeline.storage.cache import BlockFiles, BlockLocation, framed
from stein_pipeline.storage.rows import stacked

# By stage and name: a block, an error's message, or where the block lies in the cache.
Known = dict[tuple[str, str], bytes | str | BlockLocation]
ROWS = "rows"  # the files of the batches' rows, which last until the stage's store is written


@dataclass(frozen=True)
class SharedFolders:
    """Where a worker that sees the results folder reads and writes, in the job's place."""

    cache: Path  # of the study's key
    private: Path  # of this job alone: only its own user sees it, and only while it runs

    def files(self, stage: str) -> BlockFiles:
        """This thread's files of a stage's blocks, or of the `ROWS`. Close them after each use."""
        return _files_of_thread(self, stage, threading.get_ident())


@lru_cache(maxsize=1024)
def _files_of_thread(folders: SharedFolders, stage: str, thread: int) -> BlockFiles:
    return BlockFiles(folders.private if stage == ROWS else folders.cache, stage)


@dataclass
class VisitedBatch:
    """What the visits to a batch of cells gave, for those that ended well and for the others."""

    done: list[int] = field(default_factory=list)  # the cells' numbers
    blocks: dict[str, bytes] = field(default_factory=dict)  # by stage: framed, and not yet written
    rows: bytes | BlockLocation = b""  # the stage's variables at those cells, stacked and encoded
    sizes: Counter[str] = field(default_factory=Counter)  # the longest of each dimension and text
    computed: int = 0
    reused: int = 0
    unfinished: dict[int, visit.Visit] = field(default_factory=dict)  # or failed
    lacks_folders: bool = False  # then nothing was done: the blocks must be sent, not their places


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
    batch = VisitedBatch()
    blocks = defaultdict(list)
    outcomes = []
    last_sizes = None
    for number, (amounts, known) in cells.items():
        if len(read[number]) < len(known):  # a block is damaged, which the job must note
            batch.unfinished[number] = visit.Visit()
            continue
        seen = visit.visit(recipe, amounts, stage, read[number], visit.ALLOWANCE)
        if seen.missing or seen.failed:
            batch.unfinished[number] = seen
            continue
        cell = Cell(recipe, *amounts)
        identity = cell_id(cell.axes)
        outcome = {(stage, visit.outcome_name(cell, stage)): seen.outcome}
        for (of, name), data in (seen.new | outcome).items():
            assert isinstance(data, bytes)  # an error's message would have failed the visit
            blocks[of].append(framed(folders.cache.name, of, identity, name, data))
        sizes, used = visit.heading(seen.outcome)
        computed = sum(of == stage for of, _ in seen.new)
        if sizes != last_sizes:
            batch.sizes |= Counter(sizes)
            last_sizes = sizes
        batch.computed += computed
        batch.reused += max(used - computed, 0)
        batch.done.append(number)
        outcomes.append(seen.variables)
    batch.blocks = {of: b"".join(parts) for of, parts in blocks.items()}
    batch.rows = records.encode(stacked(outcomes, of_stage(stage)), compress=False)
    with suppress(OSError):  # the job writes what is left, and reports a full disk
        if folders.private.is_dir():
            write_batch(batch, folders)
    return batch


def write_batch(batch: VisitedBatch, folders: SharedFolders) -> None:
    """Move to the folders whatever blocks and rows the batch still holds."""
    for stage in list(batch.blocks):
        with closing(folders.files(stage)) as files:
            files.append_framed(batch.blocks[stage])
        del batch.blocks[stage]
    if isinstance(batch.rows, bytes):
        with closing(folders.files(ROWS)) as files:
            batch.rows = files.append_bare(batch.rows)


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

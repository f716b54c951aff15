"""One stage of one study: fan its cells out, keep what comes back, and write its store."""

import json
from collections import Counter
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array, Record
from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.fanout import Call, Pool, Work, fan_out
from stein_pipeline.cluster.pool import DaskPool
from stein_pipeline.config.study import Study
from stein_pipeline.errors import RunError
from stein_pipeline.quantities.variables import LABELS, of_stage
from stein_pipeline.stages import visit
from stein_pipeline.stages.batch import ROWS, VisitedBatch, visit_batch
from stein_pipeline.stages.cell import Cell
from stein_pipeline.storage import records, versions
from stein_pipeline.storage.cache import BlockLocation
from stein_pipeline.storage.rows import stacked
from stein_pipeline.storage.store import write_cells
from stein_pipeline.storage.tasks import Task
from stein_pipeline.workflow.batches import LATER_VISIT_SECONDS, batches_of
from stein_pipeline.workflow.cells import CellBlocks, StageCaches, cells_of, total_bytes
from stein_pipeline.workflow.folders import STAGE_NAMES, Folders
from stein_pipeline.workflow.ledger import Ledger, hand_over, take_over
from stein_pipeline.workflow.new_cells import take_through
from stein_pipeline.workflow.progress import StageProgress

KILLED = "its worker died again and again: the cell may crash, or need more memory or walltime"
MOST_BYTES = 2**26  # sent with one visit. A cell with more is merged here, a block at a time


class _StageWork:
    """Takes each of a study's cells through one stage, and keeps its outcome for the store."""

    def __init__(
        self, cells: list[Cell], caches: StageCaches, ledger: Ledger, progress: StageProgress
    ) -> None:
        self._cells, self._caches, self._ledger, self._progress = cells, caches, ledger, progress
        self._workers_see_folders = True  # until one says that it does not
        self._stage = caches.stage
        done = ledger.done
        self._work = {
            k: visit.work_seconds(cell, self._stage)
            for k, cell in enumerate(cells)
            if k not in done
        }
        self._outcome_name = visit.outcome_name(cells[0], self._stage)
        self._cell_ids: dict[int, bytes] = {}  # of the cells that went one by one
        self.failed: dict[int, bytes] = {}  # these outcomes are not cached

    def run(self, pool: Pool) -> None:
        """Do the stage: cheap cells in batches, and then singly any that those left unfinished."""
        self._progress.reach(len(self._cells) - len(self._work))
        unfinished = self._ledger.unfinished
        untouched = {k: seconds for k, seconds in self._work.items() if k not in unfinished}
        groups = batches_of(untouched, pool.threads)
        fan_out(len(groups), lambda k: self._work_on(groups[k]), pool)
        left = sorted(unfinished)
        fan_out(len(left), lambda k: self._work_on_cell(left[k]), pool)

    def _work_on(self, group: list[int]) -> Work:
        """Yield the calls for a group of cells: one for them all, unless it is a single cell."""
        if len(group) == 1:
            yield from self._work_on_cell(*group)
            return
        places = {}
        size = 0
        for k in group:
            blocks = CellBlocks(self._caches, self._cells[k])
            locations = blocks.locations
            size += total_bytes(locations)
            is_merged = (self._stage, self._outcome_name) in blocks
            if size > MOST_BYTES or is_merged or blocks.has_errors:
                self._ledger.unfinished[k] = 0
            else:
                places[k] = locations
        if not places:
            return
        seconds = sum(visit.visit_seconds(self._work[k]) for k in places) + size / 1e7
        found: list[VisitedBatch | None] = []

        def call(known: Mapping[int, Any]) -> list[Call]:
            cells = {k: (self._cells[k].amounts, blocks) for k, blocks in known.items()}
            arguments = self._ledger.folders, self._stage, cells
            return [Call(seconds, visit_batch, arguments, found.append)]

        if self._workers_see_folders:
            yield call(places)
        if not found or (found[0] and found[0].lacks_folders):
            self._workers_see_folders = False
            yield call({k: CellBlocks(self._caches, self._cells[k]).read_all() for k in places})
        if batch := found[-1]:
            self._ledger.keep(batch, self._cells, self._caches)
            self._progress.advance(batch.done)
        else:  # it killed its worker
            self._ledger.unfinished |= dict.fromkeys(places, 0)

    def _work_on_cell(self, k: int) -> Work:
        """Yield the calls that cell `k` needs, round by round, until its outcome is known."""
        cell = self._cells[k]
        blocks = CellBlocks(self._caches, cell)
        blocks.computed = self._ledger.unfinished.get(k, 0)
        self._cell_ids[k] = blocks.id
        outcome = blocks.get((self._stage, self._outcome_name))
        seconds = visit.visit_seconds(self._work[k])
        merge_here = False
        left = 1.0  # the cell's share that the progress bar has yet to count
        while not isinstance(outcome, bytes):
            seen = yield from self._visit(cell, blocks, seconds, merge_here)
            seconds = LATER_VISIT_SECONDS
            if seen is None:  # the visit killed its worker, so now the tasks go one by one
                merge_here = True
                continue
            for key, result in seen.new.items():
                blocks.keep(key, result)
            if tasks := [x for x in seen.missing if (x.stage, x.name) not in blocks]:
                keep = partial(self._keep_result, blocks, 0.95 * left / len(tasks))
                yield [Call(x.seconds, visit.run_task, (x,), partial(keep, x)) for x in tasks]
                left *= 0.05
            elif seen.missing:  # they are cached, but were not sent
                merge_here = True
            elif seen.failed:
                outcome = self.failed[k] = seen.outcome
            else:
                outcome = seen.outcome
                blocks.keep((self._stage, self._outcome_name), outcome)
        sizes, used = visit.heading(outcome)
        self._ledger.sizes |= Counter(sizes)
        self._ledger.computed += blocks.computed
        self._ledger.reused += max(used - blocks.computed, 0)
        self._progress.advance(left)

    def _visit(
        self, cell: Cell, blocks: CellBlocks, seconds: float, merge_here: bool
    ) -> Generator[list[Call], None, visit.Visit | None]:
        """Visit the cell on a worker, or here with no tasks run. Return None if the worker dies."""
        size = total_bytes(blocks.locations)
        if merge_here or size > MOST_BYTES:
            return visit.visit(cell.recipe, cell.amounts, self._stage, blocks, 0)
        found: list[visit.Visit | None] = []
        arguments = cell.amounts, self._stage, blocks.read_all(), visit.ALLOWANCE
        yield [Call(seconds + size / 1e7, visit.visit, arguments, found.append)]
        return found[0]

    def _keep_result(
        self, blocks: CellBlocks, share: float, task: Task, result: bytes | str | None
    ) -> None:
        """Cache a task's result, which is None if it killed its worker, and advance the bar."""
        blocks.keep((task.stage, task.name), KILLED if result is None else result)
        self._progress.advance(share)

    def rows(self, cells: range) -> Iterator[tuple[Array, Record]]:
        """The stage's variables at these cells, in parts: some cells' numbers, and their rows."""
        with closing(self._ledger.folders.files(ROWS)) as files:
            for rows in self._ledger.rows_among(cells):
                assert isinstance(rows.data, BlockLocation)
                data = self._undamaged(files.read_at(rows.data))
                yield np.array(rows.cells), records.decode(data, copy=False)
        if single := [k for k in cells if k in self._cell_ids]:
            cache = self._caches.blocks[self._stage]
            outcomes = (
                self.failed.get(k)
                or self._undamaged(cache.read(self._cell_ids[k], self._outcome_name))
                for k in single
            )
            yield (
                np.array(single),
                stacked(list(map(visit.unpack, outcomes)), of_stage(self._stage)),
            )

    def _undamaged(self, block: bytes | None) -> bytes:
        """What was read of a block that this run has written, which is None if it is damaged."""
        if block is None:
            raise RunError(
                f"{self._ledger.folders.cache} was damaged during the run. Run it again."
            )
        return block


def run_stage(
    name: str, study: Study, folders: Folders, run_folder: Path, later: Sequence[str]
) -> int:
    """Compute a stage at every cell, and write its store. Return how many cells had errors.

    `later` are the study's steps that this session will run after it.
    """
    cells = cells_of(study)
    cache = folders.cache / study.key
    stages_after = [step for step in later if step in STAGE_NAMES]
    with ExitStack() as held:
        progress = held.enter_context(StageProgress(folders, study.name, name, len(cells)))
        with closing(DaskPool(Connection(run_folder), cells[0].recipe, progress.say)) as pool:
            # A user's model has only nominal costs, so none of its cells is known to be cheap.
            if name == "derive" and stages_after and study.source.code is None:
                begun = take_through(stages_after, cells, cache, run_folder, pool, progress)
                ledger = begun.pop(name, None)
                hand_over(begun, run_folder, study.name)
            else:
                ledger = take_over(run_folder, study.name, name)
            ledger = ledger or Ledger.new(cache, run_folder)
            held.callback(ledger.delete_rows)
            caches = held.enter_context(closing(StageCaches(name, cache, run_folder)))
            stage = _StageWork(cells, caches, ledger, progress)
            stage.run(pool)
        if damaged := sum(blocks.damaged for blocks in caches.blocks.values()):
            progress.say(f"Damaged cache entries, computed again: {damaged}.")
        path = folders.store(study.name, name)
        declared = list(of_stage(name).values())
        attrs = _provenance(study)
        write_cells(path, study.grid, declared, stage.rows, ledger.sizes, LABELS, attrs)
        progress.finish(ledger.computed, ledger.reused)
    return len(stage.failed)


def _provenance(study: Study) -> Record:
    """A store's attributes, which say what study and what software made it."""
    config = {"seed": study.seed, "studies": {study.name: study.settings}}
    return {
        "study": study.name,
        "model": study.source.model,
        "seed": study.seed,
        "config": json.dumps(config, ensure_ascii=False),
        "versions": json.dumps(versions.packages()),
        "numerics": versions.numerics(study.source.model),
    }

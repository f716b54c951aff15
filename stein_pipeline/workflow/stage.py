"""One stage of one study: visit the cells that lack its outcome, then make its store."""

import json
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from stein_pipeline.arrays import Record
from stein_pipeline.cluster.fanout import Call, Pool, Work, fan_out
from stein_pipeline.config.study import Study
from stein_pipeline.errors import RunError
from stein_pipeline.quantities.variables import of_stage
from stein_pipeline.stages import on_worker, visit
from stein_pipeline.stages.cell import Cell, Task, cells_of
from stein_pipeline.stages.on_worker import KILLED, Answer, Shared
from stein_pipeline.storage import rows, versions
from stein_pipeline.storage.cache import BlockLocation
from stein_pipeline.storage.files import replace_folder
from stein_pipeline.storage.store import Slab, StoreWriter, aside
from stein_pipeline.user_models import code
from stein_pipeline.workflow.folders import STAGE_NAMES, Folders
from stein_pipeline.workflow.progress import StageProgress
from stein_pipeline.workflow.study_cache import StudyCache

MOST_BYTES = 2**26  # sent with one visit. The job merges a cell with more, a block at a time
MERGE_SECONDS = 5e-3  # roughly, of a stage at a cell besides its tasks
SLAB_SECONDS = 0.3  # roughly

# It makes a pool whose calls get this shared value, and which tells its news to the function.
MakePool = Callable[[Shared, Callable[[str], None]], Any]


def run_stage(
    stages: Sequence[str], study: Study, folders: Folders, private: Path, make_pool: MakePool
) -> int:
    """Compute the first of the `stages` at every cell, and write its store.

    A cell that is cheap goes on through the others in the same visit, so that the workers need
    not wait at each stage's end. `private` is the session's folder. Return how many cells failed.
    """
    stage = stages[0]
    cells = cells_of(study)
    shared = Shared(cells[0], (folders.cache / study.key).absolute(), private)
    with (
        StageProgress(folders, study.name, stages, len(cells)) as progress,
        closing(make_pool(shared, progress.tell)) as pool,
        closing(StudyCache(shared.cache, private)) as cache,
    ):
        visits = _Visits(shared, cache, pool, progress)
        store = _StoreFromCache(stage, cells, shared, cache, pool)
        visits.visit(cells, stages)
        # Damage to an outcome shows only when the store is made.
        while not store.write(folders.store(study.name, stage), study):
            visits.visit(cells, stages)
        if cache.damaged:
            progress.tell(f"Damaged cache entries, computed again: {cache.damaged}.")
        progress.finish(store.blocks_used)
    return store.failed_cells


class _Visits:
    """Sends cells to the workers until the cache has their outcomes."""

    def __init__(
        self, shared: Shared, cache: StudyCache, pool: Pool, progress: StageProgress
    ) -> None:
        self._shared, self._cache, self._pool, self._progress = shared, cache, pool, progress
        self._workers_see_results = True  # until one says that it does not
        self._cells_lacking = 0

    def visit(self, cells: Sequence[Cell], stages: Sequence[str]) -> None:
        """Finish the first of the stages at all the cells, and the others where that is cheap."""
        lacking = [cell for cell in cells if not self._cache.has_outcome(cell, stages[0])]
        self._cells_lacking = len(lacking)
        self._progress.reach(len(cells) - len(lacking))
        fan_out(len(lacking), lambda k: self._work_on(lacking[k], stages), self._pool)

    def _work_on(self, cell: Cell, stages: Sequence[str]) -> Work:
        """Yield a visit to the cell, and the tasks that it leaves, until its outcome is known."""
        stage, *later = stages
        later = [x for x in later if not self._cache.has_outcome(cell, x)]
        uncounted = 1.0  # the cell's share that the progress bar has yet to count
        while not self._cache.has_outcome(cell, stage):
            answer = yield from self._one_visit(cell, [stage, *later])
            if answer is None:  # from now on its tasks go one by one, to find the one at fault
                self._cache.note_killed_worker(cell)
                continue
            self._keep(cell, stage, answer)
            for ahead in later:
                if visit.row_key(cell, ahead) in answer.new:
                    self._progress.count_cell_ahead(ahead)
            if answer.missing:
                keep = partial(self._keep_task, cell, stage, 0.95 * uncounted / len(answer.missing))
                yield [
                    Call(task.seconds, on_worker.run_task, (cell.id, task), partial(keep, task))
                    for task in answer.missing
                ]
                uncounted *= 0.05
        self._progress.advance(uncounted)

    def _one_visit(
        self, cell: Cell, stages: list[str]
    ) -> Generator[list[Call], None, Answer | None]:
        """Yield the call that visits a cell. Return its answer, or None if it kills its worker."""
        known = self._cache.blocks_for(cell, stages)
        size = sum(x.length for x in known.values() if isinstance(x, BlockLocation))
        too_large_to_send = size > MOST_BYTES and not self._workers_see_results
        if too_large_to_send or self._cache.has_killed_worker(cell):  # then only merge, and here
            return on_worker.visit_cell(self._shared, cell.axes, stages[:1], known, 0)
        if not self._workers_see_results:
            known = self._cache.with_data(cell, known)
        answers: list[Answer | None] = []
        arguments = cell.axes, stages, known, self._allowance(cell)
        seconds = _visit_seconds(cell, stages) + size / 1e7
        yield [Call(seconds, on_worker.visit_cell, arguments, answers.append)]
        return answers[0]

    def _allowance(self, cell: Cell) -> float:
        """The seconds of tasks that a visit to the cell may run itself.

        A task of unknown cost may take any time, which would be lost where other workers are idle.
        """
        has_idle_workers = self._cells_lacking < self._pool.threads
        return 0 if has_idle_workers and not cell.cost.is_known else visit.ALLOWANCE

    def _keep_task(
        self, cell: Cell, stage: str, share: float, task: Task, answer: Answer | None
    ) -> None:
        """Keep a task's answer, which is None if it killed its worker, and advance the bar."""
        self._keep(cell, stage, answer or Answer({task.key: KILLED}))
        self._progress.advance(share)

    def _keep(self, cell: Cell, stage: str, answer: Answer) -> None:
        """Add the blocks of an answer to the cache, and count them."""
        if answer.needs_data:
            self._workers_see_results = False
        for key in answer.damaged:
            self._cache.forget_damaged(cell, key)
        self._cache.keep(cell, answer.new, needed_by=stage)
        for (shelf, _), block in answer.new.items():
            if shelf in STAGE_NAMES and not isinstance(block, str):  # a task's result
                self._progress.count_block(shelf)


def _visit_seconds(cell: Cell, stages: Sequence[str]) -> float:
    """A guess at how long a visit takes, which runs no more tasks than its allowance."""
    work = sum(visit.work_seconds(cell, stage) for stage in stages)
    return MERGE_SECONDS * len(stages) + min(work, visit.ALLOWANCE)


class _StoreFromCache:
    """Makes a stage's store from the rows in the cache, with the workers' help if it is large."""

    def __init__(
        self, stage: str, cells: list[Cell], shared: Shared, cache: StudyCache, pool: Pool
    ) -> None:
        self._stage, self._cells = stage, cells
        self._shared, self._cache, self._pool = shared, cache, pool
        self._damaged: list[int] = []  # the cells whose outcomes this attempt found damaged
        self._mended: set[int] = set()  # those that earlier attempts did
        self.blocks_used = self.failed_cells = 0

    def write(self, path: Path, study: Study) -> bool:
        """Put the store in its place, and return True; or forget the outcomes that are damaged."""
        self._damaged = []
        sizes = self._read_summaries()
        if not self._damaged:
            variables = list(of_stage(self._stage).values())
            with aside(path) as folder:
                layout = study.grid, variables, sizes, _attrs(study), self._cells[0].levels
                self._write_slabs(StoreWriter(folder, *layout))
                if not self._damaged:
                    replace_folder(folder, path)
        if self._mended.intersection(self._damaged):
            raise RunError(f"{self._shared.cache} was damaged during the run. Run it again.")
        self._mended.update(self._damaged)
        for number in self._damaged:
            cell = self._cells[number]
            self._cache.forget_damaged(cell, visit.row_key(cell, self._stage))
        return not self._damaged

    def _read_summaries(self) -> dict[str, int]:
        """Count the failed cells and the blocks used. Return the room that any cell needs."""
        sizes: Counter[str] = Counter()
        alike: Counter[bytes] = Counter()
        self.failed_cells = self.blocks_used = 0
        for number, cell in enumerate(self._cells):
            row = self._cache.row(cell, self._stage)
            if isinstance(row, str):
                self.failed_cells += 1
                variables = on_worker.variables_of_error(row)
                sizes |= Counter(rows.sizes_of(variables, of_stage(self._stage)))
            elif data := self._cache.summary(cell, self._stage):
                alike[data] += 1
            else:
                self._damaged.append(number)
        for data, count in alike.items():
            summary = visit.Summary(*json.loads(data))
            sizes |= Counter(summary.sizes)
            self.blocks_used += count * summary.blocks_used
        return sizes

    def _write_slabs(self, writer: StoreWriter) -> None:
        """Write the first slab here, which makes the store, and the others on the workers."""

        def arguments(slab: Slab) -> tuple[Any, ...]:
            outcomes = [self._cache.row(self._cells[k], self._stage) for k in slab.cells]
            return writer, slab, self._stage, outcomes

        def work_on(slab: Slab) -> Work:
            answers: list[list[int] | None] = []
            yield [Call(SLAB_SECONDS, on_worker.try_to_write_slab, arguments(slab), answers.append)]
            (damaged,) = answers
            if damaged is None:
                damaged = on_worker.write_slab(self._shared, *arguments(slab))
            self._damaged += damaged

        first, *others = writer.slabs()
        self._damaged += on_worker.write_slab(self._shared, *arguments(first))
        fan_out(len(others), lambda k: work_on(others[k]), self._pool)


def _attrs(study: Study) -> Record:
    """A store's attributes, which say what study and what software made it."""
    config = {"seed": study.seed, "studies": {study.name: study.settings}}
    return {
        "study": study.name,
        "model": study.source.model,
        **({"description": code.docstring(study.source.code)} if study.source.code else {}),
        "seed": study.seed,
        "config": json.dumps(config, ensure_ascii=False),
        "versions": json.dumps(versions.packages()),
        "numerics": versions.numerics(study.source.model),
    }

"""One stage of one study: fan its cells out, keep what comes back, and write its store."""

import json
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from functools import partial
from pathlib import Path

from stein_pipeline.arrays import Record
from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.fanout import Call, Work, fan_out
from stein_pipeline.cluster.pool import DaskPool
from stein_pipeline.config.study import Study
from stein_pipeline.errors import RunError
from stein_pipeline.quantities.variables import LABELS, of_stage
from stein_pipeline.stages import visit
from stein_pipeline.stages.cell import Cell
from stein_pipeline.storage import versions
from stein_pipeline.storage.store import write_cells
from stein_pipeline.storage.tasks import Task
from stein_pipeline.workflow.cells import Known, Shelves, cells_of
from stein_pipeline.workflow.folders import Folders
from stein_pipeline.workflow.progress import StageProgress

KILLED = "its worker died again and again: the cell may crash, or need more memory or walltime"
MOST_BYTES = 2**26  # sent with one visit. A cell with more is merged here, a block at a time


class _Stage:
    def __init__(self, cells: list[Cell], shelves: Shelves, progress: StageProgress) -> None:
        self._cells, self._shelves, self._progress = cells, shelves, progress
        self._stage, self._ids = shelves.stage, [b""] * len(cells)
        self._name = visit.outcome_name(cells[0], self._stage)
        self.failed: dict[int, bytes] = {}  # these outcomes are not cached
        self.sizes, self.tally = Counter[str](), Counter[str]()

    def work(self, k: int) -> Work:
        known, left = Known(self._shelves, self._cells[k]), 1.0
        self._ids[k], outcome = known.id, known.get((self._stage, self._name))
        seconds: float | None = visit.nominal_seconds(self._cells[k], self._stage)
        while not isinstance(outcome, bytes):
            seen = yield from self._visit(self._cells[k], known, seconds)
            # After a visit that kills its worker, tasks go one by one, and the merge stays here.
            seconds = None if seen is None or seconds is None else 5e-3
            if seen is None:
                continue
            for key, result in seen.new.items():
                known.keep(key, result)
            if tasks := [x for x in seen.missing if (x.stage, x.name) not in known]:
                keep = partial(self._keep, known, 0.95 * left / len(tasks))
                yield [Call(x.seconds, visit.run_task, (x,), partial(keep, x)) for x in tasks]
                left *= 0.05
            elif seen.missing:  # they are here, but were not sent
                seconds = None
            elif seen.failed:
                outcome = self.failed[k] = seen.outcome
            else:
                known.keep((self._stage, self._name), outcome := seen.outcome)
        sizes, used = visit.heading(outcome)
        self.sizes |= Counter(sizes)
        self.tally.update(computed=known.fresh, reused=max(used - known.fresh, 0))
        self._progress.advance(left)

    def _visit(
        self, cell: Cell, known: Known, seconds: float | None
    ) -> Generator[list[Call], None, visit.Visit | None]:
        amounts = cell.axes, cell.states, cell.draws, cell.precision, cell.max_states
        if seconds is None or (size := sum(known.lengths().values())) > MOST_BYTES:
            return visit.visit(cell.recipe, amounts, self._stage, known, 0)
        found: list[visit.Visit | None] = []
        arguments = amounts, self._stage, known.read_all(), visit.ALLOWANCE
        yield [Call(seconds + size / 1e7, visit.visit, arguments, found.append)]
        return found[0]

    def _keep(self, known: Known, share: float, task: Task, result: bytes | str | None) -> None:
        known.keep((task.stage, task.name), KILLED if result is None else result)
        self._progress.advance(share)

    def record(self, k: int) -> Record:
        shelf = self._shelves.blocks[self._stage]
        if (outcome := self.failed.get(k) or shelf.read(self._ids[k], self._name)) is None:
            raise RunError(f"{shelf.folder} was damaged during the run. Run it again.")
        return visit.unpack(outcome)


def run_stage(name: str, study: Study, folders: Folders, run_folder: Path) -> int:
    """Write the stage's store, and return the number of cells with errors."""
    cells, variables = cells_of(study), list(of_stage(name).values())
    with (
        StageProgress(folders, study.name, name, len(cells)) as progress,
        closing(Shelves(name, folders.cache / study.key, run_folder / study.key)) as shelves,
    ):
        stage = _Stage(cells, shelves, progress)
        with closing(DaskPool(Connection(run_folder), cells[0].recipe, progress.say)) as pool:
            fan_out(len(cells), stage.work, pool)
        if damaged := sum(shelf.damaged for shelf in shelves.blocks.values()):
            progress.say(f"Damaged cache entries, computed again: {damaged}.")
        path = folders.store(study.name, name)
        write_cells(path, study.grid, variables, stage.record, stage.sizes, LABELS, _source(study))
        progress.finish(stage.tally["computed"], stage.tally["reused"])
    return len(stage.failed)


def _source(study: Study) -> Record:
    config = {"seed": study.seed, "studies": {study.name: study.settings}}
    return {
        "study": study.name,
        "model": study.source.model,
        "seed": study.seed,
        "config": json.dumps(config, ensure_ascii=False),
        "versions": json.dumps(versions.packages()),
        "numerics": versions.numerics(study.source.model),
    }

"""One stage of one study: fan its cells out, and write its store."""

import json
from collections import Counter
from contextlib import closing
from pathlib import Path

from stein_pipeline.arrays import Record
from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.fanout import fan_out
from stein_pipeline.cluster.pool import DaskPool
from stein_pipeline.config.study import Study
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import LABELS, of_stage
from stein_pipeline.stages import STAGES
from stein_pipeline.stages.cell import Cell, Recipe, entry_key, explain
from stein_pipeline.stages.outcome import status_variables
from stein_pipeline.storage import grid, versions
from stein_pipeline.storage.cache import Cache
from stein_pipeline.storage.store import Spool, write_cells
from stein_pipeline.storage.tasks import Failed, Results
from stein_pipeline.workflow.folders import Folders
from stein_pipeline.workflow.progress import StageProgress


def cells_of(study: Study) -> list[Cell]:
    recipe, s = Recipe(study.key, study.seed, study.source), study.settings
    amounts = (s["states"], s["draws"], s.get("precision"), s.get("max_states", 0))
    return [Cell(recipe, axes, *amounts) for axes in grid.cells(study.grid)]


def run_stage(stage: str, study: Study, folders: Folders, run_folder: Path) -> int:
    """Write the stage's store, and return the number of cells with errors."""
    cells, variables = cells_of(study), list(of_stage(stage).values())
    results = Results(Cache(folders.cache), Cache(run_folder / "errors"))
    tally: Counter[str] = Counter()

    def evaluate(k: int) -> None:
        results.used.clear()
        try:
            record = STAGES[stage](cells[k], results).variables()
        except Failed as error:
            record = status_variables(Status.ERROR, f"error: {error}")
            tally["errors"] += 1
        spool.put(k, record)
        key = entry_key(study.key, cells[k].axes, stage)
        used, fresh = results.used.get(key, set()), results.fresh.pop(key, set())
        tally.update(computed=len(fresh), reused=len(used - fresh))

    with (
        StageProgress(folders, study.name, stage, len(cells)) as progress,
        closing(Spool(run_folder, variables)) as spool,
    ):
        with closing(
            DaskPool(Connection(run_folder), cells[0].recipe, explain, progress.say)
        ) as pool:
            fan_out(len(cells), evaluate, results, pool, progress.advance)
        if results.cache.damaged:
            progress.say(f"Damaged cache entries, computed again: {results.cache.damaged}.")
        path = folders.store(study.name, stage)
        write_cells(path, study.grid, variables, spool, LABELS, _provenance(study))
        progress.finish(tally["computed"], tally["reused"])
    return tally["errors"]


def _provenance(study: Study) -> Record:
    config = {"seed": study.seed, "studies": {study.name: study.settings}}
    return {
        "study": study.name,
        "model": study.source.model,
        "seed": study.seed,
        "config": json.dumps(config, ensure_ascii=False),
        "versions": json.dumps(versions.packages()),
        "numerics": versions.numerics(),
    }

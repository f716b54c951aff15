"""Take a study's new, cheap cells through several stages in one pass.

Stage by stage, the workers would wait at each stage's end, and for most of derive and estimate.
The pass leaves a ledger for each stage. Its job then does the other cells, and writes the store.
"""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from stein_pipeline.cluster.fanout import Call, Pool, Work, fan_out
from stein_pipeline.stages import visit
from stein_pipeline.stages.batch import VisitedBatch, visit_new_cells
from stein_pipeline.stages.cell import Cell, cell_id
from stein_pipeline.storage.cache import BlockCache
from stein_pipeline.workflow.batches import batches_of
from stein_pipeline.workflow.cells import StageCaches
from stein_pipeline.workflow.ledger import Ledger
from stein_pipeline.workflow.progress import StageProgress

FEWEST_CELLS = 100  # with fewer, the pass saves next to nothing


def take_through(
    later: Sequence[str],
    cells: list[Cell],
    cache: Path,
    run_folder: Path,
    pool: Pool,
    progress: StageProgress,
) -> dict[str, Ledger]:
    """Do derive and the `later` stages at the cells that suit it. Return each stage's ledger.

    There are none if few cells suit it. `cache` is the folder of the study's key.
    """
    stages = ["derive", *later]
    work = _work_at_new_cells(stages, cells, cache)
    if len(work) < FEWEST_CELLS:
        return {}
    groups = batches_of(work, pool.threads)
    ledgers = {stage: Ledger.new(cache, run_folder) for stage in stages}
    folders = {stage: ledger.folders for stage, ledger in ledgers.items()}
    caches = {stage: StageCaches(stage, cache, run_folder) for stage in stages}

    def work_on(number: int) -> Work:
        group = groups[number]
        seconds = sum(visit.visit_seconds(work[k]) for k in group)
        amounts = {k: cells[k].amounts for k in group}
        yield [Call(seconds, visit_new_cells, (folders, amounts), keep)]

    def keep(batches: dict[str, VisitedBatch] | None) -> None:
        if batches is None:
            progress.say("A batch killed its worker. Its cells will go stage by stage.")
            return
        for stage, batch in batches.items():
            ledgers[stage].keep(batch, cells, caches[stage])
        for stage in later:
            progress.advance_later(stage, batches[stage].done)
        progress.advance(batches["derive"].done)

    progress.say(f"In derive, {len(work):,} cells also go through {', '.join(later)}.")
    with ExitStack() as held:
        for opened in caches.values():
            held.enter_context(closing(opened))
        fan_out(len(groups), work_on, pool)
    return ledgers


def _work_at_new_cells(stages: Sequence[str], cells: list[Cell], cache: Path) -> dict[int, float]:
    """By number, the seconds that the stages take at each cheap cell that is yet to be derived."""
    derived = BlockCache(cache, "derive").index
    new = (k for k, cell in enumerate(cells) if not derived or cell_id(cell.axes) not in derived)
    work = {k: sum(visit.work_seconds(cells[k], stage) for stage in stages) for k in new}
    return {k: seconds for k, seconds in work.items() if seconds < visit.ALLOWANCE}

"""What a study will cost: the table of `plan`, and what its jobs ask of a queue."""

import random
from dataclasses import replace
from math import ceil
from pathlib import Path
from typing import NamedTuple

from stein_pipeline.answers.tables import table
from stein_pipeline.arrays import Record
from stein_pipeline.cluster.queues import QUEUE_COMMANDS
from stein_pipeline.config.load import Config
from stein_pipeline.config.source import try_on_grid
from stein_pipeline.config.study import Study
from stein_pipeline.errors import InputError
from stein_pipeline.models.base import Sampling
from stein_pipeline.models.parts import Fitted
from stein_pipeline.stages import compare, derive, simulate
from stein_pipeline.stages.cell import Cell, Task, cells_of
from stein_pipeline.stages.visit import work_seconds
from stein_pipeline.storage.cache import BlockCache, check_cache
from stein_pipeline.workflow.folders import Folders

MOST_THREADS = 8  # so that a job fits on any node. Snakemake's --set-threads gives more
SECONDS_FOR_A_THREAD = 60  # of work, for which another one pays
DRAWING_PROCESSES = 4  # at most, as each holds the cube
SLOWER = 5  # a node may take so many times the planned seconds
MB_TO_START, MB_FOR_A_WORKER, MB_FOR_A_CELL = 1000, 1000, 0.06
MINUTES_TO_START = 10


def plan(config: Config) -> str:
    """A table of each study's cells and blocks, how many are cached, and the time still needed."""
    cache = Folders(config.results).cache
    check_cache(cache)
    rows = [
        ["study", "model", "cells", "cells cached", "blocks", "blocks cached", "CPU time to go"]
    ]
    total = 0.0
    for name, study in config.studies.items():
        left = _work_left(study, cache)
        counts = study.size, left.cached_cells, left.blocks, left.cached_blocks
        numbers = (f"{count:,}" for count in counts)
        rows.append([name, study.source.model, *numbers, _duration(left.seconds)])
        total += left.seconds
    lines = [*config.notes, table(rows)]
    lines.append(f"Roughly {_duration(total)} of CPU time to go, shared among the workers.")
    lines.append("That leaves out starting workers, writing stores and drawing figures.")
    if any("precision" in study.settings for study in config.studies.values()):
        lines.append("`precision` may add states, up to `max_states`; those are not counted.")
    return "\n".join(lines)


class _WorkLeft(NamedTuple):
    cached_cells: int
    blocks: int
    cached_blocks: int
    seconds: float


def _work_left(study: Study, cache: Path) -> _WorkLeft:
    """The study's cached cells, its blocks, its cached blocks, and the others' CPU seconds."""
    factors = time_factors(study)
    caches = {x: BlockCache(cache / study.key, x) for x in factors}
    cached_cells = blocks = cached_blocks = 0
    seconds = 0.0
    for cell in cells_of(study):
        tasks = derive.tasks(cell)
        if cell.cost.state:  # else the model does not cover the cell
            states, draws, fits_on_draws = _amounts(study, cell)
            fitted = cell.first_draws if fits_on_draws else 0
            tasks = derive.tasks(cell, fits_on_draws)
            tasks += simulate.tasks(cell, {}, states) + compare.tasks(cell, {}, draws, fitted)
        missing = [x for x in tasks if x.name not in caches[x.stage].blocks_of(cell.id)]
        seconds += sum(factors[_kind_of_work(task)] * task.seconds for task in missing)
        blocks += len(tasks)
        cached_blocks += len(tasks) - len(missing)
        if not missing:
            cached_cells += 1
    return _WorkLeft(cached_cells, blocks, cached_blocks, seconds)


def nominal_seconds(study: Study, stage: str) -> float:
    """The CPU seconds of a stage from nothing, by the cost formulas of some of its cells."""
    cells = cells_of(study)
    some = random.Random(0).sample(cells, min(len(cells), 200))
    most = [replace(cell, states=cell.max_states or cell.states) for cell in some]
    return sum(work_seconds(cell, stage) for cell in most) * len(cells) / len(some)


def _kind_of_work(task: Task) -> str:
    """The stage whose pace a task has. A fit to the first draws takes as long as they do."""
    return "compare" if task.name.startswith(derive.FIT_ON_DRAWS) else task.stage


class _Amounts(NamedTuple):
    states: int
    draws: int
    fits_on_draws: bool = False


def _amounts(study: Study, cell: Cell) -> _Amounts:
    """How many states and draws a cell will simulate. A user's class is constructed for that."""
    if study.source.code is None:
        return _Amounts(cell.states or 0, cell.draws or 0)
    try:
        if study.source.sampler(cell.axes).all_states():  # building its model would visit them
            model, sampling = None, Sampling()
        else:
            model = study.source.build(cell.axes)
            sampling = model.sampling
    except InputError:  # the run will record it in the cell's status
        return _Amounts(0, 0)
    if not sampling.can_draw:
        return _Amounts(0, 0)
    states = sampling.states if cell.states is None else cell.states
    draws = sampling.draws if cell.draws is None else cell.draws
    fits_on_draws = isinstance(model, Fitted) and model.fits_on_draws
    return _Amounts(states if sampling.can_step else 0, draws, fits_on_draws)


def time_factors(study: Study) -> dict[str, float]:
    """By stage, a task's true time over its nominal time. A user's model is timed to find it."""
    if study.source.code is None:
        return {"derive": 1, "simulate": 1, "compare": 1}
    kind, seconds = try_on_grid(study.source.sampler, study.grid)
    real = kind.measured_cost(
        seconds, study.settings.get("steps"), study.settings.get("fit_states")
    )
    nominal = study.source.cost({})
    return {
        "derive": real.derive / nominal.derive,
        "simulate": real.state / nominal.state,
        "compare": real.draw / nominal.draw,
    }


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


def threads(study: Study, step: str, cluster: Record) -> int:
    """The cores for a submitted job. It is a formula, as the job works it out again on its node."""
    if step == "figures" or cluster["kind"] != "local":  # there is little work, or it is elsewhere
        return 1
    wanted = ceil(nominal_seconds(study, step) / SECONDS_FOR_A_THREAD)
    return int(cluster.get("workers") or min(max(wanted, 1), MOST_THREADS))


def megabytes(study: Study, step: str, cores: int) -> int:
    """The memory for a job with so many cores. The last stage and the figures hold the cube."""
    cube = MB_FOR_A_CELL * study.size
    if step == "figures":
        return ceil(MB_TO_START + min(cores, DRAWING_PROCESSES) * (300 + cube))
    arrays = [x for x in study.source.options.values() if hasattr(x, "nbytes")]
    inputs = 10 * sum(x.nbytes for x in arrays) / 1e6  # the matrices, and what is derived from them
    return ceil(MB_TO_START + cube + cores * (MB_FOR_A_WORKER + inputs))


def minutes(study: Study, step: str, cores: int, cluster: Record, timed: bool) -> int:
    """The run time for a job with so many cores. If `timed`, a user's model is tried to find it."""
    seconds = nominal_seconds(study, step)
    if timed and seconds:
        factors = time_factors(study)
        seconds *= factors.get(step, 1)
        if step == "derive" and study.source.code:  # it may make the first draws
            first = cells_of(study)[0]
            seconds += study.size * first.first_draws * first.cost.draw * factors["compare"]
    if (
        cluster["kind"] in QUEUE_COMMANDS
    ):  # the workers are jobs of a queue, which may keep them waiting
        seconds = SLOWER * seconds / (cluster["jobs"] * cluster["cores"]) + cluster["seconds"]
    else:
        seconds = SLOWER * seconds / cores
    storing = 0.02 * study.size
    return MINUTES_TO_START + ceil((seconds + storing) / 60)

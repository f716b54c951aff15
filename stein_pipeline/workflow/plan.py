"""`plan`: what a config would add to the cache, and how long that would take."""

from stein_pipeline.config.load import Config
from stein_pipeline.config.source import tried
from stein_pipeline.config.study import Study
from stein_pipeline.cubes.text import table
from stein_pipeline.stages import compare, derive, simulate
from stein_pipeline.stages.cell import cell_id
from stein_pipeline.storage.cache import Shelf, check_cache
from stein_pipeline.user_models.model import FIT_STATES
from stein_pipeline.user_models.trial import state_seconds
from stein_pipeline.workflow.cells import cells_of
from stein_pipeline.workflow.folders import STAGE_NAMES, Folders


def plan(config: Config) -> str:
    check_cache(cache := Folders(config.results).cache)
    rows = [
        ["study", "model", "cells", "cells cached", "blocks", "blocks cached", "CPU time to go"]
    ]
    total = 0.0
    for name, study in config.studies.items():
        scale = _user_scale(study)
        shelves = {x: Shelf(cache / study.key, x, writes=False) for x in STAGE_NAMES}
        whole, blocks, cached, seconds = 0, 0, 0, 0.0
        for cell in cells_of(study):
            stages = [derive.tasks(cell)]
            if cell.cost.state:  # else the model does not cover the cell
                stages += [simulate.tasks(cell, {}, cell.states), compare.tasks(cell, {})]
            missing = 0
            for tasks, factor in zip(stages, scale, strict=False):
                index = shelves[tasks[0].stage].names(cell_id(cell.axes)) if tasks else {}
                lacking = [task for task in tasks if task.name not in index]
                seconds += factor * sum(task.seconds for task in lacking)
                blocks, missing = blocks + len(tasks), missing + len(lacking)
                cached += len(tasks) - len(lacking)
            whole += not missing
        counts = (f"{count:,}" for count in (study.size, whole, blocks, cached))
        rows.append([name, study.source.model, *counts, _duration(seconds)])
        total += seconds
    lines = [
        *config.notes,
        table(rows),
        f"Roughly {_duration(total)} of CPU time to go, shared among the workers.",
    ]
    if any("precision" in study.settings for study in config.studies.values()):
        lines.append("`precision` may add states, up to `max_states`; those are not counted.")
    return "\n".join(lines)


def _user_scale(study: Study) -> tuple[float, float, float]:
    """A user's model has nominal costs. A timed trial corrects them, stage by stage."""
    if study.source.code is None:
        return 1, 1, 1
    (sampler, step), nominal = tried(study.source, study.grid), study.source.cost({})
    fit = study.settings.get("fit_states", FIT_STATES)
    state = state_seconds(sampler, step, study.settings.get("steps"))
    fitting = step * (5 * fit + 100_000) + state * max(fit // 25, 1000) * sampler.has_moves
    return fitting / nominal.derive, state / nominal.state, step / nominal.draw


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"

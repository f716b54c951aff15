"""`plan` and `clean`: what a config would add to the cache, and what it no longer needs."""

from contextlib import suppress

from stein_pipeline.arrays import Record
from stein_pipeline.config.load import Config
from stein_pipeline.config.study import Study
from stein_pipeline.cubes.text import table
from stein_pipeline.models.registry import step_seconds
from stein_pipeline.models.user.model import FIT_STATES
from stein_pipeline.pipeline.folders import STAGE_NAMES, Folders
from stein_pipeline.pipeline.stage import cells_of
from stein_pipeline.stages import compare, derive, simulate
from stein_pipeline.stages.cell import entry_key
from stein_pipeline.sweep import grid
from stein_pipeline.sweep.cache import Cache
from stein_pipeline.sweep.files import read_json


def plan(config: Config) -> str:
    cache = Cache(Folders(config.results).cache, repair=False)
    rows = [
        ["study", "model", "cells", "cells cached", "blocks", "blocks cached", "CPU time to go"]
    ]
    total = 0.0
    for name, study in config.studies.items():
        scale = _user_scale(study)
        whole, blocks, cached, seconds = 0, 0, 0, 0.0
        for cell in cells_of(study):
            stages = [derive.tasks(cell)]
            if cell.cost.state:  # else the model does not cover the cell
                stages += [simulate.tasks(cell, {}, cell.states), compare.tasks(cell, {})]
            missing = 0
            for tasks, factor in zip(stages, scale, strict=False):
                index = cache.index(tasks[0].key) if tasks else {}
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
    step, nominal = step_seconds(study.source, study.grid), study.source.cost({})
    fit = 5 * study.settings.get("fit_states", FIT_STATES) + 100_000
    steps = study.settings.get("steps", 500)
    return step * fit / nominal.derive, step * steps / nominal.state, step / nominal.draw


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


def clean(config: Config, dry_run: bool = False) -> str:
    """Drop the entries that neither the config's studies nor the folder's other studies use."""
    folders = Folders(config.results)
    if not folders.cache.is_dir():
        return f"There is no cache in {folders.root}."
    lock = folders.lock()
    try:
        uses: dict[str, Record] = {
            x.name: read_json(folders.uses(x.name)) for x in folders.root.iterdir()
        }
        uses |= {
            name: {"key": study.key, "axes": study.axes} for name, study in config.studies.items()
        }
        needed = {
            entry_key(use["key"], axes, stage)
            for use in filter(None, uses.values())
            for axes in grid.cells(dict(use["axes"]))
            for stage in STAGE_NAMES
        }
        entries = dict(Cache(folders.cache).entries())
        unused = [path for key, path in entries.items() if key not in needed]
        size = sum(path.stat().st_size for path in unused)
        for path in [] if dry_run else unused:
            path.unlink()
            with suppress(OSError):  # it still holds something
                path.parent.rmdir()
    finally:
        lock.release()
    verb = "Would remove" if dry_run else "Removed"
    kept = len(entries) - len(unused)
    return f"{verb} {len(unused):,} cache entries ({size / 1e6:.1f} MB); {kept:,} are in use."

"""What each Snakemake rule does, in a process of its own. Only these write to the results."""

import os
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from functools import cache, partial
from pathlib import Path

import xarray as xr

from stein_pipeline.arrays import Record
from stein_pipeline.cluster.processes import CONTEXT, end_with_parent
from stein_pipeline.config.study import Study
from stein_pipeline.cubes.whole import as_whole_cube
from stein_pipeline.errors import RunError
from stein_pipeline.storage.files import read_json, write_json
from stein_pipeline.workflow.cube import write_cube
from stein_pipeline.workflow.folders import Folders
from stein_pipeline.workflow.stage import run_stage

DRAWING_PROCESSES = 4  # at most, as each holds the cube


def run_job(run_folder: Path, step: str, name: str, stamp: str) -> None:
    """Do a stage, the figures of the study `name`, or the report. Then write the step's stamp."""
    run = read_json(run_folder / "run.json")
    folders = Folders(Path(run["results"]))
    for old in folders.stamps(name).glob(f"{step}*"):
        old.unlink()  # it would vouch for what is about to be replaced
    if step == "report":
        from stein_pipeline.report.page import write_report

        write_report([folders.root / study for study in run["studies"]], folders.report)
        contents = {}
    elif step == "figures":
        contents = _draw_figures(name, folders, run["cores"])
    else:
        contents = _write_stores(step, name, folders, run_folder)
    write_json(Path(stamp), contents)


def _write_stores(stage: str, name: str, folders: Folders, run_folder: Path) -> Record:
    """Write the stage's store, and after the last stage the cube. Return the stamp's contents."""
    study = Study.decode((run_folder / f"{name}.study").read_bytes())
    with closing(folders.writers_lock(seconds=20)):
        stamp: Record = {"errors": run_stage(stage, study, folders, run_folder)}
        stores = [stage]
        if stage == "compare":
            stamp = write_cube(name, folders)
            stores.append("cube")
    return stamp | {"files": [f"{store}.zarr/.zmetadata" for store in stores]}


def _draw_figures(name: str, folders: Folders, cores: int) -> Record:
    """Draw the study's figures in several processes. Return the stamp's contents."""
    from stein_pipeline.figures.gallery import FIGURES, save_captions

    draw = partial(_draw, folders.store(name, "cube"), folders.figures(name))
    processes = min(cores, DRAWING_PROCESSES)
    try:
        pool = ProcessPoolExecutor(processes, CONTEXT, end_with_parent, (os.getpid(),))
        captions = dict(zip(FIGURES, pool.map(draw, FIGURES), strict=True))
    except BrokenProcessPool:
        raise RunError("a process that draws was killed, perhaps for lack of memory.") from None
    paths = save_captions(captions, folders.figures(name))
    return {"files": ["figures", *(f"figures/{path.name}" for path in paths)]}


def _draw(store: Path, folder: Path, figure: str) -> str | None:
    """Save one figure of the stored cube. Return its caption, or None if it does not apply."""
    from stein_pipeline.figures.gallery import save_figure

    return save_figure(_open_once(store), figure, folder)


@cache
def _open_once(store: Path) -> xr.Dataset:
    return as_whole_cube(store)

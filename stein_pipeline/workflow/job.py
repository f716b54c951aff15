"""What each Snakemake rule does, in a process of its own. Only these write to the results."""

import os
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from functools import cache, partial
from pathlib import Path

import xarray as xr

from stein_pipeline.arrays import Record
from stein_pipeline.cluster.processes import CONTEXT, follow
from stein_pipeline.config.study import Study
from stein_pipeline.cubes.regular import regular
from stein_pipeline.errors import RunError
from stein_pipeline.storage.files import read_json, write_json
from stein_pipeline.workflow.cube import write_cube
from stein_pipeline.workflow.folders import Folders
from stein_pipeline.workflow.stage import run_stage

DRAWING_PROCESSES = 4  # at most, as each holds the cube


def run_job(run_folder: Path, step: str, name: str, stamp: str) -> None:
    run = read_json(run_folder / "run.json")
    folders = Folders(Path(run["results"]))
    for old in folders.stamps(name).glob(f"{step}.*" if step != "figures" else step):
        old.unlink()  # it would vouch for what is about to be replaced
    if step == "report":
        from stein_pipeline.report.page import write_report

        write_report([folders.root / study for study in run["studies"]], folders.report)
        write_json(Path(stamp), {})
    elif step == "figures":
        write_json(Path(stamp), _figures(name, folders, run["cores"]))
    else:
        write_json(Path(stamp), _stage(step, name, folders, run_folder))


def _stage(stage: str, name: str, folders: Folders, run_folder: Path) -> Record:
    study = Study.decode((run_folder / f"{name}.study").read_bytes())
    with closing(folders.writers_lock(seconds=20)):
        stamp: Record = {"errors": run_stage(stage, study, folders, run_folder)}
        stores = [stage]
        if stage == "compare":
            stamp, stores = write_cube(name, folders), [stage, "cube"]
    return stamp | {"files": [f"{store}.zarr/.zmetadata" for store in stores]}


def _figures(name: str, folders: Folders, cores: int) -> Record:
    from stein_pipeline.figures.gallery import FIGURES, save_captions

    draw = partial(_draw, folders.store(name, "cube"), folders.figures(name))
    processes = min(cores, DRAWING_PROCESSES)
    try:
        pool = ProcessPoolExecutor(processes, CONTEXT, follow, (os.getpid(),))
        captions = dict(zip(FIGURES, pool.map(draw, FIGURES), strict=True))
    except BrokenProcessPool:
        raise RunError("a process that draws was killed, perhaps for lack of memory.") from None
    paths = save_captions(captions, folders.figures(name))
    return {"files": ["figures", *(f"figures/{path.name}" for path in paths)]}


def _draw(store: Path, folder: Path, figure: str) -> str | None:
    from stein_pipeline.figures.gallery import save_figure

    return save_figure(_cube(store), figure, folder)


@cache
def _cube(store: Path) -> xr.Dataset:
    return regular(store)

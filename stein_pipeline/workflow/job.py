"""What each Snakemake rule does, in a process of its own: a stage, the figures or the report."""

import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from functools import cache, partial
from itertools import takewhile
from pathlib import Path
from socket import gethostname

import xarray as xr

from stein_pipeline.answers.findings import audit_sentence
from stein_pipeline.answers.terminal import at_a_glance, failure_line, rendered
from stein_pipeline.answers.verdict import verdict
from stein_pipeline.arrays import Record
from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.pool import DaskPool
from stein_pipeline.cluster.processes import CONTEXT, end_with_parent
from stein_pipeline.config.study import Study
from stein_pipeline.cubes import audit
from stein_pipeline.cubes.join import join
from stein_pipeline.cubes.open import with_inner_names, with_plain_text
from stein_pipeline.cubes.selection import as_whole_cube
from stein_pipeline.errors import RunError
from stein_pipeline.locks import STALE_SECONDS
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import SIMULATION
from stein_pipeline.storage.files import read_json
from stein_pipeline.storage.store import write_cube
from stein_pipeline.workflow.clean import record_use
from stein_pipeline.workflow.folders import STAGE_NAMES, Folders, has_run, remove_stamp, write_stamp
from stein_pipeline.workflow.plan import DRAWING_PROCESSES
from stein_pipeline.workflow.stage import run_stage

WAIT_SECONDS = STALE_SECONDS + 15  # for a job that was killed on another node to lose its lock


def run_job(run_folder: Path, step: str, name: str, later: Sequence[str]) -> None:
    """Do a stage, the figures of the study `name`, or the report. Then write the step's stamp.

    `later` are the study's steps that this session will run after the step.
    """
    run = read_json(run_folder / "run.json")
    folders = Folders(Path(run["results"]))
    with closing(folders.study_lock(name, WAIT_SECONDS)):
        folders.write_to_log(name, step, f"Started on {gethostname()}, with {run['cores']} cores.")
        remove_stamp(folders, name, step)  # it would vouch for what is about to be replaced
        if step == "report":
            made = _write_report(run["studies"], folders)
            fingerprint = run["fingerprint"]
        else:
            study = Study.decode((run_folder / f"{name}.study").read_bytes())
            _require_earlier_stages(study, step, folders)
            if step == "figures":
                made = _draw_figures(name, folders, run["cores"])
            else:
                made = _write_stores(step, study, folders, run_folder, later)
            fingerprint = study.fingerprint
        write_stamp(folders, name, step, fingerprint, made)
        folders.write_to_log(name, step, made.get("summary", "Done."))


def _require_earlier_stages(study: Study, step: str, folders: Folders) -> None:
    """Raise a RunError unless the stores that a step builds on are those of this very study."""
    for stage in takewhile(lambda stage: stage != step, STAGE_NAMES):
        if not has_run(folders, study.name, stage, study.fingerprint):
            raise RunError(
                f"the stage {stage} of '{study.name}' is not of this config. The config or the "
                "model changed during the run, or another run uses the same results. Run it again."
            )


def _write_stores(
    stage: str, study: Study, folders: Folders, run_folder: Path, later: Sequence[str]
) -> Record:
    """Write the stage's store, and after the last stage the cube. Return the stamp's contents."""
    record_use(study, folders)
    stages = [stage, *(step for step in later if step in STAGE_NAMES)]
    make_pool = partial(DaskPool, Connection(run_folder))
    stamp: Record = {"errors": run_stage(stages, study, folders, run_folder, make_pool)}
    stores = [stage]
    if stage == "compare":
        stamp = join_stages(study.name, folders)
        stores.append("cube")
    # The stage runs again if any of these is lost, or if a chunk is cut short.
    paths = (path for store in stores for path in folders.store(study.name, store).rglob("*"))
    files = {str(x.relative_to(folders.root / study.name)): x for x in paths if x.is_file()}
    sizes = {name: x.stat().st_size for name, x in files.items() if not x.name.startswith(".")}
    return stamp | {"files": list(files), "sizes": sizes}


def _write_report(studies: list[str], folders: Folders) -> Record:
    """Write the page for these studies. Return the stamp's contents."""
    from stein_pipeline.report.page import write_report

    write_report([folders.root / study for study in studies], folders.report)
    return {"files": [folders.report.name]}


def _draw_figures(name: str, folders: Folders, cores: int) -> Record:
    """Draw the study's figures in several processes. Return the stamp's contents."""
    from stein_pipeline.figures.gallery import FIGURES, SLOWEST, save_captions

    draw = partial(_draw, folders.store(name, "cube"), folders.figures(name))
    processes = min(cores, DRAWING_PROCESSES)
    try:
        # A pool that is not shut down leaves its semaphores behind, where processes are spawned.
        with ProcessPoolExecutor(processes, CONTEXT, end_with_parent, (os.getpid(),)) as pool:
            order = sorted(FIGURES, key=lambda figure: figure not in SLOWEST)  # so all end together
            drawn = dict(zip(order, pool.map(draw, order), strict=True))
    except BrokenProcessPool:
        raise RunError("a process that draws was killed, perhaps for lack of memory.") from None
    paths = save_captions({figure: drawn[figure] for figure in FIGURES}, folders.figures(name))
    return {"files": ["figures", *(f"figures/{path.name}" for path in paths)]}


def _draw(store: Path, folder: Path, figure: str) -> str | None:
    """Save one figure of the stored cube. Return its caption, or None if it does not apply."""
    from stein_pipeline.figures.gallery import save_figure

    return save_figure(_open_once(store), figure, folder)


@cache
def _open_once(store: Path) -> xr.Dataset:
    return as_whole_cube(store)


def join_stages(study: str, folders: Folders) -> Record:
    """Write the study's cube. Return its `summary` for the terminal, and its count of `errors`."""
    bulky = [v.name for v in SIMULATION]
    stores = (folders.store(study, stage) for stage in STAGE_NAMES)
    stages = (xr.open_zarr(path, chunks=None, drop_variables=bulky) for path in stores)
    loaded = [with_plain_text(with_inner_names(stage.load())) for stage in stages]
    # A stage with no values along the columns has only the first of them.
    aligned = xr.align(*loaded, join="outer", copy=False)
    cube = join([stage.variables for stage in aligned], loaded[0].attrs)
    audit.require_guarantees(cube)  # a cube with a broken guarantee never replaces a good one
    checked = audit.audit(cube)
    cube.attrs |= {"audit": audit_sentence(checked), **checked.counts}
    write_cube(folders.store(study, "cube"), cube)
    folders.write_to_log(study, "compare", cube.attrs["audit"])

    errors = int((cube["status_code"] == Status.ERROR).sum())
    parts = at_a_glance(verdict(as_whole_cube(cube), checked.counts), failure_line(errors))
    place = f"Cube: {folders.store(study, 'cube')}"  # in one line, so that it can be copied
    plain, styled = (f"{rendered(parts, styled)}\n{place}" for styled in (False, True))
    return {"summary": plain, "styled": styled, "errors": errors}

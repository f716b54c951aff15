"""The process behind each Snakemake rule: `job STEP [STUDY]`. Only it writes to the results."""

import gc
import logging
import os
import sys
from pathlib import Path

from filelock import FileLock

from stein_pipeline.arrays import Record
from stein_pipeline.errors import RunError, exits
from stein_pipeline.storage.files import read_json, write_json
from stein_pipeline.workflow.folders import RUN_FOLDER, Folders


def _stage(stage: str, name: str, folders: Folders, run_folder: Path) -> Record:
    from stein_pipeline.config.study import Study
    from stein_pipeline.workflow.stage import run_stage

    study = Study.decode((run_folder / f"{name}.study").read_bytes())
    # A job can outlive a Snakemake that was killed, and the cache takes one writer.
    with FileLock(folders.runs / "job.lock"):
        stamp: Record = {"errors": run_stage(stage, study, folders, run_folder)}
        stores = [stage]
        if stage == "compare":
            from stein_pipeline.workflow.cube import write_cube

            stamp, stores = write_cube(name, folders), [stage, "cube"]
    return stamp | {"files": [f"{store}.zarr/.zmetadata" for store in stores]}


def _figures(name: str, folders: Folders) -> Record:
    from stein_pipeline.figures import save_figures

    paths = save_figures(folders.store(name, "cube"), folders.figures(name))
    return {"files": ["figures", *(f"figures/{path.name}" for path in paths)]}


def main(step: str, name: str = "", stamp: str = "") -> None:
    if RUN_FOLDER not in os.environ:
        raise RunError("a job needs the workflow's onstart handler: leave out --no-hooks.")
    run_folder = Path(os.environ[RUN_FOLDER])
    run = read_json(run_folder / "run.json")
    folders = Folders(Path(run["results"]))
    if step == "report":
        from stein_pipeline.report.page import write_report

        write_report([folders.root / study for study in run["studies"]], folders.report)
        return
    for old in folders.stamps(name).glob(f"{step}.*" if step != "figures" else step):
        old.unlink()  # it would vouch for what is about to be replaced
    done = _figures(name, folders) if step == "figures" else _stage(step, name, folders, run_folder)
    write_json(Path(stamp), done)


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)  # Dask logs a traceback for every lost connection
    gc.set_threshold(50_000)  # by default, a fifth of the imports' time goes on collecting
    status = 0
    try:
        with exits():
            main(*sys.argv[1:])
    except SystemExit as stop:
        status = int(stop.code or 0)
    sys.stdout.flush()
    os._exit(status)  # all is written; an interrupted client would wait for its scheduler

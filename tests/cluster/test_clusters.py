"""Workers from a real SLURM, and from a scheduler that someone else started."""

import shutil
import sys
import time
from contextlib import ExitStack
from operator import methodcaller

import pytest
import slurm
import xarray as xr
from distributed import Client
from slurm import jobs
from sweeps import (
    NO_FIGURES,
    ROOT,
    cube,
    finish,
    interrupt,
    progress,
    run,
    start,
    wait_for,
    write_config,
)

import stein_pipeline as sp
from stein_pipeline.models import Runs

pytestmark = pytest.mark.slow
STUDY = {
    "model": "runs",
    "grid": {"n": [1e6, 2e6], "p": 0.3, "d": 4},
    "states": 4000,
    "draws": 10_000,
}
QUEUE = {"kind": "slurm", "jobs": 1, "cores": 1, "memory": "2GB", "walltime": "00:10:00"}
QUEUE |= {"scheduler_options": {"host": "127.0.0.1"}, "worker_extra_args": ["--host", "127.0.0.1"]}
POLL_SECONDS = 2
SHORT_WAITS = {
    "stein_pipeline.cluster.jobs.POLL_SECONDS": POLL_SECONDS,
    "stein_pipeline.cluster.jobs.LONGEST_DELAY": 0.1,
}


def test_a_sweep_through_sbatch_with_a_job_cancelled_midway(tmp_path, env):
    folder = tmp_path / "it's a folder"
    write_config(folder, {"s": STUDY}, cluster=QUEUE | {"queue": "main", "account": "stein"})
    inside_a_job = env | {"SLURM_MEM_PER_CPU": "99999"}
    process = start(folder, *NO_FIGURES, env=inside_a_job, constants=SHORT_WAITS)
    try:
        wait_for(lambda: progress(folder, "s: simulate").get("done"))
        (first,) = jobs(env)
        asked = slurm.ask(env, "squeue", "--noheader", "--format=%P %a %C %l")
        assert asked == ["main", "stein", "1", "10:00"]
        assert "tls://" in next((folder / "results/.run").glob("run-*/host.json")).read_text()
        slurm.ask(env, "scancel", first)
        wait_for(lambda: set(jobs(env)) - {first})
    finally:
        output = finish(process, folder)
    assert "Waiting for the SLURM queue" in output
    assert not jobs(env, "--states=PENDING,RUNNING")
    xr.testing.assert_equal(
        cube(folder).isel(n=0, p=0, d=0), sp.analyse(Runs(1e6, 0.3, 4), 4000, 10_000)
    )


@pytest.mark.parametrize("stop", [interrupt, methodcaller("kill")], ids=["interrupt", "kill"])
def test_a_stopped_run_leaves_no_job_in_the_queue(tmp_path, env, stop):
    write_config(tmp_path, {"s": STUDY}, cluster=QUEUE | {"queue": "closed", "jobs": 3})
    process = start(tmp_path, env=env)
    try:
        wait_for(lambda: len(jobs(env, "--partition=closed")) == 3)
    finally:
        stop(process)
        finish(process, tmp_path, status=None)
    if stop is not interrupt:  # Snakemake is dead, and cannot wait for the queue to empty
        wait_for(lambda: not jobs(env, "--partition=closed"))
    assert process.returncode and not jobs(env, "--partition=closed")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"queue": "nowhere"}, "sbatch refused the job"),
        ({"python": "/bin/false"}, "before a worker started"),
    ],
)
def test_a_queue_that_gives_no_worker_is_an_error(tmp_path, env, change, message):
    write_config(tmp_path, {"s": STUDY}, cluster=QUEUE | {"jobs": 3} | change)
    assert message in run(tmp_path, status=1, env=env, constants=SHORT_WAITS)
    assert not jobs(env, "--states=PENDING,RUNNING")


def test_a_users_job_name_and_a_submission_that_times_out(tmp_path, env):
    """The first job is accepted, but sbatch fails. The second waits longer than our polls."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/sbatch").write_text(f"""#!/bin/sh
[ -e once ] && exec {shutil.which("sbatch")} "$@"
touch once; {shutil.which("sbatch")} "$@"; echo "Socket timed out" >&2; exit 1
""")
    (tmp_path / "bin/sbatch").chmod(0o755)
    settings = {"queue": "closed", "job_extra_directives": "--job-name=mine"}
    write_config(tmp_path, {"s": STUDY}, cluster=QUEUE | settings)
    path = {"PATH": f"{tmp_path}/bin:{env['PATH']}"}
    process = start(tmp_path, env=env | path, constants=SHORT_WAITS)
    try:
        wait_for(lambda: len(jobs(env, "--name=mine")) == 2)
        before = jobs(env, "--name=mine")
        time.sleep(POLL_SECONDS)
        assert jobs(env, "--name=mine") == before
    finally:
        process.terminate()
        output = finish(process, tmp_path, status=143)
    assert "Socket timed out" in output and not jobs(env, "--name=mine")


def test_a_separate_scheduler_whose_workers_cannot_see_the_model(tmp_path):
    far, home = tmp_path / "far", tmp_path / "home"
    far.mkdir()
    address = f"tcp://127.0.0.1:{slurm.free_port()}"
    study = {"model": "models.sums:Sum", "grid": {"n": [3, 6]}, "states": 100, "draws": 1000}
    write_config(home, {"s": study}, cluster={"kind": "address", "address": address})
    (home / "models").mkdir()
    shutil.copy(
        ROOT / "tests/support/user_models.py",
        home / "models/sums.py",
    )
    quiet = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    dask = (sys.executable, "-m", "dask")
    with ExitStack() as stack:
        stack.enter_context(
            slurm.background(*dask, "scheduler", "--host", address, *quiet, cwd=far)
        )
        process = start(home, *NO_FIGURES)
        try:
            wait_for(lambda: "Waiting for workers" in (home / "output.txt").read_text())
            shutil.rmtree(home / "models")
            worker = ("worker", address, "--host", "127.0.0.1", "--nthreads", "2", *quiet)
            stack.enter_context(slurm.background(*dask, *worker, cwd=far))
        finally:
            finish(process, home)
        with Client(address) as client:
            assert len(client.nthreads()) == 1
            client.run(
                exec, "import sys; sys.modules['stein_pipeline.storage.versions'] = None", {}
            )
            write_config(
                far / "other", {"s": STUDY}, cluster={"kind": "address", "address": address}
            )
            assert "does not have stein-pipeline installed" in run(far / "other", status=1)
    found = cube(home)
    assert (abs(found.target_mean - found.n) < 4 * found.target_mean_se).all()
    assert not list(far.rglob("*.zarr")) and found.bound.notnull().all()

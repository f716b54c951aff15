"""Snakemake's own executors submit the stages to a real SLURM."""

import subprocess
import sys

import pytest
import slurm
import xarray as xr
from slurm import jobs
from sweeps import ROOT, cube, finish, interrupt, progress, run, start, wait_for, write_config

import stein_pipeline as sp
from stein_pipeline.models import Runs

pytestmark = pytest.mark.slow
STUDY = {"model": "runs", "grid": {"n": 2e6, "p": 0.3, "d": 4}, "states": 4000, "draws": 1000}
QUICKLY = ["--seconds-between-status-checks", "1", "--latency-wait", "5"]
SLURM = ["--profile", ROOT / "workflow/profiles/slurm-executor", "--slurm-status-command", "squeue"]
SLURM += ["--slurm-init-seconds-before-status-checks", "1", "--slurm-no-account"]
STATUS = """#!/bin/sh
if [ -e stall ]; then touch stalled; sleep 20; fi
case $(squeue --noheader --states=all --format=%T --jobs "$1") in
    COMPLETED) echo success;; PENDING|RUNNING|COMPLETING) echo running;; *) echo failed;;
esac
"""
SUBMIT = "sbatch --parsable -c {threads} --mem {resources.mem_mb} -t {resources.runtime}"
GENERIC = ["--executor", "cluster-generic", "--jobs", "4", "--retries", "1"]
GENERIC += ["--cluster-generic-submit-cmd", SUBMIT, "--cluster-generic-cancel-cmd", "scancel"]
GENERIC += ["--cluster-generic-status-cmd", "./status"]


def prepare(folder, studies):
    write_config(folder, studies)
    (folder / "status").write_text(STATUS)
    (folder / "status").chmod(0o755)


@pytest.mark.parametrize("executor", [SLURM, GENERIC], ids=["slurm", "cluster-generic"])
def test_a_submitted_job_is_cancelled_midway(tmp_path, env, executor):
    prepare(tmp_path, {"s": STUDY})
    run(tmp_path, "--", "--until", "derive")  # here, which saves a turn in the queue
    command = [sys.executable, "-m", "snakemake", "results/s/cube.zarr", "-s", sp.snakefile()]
    command += ["--configfile", "config.yaml", *executor, *QUICKLY]
    with open(tmp_path / "output.txt", "w") as output:
        process = subprocess.Popen(command, cwd=tmp_path, env=env, stdout=output, stderr=output)
    try:
        wait_for(lambda: progress(tmp_path, "s: simulate").get("done") or process.poll(), 300)
        (first,) = jobs(env, "--states=RUNNING")
        asked = slurm.ask(env, "squeue", "--noheader", "--jobs", first, "--format=%C %m %l")
        assert asked == ["1", "2001M", "11:00"]
        slurm.ask(env, "scancel", first)
    finally:
        finish(process, tmp_path)
    assert len(jobs(env, "--states=COMPLETED")) >= 3 and first in jobs(env, "--states=CANCELLED")
    assert progress(tmp_path, "s: simulate")["reused"] > 0
    expected = sp.analyse(Runs(2e6, 0.3, 4), 4000, 1000)
    xr.testing.assert_equal(cube(tmp_path).isel(n=0, p=0, d=0), expected)
    assert not list((tmp_path / "results/.run").glob("run-*"))


def test_our_command_runs_two_studies_side_by_side_and_ctrl_c_cancels_them(tmp_path, env):
    """The studies share their cache's key. The command's own `--results` must reach the jobs."""
    endless = STUDY | {"grid": {"n": 1e8, "p": 0.5, "d": 2}}
    prepare(tmp_path, {"s": endless, "t": endless | {"draws": 0}})
    (tmp_path / "config.yaml").rename(tmp_path / "it's mine.yaml")
    with open(tmp_path / "it's mine.yaml", "a") as config:
        config.write("results: elsewhere\ncluster: {workers: 2}\n")
    arguments = "it's mine.yaml", "--results", "results", "--", *GENERIC, *QUICKLY
    process = start(tmp_path, *arguments, env=env, fresh=True)
    try:
        wait_for(lambda: all(progress(tmp_path, f"{x}: simulate").get("done") for x in "st"), 300)
        assert (
            slurm.ask(env, "squeue", "--noheader", "--states=RUNNING", "--format=%C") == ["2"] * 2
        )
        # Left to itself, Snakemake forgets the jobs for as long as it asks for their status.
        (tmp_path / "stall").touch()
        wait_for((tmp_path / "stalled").exists)
    finally:
        interrupt(process)
        finish(process, tmp_path, status=None)
    wait_for(lambda: not jobs(env), 30)
    assert process.returncode and not (tmp_path / "elsewhere").exists()

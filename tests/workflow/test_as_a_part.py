"""The workflow inside a user's own, and under Snakemake's other arguments."""

import gc
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest
import xarray as xr
from sweeps import counts, cube, run, write_config

import stein_pipeline as sp
from stein_pipeline.config.load import load
from stein_pipeline.figures import gallery
from stein_pipeline.workflow import job
from stein_pipeline.workflow.folders import Folders
from stein_pipeline.workflow.given_config import _as_written, _both_readings, _from_its_file

STUDY = {"model": "runs", "grid": {"n": [20, 50], "p": 0.5, "d": 2}, "states": 100, "draws": 1000}
MODULE = """
import stein_pipeline as sp

configfile: "config/mine.yaml"

module stein:
    snakefile: sp.snakefile()
    config: config["stein"]

rule all:
    input: "results/s/cube.zarr"
"""
INCLUDE = """
import stein_pipeline as sp

configfile: "config.yaml"

rule all:
    input: "results/s/cube.zarr"

include: sp.snakefile()
"""


def snakemake(folder, *arguments, status=0):
    command = [sys.executable, "-m", "snakemake", "--cores", "2", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def contents(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    write_config(folder, {"s": STUDY})
    # A site's executor, and a home that cannot be written.
    (folder / "site").mkdir()
    (folder / "site/config.yaml").write_text("executor: cluster-generic\njobs: 2\n")
    env = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "MPL"))}
    env |= {"SNAKEMAKE_PROFILE": str(folder / "site"), "HOME": "/proc/self"}
    output = run(folder, "--", "results/s/cube.zarr", env=env, fresh=True)
    assert "Warning" not in output and not (folder / "results/report.html").exists()
    return folder


@pytest.fixture
def finished(original, tmp_path):
    """The results without Snakemake's own records, as in another working folder."""
    shutil.copytree(
        original, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".snakemake")
    )
    return tmp_path


@pytest.mark.slow
def test_a_sites_profile_and_a_home_that_cannot_be_written(original):
    assert (cube(original).status == "ok").all()
    assert "exact bounds hold" in Folders(original / "results").log("s", "compare").read_text()


@pytest.mark.slow
def test_a_dry_run_changes_nothing_and_sees_all_that_is_stale(finished):
    assert "Nothing to be done" in run(finished, "--", "results/s/cube.zarr", "--dry-run")
    shutil.rmtree(finished / "results/s/estimate.zarr")
    before = contents(finished / "results")
    planned = run(finished, "--", "results/s/cube.zarr", "--dry-run")
    assert "rule estimate:" in planned and "rule simulate:" not in planned
    assert "mem_mb=" in planned and "runtime=" in planned
    write_config(finished, {"s": STUDY}, seed=2)
    assert "rule derive:" in run(finished, "--", "results/s/cube.zarr", "--dry-run")
    assert contents(finished / "results") == before


@pytest.mark.slow
def test_snakemakes_other_arguments(finished):
    before = cube(finished)
    output = run(finished, "--", "results/s/cube.zarr", "--forcerun", "compare")
    assert counts(output) == {"compare": (0, 6)}
    xr.testing.assert_identical(cube(finished), before)
    (line,) = (
        x for x in run(finished, "--", "--summary").splitlines() if x.startswith("results/s/cube")
    )
    assert line.endswith("no update")
    assert "good condition" in run(finished, "--", "--lint")
    run(finished, "--", "--delete-all-output")
    assert not [x for x in finished.glob("results/s/*") if x.name[0] != "."]
    assert not list(finished.glob("results/s/.stamps/*")) and (finished / "results/.cache").is_dir()


@pytest.mark.slow
def test_an_include_runs_the_users_config_beside_their_own_keys_and_rules(finished):
    (finished / "Snakefile").write_text(INCLUDE)
    write_config(finished, {"s": STUDY | {"draws": 500}}, samples=["a"], sed=2)
    output = snakemake(finished, "--force-use-threads")
    assert (cube(finished).draws == 500).all() and "Is 'seed' meant?" in output
    assert not (finished / "results/runs").exists()
    (finished / "Snakefile").write_text(INCLUDE.replace('configfile: "config.yaml"', ""))
    assert "was given no `studies`" in snakemake(finished, status=2)


@pytest.mark.slow
def test_a_module_refuses_a_prefix(tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config/mine.yaml").write_text(json.dumps({"stein": {"studies": {"s": STUDY}}}))
    text = (
        MODULE.replace("    config:", '    prefix: "x"\n    config:')
        + "use rule * from stein as s_*\n"
    )
    (tmp_path / "Snakefile").write_text(text)
    assert "takes no prefix" in snakemake(tmp_path, status=2)


def test_a_users_config_file_keeps_its_text(tmp_path):
    (tmp_path / "c.yaml").write_text("walltime: 2:00:00\nword: [010, no]\nn: 1e4\nd: 2")
    parsed, written = _both_readings(tmp_path / "c.yaml")
    expected = {"walltime": "2:00:00", "word": ["010", "no"], "n": 1e4, "d": 3}
    assert _as_written(parsed | {"d": 3}, parsed, written) == expected != parsed | {"d": 3}


def test_each_module_finds_its_own_file(tmp_path):
    studies = {"s": {"model": "model.py:Mine"}}
    files = [tmp_path / x / "config.yaml" for x in "ab"]
    for seed, path in enumerate(files):
        write_config(path.parent, studies, seed=seed)
    assert [_from_its_file({"seed": k, "studies": studies}, files)[1] for k in (0, 1)] == files
    with pytest.raises(sp.InputError, match="not known where their models' files are"):
        _from_its_file({"seed": 2, "studies": studies}, files)


@pytest.mark.slow
def test_a_job_refuses_a_config_that_changed_after_it_was_planned(finished):
    """Without threads, each job reads the config again, as a submitted one does."""
    edit = 'shell("echo seed: 3 >> config.yaml")'
    (finished / "Snakefile").write_text(f"{INCLUDE}\nonstart:\n    {edit}\n")
    write_config(finished, {"s": STUDY | {"draws": 500}})
    assert "is not the one that was planned" in snakemake(finished, status=1)
    assert (cube(finished).draws == 1000).all()


@pytest.mark.slow
def test_a_stage_refuses_to_build_on_another_configs(finished):
    study = load([], {"seed": 2, "studies": {"s": STUDY}}).studies["s"]
    with pytest.raises(sp.RunError, match="derive of 's' is not of this config"):
        job._require_earlier_stages(study, "compare", Folders(finished / "results"))


@pytest.mark.slow
def test_spawned_drawing_processes_leave_no_semaphore(finished, monkeypatch):
    made = []

    def pool(*arguments):
        made.append(ProcessPoolExecutor(*arguments))
        return made[-1]

    monkeypatch.setattr(job, "CONTEXT", multiprocessing.get_context("spawn"))
    monkeypatch.setattr(job, "ProcessPoolExecutor", pool)
    monkeypatch.setattr(gallery, "FIGURES", ["pairs"])
    before = set(Path("/dev/shm").glob("sem.mp-*"))
    job._draw_figures("s", Folders(finished / "results"), 1)
    gc.collect()
    # The pool is still alive here, as it is when a job ends without Python's own clean-up.
    assert made and set(Path("/dev/shm").glob("sem.mp-*")) <= before
    assert (finished / "results/s/figures/pairs.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("cores", "threads"), [([], "32"), (["--cores", "8"], "8")])
def test_set_threads_is_not_capped_by_the_login_nodes_cores(tmp_path, cores, threads):
    write_config(tmp_path, {"s": STUDY})
    executor = ["--executor", "cluster-generic", "--jobs", "1"]
    executor += ["--cluster-generic-submit-cmd", "echo {threads} > asked; false"]
    run(tmp_path, *cores, "--", *executor, "--set-threads", "derive=32", status=1, fresh=True)
    assert (tmp_path / "asked").read_text().strip() == threads


@pytest.mark.slow
def test_a_default_storage_provider_is_refused_before_any_work(tmp_path):
    write_config(tmp_path, {"s": STUDY})
    storage = ["--default-storage-provider", "fs", "--default-storage-prefix", "far"]
    assert "default-storage-provider" in run(tmp_path, "--", *storage, status=2)
    assert not (tmp_path / "results").exists()

"""Whatever stops a run, the same command ends with a clean run's cube."""

import resource
import shutil
import subprocess

import psutil
import pytest
import xarray as xr
from sweeps import (
    COMMAND,
    NO_FIGURES,
    ROOT,
    STAGES,
    counts,
    cube,
    family,
    finish,
    kill,
    named,
    progress,
    run,
    start,
    wait_for,
    write_config,
)

pytestmark = pytest.mark.slow
STUDY = {
    "model": "runs",
    "grid": {"n": [2e5, 1e6], "p": [0.3, 0.6], "d": 4},
    "draws": 1e6,
    "states": 4000,
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    write_config(folder, {"s": STUDY})
    return folder, counts(run(folder, *NO_FIGURES))


def cached(folder):
    return sum(x.stat().st_size for x in (folder / "results/.cache").rglob("*.blocks"))


def test_kill_9_in_every_stage(tmp_path, clean):
    write_config(tmp_path, {"s": STUDY})
    for stage in STAGES:
        (tmp_path / "results/.run/progress.s.json").unlink(missing_ok=True)
        process = start(tmp_path, *NO_FIGURES)
        try:
            wait_for(lambda stage=stage: progress(tmp_path, f"s: {stage}"))
            if stage in ("simulate", "compare"):  # these last long enough to be cut in the middle
                wait_for(lambda stage=stage: progress(tmp_path, f"s: {stage}")["done"])
        finally:
            kill(process)
        assert not (tmp_path / "results/s/cube.zarr").exists()
    computed, reused = counts(run(tmp_path, *NO_FIGURES))["compare"]
    assert reused > 0 and computed + reused == clean[1]["compare"][0]
    xr.testing.assert_identical(cube(tmp_path), cube(clean[0]))
    assert cached(tmp_path) == cached(clean[0])  # no finished block was computed twice


def test_a_dead_worker(tmp_path, clean):
    write_config(tmp_path, {"s": STUDY})
    process = start(tmp_path, *NO_FIGURES)
    try:
        wait_for(lambda: progress(tmp_path, "s: simulate").get("done"))
        named(process, "stein-worker")[0].kill()
    finally:
        output = finish(process, tmp_path)
    # The worker may die before it reports blocks that it has cached. A later job reuses those.
    used = {stage: computed + reused for stage, (computed, reused) in counts(output).items()}
    assert used == {stage: computed for stage, (computed, _) in clean[1].items()}
    xr.testing.assert_identical(cube(tmp_path), cube(clean[0]))


def test_a_failed_write_keeps_the_last_cube(tmp_path, clean):
    write_config(tmp_path, {"s": STUDY | {"draws": 10_000}})
    shutil.copytree(clean[0] / "results", tmp_path / "results")
    for path in (tmp_path / "results/.cache").rglob("compare*.blocks"):
        path.unlink()
    run(tmp_path, *NO_FIGURES)
    before = cube(tmp_path)
    write_config(tmp_path, {"s": STUDY})
    full_disk = {resource.RLIMIT_FSIZE: (100_000, 100_000)}
    assert "File too large. Finished work is kept." in run(
        tmp_path, *NO_FIGURES, status=1, limits=full_disk
    )
    xr.testing.assert_identical(cube(tmp_path), before)
    assert counts(run(tmp_path, *NO_FIGURES))["compare"][1] > 8
    xr.testing.assert_identical(cube(tmp_path), cube(clean[0]))


@pytest.mark.parametrize("jobs_too", [False, True])
def test_a_disk_too_full_for_snakemakes_own_records(tmp_path, clean, jobs_too):
    write_config(tmp_path, {"s": STUDY})
    # The run fails before it compares, so that stage's blocks need not be computed again.
    others = shutil.ignore_patterns("derive*", "simulate*", "estimate*")
    shutil.copytree(clean[0] / "results/.cache", tmp_path / "results/.cache", ignore=others)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    process = psutil.Popen([*COMMAND, "run"], cwd=tmp_path, start_new_session=True, **pipes)
    try:
        wait_for(lambda: progress(tmp_path, "s: simulate").get("done"))
        for member in family(process) if jobs_too else [process]:
            member.rlimit(resource.RLIMIT_FSIZE, (0, 0))
        output = process.communicate(timeout=300)[0]
    finally:
        kill(process)
    assert process.returncode == 1 and output.count("Error") == 1, output
    assert "File too large. Finished work is kept." in output and "Traceback" not in output
    run(tmp_path, *NO_FIGURES)
    xr.testing.assert_identical(cube(tmp_path), cube(clean[0]))


CRASH = """
import os
from spearman import Spearman

class Mine(Spearman):
    def sample(self, rng, size):
        if self.n == 6 and size > 3000:
            os._exit(3)
        return super().sample(rng, size)
"""


def test_a_cell_that_kills_its_worker_fails_alone(tmp_path):
    study = {"model": "mine.py:Mine", "grid": {"n": [5, 6, 7]}, "states": 100, "fit_states": 1000}
    write_config(tmp_path, {"s": study | {"draws": 10_000}})
    (tmp_path / "mine.py").write_text(CRASH)
    shutil.copy(ROOT / "examples/spearman.py", tmp_path)
    assert "1 of the cells failed" in run(tmp_path, *NO_FIGURES, status=1)
    found = cube(tmp_path)
    assert "its worker died" in found.status.sel(n=6).item()
    assert found.kolmogorov.notnull().values.tolist() == [True, False, True]

"""Whatever stops a run, the same command ends with a clean run's cube."""

import resource
import shutil

import pytest
import xarray as xr
from sweeps import (
    NO_FIGURES,
    STAGES,
    counts,
    cube,
    family,
    finish,
    kill,
    progress,
    run,
    start,
    wait_for,
    write_config,
)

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
        (tmp_path / "results/.run/progress.json").unlink(missing_ok=True)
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
        next(x for x in family(process) if "spawn_main" in " ".join(x.cmdline())).kill()
    finally:
        output = finish(process, tmp_path)
    assert counts(output) == clean[1]
    xr.testing.assert_identical(cube(tmp_path), cube(clean[0]))


def test_a_failed_write_keeps_the_last_cube(tmp_path, clean):
    write_config(tmp_path, {"s": STUDY | {"draws": 10_000}})
    shutil.copytree(clean[0] / "results", tmp_path / "results")
    for entry in (tmp_path / "results/.cache").rglob("*.blocks"):
        if entry.stat().st_size > 50_000:
            entry.unlink()
    run(tmp_path, *NO_FIGURES)
    before = cube(tmp_path)
    write_config(tmp_path, {"s": STUDY})

    def full_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    assert "File too large. Finished work is kept." in run(
        tmp_path, *NO_FIGURES, status=1, preexec_fn=full_disk
    )
    xr.testing.assert_identical(cube(tmp_path), before)
    assert counts(run(tmp_path, *NO_FIGURES))["compare"][1] > 8
    xr.testing.assert_identical(cube(tmp_path), cube(clean[0]))

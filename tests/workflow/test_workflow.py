"""Whole sweeps, through Snakemake and real workers."""

import csv
import io
import json
import shutil
import subprocess
import sys
import warnings
from html.parser import HTMLParser

import numpy as np
import psutil
import pytest
import xarray as xr
from sweeps import (
    NO_FIGURES,
    ROOT,
    STAGES,
    counts,
    cube,
    family,
    finish,
    interrupt,
    invoke,
    progress,
    run,
    start,
    wait_for,
    write_config,
)
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.models import Runs
from stein_pipeline.quantities.variables import VARIABLES

NAME = "é 1"
GRID = {"n": ["1e4", 5, 100, 1000], "p": {"start": 0.1, "stop": 0.5, "step": 0.2}, "d": [3, 2]}
STUDY = {"model": "runs", "grid": GRID, "states": 200, "draws": 20_000}


def snakemake(folder, *arguments):
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "-s",
        ROOT / "Snakefile",
        "--configfile",
        "config.yaml",
    ]
    done = subprocess.run([*command, *arguments], cwd=folder, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def test_a_sweep_from_config_to_report(tmp_path):
    folder = tmp_path / "my 'résults' $(touch hacked)"
    results = folder / "out; touch hacked"
    write_config(folder, {NAME: STUDY}, results=results.name)
    status, output = snakemake(folder, "--cores", "all")
    assert status == 0 and "Traceback" not in output and "Warning" not in output, output
    assert sorted(x.name for x in results.iterdir()) == [
        ".cache",
        ".run",
        ".stamps",
        "report.html",
        NAME,
    ]
    assert not list(tmp_path.rglob("hacked"))
    assert f"{NAME}/cube.zarr" in output and "runs needs n > 2d − 1" in output
    assert "of their level from n = 10,000; an error" in " ".join(output.split())

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stores = {x: xr.open_zarr(results / NAME / f"{x}.zarr").load() for x in (*STAGES, "cube")}
    for store in stores.values():
        assert store.status.dims == ("n", "p", "d") and store.attrs["format_version"] == 1
    found = stores["cube"]
    assert set(found) == set(VARIABLES) and found.n.values.tolist() == [5, 100, 1000, 10_000]
    assert all(x.attrs["long_name"] and x.attrs["equation"] for x in found.values())
    assert json.loads(found.attrs["config"])["studies"][NAME]["states"] == 200
    skipped = found.sel(n=5, d=3)
    assert (skipped.status == "runs needs n > 2d − 1").all() and skipped.bound_exact.isnull().all()
    assert found.rare.sel(n=100, p=0.1, d=3) and not found.rare.sel(n=10_000, p=0.5, d=2)
    assert (found.where(found.rare).status.notnull() == found.rare).all()
    assert found.Lambda.sel(d=2, i=3).isnull().all()
    pairs = stores["simulate"].sel(n=100, p=0.5, d=2, i=1)
    assert set(np.round((pairs.W_next - pairs.W).values * 5, 9)) == {-1, 0, 1}
    # A cell depends on neither the rest of the grid nor the cluster.
    alone = sp.analyse(Runs(10_000, 0.3, 3), 200, 20_000)
    xr.testing.assert_equal(found.sel(n=10_000, p=0.3, d=3), alone)

    assert "Nothing to be done" in snakemake(folder, "--cores", "all")[1]
    figures = results / NAME / "figures"
    assert len(list(figures.glob("*.png"))) == len(list(figures.glob("*.pdf"))) == 11
    written = (results / NAME / "cube.zarr/.zmetadata").stat().st_mtime_ns
    (figures / "ladder.png").unlink()
    assert not counts(run(folder), NAME) and (figures / "ladder.png").exists()
    assert (results / NAME / "cube.zarr/.zmetadata").stat().st_mtime_ns == written
    status, output = snakemake(folder, "--report", "snakemake.html")
    assert status == 0 and "ladder.png" in (folder / "snakemake.html").read_text(), output

    shown = invoke("show", results / NAME / "cube.zarr", "n=1e4", "p=0.3", "--csv").output
    rows = list(csv.DictReader(io.StringIO(shown)))
    assert len(rows) == 10 and float(rows[-1]["A"]) == alone.A


@pytest.mark.slow
def test_snakemake_refuses_a_bad_config_in_one_message(tmp_path):
    write_config(tmp_path, {"s": STUDY | {"grid": GRID | {"p": 1.5}}})
    status, output = snakemake(tmp_path, "--cores", "1")
    assert status == 2 and "p must lie strictly between" in output and "Traceback" not in output
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_one_worker_equals_two_and_growing_equals_starting_afresh(tmp_path):
    grown, fresh = tmp_path / "grown", tmp_path / "fresh"
    small = {
        "model": "runs",
        "grid": {"n": [50, 2e5], "p": 0.4, "d": 3},
        "states": 250,
        "draws": 20_000,
    }
    large = small | {
        "grid": {"n": [50, 900, 2e5], "p": 0.4, "d": 3},
        "states": 1000,
        "draws": 50_000,
    }
    write_config(grown, {"s": small})
    run(grown, "--cores", "1", *NO_FIGURES)
    write_config(grown, {"s": large}, cluster={"workers": 1})
    plan = invoke("plan", grown / "config.yaml", "--results", grown / "results").output
    assert plan.splitlines()[1].split()[:6] == ["s", "runs", "3", "0", "27", "12"]
    # Blocks of states end at 100, 200, 500 and 1000; the old third block was partial.
    reused = {"derive": (1, 2), "simulate": (8, 4), "estimate": (3, 0), "compare": (9, 6)}
    assert counts(run(grown, *NO_FIGURES)) == reused
    write_config(fresh, {"s": large})
    run(fresh, "--cores", "2", *NO_FIGURES)
    xr.testing.assert_identical(cube(grown), cube(fresh))

    write_config(grown, {"s": large}, cluster={"workers": 2})
    assert not counts(run(grown, *NO_FIGURES))
    shutil.rmtree(grown / "results/s/cube.zarr")
    entries = sorted((grown / "results/.cache").rglob("simulate.*.blocks"))
    for outcomes in (grown / "results/.cache").rglob("simulate-outcomes.*.blocks"):
        outcomes.unlink()
    data = bytearray(entries[0].read_bytes())
    data[100] ^= 1  # in a first block
    entries[0].write_bytes(data)
    shutil.rmtree(grown / "results/s/simulate.zarr")
    output = run(grown, *NO_FIGURES)
    assert "Damaged cache entries, computed again: " in output
    assert sum(computed for computed, _ in counts(output).values()) == 1
    xr.testing.assert_identical(cube(grown), cube(fresh))

    write_config(grown, {"s": large, "t": small}, seed=2)
    notes = entries[0].with_name("notes.blocks")
    notes.write_text("mine")
    cleaned = invoke("clean", grown / "config.yaml", "--results", grown / "results").output
    assert (
        "Removed 12 cache entries" in cleaned and notes.exists() and cube(grown).A.notnull().all()
    )
    write_config(fresh, {"another": small})
    assert (
        "Removed 0" in invoke("clean", fresh / "config.yaml", "--results", fresh / "results").output
    )


@pytest.mark.slow
def test_every_model_goes_through_the_same_stages(tmp_path):
    assert invoke("init", tmp_path, "--example", "models").exit_code == 0
    from stein_pipeline.config.load import load

    studies = {
        name: study.settings
        | {"states": 100, "draws": 2000, "grid": {a: v[:2] for a, v in study.axes}}
        for name, study in load([tmp_path / "config.yaml"]).studies.items()
        if name in ("exponential", "two_samples", "my_matrices", "example_5_1")
    }
    studies["precise"] = {
        "model": "runs",
        "grid": {"n": [100, 10], "p": [0.02, 0.5], "d": 2},
        "states": 100,
    }
    studies["precise"] |= {"precision": 0.01, "max_states": 20_000, "draws": 0}
    write_config(tmp_path, studies)
    run(tmp_path, *NO_FIGURES)
    for name in ("exponential", "two_samples", "my_matrices"):
        found = cube(tmp_path, name)
        assert (found.status == "ok").all() and (found.kolmogorov < found.kolmogorov_bound).all()
    chain = cube(tmp_path, "example_5_1")
    assert (
        not chain.exchangeable.any()
        and chain.bound.isnull().all()
        and chain.kolmogorov.notnull().all()
    )

    precise = cube(tmp_path, "precise").squeeze("d")
    met, capped = precise.sel(p=0.5), precise.sel(p=0.02)
    assert (
        (met.bound_se <= 0.01 * met.bound).all()
        and (met.states > 100).all()
        and (met.states < 20_000).all()
    )
    assert (capped.states == 20_000).all() and all("not reached" in x for x in capped.notes.values)
    assert met.A[1] == sp.analyse(Runs(100, 0.5, 2), met.states[1].item(), 0).A


MODEL = """
import numpy as np
from helper import RATE

class Mine:
    def __init__(self, n, note):
        self.n = n
    def sample(self, rng, size):
        if self.n == 4:
            raise ValueError("<script>alert(1)</script>")
        return rng.exponential(RATE, (size, self.n))
    def statistic(self, states):
        return states.sum(axis=1, keepdims=True)
    def step(self, rng, states):
        states[np.arange(len(states)), rng.integers(self.n, size=len(states))] = (
            rng.exponential(RATE, len(states)))
        return states
"""


def test_a_failing_cell_is_recorded_and_edits_run_again(tmp_path):
    study = {"model": "mine.py:Mine", "grid": {"n": [3, 4, 5]}, "states": 100, "draws": 1000}
    study |= {"options": {"note": "<img src=x onerror=alert(1)>"}, "fit_states": 2000}
    write_config(tmp_path / "elsewhere", {"s": study})
    (tmp_path / "elsewhere/mine.py").write_text(MODEL)
    (tmp_path / "elsewhere/helper.py").write_text("RATE = 1")
    assert "1 of the cells failed" in run(tmp_path, "elsewhere/config.yaml", status=1)
    found = cube(tmp_path)
    assert "mine.py, line 10: ValueError" in found.status.sel(n=4).item()
    assert found.bound.sel(n=[3, 5]).notnull().all() and found.bound.sel(n=4).isnull().all()

    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    page = (tmp_path / "results/report.html").read_text()
    parser.feed(page)
    assert "&lt;script&gt;" in page and [tag for tag, _ in tags].count("script") == 4  # our own
    assert all(x.get("src", "data:").startswith("data:") for _, x in tags) and "img" in dict(tags)

    again = run(tmp_path, "elsewhere/config.yaml", *NO_FIGURES, status=1)
    assert counts(again)["derive"] == (0, 2)
    (tmp_path / "elsewhere/helper.py").write_text("RATE = 10")
    run(tmp_path, "elsewhere/config.yaml", *NO_FIGURES, status=1)
    assert_close(cube(tmp_path).target_mean, 10 * found.target_mean, with_gaps=True)


@pytest.mark.slow
def test_a_live_run_is_private_and_shows_its_progress(tmp_path):
    write_config(
        tmp_path, {"s": {"model": "runs", "grid": {"n": 1e8, "p": 0.5, "d": 2}, "states": 10**6}}
    )
    process = start(tmp_path, *NO_FIGURES)
    try:
        wait_for(lambda: progress(tmp_path, "s: simulate").get("done"))
        members = family(process)
        listening = [
            x for member in members for x in member.net_connections() if x.status == "LISTEN"
        ]
        assert len(listening) >= 3 and {x.laddr.ip for x in listening} == {"127.0.0.1"}
        status = invoke("status", tmp_path / "results").output
        assert (
            "A run is in progress" in status and "100% of 1 cells" in status and "waiting" in status
        )
        (tmp_path / "second").mkdir()
        arguments = (str(tmp_path / "config.yaml"), "--results", str(tmp_path / "results"))
        assert "another run is using" in run(tmp_path / "second", *arguments, status=2)
        assert invoke("clean", *arguments).exit_code == 2 and process.poll() is None
    finally:
        interrupt(process)
        finish(process, tmp_path, status=None)
    assert process.returncode != 0 and not psutil.wait_procs(members, timeout=20)[1]
    assert "stopped: run again" in invoke("status", tmp_path / "results").output


@pytest.mark.slow
def test_a_profile_of_ones_own_need_not_know_our_flags(tmp_path):
    write_config(tmp_path, {"s": STUDY | {"grid": {"n": 100, "p": 0.5, "d": 2}}})
    status, output = snakemake(tmp_path, "-c1", "--workflow-profile", "none", "--until", "simulate")
    assert status == 0 and counts(output) == {"derive": (1, 0), "simulate": (2, 0)}, output

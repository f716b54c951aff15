"""File systems and limits that differ from the usual."""

import errno
import fcntl
import os
import resource
import shutil
import socket
import subprocess
import sys
import tarfile
import time
from contextlib import closing
from pathlib import Path

import pytest
import xarray as xr
from sweeps import NO_FIGURES, ROOT, counts, cube, invoke, run, wait_for, write_config
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline import locks
from stein_pipeline.config.load import load
from stein_pipeline.estimation.compiled import kernel
from stein_pipeline.workflow import checks
from stein_pipeline.workflow.folders import Folders

STUDY = {"model": "runs", "grid": {"n": [20, 50], "p": 0.5, "d": 2}, "states": 100, "draws": 1000}


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS, 524])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no locks")

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_markers_stand_in_for_locks(tmp_path, no_flock):
    folders = Folders(tmp_path)
    with closing(folders.lock()):
        assert folders.in_use()
    assert not folders.in_use()
    with subprocess.Popen([sys.executable, "-c", ""]) as dead:
        pass
    (folders.runs / f"run.lock@{socket.gethostname()}@{dead.pid}@0").touch()
    folders.lock().close()
    (far := folders.runs / "run.lock@another-node@1@0").touch()
    with pytest.raises(sp.InputError, match=f"If none is alive, wait a minute, or delete {far}"):
        folders.lock()
    assert sorted(folders.runs.iterdir()) == [folders.runs / "run.lock", far]


def test_a_writer_on_another_node_is_seen_until_its_marker_is_stale(tmp_path, monkeypatch):
    """`flock` succeeds here, as it does where a file system keeps locks to each node."""
    monkeypatch.setattr(locks, "TOUCH_SECONDS", 0.01)
    folders = Folders(tmp_path)
    folders.runs.mkdir()
    (far := folders.runs / "job.s.lock@another-node@1@0").touch()
    with pytest.raises(sp.InputError, match="still writing"):
        folders.study_lock("s", 0)
    folders.study_lock("another study", 0).close()
    os.utime(far, (0, time.time() - locks.STALE_SECONDS - 1))
    with closing(folders.study_lock("s", 0)):
        (ours,) = folders.runs.glob("job.s.lock@*")
        os.utime(ours, (0, 0))
        wait_for(lambda: ours.stat().st_mtime, 10)
    assert ours != far and not list(folders.runs.glob("*@*"))


def test_kernels_compile_without_locks(no_flock):
    @kernel("f8(f8)")
    def twice(x):
        return 2 * x

    assert twice(2.0) == 4


@pytest.mark.parametrize("axis", ["sigma", "w", "N", "H"])
def test_an_axis_that_differs_only_by_case(tmp_path, monkeypatch, axis):
    model = (
        "from spearman import *\nclass Mine(Spearman):\n  def __init__(self, n, **_): self.n = n"
    )
    (tmp_path / "mine.py").write_text(model)
    shutil.copy(ROOT / "examples/spearman.py", tmp_path)
    study = {"model": "mine.py:Mine", "grid": {"n": 5, axis: 1}}
    write_config(tmp_path, {"s": study}, results=str(tmp_path / "results"))
    config, exists = load([tmp_path / "config.yaml"]), Path.exists
    if not (tmp_path / "MINE.PY").exists():
        checks.check_results(config)

    def in_any_case(path):
        return exists(path) or path.name.lower() in {x.name.lower() for x in path.parent.glob("*")}

    monkeypatch.setattr(Path, "exists", in_any_case)
    with pytest.raises(sp.InputError, match="only in its case"):
        checks.check_results(config)


@pytest.mark.slow
def test_many_workers_under_a_low_limit_on_files(tmp_path):
    write_config(tmp_path, {"s": STUDY}, cluster={"workers": 24})

    def limit(hard):
        return {resource.RLIMIT_NOFILE: (48, hard)}

    assert "ulimit -Hn" in run(tmp_path, *NO_FIGURES, status=2, limits=limit(100))
    run(
        tmp_path,
        *NO_FIGURES,
        limits=limit(checks.FILES_BESIDES + 24 * checks.FILES_FOR_A_WORKER),
    )
    assert (cube(tmp_path).status == "ok").all()


@pytest.mark.slow
def test_two_studies_in_another_directory_with_no_solver(tmp_path):
    """Two jobs are ready at once, so Snakemake's default scheduler would call cbc."""
    write_config(tmp_path, {"s": STUDY, "t": STUDY})
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(
        "import subprocess\n"
        "usual = subprocess.Popen.__init__\n"
        "def start(self, args, *more, **named):\n"
        "    if 'cbc' in str(args): raise OSError(8, 'Exec format error')\n"
        "    usual(self, args, *more, **named)\n"
        "subprocess.Popen.__init__ = start\n"
    )
    path = filter(None, [str(tmp_path / "site"), os.environ.get("PYTHONPATH")])
    env = os.environ | {"PYTHONPATH": os.pathsep.join(path)}
    assert "solver" not in run(tmp_path, *NO_FIGURES, "--directory", "there", env=env, fresh=True)
    assert not (tmp_path / "results").exists()
    for study in "st":
        for store in (tmp_path / "there/results" / study).glob("*.zarr"):
            lazy = xr.open_zarr(store, chunks="auto")
            assert (lazy.status == "ok").all() and lazy.where(lazy.n > 20).status.count() == 1


@pytest.fixture
def released(tmp_path):
    with tarfile.open(ROOT / "tests/data/results-version-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.mark.slow
def test_the_results_of_the_first_release_carry_on(released):
    before = cube(released)
    full_disk = {resource.RLIMIT_FSIZE: (30_000, 30_000)}
    assert len(run(released, *NO_FIGURES, status=1, limits=full_disk).split("Error")) == 2
    xr.testing.assert_identical(cube(released), before)
    assert sum(counts(run(released, *NO_FIGURES))["compare"]) == 6
    for name in ("B", "bound_exact", "kolmogorov"):
        assert_close(cube(released)[name], before[name])
    cleaned = invoke("clean", released / "config.yaml", "--results", released / "results").output
    assert "Removed 8 cache entries" in cleaned and "8 are in use" in cleaned


@pytest.mark.parametrize("damage", [None, "", '{"key": "ab', "{}", '{"key": "x", "axes": 3}'])
def test_clean_removes_nothing_if_a_studys_uses_are_unknown(released, damage):
    write_config(released, {"other": STUDY}, results=str(released / "results"))
    assert "Removed 0" in invoke("clean", released / "config.yaml").output
    uses = released / "results/s/.uses.json"
    uses.unlink() if damage is None else uses.write_text(damage)
    result = invoke("clean", released / "config.yaml")
    assert result.exit_code == 2 and "nothing was removed" in result.stderr
    assert len(list(released.rglob("*.blocks"))) == 8


def test_clean_waits_for_a_job_that_still_writes(released):
    with closing(Folders(released / "results").study_lock("s", 0)):
        result = invoke("clean", released / "config.yaml", "--results", released / "results")
    assert result.exit_code == 2 and "still writing" in result.stderr
    assert len(list(released.rglob("*.blocks"))) == 8

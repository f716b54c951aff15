"""Many new, cheap cells go through all the stages in one pass, to the same results."""

import re
import shutil
from contextlib import closing

import pytest
import xarray as xr
from distributed import LocalCluster
from sweeps import (
    NO_FIGURES,
    ROOT,
    STAGES,
    counts,
    finish,
    invoke,
    kill,
    named,
    progress,
    run,
    start,
    wait_for,
    write_config,
)

from stein_pipeline.cluster.connection import Connection
from stein_pipeline.config.load import load
from stein_pipeline.stages import batch, compare, derive, simulate, visit
from stein_pipeline.storage import store
from stein_pipeline.workflow import new_cells
from stein_pipeline.workflow.folders import Folders
from stein_pipeline.workflow.stage import run_stage

# The model does not cover d = 3 at the smallest n.
GRID = {"n": list(range(4, 154)), "p": 0.5, "d": [1, 3]}
STUDY = {"model": "runs", "grid": GRID, "states": 200, "draws": 2000}
FEW = STUDY | {"grid": {"n": [4, 20, 30, 40, 50, 60], "p": 0.5, "d": [2, 3]}}


def assert_same_stores(folder, other, names=(*STAGES, "cube")):
    for name in names:
        stores = (xr.open_zarr(x / f"results/s/{name}.zarr", chunks=None) for x in (folder, other))
        xr.testing.assert_identical(*stores)


def derive_log(folder):
    return Folders(folder / "results").log("s", "derive").read_text()


def had_pass(folder):
    return "also go through" in derive_log(folder)


@pytest.fixture(scope="module")
def by_stage(tmp_path_factory):
    """The study's folder and its counts of blocks, where derive ran before the other stages."""
    folder = tmp_path_factory.mktemp("by_stage")
    write_config(folder, {"s": STUDY})
    output = run(folder, "--", "--until", "derive") + run(folder, *NO_FIGURES)
    assert not had_pass(folder)
    return folder, counts(output)


def test_the_pass_gives_the_stores_and_the_counts_of_one_stage_after_another(tmp_path, by_stage):
    write_config(tmp_path, {"s": STUDY})
    output = run(tmp_path, *NO_FIGURES)
    assert "300 cells also go through simulate, estimate, compare." in derive_log(tmp_path)
    assert counts(output) == by_stage[1] and counts(output)["derive"] == (300, 0)
    assert_same_stores(tmp_path, by_stage[0])
    again = run(tmp_path, *NO_FIGURES, "--forceall")
    assert counts(again) == {stage: (0, sum(found)) for stage, found in by_stage[1].items()}


def test_only_new_cells_and_only_the_stages_asked_for(tmp_path, by_stage):
    write_config(tmp_path, {"s": STUDY | {"grid": GRID | {"d": 3}}})
    run(tmp_path, "--", "--until", "simulate")
    assert "150 cells also go through simulate." in derive_log(tmp_path)
    assert not list(tmp_path.glob("results/.cache/*/compare.*"))
    write_config(tmp_path, {"s": STUDY})
    assert counts(run(tmp_path, *NO_FIGURES))["derive"] == (150, 150)
    assert "150 cells also go through simulate, estimate, compare." in derive_log(tmp_path)
    assert_same_stores(tmp_path, by_stage[0])


def test_a_pass_that_loses_a_worker_and_is_then_killed_carries_on(tmp_path, by_stage, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_config(tmp_path, {"s": STUDY})
    process = start(tmp_path, "--cores", 1, *NO_FIGURES)
    try:
        wait_for(lambda: "also go through" in (tmp_path / "output.txt").read_text())
        named(process, "stein-worker")[0].kill()
        wait_for(lambda: progress(tmp_path, "s: compare").get("done"))
    finally:
        kill(process)
    finish(process, tmp_path, status=None)
    assert re.search(r"compare +[1-9]\d*% of 300 cells", invoke("status").output)
    assert counts(run(tmp_path, *NO_FIGURES))["compare"][1] > 0
    assert_same_stores(tmp_path, by_stage[0])


@pytest.fixture
def stages_in_threads(monkeypatch):
    """A function that runs a study's stages on a worker in this process, which patches reach."""
    monkeypatch.setattr(new_cells, "FEWEST_CELLS", 2)
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}

    def stages(folder, settings, in_one_pass, before_simulate=lambda: None):
        """Return each stage's number of failed cells, and its progress."""
        study = load([], {"studies": {"s": settings}}).studies["s"]
        folders = Folders(folder / "results")
        (private := folders.runs / "private").mkdir(parents=True)
        address = cluster.scheduler_address
        Connection(private).write_settings({"kind": "address", "address": address})
        found = {}
        for k, stage in enumerate(STAGES):
            if stage == "simulate":
                before_simulate()
            later = STAGES[k + 1 :] if in_one_pass else ()
            failed = run_stage(stage, study, folders, private, later)
            found[stage] = failed, progress(folder, f"s: {stage}")
        assert not list(private.glob("**/rows.*"))
        return found

    with closing(LocalCluster(1, 1, processes=False, **where)) as cluster:
        yield stages


def assert_both_ways_agree(stages, folder, settings):
    found = stages(folder / "pass", settings, True)
    assert found == stages(folder / "by_stage", settings, False)
    assert had_pass(folder / "pass") and not had_pass(folder / "by_stage")
    assert_same_stores(folder / "pass", folder / "by_stage", STAGES)
    return [failed for failed, _ in found.values()]


@pytest.mark.parametrize(
    ("module", "name", "failures"),
    [
        (derive, "_task", [2, 2, 2, 2]),
        (simulate, "_block", [0, 2, 2, 0]),
        (simulate, "_estimate", [0, 0, 2, 0]),
        (compare, "_test", [0, 0, 0, 2]),
    ],
)
def test_a_cell_that_fails_in_the_pass_fails_alone(
    stages_in_threads, tmp_path, monkeypatch, module, name, failures
):
    usual = getattr(module, name)

    def fail_at_30(recipe, axes, *arguments):
        if axes["n"] == 30:
            raise ValueError("not this cell")
        return usual(recipe, axes, *arguments)

    fail_at_30.__module__, fail_at_30.__qualname__ = module.__name__, name  # so that it pickles
    monkeypatch.setattr(module, name, fail_at_30)
    assert assert_both_ways_agree(stages_in_threads, tmp_path, FEW) == failures


def test_precision_in_the_pass(stages_in_threads, tmp_path):
    study = FEW | {"precision": 0.01, "max_states": 2000}
    assert assert_both_ways_agree(stages_in_threads, tmp_path, study) == [0, 0, 0, 0]


def test_a_users_model_goes_stage_by_stage(stages_in_threads, tmp_path, monkeypatch):
    monkeypatch.setattr(visit, "ALLOWANCE", 100)  # so that its nominal cost would count as cheap
    study = {"model": f"{ROOT}/examples/spearman.py:Spearman", "grid": {"n": [5, 6, 7]}}
    study |= {"states": 100, "fit_states": 1000, "draws": 1000}
    found = stages_in_threads(tmp_path, study, True)
    assert [failed for failed, _ in found.values()] == [0, 0, 0, 0]
    assert not had_pass(tmp_path)


def test_cells_that_outlast_their_visits_are_finished_by_their_stage(
    stages_in_threads, tmp_path, monkeypatch
):
    usual = visit.visit

    def too_slow_for_compare(recipe, amounts, stage, known, allowance):
        return usual(recipe, amounts, stage, known, 0 if stage == "compare" else allowance)

    too_slow_for_compare.__module__, too_slow_for_compare.__qualname__ = visit.__name__, "visit"
    monkeypatch.setattr(visit, "visit", too_slow_for_compare)
    assert assert_both_ways_agree(stages_in_threads, tmp_path, FEW) == [0, 0, 0, 0]


def test_the_job_writes_what_a_worker_cannot(stages_in_threads, tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError("this worker's disk is full")

    monkeypatch.setattr(batch, "HELD_BYTES", 10_000)  # so that a batch has several rows
    monkeypatch.setattr(batch, "write_batch", no_room)  # the job has its own name for it
    assert assert_both_ways_agree(stages_in_threads, tmp_path, FEW) == [0, 0, 0, 0]


def test_rows_that_straddle_the_slabs_of_a_store(stages_in_threads, tmp_path, monkeypatch):
    stages_in_threads(tmp_path / "whole", FEW, False)
    monkeypatch.setattr(store, "SLAB_BYTES", 1)
    monkeypatch.setattr(new_cells, "batches_of", lambda *_: [[0, 2, 3], [1, 4, 5, 11], [6, 7]])
    stages_in_threads(tmp_path / "slabs", FEW, True)
    assert had_pass(tmp_path / "slabs") and not had_pass(tmp_path / "whole")
    assert_same_stores(tmp_path / "slabs", tmp_path / "whole", STAGES)


def lost(*_):
    """What the job gets of a batch that kills its worker."""


def test_the_cells_of_a_batch_that_kills_its_worker_go_stage_by_stage(
    stages_in_threads, tmp_path, monkeypatch
):
    monkeypatch.setattr(new_cells, "visit_new_cells", lost)
    assert assert_both_ways_agree(stages_in_threads, tmp_path, FEW) == [0, 0, 0, 0]
    assert "A batch killed its worker" in derive_log(tmp_path / "pass")


def test_a_job_that_finds_no_ledger_reads_the_cache(stages_in_threads, tmp_path):
    private = tmp_path / "pass/results/.run/private"

    def lose_ledgers():
        for path in private.glob("*.ledger"):
            path.unlink()
        for path in private.glob("tmp*"):
            shutil.rmtree(path)

    found = stages_in_threads(tmp_path / "pass", FEW, True, lose_ledgers)
    expected = stages_in_threads(tmp_path / "by_stage", FEW, False)
    assert had_pass(tmp_path / "pass") and not had_pass(tmp_path / "by_stage")
    assert found["compare"][1]["reused"] == expected["compare"][1]["computed"] > 0
    assert_same_stores(tmp_path / "pass", tmp_path / "by_stage", STAGES)

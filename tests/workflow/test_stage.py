"""However a study's cells are visited, resumed, grown or damaged, its stores are the same."""

import errno
import shutil
from functools import partial
from types import SimpleNamespace

import pytest
import xarray as xr
from in_process import InProcessPool, PoolWithoutTheDisk, assert_same_stores, joined, sweep
from sweeps import ROOT, STAGES

import stein_pipeline as sp
from stein_pipeline.stages import compare, derive, on_worker, simulate, visit
from stein_pipeline.storage import store
from stein_pipeline.storage.cache import BlockCache
from stein_pipeline.workflow import stage as stage_job
from stein_pipeline.workflow.folders import Folders

# The model does not cover n = 4 with d = 3.
GRID = {"n": [4, 20, 30], "p": 0.5, "d": [2, 3]}
STUDY = {"model": "runs", "grid": GRID, "states": 200, "draws": 2000}
NONE_FAILED = dict.fromkeys(STAGES, 0)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """The study's folder after one stage has run after another, and its counts of blocks."""
    folder = tmp_path_factory.mktemp("clean")
    counts, failed = sweep(folder, STUDY, one_pass=False)
    assert failed == NONE_FAILED
    return folder, counts


def recording(calls, base=InProcessPool):
    """A kind of pool that adds the name of each call's function to a list."""

    class Recording(base):
        def submit(self, batch):
            calls.extend(call.function.__name__ for _, call in batch)
            super().submit(batch)

    return Recording


def test_the_stores_hold_what_analyse_gives(clean):
    folder, counts = clean
    # For each of five cells: blocks of 100 states; and the exact values, the draws and the test.
    assert counts == {"derive": (6, 0), "simulate": (10, 0), "estimate": (5, 0), "compare": (15, 0)}
    alone = sp.analyse(sp.models.Runs(30, 0.5, 3), 200, 2000)
    xr.testing.assert_equal(joined(folder).sel(n=30, p=0.5, d=3), alone)


@pytest.mark.parametrize("pool", [InProcessPool, PoolWithoutTheDisk])
def test_one_pass_visits_each_cell_once(tmp_path, clean, pool):
    calls = []
    assert sweep(tmp_path, STUDY, pool=recording(calls, pool)) == (clean[1], NONE_FAILED)
    assert calls == ["visit_cell"] * 6
    assert_same_stores(tmp_path, clean[0])


def test_a_users_model_gets_the_one_pass_too(tmp_path, monkeypatch):
    study = {"model": f"{ROOT}/examples/spearman.py:Spearman", "grid": {"n": [5, 6]}}
    study |= {"states": 200, "fit_states": 1000, "draws": 1000}
    by_stage = sweep(tmp_path / "by_stage", study, one_pass=False)
    # Its nominal cost is far above a visit's allowance. A stopped clock makes its real cost 0.
    monkeypatch.setattr(visit, "time", SimpleNamespace(monotonic=lambda: 0.0))
    calls = []
    assert sweep(tmp_path / "pass", study, pool=recording(calls)) == by_stage
    assert calls == ["visit_cell"] * 2
    assert_same_stores(tmp_path / "pass", tmp_path / "by_stage")


@pytest.mark.parametrize(("n", "spread"), [([5, 6], 2 * 4), ([5], 1 + 5)])
def test_a_users_slow_cells_are_spread_out(tmp_path, monkeypatch, n, spread):
    """A visit runs one task, the fit or one of five blocks; or none, if a worker would idle."""
    study = {"model": f"{ROOT}/examples/spearman.py:Spearman", "grid": {"n": n}}
    study |= {"states": 500, "fit_states": 1000}
    monkeypatch.setattr(visit, "ALLOWANCE", 1e-9)
    calls = []
    sweep(tmp_path, study, pool=recording(calls), stages=STAGES[:2])
    assert calls.count("run_task") == spread


@pytest.mark.parametrize("pool", [InProcessPool, PoolWithoutTheDisk])
def test_cells_that_are_too_large_for_a_visit_are_spread_out(tmp_path, clean, monkeypatch, pool):
    monkeypatch.setattr(visit, "ALLOWANCE", 0)
    calls = []
    assert sweep(tmp_path, STUDY, pool=recording(calls, pool)) == (clean[1], NONE_FAILED)
    assert calls.count("run_task") == sum(computed for computed, _ in clean[1].values())
    assert_same_stores(tmp_path, clean[0])


def test_the_job_merges_what_is_too_large_to_send(tmp_path, clean, monkeypatch):
    monkeypatch.setattr(stage_job, "MOST_BYTES", 0)
    assert sweep(tmp_path, STUDY, one_pass=False, pool=PoolWithoutTheDisk)[0] == clean[1]
    assert_same_stores(tmp_path, clean[0])


def test_precision_in_the_pass(tmp_path):
    study = STUDY | {"precision": 0.01, "max_states": 2000}
    for one_pass in (True, False):
        assert sweep(tmp_path / str(one_pass), study, one_pass=one_pass)[1] == NONE_FAILED
    assert joined(tmp_path / "True").states.max() > 200
    assert_same_stores(tmp_path / "True", tmp_path / "False")


def test_only_the_stages_asked_for_and_only_new_cells(tmp_path, clean):
    sweep(tmp_path, STUDY | {"grid": GRID | {"d": 3}}, stages=STAGES[:2])
    assert not list(tmp_path.glob("results/.cache/*/compare.*"))
    counts, _ = sweep(tmp_path, STUDY)
    assert counts == {"derive": (3, 3), "simulate": (6, 4), "estimate": (5, 0), "compare": (15, 0)}
    assert_same_stores(tmp_path, clean[0])


@pytest.mark.parametrize("pool", [InProcessPool, PoolWithoutTheDisk])
def test_growing_equals_starting_afresh(tmp_path, clean, pool):
    sweep(tmp_path, STUDY | {"states": 100, "draws": 1000})
    counts, _ = sweep(tmp_path, STUDY, pool=pool)
    assert counts == {"derive": (0, 6), "simulate": (5, 5), "estimate": (5, 0), "compare": (10, 5)}
    assert_same_stores(tmp_path, clean[0])


def test_a_finished_study_needs_no_worker(tmp_path, clean):
    shutil.copytree(clean[0] / "results/.cache", tmp_path / "results/.cache")
    calls = []
    counts, _ = sweep(tmp_path, STUDY, pool=recording(calls))
    assert not calls and counts == {x: (0, sum(found)) for x, found in clean[1].items()}
    assert_same_stores(tmp_path, clean[0])


@pytest.mark.parametrize("batches", [1, 3])
def test_a_stopped_run_carries_on(tmp_path, clean, batches):
    class Stopping(InProcessPool):
        left = batches

        def finished(self):
            found = super().finished()
            self.left -= 1
            if not self.left:
                raise KeyboardInterrupt  # the worker has written what the job never hears of
            return found

    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path, STUDY, pool=Stopping)
    counts, _ = sweep(tmp_path, STUDY)
    assert counts["derive"][1] >= batches
    assert {x: sum(found) for x, found in counts.items()} == {
        x: sum(y) for x, y in clean[1].items()
    }
    assert_same_stores(tmp_path, clean[0])


def damage(folder, stage, is_chosen, choose_cell=min):
    """Flip a bit in one cell's blocks whose names are chosen."""
    (key,) = (x for x in (folder / "results/.cache").iterdir() if x.is_dir())
    cell = choose_cell(BlockCache(key, stage).index)
    for shelf in (stage, visit.outcomes_of(stage)):
        for name, at in BlockCache(key, shelf).blocks_of(cell).items():
            if is_chosen(name):
                path = key / f"{shelf}.{at.file}.blocks"
                data = bytearray(path.read_bytes())
                data[at.offset] ^= 1
                path.write_bytes(data)


@pytest.mark.parametrize("pool", [InProcessPool, PoolWithoutTheDisk])
@pytest.mark.parametrize(
    ("is_chosen", "computed"),
    [
        (lambda name: name.endswith("summary"), 0),
        (lambda name: name.startswith("outcome") and not name.endswith("summary"), 0),
        (lambda name: name.startswith("outcome") or name == "0:100", 1),
    ],
    ids=["summary", "row", "row and block"],
)
def test_damage_costs_only_the_blocks_it_touches(tmp_path, clean, pool, is_chosen, computed):
    shutil.copytree(clean[0] / "results/.cache", tmp_path / "results/.cache")
    damage(tmp_path, "simulate", is_chosen)
    counts, _ = sweep(tmp_path, STUDY, pool=pool)
    assert sum(new for new, _ in counts.values()) == computed
    assert "Damaged cache entries" in Folders(tmp_path / "results").log("s", "simulate").read_text()
    assert_same_stores(tmp_path, clean[0])


def test_damage_to_one_cells_summary_and_anothers_row(tmp_path, clean):
    shutil.copytree(clean[0] / "results/.cache", tmp_path / "results/.cache")
    damage(tmp_path, "derive", lambda name: name.endswith("summary"), min)
    damage(
        tmp_path, "derive", lambda name: name.startswith("outcome") and "summary" not in name, max
    )
    sweep(tmp_path, STUDY, stages=["derive"])
    assert "again: 2." in Folders(tmp_path / "results").log("s", "derive").read_text()
    assert_same_stores(tmp_path, clean[0], ["derive"])


def test_damage_that_keeps_coming_is_an_error_and_leaves_no_store(tmp_path, monkeypatch):
    monkeypatch.setattr(BlockCache, "read", lambda *_: None)
    with pytest.raises(sp.RunError, match="was damaged during the run"):
        sweep(tmp_path, STUDY)
    assert not list(tmp_path.glob("results/s/*"))


def fail_at_30(usual, recipe, axes, *arguments):
    if axes["n"] == 30:
        raise ValueError("not this cell")
    return usual(recipe, axes, *arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name", "failures"),
    [
        (derive, "_task", [2, 2, 2, 2]),
        (simulate, "_block", [0, 2, 2, 0]),
        (simulate, "_estimate", [0, 0, 2, 0]),
        (compare, "_test", [0, 0, 0, 2]),
    ],
)
def test_a_cell_that_fails_fails_alone_and_is_tried_again(
    tmp_path, clean, monkeypatch, module, name, failures
):
    with monkeypatch.context() as patch:
        patch.setattr(module, name, partial(fail_at_30, getattr(module, name)))
        counts, failed = sweep(tmp_path / "pass", STUDY)
        assert (counts, failed) == sweep(tmp_path / "by_stage", STUDY, one_pass=False)
    assert list(failed.values()) == failures
    assert_same_stores(tmp_path / "pass", tmp_path / "by_stage")
    assert all(
        "ValueError: not this cell" in x for x in joined(tmp_path / "pass").status[2, 0].values
    )
    assert sweep(tmp_path / "pass", STUDY)[1] == NONE_FAILED
    assert_same_stores(tmp_path / "pass", clean[0])


def test_a_visit_that_kills_its_worker_is_split_into_its_tasks(tmp_path, clean):
    killers = set()

    class KilledByVisits(InProcessPool):
        def kills_worker(self, call):
            if call.function is not on_worker.visit_cell:
                return False
            axes, stages, *_ = call.arguments
            if axes["n"] == 30:
                killers.add(stages[0])
            return axes["n"] == 30

    assert sweep(tmp_path, STUDY, pool=KilledByVisits) == (clean[1], NONE_FAILED)
    assert killers == {"derive"}  # the later jobs know of it
    assert_same_stores(tmp_path, clean[0])


def test_a_task_that_kills_its_worker_fails_its_cell(tmp_path):
    class KilledByDraws(InProcessPool):
        def kills_worker(self, call):
            if call.function is on_worker.visit_cell:
                axes, stages, *_ = call.arguments
                return axes["n"] == 30 and "compare" in stages
            _, task = call.arguments
            return task.function is compare._block

    assert sweep(tmp_path, STUDY, pool=KilledByDraws)[1] == NONE_FAILED | {"compare": 2}
    found = joined(tmp_path).sel(p=0.5, d=2)
    assert "its worker died" in found.status.sel(n=30).item() and found.A.sel(n=30) > 0


def no_room(*_):
    raise OSError(errno.ENOSPC, "this worker's disk is full")


class PoolWithAFullDisk(InProcessPool):
    def finished(self):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("stein_pipeline.storage.cache.BlockFiles.append", no_room)
            patch.setattr(store.StoreWriter, "write", no_room)
            return super().finished()


@pytest.mark.parametrize("pool", [InProcessPool, PoolWithoutTheDisk, PoolWithAFullDisk])
def test_workers_write_the_slabs_of_a_large_store_if_they_can(tmp_path, clean, monkeypatch, pool):
    monkeypatch.setattr(store, "SLAB_BYTES", 300_000)  # two cells of simulate
    calls = []
    assert sweep(tmp_path, STUDY, pool=recording(calls, pool)) == (clean[1], NONE_FAILED)
    assert "try_to_write_slab" in calls
    assert_same_stores(tmp_path, clean[0])

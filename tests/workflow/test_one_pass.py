"""In a real run, cheap cells go through all the stages in one pass, to the same results."""

import re

import pytest
from in_process import assert_same_stores, joined, sweep
from sweeps import (
    NO_FIGURES,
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
from threadpoolctl import threadpool_limits

pytestmark = pytest.mark.slow
# The model does not cover d = 3 at the smallest n.
GRID = {"n": list(range(4, 154)), "p": 0.5, "d": [1, 3]}
# With so many draws the pass takes several batches on any machine, and can be killed between them.
STUDY = {"model": "runs", "grid": GRID, "states": 200, "draws": 100_000}


@pytest.fixture(scope="module")
def by_stage(tmp_path_factory):
    """The study's folder and its counts of blocks, where one stage ran after another."""
    folder = tmp_path_factory.mktemp("by_stage")
    with threadpool_limits(1):  # as on a worker. More threads add long sums in another order
        found, _ = sweep(folder, STUDY, one_pass=False)
    joined(folder)
    return folder, found


def test_the_pass_gives_the_stores_and_the_counts_of_one_stage_after_another(tmp_path, by_stage):
    write_config(tmp_path, {"s": STUDY})
    output = run(tmp_path, *NO_FIGURES)
    assert counts(output) == by_stage[1] and counts(output)["derive"] == (300, 0)
    assert_same_stores(tmp_path, by_stage[0], [*STAGES, "cube"])
    again = run(tmp_path, *NO_FIGURES, "--forceall")
    assert counts(again) == {stage: (0, sum(found)) for stage, found in by_stage[1].items()}


def test_only_the_stages_that_snakemake_has_planned(tmp_path):
    write_config(tmp_path, {"s": STUDY | {"grid": GRID | {"n": 20}}})
    run(tmp_path, "--", "--until", "simulate")
    written = {
        re.split("[.-]", path.name)[0] for path in tmp_path.glob("results/.cache/*/*.blocks")
    }
    assert written == {"derive", "simulate"}


def test_a_pass_that_loses_a_worker_and_is_then_killed_carries_on(tmp_path, by_stage, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_config(tmp_path, {"s": STUDY})
    process = start(tmp_path, "--cores", 1, *NO_FIGURES)
    try:
        wait_for(lambda: progress(tmp_path, "s: derive"))
        wait_for(lambda: named(process, "stein-worker"))[0].kill()
        wait_for(lambda: progress(tmp_path, "s: compare").get("done", 0) > 3)
    finally:
        kill(process)
    finish(process, tmp_path, status=None)
    assert "computed" not in progress(tmp_path, "s: derive")  # so it was the pass that compared
    assert re.search(r"compare +[1-9]\d*% of 300 cells", invoke("status").output)
    assert counts(run(tmp_path, *NO_FIGURES))["compare"][1] > 0
    assert_same_stores(tmp_path, by_stage[0], [*STAGES, "cube"])

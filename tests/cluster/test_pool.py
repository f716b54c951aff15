"""Batches on real workers, where a result is lost or the scheduler stops answering."""

import asyncio
import operator
import time
from contextlib import closing

import pytest
from distributed import Client, LocalCluster
from sweeps import wait_for

from stein_pipeline import RunError
from stein_pipeline.cluster import pool as pools
from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.fanout import Call, fan_out
from stein_pipeline.cluster.pool import run_batch
from stein_pipeline.storage.files import write_json


@pytest.fixture
def cluster(tmp_path):
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(1, 1, processes=False, **where) as made:
        Connection(tmp_path).write_settings({"kind": "address", "address": made.scheduler_address})
        yield made


def doubled(folder, count, say):
    found = {}

    def work(k):
        yield [Call(1, operator.mul, (k,), lambda result: found.update({k: result}))]

    with closing(pools.DaskPool(Connection(folder), 2, say)) as pool:
        fan_out(count, work, pool)
    return found


def lose_results(cluster, times, then=lambda: None):
    """The batch is done, but its worker is never heard from when asked for it."""
    (worker,), asked = cluster.workers.values(), []
    usual = worker.handlers["get_data"]

    async def get_data(comm, **options):
        asked.append(then())
        if len(asked) <= times:
            await asyncio.sleep(600)
        return await usual(comm, **options)

    worker.handlers["get_data"] = get_data


def test_a_result_that_never_arrives_is_computed_again(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "FETCH_SECONDS", 1)
    lose_results(cluster, 1)
    said = []
    assert doubled(tmp_path, 5, said.append) == {k: 2 * k for k in range(5)}
    assert any("queued again" in line for line in said)


def test_the_clusters_error_is_read_while_a_result_is_awaited(cluster, tmp_path):
    lose_results(cluster, 9, lambda: write_json(tmp_path / "host.json", {"error": "no jobs"}))
    with pytest.raises(RunError, match="no jobs"):
        doubled(tmp_path, 1, print)


def test_a_long_silence_is_reported(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "QUIET_SECONDS", 0.5)
    monkeypatch.setattr(pools, "FETCH_SECONDS", 3)
    lose_results(cluster, 1)
    said = []
    doubled(tmp_path, 1, said.append)
    assert said[0].startswith("No batch has ended") and "workers: 1" in said[0]


@pytest.mark.parametrize("question", ["identity", "ncores"])
def test_a_scheduler_that_does_not_answer_is_an_error(cluster, tmp_path, monkeypatch, question):
    monkeypatch.setattr(pools, "ANSWER_SECONDS", 0.5)
    cluster.scheduler.handlers[question] = lambda **_: time.sleep(1.5) or {}
    with pytest.raises(RunError, match="has not answered"):
        doubled(tmp_path, 1, print)


def test_work_that_outlasts_every_job_is_an_error(cluster, tmp_path):
    where = {"kind": "address", "address": cluster.scheduler_address}
    Connection(tmp_path).write_settings(where | {"seconds": 0.5})
    lose_results(cluster, 9)
    with pytest.raises(RunError, match="Raise `walltime`"):
        doubled(tmp_path, 1, print)


def test_a_cancelled_batch_stops_waiting_for_its_study(cluster):
    (worker,) = cluster.workers.values()
    with Client(cluster, set_as_default=False) as client:
        future = client.submit(run_batch, "a study that has left", b"")
        wait_for(lambda: worker.active_threads)
        future.cancel()
        wait_for(lambda: not worker.active_threads, seconds=20)

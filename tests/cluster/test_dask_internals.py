"""What we use of Dask beyond its documented interface. After an upgrade, these fail first."""

import ssl
from threading import Event

import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from sweeps import wait_for

from stein_pipeline.cluster import dask_internals

STARTED, SAW_CANCELLATION = Event(), Event()


@pytest.fixture(scope="module")
def client():
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(1, 1, processes=False, **where) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


class Marked(WorkerPlugin):
    mark = 7


def mark_of(name):
    return getattr(dask_internals.plugin_of_this_worker(name), "mark", None)


def test_worker_plugins(client):
    client.register_plugin(Marked(), name="marked")
    assert client.gather(client.map(mark_of, ["marked", "absent"])) == [7, None]


def wait_to_be_cancelled():
    assert not dask_internals.this_task_is_cancelled()
    STARTED.set()
    wait_for(dask_internals.this_task_is_cancelled, 20)
    SAW_CANCELLATION.set()


def test_worker_state_tasks_and_get_current_task(client):
    future = client.submit(wait_to_be_cancelled, pure=False)
    assert STARTED.wait(20)
    future.cancel()
    assert SAW_CANCELLATION.wait(20)


def test_scheduler_workers(client):
    assert dask_internals.names_of_workers(client.cluster.scheduler) == ["0"]


def test_the_texts_of_a_temporary_security(tmp_path):
    made = dask_internals.new_credentials()
    (tmp_path / "tls.crt").write_text(made.certificate)
    (tmp_path / "tls.key").write_text(made.key)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "tls.crt", tmp_path / "tls.key")  # they must match
    assert "BEGIN CERTIFICATE" in made.certificate


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_the_job_classes_of_dask_jobqueue(kind):
    job = dask_internals.job_class(kind)("tcp://127.0.0.1:1", name="a", cores=1, memory="1GB")
    assert "tcp://127.0.0.1:1" in job.job_script()

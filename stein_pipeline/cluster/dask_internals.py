"""All that we use of Dask and dask-jobqueue beyond their documented interfaces.

`tests/cluster/test_dask_internals.py` names each, so that an upgrade fails there first.
"""

from importlib import import_module
from typing import Any, NamedTuple

from distributed import Scheduler, Security, get_worker


def plugin_of_this_worker(name: str) -> Any:
    """The named plugin of the worker that runs this task, or None if it has not arrived."""
    return get_worker().plugins.get(name)


def this_task_is_cancelled() -> bool:
    """Whether nobody waits any more for the task that this thread runs."""
    worker = get_worker()
    return worker.state.tasks[worker.get_current_task()].state == "cancelled"


def names_of_workers(scheduler: Scheduler) -> list[str]:
    return [str(worker.name) for worker in scheduler.workers.values()]


class Credentials(NamedTuple):
    """A certificate and its key, as the texts of their files."""

    certificate: str
    key: str


def new_credentials() -> Credentials:
    """A new self-signed certificate for TLS, with its key."""
    made = Security.temporary()
    return Credentials(made.tls_scheduler_cert, made.tls_scheduler_key)


def job_class(kind: str) -> Any:
    """The class of dask-jobqueue whose `job_script()` is a job's script for this kind of queue."""
    return getattr(import_module(f"dask_jobqueue.{kind}"), f"{kind.upper()}Job")

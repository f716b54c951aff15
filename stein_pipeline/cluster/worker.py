"""What runs inside a Dask worker."""

from collections.abc import Callable
from functools import cache
from typing import Any

from distributed import Worker, WorkerPlugin, get_worker
from threadpoolctl import threadpool_limits

from stein_pipeline.cluster.fanout import Outcomes
from stein_pipeline.errors import RunError
from stein_pipeline.storage import records
from stein_pipeline.storage.tasks import Task
from stein_pipeline.storage.versions import numerics


class Shared(WorkerPlugin):
    """What all of a stage's tasks need. The scheduler sends it once to each worker that joins."""

    def __init__(self, value: Any, explain: Callable[[Exception], str]) -> None:
        self.value, self.explain, self.numerics = value, explain, numerics()

    def setup(self, worker: Worker) -> None:
        """Nothing to do: tasks find this among the worker's plugins."""


@cache
def _one_thread() -> None:
    threadpool_limits(1)  # more would fight over the cores, and change the order of sums


def run_batch(plugin: str, tasks: list[Task]) -> Outcomes:
    """Each task's encoded record, or its error's message."""
    shared: Any = get_worker().plugins[plugin]
    if shared.numerics != numerics():
        raise RunError(
            f"the worker {get_worker().address} has other numerical code or another NumPy than "
            "this machine. Install the same stein-pipeline on both."
        )
    _one_thread()
    outcomes: Outcomes = []
    for task in tasks:
        try:
            outcomes.append(records.encode(task.function(shared.value, *task.arguments)))
        except Exception as error:
            outcomes.append(shared.explain(error))
    return outcomes

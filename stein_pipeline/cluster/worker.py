"""What runs inside a Dask worker."""

import pickle
import time
from functools import cache
from typing import Any

from distributed import Worker, WorkerPlugin, get_worker
from threadpoolctl import threadpool_limits

from stein_pipeline.cluster import dask_internals
from stein_pipeline.cluster.fanout import make_calls
from stein_pipeline.errors import RunError
from stein_pipeline.storage.versions import whole_package

ARRIVAL_SECONDS = 300


class SharedValue(WorkerPlugin):
    """What all of a stage's calls need. The scheduler sends it once to each worker that joins."""

    def __init__(self, value: Any) -> None:
        self._pickled = pickle.dumps(value)
        self._package = whole_package()

    def setup(self, worker: Worker) -> None:
        """Nothing to do: calls find this among the worker's plugins."""

    def value(self) -> Any:
        """The shared value, unpickled once. Raise a RunError if this worker has other code."""
        if self._package != whole_package():
            raise RunError(
                f"the worker {get_worker().address} has another stein-pipeline or another NumPy "
                "than this machine. Install the same versions on both."
            )
        if not hasattr(self, "_value"):
            self._value = pickle.loads(self._pickled)
        return self._value


@cache
def _limit_to_one_thread() -> None:
    threadpool_limits(1)  # more would fight over the cores, and change the order of sums


def run_batch(plugin: str, calls: bytes) -> bytes:
    """Make the pickled calls, each with the plugin's shared value. Return the pickled results."""
    deadline = time.monotonic() + ARRIVAL_SECONDS
    # A batch may overtake the plugin, or outlive a run that has stopped.
    while (shared := dask_internals.plugin_of_this_worker(plugin)) is None:
        if time.monotonic() > deadline or dask_internals.this_task_is_cancelled():
            raise RunError(f"the study did not reach the worker {get_worker().address}.")
        time.sleep(0.005)
    value = shared.value()
    unpickled = pickle.loads(calls)
    _limit_to_one_thread()  # after the imports that unpickling makes
    return pickle.dumps(make_calls(value, unpickled))

"""A stage's batches on Dask's workers: the job's end, in which no wait is silent, and theirs."""

import pickle
import queue
import time
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from math import inf
from typing import Any

from distributed import KilledWorker, Worker, WorkerPlugin, get_worker
from threadpoolctl import threadpool_limits

from stein_pipeline.cluster import dask_internals
from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.fanout import Batch, Results, make_calls
from stein_pipeline.errors import WORK_IS_KEPT, RunError
from stein_pipeline.storage.versions import whole_package

ARRIVAL_SECONDS = 300

FETCH_SECONDS = 60.0  # for a finished batch to arrive; doubled each time that it is not enough
ANSWER_SECONDS = 120.0  # for the scheduler to answer
CHECK_SECONDS = 10.0  # between looks at a cluster that is giving results
QUIET_SECONDS = 60.0  # without a result, before the user is told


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


class DaskPool:
    """Runs batches of calls on Dask's workers. It connects when the first batch needs it.

    `shared` is the first argument of every call, and `tell` gets news for the user.
    """

    def __init__(self, connection: Connection, shared: Any, tell: Callable[[str], None]) -> None:
        self._connection, self._shared, self._tell = connection, shared, tell
        self._name = f"stein-{uuid.uuid4().hex}"
        self._client: Any = None
        self._in_flight: dict[Any, Batch] = {}
        self._done: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()
        # Dask's calls block, some for good, so they run in threads that may be left behind.
        self._fetchers, self._askers = ThreadPoolExecutor(8), ThreadPoolExecutor(8)
        self._fetch_seconds = FETCH_SECONDS
        self._checked_at = self._said_at = 0.0
        self._result_at = time.monotonic()
        self._seconds_in_vain = 0.0  # with workers, since the last result
        self._news = ""
        self._has_results = False
        self.threads = connection.local_workers

    @property
    def in_flight(self) -> int:
        return len(self._in_flight)

    def submit(self, batch: Batch) -> None:
        """Send a batch to the workers as one Dask task. `finished` will return its results."""
        if self._client is None:
            self._connect()
        # As bytes, which the scheduler passes on unread.
        calls = pickle.dumps([(call.function, call.arguments) for _, call in batch])
        try:
            future = self._client.submit(run_batch, self._name, calls, pure=False)
        except Exception as error:
            raise RunError(f"lost the connection to the scheduler: {error}") from error
        self._in_flight[future] = batch
        future.add_done_callback(lambda done: self._fetchers.submit(self._fetch, done))

    def _connect(self) -> None:
        """Connect to the scheduler, and have it send the shared value to every worker."""
        try:
            self._client = self._askers.submit(self._connection.connect).result(ANSWER_SECONDS)
        except TimeoutError:
            raise RunError(f"the scheduler has not answered for {ANSWER_SECONDS:.0f} s.") from None
        # Both reach every worker, and one that is lost must not hold up the others.
        if self._connection.is_external:
            with suppress(TimeoutError, OSError):
                self._askers.submit(_check_installed, self._client).result(20)
        plugin = SharedValue(self._shared)
        self._askers.submit(self._client.register_plugin, plugin, name=self._name)

    def _fetch(self, future: Any) -> None:
        """Put a finished task's result in the queue, or the error that came in its place."""
        try:
            self._done.put((future, future.result(self._fetch_seconds)))
        except BaseException as error:
            self._done.put((future, error))

    def finished(self) -> list[tuple[Batch, Results]]:
        """The next batch to end and its results, if one ends soon. Lost batches are sent again."""
        self._check_cluster()
        try:
            future, result = self._done.get(timeout=0.5)
        except queue.Empty:
            return []
        batch = self._in_flight.pop(future)
        self._result_at = time.monotonic()
        self._seconds_in_vain = 0.0
        self._has_results = True
        future.release()
        if isinstance(result, bytes):
            return [(batch, pickle.loads(result))]
        if isinstance(result, KilledWorker) and len(batch) == 1:
            return [(batch, Results([None], 0))]
        if isinstance(result, KilledWorker):
            for item in batch:  # find the one at fault
                self.submit([item])
        elif isinstance(result, TimeoutError):
            self._tell("A finished batch did not arrive from its worker. It is queued again.")
            self._fetch_seconds = min(2 * self._fetch_seconds, 30 * FETCH_SECONDS)
            self.submit(batch)
        elif isinstance(result, RunError):
            raise result
        else:
            self._connection.check()
            raise RunError(f"the cluster failed: {type(result).__name__}: {result}") from result
        return []

    def _check_cluster(self) -> None:
        """Now and then count the workers, and raise a RunError if the cluster cannot go on."""
        now = time.monotonic()
        passed = now - self._checked_at
        is_at_work = self._has_results and now - self._result_at < CHECK_SECONDS
        if passed < (CHECK_SECONDS if is_at_work else 0.5):
            return
        self._checked_at = now
        self._connection.check()
        try:
            workers = self._askers.submit(self._client.nthreads).result(ANSWER_SECONDS)
        except Exception as error:
            cause = str(error) or f"it has not answered for {ANSWER_SECONDS:.0f} s"
            raise RunError(f"lost the connection to the scheduler: {cause}.") from error
        self.threads = sum(workers.values()) or self._connection.local_workers
        # A worker that retires is not counted as killed, so its batch would go round for ever.
        if workers:
            self._seconds_in_vain += min(passed, CHECK_SECONDS)
        if self._seconds_in_vain > 3 * (self._connection.settings.get("seconds") or inf):
            raise RunError(
                "the workers have ended no batch in three walltimes. Raise `walltime`. "
                f"{WORK_IS_KEPT}."
            )
        self._tell_news(now, len(workers))

    def _tell_news(self, now: float, workers: int) -> None:
        """Pass on the queue's news when it changes, and say what a long wait is for."""
        news = self._connection.news(waiting=not workers)
        silence = now - self._result_at
        is_quiet = silence > QUIET_SECONDS
        is_due = now - self._said_at > QUIET_SECONDS and (is_quiet or not workers)
        if news and (is_due or news != self._news):
            self._tell(news)
            self._said_at = now
        elif is_due and is_quiet:
            self._tell(
                f"No batch has ended for {silence:,.0f} s. Batches out: "
                f"{len(self._in_flight):,}; workers: {workers:,}."
            )
            self._said_at = now
        self._news = news

    def close(self) -> None:
        """Cancel the batches in flight and disconnect, waiting no more than two seconds."""

        def leave() -> None:
            self._client.cancel(list(self._in_flight))
            self._client.unregister_worker_plugin(self._name)
            self._client.close(timeout=2)

        if self._client is not None:
            with suppress(Exception):  # the scheduler may be gone
                self._askers.submit(leave).result(2)
        for threads in (self._fetchers, self._askers):
            threads.shutdown(wait=False, cancel_futures=True)


def _check_installed(client: Any) -> None:
    """Raise a RunError unless the scheduler and its workers have this stein-pipeline and NumPy."""

    def package_digest() -> str | None:  # nested, so that it travels to where the package is absent
        try:
            from stein_pipeline.storage.versions import whole_package
        except ImportError:
            return None
        return whole_package()

    digests = {"scheduler": client.run_on_scheduler(package_digest)}
    for address, digest in client.run(package_digest, on_error="ignore").items():
        digests[f"worker {address}"] = digest
    for who, digest in digests.items():
        if digest != whole_package():
            problem = "does not have stein-pipeline installed"
            if digest:
                problem = "has another stein-pipeline or another NumPy"
            raise RunError(f"the {who} {problem}. Install the same versions as on this machine.")

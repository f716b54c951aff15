"""A stage's connection to the Dask scheduler. No wait here is without a limit or a message."""

import pickle
import queue
import time
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from math import inf
from typing import Any

from distributed import KilledWorker

from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.fanout import Batch
from stein_pipeline.cluster.worker import Shared, run_batch
from stein_pipeline.errors import RunError
from stein_pipeline.storage.versions import whole_package

FETCH_SECONDS = (
    60.0  # for a finished batch to arrive; it is doubled each time that it is not enough
)
ANSWER_SECONDS = 120.0  # for the scheduler to answer
QUIET_SECONDS = 60.0  # without a result, before the user is told


class DaskPool:
    """It connects when the first batch needs it. `say` gets news for the user."""

    def __init__(self, connection: Connection, shared: Any, say: Callable[[str], None]) -> None:
        self._connection, self._shared, self._say = connection, shared, say
        self._name = f"stein-{uuid.uuid4().hex}"
        self._client: Any = None
        self._flying: dict[Any, Batch] = {}
        self._done: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()
        # Dask's calls block, some for good, so they run in threads that may be left behind.
        self._fetchers, self._askers = ThreadPoolExecutor(8), ThreadPoolExecutor(8)
        self._patience, self._looked, self._said, self._news = FETCH_SECONDS, 0.0, 0.0, ""
        self._heard, self._fruitless = time.monotonic(), 0.0
        self.threads: int = connection.settings.get("workers", 0)

    def has_room(self) -> bool:
        return len(self._flying) < 2 * self.threads + 2

    def submit(self, batch: Batch) -> None:
        if self._client is None:
            self._connect()
        # As bytes, which the scheduler passes on unread.
        calls = pickle.dumps([(call.function, call.arguments) for _, call in batch])
        try:
            future = self._client.submit(run_batch, self._name, calls, pure=False)
        except Exception as error:
            raise RunError(f"lost the connection to the scheduler: {error}") from error
        self._flying[future] = batch
        future.add_done_callback(lambda done: self._fetchers.submit(self._fetch, done))

    def _connect(self) -> None:
        try:
            self._client = client = self._askers.submit(self._connection.connect).result(
                ANSWER_SECONDS
            )
        except TimeoutError:
            raise RunError(f"the scheduler has not answered for {ANSWER_SECONDS:.0f} s.") from None
        # Both reach every worker, and one that is lost must not hold up the others.
        if self._connection.joins:
            with suppress(TimeoutError, OSError):
                self._askers.submit(_check_installed, client).result(20)
        self._askers.submit(client.register_plugin, Shared(self._shared), name=self._name)

    def _fetch(self, future: Any) -> None:
        try:
            self._done.put((future, future.result(self._patience)))
        except BaseException as error:
            self._done.put((future, error))

    def finished(self) -> list[tuple[Batch, list[Any]]]:
        """The next batch to end, if one does soon."""
        self._look()
        try:
            future, result = self._done.get(timeout=0.25)
        except queue.Empty:
            return []
        batch, self._heard = self._flying.pop(future), time.monotonic()
        self._fruitless = 0.0
        future.release()
        if isinstance(result, bytes):
            return [(batch, pickle.loads(result))]
        if isinstance(result, KilledWorker) and len(batch) == 1:
            return [(batch, [None])]
        if isinstance(result, KilledWorker):
            for item in batch:  # find the one at fault
                self.submit([item])
        elif isinstance(result, TimeoutError):
            self._say("A finished batch did not arrive from its worker. It is queued again.")
            self._patience = min(2 * self._patience, 30 * FETCH_SECONDS)
            self.submit(batch)
        elif isinstance(result, RunError):
            raise result
        else:
            self._connection.check()
            raise RunError(f"the cluster failed: {type(result).__name__}: {result}") from result
        return []

    def _look(self) -> None:
        now = time.monotonic()
        if (passed := now - self._looked) < 0.5:
            return
        self._looked = now
        self._connection.check()
        try:
            workers = self._askers.submit(self._client.nthreads).result(ANSWER_SECONDS)
        except Exception as error:
            cause = str(error) or f"it has not answered for {ANSWER_SECONDS:.0f} s"
            raise RunError(f"lost the connection to the scheduler: {cause}.") from error
        self.threads = sum(workers.values()) or self._connection.settings.get("workers", 0)
        # A worker that retires is not counted as killed, so its batch would go round for ever.
        self._fruitless += min(passed, 1) * bool(workers)
        if self._fruitless > 3 * (self._connection.settings.get("seconds") or inf):
            raise RunError(
                "the workers have ended no batch in three walltimes. Raise `walltime`. "
                "Finished work is kept."
            )
        news = self._connection.news(waiting=not workers)
        due = now - self._said > QUIET_SECONDS and (
            not workers or now - self._heard > QUIET_SECONDS
        )
        if due or (news and news != self._news):
            quiet = (
                f"No batch has ended for {now - self._heard:,.0f} s. Batches out: "
                f"{len(self._flying):,}; workers: {len(workers):,}."
            )
            if news or now - self._heard > QUIET_SECONDS:
                self._say(news or quiet)
                self._said = now
        self._news = news

    def close(self) -> None:
        def leave() -> None:
            self._client.cancel(list(self._flying))
            self._client.unregister_worker_plugin(self._name)
            self._client.close(timeout=2)

        if self._client is not None:
            with suppress(Exception):  # the scheduler may be gone
                self._askers.submit(leave).result(2)
        for threads in (self._fetchers, self._askers):
            threads.shutdown(wait=False, cancel_futures=True)


def _check_installed(client: Any) -> None:
    def installed() -> str:  # nested, so that it travels to where the package is absent
        try:
            from stein_pipeline.storage.versions import whole_package
        except ImportError:
            return "does not have stein-pipeline installed"
        return whole_package()

    found = {"scheduler": client.run_on_scheduler(installed)}
    answers = client.run(installed, on_error="ignore")
    for who, answer in (found | {f"worker {name}": x for name, x in answers.items()}).items():
        if answer != whole_package():
            problem = answer if " " in answer else "has another stein-pipeline or another NumPy"
            raise RunError(f"the {who} {problem}. Install the same versions as on this machine.")

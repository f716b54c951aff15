"""A stage's connection to the Dask scheduler, made when the first batch needs it."""

import queue
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.fanout import Batch, Outcomes
from stein_pipeline.errors import RunError
from stein_pipeline.storage.versions import numerics

KILLED = "its worker died again and again: the cell may crash, or need more memory or walltime"


class DaskPool:
    """`explain` turns a task's exception into a message; `say` gets news for the user."""

    def __init__(
        self,
        connection: Connection,
        shared: Any,
        explain: Callable[[Exception], str],
        say: Callable[[str], None],
    ) -> None:
        self._connection, self._shared, self._explain, self._say = connection, shared, explain, say
        self._name = f"stein-{uuid.uuid4().hex}"
        self._client: Any = None
        self._flying: dict[Any, Batch] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._looked, self._said = 0, 0.0, 0.0

    def has_room(self) -> bool:
        return len(self._flying) < 2 * self._threads + 2

    def submit(self, batch: Batch) -> None:
        from stein_pipeline.cluster.worker import Shared, run_batch

        if self._client is None:
            self._client = self._connection.connect()
            if self._connection.joins:
                _check_installed(self._client)
            self._client.register_plugin(Shared(self._shared, self._explain), name=self._name)
        tasks = _Opaque(task for _, task in batch)
        future = self._client.submit(run_batch, self._name, tasks, pure=False)
        self._flying[future] = batch
        future.add_done_callback(self._done.put)

    def finished(self) -> list[tuple[Batch, Outcomes]]:
        """The next batch to end, if one does within a second."""
        from distributed import KilledWorker

        self._look()
        try:
            future = self._done.get(timeout=1)
        except queue.Empty:
            return []
        batch = self._flying.pop(future)
        try:
            return [(batch, future.result())]
        except KilledWorker:
            if len(batch) == 1:
                return [(batch, [KILLED])]
            for item in batch:  # find the one at fault
                self.submit([item])
            return []
        except RunError:
            raise
        except Exception as error:
            raise RunError(f"the cluster failed: {type(error).__name__}: {error}") from error

    def _look(self) -> None:
        now = time.monotonic()
        if now - self._looked < (3 if self._threads else 1):
            return
        self._looked = now
        self._connection.check()
        try:
            self._threads = sum(self._client.nthreads().values())
        except Exception as error:
            raise RunError(f"lost the connection to the scheduler: {error}") from error
        if self._threads:
            self._said = 0.0
        elif not self._said or now - self._said > 60:
            self._said = now
            if message := self._connection.waiting():
                self._say(message)

    def close(self) -> None:
        if self._client is not None:
            with suppress(Exception):  # the scheduler may be gone
                self._client.cancel(list(self._flying))
                self._client.unregister_worker_plugin(self._name)
            with suppress(Exception):
                self._client.close(timeout=5)


class _Opaque(list[Any]):
    """Dask searches plain lists for futures, at a cost; it leaves this one alone."""


def _check_installed(client: Any) -> None:
    def installed() -> str:  # nested, so that it travels to where the package is absent
        try:
            from stein_pipeline.storage.versions import numerics
        except ImportError:
            return "does not have stein-pipeline installed"
        return numerics()

    found = {f"worker {name}": answer for name, answer in client.run(installed).items()}
    for who, answer in (found | {"scheduler": client.run_on_scheduler(installed)}).items():
        if answer != numerics():
            problem = answer if " " in answer else "has another stein-pipeline or another NumPy"
            raise RunError(f"the {who} {problem}. Install the same versions as on this machine.")

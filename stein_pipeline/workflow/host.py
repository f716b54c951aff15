"""The process that starts all others of a run: the scheduler, the local workers and the jobs.

It imports once what they need, and has no threads, so each is a cheap fork. It ends them all when
its channel to Snakemake closes, which no way of ending Snakemake can prevent.
"""

import gc
import logging
import os
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection as Channel
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from stein_pipeline.cluster import servers
from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.processes import CONTEXT, follow, set_name
from stein_pipeline.errors import EXPECTED_ERRORS, Failure, RunError
from stein_pipeline.storage.versions import whole_package
from stein_pipeline.workflow.job import run_job

FOR_LATER_JOBS = ("dask.array", "stein_pipeline.report.page", "matplotlib.backends.backend_pdf")


class Host:
    def __init__(self, channel: Channel, folder: Path) -> None:
        self._channel, self._connection, self._stopped = channel, Connection(folder), False
        self._scheduler: Any = None
        self._job: Any = None
        self._workers: list[Any] = []
        self._stillborn, self._step = 0, ""

    def serve(self) -> None:
        signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_stopped", True))
        try:
            while not self._stopped:
                if self._channel in wait([self._channel, *self._sentinels()], 0.1):
                    self._begin(*self._channel.recv())
                if self._job and (broken := self._cluster_failure()):
                    _end(self._job, 1)
                    self._answer(Failure.of_error(RunError(broken)))
                elif self._job and not self._job.is_alive():
                    self._answer(self._job_failure())
        except (EOFError, ConnectionError):
            pass
        finally:
            self._close()

    def _sentinels(self) -> list[int]:
        return [self._job.sentinel] if self._job else []

    def _begin(self, step: str, *arguments: str) -> None:
        connection = self._connection
        if not (self._scheduler or connection.joins or step in ("figures", "report")):
            connection.state.unlink(missing_ok=True)
            self._scheduler = _start("stein-sched", _serve, servers.scheduler, connection)
            count = connection.settings.get("workers", 0)
            self._workers = [
                _start("stein-worker", _serve, servers.worker, connection) for _ in range(count)
            ]
        self._step, (self._result, theirs) = step, CONTEXT.Pipe(duplex=False)
        self._job = _start("stein-job", _work, theirs, connection.folder, step, *arguments)
        theirs.close()
        for module in FOR_LATER_JOBS:  # while this one runs
            import_module(module)

    def _cluster_failure(self) -> str | None:
        """Replace the workers that have died."""
        if self._step in ("figures", "report"):
            return None
        if self._scheduler and not self._scheduler.is_alive():
            try:
                self._connection.check()
            except RunError as error:
                return str(error)
            return f"the Dask scheduler {_fate(self._scheduler)}. See {self._connection.log}."
        for k, worker in enumerate(self._workers):
            if not worker.is_alive():
                self._stillborn += worker.exitcode == servers.STILLBORN
                if self._stillborn > len(self._workers) + 2:
                    return f"the workers cannot start. See {self._connection.log}."
                self._workers[k] = _start("stein-worker", _serve, servers.worker, self._connection)
        return None

    def _job_failure(self) -> Failure | None:
        if self._result.poll():
            with suppress(EOFError):
                failure: Failure | None = self._result.recv()
                return failure
        return f"Error: the job {self._step} {_fate(self._job)}. Finished work is kept.", 1

    def _answer(self, failure: Failure | None) -> None:
        self._job = None
        self._result.close()
        self._channel.send(failure)

    def _close(self) -> None:
        if self._scheduler:  # first, as a queue may allow only some seconds
            self._scheduler.terminate()
        for worker in self._workers:
            worker.kill()
        if self._job:
            _end(self._job, 1)
        if self._scheduler:
            _end(self._scheduler, 1 if self._workers else 45)


def _start(name: str, target: Callable[..., None], *arguments: Any) -> Any:
    gc.freeze()
    process = CONTEXT.Process(target=_child, args=(os.getpid(), name, target, *arguments))
    process.start()
    return process


def _end(process: Any, seconds: float) -> None:
    process.terminate()
    process.join(seconds)
    process.kill()


def _fate(process: Any) -> str:
    if process.exitcode == -signal.SIGKILL:
        return "was killed, perhaps for lack of memory"
    return f"ended with the status {process.exitcode}"


def _child(parent: int, name: str, target: Callable[..., None], *arguments: Any) -> None:
    follow(parent)
    set_name(name)
    gc.enable()
    status: Any = 0
    try:
        target(*arguments)
    except SystemExit as stop:
        status = stop.code
    except BaseException:
        status = 1
        traceback.print_exc()
    finally:
        os._exit(status if isinstance(status, int) else 1)  # no thread is waited for


def _serve(server: Callable[[Path], None], connection: Connection) -> None:
    try:
        log = os.open(connection.log, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
    except OSError:  # the disk is full, and a job will say so
        log = os.open(os.devnull, os.O_WRONLY)
    os.dup2(log, 1)
    os.dup2(log, 2)
    server(connection.folder)


def _work(result: Channel, folder: Path, step: str, name: str, stamp: str) -> None:
    logging.disable(logging.CRITICAL)  # Dask logs a traceback for every lost connection
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the bar frees the terminal
    try:
        run_job(folder, step, name, stamp)
        result.send(None)
    except EXPECTED_ERRORS as error:
        result.send(Failure.of_error(error))


def main(descriptor: int) -> None:
    channel = Channel(descriptor)
    os.register_at_fork(after_in_child=channel.close)
    set_name("stein-host")
    whole_package()
    gc.set_threshold(50_000)
    with suppress(EOFError, ConnectionError):
        directory, folder = channel.recv()
        os.chdir(directory)
        Host(channel, folder).serve()
        os.killpg(0, signal.SIGKILL)  # whatever a user's model or a job has started, and this

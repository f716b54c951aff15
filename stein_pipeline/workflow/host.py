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
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection as Channel
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from stein_pipeline.cluster import servers
from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.processes import (
    CONTEXT,
    collect_garbage_rarely,
    end_with_parent,
    set_name,
)
from stein_pipeline.cluster.queues import CANCEL_SECONDS
from stein_pipeline.errors import EXPECTED_ERRORS, Failure, RunError
from stein_pipeline.storage.versions import whole_package
from stein_pipeline.workflow.folders import STAGE_NAMES
from stein_pipeline.workflow.job import run_job

SPARE_STARTS = 2  # of workers, that may fail beyond one for each worker


def prepare_for_drawing() -> None:
    """Load what the figures and the report need, once for all the forks."""
    import_module("stein_pipeline.report.page")
    import_module("stein_pipeline.figures.gallery").warm_up()


class Host:
    """Runs the jobs that arrive on the channel, one at a time, and keeps their cluster alive."""

    def __init__(self, channel: Channel, folder: Path) -> None:
        self._channel = channel
        self._connection = Connection(folder)
        self._scheduler: Any = None
        self._workers: list[Any] = []
        self._failed_starts = 0  # of workers
        self._job: Any = None
        self._step = ""  # of the current job
        self._stopped = False

    def serve(self) -> None:
        """Answer requests for jobs until SIGTERM or the channel's end. Then end every child."""
        signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_stopped", True))
        try:
            while not self._stopped:
                sentinels = [self._job.sentinel] if self._job else []
                if self._channel in wait([self._channel, *sentinels], 0.1):
                    self._start_job(*self._channel.recv())
                if self._job:
                    self._check_job()
        except (EOFError, ConnectionError):
            pass
        finally:
            self._end_children()

    def _start_job(self, step: str, study: str, later: Sequence[str]) -> None:
        """Fork a job, and before it the run's cluster if the job is the first to need one."""
        connection = self._connection
        if step in STAGE_NAMES and not self._scheduler and not connection.is_external:
            connection.state.unlink(missing_ok=True)
            self._scheduler = _fork("stein-sched", _serve, servers.scheduler, connection)
            self._workers = [self._start_worker() for _ in range(connection.local_workers)]
        self._step = step
        self._result, theirs = CONTEXT.Pipe(duplex=False)
        # The job keeps the channel open. So if the host is killed, Snakemake hears of it only when
        # the job has stopped writing, to the results and to the terminal.
        held_by_job = os.dup(self._channel.fileno())
        arguments = connection.folder, step, study, later
        self._job = _fork("stein-job", _report_job, theirs, *arguments)
        os.close(held_by_job)
        theirs.close()
        # While this job runs, make ready what later ones need.
        if step == "derive" and "compare" in later:
            import_module("dask.array")  # xarray does so when it opens a store
        elif step == "compare" and "figures" in later:
            prepare_for_drawing()

    def _start_worker(self) -> Any:
        return _fork("stein-worker", _serve, servers.worker, self._connection)

    def _check_job(self) -> None:
        """Answer Snakemake if the current job has ended, or if its cluster has failed."""
        try:
            if self._step in STAGE_NAMES:
                self._maintain_cluster()
        except RunError as error:
            _end(self._job, 1)
            self._answer(Failure.of_error(error))
        else:
            if not self._job.is_alive():
                self._answer(self._job_failure())

    def _maintain_cluster(self) -> None:
        """Replace dead workers. Raise a RunError if they cannot start, or the scheduler is dead."""
        log = self._connection.log
        if self._scheduler and not self._scheduler.is_alive():
            self._connection.check()
            raise RunError(f"the Dask scheduler {_how_it_ended(self._scheduler)}. See {log}.")
        for k, worker in enumerate(self._workers):
            if worker.is_alive():
                continue
            if worker.exitcode == servers.NEVER_JOINED:
                self._failed_starts += 1
            if self._failed_starts > len(self._workers) + SPARE_STARTS:
                raise RunError(f"the workers cannot start. See {log}.")
            self._workers[k] = self._start_worker()

    def _job_failure(self) -> Failure | None:
        """The failure of the job that has just ended, or None if it succeeded."""
        if self._result.poll():
            with suppress(EOFError):
                failure: Failure | None = self._result.recv()
                return failure
        return Failure.of_run(f"the job {self._step} {_how_it_ended(self._job)}")

    def _answer(self, failure: Failure | None) -> None:
        """Tell Snakemake how the current job ended, and forget the job."""
        self._job = None
        self._result.close()
        self._channel.send(failure)

    def _end_children(self) -> None:
        """End the workers, the job and the scheduler, which gets time to cancel a queue's jobs."""
        if self._scheduler:  # first, as a queue may allow only some seconds
            self._scheduler.terminate()
        for worker in self._workers:
            worker.kill()
        if self._job:
            _end(self._job, 1)
        if self._scheduler:
            _end(self._scheduler, 1 if self._workers else CANCEL_SECONDS + 15)


def _fork(name: str, target: Callable[..., None], *arguments: Any) -> Any:
    """Start `target(*arguments)` in a child process, which `ps` shows under this name."""
    gc.freeze()
    process = CONTEXT.Process(target=_run_child, args=(os.getpid(), name, target, *arguments))
    process.start()
    return process


def _end(process: Any, seconds: float) -> None:
    """Ask a process to end, and kill it if it has not within `seconds`."""
    process.terminate()
    process.join(seconds)
    process.kill()


def _how_it_ended(process: Any) -> str:
    if process.exitcode == -signal.SIGKILL:
        return "was killed, perhaps for lack of memory"
    return f"ended with the status {process.exitcode}"


def _run_child(parent: int, name: str, target: Callable[..., None], *arguments: Any) -> None:
    """Call `target` as the whole of a child process, and exit without waiting for any thread."""
    end_with_parent(parent)
    set_name(name)
    gc.enable()
    status = 1
    try:
        target(*arguments)
        status = 0
    except SystemExit as stop:
        if isinstance(stop.code, int):
            status = stop.code
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _serve(server: Callable[[Path], None], connection: Connection) -> None:
    """Run a scheduler or a worker, with its output in the cluster's log."""
    try:
        log = os.open(connection.log, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
    except OSError:  # the disk is full, and a job will say so
        log = os.open(os.devnull, os.O_WRONLY)
    os.dup2(log, 1)
    os.dup2(log, 2)
    server(connection.folder)


def _report_job(result: Channel, *arguments: Any) -> None:
    """Run a job, and send its failure to the host, or None if it succeeds."""
    logging.disable(logging.CRITICAL)  # Dask logs a traceback for every lost connection
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the bar frees the terminal
    try:
        run_job(*arguments)
        result.send(None)
    except EXPECTED_ERRORS as error:
        result.send(Failure.of_error(error))


def main(descriptor: int) -> None:
    """Be the host of the run that Snakemake names on the channel with this file descriptor."""
    channel = Channel(descriptor)
    os.register_at_fork(after_in_child=channel.close)
    set_name("stein-host")
    whole_package()  # cached now, for every fork
    collect_garbage_rarely()
    with suppress(EOFError, ConnectionError):
        directory, folder = channel.recv()
        os.chdir(directory)
        Host(channel, folder).serve()
        os.killpg(0, signal.SIGKILL)  # whatever a user's model or a job has started, and this

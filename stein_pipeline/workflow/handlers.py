"""The two ends of a run whose main Snakefile is ours: its lock, its signals and its last words.

No job depends on any of this. Local jobs only share one session here, which saves time.
"""

import atexit
import errno
import logging
import os
import sys
import threading
from contextlib import ExitStack, closing, suppress

from stein_pipeline.answers.terminal import failure_line, wants_colour
from stein_pipeline.arrays import Record
from stein_pipeline.config.load import Config
from stein_pipeline.errors import Failure, exit_on_error
from stein_pipeline.storage.files import read_json
from stein_pipeline.workflow.clean import record_use
from stein_pipeline.workflow.folders import Folders
from stein_pipeline.workflow.launch import Launch
from stein_pipeline.workflow.progress import reset_progress
from stein_pipeline.workflow.session import Session
from stein_pipeline.workflow.snakemake_internals import (
    Snakemake,
    filter_log,
    says_nothing_to_be_done,
)
from stein_pipeline.workflow.stopping import StopHandler

STDOUT, STDERR = 1, 2  # their file descriptors


class Handlers:
    """What Snakemake's `onstart`, `onsuccess` and `onerror` do, and what they hold in between."""

    def __init__(self, snakemake: Snakemake, config: Config, launch: Launch | None) -> None:
        self._snakemake, self._config, self._launch = snakemake, config, launch
        self._folders = Folders(config.results)
        self._stop_handler = launch.stop_handler if launch else None
        self._session: Session | None = None
        self._making_session = threading.Lock()
        self._held = ExitStack()
        self._failures: dict[tuple[str, str], Failure] = {}  # by step and study
        self._failures_printed = False
        self.has_started = False
        filter_log(self._should_log)
        logging.raiseExceptions = False  # Snakemake's log may lie on a full disk
        atexit.register(self._print_failures)  # on a full disk, Snakemake skips `onerror`

    def _should_log(self, record: logging.LogRecord) -> bool:
        """Whether to show a record of Snakemake's log. One about a full disk becomes a failure.

        Our one message replaces Snakemake's error block. Under a plain `stein-pipeline run`, the
        progress bars also replace its account of the jobs.
        """
        failed = record.levelno >= logging.ERROR
        if failed and not self._failures and (cause := _full_disk_cause(sys.exception())):
            self._failures["", ""] = Failure.of_error(cause)
        if self._failures or (self._stop_handler and self._stop_handler.is_stopping):
            return False
        if not (self._launch and self._launch.config):
            return True
        return record.levelno > logging.INFO or says_nothing_to_be_done(record)

    def start(self) -> None:
        """Take over the signals if the jobs run here, lock the results, and reset the progress."""
        if self._snakemake.runs_jobs_here:
            self._stop_handler = self._stop_handler or StopHandler()
            self._stop_handler.catch_signals()
            self._stop_handler.cleanups += [self._release, self._snakemake.unlock]
        else:
            self._snakemake.keep_track_of_submitted_jobs()
            if self._launch:  # only Snakemake can cancel the jobs that it submits
                self._launch.stop_handler.hand_back_signals()
                self._launch.host.stop()
        with exit_on_error():
            self._held.enter_context(closing(self._folders.lock()))
            atexit.register(self._release)
            write_unbuffered("".join(f"{note}\n" for note in self._config.notes))
            self._folders.cluster_log.unlink(missing_ok=True)
            studies = self._config.studies.values()
            for study in studies:
                record_use(study, self._folders)
            reset_progress(self._folders, {study.name: study.fingerprint for study in studies})
        self.has_started = True

    def shared_session(self) -> Session:
        """The one session of the jobs that run in this process. The first of them starts it."""
        with self._making_session:
            if self._session is None:
                host = self._launch.host if self._launch else None
                self._session = Session(self._config, self._snakemake.cores, host)
            return self._session

    def record(self, step: str, study: str, failure: Failure | None) -> None:
        """Keep a job's failure for the run's last words, or forget it after a good retry."""
        if failure:
            self._failures[step, study] = failure
        else:
            self._failures.pop((step, study), None)

    def _release(self) -> None:
        """Close the shared session, and unlock the results."""
        if self._session:
            self._session.close()
        self._held.close()

    def _end_work(self) -> None:
        """Release what the run holds, when only its last messages are left."""
        self._release()
        if self._stop_handler:
            self._stop_handler.mark_finished()

    def finish(self) -> None:
        """Print the results. Cells with errors make the run fail, now that the others are done."""
        stamps = []
        for study in self._config.studies.values():
            stamp = read_json(self._folders.stamp(study.name, "compare"))
            if stamp.get("fingerprint") == study.fingerprint:
                stamps.append(stamp)
        form = "styled" if wants_colour() else "summary"
        text = "".join(f"\n{stamp[form]}\n" for stamp in stamps)
        if self._folders.report.exists():
            text += f"Report: {self._folders.report}\n"
        self._end_work()
        write_unbuffered(text)
        if failure := failed_cells(stamps):
            write_unbuffered(f"{failure.message}\n", STDERR)
            sys.exit(failure.status)

    def fail(self) -> None:
        """End a run that has failed, with the messages of its jobs and the first one's status."""
        self._end_work()
        if self._failures:
            self._print_failures()
            sys.exit(next(iter(self._failures.values())).status)

    def _print_failures(self) -> None:
        """Print each distinct message of the failures, unless that is done already."""
        if not self._failures_printed:
            self._failures_printed = True
            write_unbuffered(
                "".join(dict.fromkeys(f"{x.message}\n" for x in self._failures.values())), STDERR
            )


def failed_cells(stamps: list[Record]) -> Failure | None:
    """The failure that the cells with errors amount to, given the last stages' stamps."""
    if errors := sum(stamp.get("errors", 0) for stamp in stamps):
        return Failure(failure_line(errors), 1)
    return None


def _full_disk_cause(error: BaseException | None) -> OSError | None:
    """The write that found no room, if one led to this error."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return error
        error = error.__cause__ or error.__context__
    return None


def write_unbuffered(text: str, output: int = STDOUT) -> None:
    """Write to standard output or error at once. A closed pipe is no error."""
    stream = sys.stdout if output == STDOUT else sys.stderr
    data = text.encode(stream.encoding or "utf-8", "replace")
    with suppress(BrokenPipeError):
        while data:
            data = data[os.write(output, data) :]

"""Workers from a batch queue. Jobs that end are replaced, and a refused one is tried again."""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path

from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.job_script import job_class, job_options
from stein_pipeline.cluster.queues import CommandFailed, Job, Queue
from stein_pipeline.errors import RunError

POLL_SECONDS = 10  # a nanny restarts a dead worker sooner; a job that stays away longer has ended
LONGEST_DELAY = 60
# Refusals in a row that end a run with no job: few if the script has never been accepted.
TRIES_AT_FIRST, TRIES_LATER = 5, 65


class JobKeeper:
    """Keeps the wanted number of jobs in a queue, each with workers for the given scheduler."""

    def __init__(self, connection: Connection, address: str) -> None:
        settings = connection.settings
        self.queue = Queue(settings["kind"], connection.folder)
        self.wanted, self.address = settings["jobs"], address
        self.options = job_options(connection)
        self._job_class = job_class(settings["kind"])  # its import needs the main thread
        self.jobs: dict[str, Job] = {}
        self.last_seen: dict[str, float] = {}  # when each job last had a worker
        self.submitted = self.accepted = self.failed_starts = self.refusals = 0
        self.polled = time.monotonic()
        self.next_try = 0.0
        self.news = ""  # for the user
        self._submitting = threading.Lock()
        self._cancelled = False
        # Jobs start where they are submitted, so the logs' path needs no quoting.
        os.chdir(connection.folder.parent)
        self.logs = Path(self.options["log_directory"]).resolve()

    def maintain(self, workers: list[str]) -> None:
        """Replace the jobs that have ended, given the names of the scheduler's workers."""
        ended = self._ended_jobs(workers)
        for name in ended:
            self.failed_starts = 0 if name in self.last_seen else self.failed_starts + 1
        self.queue.cancel([self.jobs.pop(name) for name in ended])
        if self.failed_starts >= self.wanted + 2 and not workers:
            raise RunError(
                f"{self.failed_starts} jobs ended before a worker started. See {self.logs}."
            )
        for _ in range(min(self.wanted - len(self.jobs), 20)):
            with self._submitting:
                if not self._cancelled and time.monotonic() >= self.next_try:
                    self._submit(may_give_up=not (self.jobs or workers))

    def _ended_jobs(self, workers: list[str]) -> set[str]:
        """The names of the jobs whose workers have stayed away, or that SLURM no longer lists."""
        now = time.monotonic()
        self.last_seen |= {worker.partition("-")[0]: now for worker in workers}
        ended = {name for name in self.jobs if now - self.last_seen.get(name, now) > POLL_SECONDS}
        absent = [name for name in self.jobs if self.last_seen.get(name) != now]
        if self.queue.kind == "slurm" and absent and now - self.polled > POLL_SECONDS / 2:
            self.polled = now
            with suppress(CommandFailed, OSError):  # no answer is no news
                listed = self.queue.users_jobs()
                ended |= {name for name in absent if self.jobs[name] not in listed}
        return ended

    def _submit(self, may_give_up: bool) -> None:
        """Submit one job. A refusal delays the next try, and too many of them are a RunError."""
        self.submitted += 1
        name = f"job{self.submitted}"
        script = self._job_class(self.address, name=name, **self.options).job_script()
        try:
            self.jobs[name] = self.queue.submit(name, script)
        except CommandFailed as refusal:
            reason = str(refusal).rstrip(".")
            self.refusals += 1
            if may_give_up and self.refusals >= (TRIES_LATER if self.accepted else TRIES_AT_FIRST):
                raise RunError(f"{reason}. It was tried {self.refusals} times.") from None
            self.next_try = time.monotonic() + min(2 ** (self.refusals - 1), LONGEST_DELAY)
            self.news = f"{reason}. Trying again, with a growing delay."
        else:
            self.accepted += 1
            self.refusals = 0
            self.news = ""

    def cancel(self) -> None:
        """Cancel all of the run's jobs, and submit no more."""
        self._cancelled = True
        self._submitting.acquire(timeout=3)  # so that a job on its way is known
        self.queue.cancel(list(self.jobs.values()))
        self.queue.cancel_strays()

"""Workers from a batch queue. Jobs that end are replaced, and a refused one is tried again."""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path

from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.job_script import job_class, job_options
from stein_pipeline.cluster.queues import Job, Queue, Refused
from stein_pipeline.errors import RunError

POLL_SECONDS = 10  # a nanny restarts a dead worker sooner; a job that stays away longer has ended
LONGEST_DELAY = 60
# Refusals in a row that end a run with no job: few if the script has never been accepted.
TRIES_AT_FIRST, TRIES_LATER = 5, 65


class Jobs:
    def __init__(self, connection: Connection, address: str) -> None:
        settings = connection.settings
        self.queue, self.wanted = Queue(settings["kind"], connection.folder), settings["jobs"]
        self.options, self.address = job_options(connection), address
        self._job = job_class(settings["kind"])  # its import needs the main thread
        self.jobs: dict[str, Job] = {}
        self.seen: dict[str, float] = {}
        self.submitted = self.accepted = self.stillborn = self.refusals = 0
        self.polled, self.next_try, self.news = time.monotonic(), 0.0, ""
        self._submitting, self._ended = threading.Lock(), False
        # Jobs start where they are submitted, so the logs' path needs no quoting.
        os.chdir(connection.folder.parent)
        self.logs = Path(self.options["log_directory"]).resolve()

    def maintain(self, workers: list[str]) -> None:
        """`workers` are the names of those that the scheduler has."""
        now = time.monotonic()
        self.seen |= {worker.partition("-")[0]: now for worker in workers}
        ended = {name for name in self.jobs if now - self.seen.get(name, now) > POLL_SECONDS}
        absent = [name for name in self.jobs if self.seen.get(name) != now]
        if self.queue.kind == "slurm" and absent and now - self.polled > POLL_SECONDS / 2:
            self.polled = now
            with suppress(Refused, OSError):  # no answer is no news
                listed = self.queue.listed()
                ended |= {name for name in absent if self.jobs[name] not in listed}
        for name in ended:
            self.stillborn = 0 if name in self.seen else self.stillborn + 1
        self.queue.cancel([self.jobs.pop(name) for name in ended])
        if self.stillborn >= self.wanted + 2 and not workers:
            raise RunError(f"{self.stillborn} jobs ended before a worker started. See {self.logs}.")
        for _ in range(min(self.wanted - len(self.jobs), 20)):
            with self._submitting:
                if not self._ended and time.monotonic() >= self.next_try:
                    self._submit(alone=not (self.jobs or workers))

    def _submit(self, alone: bool) -> None:
        self.submitted += 1
        name = f"job{self.submitted}"
        script = self._job(self.address, name=name, **self.options).job_script()
        try:
            self.jobs[name] = self.queue.submit(name, script)
        except Refused as refusal:
            reason, self.refusals = str(refusal).rstrip("."), self.refusals + 1
            if alone and self.refusals >= (TRIES_LATER if self.accepted else TRIES_AT_FIRST):
                raise RunError(f"{reason}. It was tried {self.refusals} times.") from None
            self.next_try = time.monotonic() + min(2 ** min(self.refusals - 1, 9), LONGEST_DELAY)
            self.news = f"{reason}. Trying again, with a growing delay."
        else:
            self.accepted, self.refusals, self.news = self.accepted + 1, 0, ""

    def cancel(self) -> None:
        self._ended = True
        self._submitting.acquire(timeout=3)  # so that a job on its way is known
        self.queue.cancel(list(self.jobs.values()))
        self.queue.cancel_strays()

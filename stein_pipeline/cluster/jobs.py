"""Workers from a batch queue: a job's script, and keeping the wanted number of jobs there."""

import os
import re
import shlex
import sys
import threading
import time
import zlib
from contextlib import suppress
from math import ceil
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes

from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.dask_internals import job_class
from stein_pipeline.cluster.processes import ENVIRONMENT, LOOPBACK
from stein_pipeline.cluster.queues import CommandFailed, Job, Queue
from stein_pipeline.errors import RunError

_NOT_FOR_JOBQUEUE = ("kind", "jobs", "tls", "scheduler_options", "seconds")

POLL_SECONDS = 10  # a nanny restarts a dead worker sooner; a job that stays away longer has ended
LONGEST_DELAY = 60
# Refusals in a row that end a run with no job: few if the script has never been accepted.
TRIES_AT_FIRST, TRIES_LATER = 5, 65


def job_options(connection: Connection) -> dict[str, Any]:
    """The arguments of dask-jobqueue's job. It quotes nothing, so what we add is quoted here."""
    settings = connection.settings
    options = {key: value for key, value in settings.items() if key not in _NOT_FOR_JOBQUEUE}
    extra = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if settings["tls"]:
        extra += ["--protocol", "tls", "--tls-ca-file", str(connection.certificate)]
        extra += ["--tls-cert", str(connection.certificate), "--tls-key", str(connection.key)]
    if seconds := settings.get("seconds"):  # retire before the walltime, and not all at once
        margin = min(seconds / 10, 300)
        extra += ["--lifetime", f"{seconds - 2 * margin:g}s"]
        extra += ["--lifetime-stagger", f"{margin / 2:g}s"]
    options["worker_extra_args"] = [*map(shlex.quote, extra), *options.get("worker_extra_args", [])]
    # A worker that paused at its memory limit would hold the run up in silence.
    environment = ENVIRONMENT | {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}
    options["job_script_prologue"] = [
        f"cd {shlex.quote(os.getcwd())}",
        *options.get("job_script_prologue", []),
        *(f"export {name}={value}" for name, value in environment.items()),
    ]
    options["python"] = shlex.join([*_python_command(options.get("python", sys.executable)), "-P"])
    options["job_name"] = f"stein-{connection.folder.name}"
    options.setdefault("processes", options["cores"])
    options["log_directory"] = _plain_name_for_logs(connection, options.get("log_directory"))
    if scratch := options.get("local_directory"):  # the node's shell expands its variables
        options["local_directory"] = '"{}"'.format(re.sub("^~(?=/|$)", "$HOME", scratch))
    if settings["kind"] == "sge":
        options["job_extra_directives"] = _sge_directives(options)
    return options


def _python_command(given: str) -> list[str]:
    """The words of the command that starts Python. A path that exists here is a single word."""
    return [given] if os.path.exists(given) else shlex.split(given)


def _plain_name_for_logs(connection: Connection, folder: str | None) -> str:
    """The logs' folder from where jobs are submitted, by a link whose name needs no quoting.

    Each queue has its own rules for quotes in a directive, and dask-jobqueue follows none.
    """
    if folder is None:
        return "logs"
    os.makedirs(folder, exist_ok=True)
    name = f"logs-{zlib.crc32(os.fsencode(folder)):08x}"
    with suppress(FileExistsError):
        (connection.folder.parent / name).symlink_to(folder)
    return name


def _sge_directives(options: dict[str, Any]) -> list[str]:
    """The user's directives for SGE, after requests for cores and memory if they make none.

    dask-jobqueue itself asks SGE for neither.
    """
    theirs = options.get("job_extra_directives", [])
    given = " ".join([options.get("resource_spec", ""), *theirs])
    cores = options["cores"]
    ours = []
    if cores > 1 and not re.search(r"(^|\s)-pe\s|(slots|num_proc|cpus?)=", given):
        ours.append(f"-pe smp {cores}")
    if not re.search(r"(mem\w*|h_data|h_rss|virtual_free|\bvf|\bmf)=", given):
        each = ceil(parse_bytes(options["memory"]) / cores / 2**20)  # SGE counts for each slot
        ours.append(f"-l mem_free={each}M")
    skipped = options.get("job_directives_skip", [])
    return [*(line for line in ours if not any(x in line for x in skipped)), *theirs]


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

"""Workers from a batch queue, through dask-jobqueue. Jobs that end are replaced."""

import asyncio
import importlib
import os
import shlex
import sys
import time
from pathlib import Path
from typing import Any

from distributed import Scheduler

from stein_pipeline.cluster.connection import WORKER_ENVIRONMENT, Connection
from stein_pipeline.errors import RunError

POLL_SECONDS = 10  # between questions to SLURM about jobs that have brought no worker yet
_OURS = ("kind", "jobs", "tls", "scheduler_options", "seconds")


class Jobs:
    def __init__(self, connection: Connection, scheduler: Scheduler) -> None:
        settings = connection.settings
        self.kind, self.wanted, self.scheduler = settings["kind"], settings["jobs"], scheduler
        self.options = job_options(connection)
        self.jobs: dict[str, Any] = {}
        self.seen: dict[str, float] = {}
        self.submitted, self.stillborn, self.polled = 0, 0, time.monotonic()
        # Jobs start where they are submitted, so the logs' path needs no quoting.
        os.chdir(connection.folder.parent)
        self.logs = Path(self.options["log_directory"]).resolve()
        for name in list(os.environ):  # a job submitted from a job would inherit its allocation
            if name.startswith("SLURM_") and name not in ("SLURM_CONF", "SLURM_CONF_SERVER"):
                del os.environ[name]

    async def maintain(self) -> None:
        now = time.monotonic()
        for worker in self.scheduler.workers.values():
            self.seen[str(worker.name).partition("-")[0]] = now
        # A nanny restarts a dead worker in seconds; a job that stays away longer has ended.
        ended = {name for name in self.jobs if now - self.seen.get(name, now) > POLL_SECONDS}
        absent = [name for name in self.jobs if self.seen.get(name) != now]
        if self.kind == "slurm" and absent and now - self.polled > POLL_SECONDS / 2:
            self.polled = now
            ended |= await self._left_the_queue(absent)
        for name in ended:
            self.stillborn = 0 if name in self.seen else self.stillborn + 1
            await self.jobs.pop(name).close()
        if self.stillborn >= self.wanted + 2 and not self.scheduler.workers:
            raise RunError(f"{self.stillborn} jobs ended before a worker started. See {self.logs}.")
        if len(self.jobs) < self.wanted:
            await self._submit()

    async def _submit(self) -> None:
        for _ in range(min(self.wanted - len(self.jobs), 20)):  # then look for a stop
            self.submitted += 1
            name = f"job{self.submitted}"
            address = self.scheduler.contact_address or self.scheduler.address
            job = job_class(self.kind)(address, name=name, **self.options)
            try:
                await job.start()
            except FileNotFoundError:
                raise RunError(f"{job.submit_command} is not installed on this machine.") from None
            except RuntimeError as error:
                reason = str(error).rpartition("stderr:")[2].strip()
                raise RunError(f"{job.submit_command} refused the job: {reason}") from None
            self.jobs[name] = job

    async def _left_the_queue(self, names: list[str]) -> set[str]:
        command = ["squeue", "--noheader", "--format=%i", f"--name={self.options['job_name']}"]
        process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        queued = (await process.communicate())[0].decode().split()
        return (
            set() if process.returncode else {n for n in names if self.jobs[n].job_id not in queued}
        )

    async def cancel(self) -> None:
        await asyncio.gather(*(job.close() for job in self.jobs.values()))


def job_class(kind: str) -> Any:
    return getattr(importlib.import_module(f"dask_jobqueue.{kind}"), f"{kind.upper()}Job")


def job_options(connection: Connection) -> dict[str, Any]:
    """The arguments of dask-jobqueue's job. It quotes nothing, so what we add is quoted here."""
    settings = connection.settings
    options = {key: value for key, value in settings.items() if key not in _OURS}
    extra = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    if settings["tls"]:
        extra += ["--protocol", "tls", "--tls-ca-file", str(connection.certificate)]
        extra += ["--tls-cert", str(connection.certificate), "--tls-key", str(connection.key)]
    if seconds := settings.get("seconds"):  # retire before the walltime, and not all at once
        margin = min(seconds / 10, 300)
        extra += [
            "--lifetime",
            f"{seconds - 2 * margin:g}s",
            "--lifetime-stagger",
            f"{margin / 2:g}s",
        ]
    options["worker_extra_args"] = [*map(shlex.quote, extra), *options.get("worker_extra_args", [])]
    # A worker that paused at its memory limit would hold the run up in silence.
    environment = WORKER_ENVIRONMENT | {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}
    options["job_script_prologue"] = [
        f"cd {shlex.quote(os.getcwd())}",
        *options.get("job_script_prologue", []),
        *(f"export {name}={value}" for name, value in environment.items()),
    ]
    options["python"] = shlex.quote(options.get("python", sys.executable)) + " -P"
    options["job_name"] = f"stein-{connection.folder.name}"
    options.setdefault("processes", options["cores"])
    options.setdefault("log_directory", "logs")
    return options

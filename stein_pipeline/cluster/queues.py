"""A batch queue's commands. Each has a time limit, and a refusal keeps its reason."""

import os
import re
import subprocess
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from stein_pipeline.errors import RunError
from stein_pipeline.storage.files import read_json, write_json

QUEUE_COMMANDS = {  # that submit and cancel a job
    "slurm": ("sbatch", "scancel"),
    "pbs": ("qsub", "qdel"),
    "sge": ("qsub", "qdel"),
    "lsf": ("bsub", "bkill"),
}
_ACCEPTED = {  # the line in which each queue names a job that it has accepted
    "slurm": r"^(Submitted batch job )?(?P<id>\d+)((;| on cluster )(?P<cluster>\S+))?\s*$",
    "pbs": r"^(?P<id>\d+(\.[\w.@-]*\w)?)\s*$",  # qdel needs the server's name too
    "sge": r"^(Your job )?(?P<id>\d+)( \(.*\) has been submitted)?\s*$",
    "lsf": r"^Job <(?P<id>\d+)> is submitted",
}
SUBMIT_SECONDS, ASK_SECONDS, CANCEL_SECONDS = 120, 10, 90
# A job submitted from a job would inherit its allocation, but these only say where SLURM is.
_PASSED_ON = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")


class Job(NamedTuple):
    id: str
    cluster: str = ""  # where SLURM has several


class CommandFailed(Exception):
    """A queue's command failed or did not answer, perhaps only this once."""


class Queue:
    """Submits, lists and cancels the jobs of the run whose private folder is given."""

    def __init__(self, kind: str, folder: Path) -> None:
        self.kind, self._folder = kind, folder
        self._submit, self._cancel = QUEUE_COMMANDS.get(kind, ("", ""))  # other kinds have no queue
        self._clusters = set(read_json(folder / "queue.json").get("clusters", ()))

    def submit(self, name: str, script: str) -> Job:
        """Submit a job's script, and return the job that the queue made of it."""
        path = self._folder / f"{name}.sh"
        path.write_text(script)
        try:
            if self.kind == "lsf":  # bsub reads directives only from its input
                answer = _call([self._submit], SUBMIT_SECONDS, stdin=script)
            else:
                flags = ["--parsable"] if self.kind == "slurm" else []
                answer = _call([self._submit, *flags, str(path)], SUBMIT_SECONDS)
        except FileNotFoundError:
            raise RunError(f"{self._submit} is not installed on this machine.") from None
        finally:
            path.unlink(missing_ok=True)
        found = list(re.finditer(_ACCEPTED[self.kind], answer, re.MULTILINE))
        if not found:
            raise CommandFailed(f"{self._submit} gave no job's id: {answer.strip()}")
        last = found[-1].groupdict("")  # a site may print a notice first
        job = Job(last["id"], last.get("cluster", ""))
        if job.cluster not in self._clusters:
            self._clusters.add(job.cluster)
            write_json(self._folder / "queue.json", {"clusters": sorted(self._clusters)})
        return job

    def users_jobs(self) -> dict[Job, str]:
        """Each of the user's jobs in SLURM, with its script's path and its name."""
        found = {}
        command = ["squeue", "--noheader", "--all", f"--user={os.getuid()}", "--format=%i %o %j"]
        for cluster in self._clusters or {""}:
            for line in _call([*command, *_cluster_flag(cluster)], ASK_SECONDS).splitlines():
                number, _, rest = line.strip().partition(" ")
                found[Job(number, cluster)] = rest
        return found

    def cancel(self, jobs: Iterable[Job]) -> None:
        by_cluster: dict[str, list[str]] = {}
        for job in jobs:
            by_cluster.setdefault(job.cluster, []).append(job.id)
        for cluster, ids in by_cluster.items():
            with suppress(CommandFailed, OSError):  # some have ended already
                _call([self._cancel, *_cluster_flag(cluster), *ids], CANCEL_SECONDS)

    def cancel_strays(self) -> None:
        """Cancel every SLURM job that names the run's folder, even if its number is not known.

        Such a job is left by a killed run, or by a submission that timed out but was accepted.
        """
        if self.kind == "slurm":
            with suppress(CommandFailed, OSError):
                jobs = self.users_jobs()
                self.cancel(job for job, text in jobs.items() if self._folder.name in text)


def _cluster_flag(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _call(command: list[str], seconds: float, stdin: str = "") -> str:
    """Run a queue's command and return its output. Raise CommandFailed if it fails or is late."""
    # A user's defaults for squeue and scancel would hide our jobs.
    environment = {
        name: value
        for name, value in os.environ.items()
        if name in _PASSED_ON or not name.startswith(("SLURM_", "SQUEUE_", "SCANCEL_"))
    }
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            errors="replace",
            timeout=seconds,
            env=environment,
        )
    except subprocess.TimeoutExpired:
        raise CommandFailed(f"{command[0]} did not answer in {seconds} s") from None
    if done.returncode:
        reason = " ".join(f"{done.stderr} {done.stdout}".split())
        raise CommandFailed(
            f"{command[0]} refused the job: {reason or f'status {done.returncode}'}"
        )
    return done.stdout

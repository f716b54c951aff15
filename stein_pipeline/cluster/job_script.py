"""The script of a queue's job, which dask-jobqueue writes."""

import importlib
import os
import re
import shlex
import sys
import zlib
from contextlib import suppress
from math import ceil
from typing import Any

from dask.utils import parse_bytes

from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.processes import ENVIRONMENT, LOOPBACK

_NOT_FOR_JOBQUEUE = ("kind", "jobs", "tls", "scheduler_options", "seconds")


def job_class(kind: str) -> Any:
    """The class of dask-jobqueue that writes the scripts for this kind of queue."""
    return getattr(importlib.import_module(f"dask_jobqueue.{kind}"), f"{kind.upper()}Job")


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

"""The script of a queue's job, which dask-jobqueue writes."""

import importlib
import os
import re
import shlex
import sys
from math import ceil
from typing import Any

from dask.utils import parse_bytes

from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.processes import ENVIRONMENT

_OURS = ("kind", "jobs", "tls", "scheduler_options", "seconds")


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
    environment = ENVIRONMENT | {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}
    options["job_script_prologue"] = [
        f"cd {shlex.quote(os.getcwd())}",
        *options.get("job_script_prologue", []),
        *(f"export {name}={value}" for name, value in environment.items()),
    ]
    options["python"] = shlex.quote(options.get("python", sys.executable)) + " -P"
    options["job_name"] = f"stein-{connection.folder.name}"
    options.setdefault("processes", options["cores"])
    options.setdefault("log_directory", "logs")
    if scratch := options.get("local_directory"):  # the node's shell expands its variables
        options["local_directory"] = '"{}"'.format(re.sub("^~(?=/|$)", "$HOME", scratch))
    if settings["kind"] == "sge":
        _ask_for_resources(options)
    return options


def _ask_for_resources(options: dict[str, Any]) -> None:
    """For SGE, dask-jobqueue asks for none. What a user asks for comes first."""
    directives, cores = options.get("job_extra_directives", []), options["cores"]
    given = " ".join([options.get("resource_spec", ""), *directives])
    if not re.search(r"(mem\w*|h_data|h_rss|virtual_free|\bvf|\bmf)=", given):
        each = ceil(parse_bytes(options["memory"]) / cores / 2**20)  # SGE counts for each slot
        directives = [f"-l mem_free={each}M", *directives]
    if cores > 1 and not re.search(r"(^|\s)-pe\s|(slots|num_proc|cpus?)=", given):
        directives = [f"-pe smp {cores}", *directives]
    skipped = options.get("job_directives_skip", [])
    options["job_extra_directives"] = [
        line
        for line in directives
        if line in options.get("job_extra_directives", []) or not any(x in line for x in skipped)
    ]

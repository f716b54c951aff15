"""From the `cluster` section to the settings that the cluster's host takes."""

from pathlib import Path

from stein_pipeline.arrays import Record
from stein_pipeline.cluster.connection import TLS_FILES
from stein_pipeline.config.schema import CLUSTERS, Address, Queue, SchedulerOptions, check
from stein_pipeline.errors import InputError, suggest

_FORMER_NAMES = {  # of dask-jobqueue's keys, which it still reads
    "env_extra": "job_script_prologue",
    "extra": "worker_extra_args",
    "header_skip": "job_directives_skip",
    "job_extra": "job_extra_directives",
    "project": "account",
}


def cluster_settings(given: Record, folder: Path) -> Record:
    """Check the `cluster` section, and put its paths and times in the form that the run uses."""
    kind = str(given.get("kind", "local"))
    if kind not in CLUSTERS:
        raise InputError(f"cluster.kind: unknown kind '{kind}'. {suggest(kind, CLUSTERS)}")
    section = check(CLUSTERS[kind], given, "cluster")
    if isinstance(section, Queue):
        section = _with_site_defaults(section)
    settings = section.model_dump(exclude_none=True)
    if isinstance(section, Address):
        for key in TLS_FILES:
            if key not in settings:
                continue
            settings[key] = str((folder / Path(settings[key]).expanduser()).resolve())
            if not Path(settings[key]).is_file():
                raise InputError(f"cluster.{key}: there is no file {settings[key]}.")
    if isinstance(section, Queue):
        settings["seconds"] = seconds = _seconds(section.walltime)
        if seconds < 30:
            raise InputError(
                "cluster.walltime: must be at least 30 seconds, for a worker to start."
            )
        clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
        settings["walltime"] = clock if kind == "lsf" else f"{clock}:{seconds % 60:02}"
        if kind in ("sge", "lsf") and section.account:  # their word for it
            settings["project"] = settings.pop("account")
        if section.log_directory:
            settings["log_directory"] = str(Path(section.log_directory).expanduser().resolve())
    return settings


def _with_site_defaults(section: Queue) -> Queue:
    """The section with each key that it leaves out taken from Dask's own config, if that has it."""
    import dask.config

    # Not `dask.config.get`, which has dask-jobqueue's defaults too once that is imported.
    site = (dask.config.collect().get("jobqueue") or {}).get(section.kind) or {}
    site = {key.replace("-", "_"): x for key, x in site.items() if x not in (None, "", [], {})}
    site = {_FORMER_NAMES[key]: x for key, x in site.items() if key in _FORMER_NAMES} | site
    site = {key: x for key, x in site.items() if key in Queue.model_fields}
    if "scheduler_options" in site:
        options = site["scheduler_options"].items()
        known = ((key.replace("-", "_"), x) for key, x in options)
        site["scheduler_options"] = {k: x for k, x in known if k in SchedulerOptions.model_fields}
    if section.kind == "lsf" and str(site.get("walltime")).count(":") == 1:  # its HH:MM
        site["walltime"] += ":00"
    given = section.model_dump(exclude_unset=True)
    if "cores" in given:  # the site's number goes with its own cores
        site.pop("processes", None)
    return check(Queue, site | given, f"cluster, with Dask's config for jobqueue.{section.kind}")


def _seconds(walltime: str) -> int:
    """The seconds in a walltime of the form HH:MM:SS or D-HH:MM:SS, or in a number of minutes."""
    if walltime.isdecimal():
        return 60 * int(walltime)
    days, _, clock = walltime.rpartition("-")
    hours, minutes, seconds = map(int, clock.split(":"))
    return ((24 * int(days or 0) + hours) * 60 + minutes) * 60 + seconds

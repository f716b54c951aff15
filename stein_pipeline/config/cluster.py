"""From the `cluster` section to the settings that the cluster's host takes."""

from pathlib import Path

from stein_pipeline.arrays import Record
from stein_pipeline.cluster.connection import TLS_FILES
from stein_pipeline.config.schema import CLUSTERS, Address, Queue, check
from stein_pipeline.errors import InputError, suggest


def cluster_settings(given: Record, folder: Path) -> Record:
    """Check the `cluster` section, and put its paths and times in the form that the run uses."""
    kind = str(given.get("kind", "local"))
    if kind not in CLUSTERS:
        raise InputError(f"cluster.kind: unknown kind '{kind}'. {suggest(kind, CLUSTERS)}")
    section = check(CLUSTERS[kind], given, "cluster")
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
            settings["log_directory"] = str(Path(section.log_directory).resolve())
    return settings


def _seconds(walltime: str) -> int:
    """The seconds in a walltime of the form HH:MM:SS or D-HH:MM:SS, or in a number of minutes."""
    if walltime.isdecimal():
        return 60 * int(walltime)
    days, _, clock = walltime.rpartition("-")
    hours, minutes, seconds = map(int, clock.split(":"))
    return ((24 * int(days or 0) + hours) * 60 + minutes) * 60 + seconds

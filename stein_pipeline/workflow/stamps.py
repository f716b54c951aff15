"""Stamps: the small files that say what a finished job made, and from which study."""

from pathlib import Path
from uuid import uuid4

from stein_pipeline.arrays import Record
from stein_pipeline.storage.files import read_json, write_json
from stein_pipeline.workflow.folders import Folders


def remove_stamp(folders: Folders, study: str, step: str) -> None:
    """Delete a step's stamp, under any of the names that it has had."""
    for old in folders.stamps(study).glob(f"{step}*"):
        old.unlink(missing_ok=True)


def write_stamp(folders: Folders, study: str, step: str, fingerprint: str, made: Record) -> None:
    """Record that a step is done. `made` has its `files`, relative to the study's folder."""
    # Snakemake takes a newer file with the same contents for unchanged, so no two stamps are alike.
    write_json(folders.stamp(study, step), made | {"fingerprint": fingerprint, "id": uuid4().hex})


def has_run(folders: Folders, study: str, step: str, fingerprint: str) -> bool:
    """Whether a step was last done for this very study, and all that it made is still there."""
    stamp = read_json(folders.stamp(study, step))
    files = (folders.root / study / name for name in stamp.get("files", ()))
    return stamp.get("fingerprint") == fingerprint and all(map(Path.exists, files))


def is_up_to_date(folders: Folders, study: str, step: str, fingerprint: str) -> bool:
    """Whether a step has run, and left no failed cell to try again."""
    errors = read_json(folders.stamp(study, step)).get("errors")
    return not errors and has_run(folders, study, step, fingerprint)

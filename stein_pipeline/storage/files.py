"""Writes that are whole or absent, and the version of what they store."""

import ctypes
import json
import os
import shutil
import sys
from pathlib import Path
from typing import Any
from uuid import uuid4

from stein_pipeline.errors import InputError

FORMAT_VERSION = 1


def check_format(version: Any, path: Path | str) -> None:
    """Refuse the store or cache at `path` if its format version is newer than ours."""
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, but this stein-pipeline knows versions up to "
            f"{FORMAT_VERSION}. Upgrade stein-pipeline, or use another results folder."
        )


def nearest_existing(path: Path) -> Path:
    """The path itself if it exists, and otherwise its nearest parent that does."""
    return next(x for x in (path, *path.absolute().parents) if os.path.lexists(x))


def write_json(path: Path, value: Any) -> None:
    """Write a JSON file, so that no reader sees a part of it."""
    write_text(path, json.dumps(value))


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file, so that no reader sees a part of it."""
    write_bytes(path, text.encode(errors="replace"))


def write_bytes(path: Path, data: bytes) -> None:
    """Write a file aside and rename it, so that no reader sees a part of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid4().hex[:8]}.partial")  # jobs run side by side
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_json(path: Path) -> dict[str, Any]:
    """The file's mapping, or an empty one if it is absent or damaged."""
    try:
        value = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return value if isinstance(value, dict) else {}


def replace_folder(new: Path, path: Path) -> None:
    """Put `new` in the place of `path`: in one step where the system can, else in two renames."""
    if not path.exists():
        new.rename(path)
    elif _exchange(new, path):
        shutil.rmtree(new, ignore_errors=True)
    else:
        old = path.with_name(f".{path.name}.old")
        shutil.rmtree(old, ignore_errors=True)
        path.rename(old)
        new.rename(path)
        shutil.rmtree(old, ignore_errors=True)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two paths in one step, as Linux can on most file systems. Return whether it did."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if rename is None:
        return False
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    return bool(rename(here, os.fsencode(first), here, os.fsencode(second), exchange) == 0)


def bundled(*parts: str) -> Path:
    """The path of a file that ships with the package, in an installed wheel or in the checkout."""
    package = Path(__file__).parents[1]
    root = package / "_bundled" if (package / "_bundled").is_dir() else package.parent
    return root.joinpath(*parts)

"""The files that a user's options and axes name. Editing one must make the cells run again."""

from collections.abc import Iterator
from contextlib import suppress
from hashlib import file_digest
from pathlib import Path
from typing import Any


def digests(settings: Any, folder: Path, results: Path) -> dict[str, list[str]]:
    """For each text that names a file or a folder, here or beside the config, its content."""
    found: dict[str, list[str]] = {}
    for text in _texts(settings):
        for base in dict.fromkeys((Path.cwd(), folder.resolve())):
            with suppress(OSError, ValueError, RuntimeError):
                for path in _files((base / Path(text).expanduser()).resolve(), folder, results):
                    with open(path, "rb") as file:
                        content = f"{path.name} {file_digest(file, 'sha256').hexdigest()}"
                    found.setdefault(text, []).append(content)
    return found


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts([*(key for key in value if "." in str(key)), *value.values()])
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)


def _files(path: Path, folder: Path, results: Path) -> list[Path]:
    """A folder that holds the config or the run, as "." does, is no input. Nor is `results`."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    if (
        any(x.resolve().is_relative_to(path) for x in (Path.cwd(), folder))
        or path == results.resolve()
    ):
        return []
    inside = sorted(path.rglob("*"))
    return [x for x in inside if x.is_file() and "/." not in f"/{x.relative_to(path).as_posix()}"]

"""The files that a user's options and axes name. Editing one must make the cells run again."""

import os
from collections.abc import Iterator
from contextlib import suppress
from hashlib import file_digest
from pathlib import Path
from typing import Any


def digests(settings: Any, folder: Path, model: Path, results: Path) -> dict[str, list[str]]:
    """The content of what each text names: here, in the config's `folder` or in the `model`'s."""
    found: dict[str, list[str]] = {}
    homes = [Path.cwd().resolve(), folder.resolve()]
    for text in _texts(settings):
        for base in dict.fromkeys((*homes, model.resolve())):
            with suppress(OSError, ValueError, RuntimeError):
                for path in _files((base / Path(text).expanduser()).resolve(), homes, results):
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


def _files(path: Path, homes: list[Path], results: Path) -> list[Path]:
    """A folder that holds the config or the run, as "." does, is no input. Nor is `results`."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    found, seen = list[Path](), {results.resolve()}
    for folder, inner, names in os.walk(path, followlinks=True):
        real = Path(folder).resolve()
        if real in seen or any(x.is_relative_to(real) for x in homes):
            inner.clear()
            continue
        seen.add(real)
        inner[:] = sorted(name for name in inner if not name.startswith((".", "__pycache__")))
        found += [Path(folder, name) for name in sorted(names) if not name.startswith(".")]
    return [x for x in found if x.is_file()]

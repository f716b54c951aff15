"""The files that a user's options and axes name. Editing one must make the cells run again."""

import glob
import os
from collections.abc import Iterator
from contextlib import suppress
from hashlib import file_digest
from pathlib import Path
from typing import Any


def digests(settings: Any, folder: Path, model: Path, results: Path) -> dict[str, list[str]]:
    """For each text in `settings` that names files, the paths and the digests of those files.

    A text names a file, a folder, or all that match it as a pattern such as `data/*.csv`. It is
    looked for in the working folder, the config's `folder` and the `model`'s folder.
    """
    found: dict[str, list[str]] = {}
    homes = [Path.cwd().resolve(), folder.resolve()]
    for text in _texts(settings):
        for base in dict.fromkeys((*homes, model.resolve())):
            with suppress(OSError, ValueError, RuntimeError):
                for name, path in _named_by(text, base, homes, results):
                    with open(path, "rb") as file:
                        digest = file_digest(file, "sha256").hexdigest()
                    found.setdefault(text, []).append(f"{name} {digest}")
    return found


def _named_by(
    text: str, base: Path, homes: list[Path], results: Path
) -> Iterator[tuple[str, Path]]:
    """Each file that a text names from the folder `base`, after a name that says where it lies."""
    given = Path(text).expanduser()
    named = (base / given).resolve()
    for path in _files(named, homes, results):
        yield path.name if path == named else path.relative_to(named).as_posix(), path
    # A text such as "*" is more likely a sign than a pattern.
    if named.exists() or not (glob.escape(text) != text and any(map(str.isalnum, text))):
        return
    for match in sorted(glob.glob(str(given), root_dir=base, recursive=True)):
        if not (base / match).resolve().is_relative_to(results.resolve()):
            for path in _files(base / match, homes, results):
                yield (match / path.relative_to(base / match)).as_posix(), path


def _texts(value: Any) -> Iterator[str]:
    """Every text in nested settings that may name a file. A key counts only if it has a dot."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts([*(key for key in value if "." in str(key)), *value.values()])
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)


def _files(path: Path, homes: list[Path], results: Path) -> list[Path]:
    """The file at `path`, or the files under that folder, apart from hidden ones.

    `results` is left out, and so is a folder that holds one of `homes`, as "." does.
    """
    if not path.is_dir():
        return [path] if path.is_file() else []
    found: list[Path] = []
    seen = {results.resolve()}
    for folder, inner, names in os.walk(path, followlinks=True):
        real = Path(folder).resolve()
        if real in seen or any(x.is_relative_to(real) for x in homes):
            inner.clear()
            continue
        seen.add(real)
        inner[:] = sorted(name for name in inner if not name.startswith((".", "__pycache__")))
        found += [Path(folder, name) for name in sorted(names) if not name.startswith(".")]
    return [x for x in found if x.is_file()]

"""Gzip and zip, expanded no further than the limit on a file's size."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.text import read_up_to
from stein_pipeline.readers.limits import MOST_MEMBERS, most_bytes

_DAMAGED = (
    OSError,
    EOFError,
    zlib.error,
    zipfile.BadZipFile,
    RuntimeError,
    ValueError,
    OverflowError,
)


@contextmanager
def refusing_damage(
    refusal: str, errors: tuple[type[Exception], ...] = (Exception,)
) -> Iterator[None]:
    """Turn a library's error at a damaged file into this refusal, followed by its cause."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{refusal} ({cause}).") from None


def inner_suffix(name: str) -> str:
    """A file's ending in lower case, not counting a final .gz."""
    return Path(name.lower().removesuffix(".gz")).suffix


def _too_large(name: str) -> InputError:
    return InputError(f"{name}: expands to more than the limit of {most_bytes(name) / 1e6:g} MB.")


def gunzip(data: bytes, name: str) -> bytes:
    with refusing_damage(f"{name}: is not a whole gzip file", _DAMAGED):
        expanded = read_up_to(most_bytes(name), gzip.GzipFile(fileobj=io.BytesIO(data)))
    if len(expanded) > most_bytes(name):
        raise _too_large(name)
    return expanded


def unzip(data: bytes, name: str) -> dict[str, bytes]:
    """The files in a zip archive by their paths, each read no further than its declared size."""
    if data.count(b"PK\x01\x02") > MOST_MEMBERS:
        raise InputError(f"{name}: holds more than the limit of {MOST_MEMBERS:,} files.")
    members = {}
    with refusing_damage(f"{name}: is not a whole zip archive or workbook", _DAMAGED):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > most_bytes(name):
            raise _too_large(name)
        for member in archive.infolist():
            # The other methods cannot be stopped part of the way.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{name}: is compressed by an unusual method. Unpack it first.")
            with archive.open(member) as file:
                members[member.filename] = file.read(member.file_size + 1)
    return {path: content for path, content in members.items() if not path.endswith("/")}


def rezip(members: dict[str, bytes]) -> io.BytesIO:
    """A new archive of checked members, for a library that would expand any size."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for path, content in members.items():
            archive.writestr(zipfile.ZipInfo(path or "_"), content)
    file.seek(0)
    return file

"""Gzip and zip, expanded no further than the limit on a file's size."""

import gzip
import io
import zipfile
import zlib

from stein_pipeline.errors import InputError
from stein_pipeline.readers.limits import most_bytes
from stein_pipeline.readers.text import just_past

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
MOST_MEMBERS = 10_000
_DAMAGED = (
    OSError,
    EOFError,
    zlib.error,
    zipfile.BadZipFile,
    RuntimeError,
    ValueError,
    OverflowError,
)


def _too_large(name: str) -> InputError:
    return InputError(f"{name}: expands to more than the limit of {most_bytes(name) / 1e6:g} MB.")


def gunzip(data: bytes, name: str) -> bytes:
    try:
        expanded = just_past(most_bytes(name), gzip.GzipFile(fileobj=io.BytesIO(data)))
    except _DAMAGED as error:
        raise InputError(f"{name}: is not a whole gzip file ({error}).") from None
    if len(expanded) > most_bytes(name):
        raise _too_large(name)
    return expanded


def unzip(data: bytes, name: str) -> dict[str, bytes]:
    """Each member, read no further than the size that it declares."""
    if data.count(b"PK\x01\x02") > MOST_MEMBERS:
        raise InputError(f"{name}: holds more than the limit of {MOST_MEMBERS:,} files.")
    members = {}
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > most_bytes(name):
            raise _too_large(name)
        for member in archive.infolist():
            # The other methods cannot be stopped part of the way.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{name}: is compressed by an unusual method. Unpack it first.")
            with archive.open(member) as file:
                members[member.filename] = file.read(member.file_size + 1)
    except InputError:
        raise
    except _DAMAGED as error:
        raise InputError(f"{name}: is not a whole zip archive or workbook ({error}).") from None
    return {path: content for path, content in members.items() if not path.endswith("/")}


def zipped(members: dict[str, bytes]) -> io.BytesIO:
    """An archive of checked members, for a library that would expand anything."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for path, content in members.items():
            archive.writestr(zipfile.ZipInfo(path or "_"), content)
    file.seek(0)
    return file

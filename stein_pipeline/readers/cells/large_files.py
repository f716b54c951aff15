"""Gzip, zip and large text files: expanded, or read line by line, within the limits on size."""

import csv
import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from stein_pipeline.errors import InputError
from stein_pipeline.readers import limits
from stein_pipeline.readers.cells.text import GZIP, read_up_to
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

T = TypeVar("T")
STREAM_FROM_BYTES = 10**6  # on disk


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


class Irregular(Exception):
    """The file departs from the layouts that are streamed."""


def require(condition: Any) -> None:
    """Give up streaming the file unless the condition holds."""
    if not condition:
        raise Irregular


class LargeFile:
    """A file that can be read several times over without being held."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, str(path)
        with open(path, "rb") as file:
            self.is_gzipped = file.read(2) == GZIP
            self.least_bytes = file.seek(0, io.SEEK_END)  # once it is expanded
            if self.is_gzipped:  # its last bytes give that size, modulo 2³²
                file.seek(-4, io.SEEK_END)
                self.least_bytes = int.from_bytes(file.read(), "little")

    def _open(self) -> Any:
        return gzip.open(self.path) if self.is_gzipped else open(self.path, "rb")

    def parts(self) -> Iterator[bytes]:
        """The file's bytes, some lines at a time."""
        with self._open() as file:
            while part := file.read(2**22):
                yield part + file.readline(limits.MOST_STREAMED_LINE)

    def lines(self) -> Iterator[str]:
        """The file's lines, which must be UTF-8."""
        # A gzip file that is cut short ends in any four bytes, which are then no size.
        total = 0
        if not self.is_gzipped or self.path.stat().st_size > self.least_bytes / 1000:
            limits.check_bytes(self.least_bytes, limits.MOST_STREAMED, self.name)
        with io.TextIOWrapper(self._open(), "utf-8-sig") as text:
            while line := text.readline(limits.MOST_STREAMED_LINE):
                total += len(line)
                require(len(line) < limits.MOST_STREAMED_LINE)
                limits.check_bytes(total, limits.MOST_STREAMED, self.name)
                yield line

    def has_more(self, most: int, count: Callable[[bytes], int]) -> bool:
        """Whether `count` adds up to more than `most` over the file's parts."""
        total = 0
        for part in self.parts():
            total += count(part)
            if total > most:
                return True
        return False


def count_lines(part: bytes) -> int:
    """The lines in some bytes, but for single blank ones."""
    return part.count(b"\n") - part.count(b"\n\n") - part.count(b"\n\r\n")


def streamed(path: Path, read: Callable[[LargeFile], T]) -> T | None:
    """What `read` makes of a file, or None if the file is small or irregular."""
    try:
        if not path.is_file():
            return None
        file = LargeFile(path)
        size = max(path.stat().st_size, file.least_bytes // 10)
        return read(file) if size >= STREAM_FROM_BYTES else None
    except InputError:
        raise
    except (Irregular, StopIteration, ValueError, OSError, EOFError, zlib.error, csv.Error):
        return None


def split_line(line: str, delimiter: str) -> list[str]:
    """A line's cells. The slower CSV parser is used only where it has quotes."""
    if '"' in line:
        return next(csv.reader([line.strip(" \n")], delimiter=delimiter, strict=True))
    return line.split() if delimiter == " " else line.rstrip("\n").split(delimiter)

"""Large text files, perhaps gzipped: their lines one by one, and their size before that."""

import csv
import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from stein_pipeline.errors import InputError
from stein_pipeline.readers import limits
from stein_pipeline.readers.cells.text import GZIP

T = TypeVar("T")
STREAM_FROM_BYTES = 10**6  # on disk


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

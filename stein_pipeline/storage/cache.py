"""Finished work, in append-only files of blocks. Each block has a checksum.

A study's key has a folder. In it, a *shelf* is the files `<shelf>.<number>.blocks`, which hold one
stage's results of tasks, or its outcomes.
"""

import mmap
import os
import re
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from io import FileIO
from itertools import count
from pathlib import Path
from typing import NamedTuple

from stein_pipeline.storage.files import FORMAT_VERSION, check_format, read_json, write_json

# The mark, the cell, the lengths of the name and the data, and the data's checksum.
_FIELDS = struct.Struct("<4s16sHQI")
_START = _FIELDS.size + 4  # of the name, after a checksum of the fields and the name
_MARK = b"STN2"
FILE_BYTES = 2**28


class BlockLocation(NamedTuple):
    """Where a block's data lies: in which of a shelf's files, by number, and where in it."""

    file: int
    offset: int
    length: int
    checksum: int


class BlockFiles:
    """The files of one cache key and shelf, for reading a block whose place is known and appending.

    Each writer appends only to files that it has made, so any number of them may work at once.
    """

    def __init__(self, folder: Path, shelf: str) -> None:
        self.folder, self._shelf = folder, shelf
        # It makes a header's checksum fail in the file of another key or shelf.
        self._salt = zlib.crc32(f"{folder.name} {shelf}".encode())
        self._reading: tuple[int, FileIO] | None = None  # a file's number, and the open file
        self._writing: FileIO | None = None
        self._own: int | None = None  # the number of the file that this writer appends to

    def _path(self, number: int) -> Path:
        return self.folder / f"{self._shelf}.{number}.blocks"

    def _numbers(self) -> list[int]:
        """The numbers of the shelf's files, in the order in which they were begun."""
        pattern = re.compile(rf"{self._shelf}\.(0|[1-9]\d*)\.blocks")
        names = os.listdir(self.folder) if self.folder.is_dir() else []
        return sorted(int(match[1]) for match in map(pattern.fullmatch, names) if match)

    def read(self, location: BlockLocation) -> bytes | None:
        """The data of the block that lies there, or None if it is damaged or its file is gone."""
        if self._reading is None or self._reading[0] != location.file:
            self.close()
            try:
                self._reading = location.file, FileIO(self._path(location.file))
            except FileNotFoundError:
                return None
        _, file = self._reading
        data = os.pread(file.fileno(), location.length, location.offset)
        is_whole = zlib.crc32(data) == location.checksum and len(data) == location.length
        return data if is_whole else None

    def append(self, cell: bytes, blocks: Mapping[str, bytes]) -> dict[str, BlockLocation]:
        """Add some of a cell's blocks, given by name, in one write. Return where each lies."""
        if self._writing is None and self._own is not None:
            self._writing = FileIO(self._path(self._own), "a")
        if self._writing is None or self._writing.tell() >= FILE_BYTES:
            self._start_file()
        assert self._writing and self._own is not None
        start = self._writing.tell()
        framed = bytearray()
        locations = {}
        for name, data in blocks.items():
            checksum = zlib.crc32(data)
            framed += _header(self._salt, cell, name.encode(), len(data), checksum)
            locations[name] = BlockLocation(self._own, start + len(framed), len(data), checksum)
            framed += data
        rest = memoryview(framed)
        while rest:
            rest = rest[self._writing.write(rest) :]
        return locations

    def _start_file(self) -> None:
        """Make the next file to write to, under a number that no other writer has taken."""
        if self._writing:
            self._writing.close()
        elif not read_json(self.folder.parent / "format.json"):
            write_json(self.folder.parent / "format.json", {"format_version": FORMAT_VERSION})
        self.folder.mkdir(exist_ok=True)
        for number in count(max(self._numbers(), default=-1) + 1):
            with suppress(FileExistsError):
                self._writing = FileIO(self._path(number), "x")
                self._own = number
                return

    def close(self) -> None:
        """Close the open files, so that other machines see what was written. Work may go on."""
        if self._reading:
            self._reading[1].close()
        if self._writing:
            self._writing.close()
        self._reading = self._writing = None


class BlockCache(BlockFiles):
    """The blocks of one cache key and shelf, by cell and name."""

    @cached_property
    def index(self) -> dict[bytes, dict[str, BlockLocation]]:
        """Where each block lies, by cell and name. The files are scanned at its first use."""
        index: dict[bytes, dict[str, BlockLocation]] = {}
        for number in self._numbers():
            for cell, name, location in self._scan(number):
                index.setdefault(cell, {})[name] = location
        return index

    def _scan(self, number: int) -> Iterator[tuple[bytes, str, BlockLocation]]:
        """A file's blocks by their headers, but for damaged ones and one that is cut short."""
        with open(self._path(number), "rb", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            at = 0
            while 0 <= at <= size - _START:
                head = os.pread(file.fileno(), 256, at).ljust(256)
                _, cell, name_length, length, checksum = _FIELDS.unpack_from(head)
                name = head[_START : _START + name_length]
                if not head.startswith(_header(self._salt, cell, name, length, checksum)):
                    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as whole:
                        at = whole.find(_MARK, at + 1)
                    continue
                start = at + _START + name_length
                at = start + length
                if at <= size:
                    yield cell, name.decode(), BlockLocation(number, start, length, checksum)

    def blocks_of(self, cell: bytes) -> dict[str, BlockLocation]:
        return self.index.get(cell, {})

    def keep(self, cell: bytes, name: str, block: bytes | BlockLocation) -> None:
        """Index a block that another process has written, or write its data and index it."""
        location = self.append(cell, {name: block})[name] if isinstance(block, bytes) else block
        self.index.setdefault(cell, {})[name] = location

    def keep_only(self, wanted: Callable[[bytes, str], bool], dry_run: bool) -> int:
        """Drop the blocks for which `wanted(cell, name)` is false. Return the bytes freed."""
        kept: dict[int, list[tuple[BlockLocation, bytes, str]]] = {k: [] for k in self._numbers()}
        for cell, locations in self.index.items():
            for name, location in locations.items():
                if wanted(cell, name):
                    kept[location.file].append((location, cell, name))
        freed = 0
        for number, blocks in kept.items():
            path = self._path(number)
            needed = sum(_START + len(name.encode()) + at.length for at, _, name in blocks)
            spare = path.stat().st_size - needed
            freed += spare
            if not dry_run and not blocks:
                path.unlink()
            elif not dry_run and spare:
                self._rewrite(path, blocks)
        return freed

    def _rewrite(self, path: Path, blocks: list[tuple[BlockLocation, bytes, str]]) -> None:
        """Replace a file by one that holds only these blocks, in their old order."""
        partial = path.with_name(f".{self._shelf}.partial")
        try:
            with open(partial, "wb") as file:
                for at, cell, name in sorted(blocks):
                    if (data := self.read(at)) is not None:
                        header = _header(self._salt, cell, name.encode(), at.length, at.checksum)
                        file.write(header + data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _header(salt: int, cell: bytes, name: bytes, length: int, checksum: int) -> bytes:
    """The bytes before a block's data: its fields, their checksum, and its name."""
    fields = _FIELDS.pack(_MARK, cell, len(name), length, checksum)
    return fields + zlib.crc32(fields + name, salt).to_bytes(4, "little") + name


def check_cache(cache: Path) -> None:
    """Refuse a cache that has a newer format than this code knows."""
    check_format(read_json(cache / "format.json").get("format_version"), cache)


def is_digest(name: str) -> bool:
    return bool(re.fullmatch("[0-9a-f]{32}", name))


def key_folders(cache: Path) -> list[Path]:
    """The folder of each key in the cache. Symbolic links are left out."""
    return [x for x in cache.glob("*") if is_digest(x.name) and x.is_dir() and not x.is_symlink()]


def first_release_entries(cache: Path) -> Iterator[Path]:
    """The first release's cache files, one for each cell and stage. Only `clean` reads them."""
    for path in cache.glob("??/*.blocks"):
        named = is_digest(path.stem) and path.parent.name == path.stem[:2]
        if named and path.is_file() and not path.is_symlink() and not path.parent.is_symlink():
            with open(path, "rb") as file:
                ours = b"STN1".startswith(file.read(4))
            if ours:
                yield path

"""Finished work, in a few append-only files for each study and stage. Each block has a checksum."""

import mmap
import os
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from io import FileIO
from pathlib import Path
from typing import NamedTuple

from stein_pipeline.storage.files import FORMAT_VERSION, check_format, read_json, write_json

# The mark, the cell, the lengths of the name and the data, and the data's checksum.
_FIELDS = struct.Struct("<4s16sHQI")
_START = _FIELDS.size + 4  # of the name, after a checksum of the fields and the name
_MARK = b"STN2"
FILE_BYTES = 2**28


class BlockLocation(NamedTuple):
    """Where a block's data lies: in which of a stage's files, by number, and where in it."""

    file: int
    offset: int
    length: int
    checksum: int


class BlockCache:
    """The blocks of one cache key and stage, by cell and name. One process writes at a time.

    With `writes`, opening it cuts off what an interrupted write left at the end of a file.
    """

    def __init__(self, folder: Path, stage: str, writes: bool = True) -> None:
        self.folder, self._stage = folder, stage
        self.damaged = 0  # how many blocks have proved damaged
        self.index: dict[bytes, dict[str, BlockLocation]] = {}
        self._salt = zlib.crc32(f"{folder.name} {stage}".encode())
        self._files: dict[str, tuple[int, FileIO]] = {}  # by mode: the number, and the open file
        names = (re.fullmatch(rf"{stage}\.(0|[1-9]\d*)\.blocks", x.name) for x in folder.glob("*"))
        self._numbers = sorted(int(name[1]) for name in names if name)
        for number in self._numbers:
            end = self._scan(number)
            if writes and end < self._path(number).stat().st_size:
                self.damaged += 1
                os.truncate(self._path(number), end)

    def _path(self, number: int) -> Path:
        return self.folder / f"{self._stage}.{number}.blocks"

    def _scan(self, number: int) -> int:
        """Index a file by its headers, passing over damage. Return where its last block ends."""
        with open(self._path(number), "rb", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            at = end = 0
            while 0 <= at <= size - _START:
                head = os.pread(file.fileno(), 256, at).ljust(256)
                _, cell, name_length, length, checksum = _FIELDS.unpack_from(head)
                name = head[_START : _START + name_length]
                if not head.startswith(self._header(cell, name, length, checksum)):
                    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as whole:
                        at = whole.find(_MARK, at + 1)
                    continue
                start = at + _START + name_length
                at = start + length
                if at <= size:
                    end = at
                    location = BlockLocation(number, start, length, checksum)
                    self.index.setdefault(cell, {})[name.decode()] = location
        return end

    def _header(self, cell: bytes, name: bytes, length: int, checksum: int) -> bytes:
        """The bytes before a block's data: its fields, their checksum, and its name."""
        fields = _FIELDS.pack(_MARK, cell, len(name), length, checksum)
        return fields + zlib.crc32(fields + name, self._salt).to_bytes(4, "little") + name

    def _open(self, number: int, mode: str) -> FileIO:
        """The file of this number, open in this mode. One file stays open for each mode."""
        if mode in self._files:
            opened, file = self._files[mode]
            if opened == number:
                return file
            del self._files[mode]
            file.close()
        file = FileIO(self._path(number), mode)
        self._files[mode] = number, file
        return file

    def blocks_of(self, cell: bytes) -> dict[str, BlockLocation]:
        return self.index.get(cell, {})

    def read(self, cell: bytes, name: str) -> bytes | None:
        """A block's data, or None if it is absent or damaged. A damaged block is forgotten."""
        location = self.blocks_of(cell).get(name)
        if location is None:
            return None
        data = os.pread(self._open(location.file, "r").fileno(), location.length, location.offset)
        if zlib.crc32(data) == location.checksum and len(data) == location.length:
            return data
        self.damaged += 1
        del self.index[cell][name]
        return None

    def append(self, cell: bytes, name: str, data: bytes) -> None:
        """Add a block to the last file, or to a new one if that is full."""
        if not self._numbers:
            if not read_json(self.folder.parent / "format.json"):
                write_json(self.folder.parent / "format.json", {"format_version": FORMAT_VERSION})
            self.folder.mkdir(exist_ok=True)
            self._numbers = [0]
        if self._open(self._numbers[-1], "a").tell() >= FILE_BYTES:
            self._numbers.append(self._numbers[-1] + 1)
        file = self._open(self._numbers[-1], "a")
        checksum = zlib.crc32(data)
        rest = memoryview(self._header(cell, name.encode(), len(data), checksum) + data)
        while rest:
            rest = rest[file.write(rest) :]
        location = BlockLocation(self._numbers[-1], file.tell() - len(data), len(data), checksum)
        self.index.setdefault(cell, {})[name] = location

    def keep_only(self, wanted: Callable[[bytes, str], bool], dry_run: bool) -> int:
        """Drop the blocks for which `wanted(cell, name)` is false. Return the bytes freed."""
        kept: dict[int, list[tuple[BlockLocation, bytes, str]]] = {k: [] for k in self._numbers}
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
        partial = path.with_name(f".{self._stage}.partial")
        try:
            with open(partial, "wb") as file:
                for at, cell, name in sorted(blocks):
                    if (data := self.read(cell, name)) is not None:
                        file.write(self._header(cell, name.encode(), at.length, at.checksum) + data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def close(self) -> None:
        for _, file in self._files.values():
            file.close()
        self._files.clear()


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

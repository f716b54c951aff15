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


class Place(NamedTuple):
    file: int
    offset: int
    length: int
    checksum: int


class Shelf:
    """The blocks of one key and stage, by cell and name. One process writes at a time."""

    def __init__(self, folder: Path, stage: str, writes: bool = True) -> None:
        self.folder, self._stage, self.damaged = folder, stage, 0
        self.index: dict[bytes, dict[str, Place]] = {}
        self._salt = zlib.crc32(f"{folder.name} {stage}".encode())
        self._files: dict[str, tuple[int, FileIO]] = {}  # the last one read, and appended to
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
            size, at, end = os.fstat(file.fileno()).st_size, 0, 0
            while 0 <= at <= size - _START:
                head = os.pread(file.fileno(), 256, at).ljust(256)
                mark, cell, short, length, checksum = _FIELDS.unpack_from(head)
                name, start = head[_START : _START + short], at + _START + short
                if mark != _MARK or head[: _START + short] != self._header(
                    cell, name, length, checksum
                ):
                    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as whole:
                        at = whole.find(_MARK, at + 1)
                    continue
                if (at := start + length) <= size:
                    place, end = Place(number, start, length, checksum), at
                    self.index.setdefault(cell, {})[name.decode()] = place
        return end

    def _header(self, cell: bytes, name: bytes, length: int, checksum: int) -> bytes:
        fields = _FIELDS.pack(_MARK, cell, len(name), length, checksum)
        return fields + zlib.crc32(fields + name, self._salt).to_bytes(4, "little") + name

    def _open(self, number: int, mode: str) -> FileIO:
        if mode not in self._files or self._files[mode][0] != number:
            if mode in self._files:
                self._files.pop(mode)[1].close()
            self._files[mode] = number, FileIO(self._path(number), mode)
        return self._files[mode][1]

    def names(self, cell: bytes) -> dict[str, Place]:
        return self.index.get(cell, {})

    def read(self, cell: bytes, name: str) -> bytes | None:
        """None if the block is absent. A damaged one is forgotten."""
        if (place := self.names(cell).get(name)) is None:
            return None
        data = os.pread(self._open(place.file, "r").fileno(), place.length, place.offset)
        if zlib.crc32(data) == place.checksum and len(data) == place.length:
            return data
        self.damaged += 1
        del self.index[cell][name]
        return None

    def append(self, cell: bytes, name: str, data: bytes) -> None:
        if not self._numbers:
            if not read_json(self.folder.parent / "format.json"):
                write_json(self.folder.parent / "format.json", {"format_version": FORMAT_VERSION})
            self.folder.mkdir(exist_ok=True)
            self._numbers = [0]
        if self._open(self._numbers[-1], "a").tell() >= FILE_BYTES:
            self._numbers.append(self._numbers[-1] + 1)
        file, checksum = self._open(self._numbers[-1], "a"), zlib.crc32(data)
        rest = memoryview(self._header(cell, name.encode(), len(data), checksum) + data)
        while rest:
            rest = rest[file.write(rest) :]
        place = Place(self._numbers[-1], file.tell() - len(data), len(data), checksum)
        self.index.setdefault(cell, {})[name] = place

    def keep_only(self, wanted: Callable[[bytes, str], bool], dry_run: bool) -> int:
        """Rewrite each file that holds other blocks, and return the bytes that this frees."""
        kept: dict[int, list[tuple[bytes, str, Place]]] = {number: [] for number in self._numbers}
        for cell, places in self.index.items():
            for name, place in places.items():
                kept[place.file] += [(cell, name, place)] * wanted(cell, name)
        freed = 0
        for number, blocks in kept.items():
            path = self._path(number)
            needed = sum(_START + len(name.encode()) + place.length for _, name, place in blocks)
            freed += (spare := path.stat().st_size - needed)
            if not dry_run and not blocks:
                path.unlink()
            elif not dry_run and spare:
                self._rewrite(path, blocks)
        return freed

    def _rewrite(self, path: Path, blocks: list[tuple[bytes, str, Place]]) -> None:
        partial = path.with_name(f".{self._stage}.partial")
        try:
            with open(partial, "wb") as file:
                for cell, name, place in sorted(blocks, key=lambda block: block[2]):
                    if (data := self.read(cell, name)) is not None:
                        file.write(self._header(cell, name.encode(), *place[2:]) + data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def close(self) -> None:
        while self._files:
            self._files.popitem()[1][1].close()


def check_cache(cache: Path) -> None:
    check_format(read_json(cache / "format.json").get("format_version"), cache)


def keys(cache: Path) -> Iterator[Path]:
    """The folder of each key. A link is not one."""
    found = (path for path in cache.glob("*") if re.fullmatch("[0-9a-f]{32}", path.name))
    return (path for path in found if path.is_dir() and not path.is_symlink())


def single_entries(cache: Path) -> Iterator[Path]:
    """The first release's cache files, one for each cell and stage. Only `clean` reads them."""
    for path in cache.glob("??/*.blocks"):
        named = re.fullmatch("[0-9a-f]{32}", path.stem) and path.parent.name == path.stem[:2]
        if named and path.is_file() and not path.is_symlink() and not path.parent.is_symlink():
            with open(path, "rb") as file:
                ours = b"STN1".startswith(file.read(4))
            if ours:
                yield path

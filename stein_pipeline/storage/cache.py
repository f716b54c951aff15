"""Finished work: one append-only file for each cell and stage, with a checksum on each block."""

import os
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from stein_pipeline.storage.files import FORMAT_VERSION, check_format, read_json, write_json

_HEADER = struct.Struct("<4sHQI")  # mark, length of the name, length of the data, checksum
_MARK = b"STN1"
Place = tuple[int, int]  # of a block's data in its file: offset and length


class Cache:
    """One process writes at a time. A file is cut back to its last sound block when next used."""

    def __init__(self, folder: Path, repair: bool = True) -> None:
        self.folder, self.repair, self.damaged = folder, repair, 0
        self._root = str(folder)
        check_format(read_json(folder / "format.json").get("format_version"), folder)

    def _path(self, key: str) -> str:
        return f"{self._root}/{key[:2]}/{key}.blocks"

    def index(self, key: str) -> dict[str, Place]:
        """The sound blocks of an entry."""
        found: dict[str, Place] = {}
        try:
            with open(self._path(key), "rb") as file:
                size, end = os.fstat(file.fileno()).st_size, 0
                while end + _HEADER.size <= size:
                    mark, short, length, checksum = _HEADER.unpack(file.read(_HEADER.size))
                    start = end + _HEADER.size + short
                    if mark != _MARK or start + length > size:
                        break
                    name = file.read(short)
                    if _checksum(key, name, file.read(length)) != checksum:
                        break
                    found[name.decode()], end = (start, length), start + length
        except FileNotFoundError:
            return found
        if end < size and self.repair:
            self.damaged += 1
            os.truncate(self._path(key), end)
        return found

    def read(self, key: str, place: Place) -> bytes:
        with open(self._path(key), "rb") as file:
            file.seek(place[0])
            return file.read(place[1])

    def append(self, key: str, name: str, data: bytes) -> None:
        path, label = self._path(key), name.encode()
        if not os.path.isdir(os.path.dirname(path)):
            write_json(self.folder / "format.json", {"format_version": FORMAT_VERSION})
            os.mkdir(os.path.dirname(path))
        header = _HEADER.pack(_MARK, len(label), len(data), _checksum(key, label, data))
        with open(path, "ab") as file:
            file.write(header + label + data)

    def entries(self) -> Iterator[tuple[str, Path]]:
        """The key and file of each entry. Links and files of other names or content are not."""
        for path in self.folder.glob("??/*.blocks"):
            named = re.fullmatch("[0-9a-f]{32}", path.stem) and path.parent.name == path.stem[:2]
            if named and path.is_file() and not path.is_symlink() and not path.parent.is_symlink():
                with open(path, "rb") as file:
                    ours = _MARK.startswith(file.read(len(_MARK)))
                if ours:
                    yield path.stem, path


def _checksum(key: str, name: bytes, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(key.encode() + name))

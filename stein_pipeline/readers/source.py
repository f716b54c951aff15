"""A file, unpacked and recognised by its first bytes."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from stein_pipeline.errors import InputError
from stein_pipeline.readers import archives, cells
from stein_pipeline.readers.cells import Page, Row
from stein_pipeline.readers.choices import Ambiguous, Choices
from stein_pipeline.readers.formats import dbase, numpy_files, qiime
from stein_pipeline.readers.formats.workbook import read_workbook
from stein_pipeline.readers.limits import check_cells, most_bytes
from stein_pipeline.readers.text import decode, read_bytes

T = TypeVar("T")


@dataclass(frozen=True)
class Source:
    """One of text, a sheet, a dBASE table's bytes, and an array."""

    name: str
    suffix: str = ""
    wrapping: str = ""  # what held it, to follow its format in the account
    text: str | None = None
    sheet: Page | None = None
    dbase: bytes | None = None
    array: Any = None
    artifact: bool = False

    def parse(self, read: Callable[[Page], T], *last_resorts: str) -> T:
        """What `read` makes of the cells, under the first delimiter that works."""
        errors = []
        for page in self._pages(last_resorts):
            try:
                return read(page())
            except Ambiguous:
                raise
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _pages(self, last_resorts: tuple[str, ...]) -> Iterator[Callable[[], Page]]:
        sheet, text = self.sheet, self.text or ""
        if sheet:
            yield lambda: sheet
        else:
            for mark in (*cells.delimiters(text), *last_resorts):
                yield partial(cells.split, text, self.name, mark)


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def open_source(path: Path, choices: Choices) -> Source:
    return unpack(read_bytes(path, most_bytes(path.name)), str(path), choices)


def unpack(data: bytes, name: str, choices: Choices) -> Source:
    source = Source(name, Path(name.lower().removesuffix(".gz")).suffix)
    if data.startswith(archives.GZIP):
        data, source = archives.gunzip(data, name), replace(source, wrapping=", gzipped")
    if data.startswith(archives.ZIP):
        return _of_archive(archives.unzip(data, name), source, choices)
    if data.startswith(numpy_files.MAGIC) or source.suffix == ".npy":
        array = numpy_files.read_npy(data, name)
        return replace(source, array=array, wrapping=f" in NumPy's .npy{source.wrapping}")
    if dbase.is_dbase(data) or source.suffix == ".dbf":
        return replace(source, dbase=data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: is an old or encrypted workbook. Save it as .xlsx or CSV.")
    return _of_text(data, source)


def _of_text(data: bytes, source: Source) -> Source:
    # Counted before they are split, as each line and cell then takes some 50 bytes.
    for marks in ((b"\n",), (b"\r",), (b",",), (b";", b"\t", b"|")):
        check_cells(sum(map(data.count, marks)) // 2, source.name)
    return replace(source, text=decode(data, source.name))


def _of_archive(members: dict[str, bytes], source: Source, choices: Choices) -> Source:
    name, outer = source.name, source.wrapping
    if "[Content_Types].xml" in members:
        sheet = read_workbook(members, name, choices.sheet)
        source = replace(source, name=sheet.name, wrapping=f" in a workbook{outer}")
        rows = sorted([*sheet.rows, *sheet.comments], key=lambda row: row.line)
        # Text that was pasted into a sheet is still that text.
        marked = rows[0].given[0].lower().startswith(("#nexus", "#mega", "%%matrixmarket"))
        if marked or all(len(row.filled) == 1 for row in sheet.rows):
            lines = {row.line: row.text for row in rows}
            text = "\n".join(lines.get(k, "") for k in range(1, rows[-1].line + 1))
            return replace(source, text=text)
        width = max(len(row.cells) for row in sheet.rows)
        check_cells(width * len(sheet.rows), name)
        padded = [Row(x.line, x.cells + [""] * (width - len(x.cells))) for x in sheet.rows]
        return replace(source, sheet=replace(sheet, rows=padded))
    if qiime.is_artifact(members):
        source = replace(source, wrapping=f" in a QIIME 2 artifact{outer}", artifact=True)
        return _of_text(qiime.distance_matrix(members, name), source)
    if members and all(member.endswith(".npy") for member in members):
        array, kind = numpy_files.read_npz(members, name, choices.matrix)
        return replace(source, array=array, wrapping=f" in {kind}{outer}")
    raise InputError(f"{name}: is a zip archive, but no .xlsx, .qza or .npz. Unpack it first.")

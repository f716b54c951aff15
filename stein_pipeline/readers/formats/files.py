"""A file, unpacked and handed to the reader of its format."""

import os
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import large_files
from stein_pipeline.readers.cells.numbers import is_number
from stein_pipeline.readers.cells.pages import (
    UNSPLIT,
    Page,
    in_line_order,
    likely_delimiters,
    split,
)
from stein_pipeline.readers.cells.text import GZIP, OLD_WORKBOOK, ZIP, decode, read_bytes
from stein_pipeline.readers.choices import Choices, T, first_success
from stein_pipeline.readers.formats import dbase, geoda, in_memory, mega, nexus, numpy_files, qiime
from stein_pipeline.readers.formats.header import read_table, with_short_rows_filled
from stein_pipeline.readers.formats.labelled import Labelled
from stein_pipeline.readers.formats.matrix_market import is_matrix_market, read_matrix_market
from stein_pipeline.readers.formats.table import Table
from stein_pipeline.readers.formats.unmarked.layouts import read_unmarked
from stein_pipeline.readers.formats.unmarked.square import read_square
from stein_pipeline.readers.formats.workbook import fewest_rows, read_workbook
from stein_pipeline.readers.limits import check_cells, check_count, most_bytes


@dataclass(frozen=True)
class File:
    """An unpacked file. It holds one of text, a sheet, a dBASE table's bytes, and an array."""

    name: str
    wrapping: str = ""  # what held it, such as ", gzipped", to follow its format's name
    text: str = ""
    sheet: Page | None = None
    dbase: bytes | None = None
    array: Any = None
    from_qiime: bool = False
    suffix: str = ""
    missing: tuple[str, ...] = ()  # the user's codes

    def parse(self, read: Callable[[Page], T], *last_delimiters: str, ragged: bool = False) -> T:
        """What `read` makes of the file's cells, under the first delimiter that works."""
        if self.sheet:
            return read(self.sheet)
        delimiters = [*likely_delimiters(self.text), *last_delimiters]
        if ragged:  # the last lines may have only one cell
            top = "\n".join(self.text[:10_000].split("\n")[:3])
            delimiters = list(dict.fromkeys([*likely_delimiters(top)[:-1], *delimiters]))
        return first_success(lambda mark: read(split(self.text, self.name, mark)), delimiters)


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def open_file(source: Any, choices: Choices, most_rows: int | None = None) -> File:
    """The file at a path. One that surely has over `most_rows` rows of data is refused at once."""
    path = Path(source)
    file = unpack(read_bytes(path, most_bytes(path.name)), str(path), choices, most_rows)
    if most_rows and file.text.count("\n") > most_rows:
        check_count(_lines_of_data(file.text), most_rows, "rows", file.name)
    return file


def check_complete_rows(file: File, most: int) -> None:
    """Refuse a text that has more than so many lines which hold only numbers."""
    if file.text.count("\n") > most:
        lines = re.finditer(r"^(?:-?\d[\d.]*+[,;\t ]?)++$", file.text, re.M)
        check_count(sum(1 for _ in islice(lines, most + 1)), most, "rows", file.name)


def _lines_of_data(text: str) -> int:
    """About how many lines are neither blank, nor words or comments at either end."""
    blank = sum(1 for _ in re.finditer(r"\n[ \t,;]*(?=\n)", text))
    ends = text[:20_000].split("\n")[:30] + text[-20_000:].split("\n")[-30:]
    words = sum(line.startswith("#") or not re.search(r"\d", line) for line in ends)
    return text.count("\n") + 1 - blank - words


def unpack(data: bytes, name: str, choices: Choices, most_rows: int | None = None) -> File:
    """What a file's bytes hold, judged by the first of them, once any archive is expanded."""
    file = File(name, suffix=large_files.inner_suffix(name), missing=choices.missing)
    if data.startswith(GZIP):
        data = large_files.gunzip(data, name)
        file = replace(file, wrapping=", gzipped")
    if data.startswith(ZIP):
        members = large_files.unzip(data, name)
        if most_rows:
            check_count(fewest_rows(members) - 1, most_rows, "rows", name)
        return _with_archive(file, members, choices)
    if data.startswith(numpy_files.MAGIC) or file.suffix == ".npy":
        array = numpy_files.read_npy(data, name)
        return replace(file, array=array, wrapping=f" in NumPy's .npy{file.wrapping}")
    if dbase.is_dbase(data) or file.suffix == ".dbf":
        return replace(file, dbase=data)
    if data.startswith(OLD_WORKBOOK):
        raise InputError(f"{name}: is an old or encrypted workbook. Save it as .xlsx or CSV.")
    return _with_text(file, data)


def _with_text(file: File, data: bytes) -> File:
    """The file with these bytes as its text, unless they hold too many lines."""
    # Counted before they are split, as each line then takes some 50 bytes.
    check_cells(max(data.count(b"\n"), data.count(b"\r")) // 2, file.name)
    return replace(file, text=decode(data, file.name))


def _with_archive(file: File, members: dict[str, bytes], choices: Choices) -> File:
    """The file with the content of a zip archive: a workbook, a QIIME 2 artifact or an .npz."""
    if "[Content_Types].xml" in members:
        return _with_sheet(file, read_workbook(members, file.name, choices.sheet))
    if qiime.is_artifact(members):
        file = replace(file, wrapping=f" in a QIIME 2 artifact{file.wrapping}", from_qiime=True)
        return _with_text(file, qiime.distance_matrix(members, file.name))
    if members and all(member.endswith(".npy") for member in members):
        array, kind = numpy_files.read_npz(members, file.name, choices.matrix)
        return replace(file, array=array, wrapping=f" in {kind}{file.wrapping}")
    raise InputError(f"{file.name}: is a zip archive, but no .xlsx, .qza or .npz. Unpack it first.")


def _with_sheet(file: File, sheet: Page) -> File:
    """The file with a workbook's sheet as its cells, or as its text if text was pasted there."""
    named = replace(file, name=sheet.name, wrapping=f" in a workbook{file.wrapping}")
    rows = in_line_order([*sheet.rows, *sheet.comments])
    marked = rows[0].nonblank[0].lower().startswith(("#nexus", "#mega", "%%matrixmarket"))
    if marked or all(len(row.trimmed) == 1 for row in sheet.rows):
        lines = {row.line: row.text for row in rows}
        return replace(named, text="\n".join(lines.get(k + 1, "") for k in range(rows[-1].line)))
    width = max(len(row.cells) for row in sheet.rows)
    check_cells(width * len(sheet.rows), file.name)
    return replace(named, sheet=replace(sheet, rows=[row.padded(width) for row in sheet.rows]))


def matrix_in(file: File, choices: Choices, weights: bool) -> Labelled:
    """The matrix in a file, whose first word shows its format, or else its ending or layout."""
    name, text = file.name, file.text
    start = text[:1000].lstrip()[:20].lower()
    if file.array is not None:
        matrix = in_memory.matrix_of(file.array, name, choices, weights)
    elif file.dbase is not None:
        raise InputError(f"{name}: is a dBASE table, which is read only as the values of a map.")
    elif file.from_qiime:
        matrix = read_square(split(text, name, "\t"), "row-names")
    elif start.startswith("#nexus"):
        matrix = nexus.read_nexus(text, name, choices.matrix)
    elif start.split()[:1] == ["#mega"] or re.search(r"^\[ *1\] *#\S", text[:2000], re.M):
        matrix = mega.read_mega(text, name)
    elif is_matrix_market(text):
        matrix = read_matrix_market(text, name)
    elif file.suffix in geoda.SUFFIXES:
        matrix = file.parse(geoda.read_geoda)
    elif file.suffix in (".nex", ".nexus", ".nxs", ".meg", ".mtx") and any(
        word in text.lower() for word in ("begin distances", "!format", "\n#", "%")
    ):
        raise InputError(f"{name}: its first line should be #NEXUS, #mega or %%MatrixMarket.")
    else:
        words = [code for code in file.missing if not is_number(code)]
        matrix = file.parse(lambda x: read_unmarked(x.with_gaps_for(words), choices, weights))
    return replace(matrix, format=matrix.format + file.wrapping)


def table_in(
    file: File, wanted: Sequence[str] = (), labels: Collection[str] = (), ragged: bool = False
) -> Table:
    """The table in a file. The wanted columns and the rows' expected labels help find its header.

    If `ragged`, a column may end before the others.
    """

    def read(page: Page) -> Table:
        page = with_short_rows_filled(page) if ragged else page
        return qiime.read_metadata(page, labels) or read_table(page, wanted, labels)

    if file.array is not None:
        check_cells(file.array.size, file.name)
        table = in_memory.table_of(file.array, file.name)
    elif file.dbase is not None:
        table = dbase.read_dbase(file.dbase, file.name, labels)
    else:
        # Last, as one column, which may have spaces in its header or commas in its values.
        table = file.parse(read, UNSPLIT, ragged=ragged)
    return replace(table, format=table.format + file.wrapping, missing=file.missing)

"""dBASE tables, as shapefiles have them: a header, a line for each field, and fixed records.

Numbers are kept as they are written, as many files declare fewer decimals than they hold. The
package dbfread is not used, as it reads a file that is cut short in silence.
"""

import struct
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.numbers import TYPED
from stein_pipeline.readers.cells.pages import Page, Row
from stein_pipeline.readers.cells.text import read_text, to_text
from stein_pipeline.readers.formats.table import Table, table_of_rows
from stein_pipeline.readers.limits import check_cells

_VERSIONS = b"\x03\x30\x31\x32\x43\x63\x83\x8b\xcb\xf5"
_BINARY = {b"I": "<i", b"B": "<d"}  # Visual FoxPro's
# Each code page, with the language drivers that stand for it in byte 29 of the header.
_CODE_PAGES = {
    437: "01 09 0b 0d 0f 11 15 18 19 1b",
    850: "02 0a 0e 10 12 14 16 1a 1d 25 37",
    852: "1f 22 23 40 64 87",
    865: "08 17 66",
    866: "26 65",
    737: "6a 86",
    857: "6b 88",
    860: "24",
    861: "67",
    863: "1c 6c",
    874: "50 7c",
    932: "13 7b",
    936: "4d 7a",
    949: "4e 79",
    950: "4f 78",
    1250: "c8",
    1251: "c9",
    1253: "cb",
    1254: "ca",
    1255: "7d",
    1256: "7e",
    1257: "cc",
}


def is_dbase(data: bytes) -> bool:
    """Whether bytes start with a version, a date, and a field whose name is padded with zeros."""
    return len(data) > 64 and data[0] in _VERSIONS and data[2] <= 12 and data[42] == data[7] == 0


def read_dbase(data: bytes, name: str, labels: Collection[str] = ()) -> Table:
    """The table in a dBASE file, without the records that are marked as deleted."""
    if not is_dbase(data):
        raise InputError(f"{name}: is not a dBASE file.")
    count, start, length = struct.unpack_from("<IHH", data, 4)
    fields = []
    for place in range(32, min(start, len(data)) - 32, 32):
        if data[place] == 0x0D:
            break
        fields.append(struct.unpack_from("<11sc4xB", data, place))
    ends = list(accumulate((size for _, _, size in fields), initial=1))
    if not fields or ends[-1] != length:
        raise InputError(f"{name}: its fields take {ends[-1]} bytes, but its records {length}.")
    if len(data) < start + count * length or data[start + count * length :].strip(b"\x1a\x00\r\n"):
        held = max(len(data) - start, 0) / length
        raise InputError(f"{name}: announces {count} records, but has room for {held:.1f}.")
    check_cells(count * len(fields), name)
    rows = [(0, [title.partition(b"\x00")[0] for title, _, _ in fields])]
    for k in range(count):
        record = data[start + k * length : start + (k + 1) * length]
        if record[:1] not in b" *\x00":
            raise InputError(f"{name}, row {k + 1}: this record is damaged.")
        if record[:1] != b"*":
            cells = zip(fields, pairwise(ends), strict=True)
            rows.append((k + 1, [_cell(record[a:b], kind) for (_, kind, _), (a, b) in cells]))
    # Many programs write UTF-8 whatever the header says, and other text is hardly ever valid UTF-8.
    pages = [f"cp{page}" for page, ids in _CODE_PAGES.items() if data[29] in bytes.fromhex(ids)]
    header, *body = _decoded(rows, _declared_encoding(Path(name)) or "utf-8", *pages)
    table = table_of_rows(Page(name, TYPED, body), header.cells, body, "dBASE", labels)
    if len(body) < count:
        deleted = f"Skipped {count - len(body)} records marked as deleted."
        return replace(table, remarks=[deleted, *table.remarks])
    return table


def _decoded(rows: list[tuple[int, list[bytes]]], *likely: str) -> list[Row]:
    """Numbered rows of fields as text, all in the first `likely` encoding that fits them."""
    # No encoding that dBASE uses has a zero byte within a character.
    joined = b"\x00".join(field.replace(b"\x00", b" ") for _, fields in rows for field in fields)
    texts = iter(to_text(joined, *likely).split("\x00"))
    return [Row(number, [next(texts) for _ in fields]) for number, fields in rows]


def _declared_encoding(path: Path) -> str | None:
    """The encoding that the .cpg file beside a shapefile's table names, if a table can have it."""
    with suppress(InputError, ValueError, LookupError):
        word = read_text(path.with_suffix(".cpg"), 100).strip()
        word = word.removeprefix("ANSI ").removeprefix("OEM ")
        if word.startswith("8859"):
            word = f"iso8859-{word[4:].lstrip('-_')}"
        elif word.isdecimal():
            word = f"cp{word}"
        if b"0 ".decode(word) == "0 ":  # as its numbers and padding are ASCII
            return word
    return None


def _cell(raw: bytes, kind: bytes) -> bytes:
    """A field's value as text, not yet decoded. It is blank for a type that is not read."""
    if kind in _BINARY and len(raw) == struct.calcsize(_BINARY[kind]):
        return repr(struct.unpack(_BINARY[kind], raw)[0]).encode()
    if kind not in b"CNFDL":
        return b""
    # A number that is missing, or too wide for its field, is all stars.
    return raw.strip(b" \x00*" if kind in b"NF" else b" \x00")

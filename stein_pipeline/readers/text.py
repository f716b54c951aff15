"""The one place where a user's file becomes text."""

import codecs
import io
import re
import unicodedata
from pathlib import Path

from stein_pipeline.errors import InputError
from stein_pipeline.readers.limits import MOST_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def just_past(limit: int, file: io.BufferedIOBase) -> bytes:
    """All of it, or more than the limit. In parts, as `read` reserves what it is asked for."""
    data = io.BytesIO()
    while data.tell() <= limit and data.write(file.read(2**20)):
        pass
    return data.getvalue()


def read_bytes(path: Path, limit: int = MOST_BYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            data = just_past(limit, file)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{str(path)!r}: is not a file's name ({error}).") from None
    if len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit / 1e6:g} MB.")
    return data


def decode(data: bytes, path: Path | str) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a mark, else Windows-1252. Lines end in \\n."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path}: is a workbook or an archive. Save it as CSV or plain text.")
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:200].count(0) > len(data[:200]) / 4:
        encodings = ["utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding).rstrip("\x00\x1a")
        except UnicodeDecodeError:
            continue
        if "\x00" not in text:
            return re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "")
    raise InputError(f"{path}: is not a text file.")


def read_text(path: Path, limit: int = MOST_BYTES) -> str:
    return decode(read_bytes(path, limit), path)


def clean(label: object) -> str:
    """A label, whichever way its accents and spaces were typed."""
    return " ".join(unicodedata.normalize("NFC", str(label)).replace("\u200b", "").split())

"""The one place where a user's file becomes text."""

import codecs
import io
import re
from pathlib import Path

import numpy as np

from stein_pipeline.errors import InputError
from stein_pipeline.readers.limits import MOST_BYTES, check_bytes

# The first bytes of files that are not text.
GZIP = b"\x1f\x8b"
ZIP = b"PK\x03\x04"
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
ENCODINGS = ("utf-8", "cp1252", "latin-1")  # to try in turn, where nothing names one


def read_up_to(limit: int, file: io.BufferedIOBase) -> bytes:
    """The file's bytes, cut off a little past the limit if it has more."""
    data = io.BytesIO()
    # In parts, as `read` reserves all the memory that it is asked for.
    while data.tell() <= limit and (part := file.read(2**20)):
        data.write(part)
    return data.getvalue()


def read_bytes(path: Path, limit: int = MOST_BYTES) -> bytes:
    try:
        size = path.stat().st_size
        with open(path, "rb") as file:
            data = read_up_to(limit, file) if size <= limit else b""
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{str(path)!r}: is not a file's name ({error}).") from None
    check_bytes(max(size, len(data)), limit, str(path))
    return data


def decode(data: bytes, path: Path | str) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with each line end made a newline."""
    if data.startswith((ZIP, OLD_WORKBOOK, GZIP)):
        raise InputError(f"{path}: is a workbook or an archive. Save it as CSV or plain text.")
    for encoding in _likely_encodings(data[:200]):
        try:
            text = data.decode(encoding).rstrip("\x00\x1a")
        except UnicodeDecodeError:
            continue
        if "\x00" not in text:
            if "\r\r\n" in text:
                text = re.sub(r"\r+\n", "\n", text)
            return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    raise InputError(f"{path}: is not a text file.")


def _likely_encodings(start: bytes) -> tuple[str, ...]:
    """The encodings to try on a file, judged by its byte order mark or its zero bytes."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ("utf-32",)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    if start.count(0) > len(start) / 4:
        return ("utf-16-be",) if start[::2].count(0) > start[1::2].count(0) else ("utf-16-le",)
    return ENCODINGS


def count_words(data: bytes) -> int:
    """How many runs of bytes lie between white space, counted without splitting them."""
    codes = np.frombuffer(data, np.uint8)
    count = int(bool(data) and data[0] > 32)
    for start in range(0, len(codes), 2**20):
        is_word = codes[start : start + 2**20 + 1] > 32
        count += int(np.count_nonzero(is_word[1:] > is_word[:-1]))
    return count


def read_text(path: Path, limit: int = MOST_BYTES) -> str:
    return decode(read_bytes(path, limit), path)

"""The one place where a user's file becomes text."""

import io
import json
import re
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import Path

import numpy as np
from bs4 import UnicodeDammit

from stein_pipeline.errors import InputError
from stein_pipeline.readers.limits import MOST_BYTES, check_bytes

# The first bytes of files that are not text.
GZIP = b"\x1f\x8b"
ZIP = b"PK\x03\x04"
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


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
    text = to_text(data, json.detect_encoding(data)).rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path}: is not a text file.")
    if "\r\r\n" in text:
        text = re.sub(r"\r+\n", "\n", text)
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def to_text(data: bytes, *likely: str) -> str:
    """Bytes as text, in the first `likely` encoding that fits them, or else in Windows-1252."""
    if data in (b"", BOM_UTF8, BOM_UTF16_LE, BOM_UTF16_BE):  # the library warns of an empty text
        return ""
    # Latin-1 has the five bytes that Windows-1252 leaves undefined.
    return UnicodeDammit(data, user_encodings=[*likely, "cp1252", "latin-1"]).unicode_markup or ""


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

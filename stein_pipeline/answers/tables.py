"""Tables for a terminal and for a spreadsheet."""

import csv
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

# What each mark in a number means.
_MARKS = {
    "±": "x ± e is an estimate with its 95% interval.",
    " to ": "x (a to b) is an estimate with its 95% interval.",
    "<": "< x is sampling noise, below x.",
    "~": "~x rests on a sample, and has no stated error.",
    "↑": "↑ marks a z-test that rejects more in the upper tail.",
    "↓": "↓ marks one that does so in the lower tail.",
}
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NOT_TEXT = re.compile(rf"[=+@#'-]|[(.,$€£]*\d|(true|false)$|({_MONTHS})[a-z]*[ ./-]*\d+$", re.I)


def legend_for(rows: Iterable[Iterable[str]]) -> str:
    """The sentences on the marks in these rows of numbers. There are none if all are exact."""
    texts = "\n".join(text for row in rows for text in row)
    meanings = [meaning for mark, meaning in _MARKS.items() if mark in texts]
    return textwrap.fill(" ".join(["Plain numbers are exact.", *meanings]), 80) if meanings else ""


def printable(text: object) -> str:
    """The text with a space for each character that could steer a terminal."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def table(rows: Sequence[Sequence[str]]) -> str:
    """The rows as lines of text, in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, map(printable, row), widths)).rstrip() for row in rows)
    return "\n".join(lines)


def frame_as_csv(frame: Any) -> str:
    """A DataFrame's columns as unrounded CSV, without its index."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(csv_field, frame.columns))
    writer.writerows(map(csv_field, row) for row in frame.itertuples(index=False))
    return text.getvalue()


def csv_field(value: Any) -> Any:
    """A value for CSV. NaN is blank, and text that a spreadsheet would run or convert gets a '."""
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if _NOT_TEXT.match(text.strip()) else text
    return "" if value != value else value

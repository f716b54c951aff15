"""Tables for a terminal and for a spreadsheet."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

LEGEND = (
    "Plain numbers are exact, and exact bounds are guarantees. x ± e and x (a to b) are estimates\n"
    "with their 95% intervals. < x is sampling noise, below x. ~x may rest on a sample, and has\n"
    "no stated error. A true size is how often a test at that level rejects. A plain size is\n"
    "that of the one-sided z-test, with the statistic centred and scaled by its true mean and\n"
    "variance, in the tail that rejects more. ↑ or ↓ may mark that tail."
)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NOT_TEXT = re.compile(rf"[=+@#'-]|[(.,$€£]*\d|(true|false)$|({_MONTHS})[a-z]*[ ./-]*\d+$", re.I)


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
    writer.writerow(map(_csv_field, frame.columns))
    writer.writerows(map(_csv_field, row) for row in frame.itertuples(index=False))
    return text.getvalue()


def _csv_field(value: Any) -> Any:
    """A value for CSV. NaN is blank, and text that a spreadsheet would run or convert gets a '."""
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if _NOT_TEXT.match(text.strip()) else text
    return "" if value != value else value

"""MEGA distances: `#mega`, statements such as `!Format …;`, a `#name` a line, then a triangle."""

import re
from itertools import dropwhile, takewhile

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import clean
from stein_pipeline.readers.cells.numbers import is_value
from stein_pipeline.readers.cells.pages import SPACES, Page, Row
from stein_pipeline.readers.formats.labelled import Half, Labelled, Shape
from stein_pipeline.readers.formats.nexus import with_missing_marked, without_comments
from stein_pipeline.readers.limits import check_cells, check_rows

_STATEMENT = re.compile(r"\s*(?:!\s*(\w+)([^;]*);|title\b[^\n]*)", re.I)
_HALVES: dict[str, Half] = {"lowerleft": "lower", "upperright": "upper"}


def read_mega(text: str, name: str) -> Labelled:
    """The distances in a MEGA text, whose comments and missing values are as in NEXUS."""
    settings, text = _statements(without_comments(text, name, quotes=False), name)
    rows = [Row(k, line.split()) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    check_cells(sum(len(row.cells) for row in rows), name)
    page = Page(name, SPACES, rows)
    rows = list(dropwhile(lambda row: not row.cells[0].startswith("#"), rows))
    taxa = list(takewhile(lambda row: row.cells[0].startswith("#"), rows))
    # A name may end in its group, as in #Human_{Mammal}.
    labels = [clean(re.sub(r"[ _]?\{[^{}]*\}$", "", row.text[1:])) for row in taxa]
    n = len(labels)
    if not n or not all(labels):
        raise InputError(f"{name}: after its statements, a MEGA file lists each taxon as #name.")
    if settings.get("ntaxa", settings.get("nseqs", str(n))).lstrip("0") != str(n):
        raise InputError(f"{name}: its !Format announces other than the {n} taxa that it names.")
    check_rows(n, name)
    lines = with_missing_marked(rows[n:], settings)
    body = list(takewhile(lambda row: is_value(row.cells[0]), lines))
    skipped = page.skipped([*taxa, *body])
    shape = _shape(page, body, n, settings.get("dataformat"))
    values = shape.fill(page.numbers(body), n)
    return Labelled(values, labels, name, f"MEGA, {shape}", shape.remarks, skipped=skipped)


def _statements(text: str, name: str) -> tuple[dict[str, str], str]:
    """The settings in !Format, and the text with all before the names left blank."""
    mark = re.match(r"\s*#mega", text, re.I)  # a pasted table lacks it
    end = mark.end() if mark else 0
    settings: dict[str, str] = {}
    while found := _STATEMENT.match(text, end):
        end = found.end()
        if (found[1] or "").lower() == "format":
            settings |= re.findall(r"\b(\w+)\s*=\s*(\S+)", found[2].lower())
        elif re.search(r"^[ \t]*!format", found[2] or "", re.I | re.M):
            raise InputError(f"{name}: the statement !{found[1]} does not end with a ';'.")
    if settings.get("datatype", "distance") != "distance":
        raise InputError(f"{name}: holds {settings['datatype']} data, and not distances.")
    return settings, "\n" * text.count("\n", 0, end) + text[end:]


def _shape(page: Page, body: list[Row], n: int, declared: str | None) -> Shape:
    """The triangle that the lines' lengths show. For wrapped rows, it is the declared one."""
    if declared is not None and declared not in _HALVES:
        raise InputError(f"{page.name}: DataFormat is {declared!r}, not LowerLeft or UpperRight.")
    lengths = [len(row.cells) for row in body]
    if sum(lengths) != n * (n - 1) // 2:
        raise InputError(
            f"{page.name}: {n} taxa have {n * (n - 1) // 2} distances, but {sum(lengths)} follow."
        )
    for word, half in _HALVES.items():
        if lengths == [size for size in Shape(half, False).sizes(n) if size]:
            if declared not in (None, word):
                raise InputError(f"{page.name}: declares {declared}, but its triangle is {half}.")
            return Shape(half, False)
    if declared is None:
        raise InputError(
            f"{page.name}: its lines do not show which triangle it holds. "
            "Add DataFormat=LowerLeft or DataFormat=UpperRight to its !Format."
        )
    return Shape(_HALVES[declared], False)

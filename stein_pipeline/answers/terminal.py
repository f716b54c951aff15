"""The verdict and other tables, laid out for a terminal of 80 columns, or plainly for a pipe."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import replace

from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from stein_pipeline.answers.tables import printable
from stein_pipeline.answers.verdict import Verdict
from stein_pipeline.answers.verdict_table import Column, Nearness

WIDTH = 80
GAP = 2  # between two columns
SHORTEST_LABEL, LONGEST_LABEL = 13, 24  # the first holds n = 10⁹
MOST_ROWS = 24
MOST_CAVEATS = 3
# Of a study at the end of a run. A blank line, its cube's and the report's make 20 lines.
MOST_LINES, MOST_WORDS = 17, 146
_COLOURS: dict[str, str] = {Nearness.YES: "green", Nearness.NO: "red", Nearness.LOPSIDED: "yellow"}


def wants_colour() -> bool:
    """Whether standard output is a terminal that shows colours, and its user allows them."""
    console = Console()
    return console.color_system is not None and not console.no_color


def rendered(parts: Iterable[RenderableType], styled: bool = False) -> str:
    """The parts below each other, with a terminal's codes for bold and colour if `styled`."""
    file = io.StringIO()
    console = Console(
        file=file,
        width=WIDTH,
        height=25,  # with both, it asks no terminal for its size
        color_system="standard" if styled else None,
        force_jupyter=False,
    )
    for part in parts:
        console.print(part)
    return "\n".join(line.rstrip() for line in file.getvalue().splitlines())


def text(words: object, style: str = "") -> Text:
    """Any text as it is: it can hold no markup, and cannot steer the terminal."""
    return Text(printable(words), style)


def grid(rows: Sequence[Sequence[str]]) -> Table:
    """A table whose first row has the headings."""
    headings, *body = rows
    table = Table(box=None, padding=(0, 0, 0, GAP), pad_edge=False, header_style="bold")
    for heading in headings:
        lines = Text("\n").join(map(text, heading.split("\n")))
        table.add_column(lines, overflow="fold")
    for row in body:
        table.add_row(*(text(x, _COLOURS.get(x, "")) for x in row))
    return table


def grids(rows: Sequence[Sequence[str]]) -> list[RenderableType]:
    """A `grid` in the parts that its width needs. Each has a blank line and the first column."""
    first, *others = zip(*rows, strict=True)
    parts = [[first]]
    for column in others:
        if len(parts[-1]) > 1 and _width([*parts[-1], column]) > WIDTH:
            parts.append([first])
        parts[-1].append(column)
    return [x for part in parts for x in ("", grid(list(zip(*part, strict=True))))]


def _width(columns: Iterable[Sequence[str]]) -> int:
    """The width of a table of these columns, whose fields may have several lines."""
    lines = ("\n".join(column).split("\n") for column in columns)
    return sum(GAP + max(map(cell_len, x)) for x in lines) - GAP


def verdict_parts(found: Verdict, most_caveats: int | None = MOST_CAVEATS) -> list[RenderableType]:
    """A verdict's title, its table and its sentences."""
    found = found.with_rows(MOST_ROWS)
    subject = f" {found.subject}." if found.subject else ""
    parts: list[RenderableType] = [
        text(f"{found.name}:", "bold") + text(f"{subject} {found.extent}.")
    ]
    columns = _that_fit(found)
    if found.figures:
        rows = zip(*(column.texts for column in columns), strict=True)
        parts += ["", grid([[column.heading for column in columns], *rows])]
        notes = [replace(found, figures=columns[len(found.labels) :]).legend]
        if found.left_out:
            notes.append(f"{found.rows} of {found.rows + found.left_out:,} rows")
        parts.append(text("; ".join(filter(None, notes)), "dim"))
    sentences = [*found.sentences, *found.closing(most_caveats, " with show --explain")]
    return parts + list(map(text, sentences))


def _that_fit(found: Verdict) -> list[Column]:
    """The table's columns. For its width, optional ones go, and then labels are cut shorter."""
    figures, longest = found.figures, LONGEST_LABEL
    while True:
        labels = [x._replace(texts=[_cut(text, longest) for text in x.texts]) for x in found.labels]
        if _width([x.heading, *x.texts] for x in labels + figures) <= WIDTH:
            break
        if any(column.is_optional for column in figures):
            figures = _without_one(figures)
        elif longest > SHORTEST_LABEL:
            longest -= 1
        else:
            break
    return labels + figures


def _without_one(columns: list[Column]) -> list[Column]:
    """The columns without their last optional one."""
    optional = [column for column in columns if column.is_optional]
    return [column for column in columns if not optional or column is not optional[-1]]


def _cut(label: str, longest: int) -> str:
    """A long label with its middle left out, as two may differ only at their ends."""
    end = longest // 3
    return label if len(label) <= longest else f"{label[: longest - end - 1]}…{label[-end:]}"


def failure_line(errors: int) -> str:
    """The last line of a run in which so many cells failed, if any did."""
    return f"Error: {errors} of the cells failed; the variable `status` says why." if errors else ""


def at_a_glance(found: Verdict, after: str = "") -> list[RenderableType]:
    """The `verdict_parts` within `MOST_LINES` and `MOST_WORDS`, with room for a line `after` them.

    Rows go first, until a few or one for each text are left. Then caveats and optional columns do.
    """
    rows, caveats = min(found.rows, MOST_LINES), MOST_CAVEATS
    fewest = max(found.rows // found.line, 4)
    while True:
        parts = verdict_parts(found.with_rows(rows), caveats)
        plain = f"{rendered(parts)}\n{after}"
        has_few_lines = len(plain.splitlines()) <= MOST_LINES
        if (has_few_lines and len(plain.split()) <= MOST_WORDS) or rows <= 1:
            return parts
        if rows > fewest:
            rows -= 1
        elif caveats > 1:
            caveats -= 1
        elif has_few_lines and (shorter := _without_one(found.figures)) != found.figures:
            found = replace(found, figures=shorter)
        else:
            rows -= 1

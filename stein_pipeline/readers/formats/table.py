"""A table of named columns. Every table in a file is made by `table_of_rows`."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.readers.cells.codes import without_codes
from stein_pipeline.readers.cells.labels import clean, loose_form
from stein_pipeline.readers.cells.numbers import TYPED, decimal_mark, is_number, is_whole
from stein_pipeline.readers.cells.pages import Page, Row
from stein_pipeline.readers.cells.values import Cells, Column, measurements
from stein_pipeline.readers.formats.labelled import skipped_remark
from stein_pipeline.readers.formats.side_rows import Doubt, sort_rows

ROW_NAMES = "(row names)"  # the title of a first column that has none


@dataclass(frozen=True)
class Table:
    """Named columns of text, each of which can be asked for as numbers."""

    name: str
    format: str
    header: list[str]
    columns: list[list[str]]
    stored: Callable[[int], Array] | None = None  # a column's numbers, where they need no reading
    place: Callable[[int, int], str] | None = None  # of a row and a column
    delimiter: str = TYPED
    missing: Sequence[str] = ()  # the user's codes
    skipped: Sequence[Row] = ()
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()
    has_side_rows: bool = False  # whether units or totals were left out
    doubts: Sequence[Doubt] = ()  # what lies behind the warnings on rows that may be summaries

    def matches(self, wanted: str) -> list[int]:
        """The columns of this name, in any case if need be; or the nameless one of this number."""
        for key in (str, str.casefold):
            if found := [k for k, x in enumerate(self.header) if key(x) == key(clean(wanted))]:
                return found
        k = int(wanted) - 1 if is_whole(wanted) else -1
        return [k] if 0 <= k < len(self.header) and self.header[k] in ("", ROW_NAMES) else []

    def find(self, wanted: str) -> int:
        """The index of the one column of this name."""
        found = self.matches(wanted)
        if len(found) > 1:
            raise InputError(f"{self.name}: several columns are called '{wanted}'.")
        if not found:
            hint = suggest(wanted, filter(None, self.header))
            if not any(self.header):
                hint = f"It has no header: give a number from 1 to {len(self.header)}."
            raise InputError(f"{self.name}: has no column '{wanted}'. {hint}")
        return found[0]

    def title(self, k: int) -> str:
        """Column k's name, or else its number."""
        return self.header[k] or str(k + 1)

    @cached_property
    def _decimal_mark(self) -> str:
        return "" if self.delimiter == TYPED else decimal_mark(set().union(*self.columns))

    def cells(self, k: int) -> Cells:
        """Column k as text, to be read as values."""

        def place(row: int) -> str:
            return self.place(row, k) if self.place else f"{self.name}, row {row + 1}"

        mark = self._decimal_mark
        return Cells(self.columns[k], place, self.title(k), self.delimiter, mark, self.missing)

    def amounts(self, k: int) -> Column:
        """Column k as `measurements`."""
        if self.stored:
            return Column(without_codes(self.stored(k), self.missing))
        return measurements(self.cells(k))

    def numbers(self, k: int) -> Array:
        return self.amounts(k).values

    def warnings_given(self, answers: Sequence[str], wanted: Sequence[str]) -> list[str]:
        """The warnings, less any due only to an answer such as "Average" in a wanted column."""
        words = {clean(answer).casefold() for answer in answers}
        columns = {k for name in wanted for k in self.matches(name)}
        settled = {
            doubt.warning
            for doubt in self.doubts
            if doubt.word.casefold() in words and doubt.column in columns
        }
        return [warning for warning in self.warnings if warning not in settled]

    def account(self) -> str:
        """The note on how the table was read."""
        head = f"{self.name}: {self.format}, {len(self.columns[0])} rows."
        return " ".join([head, *skipped_remark(self.skipped), *self.remarks])


def holder_of(labels: Collection[str]) -> Callable[[Row], bool]:
    """A test of whether a row holds one of those labels that are no numbers."""
    known = {loose_form(label) for label in labels if not is_number(label)}
    return lambda row: bool(known) and any(loose_form(clean(x)) in known for x in row.cells)


def table_of_rows(
    page: Page, header: list[str], body: list[Row], kind: str, labels: Collection[str] = ()
) -> Table:
    """The table with this header over these rows of a page, less its units and totals.

    `kind` names its format. A row that holds one of the `labels` is data, whatever it looks like.
    """
    body, remarks, doubts = sort_rows(page, body, len(header), holder_of(labels))
    if not body:
        raise InputError(f"{page.name}: has a header, but no rows of data.")
    for row in body:
        if not row.has_width(len(header)):
            fault = f"this row has {len(row.cells)} cells, but the header has {len(header)}."
            raise page.refusal(row, fault)
    header = [clean(cell) for cell in header]
    if any(header):
        header[0] = header[0] or ROW_NAMES
    return Table(
        page.name,
        kind,
        header,
        [[clean(row.cells[k]) for row in body] for k in range(len(header))],
        place=lambda r, k: page.place(body[r], k),
        delimiter=page.delimiter,
        remarks=remarks,
        warnings=[doubt.warning for doubt in doubts],
        doubts=doubts,
        has_side_rows=bool(remarks),
    )

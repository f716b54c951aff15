"""Which lines hold data, and which can only be a title or a note."""

from collections.abc import Iterable, Sequence

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Page, Row
from stein_pipeline.readers.numbers import is_decorated, is_number, is_value


def trailing_values(cells: Sequence[str]) -> int:
    """How many values end a row. A name stands in its first cells, so only those are tried."""
    words = [k for k, cell in enumerate(cells[:12]) if not is_value(cell)]
    return len(cells) - (words[-1] + 1 if words else 0)


def holds_values(row: Row, fewest: int) -> bool:
    """Whether a row is all values, or ends in or is mostly `fewest` of them or more."""
    values = sum(map(is_value, row.given[:12]))
    if values == len(row.given):
        return values > 2 or any(map(is_number, row.given))
    most = 2 * values > len(row.given[:12])
    return values >= fewest and (most or all(map(is_value, row.given[-fewest:])))


def data_rows(page: Page) -> list[int]:
    """The rows that surely hold data. A triangle's shortest ones are not among them."""
    for fewest in (3, 2, 1):
        if found := [k for k, row in enumerate(page.rows) if holds_values(row, fewest)]:
            return found
    raise InputError(f"{page.name}: no matrix of numbers was found.")


def is_prose(row: Row, n: int) -> bool:
    """Whether a line cannot be data beside rows of n values: it has words, and few numbers."""
    marked = sum(map(is_decorated, row.given))
    numbers, values = (marked + sum(map(test, row.given)) for test in (is_number, is_value))
    words = len(row.given) - values
    if not words:
        return not numbers and values < 3
    return values <= 1 or words > values or (values == 2 and n > 4)


def passed_over(page: Page, used: Iterable[Row], n: int) -> tuple[Row, ...]:
    """The comments, and the rows that were not used. Those may only be prose."""
    lines = {row.line for row in used}
    rest = [row for row in page.rows if row.line not in lines]
    for row in rest:
        if not is_prose(row, n):
            raise InputError(
                f"{page.at(row)}: this line looks like data, but does not fit the rest. "
                "Mend it, or remove it if it is a note."
            )
    return tuple(sorted([*page.comments, *rest], key=lambda row: row.line))


def skipped_remark(rows: Sequence[Row]) -> list[str]:
    """The first few in their own words, and the others by number."""
    if not rows:
        return []
    shown = [f"{row.line} ({_short(row.text)!r})" for row in rows[:3]]
    more = f" and {len(rows) - 3} more, up to {rows[-1].line}" if len(rows) > 3 else ""
    return [f"Skipped line{'s' * (len(rows) > 1)} {', '.join(shown)}{more}."]


def _short(text: str) -> str:
    return text if len(text) <= 40 else f"{text[:39]}…"

"""Where a row's name ends and its values begin, when spaces separate both."""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Page, Row
from stein_pipeline.readers.labels import spelling
from stein_pipeline.readers.numbers import is_number, is_value, is_whole

Name = list[str]  # its cells


def names_of(page: Page, rows: Sequence[Row], sizes: Sequence[int]) -> list[Name]:
    """What stands before the last `size` cells of each row: a name in every row, or in none.

    A name may have several words, but a value is never passed off as one, nor one as a value.
    """
    lengths = [len(row.cells) - size for row, size in zip(rows, sizes, strict=True)]
    names = [row.cells[: max(k, 0)] for row, k in zip(rows, lengths, strict=True)]
    usual = Counter(lengths).most_common(1)[0][0]
    ends = [numbers_at_end(name) for name in names]
    usual_end = Counter(ends).most_common(1)[0][0]
    counts = all(is_whole(row.cells[-1]) for row in rows if row.cells)
    numeric = 2 * sum(is_number(name[0]) for name in names if name) > len(names)
    stems = Counter(tuple(name[:-1]) for name, end in zip(names, ends, strict=True) if end)
    for row, name, k, end, size in zip(rows, names, lengths, ends, sizes, strict=True):
        first = row.cells[k] if 0 <= k < len(row.cells) else ""
        # As in "Strain 12", where no other name is a Strain: that number may well be a value.
        lone = end > 0 and stems[tuple(name[:-1])] == 1 and not all(ends)
        if (
            k < 0
            or (k > 0) != (usual > 0)
            or (k > 1 and (not page.spaced or all(map(is_number, name)) or " " in "".join(name)))
            or (k > usual == 1 and numeric and is_number(name[0]))
            or (end > usual_end and k > usual)
            or (lone and (counts or not is_whole(name[-1])))
            or (end < usual_end and is_whole(first))
            or not all(name)
        ):
            raise InputError(f"{page.at(row)}: this row should have {size} values.")
    return names


def numbers_at_end(name: Name) -> int:
    """How many of its last words could be values, as the 1 in "Site 1" could."""
    return len(list(takewhile(is_value, reversed(name[1:]))))


def are_numbered(names: Sequence[Name]) -> bool:
    """Whether most names end in a number that they do not need, to be told apart."""
    ends = [numbers_at_end(name) for name in names]
    stems = {tuple(name[:-1] if end else name) for name, end in zip(names, ends, strict=True)}
    return 2 * sum(map(bool, ends)) > len(names) and len(stems) == len(names)


def before(header: Sequence[str], names: Sequence[Name]) -> list[str] | None:
    """The cells that a header has before these names, or None if it does not end with them."""
    wanted = [spelling(cell) for name in names for cell in name]
    start = len(header) - len(wanted)
    matches = start >= 0 and list(map(spelling, header[start:])) == wanted
    return list(header[:start]) if matches else None

"""One column of values, and its labels, from a table with a header, a DataFrame or an array."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.readers import cells
from stein_pipeline.readers.cells import Row
from stein_pipeline.readers.labels import Labelled, is_numbering, listed, order_of, spelling
from stein_pipeline.readers.matrix import NPY, finite, is_path, load_npy
from stein_pipeline.readers.numbers import decimal_mark, is_number, is_value, to_numbers
from stein_pipeline.readers.text import clean, decode, read_bytes

ROW_NAMES = "(row names)"


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    columns: list[list[str]]
    numbers: Callable[[int], Array]  # a column's values

    def find(self, wanted: str) -> int:
        for key in (str, str.casefold):
            found = [k for k, name in enumerate(self.header) if key(name) == key(clean(wanted))]
            if len(found) > 1:
                raise InputError(f"{self.name}: several columns are called '{wanted}'.")
            if found:
                return found[0]
        raise InputError(f"{self.name}: has no column '{wanted}'. {suggest(wanted, self.header)}")


def as_values(
    source: Any, column: str | None, id: str | None, labels: list[str] | None
) -> tuple[Labelled, list[str]]:
    """The values, labelled by the column `id` or by one that holds `labels`, and notes on that."""
    table = _table(source)
    at = None if column is None else table.find(str(column))
    if at is None and len(table.header) == 1:
        at = 0
    key = table.find(str(id)) if id is not None else _label_column(table, at, labels)
    if at is None:
        numeric = [
            k
            for k, entries in enumerate(table.columns)
            if k != key
            and table.header[k] != ROW_NAMES
            and 2 * sum(map(is_number, entries)) > len(entries)
        ]
        if len(numeric) != 1:
            names = listed(table.header[k] for k in numeric)
            raise InputError(f"{table.name}: choose the values with --column. Numeric: {names}.")
        at = numeric[0]
    notes = [f"The values are the column '{table.header[at]}'."] if table.header[at] else []
    if key is None:
        notes += ["No column holds the labels of the weights."] * bool(labels and table.header[at])
        return Labelled(table.numbers(at), None, table.name), notes
    notes.append(f"The labels are the column '{table.header[key]}'.")
    return Labelled(table.numbers(at), table.columns[key], table.name), notes


def _label_column(table: Table, values: int | None, labels: list[str] | None) -> int | None:
    if not labels:
        return None
    others = [k for k in range(len(table.header)) if k != values]
    if is_numbering(labels):  # ranks hold the numbers 1 to n too
        others = [
            k for k in others if not re.search("rank|(?<!b)order|sort", table.header[k].lower())
        ]
    orders = {k: order_of(labels, table.columns[k]) for k in others}
    matching: dict[int, Any] = {k: tuple(order) for k, order in orders.items() if order is not None}
    if len(set(matching.values())) > 1:
        names = listed(table.header[k] for k in matching)
        raise InputError(f"{table.name}: each of {names} could hold the labels: choose with --id.")
    if matching:
        return int(min(matching))
    # A column that was meant to match must fail by name, and not fall back on row order.
    wanted, numbered = set(map(spelling, labels)), is_numbering(labels)
    others = [k for k in others if not is_numbering(table.columns[k])]
    shared = {k: len(wanted & set(map(spelling, table.columns[k]))) for k in others}
    for k in sorted(others, key=lambda k: -shared[k]):
        entries = table.columns[k]
        named = len(set(entries)) == len(entries) and not any(map(is_value, entries))
        if shared[k] > (0.8 if numbered else 0.2) * len(labels) or (named and not numbered):
            return k
    return None


def _table(source: Any) -> Table:
    name = "values"
    if is_path(source):
        data, name = read_bytes(Path(source)), str(source)
        if not data.startswith(NPY):
            return _of_text(decode(data, Path(source)), name)
        source = load_npy(data, name)
    if hasattr(source, "to_frame"):
        source = source.to_frame()
    if hasattr(source, "columns"):
        series = [source.index, *(source.iloc[:, k] for k in range(source.shape[1]))]
        header = [clean(source.index.name or ROW_NAMES), *map(clean, source.columns)]
        columns = [[clean(x) for x in entries] for entries in series]
        return Table(name, header, columns, lambda k: finite(series[k].to_numpy(), name))
    values = finite(source, name)
    if values.ndim != 1 and values.shape[1:] != (1,):
        raise InputError(f"{name}: must be one column, but has the shape {values.shape}.")
    return Table(name, [""], [[]], lambda _: values.ravel())


def _of_text(text: str, name: str) -> Table:
    # The last choice never splits: one column whose header has spaces, or whose values have commas.
    options = [*cells.delimiters(text), "\x1f"]
    return cells.parse(text, name, lambda rows, mark: _of_rows(rows, mark, name), options)


def _of_rows(rows: list[Row], delimiter: str, name: str) -> Table:
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    if delimiter == "\x1f" and 2 * sum(is_number(row.cells[0]) for row in rows) <= len(rows):
        raise InputError(f"{name}: no table of numbers was found.")

    def has_numbers(row: Row) -> bool:
        return any(map(is_number, row.cells))

    def spans(row: Row) -> bool:
        return sum(map(bool, row.cells)) >= max(width - 1, 1)

    while len(rows) > 1 and width > 1 and len(rows[-1].filled) == 1 and not has_numbers(rows[-1]):
        if len(rows[-1].cells) == width and " " not in rows[-1].cells[0]:
            break  # a label whose values are missing, and no note under the table
        rows = rows[:-1]
    # Titles, and GeoDa's line of counts, come before a line of words that spans the table.
    top = next((k for k, row in enumerate(rows) if spans(row)), 0)
    for k, row in enumerate(rows[top : top + 12], top):
        if spans(row) and not any(map(is_value, row.filled[width > 1 :] or row.filled)):
            top = k if not has_numbers(row) else top
        elif k > top and len(row.cells) == width and has_numbers(row):
            break
    header, body = [clean(cell) for cell in rows[top].cells], rows[top + 1 :]
    if all(map(is_number, header)) and len(header) == width:
        if width > 1:
            raise InputError(f"{name}, line {rows[top].line}: the table needs a header.")
        header, body = [""], rows[top:]
    elif len(header) == width - 1:  # R leaves out the corner
        if delimiter == "," and any(row.cells[-1].isdecimal() for row in body):
            raise InputError(
                f"{name}, line {rows[top].line}: the header has fewer cells than the rows. "
                "With decimal commas, separate the columns with semicolons or tabs."
            )
        header = ["", *header]
    for row in body:
        if not len(row.filled) <= len(header) <= len(row.cells):
            raise InputError(
                f"{name}, line {row.line}: this row has {len(row.cells)} cells, "
                f"but the header has {len(header)}."
            )
    if len(header) > 1:
        header[0] = header[0] or ROW_NAMES
    columns = [[clean(row.cells[k]) for row in body] for k in range(len(header))]

    def numbers(k: int) -> Array:
        mark = decimal_mark(cell for column in columns for cell in column)
        return to_numbers(
            columns[k], lambda r: f"{name}, line {body[r].line}, column {k + 1}", delimiter, mark
        )

    return Table(name, header, columns, numbers)

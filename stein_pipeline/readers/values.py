"""One column of a table as the values of a map's regions, and the column that is their key."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stein_pipeline.errors import InputError
from stein_pipeline.readers.choices import Ambiguous, Choices
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.labels import (
    are_ids,
    is_numbering,
    listed,
    mismatch,
    order_of,
    spelling,
)
from stein_pipeline.readers.numbers import MISSING, is_decorated, is_number, is_value
from stein_pipeline.readers.tables import ROW_NAMES, Table, as_table

NO_KEY = "none"  # as the id, asks for row order


def as_values(
    source: Any, weights: Labelled, column: str | None, id: str | None, choices: Choices
) -> Labelled:
    """The key is the column `id`, the one that the weights name, or one with their labels."""
    column = None if column is None else str(column)
    table = as_table(source, choices, column, weights.labels or [])
    return values_of(table, weights, column, id)


class Key(NamedTuple):
    """The column that holds the labels, and whether the user or the weights said so."""

    column: int | None
    stated: bool


def values_of(table: Table, weights: Labelled, column: str | None, id: str | None) -> Labelled:
    at = table.find(column) if column is not None else 0 if len(table.header) == 1 else None
    key = key_of(table, weights, at, id)
    at = _only_numeric(table, key.column) if at is None else at
    remarks = [
        *table.remarks,
        *[f"The values are the column '{table.header[at]}'."] * bool(table.header[at]),
    ]
    written = table.place
    place = None if written is None else lambda r: written(r, at)
    values = Labelled(
        table.numbers(at), None, table.name, table.format, remarks, (), table.skipped, place
    )
    return keyed(values, table, weights, key, sought=bool(table.header[at]) and id is None)


def key_of(table: Table, weights: Labelled, values: int | None, id: str | None) -> Key:
    if id is not None:
        return Key(None if id == NO_KEY and not table.matches(id) else table.find(str(id)), True)
    if (named := _named_by_header(table, weights, values)) is not None:
        return Key(named, True)
    return Key(_label_column(table, values, weights), False)


def keyed(values: Labelled, table: Table, weights: Labelled, key: Key, sought: bool) -> Labelled:
    """The values under the key's labels, with what the user should know of that."""
    warnings = []
    if not key.stated and weights.key and table.matches(weights.key):
        warnings.append(
            f"{weights.name} names {weights.key!r} as its key, but that column of "
            f"{table.name} holds none of its labels, and was not used."
        )
    if key.column is None:
        lacking = f"No column of {table.name} holds the labels of the weights."
        if sought and weights.named:
            warnings.append(f"{lacking} Check that both are in the same order.")
        elif sought and weights.labels:
            values = values.noting(lacking)
        return replace(values, warnings=warnings)
    title = table.header[key.column]
    labels = [x or f"(blank, row {k + 1})" for k, x in enumerate(table.columns[key.column])]
    if not key.stated and not weights.named:
        order = order_of(weights.labels or [], labels)
        if order is not None and (np.diff(order) != 1).any():
            warnings.append(
                f"{weights.name} only numbers its regions, and the rows of {table.name} were "
                "reordered by a column that holds those numbers. Confirm that column with --id."
            )
    values = replace(values, labels=labels, key=title if key.stated else None, warnings=warnings)
    return values.noting(f"The labels are the column '{title}'.")


def _only_numeric(table: Table, key: int | None) -> int:
    """The one column of numbers, unless another may have been meant but cannot be read."""

    def mostly(entries: list[str], test: Callable[[str], bool]) -> bool:
        given = [x for x in entries if x.lower() not in MISSING]
        return 2 * sum(map(test, given)) > len(given)

    others = [k for k, title in enumerate(table.header) if k != key and title != ROW_NAMES]
    found = [
        k for k in others if mostly(table.columns[k], lambda x: is_number(x) or is_decorated(x))
    ]
    if len(found) == 1 and are_ids(table.columns[found[0]]):  # then an empty column was meant
        found += [k for k in others if all(x.lower() in MISSING for x in table.columns[k])]
    if len(found) != 1:
        names = listed(table.header[k] for k in found)
        raise InputError(f"{table.name}: choose the values with --column. Numeric: {names}.")
    return found[0]


def _shared(labels: list[str], entries: list[str]) -> int:
    return len(set(map(spelling, labels)) & set(map(spelling, entries)))


def _named_by_header(table: Table, weights: Labelled, values: int | None) -> int | None:
    if not weights.key or not table.matches(weights.key):
        return None
    key = table.find(weights.key)
    return key if key != values and _shared(weights.labels or [], table.columns[key]) else None


def _label_column(table: Table, values: int | None, weights: Labelled) -> int | None:
    labels = weights.labels
    if not labels:
        return None
    others = [k for k in range(len(table.header)) if k != values]
    if not weights.named:
        others = [k for k in others if not _holds_ranks(table, k, labels)]
    # A column that holds every label, whatever else it holds.
    rows = {k: _rows_of(labels, table.columns[k]) for k in others}
    exact = [
        k for k in others if rows[k] and len(table.columns[k]) == len(labels) + weights.unnamed
    ]
    whole = exact or [k for k in others if rows[k] and weights.named]
    if len({rows[k] for k in whole}) > 1:
        raise _several(table, whole)
    if whole:
        return whole[0]
    # A column that was meant to match must fail by name, and not fall back on row order.
    others = [k for k in others if not is_numbering(table.columns[k])]
    shared = {k: _shared(labels, table.columns[k]) for k in others}
    enough = 0.2 * len(labels) if weights.named else min(0.8 * len(labels), max(len(labels) - 2, 2))
    near = [k for k in others if shared[k] > enough]
    near.sort(key=lambda k: -shared[k])
    if near and not weights.named:
        advice = (
            f"If the column '{table.header[near[0]]}' is the key, say so with --id; --drop-missing "
            f"then drops these. If the rows are in the order of the regions, give --id {NO_KEY}."
        )
        raise mismatch(weights.name, labels, table.name, table.columns[near[0]], advice)
    unique = [k for k in near if len(set(table.columns[k])) == len(table.columns[k])]
    if len({tuple(map(spelling, table.columns[k])) for k in unique}) > 1:
        raise _several(table, unique)
    worded = [k for k in others if weights.named and _are_names(table.columns[k])]
    return next(iter([*unique, *near, *worded]), None)


def _holds_ranks(table: Table, k: int, labels: list[str]) -> bool:
    """Ranks hold the numbers 1 to n too, so only a column's name tells them from a key."""
    title = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", table.header[k]).lower()
    if re.search("(?<![a-z])(rank|order|sort)", title):
        return True
    rows = _rows_of(labels, table.columns[k])
    if re.search("rank|(?<!b)order|sort", title) and list(rows) != sorted(rows):
        raise Ambiguous(
            f"{table.name}: the column {table.header[k]!r} may be the key, or hold ranks. "
            f"Choose it with --id, or row order with --id {NO_KEY}."
        )
    return False


def _rows_of(labels: list[str], entries: list[str]) -> tuple[int, ...]:
    """Where each label stands in a column, or () unless each stands there once."""
    for key in (str, spelling):
        counts, wanted = Counter(map(key, entries)), list(map(key, labels))
        if len(set(wanted)) == len(wanted) and all(counts[label] == 1 for label in wanted):
            place = {key(entry): k for k, entry in enumerate(entries)}
            return tuple(place[label] for label in wanted)
    return ()


def _are_names(entries: list[str]) -> bool:
    return bool(entries) and len(set(entries)) == len(entries) and not any(map(is_value, entries))


def _several(table: Table, columns: list[int]) -> Ambiguous:
    names = listed(table.header[k] for k in columns)
    return Ambiguous(f"{table.name}: each of {names} could hold the labels: choose with --id.")

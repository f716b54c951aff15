"""A table's key: the column that holds the labels of a map's regions."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stein_pipeline.readers.cells.labels import (
    are_distinct,
    count_shared,
    is_numbering,
    label_mismatch,
    listed,
    loose_form,
    order_of,
    places_of,
    words_of,
)
from stein_pipeline.readers.cells.numbers import is_value
from stein_pipeline.readers.choices import Ambiguous
from stein_pipeline.readers.formats.labelled import Labelled
from stein_pipeline.readers.formats.table import Table

NO_KEY = "none"  # as the id, asks for row order


class Key(NamedTuple):
    """The column that holds the labels, and whether the user or the weights said so."""

    column: int | None
    stated: bool


def find_key(table: Table, weights: Labelled, values: int | None, id: str | None) -> Key:
    """The column `id`, or the one that the weights name, or one with their labels.

    `values` is the column of values, if that is known. It is never inferred to be the key.
    """
    if id == NO_KEY and not table.matches(id):
        return Key(None, stated=True)
    if id is not None:
        return Key(table.find(str(id)), stated=True)
    if weights.key and table.matches(weights.key):
        k = table.find(weights.key)
        if k != values and count_shared(weights.labels or [], table.columns[k]):
            return Key(k, stated=True)
    return Key(_inferred_key(table, weights, values), stated=False)


def unlabelled_warnings(name: str, weights: Labelled, id: str | None) -> list[str]:
    """The warning for values without labels beside weights that have them, unless that is meant."""
    if id == NO_KEY or not weights.named:
        return []
    return [
        f"No column of {name} holds the labels of the weights. Check that both are in the same "
        f"order, and say so with --id {NO_KEY}."
    ]


def with_labels(values: Labelled, table: Table, weights: Labelled, key: Key) -> Labelled:
    """A table's values under the labels in its key, with what the user should know of that."""
    warnings = list(values.warnings)
    if not key.stated and weights.key and table.matches(weights.key):
        warnings.append(
            f"{weights.name} names {weights.key!r} as its key, but that column of "
            f"{table.name} holds none of its labels, and was not used."
        )
    if key.column is None:
        if not key.stated:
            warnings += unlabelled_warnings(table.name, weights, None)
            if weights.labels and not weights.named and any(table.header):
                lacking = f"No column of {table.name} holds the labels of the weights."
                values = values.noting(lacking)
        return replace(values, warnings=warnings)
    title = table.title(key.column)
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


def _inferred_key(table: Table, weights: Labelled, values: int | None) -> int | None:
    """The column, other than `values`, that holds the weights' labels or was meant to."""
    labels = weights.labels
    if not labels:
        return None
    columns = table.columns
    others = [k for k in range(len(columns)) if k != values]
    if not weights.named:
        others = [k for k in others if not _holds_ranks(table, k, labels)]
    # A column that holds every label, whatever else it holds.
    rows = {k: places_of(labels, columns[k]) for k in others}
    complete = [k for k in others if rows[k] and len(columns[k]) == len(labels) + weights.unnamed]
    if not complete and weights.named:
        complete = [k for k in others if rows[k]]
    if len({rows[k] for k in complete}) > 1:
        raise _ask_for_key(table, complete)
    if complete:
        return complete[0]
    # A column that was meant to match must fail by name, and not fall back on row order.
    others = [k for k in others if not is_numbering(columns[k])]
    shared = {k: count_shared(labels, columns[k]) for k in others}
    enough = 0.2 * len(labels) if weights.named else min(0.8 * len(labels), max(len(labels) - 2, 2))
    near = sorted((k for k in others if shared[k] > enough), key=lambda k: -shared[k])
    if near and not weights.named:
        advice = (
            f"If the column '{table.header[near[0]]}' is the key, say so with --id; --drop-missing "
            f"then drops these. If the rows are in the order of the regions, give --id {NO_KEY}."
        )
        raise label_mismatch(weights.name, labels, table.name, columns[near[0]], advice)
    distinct = [k for k in near if are_distinct(columns[k])]
    if len({tuple(map(loose_form, columns[k])) for k in distinct}) > 1:
        raise _ask_for_key(table, distinct)
    worded = [k for k in others if weights.named and _are_names(columns[k])]
    return next(iter([*distinct, *near, *worded]), None)


def _holds_ranks(table: Table, k: int, labels: list[str]) -> bool:
    """Whether column k's title says that it holds ranks, which are numbers like a key's."""
    title = words_of(table.header[k])
    if re.search("(?<![a-z])(rank|order|sort)", title):
        return True
    rows = places_of(labels, table.columns[k])
    if re.search("rank|(?<!b)order|sort", title) and list(rows) != sorted(rows):
        raise Ambiguous(
            f"{table.name}: the column {table.header[k]!r} may be the key, or hold ranks. "
            f"Choose it with --id, or row order with --id {NO_KEY}."
        )
    return False


def _are_names(entries: list[str]) -> bool:
    return bool(entries) and are_distinct(entries) and not any(map(is_value, entries))


def _ask_for_key(table: Table, columns: list[int]) -> Ambiguous:
    names = listed(table.header[k] for k in columns)
    return Ambiguous(f"{table.name}: each of {names} could hold the labels: choose with --id.")

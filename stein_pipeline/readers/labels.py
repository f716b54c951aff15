"""Labelled data, and how two sets of labels are matched."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError


@dataclass(frozen=True)
class Labelled:
    """A matrix or a column of values, the labels of its rows, and its name for messages."""

    values: Array
    labels: list[str] | None
    name: str

    def __post_init__(self) -> None:
        twice = [label for label, count in Counter(self.labels or []).items() if count > 1]
        if twice:
            raise InputError(f"{self.name}: these labels occur more than once: {listed(twice)}.")


def listed(labels: Iterable[str], most: int = 12) -> str:
    shown = [repr(label) for label in labels]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more if shown else "none"


def is_numbering(labels: list[str]) -> bool:
    """Whether these only count the rows, as pandas's 0, 1, … and R's 1, 2, … or V1, V2, … do."""
    styles = (("", 0), ("", 1), ("V", 1), ("X", 1))
    return any(all(x == f"{s}{k}" for k, x in enumerate(labels, first)) for s, first in styles)


def spelling(label: str) -> str:
    """A label as it survives spreadsheets and R, which change zeros, marks and case."""
    number = re.fullmatch(r"X?0*(\d+)(?:[.,]0+)?", label)
    return number[1] if number else re.sub(r"[\W_]", ".", re.sub(r"^X(?=\d)", "", label)).lower()


def order_of(wanted: list[str], given: list[str]) -> Array | None:
    """Where each wanted label stands among those given, or None if the two sets differ."""
    for key in (str, spelling):
        place = {key(label): k for k, label in enumerate(given)}
        if len(place) == len(wanted) == len(given) and set(map(key, wanted)) == set(place):
            return np.array([place[key(label)] for label in wanted])
    return None


def mismatch(first: str, ours: list[str], second: str, theirs: list[str]) -> InputError:
    def only(these: list[str], those: list[str]) -> str:
        known = set(those)
        return listed(label for label in these if label not in known)

    return InputError(
        f"the labels do not match. Only in {first} ({len(ours)} labels): {only(ours, theirs)}. "
        f"Only in {second} ({len(theirs)} labels): {only(theirs, ours)}."
    )


def with_labels(values: Array, rows: list[str], columns: list[str], name: str) -> Labelled:
    """A matrix that is labelled on both sides, with its columns in the order of its rows."""
    by_rows = Labelled(values, rows, name)
    order = order_of(rows, columns)
    # Default column names may match numeric ids by chance. Reordering then spoils the matrix.
    if is_numbering(columns) and (order is None or _tidiness(values) > _tidiness(values[:, order])):
        return by_rows
    if order is not None:
        return Labelled(values[:, order], rows, name)
    if is_numbering(rows):
        return Labelled(values, columns, name)
    raise mismatch(f"the rows of {name}", rows, "its columns", columns)


def _tidiness(x: Array) -> int:
    return int(not np.ptp(x.diagonal())) + int(np.array_equal(x != 0, x.T != 0))


def align(first: Labelled, second: Labelled) -> tuple[Array, str]:
    """The order that puts the second's rows beside the first's, and a sentence on how."""
    ours, theirs = first.labels, second.labels
    if ours and theirs:
        order = order_of(ours, theirs)
        if order is not None:
            return order, "Rows were matched by their labels."
        numbered = [is_numbering(ours), is_numbering(theirs)]
        if not all(numbered) and (not any(numbered) or set(ours) & set(theirs)):
            raise mismatch(first.name, ours, second.name, theirs)
    if len(first.values) != len(second.values):
        raise InputError(
            f"the sizes differ: {first.name} has {len(first.values)} rows, "
            f"and {second.name} has {len(second.values)}."
        )
    bare = second if not theirs or (ours and not is_numbering(ours)) else first
    reason = "only numbers its rows" if bare.labels else "has no labels"
    return np.arange(len(first.values)), f"Row order was used, as {bare.name} {reason}."

"""Matching two inputs, so that they have the same objects in the same order, with no gaps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, issparse

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import (
    and_more,
    common_key,
    label_mismatch,
    listed,
    numberings_holding,
    order_of,
    orders_conflict,
)
from stein_pipeline.readers.formats.labelled import Labelled
from stein_pipeline.readers.limits import FEWEST_ROWS

_BY_LABELS = "Rows were matched by their labels."


class Matched(NamedTuple):
    """Two inputs with the same objects in the same order, and notes on how they were matched."""

    first: Labelled
    second: Labelled
    notes: list[str]


class _Indices(NamedTuple):
    """The rows of two inputs that belong together, and notes on how they were found."""

    ours: Array
    theirs: Array
    notes: list[str]


def match_rows(first: Labelled, second: Labelled, drop_missing: bool | None) -> Matched:
    """Both inputs in the order of the first, and notes on how they were matched.

    An object that lacks a match or a value is refused, unless `drop_missing`. If that is None,
    the refusal does not offer to drop it.
    """
    if not drop_missing:
        _refuse_gaps(first, drop_missing, second)
        _refuse_gaps(second, drop_missing, first)
    _refuse_infinities(first)
    _refuse_infinities(second)
    first = _with_unlinked_regions(first, second)
    ours, theirs, notes = _matching_indices(first, second, drop_missing)
    if not (first.named and second.named):
        _refuse_other_places(first, ours, second, theirs)
    named, rows = (second, theirs) if second.named and not first.named else (first, ours)
    first, second = first.take(ours), second.take(theirs)
    complete = _objects_without_gaps(first, second)
    if not complete.all():
        lacking = [named.label(k) for k in rows[~complete]]
        notes.append(f"Dropped for a missing value: {listed(lacking, len(lacking))}.")
        first, second = (data.take(np.flatnonzero(complete)) for data in (first, second))
    if first.n < FEWEST_ROWS:
        raise InputError(f"only {first.n} objects are left; a test needs at least {FEWEST_ROWS}.")
    return Matched(first, second, notes)


def _entries(data: Labelled, test: np.ufunc) -> Array:
    """The indices of the values that pass the test, with the shape (entries, dimensions)."""
    if not issparse(data.values):
        return np.argwhere(test(data.values))
    links = coo_array(data.values)
    passes = test(links.data)
    return np.column_stack([links.row[passes], links.col[passes]])


def _off_diagonal(entries: Array) -> Array:
    """The index pairs (i, j) with i ≠ j. The indices of a column of values are all kept."""
    return entries if entries.shape[1] == 1 else entries[entries[:, 0] != entries[:, 1]]


def _place_of_first(data: Labelled, entries: Array) -> str:
    """Where the first of these entries was written, or else the input's name."""
    return data.place(*entries[0].tolist()) if data.place else data.name


def _labels_of_entries(data: Labelled, entries: Array) -> str:
    """The objects, or pairs of objects, that the first entries concern, for a message."""
    distinct = np.unique(np.sort(entries, axis=1), axis=0)
    shown = [" with ".join(repr(data.label(k)) for k in dict.fromkeys(x)) for x in distinct[:12]]
    return and_more(shown, len(distinct))


def _refuse_gaps(data: Labelled, drop_missing: bool | None, partner: Labelled) -> None:
    """Raise an InputError if the matrix has a NaN, unless those are just its whole diagonal.

    If it has no labels, the error names the objects by those of `partner`, the test's other matrix.
    `drop_missing` is None for a test that has no such option, so that none is advised.
    """
    gaps = _entries(data, np.isnan)
    if len(_off_diagonal(gaps)) or len(gaps) == data.n:
        gaps = _off_diagonal(gaps)
    if len(gaps):
        named = partner if not data.labels and partner.ordered and partner.n == data.n else data
        advice = "drop those objects with --drop-missing"
        if drop_missing is None:
            advice = "remove them"
        raise InputError(
            f"{_place_of_first(data, gaps)}: a value is missing, for "
            f"{_labels_of_entries(named, gaps)}. Fill in what is missing, or {advice}."
        )


def _refuse_infinities(data: Labelled) -> None:
    found = _off_diagonal(_entries(data, np.isinf))
    if len(found):
        raise InputError(
            f"{_place_of_first(data, found)}: 'inf' is not a finite number, "
            f"for {_labels_of_entries(data, found)}."
        )


def _with_unlinked_regions(weights: Labelled, values: Labelled) -> Labelled:
    """The weights with the regions that their file counts but never links, named by the values."""
    if not weights.unnamed:
        return weights
    ours, theirs = weights.labels or [], values.labels or []
    n = weights.n + weights.unnamed
    key = common_key(ours, theirs)
    known = set(map(key, ours))
    unlinked = [label for label in theirs if key(label) not in known]
    if len(unlinked) != weights.unnamed or len(theirs) != n:
        raise InputError(
            f"{weights.name}: announces {n} regions, and links {weights.n}. To name the others, "
            f"{values.name} needs a key column with just these {n} regions."
        )
    grown = weights.values.copy()
    grown.resize((n, n))
    return replace(weights, values=grown, labels=ours + unlinked, unnamed=0)


def _matching_indices(first: Labelled, second: Labelled, drop_missing: bool | None) -> _Indices:
    """The indices in each input of the objects that match, by label or by row order, and notes."""
    ours, theirs = first.labels or [], second.labels or []
    if not (first.named and second.named):
        _refuse_hidden_labels(first, second)
    if ours and theirs:
        order = order_of(ours, theirs)
        if order is not None:
            return _Indices(np.arange(first.n), order, [_BY_LABELS])
        if (
            (first.named and second.named)
            or ((first.named or second.named) and set(ours) & set(theirs))
            or (second.key and first.n != second.n and ours[0] == theirs[0])
        ):
            return _shared_label_indices(first, second, drop_missing)
    if first.n != second.n:
        advice = " Only objects that are labelled in both can be dropped." if drop_missing else ""
        raise InputError(
            f"the sizes differ: {first.name} has {first.n} rows, "
            f"and {second.name} has {second.n}.{advice}"
        )
    for data, other in ((first, second), (second, first)):
        if not data.ordered:
            raise InputError(
                f"{data.name} lists its labels in no order, so {other.name} needs those labels too."
            )
    bare = second if not theirs or first.named else first
    reason = "only numbers its rows" if bare.labels else "has no labels"
    return _Indices(
        np.arange(first.n), np.arange(first.n), [f"Row order was used, as {bare.name} {reason}."]
    )


def _refuse_hidden_labels(first: Labelled, second: Labelled) -> None:
    """Refuse row order where an input's skipped lines name the objects in another order."""
    ours, theirs = (x.labels or [] if x.named else x.skipped_texts for x in (first, second))
    if orders_conflict(ours, theirs, first.n):
        bare = second if first.named else first
        raise InputError(
            f"{bare.name}, line {bare.skipped[0].line}: the text around the numbers seems to name "
            "the objects, in another order than the other file. Put each name before its row."
        )


def _refuse_other_places(first: Labelled, ours: Array, second: Labelled, theirs: Array) -> None:
    """Refuse to pair these rows if both inputs have coordinates, which differ beyond rounding."""
    if first.points is None or second.points is None:
        return
    here, there = first.points[ours], second.points[theirs]
    with np.errstate(invalid="ignore"):
        gaps = np.abs(here - there)
    gaps[:, 0] = np.minimum(gaps[:, 0], np.abs(gaps[:, 0] - 360))  # longitudes from 0 or −180
    rounding = max(_last_decimal(here), _last_decimal(there)) / 2 + 1e-7 * np.abs(here)
    differing = np.flatnonzero((gaps > rounding).any(axis=1))
    if len(differing):
        k = differing[0]
        raise InputError(
            f"{first.name} and {second.name} would be paired by row order, but their coordinates "
            f"differ in {len(differing):,} of {len(ours):,} rows: row {theirs[k] + 1} lies at "
            f"{tuple(here[k].tolist())} in one and at {tuple(there[k].tolist())} in the other. "
            f"Give {second.name} alone, as it has its own coordinates, or give both a column of "
            "names."
        )


def _last_decimal(points: Array) -> float:
    """The unit to which coordinates are rounded, such as 0.01, from 1 down to 10⁻⁹."""
    known = points[np.isfinite(points)]
    decimals = (k for k in range(9) if np.allclose(known, known.round(k), rtol=1e-14, atol=0))
    return 10.0 ** -next(decimals, 9)


def _shared_label_indices(first: Labelled, second: Labelled, drop_missing: bool | None) -> _Indices:
    """The indices in each input of the labels that both have, if the others may be dropped."""
    ours, theirs = first.labels or [], second.labels or []
    key = common_key(ours, theirs)
    place = {key(label): k for k, label in enumerate(theirs)}
    kept = [k for k, label in enumerate(ours) if key(label) in place]
    if first.n == second.n and all(numberings_holding(x, first.n) for x in (ours, theirs)):
        advice = "One counts from 0 and the other from 1: renumber one of them."
        raise label_mismatch(first.name, ours, second.name, theirs, advice)
    if drop_missing is None or len(kept) < FEWEST_ROWS:
        raise label_mismatch(first.name, ours, second.name, theirs)
    if not drop_missing:
        advice = "Mend them, or drop these objects with --drop-missing."
        raise label_mismatch(first.name, ours, second.name, theirs, advice)
    indices = np.array(kept), np.array([place[key(ours[k])] for k in kept])
    notes = [_BY_LABELS]
    for data, used in zip((first, second), indices, strict=True):
        if lone := [data.label(k) for k in np.setdiff1d(np.arange(data.n), used)]:
            notes.append(f"Dropped, as only {data.name} has them: {listed(lone, len(lone))}.")
    return _Indices(*indices, notes)


def _objects_without_gaps(first: Labelled, second: Labelled) -> Array:
    """The mask of the objects that are left, once those with the most gaps are dropped in turn.

    A lone missing pair costs both of its objects.
    """
    n = first.n
    kept = np.ones(n, dtype=bool)
    pairs = [np.zeros(0, dtype=np.int64)]  # each missing pair i < j, as i n + j
    for data in (first, second):
        gaps = _off_diagonal(_entries(data, np.isnan))
        if data.values.ndim == 1:
            kept[gaps[:, 0]] = False
        else:
            pairs.append(gaps.min(axis=1).astype(np.int64) * n + gaps.max(axis=1))
    i, j = np.divmod(np.unique(np.concatenate(pairs)), n)
    while (remaining := kept[i] & kept[j]).any():
        i, j = i[remaining], j[remaining]
        counts = np.bincount(i, minlength=n) + np.bincount(j, minlength=n)
        kept &= counts < counts.max()
    return kept

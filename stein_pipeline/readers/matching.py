"""Two inputs side by side: the same objects in the same order, with no value missing."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, issparse

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.labels import (
    common_key,
    listed,
    mismatch,
    numbering_of,
    order_conflict,
    order_of,
    texts,
)
from stein_pipeline.readers.limits import FEWEST_ROWS


def side_by_side(
    first: Labelled, second: Labelled, drop_missing: bool | None
) -> tuple[Labelled, Labelled, list[str]]:
    """Both in the order of the first, and notes on that. With None, dropping is not on offer."""
    if not drop_missing:
        _refuse_gaps(first, drop_missing, second)
        _refuse_gaps(second, drop_missing, first)
    for data in (first, second):
        _refuse_infinities(data)
    first = _with_islands(first, second)
    ours, theirs, notes = _match(first, second, drop_missing)
    named, rows = (second, theirs) if second.named and not first.named else (first, ours)
    first, second = first.take(ours), second.take(theirs)
    complete = _complete(first, second)
    if not complete.all():
        lacking = [named.label(k) for k in rows[~complete]]
        notes.append(f"Dropped for a missing value: {listed(lacking, len(lacking))}.")
        first, second = (data.take(np.flatnonzero(complete)) for data in (first, second))
    if first.n < FEWEST_ROWS:
        raise InputError(f"only {first.n} objects are left; a test needs at least {FEWEST_ROWS}.")
    return first, second, notes


def _entries(data: Labelled, test: np.ufunc) -> tuple[Array, ...]:
    """The indices of the values that pass the test, row by row."""
    if not issparse(data.values):
        return np.nonzero(test(data.values))
    links = coo_array(data.values)
    return links.row[test(links.data)], links.col[test(links.data)]


def _off_diagonal(entries: tuple[Array, ...]) -> tuple[Array, ...]:
    return entries if len(entries) == 1 else tuple(x[entries[0] != entries[1]] for x in entries)


def _place(data: Labelled, index: list[int]) -> str:
    return data.place(*index) if data.place else data.name


def _refuse_gaps(data: Labelled, drop_missing: bool | None, partner: Labelled) -> None:
    """A diagonal may be missing as a whole. One gap in it shows a damaged row."""
    gaps = _entries(data, np.isnan)
    off = _off_diagonal(gaps)
    if len(off[0]) or len(gaps[0]) == data.n:
        gaps = off
    if len(gaps[0]):
        named = partner if not data.labels and partner.ordered and partner.n == data.n else data
        shown = _pairs_listed(named, gaps)
        advice = (
            "drop those objects with --drop-missing" if drop_missing is False else "remove them"
        )
        raise InputError(
            f"{_place(data, [int(x[0]) for x in gaps])}: a value is missing, for {shown}. "
            f"Fill in what is missing, or {advice}."
        )


def _pairs_listed(data: Labelled, entries: tuple[Array, ...], most: int = 12) -> str:
    distinct = np.unique(np.sort(np.column_stack(entries), axis=1), axis=0)
    shown = [" with ".join(repr(data.label(k)) for k in dict.fromkeys(x)) for x in distinct[:most]]
    return ", ".join(shown) + (f" and {len(distinct) - most} more" if len(distinct) > most else "")


def _refuse_infinities(data: Labelled) -> None:
    found = _off_diagonal(_entries(data, np.isinf))
    if len(found[0]):
        raise InputError(
            f"{_place(data, [int(x[0]) for x in found])}: 'inf' is not a finite number, "
            f"for {_pairs_listed(data, found)}."
        )


def _with_islands(weights: Labelled, values: Labelled) -> Labelled:
    """Name the regions that a file counts but never links, from a table of just so many rows."""
    if not weights.unnamed:
        return weights
    ours, theirs, n = weights.labels or [], values.labels or [], weights.n + weights.unnamed
    key = common_key(ours, theirs)
    known = set(map(key, ours))
    islands = [label for label in theirs if key(label) not in known]
    if len(islands) != weights.unnamed or len(theirs) != n:
        raise InputError(
            f"{weights.name}: announces {n} regions, and links {weights.n}. To name the others, "
            f"{values.name} needs a key column with just these {n} regions."
        )
    grown = weights.values.copy()
    grown.resize((n, n))
    return replace(weights, values=grown, labels=ours + islands, unnamed=0)


def _match(
    first: Labelled, second: Labelled, drop_missing: bool | None
) -> tuple[Array, Array, list[str]]:
    ours, theirs = first.labels or [], second.labels or []
    if not (first.named and second.named):
        _refuse_hidden_labels(first, second)
    if ours and theirs:
        if (order := order_of(ours, theirs)) is not None:
            how = "Rows were matched by their labels."
            return np.arange(first.n), order, [how]
        if first.named and second.named:
            return _in_common(first, second, drop_missing)
        if (first.named or second.named) and set(ours) & set(theirs):
            return _in_common(first, second, drop_missing)
        if second.key and first.n != second.n and ours[0] == theirs[0]:
            return _in_common(first, second, drop_missing)
    if first.n != second.n:
        raise InputError(
            f"the sizes differ: {first.name} has {first.n} rows, and {second.name} has {second.n}."
            + " Only objects that are labelled in both can be dropped." * bool(drop_missing)
        )
    bare = second if not theirs or first.named else first
    reason = "only numbers its rows" if bare.labels else "has no labels"
    for data in (first, second):
        if not data.ordered:
            other = second if data is first else first
            raise InputError(
                f"{data.name} lists its labels in no order, so {other.name} needs those labels too."
            )
    return np.arange(first.n), np.arange(first.n), [f"Row order was used, as {bare.name} {reason}."]


def _refuse_hidden_labels(first: Labelled, second: Labelled) -> None:
    """Names in lines that were skipped may show that row order would be wrong."""
    names = [x.labels or [] if x.named else texts(x.skipped) for x in (first, second)]
    if order_conflict(names[0], names[1], first.n):
        bare = second if first.named else first
        raise InputError(
            f"{bare.name}, line {bare.skipped[0].line}: the text around the numbers seems to name "
            "the objects, in another order than the other file. Put each name before its row."
        )


def _in_common(
    first: Labelled, second: Labelled, drop_missing: bool | None
) -> tuple[Array, Array, list[str]]:
    ours, theirs = first.labels or [], second.labels or []
    key = common_key(ours, theirs)
    place = {key(label): k for k, label in enumerate(theirs)}
    kept = [k for k, label in enumerate(ours) if key(label) in place]
    if len(ours) == len(theirs) and numbering_of(ours, first.n) and numbering_of(theirs, first.n):
        advice = "One counts from 0 and the other from 1: renumber one of them."
        raise mismatch(first.name, ours, second.name, theirs, advice)
    if not drop_missing or len(kept) < FEWEST_ROWS:
        offer = drop_missing is False and len(kept) >= FEWEST_ROWS
        advice = "Mend them, or drop these objects with --drop-missing." * offer
        raise mismatch(first.name, ours, second.name, theirs, advice)
    indices = np.array(kept), np.array([place[key(ours[k])] for k in kept])
    notes = ["Rows were matched by their labels."]
    for data, used in zip((first, second), indices, strict=True):
        if lone := [data.label(k) for k in np.setdiff1d(np.arange(data.n), used)]:
            notes.append(f"Dropped, as only {data.name} has them: {listed(lone, len(lone))}.")
    return *indices, notes


def _complete(first: Labelled, second: Labelled) -> Array:
    """Drop the objects with the most gaps until none is left: both ends of a lone missing pair."""
    kept, n = np.ones(first.n, dtype=bool), first.n
    pairs = [np.zeros(0, dtype=np.int64)]
    for data in (first, second):
        gaps = _off_diagonal(_entries(data, np.isnan))
        if len(gaps) == 1:
            kept[gaps[0]] = False
        else:
            pairs.append(np.minimum(*gaps).astype(np.int64) * n + np.maximum(*gaps))
    i, j = np.divmod(np.unique(np.concatenate(pairs)), n)
    while (open_ := kept[i] & kept[j]).any():
        i, j = i[open_], j[open_]
        counts = np.bincount(i, minlength=n) + np.bincount(j, minlength=n)
        kept &= counts < counts.max()
    return kept

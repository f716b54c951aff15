"""A column of cells as values: numbers, truth values, percentages, dates or ordered text."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import dates
from stein_pipeline.readers.cells.codes import is_code, without_codes
from stein_pipeline.readers.cells.dates import refuse_dates_as_numbers
from stein_pipeline.readers.cells.labels import clean, listed
from stein_pipeline.readers.cells.numbers import (
    TYPED,
    decimal_mark,
    is_missing,
    is_number,
    to_numbers,
)

_FALSE_AND_TRUE = [
    *(("false", "true"), ("f", "t"), ("no", "yes"), ("n", "y"), ("falsch", "wahr")),
    *(("faux", "vrai"), ("falso", "verdadero"), ("falso", "vero"), ("onwaar", "waar")),
]
_SYMBOL = re.compile("[%‰$€£¥]")
_PARTS = {"%": 100, "‰": 1000}
_LIMIT_NAMES = ("lod", "loq", "dl", "mdl", "rl", "ql")
_NOT_DETECTED = re.compile(
    r"n\.?d\.?|b\.?[dq]\.?l\.?|blq|bloq|lo[dq]|(?:not |non-?|un)detect(?:ed)?", re.I
)


@dataclass(frozen=True)
class Cells:
    """The texts of one column, with what their file shows about how numbers are written."""

    texts: list[str]
    place: Callable[[int], str]  # of the text with this index, for a message
    title: str = ""
    delimiter: str = TYPED
    mark: str = ""  # the decimal one, if it is known
    missing: Sequence[str] = ()  # the user's codes

    @cached_property
    def present(self) -> list[int]:
        """The indices of the cells that are not missing."""
        gaps = {x for x in set(self.texts) if is_missing(x) or is_code(x, self.missing)}
        return [k for k, text in enumerate(self.texts) if text not in gaps]

    def only(self, indices: Sequence[int]) -> "Cells":
        """The cells at these indices."""
        texts = [self.texts[k] for k in indices]
        return replace(self, texts=texts, place=lambda k: self.place(indices[k]))

    def followed_by(self, other: "Cells") -> "Cells":
        """Two columns as one, so that they are read on one scale."""
        size = len(self.texts)

        def place(k: int) -> str:
            return self.place(k) if k < size else other.place(k - size)

        return replace(self, texts=self.texts + other.texts, place=place)

    def check_scale(self) -> None:
        """Refuse numbers such as 1,200 if nothing shows what the comma means.

        Either reading keeps their order and their ratios, so only their size is in doubt.
        """
        marked = [k for k in self.present if re.search(r"\d,\d", self.texts[k])]
        bare = [_SYMBOL.sub("", self.texts[k]).strip() for k in self.present]
        if marked and self.delimiter != ";" and not (self.mark or decimal_mark(bare)):
            raise InputError(
                f"{self.place(marked[0])}: the comma in {self.texts[marked[0]]!r} could mark "
                "decimals or thousands. Save the numbers with no thousands separator."
            )

    def numbers(self) -> Array:
        """The cells as plain numbers, with NaN for the user's codes."""
        values = to_numbers(self.texts, self.place, self.delimiter, self.mark)
        return without_codes(values, self.missing)


class Column(NamedTuple):
    """A column's values, with NaN where one is missing."""

    values: Array
    kind: str = ""  # what they were read as, unless they are plain numbers
    is_time: bool = False
    has_scale: bool = True  # false for dates and ordered text
    doubts: Sequence[str] = ()  # each needs a warning


def measurements(cells: Cells) -> Column:
    """The cells as amounts: numbers, truth values, or numbers that all have one symbol."""
    try:
        return Column(cells.numbers())
    except InputError:
        return _among_the_gaps(cells, _measured(cells.only(cells.present)))


def ranked(cells: Cells, order: Sequence[str] = (), date_format: str | None = None) -> Column:
    """The cells as values of which only the order counts.

    Besides `measurements`, they may be texts from `order`, dates, or beyond a limit of detection.
    """
    if order:
        return _in_order(cells, order)
    given = cells.only(cells.present)
    if date_format not in (None, dates.NO_DATES):
        read = dates.in_format(given.texts, str(date_format), given.place)
        return _among_the_gaps(cells, _of_dates(read))
    try:
        found = _measured(given)
    except InputError as refusal:
        return _among_the_gaps(cells, _unmeasured(given, refusal))
    if date_format is None and not found.kind:
        refuse_dates_as_numbers(given.texts, found.values, given.title, given.place)
    return _among_the_gaps(cells, found)


def _of_dates(read: dates.Dates) -> Column:
    return Column(read.seconds, read.kind, is_time=True, has_scale=False, doubts=read.doubts)


def _among_the_gaps(cells: Cells, present: Column) -> Column:
    """The column of all the cells, from that of those which are not missing."""
    values = np.full(len(cells.texts), np.nan)
    values[cells.present] = present.values
    return present._replace(values=values)


def _measured(cells: Cells) -> Column:
    """`measurements` of cells none of which is missing."""
    words = {text.lower() for text in set(cells.texts)}
    for false, true in _FALSE_AND_TRUE:
        if words and words <= {false, true}:
            values = np.array([text.lower() == true for text in cells.texts], dtype=float)
            return Column(values, f"1 for {true!r} and 0 for {false!r}")
    symbols = set(_SYMBOL.findall("".join(words)))
    if len(symbols) != 1:
        return Column(cells.numbers())
    (symbol,) = symbols
    bare = [text.replace(symbol, "", 1).strip() for text in cells.texts]
    for k, text in enumerate(bare):
        if not is_number(text):
            raise InputError(f"{cells.place(k)}: {cells.texts[k][:40]!r} is not a finite number.")
        if symbol in _PARTS and text == cells.texts[k] and text.strip("0.,"):
            raise InputError(
                f"{cells.place(k)}: {text!r} has no {symbol}, but other values have. Write all of "
                "them in one way."
            )
    values = replace(cells, texts=bare, mark="").numbers()
    return Column(values / _PARTS.get(symbol, 1), f"numbers with {symbol}")


def _unmeasured(cells: Cells, refusal: InputError) -> Column:
    """Cells that are no amounts, as dates or with a limit of detection. Or else raise `refusal`."""
    _refuse_not_detected(cells)
    if any(text.startswith(("<", ">")) for text in cells.texts):
        return _with_limits(cells)
    if found := dates.read_dates(cells.texts, cells.place):
        return _of_dates(found)
    distinct = list(dict.fromkeys(cells.texts))
    if advice := dates.format_advice(distinct):
        raise InputError(f"{refusal} {advice}")
    if 2 * sum(map(is_number, distinct)) < len(distinct):
        advice = f"To rank text, list it from lowest to highest with --order: {listed(distinct)}."
    else:
        advice = "If it stands for a missing value, say so with --missing."
    raise InputError(f"{refusal} {advice}")


def _refuse_not_detected(cells: Cells) -> None:
    """Refuse a word such as ND among amounts, where it most likely marks the lowest values."""
    distinct = list(dict.fromkeys(cells.texts))
    word = next(filter(_NOT_DETECTED.fullmatch, distinct), None)
    limit = next((text for text in distinct if text.startswith("<")), None)
    if word is None or not (limit or any(map(is_number, distinct))):
        return
    spelling = limit or "<LOD"
    advice = f"If it means not detected, it is a value under the limit: write it as {spelling!r}."
    if not limit:
        advice += " Only if nothing was measured, name it with --missing."
    place = cells.place(cells.texts.index(word))
    raise InputError(f"{place}: {word!r} is not a finite number. {advice}")


def _with_limits(cells: Cells) -> Column:
    """Amounts of which some are only known to be under one limit, or over one. Those are ties."""
    bare = [text.lstrip("<>= ") for text in cells.texts]
    is_named = np.array([text.lower() in _LIMIT_NAMES for text in bare])
    signs = np.array([text[0] for text in cells.texts])
    is_censored = np.isin(signs, ["<", ">"])
    has_number = np.flatnonzero(~(is_named & is_censored))
    values = np.full(len(bare), np.nan)
    values[has_number] = _measured(replace(cells, texts=bare).only(has_number.tolist())).values
    kinds = []
    for sign, direction in (("<", -1), (">", 1)):
        beyond: list[int] = np.flatnonzero(signs == sign).tolist()
        if not beyond:
            continue
        first = cells.texts[beyond[0]]
        limits = {bare[k].lower() if is_named[k] else values[k] for k in beyond}
        # "<=" leaves the order to a value at the limit open too.
        compare = np.greater_equal if "=" in first else np.greater
        outside = ~is_censored & compare(direction * values, direction * values[beyond[0]])
        if len(limits) > 1 or outside.any():
            other = next((k for k in beyond if cells.texts[k] != first), int(outside.argmax()))
            raise InputError(
                f"{cells.place(other)}: {cells.texts[other]!r} and {first!r} have no known order. "
                "Write every value beyond the widest limit of detection as that one limit."
            )
        values[beyond] = direction * np.inf
        kinds.append(f"{len(beyond):,} of {first!r}")
    return Column(values, f"numbers, with {' and '.join(kinds)} as ties")


def _in_order(cells: Cells, order: Sequence[str]) -> Column:
    """Each text's place in `order`, whatever its case. An answer such as "None" is no gap there."""
    places = {clean(text).casefold(): k for k, text in enumerate(order)}
    if len(places) < len(order):
        raise InputError(f"--order lists a text twice: {listed(order)}.")
    values = np.array([places.get(text.casefold(), np.nan) for text in cells.texts], dtype=float)
    for k in cells.present:
        if np.isnan(values[k]):
            raise InputError(f"{cells.place(k)}: {cells.texts[k][:40]!r} is not in --order.")
    return Column(values, f"ordered text, from {order[0]!r} to {order[-1]!r}", has_scale=False)

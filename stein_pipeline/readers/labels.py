"""Labels, and the changes to them that are forgiven."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Row
from stein_pipeline.readers.numbers import is_number, is_whole

_WORD = re.compile(r"[^\W_]+")
_NUMBERINGS = (("{}", 0), ("{}", 1), ("V{}", 1), ("X{}", 1), ("[{},]", 1), ("[,{}]", 1))


def listed(labels: Iterable[object], most: int = 12) -> str:
    shown = [repr(label) for label in labels]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more if shown else "none"


def check_distinct(labels: Iterable[str], name: str) -> None:
    if twice := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"{name}: these labels occur more than once: {listed(twice)}.")


def is_numbering(labels: Sequence[str]) -> bool:
    """Whether these only count the rows, as pandas's 0, 1, … and R's 1, 2, … or V1, V2, … do."""
    return any(
        all(x == style.format(k) for k, x in enumerate(labels, first))
        for style, first in _NUMBERINGS
    )


def numbering_of(labels: Iterable[str], n: int) -> list[list[str]]:
    """Those of 0 … n − 1 and 1 … n that hold all these labels."""
    given = set(labels)
    numberings = ([str(k) for k in range(first, first + n)] for first in (0, 1))
    return [numbers for numbers in numberings if given.issubset(numbers)]


def are_ids(cells: Sequence[str]) -> bool:
    """Distinct names or whole numbers, that a row of distances with its 0 would not be."""
    numbers = [cell for cell in cells if is_number(cell)]
    plain = all(is_whole(x) and int(x) > 0 for x in numbers)
    return is_numbering(cells) or (plain and all(cells) and len(set(cells)) == len(cells))


def count_up(cells: Sequence[str]) -> bool:
    """Whether these are whole numbers that rise by one, but for a single gap."""
    if len(cells) < 3 or not all(map(is_whole, cells)):
        return False
    steps = [int(b) - int(a) for a, b in pairwise(cells)]
    return min(steps) == 1 and sum(steps) <= len(steps) + (len(steps) > 2)


def stand_out(ids: Sequence[str], values: Array) -> bool:
    """Whether numbers are unlike these values: far larger, or whole where they are not."""
    if len(set(ids)) < len(ids) or not all(re.fullmatch(r"[0-9]+(\.[0-9]+)?", x) for x in ids):
        return False
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if sorted(map(float, ids))[len(ids) // 2] / 10 > sizes.max(initial=0):
        return True
    return all(map(is_whole, ids)) and len(sizes) > 2 and np.mean(sizes % 1 != 0) >= 0.9


def spelling(label: str) -> str:
    """A label as it survives spreadsheets and R, which change zeros, marks and case."""
    number = re.fullmatch(r"X?0*(\d+)(?:[.,]0+)?", label)
    return number[1] if number else re.sub(r"[\W_]", ".", re.sub(r"^X(?=\d)", "", label)).lower()


def common_key(ours: Sequence[str], theirs: Sequence[str]) -> Callable[[str], str]:
    """What two lists of labels are compared by: their spelling, unless that merges two of them."""
    distinct = all(len(set(map(spelling, x))) == len(x) for x in (ours, theirs))
    return spelling if distinct else str


def order_of(wanted: Sequence[str], given: Sequence[str]) -> Array | None:
    """Where each wanted label stands among those given, or None if the two sets differ."""
    for key in (str, spelling):
        place = {key(label): k for k, label in enumerate(given)}
        if len(place) == len(wanted) == len(given) and set(map(key, wanted)) == set(place):
            return np.array([place[key(label)] for label in wanted])
    return None


def words_of(texts: Iterable[str]) -> list[str]:
    """The words that occur only once, and so can stand for a label, in their order."""
    words = Counter(word for text in texts for word in _WORD.findall(text.lower()))
    return [word for word, count in words.items() if count == 1]


def order_conflict(first: Sequence[str], second: Sequence[str], n: int) -> bool:
    """Whether two texts each name about n things, the same ones, in different orders."""
    enough = max(n - 2, 3)
    if min(sum(map(len, parts)) for parts in (first, second)) < enough:
        return False
    ours, theirs = words_of(first), words_of(second)
    shared = set(ours) & set(theirs)
    ours, theirs = ([word for word in words if word in shared] for words in (ours, theirs))
    if len(shared) >= enough:
        return ours != theirs
    # Labels may share all their words, as "north 1" and "south 1" do with "north 2".
    for labels, parts in ((first, second), (second, first)):
        text = _phrase(" ".join(parts))
        places = [k for label in labels if (k := text.find(_phrase(label))) >= 0]
        if len(places) >= enough and places != sorted(places):
            return True
    return False


def _phrase(text: str) -> str:
    return " ".join(["", *_WORD.findall(text.lower()), ""])


def texts(rows: Iterable[Row]) -> list[str]:
    return [row.text for row in rows]


def mismatch(
    first: str, ours: Sequence[str], second: str, theirs: Sequence[str], advice: str = ""
) -> InputError:
    key = common_key(ours, theirs)

    def only(these: Sequence[str], those: Sequence[str]) -> str:
        known = set(map(key, those))
        return listed(label for label in these if key(label) not in known)

    return InputError(
        f"the labels do not match. Only in {first} ({len(ours)} labels): {only(ours, theirs)}. "
        f"Only in {second} ({len(theirs)} labels): {only(theirs, ours)}. {advice}".rstrip()
    )

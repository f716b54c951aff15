"""Labels: what tells them from values, and which changes to them are forgiven."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.numbers import is_number, is_whole

_WORD = re.compile(r"[^\W_]+")
_NUMBERINGS = (("{}", 0), ("{}", 1), ("V{}", 1), ("X{}", 1), ("[{},]", 1), ("[,{}]", 1))


def clean(label: object) -> str:
    """A label as text that is the same whichever way its accents and spaces were typed."""
    return " ".join(unicodedata.normalize("NFC", str(label)).replace("\u200b", "").split())


def words_of(title: str) -> str:
    """A title's words in lower case with single spaces, as "sample date" for "SampleDate_2"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)
    return " ".join(re.findall(r"[^\W\d_]+", spaced.lower()))


def listed(labels: Iterable[object], most: int = 12) -> str:
    """The first labels in quotes, and a count of the rest, for a message."""
    quoted = [repr(label) for label in labels]
    return and_more(quoted[:most], len(quoted)) or "none"


def and_more(shown: Sequence[str], total: int) -> str:
    """The items joined by commas, and then how many more of the total are not shown."""
    text = ", ".join(shown)
    return f"{text} and {total - len(shown)} more" if total > len(shown) else text


def are_distinct(labels: Sequence[object]) -> bool:
    return len(set(labels)) == len(labels)


def check_distinct(labels: Iterable[str], name: str) -> None:
    if twice := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"{name}: these labels occur more than once: {listed(twice)}.")


def is_numbering(labels: Sequence[str]) -> bool:
    """Whether these only count the rows, as pandas's 0, 1, … and R's 1, 2, … or V1, V2, … do."""
    return any(
        all(x == style.format(k) for k, x in enumerate(labels, first))
        for style, first in _NUMBERINGS
    )


def numberings_holding(labels: Iterable[str], n: int) -> list[list[str]]:
    """Which of the two lists 0 … n − 1 and 1 … n hold all these labels."""
    given = set(labels)
    numberings = ([str(k) for k in range(first, first + n)] for first in (0, 1))
    return [numbers for numbers in numberings if given.issubset(numbers)]


def sorted_if_numbered(labels: list[str]) -> list[str]:
    """Distinct labels, put in order if they are the numbers from 0 or 1 without a gap."""
    numberings = numberings_holding(labels, len(labels))
    return numberings[0] if numberings else labels


def is_word_or_whole(cell: str) -> bool:
    """Whether a cell could well be a label, as a number with a sign or decimals could not."""
    return is_whole(cell) or not is_number(cell)


def are_ids(cells: Sequence[str]) -> bool:
    """Whether cells count rows, or are distinct words or whole numbers without a distance's 0."""
    positive = all(is_whole(x) and int(x) > 0 for x in cells if is_number(x))
    return is_numbering(cells) or (positive and all(cells) and are_distinct(cells))


def are_consecutive(cells: Sequence[str]) -> bool:
    """Whether these are whole numbers that rise by one, but for a single gap."""
    if len(cells) < 3 or not all(map(is_whole, cells)):
        return False
    steps = [int(b) - int(a) for a, b in pairwise(cells)]
    gaps_allowed = 1 if len(steps) > 2 else 0
    return min(steps) == 1 and sum(steps) <= len(steps) + gaps_allowed


def are_unlike_values(ids: Sequence[str], values: Array) -> bool:
    """Whether distinct numbers are far larger than the values, or whole where those are not."""
    if not are_distinct(ids) or not all(re.fullmatch(r"[0-9]+(\.[0-9]+)?", x) for x in ids):
        return False
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    median = sorted(map(float, ids))[len(ids) // 2]
    if median / 10 > sizes.max(initial=0):
        return True
    return all(map(is_whole, ids)) and len(sizes) > 2 and np.mean(sizes % 1 != 0) >= 0.9


def loose_form(label: str) -> str:
    """A label without what spreadsheets and R change: leading zeros, punctuation and case."""
    if number := re.fullmatch(r"X?0*(\d+)(?:[.,]0+)?", label):
        return number[1]
    return re.sub(r"[\W_]", ".", re.sub(r"^X(?=\d)", "", label)).lower()


def common_key(ours: Sequence[str], theirs: Sequence[str]) -> Callable[[str], str]:
    """The function to compare two lists of labels by: `loose_form`, unless that merges two."""
    distinct = all(len(set(map(loose_form, x))) == len(x) for x in (ours, theirs))
    return loose_form if distinct else str


def count_shared(ours: Iterable[str], theirs: Iterable[str]) -> int:
    """How many different labels both lists have, compared by their `loose_form`."""
    return len(set(map(loose_form, ours)) & set(map(loose_form, theirs)))


def places_of(wanted: Sequence[str], given: Sequence[str]) -> tuple[int, ...]:
    """Where each wanted label stands among those given, or () unless each stands there once."""
    for key in (str, loose_form):
        ours, theirs = list(map(key, wanted)), list(map(key, given))
        counts = Counter(theirs)
        if are_distinct(ours) and all(counts[label] == 1 for label in ours):
            place = {label: k for k, label in enumerate(theirs)}
            return tuple(place[label] for label in ours)
    return ()


def order_of(wanted: Sequence[str], given: Sequence[str]) -> Array | None:
    """Where each wanted label stands among those given, or None if the two sets differ."""
    places = places_of(wanted, given)
    return np.array(places) if len(places) == len(wanted) == len(given) else None


def unique_words(texts: Iterable[str]) -> list[str]:
    """The words that occur only once, and so can stand for a label, in their order."""
    words = Counter(word for text in texts for word in _WORD.findall(text.lower()))
    return [word for word, count in words.items() if count == 1]


def orders_conflict(first: Sequence[str], second: Sequence[str], n: int) -> bool:
    """Whether two lists of labels or lines name about n things, the same, in different orders."""
    enough = max(n - 2, 3)
    if min(sum(map(len, parts)) for parts in (first, second)) < enough:
        return False
    ours, theirs = unique_words(first), unique_words(second)
    shared = set(ours) & set(theirs)
    if len(shared) >= enough:
        return [x for x in ours if x in shared] != [x for x in theirs if x in shared]
    # Labels may share all their words, as "north 1" and "south 1" do with "north 2".
    for labels, parts in ((first, second), (second, first)):
        text = _spaced_words(" ".join(parts))
        places = [text.find(_spaced_words(label)) for label in labels]
        places = [k for k in places if k >= 0]
        if len(places) >= enough and places != sorted(places):
            return True
    return False


def _spaced_words(text: str) -> str:
    """A text's words in lower case, with one space before and after each."""
    return " ".join(["", *_WORD.findall(text.lower()), ""])


def label_mismatch(
    first: str, ours: Sequence[str], second: str, theirs: Sequence[str], advice: str = ""
) -> InputError:
    """The refusal that lists the labels which only `first` has, and which only `second` has."""
    key = common_key(ours, theirs)

    def unmatched(labels: Sequence[str], others: Sequence[str]) -> str:
        known = set(map(key, others))
        return f"({len(labels)} labels): {listed(x for x in labels if key(x) not in known)}"

    return InputError(
        f"the labels do not match. Only in {first} {unmatched(ours, theirs)}. "
        f"Only in {second} {unmatched(theirs, ours)}. {advice}".rstrip()
    )

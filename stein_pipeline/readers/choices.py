"""What a user says about a file that has two readings, and the refusal that asks for it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from stein_pipeline.errors import InputError
from stein_pipeline.readers.limits import TooLarge

T = TypeVar("T")
LAYOUTS = ("diagonal", "no-diagonal", "row-names", "square", "pairs", "directed", "undirected")


class Ambiguous(InputError):
    """The file has more than one reading, so no other reader may be tried on it."""


@dataclass(frozen=True)
class Choices:
    """The user's --sheet, --matrix, --layout and --missing for one file."""

    sheet: str | None = None
    matrix: str | None = None
    layout: str | None = None
    missing: tuple[str, ...] = ()


NO_CHOICES = Choices()


def as_codes(missing: Any) -> tuple[str, ...]:
    """The codes for a missing value as text, from none, one or several texts or numbers."""
    if missing is None:
        return ()
    several = isinstance(missing, Iterable) and not isinstance(missing, str)
    return tuple(str(code).strip() for code in (missing if several else [missing]))


def for_two_files(
    sheet: Any = None, matrix: Any = None, layout: Any = None, missing: Any = None
) -> list[Choices]:
    """The choices for each of two files, from options that are one value for both, or a pair."""
    pairs = []
    for option, given in (("sheet", sheet), ("matrix", matrix), ("layout", layout)):
        values = list(given) if isinstance(given, list | tuple) else [given]
        if len(values) > 2:
            raise InputError(f"give {option} once for both files, or once for each.")
        values = [None if x in (None, "") else str(x) for x in values or [None]]
        pairs.append((values[0], values[-1]))
    for value in pairs[-1]:
        if value is not None and value not in LAYOUTS:
            raise InputError(f"layout must be one of {', '.join(LAYOUTS)}, but is {value!r}.")
    codes = as_codes(missing)
    return [Choices(a, b, c, codes) for a, b, c in zip(*pairs, strict=True)]


def pick(name: str, things: str, titles: Sequence[str], option: str, wanted: str | None) -> int:
    """The index of the sheet or matrix that is wanted, by its title or its number from 1."""
    # A file with one matrix ignores --matrix, which may be meant for the other file.
    if len(titles) == 1 and (wanted is None or option == "matrix"):
        return 0
    numbers = [str(k + 1) for k in range(len(titles))]
    if wanted is not None:
        for keys in (list(titles), [title.casefold() for title in titles], numbers):
            for key in (wanted, wanted.casefold()):
                if keys.count(key) == 1:
                    return keys.index(key)
    offered = ", ".join(f"{k} ({title!r})" for k, title in zip(numbers[:12], titles, strict=False))
    lacking = "" if wanted is None else f"has no {option} {wanted!r}. It "
    raise Ambiguous(
        f"{name}: {lacking}holds {len(titles)} {things}: {offered}. Choose with --{option}, "
        "once for both files or once for each."
    )


def ask_for_layout(place: str, doubt: str, readings: Mapping[str, str]) -> Ambiguous:
    """The refusal that offers each layout in `readings`, with what it would make of the file."""
    offers = "; ".join(f"with --layout {layout} it is {what}" for layout, what in readings.items())
    return Ambiguous(f"{place}: {doubt}. Choose: {offers}.")


def first_success(read: Callable[[Any], T], candidates: Iterable[Any]) -> T:
    """What `read` makes of the first candidate that it does not refuse.

    If it refuses all, the first refusal is raised. An ambiguous one is raised at once.
    """
    errors = []
    for candidate in candidates:
        try:
            return read(candidate)
        except Ambiguous:
            raise
        except InputError as error:
            errors.append(error)
            if isinstance(error, TooLarge):
                break
    raise errors[0]

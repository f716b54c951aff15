"""The options that every test takes, checked before any file is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from stein_pipeline.api.seeds import checked_smallest_p, seed_of
from stein_pipeline.errors import InputError
from stein_pipeline.theory.tails import ALTERNATIVES

MOST_PERMUTATIONS = 10**8


def require_choice(name: str, value: str, allowed: Sequence[str]) -> None:
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}, but is {value!r}.")


@dataclass(frozen=True)
class Options:
    alternative: str
    permutations: int | None
    seed: int
    smallest_p: float
    bound: bool

    @classmethod
    def checked(
        cls, alternative: str, permutations: Any, seed: Any, rng: Any, smallest_p: Any, bound: bool
    ) -> "Options":
        """The options from a caller's arguments. A bad one raises an InputError."""
        require_choice("alternative", alternative, ALTERNATIVES)
        if permutations is not None and not (
            _within(permutations, 1, MOST_PERMUTATIONS) and permutations == int(permutations)
        ):
            raise InputError(
                f"permutations must be a whole number from 1 to {MOST_PERMUTATIONS:,}."
            )
        smallest_p = checked_smallest_p(smallest_p)
        size = None if permutations is None else int(permutations)
        return cls(alternative, size, seed_of(seed, rng), smallest_p, bool(bound))

    def permutations_for(self, n: int) -> int:
        """How many permutations to draw for n objects: as asked, or else the default."""
        return self.permutations or (99_999 if n <= 500 else 9_999)


def _within(x: Any, low: float, high: float) -> bool:
    return isinstance(x, Real) and low <= float(x) <= high

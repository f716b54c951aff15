"""The types that an axis of the grid can have. Each model says which its own have."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any

from stein_pipeline.errors import InputError

LONGEST_TEXT = 1000


class Axis(ABC):
    rounded = False  # whether the points of a range are rounded to whole numbers

    @abstractmethod
    def check(self, name: str, value: Any) -> Any:
        """Return the value as the model takes it, or raise an InputError."""


def _number(value: Any) -> Any:
    """The value if it is a real number, and else NaN, which fails every comparison."""
    return value if isinstance(value, Real) and not isinstance(value, bool) else float("nan")


@dataclass(frozen=True)
class WholeNumber(Axis):
    most: int
    rounded = True

    def check(self, name: str, value: Any) -> int:
        if not 1 <= _number(value) <= self.most or value != int(value):
            raise InputError(
                f"{name} must be a whole number from 1 to the limit of {self.most:,}, "
                f"but is {value!r}."
            )
        return int(value)


class Probability(Axis):
    def check(self, name: str, value: Any) -> float:
        if not 0 < _number(value) < 1:
            raise InputError(f"{name} must lie strictly between 0 and 1, but is {value!r}.")
        return float(value)


@dataclass(frozen=True)
class RealNumber(Axis):
    rounded: bool = False

    def check(self, name: str, value: Any) -> Any:
        if not abs(_number(value)) < float("inf"):
            raise InputError(f"{name} must be a finite number, but is {value!r}.")
        return value


class Text(Axis):
    def check(self, name: str, value: Any) -> str:
        if not isinstance(value, str):
            raise InputError(f"{name} holds text, but {value!r} is not text: put it in quotes.")
        if not (value.strip() and value.isprintable() and len(value) <= LONGEST_TEXT):
            raise InputError(
                f"{name} must be one line of 1 to {LONGEST_TEXT:,} characters, "
                f"but is {value[:60]!r}."
            )
        return value

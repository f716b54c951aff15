"""The errors that users see, each with a message that stands without a traceback."""

import io
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import NamedTuple


class InputError(ValueError):
    """A config, file, argument or user's model is at fault. Commands exit with status 2.

    Examples
    --------
    >>> try:
    ...     sp.models.Runs(n=100, p=2, d=2)
    ... except sp.InputError as error:
    ...     print(error)
    p must lie strictly between 0 and 1, but is 2.
    """


class NotCovered(InputError):
    """The model does not cover these axis values. A sweep records that in `status`, and goes on.

    Your own model's constructor may raise it too.

    Examples
    --------
    >>> try:
    ...     sp.models.Runs(n=3, p=0.5, d=2)
    ... except sp.NotCovered as error:
    ...     print(error)
    runs needs n > 2d − 1
    """


class TooFewEvents(NotCovered):
    """The events that the statistic counts are too rare for a sample to show its law."""


class NotFinite(InputError):
    """A user's statistic is infinite or NaN where a step or a moment needs a finite value."""


class RunError(RuntimeError):
    """The work cannot go on, although its input is fine. Commands exit with status 1.

    `analyse` raises it if the audit finds an exact distance above a guarantee, which is a bug.

    Examples
    --------
    >>> issubclass(sp.RunError, RuntimeError), issubclass(sp.RunError, sp.InputError)
    (True, False)
    """


class Failure(NamedTuple):
    """The message and the exit status with which a command ends."""

    message: str
    status: int

    @classmethod
    def of_run(cls, cause: str) -> "Failure":
        """The failure of a run that the same command can carry on."""
        return cls(f"Error: {cause}. {WORK_IS_KEPT}.", 1)

    @classmethod
    def of_error(cls, error: Exception) -> "Failure":
        """The failure that one of the `EXPECTED_ERRORS` leads to."""
        if isinstance(error, OSError):
            place = f"{error.filename}: " if error.filename else ""
            return cls.of_run(f"{place}{error.strerror or error}")
        return cls(f"Error: {error}", 2 if isinstance(error, InputError) else 1)


EXPECTED_ERRORS = (InputError, RunError, OSError)  # any other is a bug, and keeps its traceback
WORK_IS_KEPT = "Finished work is kept"


@contextmanager
def exit_on_error() -> Iterator[None]:
    """End the process with one message, and no traceback, at an error that is no bug."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack Σ and ±
    try:
        yield
    except BrokenPipeError:
        raise
    except EXPECTED_ERRORS as error:
        message, status = Failure.of_error(error)
        print(message, file=sys.stderr)
        sys.exit(status)
    except KeyboardInterrupt:
        sys.exit(130)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    choices = sorted(known)
    folded = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(word.lower(), folded, n=1):
        return f"Did you mean '{folded[near[0]]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "None is accepted here."

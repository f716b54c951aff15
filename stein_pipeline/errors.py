"""The errors that users see, each with a message that stands without a traceback."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A config, file, argument or user's model is at fault. Commands exit with status 2."""


class NotCovered(InputError):
    """The model does not cover this combination of axis values. A sweep records it and goes on."""


class RunError(RuntimeError):
    """The run cannot go on, although its input is fine. Commands exit with status 1."""


@contextmanager
def exits() -> Iterator[None]:
    """End the process with one message, and no traceback, at an error that is no bug."""
    try:
        yield
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        raise
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(f"Error: {place}{error.strerror or error}. Finished work is kept.")
    except KeyboardInterrupt:
        sys.exit(130)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    choices = sorted(known)
    near = get_close_matches(word.lower(), choices, n=1)
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "None is accepted here."

"""How large an input may be. Each limit is checked before the work that it would make too long."""

from stein_pipeline.errors import InputError

MOST_BYTES = 200 * 10**6  # of a file, and of what an archive expands to
MOST_BYTES_BINARY = 10**9  # the same for .npy and .npz, which need no parsing
MOST_MEMBERS = 10_000  # of a zip archive
MOST_CELLS = 10**7  # of a file that is held as text
MOST_STREAMED = 3 * 10**9  # characters of a file that is read line by line
MOST_STREAMED_LINE = 10**7  # characters in one of its lines
MOST_MATRIX_MARKET = 10**9  # characters
MOST_COUNTS = 2 * 10**8  # cells of a wide table, and stored entries of a section
FEWEST_ROWS = 3
MOST_ROWS = 10_000  # of a dense matrix
MOST_ROWS_MODEL = 2000  # of the model `matrices`
MOST_ROWS_GENERAL = 50  # of an n⁴ array
MOST_REGIONS = 10**6  # rows of a sparse matrix, and values in a test of ranks
MOST_LINKS = 2 * 10**7  # entries of a sparse matrix


class TooLarge(InputError):
    """The input is past a limit, so no other way of reading it need be tried."""


def most_bytes(name: str) -> int:
    """The most bytes that a file of this name may have, before and after unpacking."""
    return MOST_BYTES_BINARY if name.lower().endswith((".npy", ".npz")) else MOST_BYTES


def check_rows(n: int, name: str, most: int = MOST_ROWS) -> None:
    if not FEWEST_ROWS <= n <= most:
        raise InputError(f"{name}: has {n:,} rows; the limits are {FEWEST_ROWS} and {most:,}.")


def check_count(count: float, most: int, things: str, name: str) -> None:
    if count > most:
        raise TooLarge(f"{name}: has more than the limit of {most:,} {things}.")


def check_links(count: int, name: str) -> None:
    check_count(count, MOST_LINKS, "links", name)


def check_cells(count: int, name: str) -> None:
    check_count(count, MOST_CELLS, "cells", name)


def check_bytes(count: int, most: int, name: str) -> None:
    if count > most:
        raise TooLarge(f"{name}: is larger than the limit of {most / 1e6:g} MB.")

"""How large an input may be."""

from stein_pipeline.errors import InputError

MOST_BYTES = 200 * 10**6  # of a file, and of what an archive expands to
MOST_CELLS = 10**7
FEWEST_ROWS = 3
MOST_ROWS = 2000  # of a dense matrix
MOST_ROWS_GENERAL = 50  # of an n⁴ array
MOST_REGIONS = 10**6  # of a sparse matrix


def check_rows(n: int, name: str, most: int = MOST_ROWS) -> None:
    if not FEWEST_ROWS <= n <= most:
        raise InputError(f"{name}: has {n:,} rows; the limits are {FEWEST_ROWS} and {most:,}.")


def check_cells(count: int, name: str) -> None:
    if count > MOST_CELLS:
        raise InputError(f"{name}: has more than the limit of {MOST_CELLS:,} cells.")

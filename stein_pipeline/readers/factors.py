"""The b and c of a statistic Σ b[i, j] c[π(i), π(j)], in which the diagonals count."""

from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.choices import for_two_files
from stein_pipeline.readers.limits import MOST_ROWS_MODEL, check_rows
from stein_pipeline.readers.matching import side_by_side
from stein_pipeline.readers.matrix import as_matrix, check_varies


def read_factors(b: Any, c: Any, **choices: Any) -> tuple[Array, Array, list[str]]:
    """Both in the order of b's labels, and notes on how they were read."""
    ours, theirs = for_two_files(**choices)
    read = as_matrix(b, "b", ours), as_matrix(c, "c", theirs)
    for matrix in read:
        check_rows(matrix.n, matrix.name, MOST_ROWS_MODEL)
    first, second, how = side_by_side(*read, None)
    notes = [*(x.account() for x in read), *how, *first.warnings, *second.warnings]
    factors = [np.nan_to_num(x.values, posinf=0, neginf=0) for x in (first, second)]
    for data, values, other in zip((first, second), factors, factors[::-1], strict=True):
        if not np.isfinite(data.values.diagonal()).all():
            if other.diagonal().any():
                raise InputError(
                    f"{data.name}: its diagonal is missing or infinite, but counts in the "
                    "statistic, as the other matrix has a diagonal. Fill it in."
                )
            notes.append(f"The diagonal of {data.name} is missing or infinite, and counts as 0.")
        check_varies(values, data.name)
    return factors[0], factors[1], notes

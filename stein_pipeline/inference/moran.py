"""Moran's I."""

from typing import Any

import numpy as np

from stein_pipeline.errors import InputError
from stein_pipeline.inference.null import choice, permutation_test
from stein_pipeline.inference.result import PermutationResult
from stein_pipeline.readers.labels import align, is_numbering, listed
from stein_pipeline.readers.matrix import as_matrix
from stein_pipeline.readers.table import as_values


def moran(
    w: Any,
    values: Any,
    weights: str = "row",
    alternative: str = "greater",
    *,
    column: str | None = None,
    id: str | None = None,
    permutations: int | None = None,
    seed: int = 1,
) -> PermutationResult:
    """Moran's I of `values` under the spatial weights `w`, and its permutation test.

    `w` is an array, a DataFrame or a path; `values` may also be a Series. `column` and `id` name a
    table's columns of values and of labels. `weights` is `row` (each row sums to 1), `binary` or
    `raw`.
    """
    choice("weights", weights, ("row", "binary", "raw"))
    matrix = as_matrix(w, "weights")
    table, notes = as_values(values, column, id, matrix.labels)
    order, how = align(matrix, table)
    y, n, warnings = table.values[order], len(order), []
    notes += [how, f"Weights: {weights}."]
    if id is None and is_numbering(matrix.labels or []) and (order != np.arange(n)).any():
        warnings.append(
            f"{matrix.name} only numbers its regions, and the rows of {table.name} were reordered "
            "by a column that holds those numbers. Confirm that column with --id."
        )
    if np.ptp(y) <= 1e-13 * np.abs(y).max():
        raise InputError(f"{table.name}: the values are constant, so Moran's I is not defined.")

    off = 1 - np.eye(n)
    b = matrix.values * off
    if matrix.values.diagonal().any():
        warnings.append(f"The diagonal of {matrix.name} is not zero, and is ignored.")
    if (b < 0).any() or not b.any():
        raise InputError(
            f"{matrix.name}: weights may not be negative, nor all zero off the diagonal."
        )
    alone = ~b.any(axis=1)
    if alone.any():
        names = (
            matrix.labels[k] if matrix.labels else f"row {k + 1}" for k in np.flatnonzero(alone)
        )
        warnings.append(
            f"These regions have no neighbours, but still count in n: {listed(names, n)}."
        )
    if weights == "row":
        b = b / np.where(alone, 1, b.sum(axis=1))[:, None]
    elif weights == "binary":
        b = (b > 0).astype(float)

    z = (y - y.mean()) / np.ptp(y)
    c = np.outer(z, z) * off / (z @ z)
    return permutation_test(
        "Moran's I", n * b / b.sum(), c, alternative, permutations, seed, notes, warnings
    )

"""The Mantel test."""

from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.inference.null import choice, permutation_test
from stein_pipeline.inference.result import PermutationResult
from stein_pipeline.readers.labels import align
from stein_pipeline.readers.matrix import as_matrix

ROUNDING = 1e-5  # of a matrix's range


def mantel(
    b: Any,
    c: Any,
    method: str = "pearson",
    alternative: str = "greater",
    *,
    permutations: int | None = None,
    seed: int = 1,
) -> PermutationResult:
    """The correlation of two square matrices off their diagonals, and its permutation test.

    `b` and `c` are arrays, DataFrames or paths. Labels, where both have them, are matched by name.
    """
    choice("method", method, ("pearson", "spearman"))
    first, second = as_matrix(b, "b"), as_matrix(c, "c")
    order, how = align(first, second)
    notes = [how]
    x = _standardised(first.values, first.name, method, notes)
    y = _standardised(second.values[np.ix_(order, order)], second.name, method, notes)
    name = f"Mantel test ({method.title()})"
    return permutation_test(name, x, y, alternative, permutations, seed, notes, [])


def _standardised(matrix: Array, name: str, method: str, notes: list[str]) -> Array:
    off = ~np.eye(len(matrix), dtype=bool)
    spread, largest = np.ptp(matrix[off]), np.abs(matrix[off]).max()
    if spread <= 1e-13 * largest:
        raise InputError(f"{name}: is constant off its diagonal, so it has no correlation.")
    if not np.triu(matrix, 1).any() or not np.tril(matrix, -1).any():
        notes.append(f"One triangle of {name} is all zeros, and is used as it stands.")
    if np.abs(matrix - matrix.T).max() <= ROUNDING * spread:
        matrix = (matrix + matrix.T) / 2
    else:
        notes.append(f"{name} is not symmetric, so both of its triangles are used.")
    values = matrix[off] / largest
    if method == "spearman":
        from scipy.stats import rankdata

        values = rankdata(values.round(13))
    result = np.zeros(matrix.shape)
    result[off] = (values - values.mean()) / np.linalg.norm(values - values.mean())
    return result

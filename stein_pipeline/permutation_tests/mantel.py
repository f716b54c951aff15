"""The Mantel test."""

from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.permutation_tests.null import choice, permutation_test
from stein_pipeline.permutation_tests.result import PermutationResult
from stein_pipeline.readers.choices import for_two_files
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.matching import side_by_side
from stein_pipeline.readers.matrix import as_matrix
from stein_pipeline.readers.shapes import mirror_zeros, zero_half

ROUNDING = 1e-5  # of a matrix's range and, for ranks, of the pair's own values too


def mantel(
    b: Any,
    c: Any,
    method: str = "pearson",
    alternative: str = "greater",
    *,
    permutations: int | None = None,
    seed: int = 1,
    triangle: str = "mirror",
    drop_missing: bool = False,
    sheet: Any = None,
    matrix: Any = None,
    layout: Any = None,
) -> PermutationResult:
    """The correlation of two square matrices off their diagonals, and its permutation test.

    `b` and `c` are arrays, DataFrames or paths. Labels, where both have them, are matched by name.
    """
    choice("method", method, ("pearson", "spearman"))
    choice("triangle", triangle, ("mirror", "keep"))
    ours, theirs = for_two_files(sheet, matrix, layout)
    read = _triangles([as_matrix(b, "b", ours), as_matrix(c, "c", theirs)], triangle, method)
    first, second, how = side_by_side(read[0], read[1], bool(drop_missing))
    notes = [*(x.account() for x in read), *how]
    x, y = (_standardised(data, method, notes) for data in (first, second))
    name, warnings = f"Mantel test ({method.title()})", [*first.warnings, *second.warnings]
    return permutation_test(name, x, y, alternative, permutations, seed, notes, warnings)


def _triangles(matrices: list[Labelled], triangle: str, method: str) -> list[Labelled]:
    """Beside a matrix that is not symmetric, a triangle of zeros may well be meant."""
    halves = [zero_half(matrix.values) for matrix in matrices]
    if not any(halves):
        return matrices
    pairs = list(zip(matrices, halves, strict=True))
    if triangle == "mirror" and all(half or _is_symmetric(x.values, method) for x, half in pairs):
        return [mirror_zeros(x, half) if half else x for x, half in pairs]
    kept = "Its {} triangle is all zeros, and is used as it stands."
    return [x.noting(kept.format(half)) if half else x for x, half in pairs]


def _is_symmetric(matrix: Array, method: str) -> bool:
    """But for rounding. Halves are taken first, so that no difference overflows."""
    i, j = np.triu_indices(len(matrix), 1)
    both = np.stack([matrix[i, j], matrix[j, i]]) / 2
    both = both[:, np.isfinite(both).all(axis=0)]
    scale = np.ptp(both) if both.size else 0
    if method == "spearman":  # the smallest values count as much as the largest
        scale = np.minimum(scale, np.abs(both).max(axis=0))
    return bool((np.abs(both[0] - both[1]) <= ROUNDING * scale).all())


def _standardised(data: Labelled, method: str, notes: list[str]) -> Array:
    off = ~np.eye(data.n, dtype=bool)
    values, mirrored = data.values[off], data.values.T[off]
    largest = np.abs(values).max()
    if not largest or np.ptp(values / largest) <= 1e-13:
        raise InputError(f"{data.name}: is constant off its diagonal, so it has no correlation.")
    if _is_symmetric(data.values, method):
        values = np.where(values == mirrored, values, values / 2 + mirrored / 2)
    else:
        notes.append(f"{data.name} is not symmetric, so both of its triangles are used.")
    if method == "spearman":
        from scipy.stats import rankdata

        values = rankdata(values)
    else:
        values = values / largest
    result = np.zeros(off.shape)
    result[off] = (values - values.mean()) / np.linalg.norm(values - values.mean())
    return result

"""The Mantel test."""

from typing import Any

import numpy as np

from stein_pipeline.api.seeds import seed_of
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
    seed: int | None = None,
    rng: Any = None,
    triangle: str = "mirror",
    drop_missing: bool = False,
    sheet: Any = None,
    matrix: Any = None,
    layout: Any = None,
) -> PermutationResult:
    """The correlation of two square matrices off their diagonals, and its permutation test.

    Parameters
    ----------
    b, c : array_like, DataFrame, DataArray, DistanceMatrix or path
        Each of shape (n, n), or condensed to (n(n − 1)/2,). Labels, where both have them, are
        matched by name.
    method : {"pearson", "spearman"}, optional
        The correlation.
    alternative : {"greater", "less", "two-sided"}, optional
        The tail. A two-sided p-value counts distances from the mean.
    permutations : int, optional
        By default 99,999, or 9,999 for n > 500. For n ≤ 9 all are visited.
    seed : int, optional
        It fixes every random number. The default is 1.
    rng : int or numpy.random.Generator, optional
        In the place of `seed`. A number is the seed, and a generator is asked for one.
    triangle : {"mirror", "keep"}, optional
        Whether a triangle of zeros is filled from the other one, if the other matrix is
        symmetric or has such a triangle too.
    drop_missing : bool, optional
        Drop the objects that lack a match or a value, and list them in `notes`.
    sheet, matrix, layout : str or pair of str, optional
        What to read, where a file has several sheets, matrices or readings: one choice for both
        files, or one for each. The refusal of such a file names its choices.

    Returns
    -------
    PermutationResult
        Print it for the report.

    Raises
    ------
    InputError
        If an input cannot be read in just one way, or the two do not match.

    Examples
    --------
    >>> result = sp.mantel([1, 2, 4, 3, 5, 6], [2, 4, 8, 6, 10, 12])
    >>> print(round(result.statistic, 9), round(result.p_permutation, 4))
    1.0 0.0417
    """
    choice("method", method, ("pearson", "spearman"))
    choice("triangle", triangle, ("mirror", "keep"))
    seed = seed_of(seed, rng)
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

"""The Mantel test."""

from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.on_data.null import Options, permutation_test, require_choice
from stein_pipeline.on_data.result import PermutationResult
from stein_pipeline.on_data.statistics.dense import Dense
from stein_pipeline.permutations.parts import sum_of_squares
from stein_pipeline.readers.formats.labelled import Labelled, mirror_zeros, zero_half
from stein_pipeline.readers.matching import match_rows
from stein_pipeline.readers.matrices import two_matrices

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
    bound: bool = True,
    smallest_p: float = 1e-12,
    sheet: Any = None,
    matrix: Any = None,
    layout: Any = None,
    missing: Any = None,
) -> PermutationResult:
    """The correlation of two square matrices off their diagonals, and its permutation test.

    Parameters
    ----------
    b, c : array_like, DataFrame, DataArray, DistanceMatrix or path
        Each of shape (n, n), or condensed to (n(n − 1)/2,), for n up to 10,000. Labels, where
        both have them, are matched by name.
    method : {"pearson", "spearman"}, optional
        The correlation.
    alternative : {"greater", "less", "two-sided"}, optional
        The tail. A two-sided p-value counts distances from the mean.
    permutations : int, optional
        By default 99,999, or 9,999 for n > 500. For n ≤ 9 all are visited. The default is
        raised, within a budget, while the p-value is too near 0.05 to decide the test.
    seed : int, optional
        It fixes every random number. The default is 1.
    rng : int or numpy.random.Generator, optional
        In the place of `seed`. A number is the seed, and a generator is asked for one.
    triangle : {"mirror", "keep"}, optional
        Whether a triangle of zeros is filled from the other one, if the other matrix is
        symmetric or has such a triangle too.
    drop_missing : bool, optional
        Drop the objects that lack a match or a value, and list them in `notes`.
    bound : bool, optional
        Whether to estimate the Kolmogorov bound, which takes up to about a second.
    smallest_p : float, optional
        How far down splitting seeks the p-value. Below it, the result is an upper limit.
    sheet, matrix, layout : str or pair of str, optional
        What to read, where a file has several sheets, matrices or readings: one choice for both
        files, or one for each. The refusal of such a file names its choices.
    missing : str, number or list of them, optional
        Codes that stand for a missing value, such as -999.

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
    require_choice("method", method, ("pearson", "spearman"))
    require_choice("triangle", triangle, ("mirror", "keep"))
    options = Options.checked(alternative, permutations, seed, rng, smallest_p, bound)
    choices = {"sheet": sheet, "matrix": matrix, "layout": layout, "missing": missing}
    read = two_matrices(b, c, bool(drop_missing), **choices)
    read = _triangles(read, triangle, method)
    first, second, how = match_rows(read[0], read[1], bool(drop_missing))
    notes = [*(x.account() for x in read), *how]
    statistic = Dense(*(_standardised(data, method, notes) for data in (first, second)))
    warnings = [*first.warnings, *second.warnings]
    return permutation_test(f"Mantel test ({method.title()})", statistic, options, notes, warnings)


def _triangles(matrices: list[Labelled], triangle: str, method: str) -> list[Labelled]:
    """The matrices, with any triangle of zeros filled from the other one, or else noted.

    Beside a matrix that is not symmetric, a triangle of zeros may well be meant, and stays.
    """
    halves = [zero_half(matrix.values) for matrix in matrices]
    if not any(halves):
        return matrices
    pairs = list(zip(matrices, halves, strict=True))
    if triangle == "mirror" and all(
        half or _is_symmetric(_halves(x.values), method) for x, half in pairs
    ):
        return [mirror_zeros(x, half) if half else x for x, half in pairs]
    kept = "Its {} triangle is all zeros, and is used as it stands."
    return [x.noting(kept.format(half)) if half else x for x, half in pairs]


def _halves(matrix: Array) -> Array:
    """(2, pairs): the entries above the diagonal, and their mirror images."""
    above = ~np.tri(len(matrix), dtype=bool)
    return np.stack([matrix[above], matrix.T[above]])


def _is_symmetric(both: Array, method: str) -> bool:
    """Whether a matrix's two `_halves` are equal but for rounding."""
    if np.array_equal(*both):
        return True
    both = both[:, np.isfinite(both).all(axis=0)] / 2  # halved, so that no difference overflows
    scale = np.ptp(both) if both.size else 0
    if method == "spearman":  # the smallest values count as much as the largest
        scale = np.minimum(scale, np.abs(both).max(axis=0))
    return bool((np.abs(both[0] - both[1]) <= ROUNDING * scale).all())


def _standardised(data: Labelled, method: str, notes: list[str]) -> Array:
    """The matrix or its ranks, centred off the diagonal and scaled to a unit sum of squares."""
    values = _halves(data.values)
    low, high = values.min(), values.max()
    largest = max(-low, high)
    if not largest or high / largest - low / largest <= 1e-13:
        raise InputError(f"{data.name}: is constant off its diagonal, so it has no correlation.")
    if _is_symmetric(values, method):
        upper, lower = values
        values = np.where(upper == lower, upper, upper / 2 + lower / 2)[None]
    else:
        notes.append(f"{data.name} is not symmetric, so both of its triangles are used.")
    if method == "spearman":
        from scipy.stats import rankdata

        values = rankdata(values).reshape(values.shape)
    else:
        values /= largest
    for _ in range(2):  # the second takes away the rounding error of a large mean
        values -= values.mean()
    values /= np.sqrt(2 / len(values) * sum_of_squares(values))
    result = np.zeros((data.n, data.n))
    above = ~np.tri(data.n, dtype=bool)
    result[above], result.T[above] = values[0], values[-1]
    return result

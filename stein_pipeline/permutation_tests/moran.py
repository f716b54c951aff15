"""Moran's I."""

from typing import Any

import numpy as np

from stein_pipeline.api.seeds import seed_of
from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.permutation_tests.null import choice, permutation_test
from stein_pipeline.permutation_tests.result import PermutationResult
from stein_pipeline.readers.choices import for_two_files
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.labels import listed
from stein_pipeline.readers.limits import check_rows
from stein_pipeline.readers.matching import side_by_side
from stein_pipeline.readers.matrix import as_weights
from stein_pipeline.readers.values import as_values


def moran(
    w: Any,
    values: Any,
    weights: str = "row",
    alternative: str = "greater",
    *,
    column: str | None = None,
    id: str | None = None,
    permutations: int | None = None,
    seed: int | None = None,
    rng: Any = None,
    drop_missing: bool = False,
    sheet: Any = None,
    matrix: Any = None,
    layout: Any = None,
) -> PermutationResult:
    """Moran's I of values on a map, and its permutation test.

    Parameters
    ----------
    w : array_like, sparse matrix, DataFrame, libpysal's W or Graph, or path
        The spatial weights, of shape (n, n).
    values : array_like, Series, DataFrame, DataArray or path
        A value for each region, of shape (n,), or a table that holds them.
    weights : {"row", "binary", "raw"}, optional
        Scale each row to sum to 1, count every link as 1, or use the weights as given.
    alternative : {"greater", "less", "two-sided"}, optional
        The tail. A two-sided p-value counts distances from the mean.
    column : str, optional
        The table's column of values, if it has several of numbers.
    id : str, optional
        Its column of labels, or "none" for row order. By default it is found from the weights.
    permutations : int, optional
        By default 99,999, or 9,999 for n > 500. For n ≤ 9 all are visited.
    seed : int, optional
        It fixes every random number. The default is 1.
    rng : int or numpy.random.Generator, optional
        In the place of `seed`. A number is the seed, and a generator is asked for one.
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
    >>> path = np.eye(4, k=1) + np.eye(4, k=-1)
    >>> result = sp.moran(path, [1, 2, 3, 4])
    >>> print(round(result.statistic, 9), round(result.p_permutation, 4))
    0.4 0.0833
    """
    choice("weights", weights, ("row", "binary", "raw"))
    seed = seed_of(seed, rng)
    ours, theirs = for_two_files(sheet, matrix, layout)
    links = as_weights(w, "weights", ours)
    table = as_values(values, links, column, id, theirs)
    notes = [links.account(), table.account()]
    links, table, how = side_by_side(links, table, bool(drop_missing))
    notes += [*how, f"Weights: {weights}."]
    check_rows(links.n, links.name)
    warnings = [*links.warnings, *table.warnings]
    b = _scaled(links, weights, warnings)
    largest = np.abs(table.values).max()
    y = table.values / (largest or 1)
    if np.ptp(y) <= 1e-13:
        raise InputError(f"{table.name}: the values are constant, so Moran's I is not defined.")
    z = (y - y.mean()) / np.ptp(y)
    c = np.outer(z, z) / (z @ z)
    np.fill_diagonal(c, 0)
    return permutation_test(
        "Moran's I", links.n * b / b.sum(), c, alternative, permutations, seed, notes, warnings
    )


def _scaled(links: Labelled, weights: str, warnings: list[str]) -> Array:
    b: Array = links.values.toarray()
    if np.nan_to_num(b.diagonal()).any():
        warnings.append(f"The diagonal of {links.name} is not zero, and is ignored.")
    np.fill_diagonal(b, 0)
    if (b < 0).any() or not b.any():
        raise InputError(
            f"{links.name}: weights may not be negative, nor all zero off the diagonal."
        )
    alone = ~b.any(axis=1)
    if alone.any():
        names = listed(map(links.label, np.flatnonzero(alone).tolist()), links.n)
        warnings.append(f"These regions have no neighbours, but still count in n: {names}.")
    if weights == "binary":
        return (b > 0).astype(float)
    if links.may_be_distances:
        warnings.append(
            f"The third column of {links.name} is used as the weights. GeoDa writes distances "
            "there, and ignores them: if these are distances, give --weights binary."
        )
    if weights == "row":
        b = b / np.where(alone, 1, b.max(axis=1))[:, None]  # so that no sum overflows
        return np.asarray(b / np.where(alone, 1, b.sum(axis=1))[:, None])
    return np.asarray(b / b.max())

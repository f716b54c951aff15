"""Moran's I."""

from typing import Any

import numpy as np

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
    seed: int = 1,
    drop_missing: bool = False,
    sheet: Any = None,
    matrix: Any = None,
    layout: Any = None,
) -> PermutationResult:
    """Moran's I of `values` under the spatial weights `w`, and its permutation test.

    `w` is an array, a DataFrame or a path; `values` may also be a Series. `column` and `id` name a
    table's columns of values and of labels. `weights` is `row` (each row sums to 1), `binary` or
    `raw`.
    """
    choice("weights", weights, ("row", "binary", "raw"))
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

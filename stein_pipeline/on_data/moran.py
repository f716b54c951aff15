"""Moran's I."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from stein_pipeline.errors import InputError, NotCovered
from stein_pipeline.on_data.inputs.maps import MapOptions, read_one_column
from stein_pipeline.on_data.inputs.neighbours import looks_like_distances
from stein_pipeline.on_data.null import Options, permutation_test, require_choice
from stein_pipeline.on_data.result import PermutationResult
from stein_pipeline.on_data.statistics.moran import Map, Moran
from stein_pipeline.readers.cells.labels import listed
from stein_pipeline.readers.formats.labelled import Labelled

WEIGHTS = ("row", "binary", "raw")


def moran(
    w: Any,
    values: Any = None,
    weights: str = "row",
    alternative: str = "greater",
    *,
    column: str | None = None,
    id: str | None = None,
    permutations: int | None = None,
    seed: int | None = None,
    rng: Any = None,
    drop_missing: bool = False,
    bound: bool = True,
    smallest_p: float = 1e-12,
    sheet: Any = None,
    matrix: Any = None,
    layout: Any = None,
    missing: Any = None,
    neighbours: int | None = None,
    radius: float | None = None,
    coordinates: Any = None,
    per_total: bool = False,
) -> PermutationResult:
    """Moran's I of values on a map, and its permutation test.

    Parameters
    ----------
    w : array_like, sparse matrix, DataFrame, libpysal's W or Graph, AnnData or path
        The spatial weights, of shape (n, n), for up to 10⁶ regions and 2·10⁷ links. Or places,
        with `neighbours` or `radius`. Or a section: Space Ranger's folder, or AnnData.
    values : array_like, Series, DataFrame, DataArray or path, optional
        A value for each region, of shape (n,), or a table that holds them. By default they are
        in the section or the table of places.
    weights : {"row", "binary", "raw"}, optional
        Scale each row to sum to 1, count every link as 1, or use the weights as given.
    alternative : {"greater", "less", "two-sided"}, optional
        The tail. A two-sided p-value counts distances from the mean.
    column : str, optional
        The table's column of values, if it has several of numbers.
    id : str, optional
        Its column of labels, or "none" for row order. By default it is found from the weights.
    drop_missing : bool, optional
        Drop the regions that lack a match or a value, and list them in `notes`.
    neighbours : int, optional
        Make `w` a table of places, and link each to so many nearest others, and to any that tie.
    radius : float, optional
        Or link each place to all within this distance: in km, for longitudes and latitudes.
    coordinates : pair of str, optional
        The places' two columns, unless their names show them.
    per_total : bool, optional
        Divide each value by its region's total over all the columns.
    permutations, seed, rng, bound, smallest_p, sheet, matrix, layout, missing : optional
        As for `mantel`.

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
    require_choice("weights", weights, WEIGHTS)
    options = Options.checked(alternative, permutations, seed, rng, smallest_p, bound)
    choices = {"sheet": sheet, "matrix": matrix, "layout": layout, "missing": missing}
    reading = MapOptions.checked(
        id, drop_missing, per_total, neighbours, radius, coordinates, **choices
    )
    data = read_one_column(w, values, column, reading)
    warnings = data.warnings
    try:
        statistic = Moran(map_of(data.weights, weights, warnings), data.values.values)
    except NotCovered as reason:
        raise NotCovered(f"{data.values.name}: {reason}.") from None
    notes = [*data.notes, f"Weights: {weights}."]
    return permutation_test("Moran's I", statistic, options, notes, warnings)


def map_of(links: Labelled, weights: str, warnings: list[str]) -> Map:
    """The map of these links, scaled as `weights` says. It adds any doubts to `warnings`."""
    b = links.values.tocoo()
    off = b.row != b.col
    if np.nan_to_num(b.data[~off]).any():
        warnings.append(f"The diagonal of {links.name} is not zero, and is ignored.")
    off &= b.data != 0
    rows, columns, w = b.row[off], b.col[off], b.data[off]
    if (w < 0).any() or not len(w):
        raise InputError(
            f"{links.name}: weights may not be negative, nor all zero off the diagonal."
        )
    largest = np.zeros(links.n)
    np.maximum.at(largest, rows, w)
    if len(alone := np.flatnonzero(largest == 0)):
        names = listed(map(links.label, alone.tolist()), 100)
        warnings.append(f"These regions have no neighbours, but still count in n: {names}.")
    if links.may_be_distances and weights != "binary":
        warnings.append(
            f"The third column of {links.name} is used as the weights. GeoDa writes distances "
            "there, and ignores them: if these are distances, give --weights binary."
        )
    elif not links.link and looks_like_distances(links.values):
        warnings.append(
            f"The weights in {links.name} look like distances: they grow as regions lie further "
            "apart. Give their inverses, or give places with --neighbours or --radius."
        )
    if weights == "row":
        w = w / largest[rows]  # so that no sum overflows
        w /= np.bincount(rows, w)[rows]
    else:
        w = np.ones(len(w)) if weights == "binary" else w / w.max()
    return Map(csr_array((w, (rows, columns)), shape=b.shape))

"""Mann and Whitney's test, and Kendall's, with a check of a series' dependence on its own past."""

from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.on_data.inputs import samples
from stein_pipeline.on_data.inputs.samples import Rules
from stein_pipeline.on_data.null import Options, permutation_test
from stein_pipeline.on_data.result import PermutationResult
from stein_pipeline.on_data.statistics.ranks import Kendall, Ranks, RankSum

FEWEST_TIMES = 10
CUBIC_FROM = 30  # times: a shorter series has a straight trend
ALARM = 2.33  # in standard errors: a false alarm for one series in a hundred


def mann_whitney(
    x: Any = None,
    y: Any = None,
    alternative: str = "two-sided",
    *,
    table: Any = None,
    column: str | None = None,
    group: str | None = None,
    groups: Any = None,
    sheet: str | None = None,
    permutations: int | None = None,
    seed: int | None = None,
    rng: Any = None,
    drop_missing: bool = False,
    bound: bool = True,
    smallest_p: float = 1e-12,
    missing: Any = None,
    order: Any = None,
    date_format: str | None = None,
) -> PermutationResult:
    """The Mann–Whitney test of two samples, with ties.

    The statistic is U of x: the pairs with x > y, and half of those with x = y. The p-value is
    exact for up to 10⁶ pairs, or 160,000 with ties.

    Parameters
    ----------
    x, y : array_like, path or str
        The samples, with at least 3 values in all: as data, as files of one column each, or as
        the names of two columns of `table`.
    alternative : {"two-sided", "greater", "less"}, optional
        With "greater", x tends to be the larger. Two-sided counts distances from the mean.
    table : path or DataFrame, optional
        A file with a column for each sample, or with `column` and `group`.
    column, group : str, optional
        In the place of x and y: the table's column of values, and its column of two groups. x is
        the group that sorts first.
    groups : pair of str, optional
        The groups of x and y, where that column has more than two, or for another order.
    sheet : str, optional
        A workbook's sheet.
    drop_missing : bool, optional
        Drop what is NaN, and list it in `notes`.
    order : list of str or str, optional
        Texts that the values are, from the lowest to the highest, as in "Never,Sometimes,Often".
    date_format : str, optional
        That of `datetime.strptime`, for dates that could be read in two ways; or "none".
    permutations, seed, rng, bound, smallest_p, missing : optional
        As for `mantel`.

    Returns
    -------
    PermutationResult
        Print it for the report.

    Raises
    ------
    InputError
        If a value is missing, a sample is empty, or all the values are equal.

    Examples
    --------
    >>> result = sp.mann_whitney([3, 4, 4, 6], [1, 2, 3], "greater")
    >>> print(result.statistic, round(result.pvalue, 4), result.pvalue_method)
    11.5 0.0571 exact
    """
    options = Options.checked(alternative, permutations, seed, rng, smallest_p, bound)
    rules = Rules.checked(sheet, drop_missing, missing, order, date_format)
    given = {"x": x, "y": y, "table": table, "column": column, "group": group}
    if groups is not None and group is None:
        raise InputError("--groups chooses from the column --group.")
    match [name for name, value in given.items() if value is not None]:
        case ["x", "y"]:
            data = samples.two_samples(x, y, rules)
        case ["x", "y", "table"]:
            data = samples.two_samples_in_columns(table, x, y, rules)
        case ["table", "column", "group"]:
            data = samples.two_samples_in_table(table, str(column), str(group), groups, rules)
        case _:
            raise InputError(
                "give x and y, or a table with either x and y or column and group: on the "
                "command line, --x and --y, or --column and --group."
            )
    statistic = RankSum(data.x, data.y)
    name = "Mann–Whitney test (U of x)"
    return permutation_test(name, statistic, options, data.notes, data.warnings)


def kendall(
    x: Any,
    y: Any,
    alternative: str = "two-sided",
    *,
    table: Any = None,
    sheet: str | None = None,
    permutations: int | None = None,
    seed: int | None = None,
    rng: Any = None,
    drop_missing: bool = False,
    bound: bool = True,
    smallest_p: float = 1e-12,
    missing: Any = None,
    order: Any = None,
    date_format: str | None = None,
) -> PermutationResult:
    """Kendall's τ-b of paired values, and its permutation test.

    The p-value is exact for up to 1,414 pairs without ties.

    Parameters
    ----------
    x, y : array_like, path or str
        At least 3 pairs, matched by position: as data, as files of one column each, or as the
        names of two columns of `table`.
    alternative : {"two-sided", "greater", "less"}, optional
        With "greater", τ is positive. Two-sided counts distances from the mean.
    table : path or DataFrame, optional
        A file that holds both columns.
    sheet : str, optional
        A workbook's sheet.
    drop_missing : bool, optional
        Drop what is NaN, and list it in `notes`.
    order : list of str or str, optional
        Texts that the values are, from the lowest to the highest, as in "Never,Sometimes,Often".
    date_format : str, optional
        That of `datetime.strptime`, for dates that could be read in two ways; or "none".
    permutations, seed, rng, bound, smallest_p, missing : optional
        As for `mantel`.

    Returns
    -------
    PermutationResult
        Print it for the report.

    Raises
    ------
    InputError
        If a value is missing, the lengths differ, or x or y is constant.

    Examples
    --------
    >>> result = sp.kendall([1, 2, 3, 4, 5], [1, 3, 2, 4, 5])
    >>> print(round(result.statistic, 9), round(result.pvalue, 4))
    0.8 0.0833
    """
    options = Options.checked(alternative, permutations, seed, rng, smallest_p, bound)
    rules = Rules.checked(sheet, drop_missing, missing, order, date_format)
    if table is None:
        data = samples.paired_values(x, y, rules)
    else:
        data = samples.paired_values_in_table(table, x, y, rules)
    statistic = Kendall(data.x, data.y)
    warnings = data.warnings + (serial_warnings(data.x, data.y) if data.x_is_time else [])
    return permutation_test("Kendall's τ-b", statistic, options, data.notes, warnings)


def serial_warnings(times: Array, y: Array) -> list[str]:
    """A warning if neighbours in time stray from the trend together."""
    distinct, which = np.unique(times, return_inverse=True)
    n = len(distinct)
    if n < FEWEST_TIMES or not np.isfinite(distinct).all():
        return []
    y = y / np.abs(y).max() if np.isfinite(y).all() else Ranks(y).centred
    means = np.bincount(which, y) / np.bincount(which)
    degree = 3 if n >= CUBIC_FROM else 1
    x = distinct / np.abs(distinct).max()
    powers = np.vander((x - x.mean()) / np.ptp(x), degree + 1)
    residuals = means - powers @ np.linalg.lstsq(powers, means)[0]
    if np.ptp(residuals) <= 1e-9 * np.ptp(means):
        return []
    # Among ties, as in a series that is mostly 0, the residuals only trace the fitted trend.
    r = Ranks(residuals).centred if 2 * len(np.unique(means)) > n else residuals
    correlation = r[1:] @ r[:-1] / (r @ r)
    if (correlation + (degree + 1) / n) * np.sqrt(n) < ALARM:
        return []
    return [
        f"x looks like time, and y depends on its own past beyond its trend: the correlation of "
        f"neighbouring residuals is {correlation:.2f}. Every p-value here takes the values to be "
        "independent, and is then too small."
    ]

"""Moran's I of many columns on one map."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from stein_pipeline.answers.on_data import PValue
from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import InputError
from stein_pipeline.estimation.threads import check_stopped, map_on_cores
from stein_pipeline.permutation_tests import pvalues
from stein_pipeline.permutation_tests.moran import WEIGHTS, map_of
from stein_pipeline.permutation_tests.null import normal_fields
from stein_pipeline.permutation_tests.options import Options, require_choice
from stein_pipeline.permutations.moran import Moran
from stein_pipeline.permutations.observed import ObservedStatistic
from stein_pipeline.permutations.uniform import (
    BATCH_ENTRIES,
    MOST_FOR_LAW,
    every_permutation,
)
from stein_pipeline.readers.choices import for_two_files
from stein_pipeline.readers.inputs.matching import match_rows
from stein_pipeline.readers.inputs.matrices import as_weights
from stein_pipeline.readers.inputs.values import as_columns
from stein_pipeline.readers.limits import FEWEST_ROWS

FIELDS = (
    *("n", "statistic", "mean", "variance", "z", "p_normal", "log10_p_normal", "permutations"),
    *("pvalue", "pvalue_low", "pvalue_high", "pvalue_method", "qvalue", "reason"),
)


def moran_table(
    w: Any,
    values: Any,
    weights: str = "row",
    alternative: str = "greater",
    *,
    id: str | None = None,
    permutations: int | None = None,
    seed: int | None = None,
    rng: Any = None,
    drop_missing: bool = False,
    smallest_p: float = 1e-12,
    sheet: Any = None,
    matrix: Any = None,
    layout: Any = None,
) -> pd.DataFrame:
    """Moran's I of each column of a table, with p-values and q-values.

    A column's permutations stop once 20 of them are as extreme as its data. No bound is estimated.

    Parameters
    ----------
    w : array_like, sparse matrix, DataFrame, libpysal's W or Graph, or path
        The spatial weights, of shape (n, n).
    values : DataFrame, array_like, sparse matrix or path
        Of shape (n, columns), with a row for each region.
    weights, alternative, id : str, optional
        As for `moran`.
    permutations : int, optional
        The most for a column. By default 99,999, or 9,999 for n > 500. For n ≤ 9 all are visited.
    seed, rng : optional
        As for `moran`.
    drop_missing : bool, optional
        Drop the regions that lack a match, and from each column those that lack its value.
    smallest_p : float, optional
        How far down splitting seeks a p-value. Below it, the result is an upper limit.
    sheet, matrix, layout : str or pair of str, optional
        As for `moran`.

    Returns
    -------
    pandas.DataFrame
        A row for each column, under its name. It has those fields of `PermutationResult` that
        concern the p-value, and Benjamini and Hochberg's `qvalue`. A column that cannot be tested
        has NaN, and a `reason`. `attrs` holds the `notes` and `warnings`.

    Raises
    ------
    InputError
        If an input cannot be read in just one way, or the two do not match.

    Examples
    --------
    >>> path = np.eye(4, k=1) + np.eye(4, k=-1)
    >>> table = sp.moran_table(path, [[1, 7], [2, 7], [3, 7], [4, 7]])
    >>> table.pvalue.round(4).tolist(), table.reason[1]
    ([0.0833, nan], "the values are constant, so Moran's I is not defined")
    """
    require_choice("weights", weights, WEIGHTS)
    options = Options.checked(alternative, permutations, seed, rng, smallest_p, bound=False)
    first_choices, second_choices = for_two_files(sheet, matrix, layout)
    links = as_weights(w, "weights", first_choices)
    table = as_columns(values, links, id, second_choices)
    notes = [links.account(), table.rows.account()]
    links, rows, how = match_rows(links, table.rows, bool(drop_missing))
    order = rows.values.astype(np.intp)
    warnings = [*links.warnings, *rows.warnings]
    regions = map_of(links, weights, warnings)

    def test(k: int) -> Record:
        try:
            y = table.numbers(k)[order]
            if np.isinf(y).any():
                raise InputError("a value is infinite")
            if (missing := np.isnan(y)).any():
                _refuse_gaps(missing, drop_missing)
                kept = links.take(np.flatnonzero(~missing))
                statistic = Moran(map_of(kept, weights, []), y[~missing])
            else:
                statistic = Moran(regions, y)
        except InputError as reason:
            return {"permutations": 0, "pvalue_method": "", "reason": str(reason)}
        return _test_column(statistic, options, np.random.default_rng([options.seed, k]))

    found = map_on_cores(test, range(len(table.names)), "Columns")
    index = pd.Index(table.names, name="column", tupleize_cols=False)
    result = pd.DataFrame(found, index, list(FIELDS)).astype({"n": "Int64"})
    result["qvalue"] = q_values(result["pvalue"].to_numpy(dtype=float))
    result.attrs = {"notes": [*notes, *how, f"Weights: {weights}."], "warnings": warnings}
    return result


def _refuse_gaps(missing: Array, drop_missing: bool) -> None:
    """Raise an InputError if a column with these `missing` values cannot be tested."""
    if (~missing).sum() < FEWEST_ROWS:
        raise InputError(f"fewer than {FEWEST_ROWS} regions have a value")
    if not drop_missing:
        raise InputError(
            f"it lacks {missing.sum():,} of its values; --drop-missing leaves those out"
        )


def _test_column(statistic: ObservedStatistic, options: Options, rng: Generator) -> Record:
    """One column's row of the table."""
    n, z, alternative = statistic.n, statistic.z, options.alternative
    if n <= MOST_FOR_LAW:
        beyond = pvalues.as_extreme(statistic.standardised(every_permutation(n)), z, alternative)
        p, done = pvalues.exactly(float(beyond.mean())), len(beyond)
    else:
        p, done = _sequential(statistic, options, rng)
    fields = {"n": n, "permutations": done, "reason": p.note}
    return normal_fields(statistic, alternative) | p.fields() | fields


def _sequential(
    statistic: ObservedStatistic, options: Options, rng: Generator
) -> tuple[PValue, int]:
    """Besag and Clifford's p-value, which stops early where it is large, and its permutations."""
    n, alternative = statistic.n, options.alternative
    N = options.permutations_for(n)
    k = done = 0
    while done < N:
        check_stopped()
        lacking = pvalues.ENOUGH - k
        # Most of those that it is expected to take, so that few are wasted.
        size = min(max(lacking, lacking * done // (2 * k + 4), 8), N - done, 1 + BATCH_ENTRIES // n)
        values = statistic.standardised(statistic.sample(rng, size))
        hits = np.flatnonzero(pvalues.as_extreme(values, statistic.z, alternative))
        if len(hits) >= lacking:
            done += int(hits[lacking - 1]) + 1
            return pvalues.stopped(done), done
        k, done = k + len(hits), done + size
    return pvalues.sampled(statistic, alternative, k, N, options.smallest_p, rng, seconds=0), N


def q_values(p: Array) -> Array:
    """Benjamini and Hochberg's q-values, among the p-values that are not NaN."""
    from scipy.stats import false_discovery_control

    q, tested = np.full(len(p), np.nan), ~np.isnan(p)
    if tested.any():
        q[tested] = false_discovery_control(p[tested])
    return q

"""Moran's I of many columns on one map. Each column stops once its p-value is clearly large."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import InputError
from stein_pipeline.estimation import pvalues
from stein_pipeline.estimation.splitting import TIE
from stein_pipeline.estimation.threads import check_stopped, map_on_cores
from stein_pipeline.on_data.inputs.columns import Columns
from stein_pipeline.on_data.inputs.maps import MapOptions, Matched, read_all_columns
from stein_pipeline.on_data.moran import WEIGHTS, map_of
from stein_pipeline.on_data.null import Options, normal_fields, require_choice, sampled
from stein_pipeline.on_data.result import LEVEL
from stein_pipeline.on_data.statistics.moran import Moran
from stein_pipeline.permutations.uniform import MOST_FOR_LAW, every_permutation
from stein_pipeline.readers.cells.codes import code_warning, suspected_codes
from stein_pipeline.readers.cells.labels import listed
from stein_pipeline.readers.limits import FEWEST_ROWS
from stein_pipeline.theory.normal import extremeness

SPLIT = 20  # of a section's columns, by default
GROUP_COLUMNS, GROUP_ENTRIES = 256, 2**21  # the most that share their permutations
FIELDS = (
    *("n", "statistic", "mean", "variance", "z", "p_normal", "log10_p_normal", "permutations"),
    *("pvalue", "pvalue_low", "pvalue_high", "pvalue_method", "qvalue", "reason"),
)

FIRST_ROUND = 48  # permutations, which stop most columns that have no pattern
ROUND_ENTRIES = 2**21  # of the permutations that are held at once
FEWEST_FOR_BLOCK = 3  # columns: fewer are quicker one by one


def moran_table(
    w: Any,
    values: Any = None,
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
    missing: Any = None,
    neighbours: int | None = None,
    radius: float | None = None,
    coordinates: Any = None,
    per_total: bool = False,
    split: int | None = None,
) -> pd.DataFrame:
    """Moran's I of each column of a table, with p-values and q-values.

    A column's permutations stop once 20 of them are as extreme as its data. No bound is estimated.

    Parameters
    ----------
    w : array_like, sparse matrix, DataFrame, libpysal's W or Graph, AnnData or path
        The spatial weights, places or section, as for `moran`.
    values : DataFrame, array_like, sparse matrix, AnnData or path, optional
        Of shape (n, columns), with a row for each region; or with a labelled column for each.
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
    sheet, matrix, layout, missing, neighbours, radius, coordinates, per_total : optional
        As for `moran`.
    split : int, optional
        Only so many of the most extreme columns go on to splitting, and any that need it for a
        q-value of 0.05. The others keep an upper limit. By default 20 for a section, and else all.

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
    if split is not None and not (isinstance(split, Integral) and int(split) >= 0):
        raise InputError(f"split must be a whole number from 0, but is {split!r}.")
    choices = {"sheet": sheet, "matrix": matrix, "layout": layout, "missing": missing}
    reading = MapOptions.checked(
        id, drop_missing, per_total, neighbours, radius, coordinates, **choices
    )
    data, columns = read_all_columns(w, values, reading)
    tests = _ColumnTests(data, columns, weights, options, reading.drop_missing)
    tests.permute()
    notes = tests.split(SPLIT if split is None and columns.is_section else split)
    index = pd.Index(columns.names, name="column", tupleize_cols=False)
    result = pd.DataFrame(tests.rows, index, list(FIELDS)).astype({"n": "Int64"})
    result["qvalue"] = q_values(result["pvalue"].to_numpy(dtype=float))
    notes = [*data.notes, f"Weights: {weights}.", *notes]
    result.attrs = {"notes": notes, "warnings": [*data.warnings, *tests.code_warnings()]}
    return result


class Count(NamedTuple):
    """How many of a column's permutations were as extreme as its data, and how many it took."""

    extreme: int
    permutations: int


class _ColumnTests:
    """The tests of a table's columns. `rows` holds each one's fields, as far as they are known."""

    def __init__(
        self, data: Matched, columns: Columns, weights: str, options: Options, drop_missing: bool
    ) -> None:
        self._links, self._columns, self._weights = data.weights, columns, weights
        self._options, self._drop_missing = options, drop_missing
        self._order = data.values.values.astype(np.intp)
        self._regions = map_of(data.weights, weights, data.warnings)
        self._unstopped: dict[int, Count] = {}  # the columns that splitting could tell more of
        self._codes: dict[int, list[float]] = {}
        self.rows: list[Record] = [{} for _ in columns.names]

    def _statistic(self, k: int) -> Moran:
        """Column k's statistic. It raises an InputError if the column cannot be tested."""
        y = self._columns.numbers(k)[self._order]
        if np.isinf(y).any():
            raise InputError("a value is infinite")
        # Among thousands of counts, some 9 or 99 is always the largest by far.
        if np.fmin.reduce(y) < 0 or np.fmax.reduce(y) >= 999:
            self._codes[k] = suspected_codes(y)
        missing = np.isnan(y)
        if not missing.any():
            return Moran(self._regions, y)
        _refuse_gaps(missing, self._drop_missing)
        kept = self._links.take(np.flatnonzero(~missing))
        return Moran(map_of(kept, self._weights, []), y[~missing])

    def permute(self) -> None:
        """Give each column the p-value that permutations alone can show, or the reason for none."""
        size = int(np.clip(GROUP_ENTRIES // self._regions.n, 1, GROUP_COLUMNS))
        every = range(len(self.rows))
        groups = [every[start : start + size] for start in every[::size]]
        map_on_cores(self._permute_group, groups, "Columns")

    def _permute_group(self, group: range) -> None:
        """Test some neighbouring columns. Those on the whole map share their permutations."""
        options = self._options
        rng = np.random.default_rng([options.seed, group.start])

        def test(statistics: dict[int, Moran]) -> None:
            columns = list(statistics.values())
            most = options.permutations_for(columns[0].n)
            counts = count_extreme(columns, options.alternative, most, rng)
            for k, count in zip(statistics, counts, strict=True):
                self._keep_count(k, count)

        together = {}
        for k in group:
            try:
                statistic = self._statistic(k)
            except InputError as reason:
                self.rows[k] = {"permutations": 0, "pvalue_method": "", "reason": str(reason)}
                continue
            self.rows[k] = normal_fields(statistic, options.alternative) | {"n": statistic.n}
            if statistic.n <= MOST_FOR_LAW:
                null = statistic.standardised(every_permutation(statistic.n))
                beyond = pvalues.as_extreme(null, statistic.z, options.alternative)
                self._keep(k, pvalues.exactly(float(beyond.mean())), len(null))
            elif statistic.map is self._regions:
                together[k] = statistic
            else:
                test({k: statistic})
        if together:
            test(together)

    def _keep_count(self, k: int, count: Count) -> None:
        """Keep the p-value of a column's count of permutations."""
        if count.extreme == pvalues.ENOUGH:
            p = pvalues.stopped(count.permutations)
        else:
            self._unstopped[k] = count
            p = pvalues.counted(*count)
        if not count.extreme:
            alternative = self._options.alternative
            limit = pvalues.upper_limit(self.rows[k]["z"], alternative, count.permutations)
            p = pvalues.below(limit, "It was not sent on to splitting: see --split.")
        self._keep(k, p, count.permutations)

    def _keep(self, k: int, p: pvalues.PValue, permutations: int) -> None:
        self.rows[k] |= p.fields() | {"permutations": permutations, "reason": p.note}

    def split(self, most: int | None) -> list[str]:
        """Send the `most` extreme columns that never stopped on to splitting. Return any note."""
        alternative = self._options.alternative
        waiting = sorted(self._unstopped)
        waiting.sort(key=lambda k: -float(extremeness(self.rows[k]["z"], alternative)))
        total = len(waiting)
        advice = f"--split {SPLIT} would save time" if most is None and total > SPLIT else ""
        chosen = waiting[:most]
        while True:
            map_on_cores(self._split_column, chosen, f"Splitting. {advice}".rstrip(". "))
            waiting = sorted(set(waiting) - set(chosen))
            q = q_values(np.array([row.get("pvalue_high", np.nan) for row in self.rows]))
            chosen = [k for k in waiting if q[k] > LEVEL]
            if not chosen:
                break
        if advice:
            return [f"{total:,} columns went on to splitting: {advice}."]
        if waiting:
            kept = f"{len(waiting):,} more have a q-value of at most {LEVEL} without it"
            return [f"{total - len(waiting):,} columns went on to splitting; {kept}."]
        return []

    def _split_column(self, k: int) -> None:
        options, count = self._options, self._unstopped[k]
        rng = np.random.default_rng([options.seed, k, 1])
        statistic = self._statistic(k)
        p = sampled(statistic, options, *count, rng, seconds=0)
        self._keep(k, p, count.permutations)

    def code_warnings(self) -> list[str]:
        """A warning for each value that looks like a code for a missing one, with its columns."""
        columns: dict[float, list[Any]] = {}
        for k in sorted(self._codes):
            for code in self._codes[k]:
                columns.setdefault(code, []).append(self._columns.names[k])
        return [
            code_warning(f"{self._columns.rows.name}, the columns {listed(names)}", code)
            for code, names in list(columns.items())[:5]
        ]


def _refuse_gaps(missing: Array, drop_missing: bool) -> None:
    """Raise an InputError if a column with these `missing` values cannot be tested."""
    if (~missing).sum() < FEWEST_ROWS:
        raise InputError(f"fewer than {FEWEST_ROWS} regions have a value")
    if not drop_missing:
        raise InputError(
            f"it lacks {missing.sum():,} of its values; --drop-missing leaves those out"
        )


def q_values(p: Array) -> Array:
    """Benjamini and Hochberg's q-values, among the p-values that are not NaN."""
    from scipy.stats import false_discovery_control

    q, tested = np.full(len(p), np.nan), ~np.isnan(p)
    if tested.any():
        q[tested] = false_discovery_control(p[tested])
    return q


def count_extreme(columns: list[Moran], alternative: str, most: int, rng: Generator) -> list[Count]:
    """Permute columns that share a map, each until `ENOUGH` are as extreme, or `most` times."""
    n = columns[0].n
    # Each column is shuffled first. Otherwise like columns would share their sampling error.
    shuffles = columns[0].sample(rng, len(columns))
    counts = [Count(0, 0)] * len(columns)
    active = list(range(len(columns)))
    done = 0
    while active and done < most:
        check_stopped()
        size = min(max(2 * done, FIRST_ROUND), most - done, 1 + ROUND_ENTRIES // n)
        pi = columns[0].sample(rng, size)
        hits = _as_extreme([columns[k] for k in active], shuffles[active], pi, alternative)
        for k, row in zip(active, hits, strict=True):
            lacking = pvalues.ENOUGH - counts[k].extreme
            at = np.flatnonzero(row)[:lacking]
            taken = int(at[-1]) + 1 if len(at) == lacking else size
            counts[k] = Count(counts[k].extreme + len(at), done + taken)
        done += size
        active = [k for k in active if counts[k].extreme < pvalues.ENOUGH]
    return counts


def _as_extreme(columns: list[Moran], shuffles: Array, pi: Array, alternative: str) -> Array:
    """By column and permutation: whether the shuffled column, permuted, is as extreme as it was."""
    from stein_pipeline.on_data.statistics import column_blocks

    hits = np.zeros((len(columns), len(pi)), dtype=bool)
    in_doubt = ~hits
    if len(columns) >= FEWEST_FOR_BLOCK:
        regions = columns[0].map
        values = [x.y[shuffle] for x, shuffle in zip(columns, shuffles, strict=True)]
        sd, z = np.array([(x.sd, x.z) for x in columns]).T[:, :, None]
        null = (column_blocks.link_sums(regions, values, pi) - columns[0].mean) / sd
        lead = extremeness(null, alternative) - extremeness(z, alternative)
        hits = lead > 0
        in_doubt = np.abs(lead) <= TIE + column_blocks.rounding_error(regions) / sd
    for k in np.flatnonzero(in_doubt.any(axis=1)):
        column = columns[k]
        exact = column.standardised(shuffles[k][pi[in_doubt[k]]])
        hits[k, in_doubt[k]] = pvalues.as_extreme(exact, column.z, alternative)
    return hits

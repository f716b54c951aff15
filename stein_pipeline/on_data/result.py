"""The result of a test on data: its fields, its verdict and its table."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from math import inf, isfinite, isnan, log10, nan
from typing import Any

from stein_pipeline.answers.bounds import says_nothing
from stein_pipeline.answers.numbers import (
    Value,
    from_log10,
    interval,
    p_value_text,
    quoted_p_value,
    roughly,
    significant,
    with_standard_error,
)
from stein_pipeline.answers.sizes import FACTOR
from stein_pipeline.answers.tables import printable, table
from stein_pipeline.answers.values import is_noise
from stein_pipeline.arrays import Array
from stein_pipeline.cubes.open import Z_95
from stein_pipeline.estimation.pvalues import Method, PValue

LEVEL = 0.05  # at which a test on data is said to decide


_NAMES = {
    Method.EXACT: "the exact p-value",
    Method.PERMUTATIONS: "the permutation p-value",
    Method.SPLITTING: "the p-value from splitting",
    Method.BELOW: "the p-value's upper limit",
}


@dataclass(frozen=True, eq=False)
class PermutationResult:
    """A statistic against its law under permutation. Printing it gives the command's report.

    Attributes
    ----------
    test, alternative : str
        The test's name, and its tail.
    n : int
        The number of objects.
    statistic, mean, variance, z : float
        The statistic, its exact mean and variance under permutation, and its standardised value.
    pvalue, pvalue_low, pvalue_high : float
        The p-value to quote, and its 95% interval.
    pvalue_method : {"exact", "permutations", "splitting", "below"}
        Where it comes from. With "below", `pvalue` is only an upper limit.
    p_normal, log10_p_normal : float
        The tail of N(0, 1) beyond z, and its logarithm, which never underflows.
    p_permutation, p_permutation_se : float
        The p-value from the permutations alone, and its standard error.
    permutations, seed : int
        How many permutations there were, and what fixed them.
    exact : bool
        Whether all n! were visited. Then `p_permutation_se` and `kolmogorov_margin` are 0.
    kolmogorov, kolmogorov_margin : float
        The null law's Kolmogorov distance from the normal, and its 95% margin.
    best_bound, best_bound_se : float
        Its least bound: a guarantee where the standard error is 0, and else an estimate. Both are
        NaN, with a note or a warning, where it was skipped, is past its budget, or cannot be right.
    kolmogorov_bound, kolmogorov_bound_se : float
        The same for the projected bound, which is never the smaller.
    verdict : str
        Whether the normal p-value can be trusted.
    notes, warnings : list of str
        How the input was read, and what needs a look.
    null : ndarray, shape (permutations,)
        The standardised statistic under each permutation, ascending.

    Examples
    --------
    >>> result = sp.mantel([1, 2, 4, 3, 5, 6], [2, 4, 8, 6, 10, 12])
    >>> result.exact, result.null.shape
    (True, (24,))
    """

    test: str
    n: int
    statistic: float
    mean: float
    variance: float
    z: float
    alternative: str
    pvalue: float
    pvalue_low: float
    pvalue_high: float
    pvalue_method: str
    p_normal: float
    log10_p_normal: float
    p_permutation: float
    p_permutation_se: float
    permutations: int
    exact: bool
    seed: int
    kolmogorov: float
    kolmogorov_margin: float
    kolmogorov_bound: float
    kolmogorov_bound_se: float
    verdict: str
    notes: list[str]
    warnings: list[str]
    null: Array = field(repr=False, compare=False)
    best_bound: float = nan
    best_bound_se: float = nan

    def __eq__(self, other: object) -> bool:
        # From Python 3.13, a dataclass that holds NaN differs from its own copy.
        if not isinstance(other, PermutationResult):
            return NotImplemented
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self) if f.compare)
        return all(a == b or (a != a and b != b) for a, b in pairs)

    def to_dict(self) -> dict[str, Any]:
        """The result, ready for JSON.

        Returns
        -------
        dict
            Every field but `null`, with None for NaN.

        Examples
        --------
        >>> result = sp.mantel([1, 2, 4, 3, 5, 6], [2, 4, 8, 6, 10, 12])
        >>> result.to_dict()["permutations"]
        24
        """
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "null"}
        return {
            k: None if isinstance(v, float) and not isfinite(v) else v for k, v in values.items()
        }

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the null law against the normal.

        Parameters
        ----------
        path : str or path-like
            The file. Its ending gives the format: PNG, PDF or SVG.

        Examples
        --------
        >>> result = sp.mantel([1, 2, 4, 3, 5, 6], [2, 4, 8, 6, 10, 12])
        >>> result.plot("null.png")
        """
        from stein_pipeline.on_data.figure import save_null_law

        save_null_law(self.null, self.z, self.alternative, self.test, path)

    def __str__(self) -> str:
        return result_as_text(vars(self))


def verdict(log10_normal: float, p: PValue) -> str:
    """Whether the normal p-value can be trusted, and which p-value to quote.

    The normal one is judged by the whole of the other's 95% interval.
    """
    low = log10(p.low) if p.low else -inf
    high = log10(p.high)
    slack = log10(FACTOR)
    is_close = high - slack <= log10_normal <= low + slack
    is_undecided = p.low <= LEVEL < p.high
    if is_close and (log10_normal <= log10(LEVEL)) != (p.value <= LEVEL):
        judgement = f"is within a factor of {FACTOR}, but falls on the other side of {LEVEL}"
    elif is_close and is_undecided:
        judgement = f"is right to within a factor of {FACTOR}"
    elif is_close:
        judgement = f"can be trusted here: it is right to within a factor of {FACTOR}"
    elif low - slack <= log10_normal <= high + slack:
        judgement = "cannot be confirmed here: the true p-value is not known closely enough"
    else:
        gap = log10_normal - log10(p.value)
        about = "at least about" if p.method == Method.BELOW else "about"
        times = roughly(10 ** abs(gap)) if abs(gap) < 5.99 else f"10^{abs(gap):.0f}"
        direction = "small" if gap < 0 else "large"
        judgement = f"cannot be trusted here: it is {about} {times} times too {direction}"
    quoted = quoted_p_value(p.value, p.low, p.high, p.method)
    doubt = f" The permutations do not decide the test at {LEVEL}." if is_undecided else ""
    return f"The normal p-value {judgement}.{doubt} Quote {_NAMES[p.method]}, {quoted}."


def result_as_text(result: Mapping[str, Any]) -> str:
    """The report of a test, from the fields of its `PermutationResult`."""
    rows = [
        ["statistic", significant(result["statistic"], 7), ""],
        ["mean", significant(result["mean"], 7), "exact, under permutation"],
        ["variance", significant(result["variance"], 7), "exact, under permutation"],
        ["z", f"{result['z']:.4f}", ""],
        [
            "normal p-value",
            from_log10(result["log10_p_normal"]),
            f"alternative: {result['alternative']}",
        ],
        _row_to_quote(result),
        _permutations_row(result),
        _distance_row(result["kolmogorov"], result["kolmogorov_margin"]),
        _bound_row(result["best_bound"], result["best_bound_se"]),
    ]
    head = [f"{result['test']}, n = {result['n']}", *map(printable, result["notes"])]
    return "\n".join([*head, "", table(rows), "", result["verdict"]])


def _row_to_quote(result: Mapping[str, Any]) -> list[str]:
    """The table's row for the best p-value, with where it comes from."""
    method = result["pvalue_method"]
    if method == Method.BELOW:
        source = "only an upper limit"
    elif method == Method.EXACT:
        source = "exact"
    else:
        ends = interval(result["pvalue_low"], result["pvalue_high"])
        source = f"an estimate by {method}; 95% interval {ends}"
    return ["p-value to quote", p_value_text(result["pvalue"], method), source]


def _permutations_row(result: Mapping[str, Any]) -> list[str]:
    """The table's row for the p-value from the permutations alone."""
    count = f"{result['permutations']:,} permutations"
    source = f"with its standard error; {count}, seed {result['seed']}"
    if result["exact"]:
        source = f"exact, all {count}"
    p = with_standard_error(result["p_permutation"], result["p_permutation_se"])
    return ["permutation p-value", p, source]


def _distance_row(distance: float, margin: float) -> list[str]:
    """The table's row for the null law's distance from the normal, which is exact at margin 0."""
    value = Value(distance, margin, is_noise(distance, margin), exact=not margin)
    return ["Kolmogorov distance", str(value), "measured, with a 95% margin" if margin else "exact"]


def _bound_row(bound: float, se: float) -> list[str]:
    """The table's row for a Kolmogorov bound: exact if `se` is 0, and a lower estimate if NaN."""
    source = "an estimate, with its 95% interval" if se else "exact"
    if isnan(se):
        source = "only a lower estimate, as a few permutations carry it"
    if isnan(bound):
        source = "left out or withheld: a note or a warning says why"
    elif says_nothing(bound):
        source += "; above 1, so it guarantees nothing"
    return ["Kolmogorov bound", str(Value(bound, Z_95 * se, exact=not se)), source]

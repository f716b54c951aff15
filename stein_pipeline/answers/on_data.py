"""What a permutation test on a user's data says: its verdict, and its table."""

from collections.abc import Mapping
from math import inf, isnan, log10
from typing import Any

from stein_pipeline.answers.bounds import says_nothing
from stein_pipeline.answers.numbers import (
    Value,
    from_log10,
    interval,
    roughly,
    significant,
    upwards,
    with_standard_error,
)
from stein_pipeline.answers.sizes import FACTOR
from stein_pipeline.answers.tables import printable, table
from stein_pipeline.answers.values import is_noise
from stein_pipeline.cubes.companions import Z_95
from stein_pipeline.estimation.pvalues import Method, PValue

LEVEL = 0.05  # at which a test on data is said to decide


_NAMES = {
    Method.EXACT: "the exact p-value",
    Method.PERMUTATIONS: "the permutation p-value",
    Method.SPLITTING: "the p-value from splitting",
    Method.BELOW: "the p-value's upper limit",
}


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


def quoted_p_value(p: float, low: float, high: float, method: str) -> str:
    """A p-value as it is to be quoted: with its interval, if it is an estimate."""
    text = p_value_text(p, method)
    return text if method in (Method.EXACT, Method.BELOW) else f"{text} ({interval(low, high)})"


def p_value_text(p: float, method: str, digits: int | None = None) -> str:
    """A p-value without its interval. One that is only an upper limit is written as in "< 0.01"."""
    if method == Method.BELOW:
        return f"< {upwards(p)}"
    return significant(p, digits or (4 if method == Method.EXACT else 3))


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
    """The table's row for a Kolmogorov bound, which is exact if its standard error is 0."""
    source = "an estimate, with its 95% interval" if se else "exact"
    if isnan(bound):
        source = "left out or withheld: a note or a warning says why"
    elif says_nothing(bound):
        source += "; above 1, so it guarantees nothing"
    return ["Kolmogorov bound", str(Value(bound, Z_95 * se, exact=not se)), source]

"""The result of a permutation test, and how it is told."""

import os
from dataclasses import dataclass, field, fields
from math import isfinite, isnan
from typing import Any

from stein_pipeline.arrays import Array
from stein_pipeline.cubes.text import printable, table, upwards, with_error
from stein_pipeline.permutation_tests.pvalues import Method, p_in_words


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
    kolmogorov_bound, kolmogorov_bound_se : float
        Its bound: a guarantee where the standard error is 0, and an estimate otherwise. Both are
        NaN, with a note or a warning, where it was skipped, is past its budget, or cannot be right.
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
        from stein_pipeline.figures.null_law import save_null_law

        save_null_law(self.null, self.z, self.alternative, self.test, path)

    def _to_quote(self) -> tuple[str, str]:
        if self.pvalue_method == Method.BELOW:
            return f"< {upwards(self.pvalue)}", "only an upper limit"
        if self.pvalue_method == Method.EXACT:
            return f"{self.pvalue:.4g}", "exact"
        interval = f"95% interval {self.pvalue_low:.3g} to {self.pvalue_high:.3g}"
        return f"{self.pvalue:.3g}", f"an estimate by {self.pvalue_method}; {interval}"

    def __str__(self) -> str:
        count = f"{self.permutations:,} permutations"
        how = f"exact, all {count}" if self.exact else f"standard error; {count}, seed {self.seed}"
        distance = with_error(self.kolmogorov, self.kolmogorov_margin)
        if self.kolmogorov <= self.kolmogorov_margin:
            distance = f"< {upwards(self.kolmogorov + self.kolmogorov_margin)}"
        bound = "an estimate, with its standard error" if self.kolmogorov_bound_se else "exact"
        if self.kolmogorov_bound >= 1:
            bound += "; above 1, so it guarantees nothing"
        elif isnan(self.kolmogorov_bound):
            bound = "left out or withheld: a note or a warning says why"
        rows = [
            ["statistic", f"{self.statistic:.7g}", ""],
            ["mean", f"{self.mean:.7g}", "exact, under permutation"],
            ["variance", f"{self.variance:.7g}", "exact, under permutation"],
            ["z", f"{self.z:.4f}", ""],
            ["normal p-value", p_in_words(self.log10_p_normal), f"alternative: {self.alternative}"],
            ["p-value to quote", *self._to_quote()],
            ["permutation p-value", with_error(self.p_permutation, self.p_permutation_se), how],
            [
                "Kolmogorov distance",
                distance,
                "measured, with a 95% margin" if self.kolmogorov_margin else "exact",
            ],
            [
                "Kolmogorov bound",
                with_error(self.kolmogorov_bound, self.kolmogorov_bound_se),
                bound,
            ],
        ]
        head = [f"{self.test}, n = {self.n}", *map(printable, self.notes)]
        return "\n".join([*head, "", table(rows), "", self.verdict])

"""The result of a permutation test."""

import os
from dataclasses import dataclass, field, fields
from math import isfinite, nan
from typing import Any

from stein_pipeline.answers.on_data import result_as_text
from stein_pipeline.arrays import Array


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
        from stein_pipeline.figures.null_law import save_null_law

        save_null_law(self.null, self.z, self.alternative, self.test, path)

    def __str__(self) -> str:
        return result_as_text(vars(self))

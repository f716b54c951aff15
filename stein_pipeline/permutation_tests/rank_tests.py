"""Mann and Whitney's test, and Kendall's."""

from typing import Any

from stein_pipeline.permutation_tests.null import permutation_test
from stein_pipeline.permutation_tests.options import Options
from stein_pipeline.permutation_tests.result import PermutationResult
from stein_pipeline.permutations.ranks import Kendall, RankSum
from stein_pipeline.readers.samples import Samples, paired, unpaired


def mann_whitney(
    x: Any,
    y: Any,
    alternative: str = "two-sided",
    *,
    permutations: int | None = None,
    seed: int | None = None,
    rng: Any = None,
    drop_missing: bool = False,
    bound: bool = True,
    smallest_p: float = 1e-12,
) -> PermutationResult:
    """The Mann–Whitney test of two samples, with ties.

    The statistic is U of x: the pairs with x > y, and half of those with x = y. The p-value is
    exact for up to 10⁶ pairs, or 160,000 with ties.

    Parameters
    ----------
    x, y : array_like, shapes (m,) and (n,)
        The samples, with at least 3 values in all.
    alternative : {"two-sided", "greater", "less"}, optional
        With "greater", x tends to be the larger. Two-sided counts distances from the mean.
    drop_missing : bool, optional
        Drop what is NaN, and list it in `notes`.
    permutations, seed, rng, bound, smallest_p : optional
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
    return mann_whitney_of(unpaired(x, y, drop_missing), options)


def kendall(
    x: Any,
    y: Any,
    alternative: str = "two-sided",
    *,
    permutations: int | None = None,
    seed: int | None = None,
    rng: Any = None,
    drop_missing: bool = False,
    bound: bool = True,
    smallest_p: float = 1e-12,
) -> PermutationResult:
    """Kendall's τ-b of paired values, and its permutation test.

    The p-value is exact for up to 1,414 pairs without ties.

    Parameters
    ----------
    x, y : array_like, shape (n,)
        At least 3 pairs, matched by position.
    alternative : {"two-sided", "greater", "less"}, optional
        With "greater", τ is positive. Two-sided counts distances from the mean.
    drop_missing : bool, optional
        Drop what is NaN, and list it in `notes`.
    permutations, seed, rng, bound, smallest_p : optional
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
    return kendall_of(paired(x, y, drop_missing), options)


def mann_whitney_of(samples: Samples, options: Options) -> PermutationResult:
    statistic = RankSum(samples.x, samples.y)
    return permutation_test("Mann–Whitney test (U of x)", statistic, options, samples.notes, [])


def kendall_of(samples: Samples, options: Options) -> PermutationResult:
    statistic = Kendall(samples.x, samples.y)
    return permutation_test("Kendall's τ-b", statistic, options, samples.notes, [])

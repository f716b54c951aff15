"""The p-values, their errors and the verdict of a test on data, against SciPy."""

from dataclasses import replace
from itertools import permutations

import enumeration as brute
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import squareform
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.estimation import pvalues
from stein_pipeline.on_data import bound, null
from stein_pipeline.on_data.result import verdict
from stein_pipeline.on_data.statistics.dense import Dense

B, C = (squareform(x) for x in np.random.default_rng(1).exponential(size=(2, 10)))
PATH, Y = np.eye(5, k=1) + np.eye(5, k=-1), np.array([1.0, 2, 4, 9, 5])
TAILS = {
    "greater": stats.norm.sf,
    "less": stats.norm.cdf,
    "two-sided": lambda z: 2 * stats.norm.sf(abs(z)),
}


@pytest.fixture
def sampled(monkeypatch):
    """Permutations are drawn, as they are for n > 9."""
    monkeypatch.setattr(null, "MOST_FOR_LAW", 3)


@pytest.mark.parametrize("alternative", TAILS)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_normal_p_value_is_that_of_the_right_tail(alternative, sign):
    r = [
        np.corrcoef(squareform(B), squareform(sign * C[np.ix_(p, p)]))[0, 1]
        for p in permutations(range(5))
    ]
    result = sp.mantel(B, sign * C, alternative=alternative)
    z = r[0] / np.std(r)
    assert_close([result.z, result.p_normal], [z, TAILS[alternative](z)])
    assert (result.mean, result.kolmogorov_margin, result.kolmogorov_bound_se) == (0, 0, 0)


def test_the_bound_is_that_of_enumeration():
    z = Y - Y.mean()
    c = np.outer(z, z) * (1 - np.eye(5))
    chain = brute.permutation_statistic(brute.product_array(PATH, c))
    exact = chain.projected(sp.models.Matrices(b=PATH, c=c).embedding.Lambda, np.eye(3)[0])[0]
    assert_close(sp.moran(PATH, Y, "binary").kolmogorov_bound, exact)


@pytest.mark.parametrize(
    ("ratio", "words"),
    [
        (1.49, "can be trusted"),
        (1 / 1.49, "can be trusted"),
        (1.51, "cannot be trusted here: it is about 1.5 times too large"),
        (1 / 1.51, "cannot be trusted here: it is about 1.5 times too small"),
        (1 / 1234, "about 1,200 times too small"),
        (1 / 8e5, "about 800,000 times too small"),
        (1 / 2e6, "about 10^6 times too small"),
        (1e-290, "about 10^290 times too small"),
    ],
)
def test_the_verdict_on_an_exact_p_value(ratio, words):
    assert words in verdict(np.log10(0.02 * ratio), pvalues.exactly(0.02))


@pytest.mark.parametrize(("k", "N"), [(200, 10_000), (3, 1000), (0, 1000), (20, 20)])
def test_the_verdict_follows_clopper_and_pearson(k, N):
    low, high = stats.binomtest(k, N).proportion_ci()
    for edge in (high / 1.5, low * 1.5, low / 1.5, high * 1.5):
        for p_normal in (edge * 0.99999, edge * 1.00001):
            if not p_normal:
                continue
            expected = "cannot be trusted"
            if low / 1.5 <= p_normal <= high * 1.5:
                expected = (
                    "can be trusted"
                    if high / 1.5 <= p_normal <= low * 1.5
                    else "cannot be confirmed"
                )
            assert expected in verdict(np.log10(p_normal), pvalues.counted(k, N))


def test_verdicts_on_data():
    assert "can be trusted" in sp.mantel(B, C).verdict
    edge = np.eye(5, k=1) * (np.arange(5) == 1)
    result = sp.mantel(edge, edge)  # one permutation in ten is as extreme, at z = 3
    assert_close([result.z, result.p_permutation], [3, 0.1])
    assert "about 74 times too small" in result.verdict


def test_a_sampled_p_value_and_its_error(sampled):
    result = sp.moran(PATH, Y, permutations=40, seed=3)
    k = np.count_nonzero(result.null >= result.z - 1e-9)
    assert (result.exact, result.permutations, result.seed) == (False, 40, 3) and 0 < k < 40
    assert result.p_permutation == (k + 1) / 41
    assert_close(result.p_permutation_se, stats.beta(k + 1, 41 - k).std() * np.sqrt(43 / 40))
    assert_close(result.kolmogorov, stats.kstest(result.null, "norm").statistic)
    assert_close(2 * np.exp(-2 * 40 * result.kolmogorov_margin**2), 0.05)
    assert "standard error; 40 permutations, seed 3" in str(result) and "with a 95% margin" in str(
        result
    )
    limit = np.ceil(100 * (result.kolmogorov + result.kolmogorov_margin)) / 100
    assert f"< {limit:.2g} " in str(result)
    assert (
        sp.moran(PATH, Y).permutations == 99_999
        and sp.moran(PATH, Y, permutations=1).null.size == 1
    )


@pytest.mark.parametrize("size", [0, 1.5, 10**8 + 1, np.nan])
def test_the_number_of_permutations_is_checked(size):
    with pytest.raises(sp.InputError, match="from 1 to 100,000,000"):
        sp.mantel(B, C, permutations=size)


def test_the_report():
    result = sp.moran(PATH, Y)
    rows = {line.split("  ")[0]: line for line in str(result).splitlines()}
    assert f"{result.p_normal:.4g}" in rows["normal p-value"] and "-0.25 " in rows["mean"]
    assert rows["permutation p-value"].endswith("exact, all 120 permutations")
    assert rows["Kolmogorov distance"].split()[2:] == [f"{result.kolmogorov:.4g}", "exact"]
    assert rows["Kolmogorov bound"].endswith("exact; above 1, so it guarantees nothing")
    assert result.to_dict()["z"] == result.z and "null" not in result.to_dict()


@pytest.mark.parametrize(
    ("w", "y", "message"),
    [
        (PATH - 0.5 * np.eye(5, k=2), Y, "may not be negative"),
        (np.eye(5), Y, "all zero off the diagonal"),
        (PATH, 0 * Y, "constant"),
        (PATH, 1e9 + Y * 1e-6, "constant"),
        (1 - np.eye(5), Y, "same for every permutation"),
    ],
)
def test_what_moran_refuses(w, y, message):
    with pytest.raises(sp.InputError, match=message):
        sp.moran(w, y)


def test_scale_and_the_diagonal_change_nothing():
    plain = sp.moran(PATH * Y, Y, "raw")
    scaled = sp.moran(1e300 * (PATH * Y + np.eye(5)), 1e300 * Y, "raw")
    assert_close(scaled.statistic, plain.statistic)
    assert not plain.warnings and "diagonal" in scaled.warnings[0]
    assert_close(sp.mantel(1e307 * B, 1e-300 * C).statistic, sp.mantel(B, C).statistic)


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_asymmetry_of_rounding_is_averaged(method):
    correlate = stats.pearsonr if method == "pearson" else stats.spearmanr
    for size, averaged in ((0.9e-5, True), (1.1e-5, False)):
        b, off = B + 100, ~np.eye(5, dtype=bool)
        b[0, 1] += size * np.ptp(B[off])
        result, used = sp.mantel(b, C, method), (b + b.T) / 2 if averaged else b
        assert any("not symmetric" in note for note in result.notes) != averaged
        assert_close(result.statistic, correlate(used[off], C[off])[0], rtol=1e-11)


def test_moran_standardises_each_row():
    w, z = PATH * Y, Y - Y.mean()
    assert_close(sp.moran(w, Y).statistic, z @ (w / w.sum(axis=1)[:, None]) @ z / (z @ z))


def test_an_estimated_bound_stands_unless_the_distance_is_above_it(sampled, monkeypatch):
    monkeypatch.setattr(bound, "MOST_FOR_TERMS", 3)
    monkeypatch.setattr(bound, "MOST_STATES", 100_000)
    statistic = Dense(*(squareform(x - x.mean()) for x in map(squareform, (B, C))))
    exact = sp.analyse(sp.models.Matrices(b=B, c=C), 0, 0).kolmogorov_bound_exact
    found = bound.kolmogorov_bound(statistic, 1, 0.9 * exact)
    assert abs(found.value - exact) < 4 * found.se < 0.02 * exact and not found.warning
    found = bound.kolmogorov_bound(statistic, 1, 1.1 * exact)
    assert np.isnan([found.value, found.se]).all() and "withheld" in found.warning
    # One permutation gives a distance of ½ or more, and a margin that excuses any.
    assert sp.mantel(B, C, permutations=1).kolmogorov_bound > 0


def test_a_bound_from_1_on_guarantees_nothing():
    result = sp.moran(PATH, Y)
    for value in (0.99, 1.0):
        assert ("nothing" in str(replace(result, best_bound=value))) == (value == 1)


def test_a_bound_past_its_budget_is_left_out_with_the_reason():
    result = sp.kendall(*np.random.default_rng(1).integers(0, 9, (2, 3000)), permutations=99)
    assert np.isnan(result.kolmogorov_bound) and "budget" in result.notes[-1]


def test_a_triangle_of_zeros_is_mirrored_only_beside_a_symmetric_matrix():
    off, lower = ~np.eye(5, dtype=bool), np.tril(B)
    for c, triangle, used in ((C, "mirror", B), (C, "keep", lower), (C * Y, "mirror", lower)):
        found = sp.mantel(lower, c, triangle=triangle).statistic
        assert_close(found, stats.pearsonr(used[off], c[off])[0])

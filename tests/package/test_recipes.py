"""The manual's recipes for p-values, against SciPy's exact ones."""

import numpy as np
import pytest
from scipy import stats
from sweeps import ROOT, snippets
from tolerances import assert_close

import stein_pipeline as sp

RNG = np.random.default_rng(1)


@pytest.fixture(scope="module")
def recipes():
    names = {}
    exec("\n".join(snippets("python", [ROOT / "docs/guide/p-values.md"])), names)
    return names


def by_enumeration(test, samples, kind):
    def statistic(*x, axis):
        return test(*x, axis=axis).statistic

    options = {"n_resamples": np.inf, "alternative": "greater", "vectorized": True}
    return stats.permutation_test(list(samples), statistic, permutation_type=kind, **options).pvalue


@pytest.mark.parametrize("alternative", ["less", "greater", "two-sided"])
@pytest.mark.parametrize(
    "differences",
    [RNG.normal(0.3, size=20), RNG.normal(2, size=50), [3, 0, 5, -1, 4, 4, 0, 7, -2, 5, 1, -4]],
    ids=["20", "a far tail", "ties and zeros"],
)
def test_signed_ranks(recipes, differences, alternative):
    test = recipes["SignedRank"](differences)
    found = sp.pvalue(test, test.observed, alternative)
    expected = stats.wilcoxon(differences, alternative=alternative)  # exact at these sizes
    assert found.pvalue_method == "exact"
    assert_close(found.pvalue, expected.pvalue, 1e-6)


def test_signed_ranks_keep_the_ties_of_decimals(recipes):
    differences = np.subtract([1.3, 2.3, 0.1, 5.0, 0.3], [1.1, 2.1, 0.3, 4.0, 0.1 + 0.2])
    assert recipes["SignedRank"](differences).ranks.tolist() == [2, 2, 2, 4]


@pytest.mark.parametrize(
    "groups", [([1, 2, 2], [2, 5, 6], [7, 9]), ([1, 3, 2, 6], [5, 5, 8], [7, 9, 4])]
)
def test_kruskal_and_wallis(recipes, groups):
    test = recipes["KruskalWallis"](*groups)
    found = sp.pvalue(test, test.observed)
    exact = by_enumeration(stats.kruskal, groups, "independent")
    assert abs(found.pvalue - exact) <= found.pvalue_high - found.pvalue_low + 1e-12
    assert_close([test.observed, found.p_reference], stats.kruskal(*groups))


def test_friedman(recipes):
    table = np.array([[7, 9, 8], [5, 6, 7], [6, 9, 7], [5, 8, 6], [5, 5, 9]])
    test = recipes["Friedman"](table)
    found = sp.pvalue(test, test.observed)
    exact = by_enumeration(stats.friedmanchisquare, table.T, "samples")
    assert abs(found.pvalue - exact) <= found.pvalue_high - found.pvalue_low < 0.1 * exact
    expected = stats.friedmanchisquare(*table.T)
    assert_close([test.observed, found.p_reference], expected)


@pytest.fixture(scope="module")
def sizes():
    names = {}
    exec("\n".join(snippets("python", [ROOT / "docs/guide/recipes.md"])), names)
    return names


def test_the_coverage_of_an_interval(sizes):
    assert_close(sizes["coverage"], 0.830, atol=0.004)


def test_several_methods_and_their_worst_cases(sizes):
    k, p = np.arange(41)[:, None], sizes["by_method"].p.values
    tests = (stats.binomtest(x, 40) for x in range(41))
    low, high = np.array([test.proportion_ci(method="wilson") for test in tests]).T[..., None]
    half = stats.norm.isf(0.025) * np.sqrt(k * (40 - k) / 40**3)
    misses = {"wald": abs(k / 40 - p) >= half, "score": (p <= low) | (p >= high)}
    for method, is_miss in misses.items():
        truth = (stats.binom.pmf(k, 40, p) * is_miss).sum(axis=0)
        assert_close(sizes["by_method"].sel(test=method), truth)
        assert_close(sizes["worst"].sel(test=method), truth.max())


def test_a_bootstrap(sizes):
    rng = np.random.default_rng(2)
    x = rng.exponential(size=(5000, 10))
    options = {"n_resamples": 199, "method": "percentile", "axis": 1}
    means = stats.bootstrap([x], np.mean, rng=rng, **options).bootstrap_distribution
    truth = np.mean((1 + (means >= 1).sum(axis=1)) / 200 <= 0.05)
    assert_close(sizes["bootstrap_size"], truth, atol=0.025)


def test_power(sizes):
    shift = sizes["power"].index.values * np.sqrt(20)
    assert_close(sizes["power"], stats.nct.sf(stats.t.isf(0.05, 19), 19, shift), atol=0.005)


@pytest.fixture(scope="module")
def linear():
    names = {}
    exec("\n".join(snippets("python", [ROOT / "docs/guide/linear.md"])), names)
    return names


@pytest.mark.parametrize("design", ["in_blocks", "in_pairs"])
def test_an_experiments_guarantee_holds_for_plain_shuffles(linear, design):
    size = {"in_blocks": 50, "in_pairs": 2}[design]
    treated, outcome = (linear[name].reshape(-1, size) for name in ("treated", "outcome"))
    rng = np.random.default_rng(3)
    sums = [(rng.permuted(treated, axis=1) * outcome).sum() for _ in range(2000)]
    cell = linear[design]
    moments = cell.target_mean.item(), np.sqrt(cell.target_variance.item())
    assert_close(np.std(sums), moments[1], 0.06)
    of_sampling = stats.kstwo.isf(0.001, len(sums))
    assert stats.kstest(sums, "norm", moments).statistic - of_sampling < cell.best_bound < 0.03
    assert cell.guaranteed


def test_sampling_without_replacement(linear):
    cell, law = linear["survey"], stats.hypergeom(100_000, 20_000, 5000)
    assert_close([cell.target_mean, cell.target_variance], [law.mean(), law.var()])
    k = np.arange(800, 1200)
    distance = max(
        abs(law.cdf(k - j) - stats.norm.cdf(k, law.mean(), law.std())).max() for j in (0, 1)
    )
    assert cell.guaranteed and distance < cell.best_bound < 3 * distance


def test_kruskal_and_wallis_have_a_guarantee_on_their_size(linear):
    ranks, group, cell = linear["ranks"], linear["group"], linear["kruskal"]
    W = (ranks @ np.eye(3)[group] - cell.column_mean.values) / cell.column_sd.values
    H = stats.kruskal(*(ranks[group == k] for k in range(3))).statistic
    assert_close(W @ np.linalg.pinv(cell.Sigma.values, rcond=1e-9) @ W, H, 1e-6)
    assert cell["rank"] == 2 and 0.05 < linear["largest_size"] < 0.1

"""Mann–Whitney and Kendall on data, against SciPy and counting."""

import json
from collections import Counter
from itertools import product
from math import comb, prod

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.cli import main

ALTERNATIVES = ["two-sided", "greater", "less"]
FAST = {"permutations": 99, "bound": False}


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("shift", [0.2, -3])
def test_without_ties_the_p_values_are_scipys_exact_ones(alternative, shift):
    x, y = np.random.default_rng(1).normal(size=(2, 45))
    for ours, theirs, a, b in (
        (sp.mann_whitney, stats.mannwhitneyu, x[:30] + shift, y),
        (sp.kendall, stats.kendalltau, x, y + shift * x),
    ):
        result = ours(a, b, alternative, **FAST)
        expected = theirs(a, b, alternative=alternative, method="exact")
        assert_close(
            [result.statistic, result.pvalue], [expected.statistic, expected.pvalue], rtol=1e-6
        )
        assert result.pvalue_method == "exact" and result.pvalue_low == result.pvalue_high
        assert not result.exact and result.p_permutation >= 0.01


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_with_ties_the_normal_p_values_are_scipys(alternative):
    x, y = np.random.default_rng(2).poisson([[1], [1.1]], (2, 900))
    expected = stats.mannwhitneyu(x[:500], y, use_continuity=False, alternative=alternative)
    result = sp.mann_whitney(x[:500], y, alternative, permutations=999, bound=False)
    assert_close(
        [result.statistic, result.p_normal], [expected.statistic, expected.pvalue], rtol=1e-9
    )
    expected = stats.kendalltau(x, y, alternative=alternative)
    result = sp.kendall(x, y, alternative, permutations=999, bound=False)
    assert_close(
        [result.statistic, result.p_normal], [expected.statistic, expected.pvalue], rtol=1e-9
    )


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(
    ("x", "y"),
    [([30, 60, 110], [150, 90, 20]), ([170, 90, 40], [9, 1, 5]), ([0, 3, 9], [40, 2, 0])],
)
def test_with_ties_mann_whitney_is_exact(x, y, alternative):
    """The counts of three answers, whose law is hypergeometric."""
    totals, m, law = np.add(x, y).tolist(), sum(x), Counter()
    ranks = (2 * np.cumsum(totals) - totals - sum(totals)).tolist()
    for a, b in product(range(totals[0] + 1), range(totals[1] + 1)):
        if (c := m - a - b) >= 0:
            law[int(np.dot(ranks, [a, b, c]))] += prod(map(comb, totals, (a, b, c)))
    turn = {"two-sided": abs, "greater": int, "less": lambda s: -s}[alternative]
    ways = sum(count for s, count in law.items() if turn(s) >= turn(np.dot(ranks, x)))
    result = sp.mann_whitney(np.repeat([1, 2, 3], x), np.repeat([1, 2, 3], y), alternative, **FAST)
    assert_close(result.pvalue, ways / comb(sum(totals), m), rtol=1e-9)
    assert result.pvalue_method == "exact"


def test_no_p_value_prints_as_0():
    result = sp.kendall(np.arange(800), np.arange(800), **FAST)
    assert (result.pvalue, result.pvalue_method, result.p_normal) == (1e-300, "below", 0)
    assert_close(
        result.log10_p_normal, (np.log(2) + stats.norm.logsf(result.z)) / np.log(10), rtol=1e-9
    )
    assert f"e{int(np.floor(result.log10_p_normal))} " in str(result) and "< 1e-300" in str(result)


@pytest.mark.parametrize(
    ("test", "x", "y", "message"),
    [
        (sp.mann_whitney, [1, 1], [1, 1], "all the values are equal"),
        (sp.mann_whitney, [], [1, 2, 3], "size of x is 0"),
        (sp.mann_whitney, [1, np.nan], [1, 2], "counting from 1: 2"),
        (sp.mann_whitney, np.eye(3), [1, 2], "one column"),
        (sp.mann_whitney, [2**60, 5], [2**60 + 1], "past their 16th digit"),
        (sp.kendall, np.arange(3) + 2**60, [1, 2, 3], "past their 16th digit"),
        (sp.mann_whitney, pd.Categorical([1, 2], ordered=True), [1, 2], "same ordered categories"),
        (sp.kendall, [1, 2, 3], [1, 2], "lengths differ"),
        (sp.kendall, [1, 2, 3], [2, 2, 2], "y is constant"),
        (sp.kendall, pd.Series([1, 2, 3]), pd.Series([1, 2, 3])[::-1], "different indexes"),
    ],
)
def test_what_is_refused(test, x, y, message):
    with pytest.raises(sp.InputError, match=message):
        test(x, y)


def test_the_commands(tmp_path):
    path = tmp_path / "trial.csv"
    path.write_text("arm;dose;score\nb;1;2,5\na;2;7\nb;3;1\na;4;NA\na;5;2,5\nb;6;0\na;7;9\n")
    score, dose = [2.5, 7, 1, 2.5, 0, 9], [1, 2, 3, 5, 6, 7]
    for words, expected in (
        ("mann-whitney --column score --group arm", stats.mannwhitneyu([7, 2.5, 9], [2.5, 1, 0])),
        ("kendall --x dose --y score", stats.kendalltau(dose, score)),
    ):
        line = [*words.split(), str(path), "--json", "--no-bound"]
        refused = CliRunner().invoke(main, line)
        assert refused.exit_code == 2 and "line 5" in refused.output
        found = json.loads(CliRunner().invoke(main, [*line, "--drop-missing"]).stdout)
        assert_close(found["statistic"], expected.statistic, rtol=1e-9)
        assert (found["n"], found["alternative"]) == (6, "two-sided")
        assert found["kolmogorov_bound"] is None and "skipped" in found["notes"][-1]
    line = ["mann-whitney", str(path), "--column", "score", "--group", "dose"]
    assert "must hold two groups, but holds 7" in CliRunner().invoke(main, line).output


def test_ordered_categories_count_by_their_order():
    x = pd.Series(pd.Categorical([3, 2, 1, 1, None], [3, 2, 1], ordered=True))
    found = sp.kendall(x, [1, 2, 3, 4, 5], drop_missing=True).statistic
    assert_close(found, stats.kendalltau([0, 1, 2, 2], [1, 2, 3, 4]).statistic, rtol=1e-9)
    assert sp.mann_whitney(x[2:4], x[:2]).statistic == 4


def test_groups_sort_without_case_and_none_is_a_group(tmp_path):
    path = tmp_path / "trial.csv"
    line = ["mann-whitney", str(path), "--column", "v", "--group", "g", "--drop-missing", "--json"]
    path.write_text("g,v\nTreated,5\ncontrol,1\nTreated,6\ncontrol,2\nNA,3\n")
    assert json.loads(CliRunner().invoke(main, line).stdout)["statistic"] == 0
    path.write_text(path.read_text().replace("NA", "none"))
    assert "but holds 3" in CliRunner().invoke(main, line).output


def test_the_best_bound_is_the_models_and_is_the_one_printed():
    x, y = np.random.default_rng(1).normal(size=(2, 8))
    result, cell = sp.kendall(x, y), sp.analyse(sp.models.Inversions(8), 0, 0)
    assert_close(result.best_bound, sp.summary(cell).best_bound.item(), rtol=1e-9)
    assert_close(result.kolmogorov_bound, cell.kolmogorov_bound_exact, rtol=1e-9)
    assert result.kolmogorov < result.best_bound < result.kolmogorov_bound
    assert result.best_bound_se == 0 and f"{result.best_bound:.4g}" in str(result)

    x, y = np.random.default_rng(1).normal(size=(2, 30))
    result, cell = sp.kendall(x, y), sp.analyse(sp.models.Inversions(30), 10_000, 0)
    assert_close(result.best_bound, cell.second_order_kolmogorov_bound, rtol=1e-9)
    assert_close(
        result.to_dict()["best_bound_se"], cell.second_order_kolmogorov_bound_se, rtol=1e-9
    )


def test_paths_and_tables_give_what_the_data_give(tmp_path):
    x, y = [1.5, 4, 2, 8, 7], [3, 9, 2.5, 12, 6]
    one, other, wide, long = (tmp_path / f"{name}.csv" for name in "abcd")
    one.write_text("x\n" + "\n".join(map(str, x)))
    other.write_text("\n".join(map(str, y)))
    pd.DataFrame({"x": x, "y": y, "short": [*y[:3], None, None]}).to_csv(wide, index=False)
    pd.DataFrame({"value": x + y, "group": list("aaaaabbbbb")}).to_csv(long, index=False)
    tau, U = stats.kendalltau(x, y).statistic, stats.mannwhitneyu(x, y).statistic
    for found, expected in (
        (sp.kendall(one, str(other), **FAST), tau),
        (sp.kendall("x", "y", table=wide, **FAST), tau),
        (sp.mann_whitney(str(one), y, **FAST), U),
        (sp.mann_whitney("x", "y", table=str(wide), **FAST), U),
        (sp.mann_whitney(table=long, column="value", group="group", **FAST), U),
        (sp.mann_whitney("x", "short", table=wide, **FAST), stats.mannwhitneyu(x, y[:3]).statistic),
    ):
        assert_close(found.statistic, expected, rtol=1e-9)
    with pytest.raises(sp.InputError, match="table="):
        sp.kendall(wide, other)
    with pytest.raises(sp.InputError, match="a value is missing"):
        sp.kendall("x", "short", table=wide)
    with pytest.raises(sp.InputError, match="column and group"):
        sp.mann_whitney("x", table=wide)

"""Linear permutation statistics, against the reference values and against every permutation."""

from itertools import combinations

import enumeration as brute
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from reference_values import LINEAR, exact_value
from scipy import stats
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.cubes.audit import audit
from stein_pipeline.user_models.linear import model as linear_model

CASES = {
    "ranks": lambda i, n: (i < round(0.3 * n), i),
    "skewed": lambda i, n: (i % 10 == 0, n / (i + 1)),
    "two columns": lambda i, n: (i % 3, np.column_stack([i % 4 == 0, np.sqrt(i)])),
    "strata": lambda i, n: (i % 2, i**2 % 7, np.floor(np.sqrt(i))),
    "pairs": lambda i, n: (i % 2, i**2 % 11, i // 2),
}


def scores(case, n):
    return CASES[case](np.arange(n), n)


def exact_cell(*arguments):
    return sp.analyse(sp.Linear(*arguments), 0, 0)


@pytest.mark.parametrize("row", LINEAR, ids=lambda x: f"{x['case']} {x['n']:g}")
def test_the_reference_values(row):
    cell = exact_cell(*scores(row["case"], int(row["n"])))
    for name in row.keys() - {"case", "n"}:
        assert_close(exact_value(cell, name), row[name], 1e-6, 1e-14, err_msg=name)
    assert cell.guaranteed and cell.Lambda.kind == "exact"


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    sizes=st.sampled_from(
        [[2], [3], [4], [6], [1, 2], [1, 2, 3], [2, 2, 2], [3, 3], [1, 5], [2, 4]]
    ),
    columns=st.integers(1, 3),
    has_ties=st.booleans(),
    is_singular=st.booleans(),
    seed=st.integers(0, 10**6),
)
def test_random_scores_against_every_permutation(sizes, columns, has_ties, is_singular, seed):
    rng = np.random.default_rng(seed)
    strata = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    values = rng.exponential(2, size=(len(strata), 1 + columns))
    b, c = np.split(np.floor(values) if has_ties else values, [1], axis=1)
    if is_singular:
        c = np.column_stack([c, c.sum(axis=1)])
    sums = brute.linear_statistic(b[:, 0], c, strata)
    sd = sums.sd(sums.V)
    assume(sd.min() > 1e-9)
    cell = exact_cell(b[:, 0], c, strata)
    assert_close([cell.column_mean, cell.column_sd], [sums.mass @ sums.V, sd], atol=1e-12)
    chain, Lambda = sums.scaled(sd), cell.Lambda.values
    assert_close(cell.Sigma, chain.Sigma, atol=1e-12)
    assert_close(chain.drift, -chain.V @ Lambda.T, atol=1e-12)
    assert_close([cell.A_exact, cell.B_exact], chain.ABC(Lambda)[:2], atol=1e-6)
    for name, value in (brute.target_terms(chain, Lambda) | chain.joint_terms(Lambda)).items():
        assert_close(cell.pair_term_exact.sel(term=name), value, 1e-6, 1e-6, err_msg=name)
    assert_close(cell.target_kurtosis_exact + 3, chain.mass @ chain.V[:, -1] ** 4)


@pytest.mark.parametrize("case", ["skewed", "two columns", "strata"])
@pytest.mark.parametrize("n", [8, 300])
def test_no_scale_or_shift_matters(case, n):
    b, c, *strata = (np.asarray(x, float) for x in scores(case, n))
    names = ["pair_term_exact", "best_bound", "A_exact", "B_exact", "kolmogorov_exact"]
    expected = exact_cell(b, c, *strata)[names]
    changed = [(b * 1e100, c), (b, c * 1e-100), (b * 1e100, c * 1e100), (b * 1e-100, c * 1e-100)]
    for pair in [*changed, (b + 1e6, c), (b, c + 1e6), (b + 1e6, c + 1e6)]:
        xr.testing.assert_allclose(exact_cell(*pair, *strata)[names], expected, rtol=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_estimates_agree_and_the_distance_is_below_its_guarantee(case):
    cell = sp.analyse(sp.Linear(*scores(case, 60)), 1000, 50_000)
    checked = audit(cell)
    assert checked.outliers == [] and (checked.estimates > 20 or cell.rare)
    assert cell.kolmogorov + cell.kolmogorov_margin < cell.best_bound


def test_many_units_get_no_samples_by_default():
    cell = sp.analyse(sp.Linear(*scores("ranks", 100_000)))
    assert cell.states == cell.draws == 0 and "past n = 2,000" in cell.notes.item()
    assert_close(cell.best_bound, 0.0047, 0.15)  # a tenth of the reference value at n = 1,000


def test_too_many_distinct_rows_get_estimates_from_sampled_swaps(monkeypatch):
    arguments = *scores("two columns", 90), np.arange(90) // 30
    exact = exact_cell(*arguments)
    monkeypatch.setattr(linear_model, "MOST_ENTRIES", 1000)
    monkeypatch.setattr(linear_model, "MOST_SWAPS", 1024)
    cell = sp.analyse(sp.Linear(*arguments), 500, 0)
    assert not cell.guaranteed and "the bounds are estimates" in cell.notes.item()
    assert cell.steps == 1024
    for name in ("A", "B", "kolmogorov_bound"):
        assert abs(cell[name] - exact[f"{name}_exact"]) < 4 * cell[f"{name}_se"] < cell[name]


def test_lists_pandas_and_any_labels_give_the_same():
    b, c, strata = scores("strata", 30)
    expected = exact_cell(b, c, strata).best_bound
    frame = pd.DataFrame({"b": b == 1, "y": pd.array(c), "block": [f"no. {x}" for x in strata]})
    frame = frame.sample(frac=1, random_state=1)
    for arguments in (
        (b.tolist(), c.tolist(), [(x, "a") if x else "first" for x in strata]),
        (frame.b, frame.y, frame.block.astype("category")),
        (frame.b, frame[["y"]], frame.block),
    ):
        cell = exact_cell(*arguments)
        assert_close(cell.best_bound, expected)
        assert sp.Linear(*arguments).observed == b @ c
    assert cell.column_name.item() == "y"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 0, 1], [1, np.nan, 2]), "c is NaN, missing or infinite at position 1"),
        (([1, 0, None], [1, 3, 2]), "b is NaN, missing or infinite at position 2"),
        (([1, 0, 1], pd.Series([pd.NA, 1, 2], dtype="Int64")), "c is NaN.* position 0"),
        (([1, 0, 1], np.ma.masked_equal([1, 9, 2], 9)), "c is NaN.* position 1"),
        (([1, 0, 1], [1, 2]), "b has 3 values, but c has 2"),
        (([1, 0, 1], [1, 2, 3], "abc"), "one label for each unit"),
        (([1, 0, 1], [1, 2, 3], ["a", None, "a"]), "strata is NaN or missing at position 1"),
        (([1, 0, 1], [1, 2, 3], [1, 2, 3]), "no stratum has two units"),
        (([0.1, 0.1, 0.1], [1, 2, 3]), "cannot vary"),
        (([1, 0, 1, 1], [2, 2, 1, 3], [1, 1, 2, 2]), "constant in each stratum"),
        (([1, 0, 1], [[1, 1], [1, 2], [1, 3]]), "column 1 of c is constant"),
        ((["1", "0"], [1, 2]), "b must hold real numbers"),
        (([1e200, 0], [1e200, 0]), "beyond floating point"),
        ((pd.Series([1, 0]), pd.Series([1, 2], [1, 0])), "different indexes"),
        ((1, 2), "shape"),
        ((10**8 + np.arange(6), 10**8 + np.arange(6)), "too large beside its spread"),
        (([0, 1, 0], 2**62 + np.arange(3)), "whole numbers that floating point rounds"),
        (([0, 1], [1, 2], {1: "a", 0: "a"}), "one label for each unit"),
    ],
)
def test_bad_scores_are_named(arguments, words):
    with pytest.raises(sp.InputError, match=words):
        sp.Linear(*arguments)


class Trend(sp.Linear):
    alternative = "greater"

    def __init__(self, n):
        super().__init__(np.arange(n), np.arange(n) % 5 == 0)


def test_a_subclass_can_be_swept():
    cube = sp.sweep(Trend, {"n": [1, 100, 10_000]}, states=0, draws=0)
    assert cube.guaranteed.values.tolist() == [False, True, True]
    assert cube.model_alternative[-1] == "greater" and cube.status_code[0] == "not covered"
    with pytest.raises(sp.InputError, match=r"must call super\(\).__init__"):
        sp.analyse(type("Mine", (sp.Linear,), {"__init__": lambda self: None})())


def test_p_values_against_scipy():
    x, y = np.arange(20) * 2.0, np.arange(20) + 25.5
    for shift, method in ((0, "splitting"), (10, "draws")):
        ranks = stats.rankdata(np.append(x + shift, y - 0.2 * shift + 3 * (not shift)))
        test = sp.Linear(np.arange(40) < 20, ranks)
        found = sp.pvalue(test, test.observed, "less")
        truth = stats.mannwhitneyu(
            ranks[:20], ranks[20:], alternative="less", method="exact"
        ).pvalue
        width = np.log(found.pvalue_high / found.pvalue_low)
        assert found.pvalue_method == method and abs(np.log(found.pvalue / truth)) < width < 2


@pytest.mark.parametrize("outlier", [-1e10, 1e10, -1e15])
def test_an_untreated_outlier_leaves_the_p_value_right(outlier):
    tenths = np.array([10 * outlier, 2, 3, 4, 5, 7, 1])
    test = sp.Linear([0, 1, 0, 1, 0, 1, 1], tenths / 10)
    sums = np.array([sum(x) for x in combinations(tenths, 4)])
    assert_close(test.observed, 1.4, 1e-14)
    assert_close(sp.pvalue(test, test.observed, "greater").pvalue, np.mean(sums >= 14))


def test_a_treated_outlier_that_hides_the_others_gets_a_warning():
    differences = [1e12, 0.3, 0.5, 0.2, 0.7, 0.4, 0.6, 0.1, 0.8, 0.9]
    i = np.arange(20)
    test = sp.Linear(i % 2, np.repeat(differences, 2) * (i % 2), i // 2)
    with pytest.warns(UserWarning, match="count as equal"):
        sp.pvalue(test, test.observed, "greater")


def test_p_values_keep_to_the_strata():
    """In each of four strata of 10, the 5 treated have all the successes."""
    i = np.arange(40)
    test = sp.Linear(i % 2, i % 2, i // 10)
    found = sp.pvalue(test, test.observed, "greater")
    assert abs(np.log(found.pvalue * 252**4)) < np.log(found.pvalue_high / found.pvalue_low) < 2
    pairs = sp.Linear(i % 2, 0.1 * (i % 2) + i // 2, i // 2)
    assert_close(sp.pvalue(pairs, pairs.observed, "greater").pvalue, 0.5**20)


def test_mann_and_whitney_have_the_same_guarantee_everywhere():
    (row,) = (x for x in LINEAR if (x["case"], x["n"]) == ("ranks", 1000))
    expected = row["second_order_kolmogorov_bound"]
    assert_close(sp.analyse(sp.models.MannWhitney(1000, 0.3), 0, 0).best_bound, expected, 1e-6)
    assert_close(sp.mann_whitney(np.arange(300), np.arange(300, 1000)).best_bound, expected, 1e-6)
    x, y = np.arange(2000) % 3, np.arange(1000) % 4
    tied = sp.mann_whitney(x, y, permutations=99)
    cell = exact_cell(np.arange(3000) < 2000, stats.rankdata(np.append(x, y)))
    assert tied.best_bound_se == 0
    assert_close(
        [tied.best_bound, tied.kolmogorov_bound], [cell.best_bound, cell.kolmogorov_bound_exact]
    )
    assert sp.analyse(sp.models.MannWhitney(10**5, 0.3)).guaranteed

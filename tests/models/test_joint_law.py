"""The joint law's variables in cubes: reference values, estimates, guards and the answer."""

import enumeration as brute
import numpy as np
import pytest
import user_models
import xarray as xr
from reference_values import JOINT
from scipy import stats
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.answers.along_n import answers_along_n
from stein_pipeline.cubes import audit
from stein_pipeline.cubes.join import without_contradictions
from stein_pipeline.cubes.selection import as_whole_cube
from stein_pipeline.models import IID, Descents, MannWhitney, Matrices, Runs

BOUNDS = ("joint_wasserstein_bound", "convex_bound", "second_order_kolmogorov_bound")


def answer(cell):
    return answers_along_n(as_whole_cube(cell))[0]


def is_near(cell, name, truth):
    return bool((abs(cell[name] - truth) <= 4 * cell[f"{name}_se"] + 1e-9).all())


@pytest.mark.slow
@pytest.mark.parametrize("row", JOINT, ids=lambda row: "{n:g}-{p:g}-{d:g}".format(**row))
def test_reference_values(row):
    model = Runs(row["n"], row["p"], row["d"])
    for name, value in model.exact_terms("K1", "K2", "K7", "J1", "J3", "J5").items():
        assert_close(np.ravel(value)[0], row[name], 1e-8)
    cell = sp.analyse(model, 2000 if row["n"] < 1e6 else 100 if row["n"] < 1e8 else 0, 100_000)
    for name in BOUNDS:
        assert_close(cell[f"{name}_exact"], row[name], 1e-8)
        assert is_near(cell, name, row[name]) or cell.states == 0, name
    for level in (0.05, 0.001):
        at, bound = cell.sel(nominal_level=level), row[f"chi2_size_bound_{level}"]
        assert_close(at.chi2_size_bound_exact, bound, 1e-8)
        assert is_near(at, "chi2_size_bound", bound) or cell.states == 0
        for name in ("chi2_size", "familywise_size"):
            if truth := row.get(f"{name}_{level}"):
                test = stats.binomtest(round(at[name].item() * 100_000), 100_000, truth)
                assert test.pvalue > 1e-4
                assert_close([at[f"{name}_low"], at[f"{name}_high"]], test.proportion_ci(), 1e-6)
    ones = sp.analyse(IID(row["n"], row["p"]), 0, 0).kolmogorov_exact
    for column, exact in ((0, ones), (-1, cell.kolmogorov_exact.fillna(0))):  # n = 10⁸ has no law
        gap = abs(cell.column_kolmogorov[column] - exact)
        assert gap < 1.5 * cell.column_kolmogorov_margin[column]
    assert sp.summary(cell).best_bound.item() == cell.second_order_kolmogorov_bound_exact


def test_the_exact_terms_of_small_cases_by_enumeration():
    for model, chain in (
        (Runs(7, 0.3, 3), brute.runs(7, 0.3, 3)),
        (IID(3, 0.2, 2), brute.bernoulli_sums(3, 0.2, 2)),
    ):
        e = model.embedding
        chain = chain.scaled(np.sqrt(np.diag(chain.scaled(1).Sigma) / np.diag(e.Sigma)))
        expected = chain.joint_terms(e.Lambda) | {"K7": chain.K7(e.Lambda, e.t[0])}
        for name, value in model.exact_terms(*expected).items():
            assert_close(value, expected[name], 1e-9, 1e-12, err_msg=name)


def test_a_singular_Sigma_has_bounds_and_sizes():
    cell = sp.analyse(MannWhitney(400, 0.5), 400, 50_000)
    assert cell["rank"] < cell.dimension and 0.1 < cell.convex_bound < 1
    assert abs(cell.chi2_size.sel(nominal_level=0.05) - 0.05) < 0.005
    assert audit.audit(cell).outliers == []
    for model in (Descents(7), Matrices(b=np.tri(6), c=np.arange(36).reshape(6, 6) ** 2 % 11)):
        small = sp.analyse(model, 2000, 0)
        assert all(is_near(small, name, small[f"{name}_exact"]) for name in BOUNDS)


class Coins(sp.Independent):
    """Two sums of coins. Along a path, each entry changes them as it would alone."""

    def __init__(self, n):
        self.n = n

    def sample(self, rng, size):
        return rng.random((size, 2, self.n)) < 0.3

    def statistic(self, states):
        first, second = states.sum(axis=2).T
        return np.column_stack([first, first + 2 * second, second])


@pytest.mark.parametrize(
    ("model", "built_in"),
    [
        (user_models.SolvedRuns(400, 0.5, 2), Runs(400, 0.5, 2)),
        (user_models.ListedRuns(400, 0.5, 2), Runs(400, 0.5, 2)),
        (user_models.Runs(100, 0.5, 2), Runs(100, 0.5, 2)),
        (Coins(100), IID(100, 0.3, 2)),
    ],
    ids=["declared", "all moves", "sampled steps", "path"],
)
def test_a_users_model_estimates_them(model, built_in):
    exact = sp.analyse(built_in, 0, 0)
    cell = sp.analyse(model, 1000, 0, fit_states=10_000)
    for name in (*BOUNDS, "chi2_size_bound"):
        assert is_near(cell, name, exact[f"{name}_exact"]), name
    if cell.remainder_is_noise and not cell.by_path:
        # Sampled steps cannot show that R is 0, so its upper limit raises the bounds.
        assert all(cell[name] >= exact[f"{name}_exact"] for name in BOUNDS)
    else:
        assert all(0 < cell[f"{name}_se"] < 0.1 * cell[name] for name in (BOUNDS[0], BOUNDS[2]))


class Twins:
    """Two uncorrelated normal columns with the same absolute value."""

    def sample(self, rng, size):
        return np.column_stack([rng.standard_normal(size), rng.choice([-1, 1], size)])

    def statistic(self, states):
        return states.cumprod(axis=1)


def test_the_headline_says_what_is_wrong_with_two_normal_columns():
    cell = sp.analyse(Twins())
    at = cell.sel(nominal_level=0.05)
    assert at.chi2_size_low < stats.chi2.sf(stats.chi2.isf(0.05, 2) / 2, 1) < at.chi2_size_high
    assert at.familywise_size_low < 0.025 < at.familywise_size_high
    assert answer(cell).startswith("The 5% χ² test of the 2 columns together rejects 8.")
    assert "are not normal: the probability of some ellipse, box or half-space" in answer(cell)
    assert "wrong by an estimated 0.25" in answer(cell)


class Words(sp.Independent):
    def __init__(self, *words):
        self.names = words

    def sample(self, rng, size):
        return rng.integers(4, size=(size, 60))

    def statistic(self, states):
        return np.hstack([user_models.Word(60, word).statistic(states) for word in self.names])


def test_the_order_of_the_columns_changes_only_what_is_said_of_the_target():
    one, other = (
        sp.analyse(Words(*words), 200, 20_000, fit_states=5000)
        for words in (["A", "AC", "ACGT"], ["ACGT", "AC", "A"])
    )
    assert one.kolmogorov > 5 * other.kolmogorov
    assert_close(one.column_kolmogorov, other.column_kolmogorov[::-1], 1e-9)
    assert abs(one.column_kolmogorov[-1] - one.kolmogorov) < 0.4 / 4096  # the columns are rounded
    assert abs(one.convex_distance - other.convex_distance) < 0.4 / 4096
    assert other.convex_distance >= one.column_kolmogorov[-1] - 1e-12
    first, second = (answer(cell).split("The 5% χ² test")[1] for cell in (one, other))
    assert first == second and "worst column alone is ACGT" in first
    assert first.endswith("The joint bound guarantees nothing.")


def test_the_answer_quotes_the_guarantees_rounded_up():
    text = answer(sp.analyse(Runs(10_000, 0.5, 3), 0, 0))
    assert (
        "wrong by more than 0.38, and the 5% χ² test of the 3 columns rejects at most 19%" in text
    )
    assert "χ²" not in answer(sp.analyse(IID(100, 0.5), 0, 1000))


def test_states_that_miss_the_rare_values_of_another_column_give_no_joint_bound():
    class OneRareColumn(IID):
        def simulate(self, rng, size, pairs=0):
            """The first sum is stuck at its mean, as if no state had shown it to vary."""
            found = super().simulate(rng, size, pairs)
            found.W[:, 0] = 0
            return found

    cell = sp.analyse(OneRareColumn(1000, 0.5, 2), 400, 0)
    assert cell.convex_bound.isnull() and cell.joint_wasserstein_bound_se.isnull()
    assert "joint bounds are withheld" in cell.notes.item() and "square" in cell.notes.item()
    assert cell.status == "ok" and cell.second_order_kolmogorov_bound > 0
    assert "withheld" not in sp.analyse(IID(1000, 0.5, 2), 400, 0).notes.item()


@pytest.mark.parametrize("name", [*BOUNDS, "chi2_size_bound"])
def test_the_audit_and_the_measured_distances_check_them(name):
    cell = sp.analyse(Runs(1000, 0.5, 2), 200, 50_000)
    assert audit.audit(cell).outliers == []
    wrong = cell.assign({f"{name}_exact": cell[f"{name}_exact"] / 100})
    if name == "chi2_size_bound":
        assert any("is above chi2_size_bound_exact" in x for x in audit.audit(wrong).outliers)
    else:
        with pytest.raises(sp.RunError, match=f"exceeds {name}_exact"):
            audit.require_guarantees(wrong)
    small = {x: cell[x] / 1000 for x in (name, f"{name}_se")}
    assert without_contradictions(cell.assign(small))[name].isnull().all()


@pytest.mark.parametrize("name", BOUNDS[1:])
def test_required_n_is_the_least_that_suffices(name):
    for epsilon in (0.05, 0.6):
        n = int(sp.required_n(epsilon, 0.4, 3)[name])
        before, at = (Runs(k, 0.4, 3).exact_terms(name)[name] for k in (n - 1, n))
        assert before > epsilon >= at


def test_the_figures_show_the_cubes_numbers():
    cells = [sp.analyse(Runs(n, 0.5, 2), 0, 5000) for n in (100, 10_000)]
    cube = xr.concat(cells, "n", coords="minimal", compat="override")
    drawn = {
        x.get_gid(): x.get_ydata() for ax in sp.figures.draw(cube, "joint").axes for x in ax.lines
    }
    assert_close(drawn["convex_bound"], cube.convex_bound_exact)
    assert_close(drawn["chi2_size"], cube.chi2_size.sel(nominal_level=0.05))
    x, y = sp.figures.draw(cube, "chi2").axes[1].lines[1].get_data()
    assert_close(y[20:90], x[20:90], 0.15)
    assert sp.figures.draw(sp.analyse(IID(100, 0.5), 0, 1000), "chi2") is None


def test_with_one_column_both_joint_tests_are_the_two_sided_z_test():
    cell = sp.analyse(IID(50, 0.2), 0, 50_000)
    exact = cell.true_size_exact.sel(alternative="two-sided", approximation="reference")
    assert (abs(cell.chi2_size - exact) < 4 * np.sqrt(exact / 50_000) + 2e-5).all()
    assert (cell.familywise_size == cell.chi2_size).all() and (
        exact < cell.chi2_size_bound_exact
    ).all()
    assert abs(cell.column_kolmogorov - cell.kolmogorov_exact) < cell.column_kolmogorov_margin
    assert_close(cell.squared_norm_quantile[50], 2**2 / 8)  # P(|V − 10| ≤ 2) is 0.62


def test_the_answer_names_z_tests_that_reject_too_often():
    cell = sp.analyse(IID(10, 0.01, 4), 0, 20_000)  # any one in a column is rejected
    assert_close(cell.familywise_size.sel(nominal_level=0.05), 1 - 0.99**40, atol=0.015)
    assert "Even with Bonferroni's correction, some column's z-test rejects 3" in answer(cell)

"""A user's test against its own reference law, beside plain simulations and enumeration."""

from itertools import permutations

import numpy as np
import pytest
import user_models
import xarray as xr
from interval_coverage import Drawn
from pearson import Pearson
from scipy import stats
from t_test import TTest
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.answers.show import show
from stein_pipeline.cubes import audit

OWN = {"nominal_level": 0.05, "approximation": "reference"}


def agrees(cell, alternative, simulated):
    """Whether a size is within four standard errors of a share of plain simulations."""
    size = cell.true_size.sel(OWN).sel(alternative=alternative).item()
    variance = size * (1 - size) * (1 / cell.draws.item() + 1 / len(simulated))
    return abs(size - simulated.mean()) < 4 * variance**0.5


def test_on_normal_data_the_t_tests_size_is_its_level():
    cell = sp.analyse(TTest(12, "norm"))
    assert (cell.reference_law, cell.model_alternative, cell.status) == ("t(11)", "two-sided", "ok")
    size, level = cell.true_size.sel(approximation="reference"), cell.nominal_level
    assert (abs(size - level) < 4 * np.sqrt(level / 200_000) + 1 / 200_000).all()
    assert_close(cell.critical_value.sel(nominal_level=0.05), [-1.796, 1.796], atol=0.025)
    assert cell.approximation_distance[0] < cell.approximation_distance_margin[0] < 0.005
    assert cell.kolmogorov_margin < 0.005 and cell.true_size[..., 3].isnull().all()
    assert not cell.has_coupling and "sp.Independent" in cell.notes.item()
    assert cell.Lambda.isnull().all() and cell.kolmogorov_bound.isnull() and cell.states == 0


@pytest.mark.parametrize(("n", "truth"), [(30, 0.155), (300, 0.088)])
def test_the_t_test_on_lognormal_data(n, truth):
    cell = sp.analyse(TTest(n, "lognorm", 1, "less"), draws=50_000, fit_states=2000)
    x = np.random.default_rng(1).lognormal(size=(30_000, n))
    p = stats.ttest_1samp(x, np.exp(0.5), axis=1, alternative="less").pvalue
    assert agrees(cell, "less", p <= 0.05)
    assert_close(sp.summary(cell)["true_size_0.05"], truth, atol=0.006)


class Welch:
    alternative = "less"  # of the p-value

    def sample(self, rng, size):
        return rng.lognormal(sigma=1.5, size=(size, 200))

    def statistic(self, states):
        x, y = states[:, :20], states[:, 20:]
        return stats.ttest_ind(x, y, axis=1, equal_var=False, alternative="less").pvalue

    def reference_law(self):
        return stats.uniform()


def test_welchs_test_by_its_p_value():
    cell = sp.analyse(Welch(), draws=50_000, fit_states=2000)
    x, y = np.split(np.random.default_rng(1).lognormal(sigma=1.5, size=(30_000, 200)), [20], axis=1)
    a, b = x.var(axis=1, ddof=1) / 20, y.var(axis=1, ddof=1) / 180
    t, df = (
        (x.mean(axis=1) - y.mean(axis=1)) / np.sqrt(a + b),
        (a + b) ** 2 / (a**2 / 19 + b**2 / 179),
    )
    assert agrees(cell, "less", t <= stats.t.ppf(0.05, df))
    assert_close(sp.summary(cell)["true_size_0.05"], 0.199, atol=0.007)
    assert "\nThe 5%  " in show(cell)  # and not the lower one


class KruskalWallis(sp.Permuted):
    n, alternative = 9, "greater"

    def statistic(self, states):
        means = states.reshape(-1, 3, 3).mean(axis=2)
        return 12 / 90 * 3 * ((means - 4) ** 2).sum(axis=1)

    def reference_law(self):
        return stats.chi2(2)


class KnownKruskalWallis(KruskalWallis):
    def law(self):
        values = self.statistic(np.array(list(permutations(range(9)))))
        values, counts = np.unique(values, return_counts=True)
        return values, counts / counts.sum()


def test_kruskal_and_wallis_on_three_groups_of_three():
    drawn, known = (
        sp.analyse(x(), 0, fit_states=2000) for x in (KruskalWallis, KnownKruskalWallis)
    )
    at = OWN | {"alternative": "greater"}
    assert_close(known.true_size_exact.sel(at), 3 / 280)
    assert drawn.true_size_low.sel(at) < 3 / 280 < drawn.true_size_high.sel(at)
    assert drawn.true_size_exact.isnull().all()
    # P(H ≥ 5.6) is 1/20 exactly.
    assert_close(known.critical_value_exact.sel(nominal_level=0.05, tail_side="upper"), 5.6)
    assert known.critical_value_exact.sel(nominal_level=1e-3).values.tolist() == [-np.inf, np.inf]
    assert audit.audit(known).outliers == []


def test_pearsons_example_against_enumeration():
    model = Pearson(10, [0.7, 0.2, 0.1])
    counts = np.array([(a, b, 10 - a - b) for a in range(11) for b in range(11 - a)])
    p = stats.chisquare(counts, [7, 2, 1], axis=1).pvalue
    truth = stats.multinomial(10, [0.7, 0.2, 0.1]).pmf(counts) @ (p <= 0.05)
    assert_close(sp.summary(sp.analyse(model))["true_size_0.05"], truth, atol=0.002)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (stats.hypergeom(30, 12, 15), None),
        (stats.poisson(9, loc=0.5), None),
        (stats.rv_discrete(values=([0.1, 0.7, 3], [0.04, 0.93, 0.03]))(), None),
        (stats.norm(), stats.Normal()),
        (stats.norm(), stats.norm),
    ],
)
def test_any_kind_of_scipy_law_gives_its_own_p_values(law, reference):
    model = Drawn(law)
    model.reference_law = lambda: reference or law
    # SciPy's own draws from a discrete law are rounded to whole numbers.
    model.sample = lambda rng, size: law.ppf(rng.random(size))
    x = model.sample(np.random.default_rng(1), 50_000)
    cell = sp.analyse(model, draws=50_000, fit_states=2000)
    atom = law.pmf(x) if hasattr(law, "pmf") else 0
    assert agrees(cell, "less", law.cdf(x) <= 0.05)
    assert agrees(cell, "greater", law.sf(x) + atom <= 0.05)
    assert cell.approximation_distance[0] < 1.5 * cell.approximation_distance_margin[0]


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("alternative", "two_sided", "must be one of"),
        ("reference_law", lambda: 0.05, "must return a SciPy law"),
        ("reference_law", lambda: stats.t, "all its parameters"),
        ("reference_law", lambda: stats.t(-1), "parameters in range"),
        ("reference_law", lambda: stats.t([3, 4]), "one law"),
    ],
)
def test_a_fault_is_an_error_but_leaves_a_class_with_a_coupling_working(name, value, words):
    plain, coupled = Drawn(stats.norm()), user_models.Sum(5)
    setattr(plain, name, value)
    setattr(coupled, name, value)
    with pytest.raises(sp.InputError, match=f"{name} .*{words}"):
        sp.analyse(plain)
    with pytest.warns(UserWarning, match=f"Not used.*{words}"):
        cell = sp.analyse(coupled, 0, 1000, fit_states=1000)
    assert (cell.reference_law, cell.model_alternative) == ("", "two-sided")


def test_the_population_may_be_a_column_of_a_file(tmp_path):
    path = tmp_path / "costs.csv"
    path.write_text("Costs\n\nsite;cost\na;1,5\nb;2,5\nc;\nd;11\n")
    with pytest.raises(sp.InputError, match=r"line 6.*missing"):
        TTest(5, str(path), column="cost")
    model = TTest(5, str(path), column="cost", drop_missing=True)
    samples = np.array([1.5, 2.5, 11])[np.indices([3] * 5).reshape(5, -1).T] - 5
    with np.errstate(divide="ignore"):
        t = samples.mean(axis=1) / samples.std(axis=1, ddof=1) * 5**0.5
    size = sp.analyse(model, draws=50_000).true_size.sel(OWN).sel(alternative="less")
    assert_close(size, (t <= stats.t.ppf(0.05, 4)).mean(), atol=0.006)


def test_a_line_of_cells_gives_the_sample_size():
    sizes = (10, 100, 1000)
    cells = [sp.analyse(TTest(n, "expon", (), "less"), 0, 10_000, fit_states=1000) for n in sizes]
    cube = xr.concat(
        cells, xr.DataArray(list(sizes), dims="n"), coords="minimal", compat="override"
    )
    assert sp.sample_size(cube, within=2).n == 100


def test_a_last_row_of_totals_is_left_out_with_a_warning(tmp_path):
    (tmp_path / "costs.csv").write_text("site,cost\na,1.5\nb,2\nc,11\nTotal,14.5\n")
    with pytest.warns(UserWarning, match="Left out as totals or means: line 5"):
        assert sp.read_column(tmp_path / "costs.csv", "cost").tolist() == [1.5, 2, 11]


def test_a_folded_law_as_the_reference():
    class AbsoluteValue:
        alternative = "greater"

        def sample(self, rng, size):
            return rng.normal(size=size)

        def statistic(self, states):
            return np.abs(states)

        def reference_law(self):
            return stats.abs(stats.Normal())

    assert_close(sp.pvalue(AbsoluteValue(), 1.5).p_reference, 2 * stats.norm.sf(1.5))

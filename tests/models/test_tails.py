"""The z-test's true sizes, and the target's skewness and kurtosis."""

import csv
import io

import exact_counts as counts
import numpy as np
import pytest
import user_models
import xarray as xr
from matplotlib.text import Text
from scipy import stats
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.answers import findings, show
from stein_pipeline.cubes import audit
from stein_pipeline.estimation.draws import power_sums, shape, sizes
from stein_pipeline.figures.gallery import FIGURES
from stein_pipeline.models import IID, Descents, Inversions, MannWhitney, Matrices, Runs
from stein_pipeline.theory.normal import true_sizes


def along_n(models, states=0, draws=0):
    cells = [sp.analyse(model, states, draws) for model in models]
    return xr.concat(cells, "n", coords="minimal", compat="override")


@pytest.mark.parametrize(("n", "d"), [(21, 10), (100, 3), (513, 10), (700, 6), (1500, 2)])
@pytest.mark.parametrize("p", [1e-11, 0.01, 0.3, 0.8, 0.95, 0.999, 1 - 1e-12])
def test_sizes_of_runs(n, p, d):
    found = true_sizes(*Runs(n, p, d).exact_law())
    assert_close(found, counts.sizes(counts.runs(n, p, d)), rtol=1e-9)


@pytest.mark.parametrize(("n", "p"), [(10**6, 0.01), (10**7, 0.5), (10**7, 0.9999)])
def test_masses_of_2_runs_on_the_largest_circles(n, p):
    model = Runs(n, p, 2)
    (x, mass), (mean, variance) = model.exact_law(), model.target_moments
    k = np.searchsorted(x, [-7, -6, -3, 0, 3, 6, 7])
    truth = counts.two_runs(n, p, np.rint(mean + x[k] * variance**0.5).astype(int))
    assert_close(mass[k], truth, rtol=1e-6)


def test_every_mass_of_inversions():
    assert_close(Inversions(171).exact_law()[1], counts.inversions(171), rtol=1e-9)


@pytest.mark.parametrize(("n_x", "n_y"), [(1, 2), (1, 500), (3, 1500), (40, 35), (150, 160)])
def test_every_mass_of_mann_whitney(n_x, n_y):
    model = MannWhitney(n_x + n_y, n_x / (n_x + n_y))
    assert_close(model.exact_law()[1], counts.mann_whitney(n_x, n_y), rtol=1e-9)


@pytest.mark.parametrize(("n", "p"), [(50, 0.3), (10**9, 0.3), (10**9, 4e-8), (10, 1e-99)])
def test_sizes_and_shape_of_a_binomial(n, p):
    cell, X = sp.analyse(IID(n, p), 0, 0), stats.binom(n, p)
    reach = stats.norm.isf(counts.LEVELS) * X.std()
    truth = np.column_stack([X.cdf(n * p - reach), X.sf(n * p + reach)])
    assert_close(cell.test_size_exact, truth, rtol=1e-6)
    assert_close([cell.target_skewness_exact, cell.target_kurtosis_exact], X.stats("sk"))


def test_the_test_that_rejects_141_times_too_often():
    size = sp.analyse(Runs(1000, 0.3, 4), 0, 0).test_size_exact
    assert round(size.sel(nominal_level=1e-6, tail_side="upper").item() / 1e-6) == 141


@pytest.mark.parametrize(("p", "d"), [(0.3, 2), (0.9, 5), (1e-11, 10), (1 - 1e-9, 4)])
def test_the_shape_of_runs_at_every_n(p, d):
    for n in (2 * d, 4 * d - 4, 4 * d + 1, 200):
        mass = counts.runs(n, p, d)
        x = np.arange(n + 1.0) - mass.argmax()
        second, third, fourth = (mass @ (x - mass @ x) ** k for k in (2, 3, 4))
        truth = np.array([third / second**1.5, fourth / second**2 - 3])
        assert_close(Runs(n, p, d).exact_shape(), truth, rtol=1e-9)
    assert_close(Runs(10**9, p, d).exact_shape(), truth * 2e-7 ** np.array([0.5, 1]), rtol=1e-9)


def test_the_shape_beyond_the_laws():
    for model, kurtosis in (
        (Descents(5000), -1.2 / 5001),
        (MannWhitney(10**4, 0.5), -1.2 * (3 * 5000**2 + 10**4) / (5000**2 * 10_001)),
        (Inversions(10**4), -2.16e-4 * 0.99997),
        (IID(10, law="uniform"), -0.12),
    ):
        cell = sp.analyse(model, 0, 0)
        assert cell.target_skewness_exact == 0
        assert_close(cell.target_kurtosis_exact, kurtosis, rtol=1e-4)
    assert cell.test_size_exact.isnull().all() and "sizes" in cell.notes.item()
    assert_close(IID(4, law="exponential").exact_shape(), stats.gamma(4).stats("sk"))


def test_the_shape_of_draws_and_its_errors():
    U = (np.random.default_rng(1).gamma(16, size=(400, 20_000)) - 16) / 4
    found = [shape(len(u), power_sums(u), 0) for u in U]
    for name, function in (("target_skewness", stats.skew), ("target_kurtosis", stats.kurtosis)):
        values = function(U, axis=1)
        assert_close([x[name] for x in found], values, rtol=1e-9)
        assert_close(np.mean([x[f"{name}_se"] for x in found]), values.std(), rtol=0.12)


def test_a_shape_that_rare_values_decide_is_not_estimated():
    ring, two = np.roll(np.eye(60), 1, axis=1), np.arange(60) < 2
    for model, draws in (
        (IID(10, 1e-9), 1000),
        (IID(10, 1e-3), 1000),
        (Matrices(b=ring, c=np.outer(two, two)), 200),
    ):
        cell = sp.analyse(model, 0, draws)
        assert cell.target_skewness.isnull() and cell.target_kurtosis_se.isnull()
        assert "skewness and kurtosis" in cell.notes.item()
    U = np.random.default_rng(1).normal(size=10**4)
    assert shape(10**4, power_sums(U), 0) and not shape(10**4, power_sums(0.9 * U), 0)


def test_the_interval_is_clopper_and_pearsons():
    U = np.random.default_rng(1).normal(0.5, 1, size=5000)
    z = stats.norm.isf(counts.LEVELS)[:, None]
    rejected = np.stack([(-z >= U).sum(axis=1), (z <= U).sum(axis=1)], axis=1)
    found = sizes("test_size", len(U), np.array([rejected] * 3))
    for i, z in enumerate(stats.norm.isf(counts.LEVELS)):
        for j, k in enumerate([(-z >= U).sum(), (z <= U).sum()]):
            ends = found["test_size_low"][i, j], found["test_size_high"][i, j]
            assert found["test_size"][i, j] == k / 5000
            assert_close(ends, stats.binomtest(k, 5000).proportion_ci())
    assert sizes("test_size", 3, np.full(3, 3))["test_size_high"] == 1


def test_a_fitted_mean_widens_the_interval():
    """With 1,000 states behind the mean, a binomial interval alone would seldom cover."""
    truth = sp.analyse(Runs(60, 0.5, 2), 0, 0).test_size_exact
    for seed in range(8):
        cell = sp.analyse(user_models.Runs(60, 0.5, 2), 0, 100_000, seed, fit_states=1000)
        covered = (cell.test_size_low <= truth) & (truth <= cell.test_size_high)
        assert covered.sel(nominal_level=[0.01, 0.05]).all()


@pytest.fixture(scope="module")
def cube():
    return along_n([Runs(n, 0.3, 4) for n in (1000, 10**4, 10**5)], 200, 20_000)


def sampled(cube):
    return cube.drop_vars([name for name in cube if name.endswith("_exact")])


def test_the_audit_checks_the_sizes_and_the_shape(cube):
    assert audit.audit(cube).outliers == []
    for name, factor in (("test_size", 1.5), ("test_size", 0.6), ("target_skewness", 2)):
        outliers = audit.audit(cube.assign({name: cube[name] * factor})).outliers
        assert outliers and all(x.startswith(name) for x in outliers)


def test_show_gives_the_sizes_at_far_levels(cube):
    header, first = show.show(cube, ["test_size"]).splitlines()[:2]
    assert "size at 1e-06" in header and first.endswith("0.000141 ↑")
    assert "0.000141 = 141 × level" in show.show(cube.isel(n=[0]), explain=True)


def test_a_level_that_the_draws_cannot_see_is_an_upper_limit(cube):
    limit = f"< {np.ceil(1e5 * (1 - 0.025 ** (1 / 20_000))) / 1e5:.2g}"  # rounded up
    assert show.show(sampled(cube), ["test_size"]).splitlines()[3].endswith(limit)
    last = sampled(cube).isel(n=[2])
    assert "Guaranteed" not in show.show(last) and limit in show.show(last, explain=True)
    assert limit in show.show(last, ["test_size"]) and limit in show.show(
        sampled(cube), ["test_size"]
    )
    row = next(csv.DictReader(io.StringIO(show.as_csv(last, ["test_size"]))))
    assert (row["nominal_level"], row["tail_side"], row["test_size"]) == ("1e-09", "lower", "0.0")
    assert_close(float(row["test_size_high"]), 1 - 0.025 ** (1 / 20_000), rtol=1e-6)
    assert len(show.as_csv(last).splitlines()) == 1 + cube.sizes["h"]


def test_the_report_counts_the_cells_where_the_test_is_right(cube):
    def sentence(cube, level):
        return next(x for x in findings.findings(cube) if f"level {level}," in x)

    assert sentence(cube, "1e-06").endswith("in 0 of 3 cells.")
    assert "the draws cannot tell" in sentence(sampled(cube), "1e-06")
    assert sentence(cube.isel(n=[1, 2]), "0.05").endswith("in 2 of 2 cells.")


def test_the_figure_of_sizes(cube):
    upper = sp.figures.draw(cube, "sizes").axes[1]
    ratios = (cube.test_size_exact / cube.nominal_level).sel(tail_side="upper").values
    assert_close([x.get_ydata() for x in upper.lines], ratios.T[::-1])
    marks = {x.get_gid() for x in sp.figures.draw(sampled(cube), "sizes").axes[1].lines}
    assert marks == {"estimate, 95% bar", "unseen: upper limit"}
    assert sp.figures.draw(cube.drop_dims("nominal_level"), "sizes") is None


def test_the_ladder_fills_its_axis_and_picks_a_cosine_for_each_symmetric_panel(cube):
    (ax,) = sp.figures.draw(cube, "ladder").axes
    drawn = np.log([cube.distance_exact[-1, 1], cube.bound_exact[0, 1]])
    assert np.ptp(drawn) > 0.7 * np.ptp(np.log(ax.get_ylim()))
    assert "refined_bound" in {x.get_gid() for x in ax.lines}
    assert any("closed form" in x.get_text() for x in ax.texts)
    lines = [along_n([IID(n, p) for n in (10, 100)]) for p in (0.3, 0.5)]
    figure = sp.figures.draw(xr.concat(lines, "p", coords="minimal", compat="override"), "ladder")
    assert [ax.get_title()[-3:] for ax in figure.axes] == ["sin", "cos"]
    assert all("distance" in {x.get_gid() for x in ax.lines} for ax in figure.axes)
    beyond = along_n([Inversions(n) for n in (1500, 1600)], 4, 100)
    assert any(r"\cos" in x.get_text() for x in sp.figures.draw(beyond, "ladder").findobj(Text))


@pytest.mark.slow
def test_selections_of_a_cube_are_drawn_and_shown(cube):
    for part in (
        cube.sel(h="bump", nominal_level=0.05),
        cube.sel(h=["sin_sum"], tail_side="upper"),
    ):
        drawn = {name for name in FIGURES if sp.figures.draw(part, name)}
        assert {"ladder", "sizes"} <= drawn
    assert sp.figures.draw(cube[["test_size_exact"]], "sizes")
    assert "↓" not in show.show(cube.sel(tail_side=["lower"])).partition("\n\n")[0]
    last = sampled(cube).isel(n=[2]).sel(approximation="reference")
    assert sp.figures.draw(last, "sizes").axes[0].get_ylim()[1] < 100

"""A user's own class, against the built-in models and known algebra."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import user_models as mine
import xarray as xr
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.cubes.join import remainder_order
from stein_pipeline.models import Runs
from stein_pipeline.user_models import checks
from stein_pipeline.user_models.sampler import Sampler

Triangles = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "triangles.py"))[
    "Triangles"
]
BOUNDS = ("kolmogorov_bound", "wasserstein_bound", "projected_bound")


def changed(base, *arguments, **methods):
    return type("Mine", (base,), methods)(*arguments)


def agrees(cell, exact, name, errors=4):
    cell, exact = (x.sel(h="sin_target") for x in (cell, exact))
    return abs(cell[name] - exact[f"{name}_exact"]) <= errors * cell[f"{name}_se"]


def test_runs_as_three_methods_gives_the_built_in_answers():
    cell, exact = (
        sp.analyse(mine.Runs(30, 0.5, 3), 4000, 50_000),
        sp.analyse(Runs(30, 0.5, 3), 0, 0),
    )
    assert cell.status == "ok" and cell.exchangeable
    eigenvalues = np.sort(np.linalg.eigvals(cell.Lambda.values))
    assert_close(eigenvalues, np.array([2, 3, 4]) / 30, atol=cell.Lambda_se.max().item() * 4)
    sd = np.sqrt(np.diag(exact.Sigma))
    assert (abs(cell.Lambda - exact.Lambda * sd / sd[:, None]) < 5 * cell.Lambda_se).all()
    assert (cell.Lambda_se < 0.002).all()
    assert abs(cell.target_mean - 30 / 8) < 4 * cell.target_mean_se
    for name in (*BOUNDS, "distance"):
        assert agrees(cell, exact, name), name
    assert cell.kolmogorov_bound_se < 0.15 * cell.kolmogorov_bound
    assert abs(cell.kolmogorov - exact.kolmogorov_exact) < cell.kolmogorov_margin
    # R = 0, but sampled steps cannot show that.
    assert cell.C_is_noise and cell.C > 0 and "upper limits" in cell.notes.item()
    assert not cell.A_is_noise


def test_the_inner_variance_is_subtracted():
    """With 16 steps, the plain variance of the inner means would give an A five times as large."""
    cell = sp.analyse(mine.Sum(30), states=6000, draws=0, steps=16)
    assert abs(cell.A - np.sqrt(8 / 30)) < 4 * cell.A_se


def test_listed_moves_make_the_moments_exact():
    cell, exact = (
        sp.analyse(mine.ListedRuns(20, 0.4, 2), 4000, 0),
        sp.analyse(Runs(20, 0.4, 2), 0, 0),
    )
    assert_close(np.sort(np.linalg.eigvals(cell.Lambda.values)), [1 / 20, 2 / 20], rtol=1e-9)
    assert all(agrees(cell, exact, name) for name in (*BOUNDS, "unembedded_remainder"))
    assert cell.C == 0 and not cell.C_is_noise and cell.remainder_order == "R is zero"
    assert cell.kolmogorov_bound_se < 0.03 * cell.kolmogorov_bound


def test_known_algebra_is_used_as_it_stands():
    cell, exact = (
        sp.analyse(mine.SolvedRuns(20, 0.4, 2), 4000, 0),
        sp.analyse(Runs(20, 0.4, 2), 0, 0),
    )
    assert not cell.Lambda_se.any() and not cell.Sigma_se.any()
    assert_close(
        [cell.target_mean, cell.target_variance], [exact.target_mean, exact.target_variance]
    )
    assert all(agrees(cell, exact, name) for name in BOUNDS)


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("method", ["mean", "Lambda", "Sigma"])
def test_wrong_algebra_is_named(method, listed):
    def wrong(self):
        value = getattr(mine.SolvedRuns, method)(self)
        value[(-1,) * value.ndim] *= 1.15
        return value

    model = changed(
        mine.SolvedRuns, 20, 0.4, 2, **{method: wrong} | ({} if listed else {"moves": None})
    )
    with pytest.raises(
        sp.InputError, match=rf"line \d+: Mine.{method} disagrees.*entry \(2(, 2)?\)"
    ):
        sp.analyse(model, 100, 0)


def test_moves_that_are_not_the_steps_are_named():
    def moves(self, states):
        return mine.ListedRuns.moves(self, states)[0], np.full(2 * self.n, 0.5 / self.n)

    with pytest.raises(sp.InputError, match="moves disagrees with simulation"):
        sp.analyse(changed(mine.ListedRuns, 20, 0.3, 2, moves=moves), 100, 0)


def test_dependent_columns_change_no_projected_bound():
    def statistic(self, states):
        V = mine.Runs.statistic(self, states)
        return np.column_stack([V[:, 0], 3 - 2 * V[:, 0], V.sum(axis=1), V[:, 1]])

    plain, padded = (
        sp.analyse(m, 300, 1000)
        for m in (mine.Runs(12, 0.5, 2), changed(mine.Runs, 12, 0.5, 2, statistic=statistic))
    )
    assert padded["rank"] == 2 and padded.status == "ok" and np.isfinite(padded.bound).all()
    for name in ("kolmogorov_bound", "A_prime", "B_prime"):
        assert_close(padded[name], plain[name], rtol=1e-6)


def test_example_5_1_is_rejected_and_gets_no_bound():
    cell = sp.analyse(mine.Example51(5, 4), 200, 5000)
    assert not cell.exchangeable and "not exchangeable" in cell.status.item()
    assert cell.same_law_p > 1e-3
    assert all(cell[name].isnull().all() for name in cell if "bound" in name)
    assert np.isfinite(cell.kolmogorov)
    assert abs(cell.Lambda[1, 0] - 0.5 / 20) < 5 * cell.Lambda_se[1, 0]


def test_a_step_that_changes_the_law_is_rejected():
    model = changed(
        mine.Runs, 20, 0.5, 2, sample=lambda self, rng, size: rng.random((size, 20)) < 0.4
    )
    assert "does not have the law" in sp.analyse(model, 0, 0).status.item()


@pytest.mark.parametrize("model", [mine.Runs(12, 0.5, 3), mine.Runs(12, 0.05, 2), mine.Sum(3)])
def test_exchangeable_pairs_are_rejected_no_more_often_than_stated(model):
    sampler, d = Sampler(model), getattr(model, "d", 1)
    seeds = map(np.random.default_rng, range(100))
    p = np.array([checks.reversibility(sampler, rng, np.eye(d), np.zeros(d), 16) for rng in seeds])
    for level in (checks.LEVEL, 0.05, 0.2):
        assert ((p < level).mean(axis=0) <= level).all()


def test_a_conserved_column_makes_lambda_singular():
    def statistic(self, states):
        return np.column_stack([states[:, 0], states.sum(axis=1)])

    def step(self, rng, states):
        return np.column_stack([states[:, 0], mine.Sum(self.n - 1).step(rng, states[:, 1:])])

    cell = sp.analyse(changed(mine.Sum, 5, statistic=statistic, step=step), 100, 1000)
    assert "Λ is not invertible" in cell.status.item()
    assert cell.bound.isnull().all() and np.isfinite(cell.kolmogorov)


def test_a_remainder_that_stalls_is_reported():
    cube = xr.concat(
        [sp.analyse(mine.ListedTargetAlone(n, 0.5, 2), 2000, 0) for n in (10, 80)], "n"
    )
    assert (
        abs(cube.remainder - 1 / 3) < 4 * cube.remainder_se
    ).all()  # √(1/corr² − 1), corr² = 0.9
    assert (abs(cube.unembedded_remainder - 0.1**0.5) < 4 * cube.unembedded_remainder_se).all()
    assert "not of smaller order" in remainder_order(cube.assign_coords(n=[10, 80]))[0].item()
    cube["remainder"] = cube.remainder / [1, 8**0.5]
    assert "is of smaller order" in remainder_order(cube.assign_coords(n=[10, 80]))[0].item()


def test_the_search_finds_the_shorter_runs_among_decoys():
    found = sp.find_embedding(mine.Runs(16, 0.5, 3, decoys=True))
    assert found.linear and found.columns == [1, 4, 5]
    without = sp.analyse(Runs(16, 0.5, 3), 0, 0).unembedded_remainder_exact
    assert (
        abs(found.analysis.unembedded_remainder - without)
        < 4 * found.analysis.unembedded_remainder_se
    )
    assert "with them: not resolved" in str(found)


@pytest.mark.parametrize("listed", [True, False])
def test_the_search_finds_edges_and_two_stars_for_triangles(listed):
    def with_decoy(self, states):
        return np.column_stack([states[:, :4].sum(axis=1), Triangles.statistic(self, states)])

    def moves(self, states):
        changes, chance = Triangles.moves(self, states)
        return np.concatenate(
            [changes[..., :1] * (np.arange(30) % 15 < 4)[:, None], changes], axis=2
        ), chance

    model = changed(
        Triangles,
        6,
        0.5,
        statistic=with_decoy,
        Sigma_limit=None,
        names=None,
        moves=moves if listed else None,
    )
    assert sp.find_embedding(model, states=2000).columns == [1, 2, 3]


def test_the_search_claims_no_linear_drift_that_it_has_only_not_resolved():
    """The drift of four-cycles is linear only in all five columns."""
    text = str(sp.find_embedding(mine.FourCycles(), states=500))
    assert "with a linear drift" not in text and "more columns may be needed" in text
    assert "with them: not resolved, below" in text
    assert "with a linear drift" in str(sp.find_embedding(Triangles(5, 0.5), states=200))


def test_the_search_says_when_no_set_is_linear():
    found = sp.find_embedding(mine.TargetAlone(12, 0.5, 2), states=2000)
    assert not found.linear and "No set" in str(found)


def test_triangles_have_the_known_lambda():
    cell = sp.analyse(Triangles(7, 0.4), 200, 0)
    assert_close(np.diag(cell.Lambda) * 21, [1, 2, 3], rtol=1e-8)
    assert cell.C == 0 and (cell.singular_bound > cell.bound).all()


def raises(self, *arguments):
    return 1 / 0


FAULTS = {
    "lacks the method step": {"step": None, "moves": raises},
    "lacks the method statistic": {"statistic": None},
    r"test_user_models.py, line \d+: ZeroDivisionError": {"statistic": raises},
    r"line \d+: Mine.statistic must return the shape": {"statistic": lambda s, x: x.sum()},
    r"\(19, dimension\), but gave \(5, 19\)": {"statistic": lambda s, x: x.T},
    "returned NaN": {"statistic": lambda s, x: x * np.nan},
    "constant column: number 1": {"statistic": lambda s, x: x * [0, 1, 1, 1, 1]},
    "Mine.step must return an array of": {"step": lambda s, rng, x: None},
    "Mine.step was given the shape": {"step": lambda s, rng, x: x[:, 1:]},
    "Mine.sample must return an array of 19": {
        "sample": lambda s, rng, size: rng.random((5, size))
    },
    "Mine.sample ignores its rng": {
        "sample": lambda s, rng, k: np.random.default_rng().random((k, 5))
    },
    "sample ignores its rng": {"sample": lambda s, rng, k: np.random.default_rng(7).random((k, 5))},
    "step ignores its rng": {"step": lambda s, rng, x: x + np.random.default_rng().random(x.shape)},
    "sum to 1": {"moves": lambda s, x: (np.zeros((len(x), 2, 1)), [0.5, 0.4])},
    "must return a correlation matrix": {"Sigma_limit": lambda s: [[5.0]]},
    "Mine.mean must return the shape": {"mean": lambda s: [1, 2]},
}


@pytest.mark.parametrize("message", FAULTS)
def test_the_trial_names_each_fault(message):
    with pytest.raises(sp.InputError, match=message):
        sp.analyse(changed(mine.Sum, 5, **FAULTS[message]))


def test_a_step_in_place_equals_one_on_a_copy():
    copying = changed(mine.Sum, 5, step=lambda self, rng, x: mine.Sum.step(self, rng, x.copy()))
    xr.testing.assert_equal(sp.analyse(mine.Sum(5), 100, 100), sp.analyse(copying, 100, 100))


def test_a_slightly_wrong_variance_cannot_hide_from_the_bound():
    model = changed(mine.ListedBinomial, 10**6, 0.5, Sigma=lambda self: [[1.02 * self.n / 4]])
    cell = sp.analyse(model, 500, 0)
    truth = 0.242 * (1.02**0.5 - 1)  # sup |Φ(cz) − Φ(z)| for c near 1
    assert cell.kolmogorov_bound - 4 * cell.kolmogorov_bound_se > truth


def test_a_rare_column_does_not_excuse_wrong_algebra():
    def statistic(self, states):
        return np.column_stack([states[:, 0] > 6.5, states.sum(axis=1)])

    model = changed(mine.Sum, 5, statistic=statistic, mean=lambda self: [np.exp(-6.5), 5.5])
    with pytest.raises(sp.InputError, match=r"mean disagrees.*entry \(2\)"):
        sp.analyse(model, 0, 0)


@pytest.mark.parametrize("seed", range(8))
def test_events_that_go_unseen_do_not_condemn_right_algebra(seed):
    def statistic(self, states):
        return np.column_stack([states[:, 0] > -np.log(0.006), states[:, 0] < -np.log(0.994)])

    Sigma = 0.006 * np.eye(2) - 0.006**2
    disjoint = changed(mine.Sum, 1, statistic=statistic, Sigma=lambda self: Sigma)
    assert sp.analyse(disjoint, 0, 0, seed).status == "ok"
    assert sp.analyse(mine.ListedBinomial(10**7, 2e-6), 0, 0, seed).status == "ok"


@pytest.mark.parametrize(("n", "p"), [(10**6, 1e-5), (10**7, 2e-6), (10**5, 1e-4)])
def test_steps_that_seldom_move_give_nan_and_not_zero(n, p):
    cell = sp.analyse(mine.Binomial(n, p), 20, 0)
    assert np.isnan([cell.A, cell.B]).all() and cell.status != "ok"


def test_a_change_that_is_only_rounding_is_no_step():
    model = changed(mine.Sum, 10, step=lambda self, rng, x: rng.permuted(x, axis=1))
    assert "not invertible" in sp.analyse(model, 100, 0).status.item()

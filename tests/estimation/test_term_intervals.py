"""The intervals of the terms and bounds cover, or are withheld; and the answer says which."""

import numpy as np
import pytest
import small_cubes
from curie_weiss import CurieWeiss
from term_coverage import CASES, Lognormal, coverage
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.answers.findings import faults
from stein_pipeline.answers.show import show
from stein_pipeline.answers.values import best_values
from stein_pipeline.models import Runs

LIGHT = ["20 uniforms", "runs: n = 100, p = 0.3, d = 4"]
OTHERS = ["20 lognormals, σ = 0.5", "20 lognormals, σ = 1", "20 coins, p = 0.01"]


@pytest.mark.slow
@pytest.mark.parametrize("case", [*LIGHT, *OTHERS, "iid: 20 exponentials"])
def test_an_interval_that_is_given_covers(case):
    """The method page has these figures at the default sizes, which take five times as long."""
    is_fitted = isinstance(CASES[case], sp.Independent)
    settings = {"states": 400, "fit_states": 5000} if is_fitted else {}
    for name, counts in coverage(CASES[case], range(200), **settings).items():
        assert counts.missed <= 20, name
        assert counts.given >= 190 or case not in LIGHT, name


def test_the_lognormals_exact_moments():
    law = Lognormal(0.5)
    x, chance = law.quadrature()
    assert_close(chance @ x**2, 1)
    D = (law.sample(np.random.default_rng(1), 10**6) - law.mean) / law.sd - 0.7
    expected = [np.mean(abs(D) * D), np.mean(abs(D) ** 3)]
    assert_close(law.absolute(0.7), expected, 0.03)


def test_a_term_that_a_few_states_carry_is_a_lower_estimate():
    cell = sp.analyse(CASES["20 lognormals, σ = 1"], draws=0, fit_states=10_000)
    for name in ("A", "B", "kolmogorov_bound"):
        assert cell[name] > 0 and cell[f"{name}_se"].isnull()
    assert not cell.A_is_noise and "lower estimate" in cell.notes.item()
    assert "a few states carry every term and bound" in " ".join(faults(cell))
    assert "only lower estimates, but for those that are mostly noise" in " ".join(faults(cell))
    assert "only lower estimates" in " ".join(show(cell).split())
    assert np.isnan(sp.summary(cell).best_bound_error).all()


def test_a_wide_interval_is_skewed():
    cell = sp.analyse(Runs(100, 0.5, 2), 100, 0).drop_vars("B_exact")
    cell["B"], cell["B_se"] = 2.0, 1 / 1.96
    assert str(best_values(cell, "B").item()) == "2 (1.21 to 3.3)"  # 2 exp(∓1/2)
    cell["B_se"] = 0.1 / 1.96
    assert str(best_values(cell, "B").item()) == "2.00 ± 0.10"


class Torus(sp.Independent):
    """The pairs of adjacent ones, after the ones: with both columns, R is 0."""

    def __init__(self, n):
        self.n = n

    def sample(self, rng, size):
        return rng.integers(2, size=(size, self.n, self.n), dtype=np.int8)

    def statistic(self, x):
        pairs = x * (np.roll(x, 1, axis=1) + np.roll(x, 1, axis=2))
        return np.column_stack([x.sum(axis=(1, 2)), pairs.sum(axis=(1, 2))])


def test_a_bound_that_is_mostly_noise_is_marked_for_a_path_too():
    cube = small_cubes.along("n", [12, 16], lambda n: sp.analyse(Torus(n), 100, 0, fit_states=2000))
    assert "the bound of Theorem 2.1 is mostly noise" in show(cube)
    assert "of `bound` is the noise of sampled steps" in show(cube, explain=True)
    assert best_values(cube, "bound").noise.all()
    assert not best_values(cube, "refined_kolmogorov_bound").noise.any()
    (ax, *_) = sp.figures.draw(cube, "ladder").axes
    assert {line.get_marker() for line in ax.lines if line.get_gid() == "bound"} == {"v"}


def test_exact_values_take_the_place_of_estimates():
    cell = sp.analyse(Runs(30, 0.3, 3), 0, 5000)
    columns = best_values(cell, "column_kolmogorov")
    assert columns.exact.values.tolist() == [False, False, True]
    assert columns.value[-1] == cell.kolmogorov_exact
    assert (
        f"law is wrong by up to {cell.kolmogorov_exact:.2g} at"
        in " ".join(show(cell, explain=True).split()).partition("worst column")[2]
    )
    spins = CurieWeiss(10, 0.5)
    values, chances = spins.law()
    cell = sp.analyse(spins, 0, 0, fit_states=1000)
    assert_close([cell.target_mean, cell.target_mean_se], 0, atol=1e-12)
    assert_close(cell.target_variance, chances @ values**2)

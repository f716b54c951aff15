"""Opening a cube, and the checks on it: the audit, contradictions and the order of R."""

import re

import numpy as np
import pytest
import small_cubes
import user_models as mine
from scipy.stats import binom, chi2, norm
from small_cubes import changed
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.cubes import audit
from stein_pipeline.errors import RunError
from stein_pipeline.models import Runs


@pytest.fixture
def cube():
    return small_cubes.runs_by_n_p_d()


@pytest.mark.parametrize("size", [0.01, 0.25, 0.33, 0.38, 0.5, 0.99])
def test_the_deviation_of_a_size_is_that_of_its_binomial_tail(cube, size):
    draws = 12
    for count in range(draws + 1):
        cube = cube.assign(
            draws=0 * cube.draws + draws,
            test_size=cube.test_size.copy(data=np.full(cube.test_size.shape, count / draws)),
            test_size_exact=cube.test_size.copy(data=np.full(cube.test_size.shape, size)),
        )
        at_most, at_least = binom.cdf(count, draws, size), binom.sf(count - 1, draws, size)
        expected = norm.ppf(min(at_most, 0.5)) - norm.ppf(min(at_least, 0.5))
        found = audit._size_deviations(cube, "test_size")
        assert_close(found, expected, atol=1e-9)


@pytest.mark.parametrize("name", ["joint_wasserstein_bound", "convex_bound", "chi2_size_bound"])
def test_a_bound_at_its_cap_is_no_outlier_but_one_just_under_it_is(name):
    cell = sp.analyse(Runs(20, 0.5, 2), states=2000, draws=0)
    cell["rare"] = False
    markov = 2 / chi2.isf(cell.nominal_level, 2)
    cap = {"joint_wasserstein_bound": 2, "convex_bound": 1, "chi2_size_bound": markov}[name]
    for share, is_outlier in ((1, False), (0.9999, True)):
        cell[name][...] = share * cap
        cell[f"{name}_se"][...] = 0
        cell[f"{name}_exact"][...] = 0.99 * cap
        assert any(line.startswith(name) for line in audit.audit(cell).outliers) == is_outlier


def test_the_audit_passes_a_sound_cube_and_names_a_wrong_estimate(cube):
    assert audit.audit(cube).outliers == [] and audit.audit(cube).estimates > 400
    wrong = cube.copy(deep=True)
    wrong.B.loc[1000, 0.5, 3] *= 1.1
    wrong.kolmogorov.loc[100, 0.5, 2] += 0.05
    first, second = audit.audit(wrong).outliers
    assert first.startswith("B at") and "n=1000" in first and second.endswith("margins out")


def test_a_broken_guarantee_fails_by_name(cube):
    wrong = cube.copy(deep=True)
    wrong.kolmogorov_bound_exact.loc[100, 0.5, 2] = 0.01
    with pytest.raises(
        RunError, match=r"kolmogorov_exact = 0.0497.* exceeds kolmogorov_bound_exact.*n=100"
    ):
        audit.require_guarantees(wrong)


def test_a_bound_that_a_distance_contradicts_is_withheld():
    """The model draws from another law than the one whose pairs it simulates."""

    class Skewed(Runs):
        def draw(self, rng, size):
            return super().draw(rng, size) + 0.5

    cell = sp.analyse(Skewed(10**7 + 1, 0.5, 2), 20, 5000)
    assert re.search(r"withheld, as \w*bound = .* is below distance", cell.status.item())
    assert cell.kolmogorov_bound.isnull() and cell.A.isnull() and cell.kolmogorov > 0.05
    assert cell.status_code == "withheld" and cell.kolmogorov_bound_exact.notnull()


def test_an_older_cube_of_a_users_model_is_given_true_kinds(tmp_path):
    old = sp.analyse(mine.Sum(5), 0, 0)[["status", "lambda_weight_bound"]]
    old.lambda_weight_bound.attrs["kind"] = "guarantee"
    old.attrs |= {"format_version": 1, "model": "mine.py:Sum"}
    old.drop_vars("status").to_zarr(tmp_path / "cube.zarr", zarr_format=2)
    assert sp.open_cube(tmp_path).lambda_weight_bound.kind == "fitted"


def test_R_is_zero_only_if_all_of_it_is():
    def statistic(self, states):
        return np.column_stack([(states - 20.0) ** 4, states])

    def moves(self, states):
        changes, chance = mine.ListedBinomial.moves(self, states)
        after = states[:, None] + changes[..., 0]
        fourth = (after - 20.0) ** 4 - (states[:, None] - 20.0) ** 4
        return np.stack([fourth, changes[..., 0]], axis=2), chance

    cell = sp.analyse(
        changed(mine.ListedBinomial, 40, 0.5, statistic=statistic, moves=moves), 500, 0
    )
    assert cell.C > 0.1 and cell.remainder < 1e-9
    assert cell.remainder_order == "the target's remainder is zero, but not all of R"

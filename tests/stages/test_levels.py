"""Levels that a user adds, against SciPy's laws."""

import numpy as np
import pytest
import xarray as xr
from in_process import joined, sweep
from scipy import stats
from tolerances import assert_close

import stein_pipeline as sp

STUDY = {"model": "runs", "grid": {"n": 40, "p": 0.5, "d": 2}, "states": 200, "draws": 50_000}


def test_an_exact_law_at_any_level():
    cell = sp.analyse(sp.models.IID(50, 0.3), 0, 0, levels=[0.2, 0.003])
    law, k = stats.binom(50, 0.3), np.arange(51)
    for level in (0.2, 0.003):
        is_rejected = stats.norm.sf(k, law.mean(), law.std()) <= level
        found = cell.test_size_exact.sel(nominal_level=level, tail_side="upper")
        assert_close(found, law.pmf(k) @ is_rejected)


def test_the_joint_tests_at_any_level():
    class Normal:
        def sample(self, rng, size):
            return rng.normal(size=(size, 3))

        def statistic(self, states):
            return states

    cell = sp.analyse(Normal(), levels=0.3).sel(nominal_level=0.3)
    assert_close([cell.chi2_size, cell.familywise_size], [0.3, 1 - 0.9**3], atol=0.01)


def test_adding_a_level_draws_nothing_again(tmp_path):
    before, _ = sweep(tmp_path, STUDY)
    old = joined(tmp_path)
    after, _ = sweep(tmp_path, STUDY | {"levels": [0.1]})
    new = joined(tmp_path)
    # Only the tasks that apply the levels run: the bounds, the exact sizes and the estimated ones.
    assert [computed for computed, _ in after.values()] == [0, 0, 1, 2]
    assert before["compare"][0] == 5
    xr.testing.assert_allclose(new.sel(nominal_level=old.nominal_level), old, rtol=1e-12)
    added = new.sel(nominal_level=0.1)
    assert 0.1 < added.chi2_size_bound_exact <= 1 and 0.05 < added.chi2_size < 0.15


@pytest.mark.parametrize("levels", [5, 0, [0.1, "a"], np.nan])
def test_what_is_no_level_is_refused(levels):
    with pytest.raises(sp.InputError, match="levels"):
        sp.analyse(sp.models.IID(50, 0.3), levels=levels)

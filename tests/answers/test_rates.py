"""Fitted rates in n."""

import numpy as np
import pytest
import small_cubes
import xarray as xr
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.models import Runs


@pytest.fixture
def cube():
    return small_cubes.runs_by_n_p_d()


def test_rates(cube):
    rates = sp.fit_rates(cube).sel(p=0.5, d=2)
    assert_close(rates.bound, -0.5)
    assert (
        rates.distance_low.sel(h="cos_target") < -1 < rates.distance_high.sel(h="cos_target") < -0.9
    )
    assert sp.fit_rates(cube).bound.sel(p=0.1, d=3).isnull().all()  # all but one n are rare
    estimated = sp.fit_rates(cube.assign(A_exact=cube.A_exact * np.nan)).sel(p=0.5, d=2)
    assert -0.6 < estimated.A_low < -0.5 < estimated.A_high < -0.4


def test_no_rate_is_fitted_to_a_bound_that_is_all_error():
    cells = [sp.analyse(Runs(n, 0.5, 2), 100, 0) for n in (100, 400, 1600)]
    cube = xr.concat(cells, "n", coords="minimal", compat="override").drop_vars("bound_exact")
    assert (abs(sp.fit_rates(cube).bound + 0.5) < 0.05).all()
    assert sp.fit_rates(cube.assign(bound_se=0.6 * cube.bound)).bound.isnull().all()


def test_a_missing_rate_has_its_reason(cube):
    rates = sp.fit_rates(cube)
    assert rates.bound.why_nan.endswith("too many are in cells marked `rare`")
    assert "why_nan" not in rates.attrs
    line = sp.fit_rates(cube.sel(p=0.5, d=2))
    assert "why_nan" not in line.bound.attrs and line.C.why_nan.endswith("too many are zero")
    assert sp.fit_rates(cube.isel(n=[0, 1])).why_nan.endswith("the cube has fewer")
    assert "`rare`" in str(sp.fit_rates(cube.sel(p=0.1, d=3)).attrs)

"""A sweep in memory, against `analyse` and against a run's stages."""

import os
import time

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from in_process import joined, sweep
from scipy import stats
from tolerances import assert_close

import stein_pipeline as sp


def notebook_class():
    """A class that no worker can import."""

    class Mean:
        alternative = "less"

        def __init__(self, n, tail_side: str = "1", shape=(1,)):
            if n == 3:
                raise sp.NotCovered("three is too few")
            if n == 4:
                raise ValueError("four is unlucky")
            self.n, self.shape = n, shape[0] * float(tail_side)

        def sample(self, rng, size):
            return rng.gamma(self.shape, size=(size, self.n)) - self.shape

        def statistic(self, states):
            return states.mean(axis=1) * np.sqrt(self.n / self.shape)

        def reference_law(self):
            return stats.norm()

    return Mean


def assert_same_cell(cube, cell):
    cube = cube.sel(i=cell.i, j=cell.j)
    for name in cell.data_vars.keys() - {"remainder_order"}:  # which compares cells along n
        xr.testing.assert_equal(cube.variables[name], cell.variables[name])


def test_a_built_in_model_equals_a_run_and_each_analysis(tmp_path):
    grid = {"n": [4, 60], "p": [0.5], "d": [2, 3]}
    amounts = {"states": 200, "draws": 2000, "levels": [0.1]}
    cube = sp.sweep(sp.models.Runs, grid | {"n": np.array([60, 4])}, seed=5, **amounts)
    sweep(tmp_path, {"model": "runs", "grid": grid} | amounts, seed=5)
    xr.testing.assert_equal(cube, joined(tmp_path))
    assert_same_cell(
        cube.sel(n=60, p=0.5, d=2), sp.analyse(sp.models.Runs(60, 0.5, 2), seed=5, **amounts)
    )


def test_a_class_equals_its_analyses_and_is_right():
    Mean = notebook_class()
    cube = sp.sweep(Mean, {"n": range(5, 30, 20)}, {"shape": [2]}, draws=50_000, rng=3)
    assert_same_cell(cube.sel(n=25), sp.analyse(Mean(25, shape=[2]), draws=50_000, rng=3))
    total = 2 * cube.n.values
    truth = stats.gamma.cdf(total + stats.norm.ppf(0.05) * np.sqrt(total), total)
    assert_close(sp.summary(cube)["true_size_0.05"], truth, atol=0.004)


def test_a_users_client_gives_the_same_cube_and_keeps_nothing():
    arguments = notebook_class(), {"n": [5, 10, 20]}
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        found = sp.sweep(*arguments, draws=2000, client=client)
        assert not client.futures
    xr.testing.assert_identical(found, sp.sweep(*arguments, draws=2000))


@pytest.mark.slow
def test_a_cell_that_kills_its_worker_fails_alone():
    class Crashing(notebook_class()):
        def __init__(self, n):
            if n == 5:
                time.sleep(2)  # Dask may not replace a worker that dies while it starts
                os._exit(1)
            super().__init__(n)

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client,
        pytest.warns(UserWarning, match="its worker died"),
    ):
        cube = sp.sweep(Crashing, {"n": [5, 10]}, draws=1000, client=client)
    assert cube.status_code.values.tolist() == ["error", "ok"]


def test_failed_cells_get_their_status_and_a_warning():
    with pytest.warns(UserWarning, match="1 of 3 cells failed.*four is unlucky"):
        cube = sp.sweep(notebook_class(), {"n": [3, 4, 5]}, draws=1000)
    assert cube.status_code.values.tolist() == ["not covered", "error", "ok"]


@pytest.mark.parametrize("is_joined", [False, True])
def test_the_readers_take_the_cube(is_joined, tmp_path):
    Mean, n = notebook_class(), [5, 50, 200]
    if is_joined:
        cube = xr.concat([sp.analyse(Mean(k), draws=20_000) for k in n], pd.Index(n, name="n"))
    else:
        cube = sp.sweep(Mean, {"n": n, "tail_side": "1"}, draws=20_000)
        assert cube.tail_side.values.tolist() == ["1"] and "tail_side_" in cube.dims
        cube.to_zarr(tmp_path / "saved.zarr", zarr_format=2)
        xr.testing.assert_equal(sp.open_cube(tmp_path / "saved.zarr"), cube)
    assert sp.sample_size(cube).n.item() == 50
    assert sp.summary(cube).shape[0] == 3
    assert sp.figures.draw(cube, "sizes").axes[0].lines


@pytest.mark.parametrize(
    ("model", "grid", "words"),
    [
        (notebook_class()(5), {"n": 5}, "Pass the class itself"),
        ("mine.py:Mine", {"n": 5}, "Pass the class itself"),
        ("run", {"n": 5}, "unknown model"),
        (notebook_class(), [5], "grid must be a mapping"),
        (notebook_class(), {"m": 5}, "unexpected keyword argument 'm'"),
        (notebook_class(), {"n": []}, "grid.n: has no values"),
        (notebook_class(), {"n": 4}, "four is unlucky"),
        (notebook_class(), {"n": 5, "A": 1}, "no cube variable"),
    ],
)
def test_bad_input_is_named(model, grid, words):
    with pytest.raises(sp.InputError, match=words):
        sp.sweep(model, grid)

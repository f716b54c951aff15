"""An axis may have any name that the first release took, even if a variable now has it."""

import csv
import io

import pytest
import xarray as xr
from matplotlib.text import Text
from sweeps import invoke, run, write_config

import stein_pipeline as sp
from stein_pipeline.quantities.variables import VARIABLES

pytestmark = pytest.mark.slow
MODEL = """
import numpy as np

class Signs:
    def __init__(self, n, **axes):
        self.n = n
    def sample(self, rng, size):
        return rng.integers(2, size=(size, self.n))
    def statistic(self, states):
        return states.sum(axis=1)[:, None]
    def step(self, rng, states):
        states[np.arange(len(states)), rng.integers(self.n, size=len(states))] ^= 1
        return states
"""
AXES = {"status_code": [1, 2], "status_code_": [3], "test_size": [0.2], "tail_side": ["x"]}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    (folder / "mine.py").write_text(MODEL)
    study = {"model": "mine.py:Signs", "grid": {"n": [20, 40, 80]} | AXES}
    write_config(folder, {"s": study | {"states": 100, "draws": 10**4, "fit_states": 2000}})
    run(folder)
    return folder / "results/s/cube.zarr"


def test_the_axis_keeps_its_name_and_no_variable_is_lost(store):
    cube = xr.open_zarr(store)
    assert {name: cube[name].values.tolist() for name in AXES} == AXES
    assert cube.status.dims == ("n", *AXES) and len(cube.data_vars) == len(VARIABLES)
    assert (cube.status_code__ == "ok").all()
    assert cube.test_size_.dims == ("n", *AXES, "nominal_level", "tail_side_")


def test_readers_take_the_axis_for_an_axis(store):
    cube = sp.open_cube(store)
    assert "kind" not in cube.status_code.attrs
    assert sp.fit_rates(cube).B.dims == tuple(AXES)
    assert sp.fit_rates(cube.sel(status_code=2)).status_code == 2
    figure = sp.figures.draw(cube, "ladder")
    assert any("status_code = 2" in text.get_text() for text in figure.findobj(Text))
    text = invoke("show", store, "n=20", "status_code=2", "--explain").stdout
    assert "1 cell at status_code = 2, " in text and "true size, upper" in text
    assert sp.figures.draw(cube.sel(tail_side="x"), "sizes")
    text = invoke("show", store, "n=20", "--var", "status_code__", "--csv").stdout
    rows = [(row["status_code"], row["status_code__"]) for row in csv.DictReader(io.StringIO(text))]
    assert rows == [("1", "ok"), ("2", "ok")]

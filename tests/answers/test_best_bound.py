"""The best Kolmogorov bound of a cube or a single cell."""

from dataclasses import replace

import numpy as np
import pytest
import small_cubes
from numpy.testing import assert_array_equal

import stein_pipeline as sp
from stein_pipeline.answers.bounds import best_bound
from stein_pipeline.models import CyclicChain, Runs
from stein_pipeline.quantities.variables import VARIABLES


@pytest.fixture(scope="module")
def cell():
    return sp.analyse(Runs(100, 0.5, 2), 100, 0)


def told(bound):
    return tuple(x.item() for x in (bound.value, bound.se, bound.name, bound.exact))


def test_a_guarantee_or_else_the_least_estimate(cell):
    name = "second_order_kolmogorov_bound"
    assert told(best_bound(cell)) == (cell[f"{name}_exact"], 0, name, True)
    sampled = cell[[name, f"{name}_se", "kolmogorov_bound", "kolmogorov_bound_se"]]
    assert told(best_bound(sampled)) == (cell[name], cell[f"{name}_se"], name, False)


def test_no_bound():
    value, se, name, guaranteed = told(best_bound(sp.analyse(CyclicChain(10, 4), 100, 0)))
    assert np.isnan([value, se]).all() and name == "" and not guaranteed


def test_it_is_that_of_the_summary():
    cube = small_cubes.runs_by_p_n()
    for part in (cube, cube.where(cube.n > 100)):
        bound, frame = best_bound(part), sp.summary(part)
        assert_array_equal(bound.value.values.ravel(), frame.best_bound)
        assert_array_equal(bound.exact.values.ravel(), frame.guaranteed)


def test_a_newly_declared_bound_is_taken_in(cell, monkeypatch):
    new = replace(VARIABLES["closed_form_bound"], name="new", dims=(), bounds="kolmogorov")
    monkeypatch.setitem(VARIABLES, "new", new)
    assert told(best_bound(cell.assign(new=0.1))) == (0.1, 0, "new", True)

"""Small cubes made in this process. Each is made once, and shared by the tests that read it."""

from functools import cache

import user_models
import xarray as xr

import stein_pipeline as sp
from stein_pipeline.models import Runs


def changed(base, *arguments, **methods):
    """An instance of a model's class with some of its methods replaced."""
    return type("Mine", (base,), methods)(*arguments)


def joined(cells, dim):
    return xr.concat(cells, dim, join="outer", coords="minimal", compat="override")


def along(dim, values, analyse):
    return joined([analyse(x).assign_coords({dim: x}) for x in values], dim)


@cache
def runs_by_n_p_d():
    def line(p, d):
        return joined([sp.analyse(Runs(n, p, d), 200, 10_000) for n in (100, 1000, 10_000)], "n")

    whole = joined([joined([line(p, d) for d in (2, 3)], "d") for p in (0.1, 0.5, 0.9)], "p")
    return whole.transpose("n", "p", "d", ...)


@cache
def runs_by_p_n():
    lines = [[sp.analyse(Runs(n, p, 3), 100, 5000) for n in (100, 1000, 10**5)] for p in (0.3, 0.5)]
    return joined([joined(line, "n") for line in lines], "p")


@cache
def runs_without_embedding():
    """2-runs as one column, whose remainder is most of the bound."""

    def cell(n):
        return sp.analyse(user_models.ListedTargetAlone(n, 0.5, 2), 500, 0, fit_states=5000)

    return along("n", [40, 160], cell)

"""The best bound, the pairs' terms, the columns' scales and the groups."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_cubes import runs_by_p_n
from spearman import Spearman
from sweeps import ROOT
from tolerances import assert_close
from triangles import Triangles

import stein_pipeline as sp
from stein_pipeline.models import IID, CyclicChain, MannWhitney, Runs
from stein_pipeline.quantities.variables import VARIABLES
from stein_pipeline.storage.store import write_cube

GROUPS = {"answer", "embedding", "terms", "bounds", "distances", "sizes", "diagnostics"}


def test_the_best_bound_is_the_least_guarantee_or_else_the_least_estimate():
    exact = sp.analyse(Runs(1000, 0.5, 3), 200, 0)
    assert exact.guaranteed and exact.best_bound_se == 0
    assert exact.best_bound == exact.second_order_kolmogorov_bound_exact
    fitted = sp.analyse(Spearman(30), 200, 0, fit_states=2000)
    name = min(
        ("kolmogorov_bound", "refined_kolmogorov_bound", "second_order_kolmogorov_bound"),
        key=lambda x: fitted[x].item(),
    )
    assert not fitted.guaranteed
    assert_close([fitted.best_bound, fitted.best_bound_se], [fitted[name], fitted[f"{name}_se"]])
    none = sp.analyse(CyclicChain(10, 4), 100, 0)
    assert none.best_bound.isnull() and not none.guaranteed and none.pair_term.isnull().all()


def test_the_pair_terms_of_the_reference():
    terms = ["K1", "K2", "K7", "J1", "J3", "J5"]
    for row in pd.read_csv(ROOT / "tests/data/joint.csv").head(4).itertuples():
        cell = sp.analyse(Runs(row.n, row.p, row.d), 0, 0)
        assert_close(cell.pair_term_exact.sel(term=terms), [getattr(row, x) for x in terms], 1e-6)


def test_the_pair_terms_of_fair_coins():
    """With G = nδ and δ = ±2/√n half of the time, E|G|δ² = 4/√n and E|G||δ|³ = 8/n."""
    cell = sp.analyse(IID(100, 0.5), 200, 0)
    for terms in (cell.pair_term, cell.pair_term_exact):
        assert_close(terms.sel(term=["K3", "K4", "K5", "J4"]), [0.4, 0, 0.08, 0], atol=1e-12)


def test_the_joint_terms_are_withheld_with_the_joint_bounds():
    cell = sp.analyse(Runs(1000, 1 - 1e-12, 6), 0, 0)
    assert cell.joint_wasserstein_bound_exact.isnull()
    assert cell.pair_term_exact.notnull().values.tolist() == [True] * 6 + [False] * 4


@pytest.mark.parametrize(
    ("model", "mean", "variance"),
    [
        (Runs(100, 0.5, 2), [50, 25], [25, 100 * 5 / 16]),
        (IID(12, d=2, law="uniform"), [6, 6], [1, 1]),
        (CyclicChain(9, 4), [0] * 4, [9] * 4),
        (MannWhitney(11, 0.45), [15], [30]),
    ],
)
def test_the_scales_lead_back_to_the_counts(model, mean, variance):
    cell = sp.analyse(model, 0, 0).isel(i=slice(len(mean)), j=slice(len(mean)))
    assert_close(cell.column_mean, mean)
    assert_close(cell.column_sd**2 * np.diag(cell.Sigma), variance)


def test_the_scales_of_a_users_columns():
    cell = sp.analyse(Triangles(6, 0.5), 0, 0, fit_states=20_000)
    assert_close(cell.column_mean, [7.5, 15, 2.5], 0.02)
    assert_close(cell.column_sd[0], np.sqrt(15 / 4), 0.02)
    assert cell.column_mean.kind == "fitted"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    write_cube(folder / "s/cube.zarr", runs_by_p_n().drop_vars("d").rename(p="terms"))
    return folder


def test_the_answer_comes_first(results):
    cube = sp.open_cube(results / "s")
    assert all(f" {name} " in repr(cube) for name in ("best_bound", "guaranteed", "kolmogorov"))
    assert {x.group for x in cube.data_vars.values()} == GROUPS
    plain = xr.open_zarr(results / "s/cube.zarr")
    assert {"A", "B_exact", "pair_term_se"} <= set(plain.filter_by_attrs(group="terms"))


def test_the_tree_has_what_is_known(results):
    cube, tree = sp.open_cube(results / "s"), sp.open_tree(results)
    assert set(tree["s"].children) == GROUPS
    for group, child in sp.open_tree(cube).children.items():
        for name, x in child.data_vars.items():
            xr.testing.assert_identical(x, tree["s"][group][name])
            assert VARIABLES[name].group == group and x.count()
    held = {name for child in tree["s"].children.values() for name in child.data_vars}
    assert all(not cube[x].count() or (cube[x] == "").all() for x in set(cube) - held)
    assert "steps" not in held and "column_name" not in held
    with pytest.raises(sp.InputError, match="no such store"):
        sp.open_tree(results / "t")


@pytest.mark.parametrize("axis", ["p", "guaranteed"])
def test_an_older_cube_gets_its_best_bound(axis, tmp_path):
    new = runs_by_p_n()
    old = new.drop_vars(["best_bound", "best_bound_se", "guaranteed"]).drop_attrs()
    old = old.rename(p=axis) if axis != "p" else old
    old.assign_attrs(new.attrs).to_zarr(tmp_path / "old.zarr", zarr_format=2)
    cube = sp.open_cube(tmp_path / "old.zarr")
    assert_close(cube.best_bound, new.second_order_kolmogorov_bound_exact)
    assert cube["guaranteed" if axis == "p" else "guaranteed_"].all() and cube.A.group == "terms"
    assert cube[axis].values.tolist() == [0.3, 0.5]

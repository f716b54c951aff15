"""`show`, as text and as CSV."""

import csv
import io

import pytest
import small_cubes
import xarray as xr

import stein_pipeline as sp
from stein_pipeline.answers.along_n import answers_along_n
from stein_pipeline.answers.show import as_csv, show
from stein_pipeline.answers.summary import summary_as_text
from stein_pipeline.cubes.selection import as_whole_cube, select
from stein_pipeline.quantities.declaration import Role
from stein_pipeline.quantities.variables import VARIABLES


@pytest.fixture
def cube():
    return small_cubes.runs_by_n_p_d()


def test_show(cube):
    text = show(select(cube, ["n=1e4", "p=.5", "d=2"]))
    rows = {line.split("  ")[0]: line for line in text.splitlines()}
    assert (
        "±" in rows["A"] and rows["A"].endswith("0.1037") and "< " in rows["distance [cos_target]"]
    )
    assert "~" in rows["convex_distance_lower"] and "~" not in rows["closed_form_bound [bump]"]
    assert len(show(select(cube, ["p=0.1,0.9"])).split("\n\n")[0].splitlines()) == 13
    for selection, message in (
        ("n=500", "Nearest: n=100 and n=1000"),
        ("q=1", "no axis"),
        ("h=bum", "'bump'"),
    ):
        with pytest.raises(sp.InputError, match=message):
            select(cube, [selection])


def test_csv_is_tidy_and_runs_no_formula(cube):
    hostile = cube.copy(deep=True)
    hostile.status.loc[100, 0.1, 2] = "=cmd|' /C calc'!A0"
    rows = list(csv.DictReader(io.StringIO(as_csv(hostile, ["bound"]))))
    assert len(rows) == 90 and rows[0]["status"].startswith("'=")
    assert float(rows[-1]["bound_exact"]) == cube.bound_exact[-1, -1, -1, -1]


def test_every_table_has_the_same_bound_and_the_same_interval(cube):
    """In one cell, the bound that is usually the best is not."""
    line = cube.sel(p=[0.5], d=[2]).drop_vars([x for x in cube if VARIABLES[x].role == Role.EXACT])
    line["kolmogorov_bound"] = line.kolmogorov_bound.where(line.n > 100, 0.1)
    line["kolmogorov_bound_se"] = line.kolmogorov_bound_se.where(line.n > 100, 0.01)
    header, first, second = show(line).splitlines()[:3]
    assert "best_bound" in header and "0.100 ± 0.020" in first
    assert f"{line.second_order_kolmogorov_bound[1].item():.4f} ± " in second
    assert "0.100 ± 0.020 (kolmogorov_bound)" in show(line.isel(n=[0]))
    assert "0.100 ± 0.020" in summary_as_text(line)
    assert "estimated at 0.100 ± 0.020" in answers_along_n(as_whole_cube(line.isel(n=[0])))[0]


@pytest.mark.parametrize(("margins", "shown"), [(1.4, "< 0.024"), (1.6, "0.016 ± 0.010")])
def test_every_table_calls_the_same_distance_noise(cube, margins, shown):
    line = cube.sel(p=[0.5], d=[2]).drop_vars("kolmogorov_exact")
    line["kolmogorov_margin"] = xr.full_like(line.kolmogorov, 0.01)
    line["kolmogorov"] = margins * line.kolmogorov_margin
    for text in (show(line), show(line.isel(n=[0]), ["kolmogorov"]), summary_as_text(line)):
        assert shown in text

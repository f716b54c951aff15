"""`show`, as text and as CSV."""

import csv
import io
import re

import numpy as np
import pytest
import small_cubes
import xarray as xr
from tolerances import assert_close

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
    cell = select(cube, ["n=1e4", "p=.5", "d=2"])
    text = show(cell, ["A", "distance", "convex_distance_lower", "closed_form_bound"])
    rows = {line.split("  ")[0]: line for line in text.splitlines()}
    assert "±" in rows["A"] and rows["A"].endswith("0.1037")
    assert "< " in rows["distance [cos_target]"]
    assert "~" in rows["convex_distance_lower"] and "~" not in rows["closed_form_bound [bump]"]
    assert len(show(select(cube, ["p=0.1,0.9"]), ["A_exact"]).splitlines()) == 13
    for selection, message in (
        ("n=500", "Nearest: n=100 and n=1000"),
        ("q=1", "no axis"),
        ("h=bum", "'bump'"),
    ):
        with pytest.raises(sp.InputError, match=message):
            select(cube, [selection])


def test_one_cell_has_its_matrices_its_terms_and_each_bound_beside_its_distance(cube):
    cell = cube.sel(n=10_000, p=0.5, d=2)
    lines = show(cell).splitlines()
    rows = [re.split(r" {2,}", line.strip()) for line in lines]
    for heading, name in (("Λ", "Lambda"), ("Σ", "Sigma")):
        top = rows.index([heading, "1", "2"])
        matrix = np.array(rows[top + 1 : top + 3], float)[:, 1:]
        assert_close(matrix, cell[name][:2, :2], 1e-3)
    terms = rows[rows.index(["term A", "term B", "term C"]) + 1]
    assert_close(np.array(terms, float), [cell.A_exact, cell.B_exact, 0], 1e-3)
    top = rows.index(["Kolmogorov distance", f"{cell.kolmogorov_exact:.4g}", "exact"])
    best = ["second-order Kolmogorov bound", f"{cell.best_bound:.4g}", "guarantee, the best"]
    assert rows[top + 1] == best
    assert len(lines) <= 45 and max(map(len, lines)) <= 80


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
    assert "0.100±0.020" in show(line)
    assert f"{line.second_order_kolmogorov_bound[1].item():.4f}±" in show(line)
    best = r"projected Kolmogorov bound +0.100 ± 0.020 +estimate, the best"
    assert re.search(best, show(line.isel(n=[0])))
    assert "0.100 ± 0.020" in summary_as_text(line)
    assert "estimated at 0.100 ± 0.020" in answers_along_n(as_whole_cube(line.isel(n=[0])))[0]


@pytest.mark.parametrize(("margins", "shown"), [(1.4, "< 0.024"), (1.6, "0.016 ± 0.010")])
def test_every_table_calls_the_same_distance_noise(cube, margins, shown):
    line = cube.sel(p=[0.5], d=[2]).drop_vars("kolmogorov_exact")
    line["kolmogorov_margin"] = xr.full_like(line.kolmogorov, 0.01)
    line["kolmogorov"] = margins * line.kolmogorov_margin
    for text in (show(line), show(line.isel(n=[0]), ["kolmogorov"]), summary_as_text(line)):
        assert shown.replace(" ", "") in text.replace(" ", "")

"""The audit, the rates, `show` and the figures."""

import csv
import io

import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text

import stein_pipeline as sp
from stein_pipeline.cubes import audit, findings, show
from stein_pipeline.cubes.selection import select
from stein_pipeline.cubes.text import with_error
from stein_pipeline.cubes.tidy import as_csv
from stein_pipeline.errors import RunError
from stein_pipeline.figures.gallery import FIGURES
from stein_pipeline.models import CyclicChain, Descents, Runs

quick = pytest.mark.quick


def along(dim, cells):
    return xr.concat(cells, dim, join="outer", coords="minimal", compat="override")


@pytest.fixture(scope="module")
def cube():
    def line(p, d):
        return along("n", [sp.analyse(Runs(n, p, d), 200, 10_000) for n in (100, 1000, 10_000)])

    whole = along("p", [along("d", [line(p, d) for d in (2, 3)]) for p in (0.1, 0.5, 0.9)])
    return whole.transpose("n", "p", "d", ...)


@quick
def test_the_audit_passes_a_sound_cube_and_names_a_wrong_estimate(cube):
    assert audit.audit(cube).outliers == [] and audit.audit(cube).estimates > 400
    wrong = cube.copy(deep=True)
    wrong.B.loc[1000, 0.5, 3] *= 1.1
    wrong.kolmogorov.loc[100, 0.5, 2] += 0.05
    first, second = audit.audit(wrong).outliers
    assert first.startswith("B at") and "n=1000" in first and second.endswith("margins out")


@quick
def test_a_broken_guarantee_fails_by_name(cube):
    wrong = cube.copy(deep=True)
    wrong.kolmogorov_bound_exact.loc[100, 0.5, 2] = 0.01
    with pytest.raises(
        RunError, match=r"kolmogorov_exact = 0.0497.* exceeds kolmogorov_bound_exact.*n=100"
    ):
        audit.require_guarantees(wrong)


@quick
def test_rates(cube):
    rates = sp.fit_rates(cube).sel(p=0.5, d=2)
    np.testing.assert_allclose(rates.bound, -0.5)
    assert (
        rates.distance_low.sel(h="cos_target") < -1 < rates.distance_high.sel(h="cos_target") < -0.9
    )
    assert sp.fit_rates(cube).bound.sel(p=0.1, d=3).isnull().all()  # all but one n are rare
    estimated = sp.fit_rates(cube.assign(A_exact=cube.A_exact * np.nan)).sel(p=0.5, d=2)
    assert -0.6 < estimated.A_low < -0.5 < estimated.A_high < -0.4


@quick
def test_findings_come_from_the_cube(cube):
    one = cube.sel(n=[100], p=[0.5], d=[2])  # 0.2183 and 0.4366 over 0.04977, in the references
    older = one.drop_vars([name for name in one if name.startswith("refined")])
    for cell, words in (
        (one, "refined Kolmogorov bound is 4.4"),
        (older, "projected Kolmogorov bound is 8.8"),
    ):
        assert f"The {words} times the distance (exact values)." in findings.findings(cell)


@quick
@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.0123, "1.235 ± 0.012"),
        (1234.5, 123, "1230 ± 120"),
        (1.2341e-7, 2.1e-9, "(1.234 ± 0.021)e-07"),
        (0.5, 0, "0.5"),
        (np.nan, 1, "-"),
    ],
)
def test_rounding_by_the_error(value, error, text):
    assert with_error(value, error) == text


@quick
def test_show(cube):
    text = show.show(select(cube, ["n=1e4", "p=.5", "d=2"]))
    rows = {line.split("  ")[0]: line for line in text.splitlines()}
    assert (
        "±" in rows["A"] and rows["A"].endswith("0.1037") and "< " in rows["distance [cos_target]"]
    )
    assert "~" in rows["convex_distance_lower"] and "~" not in rows["closed_form_bound [bump]"]
    assert len(show.show(select(cube, ["p=0.1,0.9"])).split("\n\n")[0].splitlines()) == 13
    for selection, message in (
        ("n=500", "Nearest: n=100 and n=1000"),
        ("q=1", "no axis"),
        ("h=bum", "'bump'"),
    ):
        with pytest.raises(sp.InputError, match=message):
            select(cube, [selection])


@quick
def test_csv_is_tidy_and_runs_no_formula(cube):
    hostile = cube.copy(deep=True)
    hostile.status.loc[100, 0.1, 2] = "=cmd|' /C calc'!A0"
    rows = list(csv.DictReader(io.StringIO(as_csv(hostile, ["bound"]))))
    assert len(rows) == 90 and rows[0]["status"].startswith("'=")
    assert float(rows[-1]["bound_exact"]) == cube.bound_exact[-1, -1, -1, -1]


@pytest.mark.parametrize("name", FIGURES)
def test_no_text_leaves_a_figure(cube, name):
    figure = sp.figures.draw(cube, name)
    figure.draw_without_rendering()
    texts = [t for ax in figure.axes for t in (ax.title, ax.xaxis.label, ax.yaxis.label)]
    for text in [*texts, *(t for legend in figure.legends for t in legend.findobj(Text))]:
        corners = text.get_window_extent().corners()
        assert not text.get_text() or figure.bbox.padded(1).count_contains(corners) == 4


@quick
def test_the_ladder_draws_the_cube_and_noise_as_limits(cube):
    line = cube.sel(p=[0.9], d=[3])
    drawn = {
        (x.get_gid(), x.get_marker()): x.get_ydata()
        for x in sp.figures.draw(line, "ladder").axes[0].lines
    }
    line = line.sel(h="sin_target").squeeze()
    np.testing.assert_array_equal(drawn["bound", "None"], line.bound_exact)
    assert line.distance_is_noise[-1] and drawn["distance", "v"][-1] > line.distance[-1]


SLICES = {
    "one cell": lambda c: c.isel(n=[1], p=[1], d=[1]),
    "no axes": lambda c: c.isel(n=1, p=1, d=1),
    "no n": lambda c: c.isel(n=1),
    "other axes": lambda c: c.isel(d=0).rename(n="size", p="beta"),
    "holes": lambda c: c.map(
        lambda x: x.where((c.p != 0.5) & (c.n > 100)) if x.dtype == float else x
    ),
    "empty": lambda c: c.map(lambda x: x * np.nan if x.dtype == float else x),
    "no bounds": lambda _: along("n", [sp.analyse(CyclicChain(n, 4), 50, 500) for n in (5, 50)]),
    "exact only": lambda _: along("n", [sp.analyse(Descents(n), 0, 0) for n in (5, 50)]),
}
ABSENT = {
    "one cell": "embedding",
    "no axes": "embedding",
    "no n": "embedding",
    "other axes": "embedding",
}
ABSENT |= {"empty": "ladder", "no bounds": "tightness", "exact only": "pairs", "holes": None}


@pytest.mark.parametrize("kind", SLICES)
def test_figures_adapt(cube, kind):
    part = SLICES[kind](cube)
    figures = {name: sp.figures.draw(part, name) for name in FIGURES}
    assert ABSENT[kind] is None or figures[ABSENT[kind]] is None
    assert any(figures.values()) == (kind != "empty")
    for figure in filter(None, figures.values()):
        figure.draw_without_rendering()
    assert all(line.endswith(".") for line in findings.findings(part))

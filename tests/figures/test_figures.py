"""The figures, of whole cubes and of any selection."""

import numpy as np
import pytest
import small_cubes
import xarray as xr
from matplotlib.text import Text
from small_cubes import along, joined
from triangles import Triangles

import stein_pipeline as sp
from stein_pipeline.answers.findings import findings
from stein_pipeline.figures import bounds
from stein_pipeline.figures.canvas import Canvas
from stein_pipeline.figures.gallery import FIGURES, save_figure
from stein_pipeline.models import IID, CyclicChain, Descents, Runs


@pytest.fixture
def cube():
    return small_cubes.runs_by_n_p_d()


@pytest.fixture
def runs():
    return small_cubes.runs_by_p_n()


@pytest.fixture
def alone():
    return small_cubes.runs_without_embedding()


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


SLICES = {
    "one cell": lambda c: c.isel(n=[1], p=[1], d=[1]),
    "no axes": lambda c: c.isel(n=1, p=1, d=1),
    "no n": lambda c: c.isel(n=1),
    "other axes": lambda c: c.isel(d=0).rename(n="size", p="beta"),
    "holes": lambda c: c.map(
        lambda x: x.where((c.p != 0.5) & (c.n > 100)) if x.dtype == float else x
    ),
    "empty": lambda c: c.map(lambda x: x * np.nan if x.dtype == float else x),
    "no bounds": lambda _: joined([sp.analyse(CyclicChain(n, 4), 50, 500) for n in (5, 50)], "n"),
    "exact only": lambda _: joined([sp.analyse(Descents(n), 0, 0) for n in (5, 50)], "n"),
}


ABSENT = {
    "one cell": "embedding",
    "no axes": "embedding",
    "no n": "embedding",
    "other axes": "embedding",
}
ABSENT |= {"empty": "ladder", "no bounds": "tightness", "exact only": "pairs", "holes": None}


SELECTIONS = {
    "repeated": lambda x: x.isel(n=[1, 1, 2]),
    "one h": lambda x: x.sel(h=["cos_target"]),
    "one cell": lambda x: x.sel(n=1000, p=0.5, h="bump"),
    "one entry": lambda x: x.sel(i=2, j=1, point=50, nominal_level=1e-4, tail_side="lower"),
    "some entries": lambda x: x.sel(i=[2, 3], point=slice(10, 20)),
    "masked": lambda x: x.where(x.distance_exact > 0.01),
    "dropped": lambda x: x.where(x.n > 100, drop=True),
    "turned": lambda x: x.isel(n=[2, 0, 1]).transpose(),
    "variables": lambda x: x[["bound", "distance_exact"]],
    "pointwise": lambda x: x.isel(
        n=xr.DataArray([0, 2], dims="z"), p=xr.DataArray([0, 1], dims="z")
    ),
    "stacked": lambda x: x.stack(cell=["n", "p"]),
    "nothing": lambda x: x.isel(n=[]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FIGURES)
def test_no_text_leaves_a_figure(cube, name):
    figure = sp.figures.draw(cube, name)
    figure.draw_without_rendering()
    texts = [t for ax in figure.axes for t in (ax.title, ax.xaxis.label, ax.yaxis.label)]
    for text in [*texts, *(t for legend in figure.legends for t in legend.findobj(Text))]:
        corners = text.get_window_extent().corners()
        assert not text.get_text() or figure.bbox.padded(1).count_contains(corners) == 4


def test_the_ladder_draws_the_cube_and_noise_as_limits(cube):
    line = cube.sel(p=[0.9], d=[3])
    drawn = {
        (x.get_gid(), x.get_linestyle()): x.get_ydata()
        for x in sp.figures.draw(line, "ladder").axes[0].lines
    }
    line = line.sel(h="sin_target").squeeze()
    np.testing.assert_array_equal(drawn["bound", "-"], line.bound_exact)
    assert line.distance_is_noise[-1] and drawn["distance", "None"][-1] > line.distance[-1]


@pytest.mark.slow
@pytest.mark.parametrize("kind", SLICES)
def test_figures_adapt(cube, kind):
    part = SLICES[kind](cube)
    figures = {name: sp.figures.draw(part, name) for name in FIGURES}
    assert ABSENT[kind] is None or figures[ABSENT[kind]] is None
    assert any(figures.values()) == (kind != "empty")
    for figure in filter(None, figures.values()):
        figure.draw_without_rendering()
    assert all(line.endswith(".") for line in findings(part))


@pytest.mark.slow
@pytest.mark.parametrize("name", SELECTIONS)
def test_any_selection_is_drawn_and_summed_up(runs, name):
    part = SELECTIONS[name](runs)
    drawn = {figure for figure in FIGURES if sp.figures.draw(part, figure)}
    assert ("ladder" in drawn) == (name != "nothing") == bool(len(sp.summary(part)))
    assert "eigenvalues" not in drawn or "entr" not in name  # those of a part of Σ would mislead


def test_a_figure_names_its_slice(runs):
    for name in ("ladder", "sizes", "terms", "kolmogorov", "audit", "pairs"):
        assert any("$p$ = 0.5" in x for x in texts(sp.figures.draw(runs.sel(p=0.5), name))), name


def test_a_small_map_shows_its_values(runs):
    ratio = (runs.projected_bound_exact / runs.distance_exact).sel(h="sin_target")
    shown = texts(sp.figures.draw(runs, "tightness"))
    assert all(f"{float(f'{x:.2g}'):g}" in shown for x in ratio.values.ravel())


def test_the_scale_of_a_nearly_even_map_has_distinct_labels():
    cells = [sp.analyse(IID(n, d=2, law="exponential"), 0, 0) for n in (100, 1000)]
    figure = sp.figures.draw(joined(cells, "n"), "tightness")
    bars = [ax.images[0].colorbar.ax for ax in figure.axes if ax.images]
    assert [len({x.get_text() for x in bar.get_xticklabels()}) for bar in bars] == [3] * 4


def test_a_fitted_sigma_is_not_drawn_as_exact():
    cells = [sp.analyse(Triangles(n, 0.5), 100, 0, fit_states=2000) for n in (6, 12)]
    left, right = sp.figures.draw(joined(cells, "n").assign_coords(n=[6, 12]), "eigenvalues").axes
    assert {x.get_linestyle() for x in (*left.lines[:3], right.lines[0])} == {":"}


def test_one_column_is_no_embedding(alone):
    assert sp.figures.draw(alone, "embedding") is None


def test_a_term_that_is_unknown_is_not_called_zero():
    line = along("n", [20, 40], lambda n: sp.analyse(Runs(n, 0.5, 2), 0, 0))
    assert bounds.terms(line, Canvas()).count("is zero") == 1
    assert "is zero" not in bounds.terms(line.assign(C_exact=line.C_exact * np.nan), Canvas())


def test_a_full_disk_under_a_pdf_is_named(runs, tmp_path):
    (tmp_path / "ladder.pdf").symlink_to("/dev/full")
    with pytest.raises(OSError, match="No space left"):
        save_figure(runs, "ladder", tmp_path)

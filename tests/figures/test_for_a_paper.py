"""Figures in one column of a journal, in grey, and in the user's own style."""

import matplotlib
import pytest
from matplotlib.figure import Figure
from small_cubes import runs_by_p_n
from t_test import TTest

import stein_pipeline as sp
from stein_pipeline.figures.gallery import FIGURES

ONE_PANEL = ["ladder", "sizes", "terms", "kolmogorov", "embedding"]


def line():
    return runs_by_p_n().sel(p=0.5, alternative="less", approximation="reference")


def assert_within(figure, artist):
    figure.draw_without_rendering()
    box = artist.get_tightbbox()
    assert figure.bbox.padded(1).contains(*box.min) and figure.bbox.padded(1).contains(*box.max)


@pytest.mark.parametrize("name", ONE_PANEL)
def test_a_given_panel_is_legible_in_grey(name):
    figure = Figure(figsize=(3.4, 2.6), layout="constrained")
    ax = figure.subplots()
    assert sp.figures.draw(line(), name, ax=ax) is figure
    assert figure.axes == [ax] and not figure.legends and not figure.texts
    assert_within(figure, ax)
    assert_within(figure, ax.get_legend())
    curves = [x for x in ax.lines if x.get_linestyle() == "-"]
    assert len({x.get_marker() for x in curves} - {"None"}) == len(curves) > 1
    legend = ax.get_legend().get_window_extent()
    assert not any(legend.count_contains(ax.transData.transform(x.get_xydata())) for x in curves)


@pytest.mark.parametrize("name", [*ONE_PANEL, "joint"])
def test_a_legend_fits_a_narrow_figure(name):
    figure = sp.figures.draw(line(), name)
    figure.set_size_inches(3.4, 3.4)
    assert_within(figure, figure.legends[0])


def test_several_panels_do_not_go_into_one():
    ax = Figure().subplots()
    with pytest.raises(sp.InputError, match="has 2 panels"):
        sp.figures.draw(runs_by_p_n(), "ladder", ax=ax)
    assert not ax.lines
    with pytest.raises(sp.InputError, match="one matplotlib Axes"):
        sp.figures.draw(line(), "ladder", ax=Figure().subplots(2))


def test_the_users_own_settings_can_hold():
    mine = {"font.size": 15, "axes.grid": False, "figure.figsize": (5, 4)}
    with matplotlib.rc_context(mine):
        theirs, ours = (sp.figures.draw(line(), "ladder", style=x) for x in (False, True))
    (ax,) = theirs.axes
    assert ax.xaxis.label.get_fontsize() == theirs.legends[0].texts[0].get_fontsize() == 15
    assert ax.spines["top"].get_visible() and tuple(theirs.get_size_inches()) == (5, 4)
    assert ours.axes[0].xaxis.label.get_fontsize() == 9


def test_no_coupling_means_no_figure_of_bounds_or_pairs():
    cube = sp.sweep(TTest, {"n": [1, 20, 40], "population": "expon"}, draws=20_000)
    assert [name for name in FIGURES if sp.figures.draw(cube, name)] == ["sizes", "kolmogorov"]


def test_a_notebook_can_show_a_figure():
    assert sp.figures.draw(line(), "terms")._repr_png_().startswith(b"\x89PNG")

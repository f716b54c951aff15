"""All the columns together: the joint bounds, and the χ² test."""

import numpy as np
import xarray as xr
from scipy.special import chdtri

from stein_pipeline.answers.joint import shown_level
from stein_pipeline.figures import style
from stein_pipeline.figures.bounds import draw_panel
from stein_pipeline.figures.slices import drawable, main_axis, typical_cell
from stein_pipeline.figures.style import GREY, Drawing, canvas, cell_title
from stein_pipeline.quantities.variables import POINTS


def joint(cube: xr.Dataset) -> Drawing:
    """The joint bounds along the main axis, beside the measured convex distance and χ² size."""
    distances = ("joint_wasserstein_bound", "convex_bound", "convex_distance")
    sizes = ("chi2_size_bound", "chi2_size", "familywise_size")
    level = shown_level(cube)
    cube = cube.sel(nominal_level=level)
    x = main_axis(cube)
    known = drawable(cube, "convex_bound", "chi2_size") & (cube["dimension"] > 1)
    at = typical_cell(cube, known, (x,))
    figure, ((left, right),) = canvas(1, 2, 3.0)
    draw_panel(left, cube, at, x, distances)
    draw_panel(right, cube, at, x, sizes)
    left.set_ylabel("distance of all the columns from normal")
    right.set_ylabel(f"true size at the level {level:g}")
    right.axhline(level, color=GREY, linewidth=0.8)
    style.legend(figure, (*distances, *sizes))
    return Drawing(
        figure,
        "All the columns together. Left: the largest measured error in the probability of some "
        "half-spaces, balls and boxes, and the bound on it for every convex set, which says "
        "nothing at 1. Right: the true sizes of two joint tests, with the level in grey. Both "
        "bounds follow from that on the Wasserstein distance. Only exact bounds are guarantees.",
    )


def chi2(cube: xr.Dataset) -> Drawing:
    """The quantiles of |Y|² against those of χ², at the two ends of the main axis."""
    known = cube["squared_norm_quantile"].notnull().any("point") & (cube["dimension"] > 1)
    cells = [typical_cell(cube, known)]
    if known.dims:
        x = main_axis(cube)
        at = typical_cell(cube, known, (x,))
        values = cube[x].values[known.sel(at).values].tolist()
        cells = [{x: value} | at for value in dict.fromkeys([values[0], values[-1]])]
    figure, grid = canvas(1, len(cells), 2.5)
    for ax, at in zip(grid.flat, cells, strict=True):
        cell = cube.sel(at)
        rank = int(cell["rank"])
        expected = chdtri(rank, 1 - (cube["point"].values - 0.5) / POINTS)
        diagonal = [0, np.max(expected)]
        ax.plot(diagonal, diagonal, color=GREY, linewidth=0.8)
        ax.plot(expected, cell["squared_norm_quantile"], "o", color="black", markersize=2.5)
        ax.set(xlabel=rf"quantile of $\chi^2_{{{rank}}}$", title=cell_title(at))
    grid[0, 0].set_ylabel("quantile of $|Y|^2$")
    return Drawing(
        figure,
        "The χ² test's statistic |Y|², where Y is all the columns standardised together, against "
        "the law that the test assumes. Points above the diagonal on the right mean that it "
        "rejects too often.",
    )

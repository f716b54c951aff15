"""Bound over truth, as a map."""

from math import ceil

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Patch, Rectangle

from stein_pipeline.answers.values import best_values
from stein_pipeline.cubes.open import axes_of, is_text
from stein_pipeline.figures import style
from stein_pipeline.figures.slices import for_one_h, typical_cell
from stein_pipeline.figures.style import DoesNotApply, Drawing, axis_title, cell_title
from stein_pipeline.quantities.variables import featured_bounds


def tightness(cube: xr.Dataset) -> Drawing:
    """A map over two axes for each bound, of how many times the distance it is."""
    cube, h = for_one_h(cube)
    varying = sorted(axes_of(cube), key=lambda axis: (cube.sizes[axis] == 1, axis == "n"))
    if len(varying) < 2 or cube.sizes[varying[0]] == 1:
        raise DoesNotApply
    x, y = varying[:2]
    truth = best_values(cube, "distance").resolved
    titles = {v.name: v.label for v in featured_bounds("distance")[::-1]}
    ratios = {name: best_values(cube, name).resolved / truth for name in titles}
    known = xr.concat([r > 0 for r in ratios.values()], "_", coords="minimal").any("_")
    at = typical_cell(cube.assign(rare=cube["rare"] & False), known, (x, y))
    ratios = {name: r.sel(at).transpose(y, x) for name, r in ratios.items() if r.sel(at).count()}
    rare = cube["rare"].sel(at).transpose(y, x)

    small = cube.sizes[x] <= 6 and cube.sizes[y] <= 8  # so its values can be written in
    rows = 2 if small and len(ratios) > 2 else 1
    figure, grid = style.canvas(rows, ceil(len(ratios) / rows), 2.6, sharey=True)
    for spare in grid.flat[len(ratios) :]:
        spare.remove()
    for ax, (name, ratio) in zip(grid.flat, ratios.items(), strict=False):
        _draw_map(ax, ratio, rare, f"{titles[name]}\n/ distance", write_values=small)
        for axis, dim, most in ((ax.xaxis, x, 5), (ax.yaxis, y, 7)):
            shown = np.arange(0, cube.sizes[dim], 1 if small else ceil(cube.sizes[dim] / most))
            axis.set_ticks(shown, list(map(style.value_text, cube[dim].values[shown])))
        ax.tick_params("x", labelrotation=90 if is_text(cube, x) else 0)
        ax.set_xlabel(axis_title(x))
        ax.grid(False)
    for ax in grid[:, 0]:
        ax.set_ylabel(axis_title(y))
    figure.suptitle(", ".join(filter(None, [h, cell_title(at)])), fontsize=9)
    if rare.any():
        mark = Patch(
            facecolor="0.4", hatch="///", edgecolor="0.75", label="rare events (Remark 4.2)"
        )
        figure.legend(handles=[mark], loc="outside lower center")
    return Drawing(
        figure,
        "Tightness: each bound over the distance, with exact values where they are known. Each map "
        "has its own scale, set by the cells that are not rare. Hatched cells have too few events "
        "for a normal approximation; in blank ones the distance is zero or not resolved.",
    )


def _draw_map(
    ax: Axes, ratio: xr.DataArray, rare: xr.DataArray, title: str, write_values: bool
) -> None:
    """Draw one bound's ratios in colour, with a colour bar above, and hatch the rare cells."""
    scale = ratio.where(~rare) if ratio.where(~rare).count() else ratio
    low, high = float(scale.min()), float(scale.max())
    widen = max(1.0, (1.25 * low / high) ** 0.5)  # so that three labels of two digits differ
    low, high = low / widen, high * widen
    norm = LogNorm(low / 1.05, high * 1.05)
    image = ax.imshow(ratio, origin="lower", aspect="auto", norm=norm, cmap="cividis")
    extend = "max" if ratio.max() > high else "neither"
    bar = ax.figure.colorbar(
        image, ax=ax, location="top", shrink=0.75, extend=extend, aspect=14, label=title
    )
    ticks = np.geomspace(low, high, 3).tolist()
    bar.set_ticks(ticks, labels=list(map(style.factor_text, ticks)))
    bar.minorticks_off()
    for row, column in np.argwhere(rare.values):
        corner = (column - 0.5, row - 0.5)
        hatching = Rectangle(corner, 1, 1, fill=False, hatch="///", edgecolor="0.75", linewidth=0)
        ax.add_patch(hatching)
    if not write_values:
        return
    for row, column in np.argwhere(ratio.notnull().values):
        value = float(ratio[row, column])
        ink = "black" if norm(value) > 0.55 else "white"
        box = {"facecolor": image.cmap(norm(value)), "linewidth": 0, "pad": 1}  # covers hatching
        text = style.factor_text(value)
        ax.text(column, row, text, color=ink, fontsize=7.5, ha="center", va="center", bbox=box)

"""Bound over truth, as a map."""

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.patches import Patch, Rectangle

from stein_pipeline.cubes.open import axes_of, is_text
from stein_pipeline.cubes.series import best
from stein_pipeline.figures import style
from stein_pipeline.figures.slices import for_one_h, typical
from stein_pipeline.figures.style import DoesNotApply, Drawing, describe, symbol
from stein_pipeline.quantities.variables import featured_bounds


def _ends(low: float, high: float) -> tuple[float, float]:
    """Far enough apart for three labels of two digits to differ."""
    widen = max(1.0, (1.25 * low / high) ** 0.5)
    return low / widen, high * widen


def tightness(cube: xr.Dataset) -> Drawing:
    cube, h = for_one_h(cube)
    varying = sorted(axes_of(cube), key=lambda axis: (cube.sizes[axis] == 1, axis == "n"))
    if len(varying) < 2 or cube.sizes[varying[0]] == 1:
        raise DoesNotApply
    x, y = varying[:2]
    truth = best(cube, "distance").resolved
    titles = {v.name: v.label for v in featured_bounds("distance")[::-1]}
    ratios = {name: best(cube, name).resolved / truth for name in titles}
    known = xr.concat([r > 0 for r in ratios.values()], "_", coords="minimal").any("_")
    at = typical(cube.assign(rare=cube["rare"] & False), known, (x, y))
    ratios = {name: r.sel(at).transpose(y, x) for name, r in ratios.items() if r.sel(at).count()}
    common = ~cube["rare"].sel(at).transpose(y, x)
    rare = np.argwhere(~common.values)

    small = cube.sizes[x] <= 6 and cube.sizes[y] <= 8  # so its values can be written in
    rows = 2 if small and len(ratios) > 2 else 1
    figure, grid = style.canvas(rows, -(-len(ratios) // rows), 2.6, sharey=True)
    for spare in grid.flat[len(ratios) :]:
        spare.remove()
    for ax, (name, ratio) in zip(grid.flat, ratios.items(), strict=False):
        scale = ratio.where(common) if ratio.where(common).count() else ratio
        low, high = _ends(float(scale.min()), float(scale.max()))
        norm = LogNorm(low / 1.05, high * 1.05)
        image = ax.imshow(ratio, origin="lower", aspect="auto", norm=norm, cmap="cividis")
        bar = figure.colorbar(
            image,
            ax=ax,
            location="top",
            shrink=0.75,
            extend="max" if ratio.max() > high else "neither",
            aspect=14,
            label=f"{titles[name]}\n/ distance",
        )
        ticks = np.geomspace(low, high, 3).tolist()
        bar.set_ticks(ticks, labels=list(map(style.rounded, ticks)))
        bar.minorticks_off()
        for row, column in rare:
            corner = (column - 0.5, row - 0.5)
            ax.add_patch(
                Rectangle(corner, 1, 1, fill=False, hatch="///", edgecolor="0.75", linewidth=0)
            )
        for row, column in np.argwhere(ratio.notnull().values & small):
            value = float(ratio[row, column])
            ink = "black" if norm(value) > 0.55 else "white"
            # The box covers any hatching.
            box = {"facecolor": image.cmap(norm(value)), "linewidth": 0, "pad": 1}
            text = style.rounded(value)
            ax.text(column, row, text, color=ink, fontsize=7.5, ha="center", va="center", bbox=box)
        for axis, dim in ((ax.xaxis, x), (ax.yaxis, y)):
            most = 8 if small else 5 if dim == x else 7
            shown = np.arange(0, cube.sizes[dim], -(-cube.sizes[dim] // most))
            axis.set_ticks(shown, list(map(style.written, cube[dim].values[shown])))
        ax.tick_params("x", labelrotation=90 * is_text(cube, x))
        ax.set_xlabel(symbol(x))
        ax.grid(False)
    for ax in grid[:, 0]:
        ax.set_ylabel(symbol(y))
    figure.suptitle(", ".join(filter(None, [h, describe(at)])), fontsize=9)
    if len(rare):
        mark = Patch(
            facecolor="0.4", hatch="///", edgecolor="0.75", label="rare events (Remark 4.2)"
        )
        figure.legend(handles=[mark], loc="outside lower center")
    return Drawing(
        figure,
        "Tightness: each bound over the distance, with exact values "
        "where they are known. Each map has its own scale, set by the cells that are not rare. "
        "Hatched cells have too few events for "
        "a normal approximation; in blank ones the distance is zero or not resolved.",
    )

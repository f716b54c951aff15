"""Figures of the bounds: against n, for all the columns together, and over the truth as a map."""

from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Patch, Rectangle
from scipy.special import chdtri

from stein_pipeline.answers.numbers import upwards
from stein_pipeline.answers.sizes import main_level
from stein_pipeline.answers.values import COSINE, best_values, h_to_show
from stein_pipeline.cubes.open import axes_of, has_numeric_n, is_text
from stein_pipeline.figures import style
from stein_pipeline.figures.canvas import Canvas
from stein_pipeline.figures.slices import (
    TRIG_NAMES,
    drawable,
    for_one_h,
    formula,
    has_coupling,
    main_axis,
    panels,
    typical_cell,
)
from stein_pipeline.figures.style import GREY, DoesNotApply, axis_title, cell_title
from stein_pipeline.quantities.variables import POINTS, SMALL_ERROR, featured_bounds


def draw_panel(
    ax: Axes, cube: xr.Dataset, at: dict[str, Any], x: str, names: tuple[str, ...]
) -> None:
    """Draw these variables along the axis x, with the other axes at the values `at`."""
    line = cube.sel(at)
    for name in names:
        style.draw_quantity(ax, line, x, name)
    style.log_axes(ax, line, x)
    ax.set(title=cell_title(at), xlabel=axis_title(x))


def ladder(cube: xr.Dataset, canvas: Canvas) -> str:
    """The distance for one test function and its bounds, in up to nine panels."""
    names = (*(v.name for v in featured_bounds("distance")), "distance")
    if not has_coupling(cube):
        raise DoesNotApply
    x = main_axis(cube)
    at_one_h, _ = for_one_h(cube)
    columns, cells = panels(cube, x, drawable(at_one_h, *names))
    rows = len(cells) // columns
    chosen = [h_to_show(cube.sel(at)) for at in cells]
    grid = canvas.panels(rows, columns, 3.0 if rows == 1 else 2.0, sharex=True)
    for ax, at, h in zip(grid.flat, cells, chosen, strict=True):
        draw_panel(ax, cube.sel(h=h), at, x, names)
        _leave_out_closed_form(ax, cube.sel(at).sel(h=h))
        if len(set(chosen)) > 1:
            ax.set_title(f"{cell_title(at)}: {TRIG_NAMES[h]}")
    for ax in grid[:-1].flat:
        ax.set_xlabel("")
    which = formula(chosen[0]) if len(set(chosen)) == 1 else r"$h(w)=\sin$ or $\cos(t\cdot w)$"
    canvas.y_label(f"distance and bounds,\n{which}")
    style.legend(canvas, names)
    caption = (
        "The ladder: the distance from the normal law for a function h of the standardised target, "
        "and the bounds on it. Only exact bounds are guarantees."
    )
    if COSINE in chosen:
        caption += " It shows the cosine where the sine sees no skew."
    return caption


def _leave_out_closed_form(ax: Axes, line: xr.Dataset) -> None:
    """Replace the closed form's curve by a remark, if it is so high as to squash the others."""
    name = "closed_form_bound"
    ratio = line[name] / best_values(line, "bound").resolved
    if not ratio.min() > 30:
        return
    for drawn in [drawn for drawn in ax.lines if drawn.get_gid() == name]:
        drawn.remove()
    others = np.concatenate([np.asarray(drawn.get_ydata()) for drawn in ax.lines])
    low, high = np.nanmin(others), np.nanmax(others)
    ax.set_ylim(low / 1.5, high * 1.5 * (high / low) ** 0.15)
    text = f"↑ closed form: {style.factor_text(float(ratio.median()))} × Thm 2.1"
    options: dict[str, Any] = {
        "color": style.look_of(name).colour,
        "fontsize": "small",
        "ha": "right",
    }
    ax.annotate(
        text, (1, ax.get_ylim()[1]), xycoords=("axes fraction", "data"), va="top", **options
    )


def terms(cube: xr.Dataset, canvas: Canvas) -> str:
    """The terms A, B and C along the main axis, and along d if the cube has that axis."""
    names = ("A", "B", "C")
    along = [main_axis(cube)]
    if along != ["d"] and cube.sizes.get("d", 0) > 1:
        along.append("d")
    grid = canvas.panels(1, len(along))
    shown = []
    for ax, axis in zip(grid.flat, along, strict=True):
        shown.append(typical_cell(cube, drawable(cube, *names), (axis,)))
        draw_panel(ax, cube, shown[-1], axis, names)
    grid[0, 0].set_ylabel("terms of Theorem 2.1")
    style.legend(canvas, names)
    caption = (
        "The terms of Theorem 2.1. The bound weighs A by |h|₂/4, B by |h|₃/12, and C by at least "
        "|h|₁."
    )
    for name in names:
        if np.fmax.reduce([best_values(cube.sel(at), name).upper.max() for at in shown]) == 0:
            caption += f" {name} is zero in these cells."
    return caption


def embedding(cube: xr.Dataset, canvas: Canvas) -> str:
    """The bounds along n with the embedding, and the univariate one without it."""
    names = ("univariate_bound", "unembedded_remainder", "bound", "kolmogorov_bound")
    cube, h = for_one_h(cube)
    without, left = best_values(cube, "unembedded_remainder"), best_values(cube, "remainder")
    # The figure is for cells in which other columns are seen to take up most of the remainder.
    helps = (cube["dimension"] > 1) & (left.value < without.resolved / 2)
    needed = drawable(cube, "univariate_bound") & (without.resolved > 1e-6) & helps
    if not has_numeric_n(cube) or cube.sizes["n"] < 2:
        raise DoesNotApply
    grid = canvas.panels(1, 1, 3.0)
    at = typical_cell(cube, needed, ("n",))
    draw_panel(grid[0, 0], cube, at, "n", names)
    grid[0, 0].set_ylabel(f"bound; (2.2) is for {h}")
    style.legend(canvas, names)
    most = float(left.upper.sel(at).max())
    remainder = f"at most about {upwards(most)}" if most else "zero"
    return (
        "What the embedding does. Without it, the univariate bound (1.3), conditioned on the "
        "state, never falls below 19 times its remainder. With it, the target's remainder is "
        f"{remainder} in these cells. Conditioned on the "
        "target alone, (1.3) may still converge."
    )


def kolmogorov(cube: xr.Dataset, canvas: Canvas) -> str:
    """The Kolmogorov distance and its bounds, and beside them the n that a small error needs."""
    names = (*(v.name for v in featured_bounds("kolmogorov")), "kolmogorov")
    x = main_axis(cube)
    at = typical_cell(cube, drawable(cube, *names), (x,))
    others = [axis for axis in at if cube.sizes[axis] > 1][:2]
    # The refined bound is no constant over √n, and `required_n` inverts it.
    scaling = ("kolmogorov_bound", "kolmogorov") if x == "n" and has_numeric_n(cube) else ()
    needed = {name: _needed_n(cube, name) for name in scaling}
    extrapolates = any(n.sel(at).notnull() for n in needed.values()) and not canvas.has_one_panel
    grid = canvas.panels(1, 1 + max(len(others), 1) if extrapolates else 1)
    draw_panel(grid[0, 0], cube, at, x, names)
    grid[0, 0].set_ylabel(r"$\sup_z\,|\mathbb{P}(U\leq z)-\Phi(z)|$")
    for ax, axis in zip(grid[0, 1:], others or [""], strict=False):
        _needed_n_panel(ax, cube, needed, at, axis)
    style.legend(canvas, names)
    bounds = ", and its bounds" if has_coupling(cube) else ""
    caption = f"The Kolmogorov distance of the standardised target U{bounds}."
    if extrapolates:
        caption += (
            " Dashed: the n at which the distance and the projected bound reach the stated "
            "accuracy, extrapolated like 1/√n from the largest n with a value, where they are seen "
            "to fall at that rate."
        )
    return caption


def _needed_n_panel(
    ax: Axes,
    cube: xr.Dataset,
    needed: dict[str, xr.DataArray],
    at: dict[str, Any],
    axis: str,
) -> None:
    """Draw the n that is needed along an axis; or, if `axis` is "", against the accuracy."""
    rest = {name: value for name, value in at.items() if name != axis}
    x = style.positions(cube, axis) if axis else np.geomspace(1e-3, 1e-1, 5)
    for name, n in needed.items():
        y = n.sel(rest).values if axis else n.sel(rest).item() * (SMALL_ERROR / x) ** 2
        look = style.look_of(name)
        ax.plot(x, y, "--", color=look.colour, marker=look.marker)
    if axis:
        style.log_axes(ax, cube, axis)
        ylabel = f"$n$ needed for {SMALL_ERROR}"
        ax.set(xlabel=axis_title(axis), ylabel=ylabel, title=cell_title(rest))
    else:
        ax.set(xscale="log", yscale="log", xlabel=r"accuracy $\varepsilon$", ylabel="$n$ needed")


def _needed_n(cube: xr.Dataset, name: str) -> xr.DataArray:
    """The n at which a variable reaches `SMALL_ERROR`, on the lines where it falls like 1/√n."""

    def extrapolate(y: Any) -> float:
        n, y = cube["n"].values[np.isfinite(y)], y[np.isfinite(y)]
        if len(y) < 2 or abs(np.log(y[-1] / y[-2]) / np.log(n[-1] / n[-2]) + 0.5) > 0.1:
            return np.nan
        return float(n[-1] * (y[-1] / SMALL_ERROR) ** 2)

    values = best_values(cube, name)
    sharp = values.resolved.where(values.error < 0.2 * values.value)
    found: xr.DataArray = xr.apply_ufunc(
        extrapolate, sharp, input_core_dims=[["n"]], vectorize=True
    )
    return found


def joint(cube: xr.Dataset, canvas: Canvas) -> str:
    """The joint bounds along the main axis, beside the measured convex distance and χ² size."""
    distances = ("joint_wasserstein_bound", "convex_bound", "convex_distance")
    sizes = ("chi2_size_bound", "chi2_size", "familywise_size")
    level = main_level(cube)
    cube = cube.sel(nominal_level=level)
    x = main_axis(cube)
    known = drawable(cube, "convex_bound", "chi2_size") & (cube["dimension"] > 1)
    at = typical_cell(cube, known, (x,))
    ((left, right),) = canvas.panels(1, 2, 3.0)
    draw_panel(left, cube, at, x, distances)
    draw_panel(right, cube, at, x, sizes)
    left.set_ylabel("distance of all the columns from normal")
    right.set_ylabel(f"true size at the level {level:g}")
    right.axhline(level, color=GREY, linewidth=0.8)
    style.legend(canvas, (*distances, *sizes))
    caption = (
        "All the columns together. Left: the largest measured error in the probability of some "
        "half-spaces, balls and boxes. Right: the true sizes of two joint tests, with the level in "
        "grey."
    )
    if has_coupling(cube):
        caption += (
            " The bound for every convex set says nothing at 1. It and the bound on the size "
            "follow from that on the Wasserstein distance. Only exact bounds are guarantees."
        )
    return caption


def chi2(cube: xr.Dataset, canvas: Canvas) -> str:
    """The quantiles of |Y|² against those of χ², at the two ends of the main axis."""
    known = cube["squared_norm_quantile"].notnull().any("point") & (cube["dimension"] > 1)
    cells = [typical_cell(cube, known)]
    if known.dims:
        x = main_axis(cube)
        at = typical_cell(cube, known, (x,))
        values = cube[x].values[known.sel(at).values].tolist()
        cells = [{x: value} | at for value in dict.fromkeys([values[0], values[-1]])]
    grid = canvas.panels(1, len(cells), 2.5)
    for ax, at in zip(grid.flat, cells, strict=True):
        cell = cube.sel(at)
        rank = int(cell["rank"])
        expected = chdtri(rank, 1 - (cube["point"].values - 0.5) / POINTS)
        diagonal = [0, np.max(expected)]
        ax.plot(diagonal, diagonal, color=GREY, linewidth=0.8)
        ax.plot(expected, cell["squared_norm_quantile"], "o", color="black", markersize=2.5)
        ax.set(xlabel=rf"quantile of $\chi^2_{{{rank}}}$", title=cell_title(at))
    grid[0, 0].set_ylabel("quantile of $|Y|^2$")
    return (
        "The χ² test's statistic |Y|², where Y is all the columns standardised together, against "
        "the law that the test assumes. Points above the diagonal on the right mean that it "
        "rejects too often."
    )


def tightness(cube: xr.Dataset, canvas: Canvas) -> str:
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
    grid = canvas.panels(rows, ceil(len(ratios) / rows), 2.6, sharey=True)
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
    canvas.title(", ".join(filter(None, [h, cell_title(at)])))
    if rare.any():
        mark = Patch(
            facecolor="0.4", hatch="///", edgecolor="0.75", label="rare events (Remark 4.2)"
        )
        canvas.legend([mark])
    return (
        "Tightness: each bound over the distance, with exact values where they are known. Each map "
        "has its own scale, set by the cells that are not rare. Hatched cells have too few events "
        "for a normal approximation; in blank ones the distance is zero or not resolved."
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
        ax.text(column, row, text, color=ink, fontsize="small", ha="center", va="center", bbox=box)

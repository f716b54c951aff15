"""Bounds, terms and distances against n."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from stein_pipeline.answers.along_n import SMALL_ERROR
from stein_pipeline.answers.numbers import upwards
from stein_pipeline.answers.values import COSINE, best_values, h_to_show
from stein_pipeline.cubes.open import has_numeric_n
from stein_pipeline.figures import style
from stein_pipeline.figures.slices import (
    TRIG_NAMES,
    drawable,
    for_one_h,
    formula,
    main_axis,
    panels,
    typical_cell,
)
from stein_pipeline.figures.style import DoesNotApply, Drawing, axis_title, canvas, cell_title
from stein_pipeline.quantities.variables import featured_bounds


def draw_panel(
    ax: Axes, cube: xr.Dataset, at: dict[str, Any], x: str, names: tuple[str, ...]
) -> None:
    """Draw these variables along the axis x, with the other axes at the values `at`."""
    line = cube.sel(at)
    for name in names:
        style.draw_quantity(ax, line, x, name)
    style.log_axes(ax, line, x)
    ax.set(title=cell_title(at), xlabel=axis_title(x))


def ladder(cube: xr.Dataset) -> Drawing:
    """The distance for one test function and its bounds, in up to nine panels."""
    names = (*(v.name for v in featured_bounds("distance")), "distance")
    x = main_axis(cube)
    columns, cells = panels(cube, x, drawable(for_one_h(cube)[0], *names))
    rows = len(cells) // columns
    chosen = [h_to_show(cube.sel(at)) for at in cells]
    figure, grid = canvas(rows, columns, 3.0 if rows == 1 else 2.0, sharex=True)
    for ax, at, h in zip(grid.flat, cells, chosen, strict=True):
        draw_panel(ax, cube.sel(h=h), at, x, names)
        _leave_out_closed_form(ax, cube.sel(at).sel(h=h))
        if len(set(chosen)) > 1:
            ax.set_title(f"{cell_title(at)}: {TRIG_NAMES[h]}")
    for ax in grid[:-1].flat:
        ax.set_xlabel("")
    which = formula(chosen[0]) if len(set(chosen)) == 1 else r"$h(w)=\sin$ or $\cos(t\cdot w)$"
    figure.supylabel(f"distance and bounds, {which}", fontsize=9)
    style.legend(figure, names)
    caption = (
        "The ladder: the distance from the normal law for a function h of the standardised target, "
        "and the bounds on it. Only exact bounds are guarantees."
    )
    if COSINE in chosen:
        caption += " It shows the cosine where the sine sees no skew."
    return Drawing(figure, caption)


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
    text = f"↑ closed form: {style.factor_text(float(ratio.median()))} × (2.2)"
    options: dict[str, Any] = {"color": style.look_of(name).colour, "fontsize": 7.5, "ha": "right"}
    ax.text(1, 0.99, text, transform=ax.transAxes, va="top", **options)


def terms(cube: xr.Dataset) -> Drawing:
    """The terms A, B and C along the main axis, and along d if the cube has that axis."""
    names = ("A", "B", "C")
    along = [main_axis(cube)]
    if along != ["d"] and cube.sizes.get("d", 0) > 1:
        along.append("d")
    figure, grid = canvas(1, len(along))
    shown = []
    for ax, axis in zip(grid.flat, along, strict=True):
        shown.append(typical_cell(cube, drawable(cube, *names), (axis,)))
        draw_panel(ax, cube, shown[-1], axis, names)
    grid[0, 0].set_ylabel("terms of Theorem 2.1")
    style.legend(figure, names)
    caption = (
        "The terms of Theorem 2.1. The bound weighs A by |h|₂/4, B by |h|₃/12, and C by at least "
        "|h|₁."
    )
    for name in names:
        if np.fmax.reduce([best_values(cube.sel(at), name).upper.max() for at in shown]) == 0:
            caption += f" {name} is zero in these cells."
    return Drawing(figure, caption)


def embedding(cube: xr.Dataset) -> Drawing:
    """The bounds along n with the embedding, and the univariate one without it."""
    names = ("univariate_bound", "unembedded_remainder", "bound", "kolmogorov_bound")
    cube, h = for_one_h(cube)
    without, left = best_values(cube, "unembedded_remainder"), best_values(cube, "remainder")
    # The figure is for cells in which other columns are seen to take up most of the remainder.
    helps = (cube["dimension"] > 1) & (left.value < without.resolved / 2)
    needed = drawable(cube, "univariate_bound") & (without.resolved > 1e-6) & helps
    if not has_numeric_n(cube) or cube.sizes["n"] < 2:
        raise DoesNotApply
    figure, grid = canvas(1, 1, 3.0)
    at = typical_cell(cube, needed, ("n",))
    draw_panel(grid[0, 0], cube, at, "n", names)
    grid[0, 0].set_ylabel(f"bound; (2.2) is for {h}")
    style.legend(figure, names)
    most = float(left.upper.sel(at).max())
    remainder = f"at most about {upwards(most)}" if most else "zero"
    return Drawing(
        figure,
        "What the embedding does. Without it, the univariate bound (1.3), conditioned on the "
        "state, never falls below 19 times its remainder. With it, the target's remainder is "
        f"{remainder} in these cells. Conditioned on the "
        "target alone, (1.3) may still converge.",
    )


def kolmogorov(cube: xr.Dataset) -> Drawing:
    """The Kolmogorov distance and its bounds, and beside them the n that a small error needs."""
    names = (*(v.name for v in featured_bounds("kolmogorov")), "kolmogorov")
    x = main_axis(cube)
    at = typical_cell(cube, drawable(cube, *names), (x,))
    others = [axis for axis in at if cube.sizes[axis] > 1][:2]
    # The refined bound is no constant over √n, and `required_n` inverts it.
    scaling = ("kolmogorov_bound", "kolmogorov") if x == "n" and has_numeric_n(cube) else ()
    needed = {name: _needed_n(cube, name) for name in scaling}
    extrapolates = any(n.sel(at).notnull() for n in needed.values())
    figure, grid = canvas(1, 1 + max(len(others), 1) if extrapolates else 1)
    draw_panel(grid[0, 0], cube, at, x, names)
    grid[0, 0].set_ylabel(r"$\sup_z\,|\mathbb{P}(U\leq z)-\Phi(z)|$")
    for ax, axis in zip(grid[0, 1:], others or [""], strict=False):
        _needed_n_panel(ax, cube, needed, at, axis)
    style.legend(figure, names)
    caption = "The Kolmogorov distance of the standardised target U, and its bounds."
    if extrapolates:
        caption += (
            " Dashed: the n at which the distance and the projected bound reach the stated "
            "accuracy, extrapolated like 1/√n from the largest n with a value, where they are seen "
            "to fall at that rate."
        )
    return Drawing(figure, caption)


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

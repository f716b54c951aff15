"""Bounds, terms and distances against n."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from stein_pipeline.cubes.open import has_numeric_n
from stein_pipeline.cubes.series import best, h_to_show
from stein_pipeline.figures import style
from stein_pipeline.figures.slices import for_one_h, formula, main_axis, panels, typical
from stein_pipeline.figures.style import DoesNotApply, Drawing, canvas, describe, symbol
from stein_pipeline.quantities.variables import featured_bounds

EPSILON = 0.01


def _panel(ax: Axes, cube: xr.Dataset, at: dict[str, Any], x: str, names: tuple[str, ...]) -> None:
    line = cube.sel(at)
    for name in names:
        style.draw(ax, line, x, name)
    style.log_axes(ax, line, x)
    ax.set(title=describe(at), xlabel=symbol(x))


def _known(cube: xr.Dataset, *names: str) -> xr.DataArray:
    found: xr.DataArray = xr.concat([best(cube, name).upper > 0 for name in names], "_").any("_")
    return found


def ladder(cube: xr.Dataset) -> Drawing:
    names, x = (*(v.name for v in featured_bounds("distance")), "distance"), main_axis(cube)
    columns, cells = panels(cube, x, _known(for_one_h(cube)[0], *names))
    rows, chosen = len(cells) // columns, [h_to_show(cube.sel(at)) for at in cells]
    figure, grid = canvas(rows, columns, 3.0 if rows == 1 else 2.0, sharex=True)
    for ax, at, h in zip(grid.flat, cells, chosen, strict=True):
        _panel(ax, cube.sel(h=h), at, x, names)
        _leave_out_closed_form(ax, cube.sel(at).sel(h=h))
        if len(set(chosen)) > 1:
            ax.set_title(f"{describe(at)}: {h[:3]}")
    for ax in grid[:-1].flat:
        ax.set_xlabel("")
    which = formula(chosen[0]) if len(set(chosen)) == 1 else r"$h(w)=\sin$ or $\cos(t\cdot w)$"
    figure.supylabel(f"distance and bounds, {which}", fontsize=9)
    style.legend(figure, names)
    return Drawing(
        figure,
        "The ladder: the distance from the normal law for a function h of the standardised target, "
        "and the bounds on it. Only exact bounds are guarantees."
        + " It shows the cosine where the sine sees no skew."
        * ("cos_target" in chosen),
    )


def _leave_out_closed_form(ax: Axes, line: xr.Dataset) -> None:
    """Far above the other curves it would squash them, so its height is given in words."""
    name = "closed_form_bound"
    ratio = line[name] / best(line, "bound").resolved
    if not ratio.min() > 30:
        return
    for drawn in [drawn for drawn in ax.lines if drawn.get_gid() == name]:
        drawn.remove()
    others = np.concatenate([np.asarray(drawn.get_ydata()) for drawn in ax.lines])
    low, high = np.nanmin(others), np.nanmax(others)
    ax.set_ylim(low / 1.5, high * 1.5 * (high / low) ** 0.15)
    text = f"↑ closed form: {style.rounded(float(ratio.median()))} × (2.2)"
    options: dict[str, Any] = {"color": style.look(name)[0], "fontsize": 7.5, "ha": "right"}
    ax.text(1, 0.99, text, transform=ax.transAxes, va="top", **options)


def terms(cube: xr.Dataset) -> Drawing:
    names, x = ("A", "B", "C"), main_axis(cube)
    along = [x, *(["d"] if x != "d" and cube.sizes.get("d", 0) > 1 else [])]
    figure, grid = canvas(1, len(along))
    shown = []
    for ax, axis in zip(grid.flat, along, strict=True):
        shown.append(typical(cube, _known(cube, *names), (axis,)))
        _panel(ax, cube, shown[-1], axis, names)
    grid[0, 0].set_ylabel("terms of Theorem 2.1")
    style.legend(figure, names)
    largest = {
        x: np.fmax.reduce([best(cube.sel(at), x).upper.max() for at in shown]) for x in names
    }
    return Drawing(
        figure,
        "The terms of Theorem 2.1. The bound weighs A by |h|₂/4, B by |h|₃/12, and C by at least "
        "|h|₁."
        + "".join(f" {name} is zero in these cells." for name in names if largest[name] == 0),
    )


def embedding(cube: xr.Dataset) -> Drawing:
    names = ("univariate_bound", "unembedded_remainder", "bound", "kolmogorov_bound")
    cube, h = for_one_h(cube)
    without, left = best(cube, "unembedded_remainder"), best(cube, "remainder")
    # The figure is for cells in which other columns are seen to take up most of the remainder.
    helps = (cube["dimension"] > 1) & (left.value < without.resolved / 2)
    needed = _known(cube, "univariate_bound") & (without.resolved > 1e-6) & helps
    if not has_numeric_n(cube) or cube.sizes["n"] < 2:
        raise DoesNotApply
    figure, grid = canvas(1, 1, 3.0)
    at = typical(cube, needed, ("n",))
    _panel(grid[0, 0], cube, at, "n", names)
    grid[0, 0].set_ylabel(f"bound; (2.2) is for {h}")
    style.legend(figure, names)
    most = float(left.upper.sel(at).max())
    return Drawing(
        figure,
        "What the embedding does. Without it, the univariate bound (1.3), conditioned on the "
        "state, never falls below 19 times its remainder. With it, the target's remainder is "
        f"{f'at most about {most:.2g}' if most else 'zero'} in these cells. Conditioned on the "
        "target alone, (1.3) may still converge.",
    )


def kolmogorov(cube: xr.Dataset) -> Drawing:
    names, x = (*(v.name for v in featured_bounds("kolmogorov")), "kolmogorov"), main_axis(cube)
    at = typical(cube, _known(cube, *names), (x,))
    others = [axis for axis in at if cube.sizes[axis] > 1][:2]
    # The refined bound is no constant over √n, and `required_n` inverts it.
    scaling = ("kolmogorov_bound", "kolmogorov") if x == "n" and has_numeric_n(cube) else ()
    needed = {name: _needed_n(cube, name) for name in scaling}
    extrapolates = any(n.sel(at).notnull() for n in needed.values())
    figure, grid = canvas(1, 1 + extrapolates * max(len(others), 1))
    _panel(grid[0, 0], cube, at, x, names)
    grid[0, 0].set_ylabel(r"$\sup_z\,|\mathbb{P}(U\leq z)-\Phi(z)|$")
    for ax, axis in zip(grid[0, 1:], others or [""], strict=False):
        rest = {name: value for name, value in at.items() if name != axis}
        epsilon = np.geomspace(1e-3, 1e-1, 5)
        for name, n in needed.items():
            colour, marker, _ = style.look(name)
            y = n.sel(rest).values if axis else n.sel(rest).item() * (EPSILON / epsilon) ** 2
            ax.plot(
                style.positions(cube, axis) if axis else epsilon,
                y,
                "--",
                color=colour,
                marker=marker,
            )
        if axis:
            style.log_axes(ax, cube, axis)
            ax.set(xlabel=symbol(axis), ylabel=f"$n$ needed for {EPSILON}", title=describe(rest))
        else:
            ax.set(
                xscale="log", yscale="log", xlabel=r"accuracy $\varepsilon$", ylabel="$n$ needed"
            )
    style.legend(figure, names)
    caption = "The Kolmogorov distance of the standardised target U, and its bounds."
    if extrapolates:
        caption += (
            " Dashed: the n at which the distance and the projected bound reach the stated "
            "accuracy, extrapolated like 1/√n from the largest n with a value, where they are seen "
            "to fall at that rate."
        )
    return Drawing(figure, caption)


def _needed_n(cube: xr.Dataset, name: str) -> xr.DataArray:
    def extrapolate(y: Any) -> float:
        n, y = cube["n"].values[np.isfinite(y)], y[np.isfinite(y)]
        if len(y) < 2 or abs(np.log(y[-1] / y[-2]) / np.log(n[-1] / n[-2]) + 0.5) > 0.1:
            return np.nan
        return float(n[-1] * (y[-1] / EPSILON) ** 2)

    series = best(cube, name)
    sharp = series.resolved.where(series.error < 0.2 * series.value)
    found: xr.DataArray = xr.apply_ufunc(
        extrapolate, sharp, input_core_dims=[["n"]], vectorize=True
    )
    return found

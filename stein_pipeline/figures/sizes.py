"""The z-test's true size over its nominal level."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from stein_pipeline.answers.sizes import FACTOR, best_sizes, has_sizes
from stein_pipeline.arrays import Record
from stein_pipeline.figures import style
from stein_pipeline.figures.slices import main_axis, typical_cell
from stein_pipeline.figures.style import GREY, DoesNotApply, Drawing, axis_title, canvas, cell_title
from stein_pipeline.theory.tails import LEVELS

FLOOR = 1e-3  # a smaller ratio is marked on the panel's lower edge
_MARKS: dict[str, Record] = {
    "exact": {"linestyle": "-"},
    "estimate, 95% interval": {"linestyle": ":", "linewidth": 0.8},
    "no draw rejected: upper limit": {"linestyle": "", "marker": "v", "markerfacecolor": "none"},
    f"exactly 0, or below {FLOOR:g}": {"linestyle": "", "marker": "x"},
}
EXACT, ESTIMATE, LIMIT, TINY = _MARKS


def sizes(cube: xr.Dataset) -> Drawing:
    """The z-test's true size over its level, along the main axis, with a panel for each tail."""
    if not has_sizes(cube):
        raise DoesNotApply
    x = main_axis(cube)
    known = best_sizes(cube).value.notnull().any(["nominal_level", "tail_side"])
    at = typical_cell(cube, known, (x,))
    line = cube.sel(at)
    figure, grid = canvas(1, line.sizes["tail_side"], 3.0, sharey=True)
    handles = []
    for level in line["nominal_level"].values[::-1]:
        k = LEVELS.index(level)
        look: Record = {"color": colormaps["viridis"](0.17 * k), "marker": "os^DPh"[k]}
        power = f"$10^{{{np.log10(level):.0f}}}$"
        handles.append(Line2D([], [], **look, label=f"level {level if level > 1e-3 else power}"))
        for ax, side in zip(grid.flat, line["tail_side"].values, strict=True):
            _draw_level(ax, line.sel(nominal_level=level, tail_side=side), x, look)
    for ax, side in zip(grid.flat, line["tail_side"].values, strict=True):
        ax.axhspan(1 / FACTOR, FACTOR, color="0.85", zorder=0.6, linewidth=0)
        style.log_axes(ax, line, x)
        ax.set(
            title=", ".join(filter(None, [f"{side} tail", cell_title(at)])), xlabel=axis_title(x)
        )
    best = best_sizes(line)
    ratio = (best.value / line["nominal_level"]).where(~best.noise)
    ends = np.append(ratio.values[ratio.notnull().values], [1 / 3, 3])
    # The upper limits of levels that the draws cannot see may be far above all else.
    limits = max(ends.min(), FLOOR) / 2, 3 * ends.max()
    grid[0, 0].set(ylabel="true size / nominal level", ylim=limits)
    used = {drawn.get_gid() for ax in grid.flat for drawn in ax.lines}
    handles += [Line2D([], [], color=GREY, label=x, **_MARKS[x]) for x in _MARKS if x in used]
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    caption = (
        "The true size of the one-sided z-test over its nominal level. Above 1 the test rejects "
        f"too often. In the grey band it is right to within a factor of {FACTOR}."
    )
    if LIMIT in used:
        caption += " Open triangles are only upper limits, and may lie off the scale."
    return Drawing(figure, caption)


def _draw_level(ax: Axes, line: xr.Dataset, x: str, look: Record) -> None:
    """Draw the size over the level, for one level and tail, with a mark for each kind of value."""
    at = style.positions(line, x)
    best = best_sizes(line)
    level = line["nominal_level"].item()
    value, low, high = (end.values / level for end in (best.value, best.lower, best.upper))
    exact = best.exact.values
    seen = ~exact & (value > 0)
    for mark, chosen, y in (
        (EXACT, exact & (value > 0), value),
        (TINY, exact & (value < FLOOR), FLOOR * 1.15 ** (LEVELS.index(level) - 4)),
        (ESTIMATE, seen, value),
        (LIMIT, best.noise.values, high),
    ):
        if chosen.any():
            ax.plot(at, np.where(chosen, y, np.nan), gid=mark, **(look | _MARKS[mark]))
    ax.vlines(at[seen], low[seen], high[seen], look["color"], linewidth=0.9)

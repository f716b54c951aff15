"""A test's true size over its nominal level."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from stein_pipeline.answers.own_test import STANDARDISED
from stein_pipeline.answers.sizes import FACTOR, TAIL_OF, TEST_NAMES, own_alternatives, true_sizes
from stein_pipeline.answers.values import Values
from stein_pipeline.arrays import Array, Record
from stein_pipeline.cubes.selection import evenly_spaced
from stein_pipeline.figures import style
from stein_pipeline.figures.canvas import Canvas
from stein_pipeline.figures.slices import main_axis, typical_cell
from stein_pipeline.figures.style import GREY, DoesNotApply, axis_title, cell_title
from stein_pipeline.theory.normal import LEVELS

FLOOR = 1e-3  # a smaller ratio is marked on the panel's lower edge
_MARKS: dict[str, Record] = {
    "exact": {"linestyle": "-"},
    "estimate, 95% bar": {"linestyle": ":", "linewidth": 0.8},
    "unseen: upper limit": {"linestyle": "", "marker": "v", "markerfacecolor": "none"},
    f"0, or below {FLOOR:g}": {"linestyle": "", "marker": "x"},
}
EXACT, ESTIMATE, LIMIT, TINY = _MARKS
_ADDED = ("#d55e00", "#cc79a7", "#8c510a", "#000000")  # the colours of a user's own levels


def sizes(cube: xr.Dataset, canvas: Canvas) -> str:
    """A test's true size over its level along the main axis, by alternative and approximation."""
    x = main_axis(cube)
    known = true_sizes(cube).value.notnull().any(["nominal_level", "alternative", "approximation"])
    at = typical_cell(cube, known, (x,))
    line = cube.sel(at)
    best = true_sizes(line)
    rows = _panels(line, best)
    grid = canvas.panels(len(rows), max(map(len, rows)), 3.3 - 0.5 * len(rows), sharey=True)
    held = line["nominal_level"].values.tolist()
    added = evenly_spaced(np.array([x for x in held if x not in LEVELS] or held), len(_ADDED))
    drawn = [*LEVELS, *(x for x in added if x not in LEVELS)]
    looks = {level: _look(drawn.index(level)) for level in held[::-1] if level in drawn}
    ratios = [np.array([1 / 3, 3])]
    for axes, row in zip(grid, rows, strict=True):
        for ax in axes[len(row) :]:
            ax.remove()
        for ax, (alternative, approximation) in zip(axes, row, strict=False):
            panel = best.sel(alternative=alternative, approximation=approximation)
            for level, look in looks.items():
                sizes = panel.sel(nominal_level=level)
                _draw_level(ax, style.positions(line, x), sizes, look, drawn.index(level))
            ratios.append((panel.value / line["nominal_level"]).where(~panel.noise).values.ravel())
            ax.axhspan(1 / FACTOR, FACTOR, color="0.85", zorder=0.6, linewidth=0)
            style.log_axes(ax, line, x)
            ax.set(title=f"{TEST_NAMES[alternative]} test, {approximation}", xlabel=axis_title(x))
        axes[0].set_ylabel("true size / nominal level")
    canvas.title(cell_title(at))
    # The upper limits of levels that the draws cannot see may be far above all else.
    ends = np.concatenate(ratios)
    grid[0, 0].set_ylim(max(np.nanmin(ends), FLOOR) / 2, 3 * np.nanmax(ends))
    handles = [Line2D([], [], **look, label=_level_label(level)) for level, look in looks.items()]
    used = {drawn.get_gid() for ax in canvas.axes for drawn in ax.lines}
    handles += [Line2D([], [], color=GREY, label=x, **_MARKS[x]) for x in _MARKS if x in used]
    canvas.legend(handles)
    laws = [law for law in line["reference_law"].values.flat if law]
    reference = f"compares {STANDARDISED}, with the standard normal law"
    if laws:
        reference = f"compares the statistic with the model's own law, such as {laws[0]}"
    caption = (
        "How often a test rejects, over its nominal level. Above 1 it rejects too often, and in "
        f"the grey band it is right to within a factor of {FACTOR}. `reference` {reference}."
    )
    if len(looks) < len(held):
        caption += f" Of the {len(held)} levels, {len(looks)} are drawn."
    if LIMIT in used:
        caption += " Open triangles are only upper limits, and may lie off the scale."
    return caption


def _panels(line: xr.Dataset, sizes: Values) -> list[list[tuple[str, str]]]:
    """The alternative and the approximation of each panel, row by row.

    The first row has each alternative, by the first approximation. The second has each other
    approximation that differs from it, at the model's own alternative.
    """

    def values(alternative: str, approximation: str) -> xr.DataArray:
        return sizes.value.sel(alternative=alternative, approximation=approximation, drop=True)

    held = line["alternative"].values.tolist()
    if line.sizes["tail_side"] == 1:  # a selection of one tail picks its one-sided test
        held = [x for x in held if TAIL_OF.get(x) == line["tail_side"].item()] or held
    first, *others = line["approximation"].values.tolist()
    own = own_alternatives(line)[-1]
    own = own if own in held else held[0]
    rows = [
        [(x, first) for x in held],
        [(own, x) for x in others if not values(own, x).equals(values(own, first))],
    ]
    rows = [[panel for panel in row if values(*panel).count()] for row in rows]
    if not any(rows):
        raise DoesNotApply
    return list(filter(None, rows))


def _look(k: int) -> Record:
    """The colour and the marker of a level, by its number: first the `LEVELS`, then added ones."""
    colour = colormaps["viridis"](0.17 * k) if k < len(LEVELS) else _ADDED[k - len(LEVELS)]
    return {"color": colour, "marker": "os^DPh*<>p"[k]}


def _level_label(level: float) -> str:
    is_small_power = level in LEVELS and level <= 1e-3
    return f"level $10^{{{np.log10(level):.0f}}}$" if is_small_power else f"level {level:g}"


def _draw_level(ax: Axes, at: Array, best: Values, look: Record, number: int) -> None:
    """Draw one test's size over its level at the x positions, marking each kind of value."""
    level = best.value["nominal_level"].item()
    value, low, high = (end.values / level for end in (best.value, best.lower, best.upper))
    exact = best.exact.values
    seen = ~exact & (value > 0)
    for mark, chosen, y in (
        (EXACT, exact & (value > 0), value),
        (TINY, exact & (value < FLOOR), FLOOR * 1.15 ** (number - 4)),
        (ESTIMATE, seen, value),
        (LIMIT, best.noise.values, high),
    ):
        if chosen.any():
            ax.plot(at, np.where(chosen, y, np.nan), gid=mark, **(look | _MARKS[mark]))
    ax.vlines(at[seen], low[seen], high[seen], look["color"], linewidth=0.9)

"""One colour, marker and label for each quantity, and one way to draw it."""

import logging
from collections.abc import Iterable
from io import BytesIO
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from stein_pipeline.answers.numbers import in_full, roughly
from stein_pipeline.answers.values import Values, best_values, own_values
from stein_pipeline.cubes.open import axis_label, is_text
from stein_pipeline.cubes.selection import evenly_spaced
from stein_pipeline.figures.canvas import Canvas
from stein_pipeline.quantities.variables import VARIABLES

logging.getLogger("fontTools").setLevel(logging.ERROR)  # it remarks on the dates in the fonts
RC: Any = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 9,
    "figure.labelsize": 9,
    "legend.fontsize": 8,
    "legend.columnspacing": 1,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "mathtext.fontset": "dejavusans",
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
}
GREY = "0.45"
MOST_MARKERS = 10  # on an exact curve

# The colours are Okabe and Ito's, with some of Tol's; markers tell them apart in grey too.
_LOOKS = {
    "distance": ("#000000", "o", "distance for $h$"),
    "refined_bound": ("#CC79A7", "P", "refined bound"),
    "projected_bound": ("#009E73", "s", "projected bound"),
    "bound": ("#0072B2", "D", "Theorem 2.1"),
    "closed_form_bound": ("#D55E00", "^", "closed-form bound"),
    "kolmogorov": ("#332288", "o", "Kolmogorov distance"),
    "kolmogorov_bound": ("#44AA99", "s", "projected bound"),
    "refined_kolmogorov_bound": ("#CC6677", "P", "refined bound"),
    "second_order_kolmogorov_bound": ("#DDAA33", "D", "second-order bound"),
    "convex_distance": ("#000000", "o", "convex distance"),
    "convex_bound": ("#0072B2", "s", "bound for convex sets"),
    "joint_wasserstein_bound": ("#009E73", "D", "Wasserstein bound"),
    "chi2_size": ("#332288", "^", "χ² test"),
    "chi2_size_bound": ("#D55E00", "X", "bound on its size"),
    "familywise_size": ("#CC79A7", "P", "z-tests, Bonferroni"),
    "univariate_bound": ("#882255", "^", "univariate bound (1.3)"),
    "unembedded_remainder": ("#999933", "P", "its remainder"),
    "A": ("#E69F00", "o", "$A$"),
    "B": ("#56B4E9", "s", "$B$"),
    "C": ("#CC79A7", "D", "$C$"),
}
_SPARE = ("#661100", "#117733", "#AA4499", "#88CCEE")


class Look(NamedTuple):
    colour: str
    marker: str
    label: str


def look_of(name: str) -> Look:
    """How a variable is drawn. A featured bound with no colour of its own gets a spare one."""
    if name in _LOOKS:
        return Look(*_LOOKS[name])
    others = [v.name for v in VARIABLES.values() if v.label and v.name not in _LOOKS]
    colour = _SPARE[others.index(name) % len(_SPARE)] if name in others else GREY
    return Look(colour, "X", VARIABLES[name].label or name)


class DoesNotApply(Exception):
    """The cube has nothing for this figure."""


def axis_title(axis: str) -> str:
    """An axis's name for a figure. A single letter is typeset as a symbol."""
    return f"${axis}$" if len(axis) == 1 else axis_label(axis)


def value_text(value: Any, longest: int = 16) -> str:
    """An axis's value for a figure. Text is shortened, and is never typeset as a formula."""
    if not isinstance(value, str):
        return f"{value:g}"
    text = value if len(value) <= longest else f"{value[: longest - 7]}…{value[-6:]}"
    text = text.replace("$", r"\$")
    font = get_font(findfont(FontProperties()))  # a letter that it lacks would be an empty box
    return "".join(c if font.get_char_index(ord(c)) else f"<{ord(c):04X}>" for c in text)


def factor_text(x: float) -> str:
    """A ratio to two digits, typeset with a power of ten if it is large."""
    if x < 1e4:
        return roughly(x)
    digits, power = f"{x:.1e}".split("e")
    return rf"${digits}{{\cdot}}10^{{{int(power)}}}$"


def cell_title(at: dict[str, Any]) -> str:
    """The values of some axes as a title, such as "$n$ = 1,000, $p$ = 0.5"."""
    return ", ".join(
        f"{axis_title(axis)} = {value_text(x) if isinstance(x, str) else in_full(x)}"
        for axis, x in at.items()
    )


def positions(cube: xr.Dataset, axis: str) -> Any:
    """The x coordinates of an axis's values. Texts stand side by side, at 0, 1, 2 and so on."""
    return np.arange(cube.sizes[axis]) if is_text(cube, axis) else cube[axis].values


def draw_quantity(ax: Axes, line: xr.Dataset, x: str, name: str) -> None:
    """Draw a variable along the axis x: its exact values as a line, and its estimates as points."""
    at = positions(line, x)
    best = best_values(line, name)
    exact = best.resolved.where(best.exact).values
    if np.isfinite(exact).any():
        colour, marker, _ = look_of(name)
        marked = evenly_spaced(np.flatnonzero(np.isfinite(exact)), MOST_MARKERS).tolist()
        ax.plot(at, exact, color=colour, marker=marker, markevery=marked, gid=name, zorder=2.2)
    own = own_values(line, name)
    if not own.exact.any():
        _draw_estimates(ax, at, own, name)


def _draw_estimates(ax: Axes, at: Any, estimates: Values, name: str) -> None:
    """Draw estimates as points with 95% bars, and noise as triangles at its upper limits."""
    colour, marker, _ = look_of(name)
    value = estimates.resolved.values
    if np.isfinite(value).any():
        is_open: Any = {"markerfacecolor": "white", "markersize": 4.5, "markeredgewidth": 0.7}
        ax.plot(at, value, ":", color=colour, marker=marker, linewidth=0.8, gid=name, **is_open)
        lower = np.maximum(estimates.lower.values, value / 10)  # NaN where there is no point
        ax.vlines(at, lower, estimates.upper.values, colour, linewidth=0.9)
    if estimates.noise.any():
        upper = estimates.upper.where(estimates.noise).values
        ax.plot(at, upper, "v", color=colour, markerfacecolor="none", markersize=4.5, gid=name)


def log_axes(ax: Axes, line: xr.Dataset, x: str) -> None:
    """Give a panel a logarithmic y, a logarithmic x if that is n, and ticks that suit x."""
    at = positions(line, x)
    if not any(np.isfinite(drawn.get_ydata()).any() for drawn in ax.lines):
        ax.text(0.5, 0.5, "no values", transform=ax.transAxes, ha="center", color=GREY)
    ax.set_yscale("log")
    logarithmic = x == "n" and at.min() > 0
    if logarithmic:
        ax.set_xlim(at.min() / 1.3, at.max() * 1.3)
        ax.set_xscale("log")
    if is_text(line, x):
        ticks = evenly_spaced(at, 8)
        labels = map(value_text, line[x].values[ticks])
        ax.set_xticks(ticks, list(labels), rotation=30, ha="right", rotation_mode="anchor")
    elif logarithmic and at.max() >= 100 * at.min():
        ax.xaxis.set_major_locator(LogLocator(numticks=6))
    elif logarithmic or len(at) == 1:
        ticks = evenly_spaced(at, 4)
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    else:
        ax.xaxis.set_major_locator(
            MaxNLocator(4, integer=at.dtype.kind == "i", steps=[1, 2, 5, 10])
        )
    ax.tick_params(which="minor", length=0)
    ax.xaxis.set_minor_locator(NullLocator())


def label_short_ranges(axes: Iterable[Axes]) -> None:
    """Put ticks at 1, 2 and 5 on each logarithmic y axis that is too short for powers of ten."""
    for ax in axes:
        low, high = ax.get_ylim()
        if ax.get_yscale() != "log" or ax.get_label() == "<colorbar>":
            continue
        ax.yaxis.set_minor_locator(NullLocator())
        if high < 100 * low:
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def legend(canvas: Canvas, names: Iterable[str]) -> None:
    """Add a legend of those quantities that were drawn, and of what their marks mean."""
    lines = [line for ax in canvas.axes for line in ax.lines if line.get_gid()]
    drawn = {line.get_gid() for line in lines}
    looks = [look_of(name) for name in names if name in drawn]
    handles = [Line2D([], [], color=x.colour, marker=x.marker, label=x.label) for x in looks]
    styles = {line.get_linestyle() for line in lines}
    marks: list[tuple[str, dict[str, Any]]] = [
        ("-", {"label": "exact"}),
        (
            ":",
            {
                "label": "estimate, 95% bar",
                "marker": "o",
                "markerfacecolor": "white",
                "linewidth": 0.8,
            },
        ),
        ("None", {"label": "noise: upper limit", "marker": "v", "markerfacecolor": "none"}),
    ]
    handles += [Line2D([], [], color=GREY, linestyle=s, **mark) for s, mark in marks if s in styles]
    canvas.legend(handles)


def file_of(figure: Figure, format: str) -> bytes:
    """The figure as a file's content. Writing a PDF itself, matplotlib hides a full disk."""
    content = BytesIO()
    metadata = {"CreationDate": None} if format == "pdf" else None
    with matplotlib.rc_context(RC):
        figure.savefig(content, format=format, metadata=metadata)
    return content.getvalue()

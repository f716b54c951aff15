"""One colour, marker and label for each quantity, and one way to draw it."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from stein_pipeline.cubes.open import is_text
from stein_pipeline.cubes.series import Series, best, estimated
from stein_pipeline.quantities.variables import VARIABLES

logging.getLogger("fontTools").setLevel(logging.ERROR)  # it remarks on the dates in the fonts
RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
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
WIDTH = 7.2  # inches: a journal's full width
GREY = "0.45"

# The colours are Okabe and Ito's, with some of Tol's; markers tell them apart in grey too.
_LOOKS = {
    "distance": ("#000000", "o", r"$|\mathbb{E}h(W)-\mathbb{E}h(\Sigma^{1/2}Z)|$"),
    "refined_bound": ("#CC79A7", "P", "refined bound"),
    "projected_bound": ("#009E73", "s", "projected bound"),
    "bound": ("#0072B2", "D", "Theorem 2.1, (2.2)"),
    "closed_form_bound": ("#D55E00", "^", "closed form (Thm 4.1 or Cor. 2.2)"),
    "kolmogorov": ("#332288", "o", "Kolmogorov distance"),
    "kolmogorov_bound": ("#44AA99", "s", "projected Kolmogorov bound"),
    "refined_kolmogorov_bound": ("#CC6677", "P", "refined Kolmogorov bound"),
    "univariate_bound": ("#882255", "^", "(1.3), conditioned on the state"),
    "unembedded_remainder": ("#999933", "P", r"its remainder $\lambda^{-1}\sqrt{\mathrm{Var}\,R}$"),
    "A": ("#E69F00", "o", "$A$"),
    "B": ("#56B4E9", "s", "$B$"),
    "C": ("#CC79A7", "D", "$C$"),
}
_SPARE = ("#661100", "#117733", "#AA4499", "#88CCEE")


def look(name: str) -> tuple[str, str, str]:
    """The colour, marker and label. A bound that has none of its own gets a spare one."""
    if name in _LOOKS:
        return _LOOKS[name]
    plain = [v.name for v in VARIABLES.values() if v.label and v.name not in _LOOKS]
    colour = _SPARE[plain.index(name) % len(_SPARE)] if name in plain else GREY
    return colour, "X", VARIABLES[name].label or name


@dataclass(frozen=True)
class Drawing:
    figure: Figure
    caption: str


class DoesNotApply(Exception):
    """The cube has nothing for this figure."""


def canvas(rows: int, columns: int, height: float = 2.7, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(WIDTH, 0.9 + rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def symbol(axis: str) -> str:
    return f"${axis}$" if len(axis) == 1 else axis.rstrip()


def written(value: Any, number: str = "g", longest: int = 16) -> str:
    """An axis's value. Text stays text, and is never typeset as a formula."""
    if not isinstance(value, str):
        return format(value, number)
    text = value if len(value) <= longest else f"{value[: longest - 7]}…{value[-6:]}"
    text = text.replace("$", r"\$")
    font = get_font(findfont(FontProperties()))  # a letter that it lacks would be an empty box
    return "".join(c if font.get_char_index(ord(c)) else f"<{ord(c):04X}>" for c in text)


def rounded(x: float) -> str:
    """To two digits."""
    digits, power = f"{x:.1e}".split("e")
    return f"{float(f'{x:.2g}'):g}" if x < 1e4 else rf"${digits}{{\cdot}}10^{{{int(power)}}}$"


def describe(at: dict[str, Any]) -> str:
    return ", ".join(f"{symbol(axis)} = {written(value, ',.10g')}" for axis, value in at.items())


def positions(cube: xr.Dataset, axis: str) -> Any:
    """Where an axis's values are drawn: texts side by side."""
    return np.arange(cube.sizes[axis]) if is_text(cube, axis) else cube[axis].values


def has(cube: xr.Dataset, name: str) -> bool:
    return bool((best(cube, name).upper > 0).any())


def draw(ax: Axes, line: xr.Dataset, x: str, name: str) -> None:
    """Exact values as a line, estimates as points with 95% bars, and noise as upper limits."""
    colour, marker, _ = look(name)
    at, known, sampled = positions(line, x), best(line, name), estimated(line, name)
    exact = known.resolved.where(known.exact).values
    if np.isfinite(exact).any():
        lone = np.isfinite(exact).sum() == 1
        ax.plot(at, exact, color=colour, marker="_" if lone else None, markersize=12, gid=name)
    if not sampled.exact.any():
        draw_estimates(ax, at, sampled, name, colour, marker)


def draw_estimates(ax: Axes, at: Any, s: Series, name: str, colour: str, marker: str) -> None:
    value, error = s.resolved.values, s.error.values
    if np.isfinite(value).any():
        ax.plot(at, value, color=colour, marker=marker, linestyle=":", linewidth=0.8, gid=name)
        ax.vlines(at, np.maximum(value - error, value / 10), value + error, colour, linewidth=0.9)
    if s.noise.any():
        upper = s.upper.where(s.noise).values
        ax.plot(at, upper, "v", color=colour, markerfacecolor="none", markersize=4.5, gid=name)


def log_axes(ax: Axes, line: xr.Dataset, x: str) -> None:
    """A logarithmic y, and a logarithmic x where that is n."""
    at = positions(line, x)
    if not any(np.isfinite(drawn.get_ydata()).any() for drawn in ax.lines):
        ax.text(0.5, 0.5, "no values", transform=ax.transAxes, ha="center", color=GREY)
    ax.set_yscale("log")
    logarithmic = x == "n" and at.min() > 0
    if logarithmic:
        ax.set_xscale("log")
        ax.set_xlim(at.min() / 1.3, at.max() * 1.3)
    if is_text(line, x):
        ticks = spread(at, 8)
        labels = map(written, line[x].values[ticks])
        ax.set_xticks(ticks, list(labels), rotation=30, ha="right", rotation_mode="anchor")
    elif logarithmic and at.max() >= 100 * at.min():
        ax.xaxis.set_major_locator(LogLocator(numticks=6))
    elif logarithmic or len(at) == 1:
        ticks = spread(at, 4)
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    else:
        ax.xaxis.set_major_locator(
            MaxNLocator(4, integer=at.dtype.kind == "i", steps=[1, 2, 5, 10])
        )
    ax.tick_params(which="minor", length=0)
    ax.xaxis.set_minor_locator(NullLocator())


def label_short_ranges(figure: Figure) -> None:
    """Powers of ten label a long logarithmic axis; a short one needs the numbers between."""
    for ax in figure.axes:
        low, high = ax.get_ylim()
        if ax.get_yscale() != "log" or ax.get_label() == "<colorbar>":
            continue
        ax.yaxis.set_minor_locator(NullLocator())
        if high < 100 * low:
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def spread(values: Any, most: int) -> Any:
    """At most so many of the values, from the first to the last."""
    return values[np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]


def legend(figure: Figure, names: Iterable[str]) -> None:
    """The quantities that were drawn, then what their marks mean."""
    lines = [line for ax in figure.axes for line in ax.lines if line.get_gid()]
    handles = [
        Line2D([], [], color=colour, marker=marker, label=label)
        for colour, marker, label in (
            look(n) for n in names if any(x.get_gid() == n for x in lines)
        )
    ]
    styles = {line.get_linestyle() for line in lines}
    marks: list[tuple[str, dict[str, Any]]] = [
        ("-", {"label": "exact"}),
        (":", {"label": "estimate, 95% interval", "marker": "o", "linewidth": 0.8}),
        ("None", {"label": "noise: upper limit", "marker": "v", "markerfacecolor": "none"}),
    ]
    handles += [Line2D([], [], color=GREY, linestyle=s, **mark) for s, mark in marks if s in styles]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)

"""Figures of what the bounds rest on: Σ's eigenvalues, the audit, and the pairs themselves."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtri

from stein_pipeline.answers.values import SINE, best_values
from stein_pipeline.arrays import Array
from stein_pipeline.cubes import audit as auditing
from stein_pipeline.cubes.open import axes_of, has_margin, is_text
from stein_pipeline.figures import style
from stein_pipeline.figures.canvas import Canvas
from stein_pipeline.figures.slices import drawable, has_coupling, typical_cell
from stein_pipeline.figures.style import GREY, DoesNotApply, axis_title, cell_title
from stein_pipeline.quantities.variables import POINTS, is_fitted
from stein_pipeline.theory import covariance_bound

INK = "0.15"


def eigenvalues(cube: xr.Dataset, canvas: Canvas) -> str:
    """Σ's eigenvalues, and what Σ − Σ₀ adds to the bound, along the axis on which Σ nears Σ₀."""
    gap = abs(cube["Sigma"] - cube["Sigma_limit"]).sum(["i", "j"], min_count=1)
    whole = all(cube[x].values.tolist() == list(range(1, cube.sizes["i"] + 1)) for x in "ij")
    usable = (gap > 0) & whole & (cube["dimension"] <= cube.sizes["i"]) & cube["target"].notnull()
    if not (usable.any() and has_coupling(cube)):
        raise DoesNotApply

    def change(axis: str) -> float:
        """By what factor the gap changes along an axis that keeps Σ's size."""
        at = typical_cell(cube, usable, (axis,))
        line = gap.sel(at)
        same_size = cube["dimension"].sel(at).std() == 0
        return float(line.max() / line.min()) if same_size else 1.0

    x = max((axis for axis in axes_of(cube) if not is_text(cube, axis)), key=change, default="")
    if not x or change(x) < 1.01:
        raise DoesNotApply
    at = typical_cell(cube, usable, (x,))
    line = cube.sel(at).reindex(h=[SINE]).isel(h=0).isel({x: usable.sel(at).values})
    d = int(line["dimension"].max())
    Sigma, limit = (
        line[name].transpose(x, "i", "j").values[:, :d, :d] for name in ("Sigma", "Sigma_limit")
    )
    to_one = x == "p" and gap.sel(at).dropna(x).diff(x)[-1] < 0
    along = 1 - line[x].values if to_one else line[x].values

    fitted = is_fitted(cube.attrs)
    form = "o:" if fitted else "o-"
    ((left, right),) = canvas.panels(1, 2)
    values = np.linalg.eigvalsh(Sigma)
    left.plot(along, np.where(values > 1e-13 * values.max(), values, np.nan), form, color=INK)
    top = np.linalg.eigvalsh(limit[-1])[-1]
    left.axhline(top, color=GREY, linestyle="--", label=r"$\Sigma_0$'s largest")
    left.set_ylabel(r"eigenvalues of $\Sigma$")
    target = int(line["target"].max()) - 1
    powers = -np.arange(1, 4) / 2  # of the target's variance, which are |h|ₖ of its sine
    added = [
        covariance_bound(S, S0, S[target, target] ** powers)
        for S, S0 in zip(Sigma, limit, strict=True)
    ]
    right.plot(
        along,
        added,
        form.replace("o", "s"),
        color="#AA4499",
        label=r"$\Sigma$ to $\Sigma_0$, Prop. 2.8",
    )
    if drawable(line, "bound").any():
        colour, marker, label = style.look_of("bound")
        bound = best_values(line, "bound")
        dashes = "-" if bound.exact.all() else ":"
        right.errorbar(
            along, bound.value, bound.error, color=colour, marker=marker, ls=dashes, label=label
        )
    right.set_ylabel(r"bound for $h(w)=\sin(t\cdot w)$")
    for ax in (left, right):
        ax.set(yscale="log", xlabel="$1-p$" if to_one else axis_title(x), title=cell_title(at))
        if along.min() > 0:
            _log_x_with_ticks_at(ax, along)
        if to_one:
            ax.invert_xaxis()
    canvas.legend([x for ax in (left, right) for x in ax.get_legend_handles_labels()[0]])
    caption = (
        "Σ beside the model's limit Σ₀. Left: its eigenvalues. Right: the two parts of the bound "
        "on the distance from the normal law with covariance Σ₀."
    )
    if fitted:
        caption += " Dotted lines rest on a sample."
    return caption


def _log_x_with_ticks_at(ax: Axes, values: Array) -> None:
    """Make x logarithmic, with ticks at up to four of the values that are about evenly spaced."""
    ax.set_xscale("log")
    even = np.geomspace(values.min(), values.max(), 4)
    ticks = np.unique([values[np.abs(np.log(values / x)).argmin()] for x in even])
    ax.set_xticks(ticks, [f"{tick:.4g}" for tick in ticks])
    ax.set_xticks([], minor=True)


def audit(cube: xr.Dataset, canvas: Canvas) -> str:
    """How far each estimate is from its exact value, with a row for each variable."""
    found = {name: z for name, z in auditing.deviations(cube).items() if z.count()}
    count = sum(int(z.count()) for z in found.values())
    # Terms that are known without error, such as C = 0, say nothing here.
    found = {name: z for name, z in found.items() if abs(z).max() > 1e-3}
    if not found:
        raise DoesNotApply
    ((ax,),) = canvas.panels(1, 1, 0.6 + 0.22 * len(found))
    rng = np.random.default_rng(0)
    for row, (name, z) in enumerate(found.items()):
        values = z.values[np.isfinite(z.values)]
        colour = style.look_of(name).colour
        jitter = row + rng.uniform(-0.3, 0.3, len(values))
        ax.scatter(values, jitter, 5, colour, alpha=0.6, linewidths=0, rasterized=True)
        limit = float(auditing.chance_limit(cube, name, count).where(z.notnull()).min())
        label = "" if row else "the most that chance allows"
        ax.vlines([-limit, limit], row - 0.45, row + 0.45, INK, label=label)
    labels = [f"{name} (margins)" if has_margin(name) else name for name in found]
    ax.set_yticks(range(len(found)), labels)
    ax.set(
        xlabel="(estimate − exact value) / standard error or margin", ylim=(len(found) - 0.4, -0.6)
    )
    canvas.legend(ax.get_legend_handles_labels()[0])
    fixed = {axis: cube[axis].item() for axis in axes_of(cube) if cube.sizes[axis] == 1}
    canvas.title(cell_title(fixed))
    return (
        "The audit: each estimate against its exact value. A sound study has any point beyond "
        "the bars with a chance of about 1%. Terms, skewness and kurtosis in rare cells are left "
        "out."
    )


def pairs(cube: xr.Dataset, canvas: Canvas) -> str:
    """For one cell: the mean step against −ΛW, and the target's quantiles against the normal."""
    if not has_coupling(cube):
        raise DoesNotApply
    steps, quantiles = (
        cube[name].notnull().any("point") for name in ("mean_step", "target_quantile")
    )
    at = typical_cell(cube, steps & quantiles if (steps & quantiles).any() else steps | quantiles)
    cell = cube.sel(at)
    normal = ndtri((cube["point"].values - 0.5) / POINTS)
    views = []
    if steps.sel(at):
        labels = (r"$-(\Lambda W)_\mathrm{target}$", r"$\mathbb{E}[W'-W\mid X]_\mathrm{target}$")
        views.append((cell["linear_step"].values, cell["mean_step"].values, *labels))
    if quantiles.sel(at):
        labels = ("normal quantile", "quantile of the standardised target")
        views.append((normal, cell["target_quantile"].values, *labels))
    grid = canvas.panels(1, len(views), 2.5)
    for ax, (x, y, x_label, y_label) in zip(grid.flat, views, strict=True):
        diagonal = [np.nanmin(x), np.nanmax(x)]
        ax.plot(diagonal, diagonal, color=GREY, linewidth=0.8)
        ax.plot(x, y, "o", color=INK, markersize=2.5)
        ax.set(xlabel=x_label, ylabel=y_label)
        ax.locator_params(nbins=5)
        ax.ticklabel_format(scilimits=(-2, 3), useMathText=True)
    canvas.title(cell_title(at))
    sampled = " The mean step is itself sampled, which adds scatter." if cell["steps"] > 0 else ""
    return (
        "A look at one cell. The linearity condition (1.7) with R = 0 puts the target's mean step "
        f"on the diagonal, and normality puts its quantiles there.{sampled}"
    )

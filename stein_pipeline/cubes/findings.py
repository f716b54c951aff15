"""What a cube shows, in plain sentences."""

from collections import Counter

import numpy as np
import xarray as xr

from stein_pipeline.cubes.headline import BY_PATH, SHOWN_LEVELS, sharpest
from stein_pipeline.cubes.noise import noise_advice
from stein_pipeline.cubes.open import completed, has_numeric_n, place
from stein_pipeline.cubes.rates import QUANTITIES, fit_rates
from stein_pipeline.cubes.remainder import Order
from stein_pipeline.cubes.series import best, h_to_show
from stein_pipeline.cubes.sizes import FACTOR, best_sizes, has_sizes
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import VARIABLES, featured_bounds

_SUMMED_UP: dict[str, str] = {  # their messages hold each cell's own figures
    Status.TOO_FEW_EVENTS: "too few events for an estimate",
    Status.TOO_FEW_STATES: "too few states for an estimate",
    Status.WITHHELD: "the estimates are withheld, as they cannot be right; `status` says why",
}


def faults(cube: xr.Dataset) -> list[str]:
    """The commonest reasons why values are missing, the warnings, and what the check of R found."""
    cube = completed(cube)
    pairs = zip(*(cube[name].values.flat for name in ("status_code", "status")), strict=True)
    counts = Counter(_SUMMED_UP.get(code, text) for code, text in pairs if text != "ok")
    size = cube["status"].size
    lines = [f"In {k:,} of {size:,} cells: {s.rstrip('.')}." for s, k in counts.most_common(5)]
    if len(counts) > 5:
        lines.append(f"`status` holds {len(counts) - 5:,} more reasons.")
    doubts = cube["coupling_warning"]
    if (doubted := doubts != "").any():
        first = doubts.values[doubted.values][0]
        lines.append(f"Warning for {_cells(doubted)}: {first}. The bounds there rest on it.")
    if (unused := cube["unused"] != "").any():
        lines.append(f"Not used for {_cells(unused)}: {cube['unused'].values[unused.values][0]}.")
    return lines + [BY_PATH] * bool(cube["by_path"].any()) + _remainders(cube) + noise_advice(cube)


def _cells(chosen: xr.DataArray, most: int = 3) -> str:
    """The first few by their coordinates."""
    found = np.argwhere(chosen.values)
    chosen = chosen.reset_coords(drop=True)
    named = "; ".join(place(chosen, index) for index in found[:most]) or "the cell"
    return named + (f" and {len(found) - most:,} more" if len(found) > most else "")


def _remainders(cube: xr.Dataset) -> list[str]:
    """Each verdict on R holds for a line of cells along n."""
    known = best(cube, "remainder")
    orders = cube["remainder_order"].where(known.value.notnull(), "")
    verdicts = sorted(set(orders.values.flat) - {"", Order.NOT_MEASURED})
    lines = []
    for verdict in verdicts:
        chosen = orders == verdict
        sampled = verdict == Order.ZERO and not known.exact.where(chosen, True).all()
        where = f"{int(chosen.sum()):,} of {chosen.size:,} cells"
        if len(verdicts) > 1:
            where += f" ({_cells(chosen.any('n') if has_numeric_n(cube) else chosen)})"
        lines.append(f"In {where}: {verdict}{' at every sampled state' * sampled}.")
    return lines


def findings(cube: xr.Dataset) -> list[str]:
    cube = completed(cube)
    h, common = h_to_show(cube), ~cube["rare"]
    chosen = cube.sel(h=h)
    lines = []
    if rare := int(cube["rare"].sum()):
        lines.append(f"{rare:,} of {common.size:,} cells are marked rare, and are left out below.")
    truth, bounds = best(chosen, "distance").resolved.where(common), featured_bounds("distance")
    ratios = {v: best(chosen, v.name).resolved / truth for v in bounds[::-1]}
    if told := [f"{v.label} {_span(r)}" for v, r in ratios.items() if r.count()]:
        source = _source(chosen, "distance", {v.name: r for v, r in ratios.items()})
        lines.append(f"As multiples of the distance for {h}: {', '.join(told)} ({source}).")

    name = sharpest(cube, "kolmogorov") or "kolmogorov_bound"
    distance, bound, label = best(cube, "kolmogorov"), best(cube, name), VARIABLES[name].label
    if (ratio := bound.resolved / distance.resolved.where(common)).count():
        source = _source(cube, "kolmogorov", {name: ratio})
        lines.append(f"The {label} is {_span(ratio)} times the distance ({source}).")
    elif distance.resolved.where(common).count():
        lines.append(f"The Kolmogorov distance is {_span(distance.resolved.where(common))}.")
    if useless := int(((bound.value >= 1) & common).sum()):
        lines.append(f"In {useless:,} of the cells the {label} is above 1, and guarantees nothing.")
    if noisy := int((distance.noise & common).sum()):
        lines.append(
            f"In {noisy:,} of the cells the Kolmogorov distance is known only as sampling noise."
        )
    return faults(cube) + lines + _sizes(cube) + _largest_terms(chosen, h)


def _sizes(cube: xr.Dataset) -> list[str]:
    """In how many cells the z-test is right. An estimate counts by its whole interval."""
    if not has_sizes(cube):
        return []
    lines, sizes = [], best_sizes(cube).where(~cube["rare"])
    for level in (x for x in SHOWN_LEVELS if x in cube["nominal_level"]):
        low, high = (sizes[end].sel(nominal_level=level) / level for end in ("low", "high"))
        right = int(((low >= 1 / FACTOR) & (high <= FACTOR)).all("tail_side").sum())
        wrong = int(((high < 1 / FACTOR) | (low > FACTOR)).any("tail_side").sum())
        if cells := int(low.notnull().all("tail_side").sum()):
            undecided = cells - right - wrong
            lines.append(
                f"At the level {level:g}, the z-test's size is right to a factor of {FACTOR} in "
                f"both tails in {right:,} of {cells:,} cells"
                + (f"; in {undecided:,} more the draws cannot tell." if undecided else ".")
            )
    return lines


def _largest_terms(cube: xr.Dataset, h: str) -> list[str]:
    """Which of the three terms adds most to (2.2), for a sine or cosine of the target."""
    # For those, |h|ₖ is the target's standard deviation to the power −k.
    variance = cube["Sigma"].where((cube["i"] == cube["target"]) & (cube["j"] == cube["target"]))
    t = variance.max(["i", "j"]) ** -0.5
    A, B = best(cube, "A").value * t**2 / 4, best(cube, "B").value * t**3 / 12
    parts = {"A": A, "B": B, "C": best(cube, "bound").value - A - B}
    largest = xr.concat(list(parts.values()), "_", coords="minimal").max("_", skipna=False)
    largest, told = largest.where(~cube["rare"]), []
    for name, part in parts.items():
        if count := int((part == largest).sum()):
            noisy = int(((part == largest) & best(cube, name).noise).sum())
            told.append(
                f"{name}'s in {count:,}" + f" (in {noisy:,} only as sampling noise)" * bool(noisy)
            )
    cells = int(largest.count())
    return [
        f"In (2.2) for {h}, the largest term is {' and '.join(told)} of {cells:,} cells."
    ] * bool(cells)


def rate_table(cube: xr.Dataset) -> list[list[str]]:
    """For each quantity: its lines along n, the median line's rate and interval, and the range."""
    if not has_numeric_n(cube) or cube.sizes["n"] < 3:
        return []
    rates, rows = fit_rates(cube), []
    for name in (name for name in QUANTITIES if name in rates):
        for h in ("sin_target", "cos_target")[: 1 + (name == "distance")]:
            rate, low, high = (
                rates.sel(h=h)[name + end].values.ravel() for end in ("", "_low", "_high")
            )
            if count := np.isfinite(rate).sum():
                k = np.argsort(rate)[(count - 1) // 2]
                label = f"{name} [{h}]" if "h" in rates[name].dims else name
                spread = f"{np.nanmin(rate):.3f} to {np.nanmax(rate):.3f}"
                rows.append(
                    [label, str(count), f"{rate[k]:.3f}", f"{low[k]:.3f} to {high[k]:.3f}", spread]
                )
    return rows


def _source(cube: xr.Dataset, distance: str, ratios: dict[str, xr.DataArray]) -> str:
    exact = all(
        ((best(cube, name).exact & best(cube, distance).exact) | ratio.isnull()).all()
        for name, ratio in ratios.items()
    )
    return "exact values" if exact else "in part estimates"


def _span(values: xr.DataArray) -> str:
    ends = (float(f"{float(x):.2g}") for x in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(f"{x:,.10g}" for x in ends))

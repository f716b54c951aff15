"""What a cube shows, in plain sentences."""

from collections import Counter

import numpy as np
import xarray as xr

from stein_pipeline.cubes.rates import QUANTITIES, fit_rates
from stein_pipeline.cubes.series import best, h_to_show
from stein_pipeline.quantities.variables import featured_bounds


def faults(cube: xr.Dataset) -> list[str]:
    """The commonest reasons why values are missing, and what the check of R found."""
    statuses = cube["status"].values.ravel().tolist()
    counts = Counter(
        s.split(": ")[0] if s.startswith("too few") else s for s in statuses if s != "ok"
    )
    lines = [
        f"In {k:,} of {len(statuses):,} cells: {s.rstrip('.')}." for s, k in counts.most_common(5)
    ]
    if len(counts) > 5:
        lines.append(f"`status` holds {len(counts) - 5:,} more reasons.")
    orders = set(cube["remainder_order"].values.ravel().tolist()) - {"R is zero", "not measured"}
    return lines + [f"{order}." for order in sorted(orders)]


def findings(cube: xr.Dataset) -> list[str]:
    h, common = h_to_show(cube), ~cube["rare"]
    chosen = cube.sel(h=h)
    lines = []
    if rare := int(cube["rare"].sum()):
        lines.append(f"{rare:,} of {common.size:,} cells are marked rare, and are left out below.")
    truth = best(chosen, "distance").resolved.where(common)
    ratios = {
        v.label: best(chosen, v.name).resolved / truth for v in featured_bounds("distance")[::-1]
    }
    if told := [f"{text} is {_span(r)}" for text, r in ratios.items() if r.count()]:
        source = _source(chosen, ["distance", "bound"], ratios["Theorem 2.1"])
        lines.append(f"As multiples of the distance for {h}, {', '.join(told)} ({source}).")

    distance, bound = best(cube, "kolmogorov"), best(cube, "kolmogorov_bound")
    if (ratio := bound.resolved / distance.resolved.where(common)).count():
        source = _source(cube, ["kolmogorov", "kolmogorov_bound"], ratio)
        lines.append(f"The Kolmogorov bound is {_span(ratio)} times the distance ({source}).")
    elif distance.resolved.where(common).count():
        lines.append(f"The Kolmogorov distance is {_span(distance.resolved.where(common))}.")
    if useless := int(((bound.value >= 1) & common).sum()):
        lines.append(
            f"In {useless:,} of the cells the Kolmogorov bound is above 1, and guarantees nothing."
        )
    if noisy := int((distance.noise & common).sum()):
        lines.append(
            f"In {noisy:,} of the cells the Kolmogorov distance is known only as sampling noise."
        )

    # For the target's sine and cosine, |h|₃/|h|₂ is one over the target's standard deviation.
    variance = cube["Sigma"].where((cube["i"] == cube["target"]) & (cube["j"] == cube["target"]))
    A, B = best(cube, "A").value / 4, best(cube, "B").value / 12 / np.sqrt(variance.max(["i", "j"]))
    if cells := int(((A + B).notnull() & common & cube["exchangeable"]).sum()):
        larger = int(((B > A) & common & cube["exchangeable"]).sum())
        lines.append(f"In (2.2) for {h}, B's term outweighs A's in {larger:,} of {cells:,} cells.")
    return faults(cube) + lines


def rate_table(cube: xr.Dataset) -> list[list[str]]:
    """For each quantity: its lines along n, the median line's rate and interval, and the range."""
    if cube.sizes.get("n", 0) < 3:
        return []
    rates, rows = fit_rates(cube), []
    for name in QUANTITIES:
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


def _source(cube: xr.Dataset, names: list[str], used: xr.DataArray) -> str:
    exact = all((best(cube, name).exact | used.isnull()).all() for name in names)
    return "exact values" if exact else "in part estimates"


def _span(values: xr.DataArray) -> str:
    ends = (float(f"{float(x):.2g}") for x in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(f"{x:,.10g}" for x in ends))

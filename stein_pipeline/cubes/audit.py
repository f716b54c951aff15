"""The audit: exact distances against guarantees, and estimates against exact values."""

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from stein_pipeline.arrays import Record
from stein_pipeline.cubes.open import place
from stein_pipeline.errors import RunError
from stein_pipeline.estimation.groups import GROUPS
from stein_pipeline.variables import GUARANTEES, TERMS

LEVEL = 0.01  # the chance that a sound study is reported
MARGINS = ("kolmogorov", "wasserstein")


def require_guarantees(cube: xr.Dataset) -> None:
    """An exact distance above an exact bound can only be a bug."""
    broken = []
    for distance, bound in GUARANTEES:
        low, high = xr.broadcast(cube[distance], cube[bound])
        for index in np.argwhere((low > high * (1 + 1e-9) + 1e-13).values)[:5]:
            values = (
                f"{float(low[tuple(index)]):.6g} exceeds {bound} = {float(high[tuple(index)]):.6g}"
            )
            broken.append(f"{distance} = {values} at {place(low, index)}")
    if broken:
        raise RunError("the audit found a bug in stein-pipeline: " + "; ".join(broken) + ".")


def deviations(cube: xr.Dataset) -> dict[str, xr.DataArray]:
    """(estimate − exact value) in standard errors, or in margins; NaN where either is unknown.

    Terms in `rare` cells are left out: their standard errors are not to be trusted.
    """
    found = {}
    for name in (*TERMS, "distance", *MARGINS):
        exact = cube[f"{name}_exact"]
        error = cube[f"{name}_margin" if name in MARGINS else f"{name}_se"]
        z = (cube[name] - exact) / (error + 1e-9 * abs(exact) + 1e-12)
        found[name] = z.where(~cube["rare"]) if name in TERMS else z
    return found


def limits(cube: xr.Dataset, count: int) -> dict[str, xr.DataArray]:
    """How far chance takes each deviation, over `count` of them (Bonferroni)."""
    level = LEVEL / max(count, 1)
    freedom = {"terms": np.minimum(cube["states"], GROUPS) - 1, "distance": cube["draws"] - 1}
    t = {name: -stdtrit(np.maximum(df, 1), level / 2) for name, df in freedom.items()}
    margins = xr.full_like(cube["draws"], np.sqrt(np.log(2 / level) / np.log(2 / 0.05)))
    return (
        dict.fromkeys(TERMS, t["terms"])
        | {"distance": t["distance"]}
        | dict.fromkeys(MARGINS, margins)
    )


def audit(cube: xr.Dataset) -> Record:
    """How many guarantees and estimates were checked, and which estimates are too far out."""
    found = deviations(cube)
    count = sum(int(z.count()) for z in found.values())
    outliers = []
    for name, limit in limits(cube, count).items():
        z, unit = found[name], "margins" if name in MARGINS else "standard errors"
        for index in np.argwhere((abs(z) > limit).values):
            outliers.append(
                f"{name} at {place(z, index)} is {float(z[tuple(index)]):+.1f} {unit} out"
            )
    guarantees = sum(int((cube[a] + cube[b]).count()) for a, b in GUARANTEES)
    return {"guarantees": guarantees, "estimates": count, "outliers": outliers}


def in_words(result: Record) -> str:
    if not result["guarantees"] and not result["estimates"]:
        return "Audit: there are no exact values to check against."
    outliers = result["outliers"]
    parts = [f"all {result['guarantees']:,} exact bounds hold"] if result["guarantees"] else []
    if outliers:
        parts.append(
            f"{len(outliers)} of {result['estimates']:,} estimates are further from their exact "
            f"values than chance allows: {'; '.join(outliers[:5])}"
        )
    elif result["estimates"]:
        parts.append(f"all {result['estimates']:,} estimates agree with their exact values")
    return f"Audit: {'; '.join(parts)}."

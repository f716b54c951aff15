"""The audit: exact distances against guarantees, and estimates against exact values."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from stein_pipeline.cubes.open import completed, place
from stein_pipeline.cubes.sizes import size_deviations
from stein_pipeline.errors import RunError
from stein_pipeline.estimation.groups import GROUPS
from stein_pipeline.estimation.jackknife import widening
from stein_pipeline.quantities.declaration import Kind
from stein_pipeline.quantities.variables import VARIABLES, exact_of

LEVEL = 0.01  # the chance that a sound study is reported


def guarantees(cube: xr.Dataset) -> list[tuple[str, str]]:
    """Each exact distance in the cube, with each guarantee that it may not exceed."""
    bounds = [v for v in VARIABLES.values() if v.bounds and v.kind == Kind.GUARANTEE]
    pairs = [(str(exact_of(str(v.bounds))), v.name) for v in bounds]
    return [(distance, bound) for distance, bound in pairs if distance in cube and bound in cube]


def has_margin(name: str) -> bool:
    error = VARIABLES[name].error
    return error is not None and VARIABLES[error].kind == Kind.MARGIN


def require_guarantees(cube: xr.Dataset) -> None:
    """An exact distance above an exact bound can only be a bug."""
    broken = []
    for distance, bound in guarantees(cube):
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

    Terms, skewness and kurtosis in `rare` cells are left out: their errors are not to be trusted.
    """
    found, cube = {}, completed(cube)
    for v in VARIABLES.values():
        if v.error and (exact := exact_of(v.name)):
            z = (cube[v.name] - cube[exact]) / (cube[v.error] + 1e-9 * abs(cube[exact]) + 1e-12)
            found[v.name] = z.where(~cube["rare"]) if v.heavy_tailed else z
    return found | {"test_size": size_deviations(cube)}


def limit(cube: xr.Dataset, name: str, count: int) -> xr.DataArray:
    """How far chance takes a deviation, over `count` of them (Bonferroni)."""
    level, cube = LEVEL / max(count, 1), completed(cube)
    if has_margin(name):
        return xr.full_like(cube["draws"], np.sqrt(np.log(2 / level) / np.log(2 / 0.05)))
    from_states = VARIABLES[name].stage == "estimate"
    size = np.minimum(cube["states"], GROUPS) if from_states else cube["draws"]
    size = np.maximum(size, 2)
    found: xr.DataArray = -stdtrit(size - 1, level / 2) / (widening(size) if from_states else 1)
    return found


@dataclass(frozen=True)
class Audit:
    """How many guarantees and estimates were checked, and which estimates are too far out."""

    guarantees: int
    estimates: int
    outliers: list[str]


def audit(cube: xr.Dataset) -> Audit:
    found = deviations(cube)
    count = sum(int(z.count()) for z in found.values())
    outliers = []
    for name, z in found.items():
        unit = "margins" if has_margin(name) else "standard errors"
        for index in np.argwhere((abs(z) > limit(cube, name, count)).values):
            outliers.append(
                f"{name} at {place(z, index)} is {float(z[tuple(index)]):+.1f} {unit} out"
            )
    held = sum(int((cube[a] + cube[b]).count()) for a, b in guarantees(cube))
    return Audit(guarantees=held, estimates=count, outliers=outliers)


def in_words(result: Audit) -> str:
    if not result.guarantees and not result.estimates:
        return "Audit: there are no exact values to check against."
    outliers = result.outliers
    parts = [f"all {result.guarantees:,} exact bounds hold"] if result.guarantees else []
    if outliers:
        parts.append(
            f"{len(outliers)} of {result.estimates:,} estimates are further from their exact "
            f"values than chance allows: {'; '.join(outliers[:5])}"
        )
    elif result.estimates:
        parts.append(f"all {result.estimates:,} estimates agree with their exact values")
    return f"Audit: {'; '.join(parts)}."

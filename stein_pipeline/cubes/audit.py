"""The audit: exact distances against guarantees, and estimates against exact values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import bdtrik, betainc, ndtri, stdtrit

from stein_pipeline.cubes.join import distance_and_least
from stein_pipeline.cubes.open import (
    Z_95,
    coordinates_of,
    has_margin,
    with_all_variables,
    without_labels,
)
from stein_pipeline.errors import RunError
from stein_pipeline.estimation.jackknife import GROUPS, widening
from stein_pipeline.estimation.true_sizes import CRITICAL_VALUES
from stein_pipeline.quantities.declaration import Kind, Role
from stein_pipeline.quantities.variables import VARIABLES, companion, exact_of, is_fitted
from stein_pipeline.theory.joint import chi2_size_cap, wasserstein_cap

LEVEL = 0.01  # the chance that a sound study is reported
_GUARANTEES = {
    v.name: v.bounds for v in VARIABLES.values() if v.bounds and v.kind == Kind.GUARANTEE
}


def guarantees(cube: xr.Dataset) -> list[tuple[str, str]]:
    """Each exact distance in the cube, with each guarantee that it may not exceed."""
    pairs = [(str(exact_of(distance)), bound) for bound, distance in _GUARANTEES.items()]
    pairs.append(("kolmogorov_exact", "convex_bound_exact"))  # a half-space is convex
    return [(distance, bound) for distance, bound in pairs if distance in cube and bound in cube]


def require_guarantees(cube: xr.Dataset) -> None:
    """Raise `RunError` if an exact distance is above an exact bound, which can only be a bug."""
    broken = []
    for distance, bound in guarantees(cube):
        exact, guaranteed = cube.variables[distance], cube.variables[bound]
        if np.isnan(guaranteed.values).all() or not _exceeds(exact, guaranteed).any():
            continue
        low, high = xr.broadcast(cube[distance], cube[bound])
        for index in map(tuple, np.argwhere(_exceeds(low, high).values)[:5]):
            broken.append(
                f"{distance} = {float(low[index]):.6g} exceeds {bound} = "
                f"{float(high[index]):.6g} at {coordinates_of(cube, low, index)}"
            )
    if broken:
        raise RunError("the audit found a bug in stein-pipeline: " + "; ".join(broken) + ".")


def _exceeds(distance: Any, bound: Any) -> Any:
    """Whether a distance is above its bound by more than rounding error."""
    return distance > bound * (1 + 1e-9) + 1e-13


def deviations(cube: xr.Dataset) -> dict[str, xr.DataArray]:
    """(estimate − exact value) in standard errors, or in margins; NaN where either is unknown.

    Terms, skewness and kurtosis in `rare` cells are left out: their errors are not to be trusted.
    So is a bound that has reached its cap where the exact one has not: the cap hides its error.
    """
    cube = with_all_variables(cube)
    caps = _caps(cube)
    cube = without_labels(cube)
    found = {}
    for v in VARIABLES.values():
        if v.error and (exact := exact_of(v.name)):
            z = (cube[v.name] - cube[exact]) / (cube[v.error] + 1e-9 * abs(cube[exact]) + 1e-12)
            if v.name in caps:
                at_cap = cube[v.name] >= caps[v.name] * (1 - 1e-12)
                z = z.where(~at_cap | (cube[v.name] == cube[exact]))
            found[v.name] = z.where(~cube["rare"]) if v.heavy_tailed else z
    found |= {name: _size_deviations(cube, name) for name in ("test_size", "true_size")}
    return found | {name: _critical_deviations(cube, name) for name in CRITICAL_VALUES}


def _caps(cube: xr.Dataset) -> dict[str, Any]:
    """By name, the value that each joint bound takes where its terms say nothing."""
    r = cube["rank"].variable
    return {
        "joint_wasserstein_bound": wasserstein_cap(r),
        "convex_bound": 1,
        "chi2_size_bound": chi2_size_cap(r, cube["nominal_level"].variable.to_base_variable()),
    }


def _with_companions(cube: xr.Dataset, name: str) -> list[xr.DataArray]:
    """An estimate, the two ends of its interval, and its exact value."""
    companions = (companion(name, role) for role in (Role.LOW, Role.HIGH, Role.EXACT))
    return [cube[name], *(cube[x] for x in companions)]


def _critical_deviations(cube: xr.Dataset, name: str) -> xr.DataArray:
    """(estimate − exact value) for critical values, with 1.96 standard errors in an interval.

    The whole interval stands for its half, as it may lie to one side of its estimate. One that
    holds a single value gives no scale, and is left out.
    """
    estimate, low, high, exact = _with_companions(cube, name)
    width = (high - low).where(high > low)
    return (Z_95 * (estimate - exact.where(np.isfinite(exact))) / width).where(width < np.inf)


def _size_deviations(cube: xr.Dataset, name: str) -> xr.DataArray:
    """For each test size, the normal deviate that is as unlikely as the count of rejected draws."""
    estimate, low, high, size = _with_companions(cube, name)
    N = cube["draws"]
    fewest = most = (estimate * N).round()
    if is_fitted(cube.attrs):
        # A fitted mean may move a critical value past an atom. The interval's ends allow for that.
        low, high = low.where(size.notnull()), high.where(size.notnull())
        fewest = np.fmin(fewest, (bdtrik(0.975, N, low) + 1).round().where(low > 0, 0))
        most = np.fmax(most, bdtrik(0.025, N, high).round().where(high < 1, N))
    size = size.clip(0, 1)
    # The median is within 1 of the mean, so the other tail is at least a half, and is not needed.
    above, below = fewest > np.floor(N * size), most < np.ceil(N * size)
    at_least = betainc(fewest.where(above), N - fewest + 1, size).where(above, 1)
    at_most = betainc(N - most.where(below), most + 1, 1 - size).where(below, 1)
    z: xr.DataArray = ndtri(np.minimum(at_most, 0.5)) - ndtri(np.minimum(at_least, 0.5))
    return z.where(size.notnull() & estimate.notnull()).transpose(*size.dims)


def chance_limit(cube: xr.Dataset, name: str, count: int) -> xr.DataArray:
    """The largest deviation of a variable that chance allows, among `count` (Bonferroni)."""
    level = LEVEL / max(count, 1)
    if has_margin(name):
        return xr.DataArray(np.sqrt(np.log(2 / level) / np.log(2 / 0.05)))
    from_states = VARIABLES[name].stage == "estimate"
    size = cube.variables["states" if from_states else "draws"]
    counted = np.clip(size.values, 2, GROUPS if from_states else None)
    distinct, which = np.unique(counted, return_inverse=True)  # Student's quantiles are slow
    limits = -stdtrit(distinct - 1, level / 2) / (widening(distinct) if from_states else 1)
    return xr.DataArray(limits[which].reshape(size.shape), dims=size.dims)


@dataclass(frozen=True)
class Audit:
    """How many guarantees and estimates were checked, and which estimates are too far out."""

    guarantees: int
    estimates: int
    outliers: list[str]

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of checks and of outliers, under the names of a cube's attributes."""
        return {
            "audit_checks": self.guarantees + self.estimates,
            "audit_outliers": len(self.outliers),
        }


def audit(cube: xr.Dataset) -> Audit:
    """Compare every estimate with its exact value, and count the guarantees."""
    cube = with_all_variables(cube)
    found = deviations(cube)
    count = sum(int(z.count()) for z in found.values())
    outliers = []
    for name, z in found.items():
        unit = "margins" if has_margin(name) else "standard errors"
        for index in np.argwhere((abs(z) > chance_limit(cube, name, count)).values):
            place = coordinates_of(cube, z, index)
            outliers.append(f"{name} at {place} is {float(z[tuple(index)]):+.1f} {unit} out")
    outliers += _measured_above_guarantees(cube)
    x = cube.variables
    held = sum(int((x[a] + x[b]).count()) for a, b in guarantees(cube))
    return Audit(guarantees=held, estimates=count, outliers=outliers)


def _measured_above_guarantees(cube: xr.Dataset) -> list[str]:
    """Where a distance that has no exact value was measured to be surely above its guarantee."""
    found = []
    bare = without_labels(cube)
    for bound, distance in _GUARANTEES.items():
        if not exact_of(distance):
            _, least = distance_and_least(bare, distance)
            above = least > bare[bound]
            for index in np.argwhere(above.values):
                place = coordinates_of(cube, above, index)
                found.append(f"{distance} at {place} is above {bound}")
    return found

"""An estimated bound below the distance that it bounds cannot be right."""

import numpy as np
import xarray as xr

from stein_pipeline.arrays import Record
from stein_pipeline.cubes.open import axes_of
from stein_pipeline.cubes.series import best
from stein_pipeline.quantities.declaration import Kind
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import VARIABLES

# A distance is surely above its estimate less so many half-widths of its 95% interval.
SURELY = 2


def without_contradictions(cube: xr.Dataset) -> xr.Dataset:
    """All of a cell's estimates rest on the same states, and so all are withheld together."""
    axes = axes_of(cube)
    reasons = np.full(cube["status"].shape, "", dtype=object)
    for v in VARIABLES.values():
        if v.bounds and v.kind == Kind.ESTIMATE:
            distance = best(cube, v.bounds)
            parts = cube[v.name], distance.value, distance.value - SURELY * distance.error
            bound, seen, least = (x.transpose(*axes, ...).values for x in parts)
            for index in map(tuple, np.argwhere(bound < least - 1e-13)):
                reasons[index[: len(axes)]] = reasons[index[: len(axes)]] or (
                    f"the estimates are withheld, as {v.name} = {bound[index]:.2g} is below "
                    f"{v.bounds} = {seen[index]:.2g}: the states missed rare ones that matter, "
                    "or the pair is not what it claims to be"
                )
    if not (reasons != "").any():
        return cube
    sound = cube["status"].copy(data=reasons == "").drop_attrs()
    fills: Record = {v.name: v.fill for v in VARIABLES.values() if v.stage == "estimate"}
    fills |= {"rare": True, "status": cube["status"].copy(data=reasons)}
    fills["status_code"] = str(Status.WITHHELD)
    return cube.assign({name: cube[name].where(sound, fill) for name, fill in fills.items()})

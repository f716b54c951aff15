"""An estimated bound below the distance that it bounds cannot be right."""

import numpy as np
import xarray as xr

from stein_pipeline.arrays import Record
from stein_pipeline.cubes.open import axes_of
from stein_pipeline.cubes.series import best, estimated
from stein_pipeline.quantities.declaration import Kind
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import VARIABLES

# A distance is surely above its estimate less so many half-widths of its 95% interval.
SURELY = 2


def without_contradictions(cube: xr.Dataset) -> xr.Dataset:
    """All of a cell's estimates rest on the same states, and so all are withheld together.

    But a sharp bound may fall short by no more than its own error: then it alone is withheld.
    """
    axes, cube = axes_of(cube), cube.copy()
    reasons = np.full(cube["status"].shape, "", dtype=object)
    for v in VARIABLES.values():
        if not (v.bounds and v.kind == Kind.ESTIMATE):
            continue
        estimate, distance = estimated(cube, v.name), best(cube, v.bounds)
        least = distance.value - SURELY * distance.error - 1e-13
        if not (below := estimate.value < least).any():
            continue
        surely = estimate.value + SURELY * estimate.error < least
        bound, seen, found = (
            x.transpose(*axes, ...).values for x in (estimate.value, distance.value, surely)
        )
        for index in map(tuple, np.argwhere(found)):
            reasons[index[: len(axes)]] = reasons[index[: len(axes)]] or (
                f"the estimates are withheld, as {v.name} = {bound[index]:.2g} is below "
                f"{v.bounds} = {seen[index]:.2g}: the states missed rare ones that matter, "
                "or the pair is not what it claims to be"
            )
        cube.update({name: cube[name].where(~below) for name in (v.name, str(v.error))})
        note = f"{v.name} is withheld, as it came out below {v.bounds}, so raise states"
        notes = np.array(cube["notes"].values, dtype=object)
        for index in map(tuple, np.argwhere((below & ~surely).any(v.dims).values)):
            notes[index] = "; ".join(filter(None, [notes[index], note]))
        cube["notes"] = cube["notes"].copy(data=notes)
    if not (reasons != "").any():
        return cube
    sound = cube["status"].copy(data=reasons == "").drop_attrs()
    fills: Record = {v.name: v.fill for v in VARIABLES.values() if v.stage == "estimate"}
    fills |= {"rare": True, "status": cube["status"].copy(data=reasons)}
    fills["status_code"] = str(Status.WITHHELD)
    return cube.assign({name: cube[name].where(sound, fill) for name, fill in fills.items()})

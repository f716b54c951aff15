"""Withholding an estimated bound that is below the distance that it bounds."""

import numpy as np
import xarray as xr

from stein_pipeline.arrays import Record
from stein_pipeline.cubes.companions import companion_in, half_width
from stein_pipeline.cubes.open import axes_of, without_labels
from stein_pipeline.quantities.declaration import Kind, Role
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import VARIABLES

# A distance is surely above its estimate less so many half-widths of its 95% interval.
SURELY = 2


def without_contradictions(cube: xr.Dataset) -> xr.Dataset:
    """The cube without the estimated bounds that are below their distances, and with the reasons.

    All of a cell's estimates rest on the same states, and so all are withheld together. But a
    sharp bound may fall short by no more than its own error: then it alone is withheld.
    """
    labels = cube.coords
    cube = without_labels(cube)
    axes = axes_of(cube)
    reasons = np.full(cube["status"].shape, "", dtype=object)
    for v in VARIABLES.values():
        if not (v.bounds and v.kind == Kind.ESTIMATE and cube.variables[v.name].count()):
            continue
        distance, least = distance_and_least(cube, v.bounds)
        below = cube[v.name] < least
        if not below.any():
            continue
        surely = cube[v.name] + SURELY * half_width(cube, v.name) < least
        bounds, distances, found = (
            x.transpose(*axes, ...).values for x in (cube[v.name], distance, surely)
        )
        for index in map(tuple, np.argwhere(found)):
            cell = index[: len(axes)]
            reasons[cell] = reasons[cell] or (
                f"the estimates are withheld, as {v.name} = {bounds[index]:.2g} is below "
                f"{v.bounds} = {distances[index]:.2g}: the states missed rare ones that matter, "
                "or the pair is not what it claims to be"
            )
        cube.update({name: cube[name].where(~below) for name in (v.name, str(v.error))})
        note = f"{v.name} is withheld, as it came out below {v.bounds}, so raise states"
        notes = np.array(cube["notes"].values, dtype=object)
        for index in map(tuple, np.argwhere((below & ~surely).any(v.dims).values)):
            notes[index] = "; ".join(filter(None, [notes[index], note]))
        cube["notes"] = cube["notes"].copy(data=notes)
    if not (reasons != "").any():
        return cube.assign_coords(labels)
    sound = cube["status"].copy(data=reasons == "").drop_attrs()
    fills: Record = {v.name: v.fill for v in VARIABLES.values() if v.stage == "estimate"}
    fills |= {"rare": True, "status": cube["status"].copy(data=reasons)}
    fills["status_code"] = str(Status.WITHHELD)
    withheld = {name: cube[name].where(sound, fill) for name, fill in fills.items()}
    return cube.assign(withheld).assign_coords(labels)


def distance_and_least(cube: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """A distance, exact where that is known, and the value that it is surely above."""
    distance = cube[name]
    least = distance - SURELY * half_width(cube, name)
    if (exact := companion_in(cube, name, Role.EXACT)) is not None:
        distance, least = exact.fillna(distance), exact.fillna(least)
    return distance, least - 1e-13

"""The cube: the four stages' datasets, checked against each other."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.arrays import Array, Record
from stein_pipeline.cubes.contradictions import without_contradictions
from stein_pipeline.cubes.remainder import remainder_order
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import VARIABLES


def join(stages: Sequence[Mapping[Any, xr.Variable]], attrs: Record) -> xr.Dataset:
    """One dataset from the variables and coordinates of derive, simulate, estimate and compare."""
    data = {name: x for stage in stages for name, x in stage.items()}

    def texts(name: str) -> Array:
        return np.array([stage[name].values for stage in stages], dtype=object)

    # An error comes first, and then the earliest stage's fault.
    codes = texts("status_code")
    gravity = np.select([codes == Status.ERROR, codes != Status.OK], [2, 1])
    first = np.argmax(gravity, axis=0, keepdims=True)
    merged = {x: np.take_along_axis(texts(x), first, axis=0)[0] for x in ("status", "status_code")}
    merged["notes"] = np.frompyfunc(_all_notes, len(stages), 1)(*texts("notes"))
    for name, values in merged.items():
        data[name] = data[name].copy(data=np.asarray(values, dtype=object))
    data["remainder_order"] = data["status"]  # which holds its place
    covered = ~np.isnan(data["dimension"].values)
    if covered.any() and data["exact_embedding"].values[covered].all():
        attrs = attrs | {"exact_embedding": 1}
        for v in VARIABLES.values():
            data[v.name].attrs = v.attrs()
    declared = {name: data[name] for name in VARIABLES}
    coordinates = {dim: data[dim] for x in declared.values() for dim in x.dims}
    cube = without_contradictions(xr.Dataset(declared, coordinates, attrs))
    order = remainder_order(cube).variable
    order.attrs = VARIABLES["remainder_order"].attrs()
    cube["remainder_order"] = order
    return cube


def _all_notes(*notes: str) -> str:
    """The stages' notes on a cell as one text, with each remark once."""
    return "; ".join(dict.fromkeys(part for note in notes for part in note.split("; ") if part))

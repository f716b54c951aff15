"""The cube: the four stages' datasets, checked against each other and along n."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.arrays import Array, Record
from stein_pipeline.cubes.best_bound import best_bound_variables
from stein_pipeline.cubes.open import (
    axes_of,
    companion_in,
    half_width,
    has_numeric_n,
    with_answer_first,
    without_labels,
)
from stein_pipeline.quantities.declaration import Kind, Role
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import VARIABLES

# A distance is surely above its estimate less so many half-widths of its 95% interval.
SURELY = 2

# In standard errors. A false alarm needs a normal deviate this large: under 10⁻⁸ for each line
# along n.
ALARM = 6
ROUNDING = 1e-9  # a remainder below this is the rounding error of a fitted mean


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
    _withhold_fits(data, (codes == Status.NOT_FINITE).any(axis=0))
    covered = ~np.isnan(data["dimension"].values)
    if covered.any() and data["exact_embedding"].values[covered].all():
        attrs = attrs | {"exact_embedding": 1}
        for name in VARIABLES.keys() & data.keys():
            data[name].attrs = VARIABLES[name].attrs()
    declared = {name: data[name] for name in VARIABLES if name in data}
    coordinates = {dim: data[dim] for x in declared.values() for dim in x.dims}
    cube = without_contradictions(xr.Dataset(declared, coordinates, attrs))
    order = remainder_order(cube).variable
    order.attrs = VARIABLES["remainder_order"].attrs()
    return with_answer_first(cube, best_bound_variables(cube) | {"remainder_order": order})


def _withhold_fits(data: dict[Any, xr.Variable], is_not_finite: Array) -> None:
    """Blank the fit and the terms at the cells where any stage has met a value that is not finite.

    Such values may be too rare for the other stages' samples.
    """
    if not is_not_finite.any():
        return
    for v in VARIABLES.values():
        is_fitted = VARIABLES[v.of or v.name].fitted and v.name != "rank"
        if is_fitted or v.stage == "estimate":
            values = data[v.name].values.copy()
            values[is_not_finite] = v.fill
            data[v.name] = data[v.name].copy(data=values)


def _all_notes(*notes: str) -> str:
    """The stages' notes on a cell as one text, with each remark once."""
    return "; ".join(dict.fromkeys(part for note in notes for part in note.split("; ") if part))


def without_contradictions(cube: xr.Dataset) -> xr.Dataset:
    """The cube without the estimated bounds that are below their distances, and with the reasons.

    All of a cell's estimates rest on the same states, and so all are withheld together. But a
    sharp bound may fall short by no more than its own error: then it alone is withheld.
    """
    declared = [v for v in VARIABLES.values() if v.bounds and v.kind == Kind.ESTIMATE]
    estimated = [v for v in declared if not np.isnan(cube.variables[v.name].values).all()]
    if not estimated:
        return cube
    labels = cube.coords
    cube = without_labels(cube)
    axes = axes_of(cube)
    reasons = np.full(cube["status"].shape, "", dtype=object)
    for v in estimated:
        distance, least = distance_and_least(cube, str(v.bounds))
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


class Order(StrEnum):
    """The values of `remainder_order`."""

    NOT_MEASURED = "not measured"
    ZERO = "R is zero"
    ZERO_FOR_THE_TARGET = "the target's remainder is zero, but not all of R"
    NOT_RESOLVED = "R is not resolved: it may be zero"
    ONE_VALUE = "R is not zero; its order needs it to be resolved at two values of n"
    NOT_SMALLER = "R is not of smaller order: it falls more slowly than n^(-1/4), if at all"
    SMALLER = "R is of smaller order: it falls faster than n^(-1/4)"
    NOT_SETTLED = "R is not zero; this sample does not settle its order"


def remainder_order(cube: xr.Dataset) -> xr.DataArray:
    """For each cell, the `Order` of R on the cell's line along n."""
    x: Any = cube.variables  # which spare xarray from aligning coordinates
    exact = x["remainder_exact"]
    parts = [
        exact.fillna(x["remainder"]),
        (0 * exact).fillna(x["remainder_se"]),
        x["remainder_is_noise"] & exact.isnull(),
        x["C_exact"].fillna(x["C"]),
    ]
    along = ["n"] if has_numeric_n(cube) else []
    n = cube["n"].values if along else np.ones(1)
    verdicts = xr.apply_ufunc(
        lambda *line: str(_verdict(n, *map(np.atleast_1d, line))),
        *parts,
        input_core_dims=[along] * len(parts),
        vectorize=True,
        output_dtypes=[object],
    )
    return cube["remainder_exact"].copy(data=verdicts.set_dims(exact.sizes).values.copy())


def _verdict(n: Array, value: Array, se: Array, noise: Array, C: Array) -> Order:
    """The order of R on one line along n, from `value`, the size of Λ⁻¹R for the target.

    The theorem needs that to vanish as n grows.
    """
    known = np.isfinite(value) & (n > 0)
    if not known.any():
        return Order.NOT_MEASURED
    if value[known].max() < ROUNDING:
        return Order.ZERO_FOR_THE_TARGET if (C > 0).any() else Order.ZERO
    resolved = np.flatnonzero(known & ~noise & (value > 0))
    if not resolved.size:
        return Order.NOT_RESOLVED
    first, last = resolved[0], np.flatnonzero(known)[-1]
    if first == last:
        return Order.ONE_VALUE
    # Between a constant and the usual n^(−1/2), the line is drawn at n^(−1/4).
    line = (n[last] / n[first]) ** -0.25
    gap = (value[last] - line * value[first]) / max(np.hypot(se[last], line * se[first]), 1e-12)
    if gap > ALARM and not noise[last]:
        return Order.NOT_SMALLER
    if gap < -2:
        return Order.SMALLER
    return Order.NOT_SETTLED

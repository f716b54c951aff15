"""The cube: the four stages' datasets, and the one check that looks across cells."""

import numpy as np
import xarray as xr

from stein_pipeline.arrays import Array
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import VARIABLES

# In standard errors. A false alarm needs a normal deviate this large: under 10⁻⁸ for each line
# along n.
ALARM = 6


def join(stages: list[xr.Dataset]) -> xr.Dataset:
    """One dataset from those of derive, simulate, estimate and compare."""
    data = {name: x for stage in stages for name, x in stage.data_vars.items() if name in VARIABLES}

    def texts(name: str) -> Array:
        return np.array([stage[name].values for stage in stages], dtype=object)

    # An error comes first, and then the earliest stage's fault.
    codes = texts("status_code")
    first = np.argmax(1 * (codes != Status.OK) + (codes == Status.ERROR), axis=0, keepdims=True)
    merged = {x: np.take_along_axis(texts(x), first, axis=0)[0] for x in ("status", "status_code")}
    merged["notes"] = np.frompyfunc(_all_notes, len(stages), 1)(*texts("notes"))
    for name, values in merged.items():
        data[name] = stages[0][name].copy(data=np.asarray(values, dtype=object))
    cube = xr.Dataset(data, attrs=stages[0].attrs)
    order = remainder_order(cube).drop_attrs()
    cube["remainder_order"] = order.assign_attrs(VARIABLES["remainder_order"].attrs())
    return cube[list(VARIABLES)]


def _all_notes(*notes: str) -> str:
    return "; ".join(dict.fromkeys(part for note in notes for part in note.split("; ") if part))


def remainder_order(cube: xr.Dataset) -> xr.DataArray:
    exact = cube["remainder_exact"]
    parts = [
        exact.fillna(cube["remainder"]),
        (0 * exact).fillna(cube["remainder_se"]),
        cube["remainder_is_noise"] & exact.isnull(),
    ]
    along = ["n"] if "n" in exact.dims else []
    n = cube["n"].values if along else np.ones(1)
    verdicts = xr.apply_ufunc(
        lambda *line: _verdict(n, *map(np.atleast_1d, line)),
        *parts,
        input_core_dims=[along] * 3,
        vectorize=True,
        output_dtypes=[object],
    )
    result: xr.DataArray = verdicts.broadcast_like(exact).transpose(*exact.dims).copy()
    return result


def _verdict(n: Array, value: Array, se: Array, noise: Array) -> str:
    """The theorem needs Λ⁻¹R to vanish as n grows; `value` is its size for the target."""
    known = np.isfinite(value) & (n > 0)
    if not known.any():
        return "not measured"
    if not value[known].any():
        return "R is zero"
    resolved = np.flatnonzero(known & ~noise & (value > 0))
    if not resolved.size:
        return "R is not resolved: it may be zero"
    first, last = resolved[0], np.flatnonzero(known)[-1]
    if first == last:
        return "R is not zero; its order needs it to be resolved at two values of n"
    # Between a constant and the usual n^(−1/2), the line is drawn at n^(−1/4).
    line = (n[last] / n[first]) ** -0.25
    gap = (value[last] - line * value[first]) / max(np.hypot(se[last], line * se[first]), 1e-12)
    if gap > ALARM and not noise[last]:
        return "R is not of smaller order: it falls more slowly than n^(-1/4), if at all"
    if gap < -2:
        return "R is of smaller order: it falls faster than n^(-1/4)"
    return "R is not zero; this sample does not settle its order"

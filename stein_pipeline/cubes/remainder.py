"""The one check that looks across cells: whether R is of smaller order along n."""

from enum import StrEnum
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.arrays import Array
from stein_pipeline.cubes.open import has_numeric_n

# In standard errors. A false alarm needs a normal deviate this large: under 10⁻⁸ for each line
# along n.
ALARM = 6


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
    if not value[known].any():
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

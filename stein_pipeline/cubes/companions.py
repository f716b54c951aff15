"""The variables that go with an estimate in a cube: its error, its exact value and its flags."""

from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.quantities.declaration import Kind, Role
from stein_pipeline.quantities.variables import VARIABLES, companion

Z_95 = 1.96  # standard errors in the half-width of a 95% interval


def companion_in(cube: xr.Dataset, name: str, role: Role) -> xr.DataArray | None:
    """The variable that has this role for `name`, if one is declared and the cube holds it."""
    found = companion(name, role)
    return cube[found] if found and found in cube else None


def has_margin(name: str) -> bool:
    """Whether a variable's error is a 95% margin, and not a standard error."""
    error = VARIABLES[name].error if name in VARIABLES else None
    return error is not None and VARIABLES[error].kind == Kind.MARGIN


def widest_gap(value: xr.DataArray, low: xr.DataArray, high: xr.DataArray) -> xr.DataArray:
    """How far the further end of each interval is from its value."""
    x = value.variable  # which spares xarray from aligning coordinates
    gap: Any = np.maximum(high.variable - x, x - low.variable)
    return value.copy(deep=False, data=gap.transpose(*value.dims).values)


def half_width(cube: xr.Dataset, name: str) -> xr.DataArray:
    """The half-width of an estimate's 95% interval, or 0 if the cube has no error for it."""
    low, high = (companion_in(cube, name, role) for role in (Role.LOW, Role.HIGH))
    if low is not None and high is not None:
        return widest_gap(cube[name], low, high)
    error = companion_in(cube, name, Role.ERROR)
    if error is None:
        return 0 * cube[name]
    return error if has_margin(name) else Z_95 * error

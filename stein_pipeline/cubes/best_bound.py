"""Which of a cell's bounds on the Kolmogorov distance is the one to quote."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from stein_pipeline.arrays import Array
from stein_pipeline.quantities.variables import VARIABLES, bounds_on, exact_of


class Choice(NamedTuple):
    """The best bound in each cell. Where there is none, it is NaN and its name is empty."""

    value: Array
    se: Array  # 0 for a guarantee
    is_guarantee: Array
    name: Array  # of its variable, as in "kolmogorov_bound"


def choose_bound(cube: xr.Dataset) -> Choice:
    """The least guarantee, or else the least estimated bound, in the shape of `kolmogorov`.

    An estimate that has no standard error comes last.
    """
    like = cube.variables["kolmogorov"]

    def values_of(name: str) -> Array:
        if name not in cube.variables:
            return np.full(like.shape, np.nan)
        x: Any = cube.variables[name]
        return np.asarray(x.set_dims(like.sizes).values)

    value = se = np.full(like.shape, np.nan)
    trust = np.zeros(like.shape)
    name = np.full(like.shape, "", dtype=object)
    for v in bounds_on("kolmogorov"):
        exact = values_of(exact_of(v.name) or v.name)  # a closed form is exact itself
        is_exact = ~np.isnan(exact)
        new = np.where(is_exact, exact, values_of(v.name))
        new_se = np.where(is_exact, 0, values_of(f"{v.name}_se"))
        new_trust = np.sum([~np.isnan(new), ~np.isnan(new + new_se), is_exact], axis=0)
        is_better = np.where(new_trust == trust, new < value, new_trust > trust)
        value = np.where(is_better, new, value)
        se = np.where(is_better, new_se, se)
        name = np.where(is_better, v.name, name)
        trust = np.maximum(new_trust, trust)
    return Choice(value, se, np.asarray(trust == 3), name)


def best_bound_variables(cube: xr.Dataset) -> dict[str, xr.Variable]:
    """The variables that hold each cell's best bound."""
    best = choose_bound(cube)
    arrays = {"best_bound": best.value, "best_bound_se": best.se, "guaranteed": best.is_guarantee}
    dims = cube.variables["kolmogorov"].dims
    return {name: xr.Variable(dims, x, VARIABLES[name].attrs()) for name, x in arrays.items()}

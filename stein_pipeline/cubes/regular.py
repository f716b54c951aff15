"""Any selection from a cube, in the shape that figures and summaries expect."""

import os
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.cubes.open import axes_of, completed, is_text, open_cube, with_inner_names
from stein_pipeline.errors import InputError
from stein_pipeline.quantities.variables import DIMENSIONS, LABELS, VARIABLES

Cube = xr.Dataset | str | os.PathLike[str]


def loaded(cube: Cube) -> xr.Dataset:
    if not isinstance(cube, xr.Dataset | str | os.PathLike):
        raise InputError(f"a cube is an xarray Dataset or a path, but not a {type(cube).__name__}.")
    return with_inner_names(cube.compute() if isinstance(cube, xr.Dataset) else open_cube(cube))


def regular(cube: Cube) -> xr.Dataset:
    """Completed, with each dimension that a selection took away, and with each axis in order."""
    data = loaded(cube)
    data = data.reset_index(
        [x for x in data.dims if len(data.xindexes.get_all_coords(x, "ignore")) > 1]
    )
    data = data.drop_vars([name for name in data.data_vars if name not in VARIABLES])
    chosen = [str(name) for name, x in data.coords.items() if not x.ndim and name not in DIMENSIONS]
    axes = [*axes_of(data), *chosen]
    data = data.assign_coords({x: _labels(data, x) for x in axes if x not in data.coords})
    data = data.drop_vars([name for name in data.coords if name not in (*axes, *DIMENSIONS)])
    data = data.expand_dims(chosen)
    for axis in axes:
        data = _each_once(data, axis)
    for dim, labels in ({"i": [1], "j": [1], "point": [1]} | LABELS).items():
        if dim not in data.coords:
            data = data.assign_coords({dim: list(labels)})
        elif dim not in data.dims:
            along = [v.name for v in VARIABLES.values() if dim in v.dims and v.name in data]
            label, data = [data[dim].item()], data.drop_vars(dim)
            data = data.assign({name: data[name].expand_dims(dim, -1) for name in along})
            data = data.assign_coords({dim: label})
    data = data.assign({name: _as_declared(data, str(name), axes) for name in data.data_vars})
    ordered = [x for x in axes if is_text(data, x) or data.indexes[x].is_monotonic_increasing]
    return completed(
        data.sortby([x for x in axes if x not in ordered] or []) if ordered != axes else data
    )


def _labels(cube: xr.Dataset, dim: str) -> list[str]:
    """For stacked or picked cells. They are text, so that no position is taken for a value."""
    along = {str(name).rstrip(): x.values for name, x in cube.coords.items() if x.dims == (dim,)}
    return [
        ", ".join(f"{name}={values[k]}" for name, values in along.items()) or f"position {k}"
        for k in range(cube.sizes[dim])
    ]


def _each_once(cube: xr.Dataset, axis: str) -> xr.Dataset:
    if cube.indexes[axis].is_unique:
        return cube
    once = cube.drop_duplicates(axis)
    if not once.sel({axis: cube[axis].values}).equals(cube):
        raise InputError(f"different cells have the same {axis.rstrip()}. Give them an axis.")
    return once


def _as_declared(cube: xr.Dataset, name: str, axes: list[str]) -> xr.DataArray:
    """`where` turns flags into floats, puts NaN into text, and may add a dimension."""
    v, x = VARIABLES[name], cube[name]
    if v.dtype is not float and (x.dtype != v.dtype or x.isnull().any()):
        x = x.astype(object).fillna(False if v.dtype is bool else "").astype(v.dtype)
    if x.dims == (dims := (*axes, *v.dims)):
        return x
    if (spare := [dim for dim in x.dims if dim not in dims]) and x.size:
        largest: Any = np.fmax if v.dtype is float else np.maximum
        for dim in spare:
            x = x.reduce(largest.reduce, [dim], keep_attrs=True)
    return x.expand_dims({dim: cube[dim].values for dim in dims if dim not in x.dims}).transpose(
        *dims, ...
    )

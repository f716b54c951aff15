"""The cells and variables that a user asks for, and any selection in the shape of a whole cube."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.cubes.open import (
    Cube,
    axes_of,
    axis_label,
    is_text,
    load_cube,
    names_in_store,
    with_all_variables,
    with_inner_names,
)
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.quantities.declaration import Variable
from stein_pipeline.quantities.variables import DIMENSIONS, LABELS, VARIABLES


def select(cube: xr.Dataset, selections: Sequence[str]) -> xr.Dataset:
    """The slice for selections such as `n=1e4` and `p=0.3,0.5`. No dimension is dropped."""
    for selection in selections:
        name, equals, texts = (part.strip() for part in selection.partition("="))
        if not equals:
            raise InputError(f"'{selection}' is not a selection. Write one as n=1e4 or p=0.3,0.5.")
        if name not in cube.dims:
            raise InputError(f"the cube has no axis '{name}'. {suggest(name, map(str, cube.dims))}")
        values = cube[name].values
        whole = [x for x in (selection.partition("=")[2], texts) if x in values.tolist()]
        parts = whole[:1] or [text.strip() for text in texts.split(",")]  # a text may hold commas
        found = {_position(name, text, values) for text in parts}
        cube = cube.isel({name: sorted(found)})
    return cube


def _position(name: str, text: str, values: Any) -> int:
    """Where the value that a user typed lies among the `values` of the dimension `name`."""
    if values.dtype.kind not in "iuf":
        if text not in values.tolist():
            raise InputError(f"{name}={text} is not in the cube. {suggest(text, values.tolist())}")
        return int(values.tolist().index(text))
    try:
        wanted = float(text)
    except ValueError:
        raise InputError(f"{name}={text}: that is not a number.") from None
    nearest = int(np.argmin(np.abs(values - wanted)))
    if not abs(values[nearest] - wanted) <= 1e-12 * abs(values[nearest]):
        around = [*values[values < wanted][-1:], *values[values > wanted][:1]] or values[:2]
        listed = " and ".join(f"{name}={x}" for x in around)
        raise InputError(f"{name}={text} is not in the grid. Nearest: {listed}.")
    return nearest


def evenly_spaced(values: Any, most: int) -> Any:
    """At most so many entries of an array, spread evenly from its first to its last."""
    return values[np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]


def under_inner_names(cube: xr.Dataset, wanted: Sequence[str]) -> tuple[xr.Dataset, list[str]]:
    """The cube and the wanted variables under inner names. An unknown variable is refused."""
    cube = with_inner_names(cube)
    inner = {stored: name for name, stored in names_in_store(cube).items()}
    names = [inner.get(name, name) for name in wanted]
    for name in names:
        if name not in cube:
            raise InputError(f"the cube has no variable '{name}'. {suggest(name, map(str, cube))}")
    return cube, names


def quantities(cube: xr.Dataset) -> list[str]:
    """The variables with one number for each cell or test function, without their companions."""
    companions = {v.name for v in VARIABLES.values() if v.of in cube}
    dims = {*axes_of(cube), "h"}
    declared_first = dict.fromkeys([*(x for x in VARIABLES if x in cube), *map(str, cube)])
    arrays = {name: cube.variables[name] for name in declared_first if name not in companions}
    return [name for name, x in arrays.items() if x.dtype.kind == "f" and set(x.dims) <= dims]


def as_whole_cube(cube: Cube) -> xr.Dataset:
    """A selection in the shape of a whole cube: every variable and dimension, with sorted axes."""
    data = load_cube(cube)
    stacked = [x for x in data.dims if len(data.xindexes.get_all_coords(x, "ignore")) > 1]
    data = data.reset_index(stacked)
    data = data.drop_vars([name for name in data.data_vars if name not in VARIABLES])
    chosen = [str(name) for name, x in data.coords.items() if not x.ndim and name not in DIMENSIONS]
    axes = [*axes_of(data), *chosen]
    data = data.assign_coords({x: _cell_labels(data, x) for x in axes if x not in data.coords})
    data = data.drop_vars([name for name in data.coords if name not in (*axes, *DIMENSIONS)])
    data = data.expand_dims(chosen)
    for axis in axes:
        data = _without_repeats(data, axis)
    data = _with_declared_dimensions(data)
    changed = [
        v for v in VARIABLES.values() if v.name in data and not _is_as_declared(data, v, axes)
    ]
    data = data.assign({v.name: _as_declared(data, v, axes) for v in changed})
    for axis in axes:
        if not (is_text(data, axis) or data.indexes[axis].is_monotonic_increasing):
            data = data.sortby(axis)
    return with_all_variables(data)


def _cell_labels(cube: xr.Dataset, dim: str) -> list[str]:
    """Labels for a dimension of stacked or picked cells.

    They are text, so that no position is taken for a value.
    """
    along = {axis_label(name): x.values for name, x in cube.coords.items() if x.dims == (dim,)}
    return [
        ", ".join(f"{name}={values[k]}" for name, values in along.items()) or f"position {k}"
        for k in range(cube.sizes[dim])
    ]


def _without_repeats(cube: xr.Dataset, axis: str) -> xr.Dataset:
    """The cube with each value of an axis once. Different cells at one value are refused."""
    if cube.indexes[axis].is_unique:
        return cube
    once = cube.drop_duplicates(axis)
    if not once.sel({axis: cube[axis].values}).equals(cube):
        raise InputError(f"different cells have the same {axis_label(axis)}. Give them an axis.")
    return once


def _with_declared_dimensions(cube: xr.Dataset) -> xr.Dataset:
    """The cube with each dimension such as `h` or `i` that a selection took away."""
    for dim, labels in ({"i": [1], "j": [1], "point": [1]} | LABELS).items():
        if dim not in cube.coords:
            cube = cube.assign_coords({dim: list(labels)})
        elif dim not in cube.dims:
            label = cube[dim].item()
            cube = cube.drop_vars(dim)
            along = [v.name for v in VARIABLES.values() if dim in v.dims and v.name in cube]
            cube = cube.assign({name: cube[name].expand_dims(dim, -1) for name in along})
            cube = cube.assign_coords({dim: [label]})
    return cube


def _is_as_declared(cube: xr.Dataset, v: Variable, axes: list[str]) -> bool:
    """Whether a variable has its declared dimensions and type, and no NaN in a text."""
    x = cube.variables[v.name]
    typed = v.dtype is float or (x.dtype == v.dtype and not x.isnull().any())
    return typed and x.dims == (*axes, *v.dims)


def _as_declared(cube: xr.Dataset, v: Variable, axes: list[str]) -> xr.Variable:
    """A variable with its declared type and dimensions.

    xarray's `where` turns flags into floats, puts NaN into text, and may add a dimension.
    """
    x: Any = cube.variables[v.name]
    if v.dtype is not float:
        x = x.astype(object).fillna(False if v.dtype is bool else "").astype(v.dtype)
    dims = (*axes, *v.dims)
    largest: Any = np.fmax if v.dtype is float else np.maximum
    for dim in x.dims:
        if dim not in dims and x.size:
            x = x.reduce(largest.reduce, [dim], keep_attrs=True)
    sizes = {dim: cube.sizes[dim] for dim in (*dims, *x.dims)}
    declared: xr.Variable = x.set_dims(sizes)
    return declared

"""Opening a store, and what every reader of a cube needs: its axes, and each estimate's error."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.cubes.best_bound import best_bound_variables
from stein_pipeline.errors import InputError
from stein_pipeline.quantities.declaration import Group, Kind, Role
from stein_pipeline.quantities.names import inner_name, stored_names
from stein_pipeline.quantities.variables import DIMENSIONS, LEADING, VARIABLES, companion, is_fitted
from stein_pipeline.storage.contents import read_whole
from stein_pipeline.storage.files import check_format

Cube = xr.Dataset | str | os.PathLike[str]  # what the public functions take
_RENAMED_AXES = {inner_name(name) for name in (*VARIABLES, *DIMENSIONS)}
_ORDER = [*LEADING, *(v.name for group in Group for v in VARIABLES.values() if v.group == group)]

Z_95 = 1.96  # standard errors in the half-width of a 95% interval


def open_cube(path: str | os.PathLike[str]) -> xr.Dataset:
    """A cube, or a stage's store, in memory.

    Parameters
    ----------
    path : str or path-like
        The store, the study's folder that holds `cube.zarr`, or a store's URL that xarray opens.

    Returns
    -------
    xarray.Dataset
        With a dimension for each axis of the grid, and others such as `i`, `j` and
        `nominal_level`. The answer's variables come first.

    Raises
    ------
    InputError
        If there is no such store, if it has lost some of its files, or if a newer
        stein-pipeline wrote it.

    Examples
    --------
    >>> cube = sp.open_cube("results/runs/cube.zarr")
    >>> print(f"{cube.A_exact.sel(n=100, p=0.5, d=2):.3f}")
    1.037
    """
    store = path if isinstance(path, str) and "://" in path else _store_in(Path(path))
    cube = read_whole(store)
    if "format_version" not in cube.attrs:
        raise InputError(f"{store}: was not written by stein-pipeline.")
    check_format(cube.attrs["format_version"], store)
    cube = with_inner_names(with_plain_text(cube))
    # An older cube has no groups, and calls what is fitted exact, or a guarantee.
    for v in VARIABLES.values():
        if v.name in cube.variables:
            v = v if v.error in cube.variables else replace(v, error=None)
            about = v.attrs(is_fitted(cube.attrs))
            cube.variables[v.name].attrs |= {name: about[name] for name in ("kind", "group")}
    is_older = {"kolmogorov", "kolmogorov_bound"} <= set(cube) and "best_bound" not in cube
    cube = with_answer_first(cube, best_bound_variables(cube) if is_older else {})
    return with_stored_names(cube).drop_encoding()  # so that a slice can be saved in any format


def with_answer_first(cube: xr.Dataset, added: Mapping[str, xr.Variable]) -> xr.Dataset:
    """The cube with the `added` variables: first those that lead, and then group by group."""
    data = {str(name): cube.variables[name] for name in cube.data_vars} | dict(added)
    in_order = {name: data[name] for name in _ORDER if name in data}
    return xr.Dataset(in_order | data, cube.coords, cube.attrs)


def _store_in(folder: Path) -> Path:
    """The cube of a study's folder, or else the folder itself, which must exist."""
    store = folder.expanduser()
    if (store / "cube.zarr").is_dir():
        return store / "cube.zarr"
    if not store.is_dir():
        raise InputError(f"{store}: there is no such store. Cubes are <results>/<study>/cube.zarr.")
    return store


def load_cube(cube: Cube) -> xr.Dataset:
    """A dataset, or the store at a path, in memory and under inner names."""
    if not isinstance(cube, xr.Dataset | str | os.PathLike):
        raise InputError(f"a cube is an xarray Dataset or a path, but not a {type(cube).__name__}.")
    return with_inner_names(cube.compute() if isinstance(cube, xr.Dataset) else open_cube(cube))


def with_plain_text(cube: xr.Dataset) -> xr.Dataset:
    """The cube with Python's strings in the place of a store's, which have a fixed width."""
    variables = {name: cube.variables[name] for name in cube.data_vars}
    texts = {name: x for name, x in variables.items() if x.dtype.kind == "U"}
    return cube.assign({name: x.astype(object) for name, x in texts.items()})


def with_inner_names(cube: xr.Dataset) -> xr.Dataset:
    """The cube under the names that the package uses inside, as `quantities.names` describes.

    They differ from the stored ones only where a user's axis has the name of a declared variable.
    """
    if _RENAMED_AXES.intersection(cube.coords):
        return cube
    # A store labels an axis with its name, and a declared dimension with its meaning.
    labels = {str(name): cube.variables[name].attrs.get("long_name") for name in cube.coords}
    axes = [
        name
        for name, label in labels.items()
        if label == name or not (name in DIMENSIONS or label in DIMENSIONS.values())
    ]
    inner = {stored: name for name, stored in stored_names(axes).items()}
    renaming = {old: new for old, new in inner.items() if old in cube.variables}
    return cube.rename(renaming) if renaming else cube  # even an empty renaming is slow


def names_in_store(cube: xr.Dataset) -> dict[str, str]:
    """The renaming that undoes `with_inner_names`."""
    names = stored_names(str(name) for name in cube.coords if name not in DIMENSIONS)
    return {inner: stored for inner, stored in names.items() if inner in cube.variables}


def with_stored_names(cube: xr.Dataset) -> xr.Dataset:
    """A cube that has its inner names, under those that users see."""
    renaming = names_in_store(cube)
    return cube.rename(renaming) if renaming else cube


def with_all_variables(cube: xr.Dataset) -> xr.Dataset:
    """The cube under inner names, with each variable that it lacks added as unknown."""
    cube = with_inner_names(cube)
    axes = axes_of(cube)
    blanks: dict[str, Any] = {}
    for v in VARIABLES.values():
        if v.name not in cube:
            dims = [*axes, *(dim for dim in v.dims if dim in cube.dims)]
            blanks[v.name] = dims, np.full([cube.sizes[dim] for dim in dims], v.fill, v.dtype)
    return cube.assign(blanks) if blanks else cube


def without_labels(cube: xr.Dataset) -> xr.Dataset:
    """The cube without its coordinates, which xarray would align in every sum or product."""
    return cube.drop_vars(list(cube.coords))


def axes_of(cube: xr.Dataset) -> list[str]:
    """The grid's axes: the dimensions along which the cells lie."""
    dims = cube["status"].dims if "status" in cube else cube.dims
    return [str(dim) for dim in dims if dim not in DIMENSIONS]


def axis_label(axis: Hashable) -> str:
    """The name that the user gave to an axis, from its inner name."""
    return str(axis).rstrip()


def is_text(cube: xr.Dataset, axis: str) -> bool:
    """Whether an axis's values are anything but numbers."""
    return cube[axis].dtype.kind not in "iuf"


def has_numeric_n(cube: xr.Dataset) -> bool:
    """Whether the cube has an axis n of numbers, along which rates can be fitted."""
    return "n" in cube.dims and not is_text(cube, "n")


def coordinates_of(cube: xr.Dataset | xr.DataArray, values: xr.DataArray, index: Any) -> str:
    """The coordinates in the cube of one entry of `values`, as in "n=100, p=0.5"."""
    entry = cube.coords.to_dataset().isel(dict(zip(values.dims, index, strict=True)))
    chosen = [name for name in (*values.dims, *entry.coords) if name in entry.coords]
    names = dict.fromkeys(name for name in chosen if not entry[name].ndim)
    return ", ".join(f"{axis_label(name)}={entry[name].item()}" for name in names)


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

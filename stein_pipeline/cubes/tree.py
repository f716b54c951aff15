"""A cube's variables in their groups."""

import os
from pathlib import Path

import xarray as xr

from stein_pipeline.cubes.open import Cube, load_cube, names_in_store
from stein_pipeline.quantities.declaration import Group, Role
from stein_pipeline.quantities.variables import VARIABLES

OTHER = "other"  # the group of the variables that a user has added


def open_tree(path: Cube) -> xr.DataTree:
    """A cube with a child for each group of variables, without those that are all unknown.

    Parameters
    ----------
    path : xarray.Dataset, str or path-like
        A cube, its store, or a results folder.

    Returns
    -------
    xarray.DataTree
        Its children are those of `answer`, `embedding`, `terms`, `bounds`, `distances`, `sizes`
        and `diagnostics` that hold anything. For a results folder, they are under a child for each
        study.

    Raises
    ------
    InputError
        As `open_cube` does.

    Examples
    --------
    >>> tree = sp.open_tree("results")  # which holds results/runs/cube.zarr
    >>> print(f"{tree['runs/terms'].A_exact.sel(n=100, p=0.5, d=2):.3f}")
    1.037
    """
    if isinstance(path, str | os.PathLike):
        stores = sorted(Path(path).expanduser().glob("*/cube.zarr"))
        if stores:
            return xr.DataTree(children={x.parent.name: open_tree(x) for x in stores})
    cube = load_cube(path)
    names: dict[str, list[str]] = {str(group): [] for group in (*Group, OTHER)}
    for name in map(str, cube.data_vars):
        if _holds_anything(cube, name):
            names[VARIABLES[name].group if name in VARIABLES else OTHER].append(name)
    renaming = names_in_store(cube)
    children = {}
    for group in filter(names.get, names):
        part = cube[names[group]].drop_attrs(deep=False)
        part = part.rename({old: new for old, new in renaming.items() if old in part.variables})
        children[group] = xr.DataTree(part)
    # The root has no coordinates, as an axis may have a group's name.
    return xr.DataTree(xr.Dataset(attrs=cube.attrs), children)


def _holds_anything(cube: xr.Dataset, name: str) -> bool:
    """Whether a variable has any value. A flag for noise has none where its estimate has none."""
    v = VARIABLES.get(name)
    if v and v.role == Role.IS_NOISE and v.of in cube:
        return _holds_anything(cube, str(v.of))
    x = cube.variables[name]
    return bool((x != "").any() if x.dtype.kind in "OU" else x.count())

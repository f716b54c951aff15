"""The cells and the variables that a user asks for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.cubes.open import axes_of, names_in_store, with_inner_names
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.quantities.variables import VARIABLES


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
    return [
        str(name)
        for name, x in cube.data_vars.items()
        if x.dtype.kind == "f" and set(x.dims) <= dims and name not in companions
    ]

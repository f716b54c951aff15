"""The cells and the variables that a user asks for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.cubes.open import axes_of, names_in_store, with_inner_names
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.quantities.variables import VARIABLES

COMPANIONS = ("_se", "_margin", "_exact", "_is_noise")
ENDS = ("_low", "_high")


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


def inner(cube: xr.Dataset, wanted: Sequence[str]) -> tuple[xr.Dataset, list[str]]:
    """The cube and the wanted variables, under inner names."""
    cube = with_inner_names(cube)
    inner = {stored: name for name, stored in names_in_store(cube).items()}
    return cube, [inner.get(name, name) for name in wanted]


def quantities(cube: xr.Dataset, wanted: Sequence[str] = ()) -> list[str]:
    """The numeric variables to show; their errors and exact values go with them."""
    for name in wanted:
        if name not in cube:
            raise InputError(f"the cube has no variable '{name}'. {suggest(name, map(str, cube))}")
    shown = {*axes_of(cube), "h"}
    return list(wanted) or [
        str(name)
        for name, x in cube.data_vars.items()
        if x.dtype.kind == "f" and set(x.dims) <= shown and not _goes_with(str(name), cube)
    ]


def _goes_with(name: str, cube: xr.Dataset) -> bool:
    """Whether this is the error, exact value or noise flag of another of the cube's variables."""
    return name in VARIABLES and VARIABLES[name].of in cube

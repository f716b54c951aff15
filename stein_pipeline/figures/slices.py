"""Which cells of a cube a figure shows, whatever the model's axes are."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.answers.values import COSINE, SINE, best_values, h_to_show
from stein_pipeline.cubes.open import axes_of, has_numeric_n, is_text
from stein_pipeline.cubes.selection import evenly_spaced
from stein_pipeline.figures.style import DoesNotApply

TRIG_NAMES = {SINE: "sin", COSINE: "cos"}


def for_one_h(cube: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The cube at the test function that figures show, and a label with its formula."""
    h = h_to_show(cube)
    return cube.sel(h=h), formula(h)


def formula(h: str) -> str:
    """A test function's formula for a label, or its name if it has no short one."""
    return rf"$h(w)=\{TRIG_NAMES[h]}(t\cdot w)$" if h in TRIG_NAMES else f"$h$ = {h}"


def drawable(cube: xr.Dataset, *names: str) -> xr.DataArray:
    """Whether each cell has a value of any of these variables that a logarithmic axis can show."""
    positive = [best_values(cube, name).upper > 0 for name in names]
    found: xr.DataArray = xr.concat(positive, "_").any("_")
    return found


def main_axis(cube: xr.Dataset) -> str:
    """The axis to draw along: n, or else the longest axis, of numbers if there is one."""
    axes = axes_of(cube)
    if not axes:
        raise DoesNotApply
    if has_numeric_n(cube):
        return "n"
    return max(axes, key=lambda x: (cube.sizes[x] > 1, not is_text(cube, x), cube.sizes[x]))


def typical_cell(
    cube: xr.Dataset, usable: xr.DataArray, free: tuple[str, ...] = ()
) -> dict[str, Any]:
    """A value for each axis but the `free` ones, which leaves a slice that is worth drawing.

    Of the slices with about the most `usable` cells, it is the one nearest the grid's middle.
    """
    if not usable.any():
        raise DoesNotApply
    fixed = [axis for axis in axes_of(cube) if axis not in free]
    # A rare cell counts half, which matters only where much of a slice is rare.
    weight = xr.ones_like(cube["rare"], dtype=float).where(~cube["rare"], 0.5)
    score = (usable * weight).sum(free).transpose(*fixed).values
    good = np.argwhere(np.atleast_1d(score >= 0.85 * score.max()))
    middle = (np.array(score.shape or (1,)) - 1) / 2
    index = good[np.argmin(((good - middle) ** 2).sum(axis=1))]
    return {axis: cube[axis][k].item() for axis, k in zip(fixed, index, strict=False)}


def panels(cube: xr.Dataset, x: str, usable: xr.DataArray) -> tuple[int, list[dict[str, Any]]]:
    """The number of columns, and the values of the other axes in each of at most nine panels."""
    varying = [axis for axis in axes_of(cube) if axis != x and cube.sizes[axis] > 1][:2]
    fixed = typical_cell(cube, usable, (x, *varying))
    present = (usable.any([dim for dim in usable.dims if dim != axis]).values for axis in varying)
    values = [
        evenly_spaced(cube[a].values[ok], 3).tolist()
        for a, ok in zip(varying, present, strict=True)
    ]
    cells = [dict(zip(varying, chosen, strict=True)) | fixed for chosen in product(*values)]
    return len(values[-1]) if values else 1, cells


def has_coupling(cube: xr.Dataset) -> bool:
    """Whether the model has pairs, and so may have bounds, in any cell that it covers."""
    flags = cube["has_coupling"]  # which is true where nothing is known
    return bool(flags.all() or (flags & cube["dimension"].notnull()).any())

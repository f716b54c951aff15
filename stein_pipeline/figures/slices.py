"""Which cells of a cube a figure shows, whatever the model's axes are."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.cubes.open import axes_of, has_numeric_n, is_text
from stein_pipeline.cubes.series import h_to_show
from stein_pipeline.figures.style import DoesNotApply, spread


def for_one_h(cube: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The cube at the test function that figures show, and a label with its formula."""
    h = h_to_show(cube)
    return cube.sel(h=h), formula(h)


def formula(h: str) -> str:
    return rf"$h(w)=\{h[:3]}(t\cdot w)$" if h.endswith("target") else f"$h$ = {h}"


def main_axis(cube: xr.Dataset) -> str:
    """n, or else the longest axis, of numbers if there is one."""
    axes = axes_of(cube)
    if not axes:
        raise DoesNotApply
    if has_numeric_n(cube):
        return "n"
    return max(axes, key=lambda x: (cube.sizes[x] > 1, not is_text(cube, x), cube.sizes[x]))


def typical(cube: xr.Dataset, usable: xr.DataArray, free: tuple[str, ...] = ()) -> dict[str, Any]:
    """Values of the axes but the `free` ones: where most cells are usable, then near the middle."""
    if not usable.any():
        raise DoesNotApply
    fixed = [axis for axis in axes_of(cube) if axis not in free]
    score = (usable * (2 - 1 * cube["rare"])).sum(free).transpose(*fixed).values
    # Rare cells count less, but only while most of a line is rare.
    good = np.argwhere(np.atleast_1d(score >= 0.85 * score.max()))
    middle = (np.array(score.shape or (1,)) - 1) / 2
    index = good[np.argmin(((good - middle) ** 2).sum(axis=1))]
    return {axis: cube[axis][k].item() for axis, k in zip(fixed, index, strict=False)}


def panels(cube: xr.Dataset, x: str, usable: xr.DataArray) -> tuple[int, list[dict[str, Any]]]:
    """The number of columns, and the values of the other axes in each of at most nine panels."""
    varying = [axis for axis in axes_of(cube) if axis != x and cube.sizes[axis] > 1][:2]
    fixed = typical(cube, usable, (x, *varying))
    present = (usable.any([dim for dim in usable.dims if dim != axis]).values for axis in varying)
    values = [
        spread(cube[a].values[ok], 3).tolist() for a, ok in zip(varying, present, strict=True)
    ]
    cells = [dict(zip(varying, chosen, strict=True)) | fixed for chosen in product(*values)]
    return len(values[-1]) if values else 1, cells

"""A cube in one row for each cell."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from stein_pipeline.cubes.headline import SHOWN_LEVELS
from stein_pipeline.cubes.open import axes_of
from stein_pipeline.cubes.regular import Cube, loaded, regular
from stein_pipeline.cubes.series import NOISE, Series, best
from stein_pipeline.cubes.sizes import best_sizes
from stein_pipeline.cubes.text import plain, table, upwards, with_error
from stein_pipeline.quantities.declaration import Kind
from stein_pipeline.quantities.variables import LABELS, VARIABLES

if TYPE_CHECKING:
    import pandas as pd

LEGEND = (
    "Plain numbers are exact. x ± e is an estimate, with the half-width of its 95% interval.\n"
    "< x is an upper limit. The distance and its bound are Kolmogorov's. A size is that of the\n"
    "one-sided z-test at the level, in the tail that rejects more."
)


def summary(cube: Cube) -> "pd.DataFrame":
    """How wrong the normal approximation is in each cell, and what is guaranteed.

    Parameters
    ----------
    cube : xarray.Dataset, str or path-like
        A cube, a selection from one, or its store.

    Returns
    -------
    pandas.DataFrame
        A row for each cell, indexed by the grid's axes. What is unknown is NaN.

        - `kolmogorov`: the largest error of any probability P(U ≤ z).
        - `best_bound`: the least guarantee on that, or else the least estimated bound.
        - `guaranteed`: whether that bound is a guarantee.
        - `skewness`: the target's.
        - `size_0.05`, `size_0.001`, `size_1e-06`: the true size of the one-sided z-test at that
          level, in the tail that rejects more. It is NaN for a selection of one tail.
        - `rare`, `status`: as in the cube.

        Each number has a column `..._error`: 0 if it is exact, and else the half-width of a 95%
        interval. A distance under 1.5 times its error is only sampling noise.

    Examples
    --------
    >>> row = sp.summary("results/runs/cube.zarr").loc[100, 0.5, 2]
    >>> print(f"{row.kolmogorov:.3f} {row.best_bound:.2f} {row.guaranteed}")
    0.050 0.44 True
    """
    import pandas as pd

    given = loaded(cube)
    data = regular(given)
    distance, bound = best(data, "kolmogorov"), best_bound(data)
    skewness = best(data, "target_skewness")
    columns = _pair("kolmogorov", distance) | _pair("best_bound", bound)
    columns |= {"guaranteed": bound.exact} | _pair("skewness", skewness)
    for level in SHOWN_LEVELS:
        columns |= _pair(f"size_{level:g}", larger_size(data, level))
    columns |= {"rare": data["rare"], "status": data["status"]}
    if "status" not in given:
        columns["status"] = xr.full_like(data["status"], "")

    axes = axes_of(data)
    names, levels = [axis.rstrip() for axis in axes], [data[axis].values for axis in axes]
    index = pd.MultiIndex.from_product(levels, names=names) if axes else None
    # As in a cube, an axis keeps its name.
    frame = {
        name + "_" * (name in names): x.transpose(*axes).values.ravel()
        for name, x in columns.items()
    }
    result = pd.DataFrame(frame, index)
    return result.set_axis(result.index.get_level_values(0)) if len(axes) == 1 else result


def _pair(name: str, series: Series) -> dict[str, xr.DataArray]:
    return {name: series.value, f"{name}_error": series.error.where(series.value.notnull())}


def best_bound(cube: xr.Dataset) -> Series:
    """On the Kolmogorov distance, for a regular cube: a guarantee before any estimate."""
    value = error = xr.full_like(cube["kolmogorov"], np.nan)
    exact = never = xr.zeros_like(value, dtype=bool)
    for v in VARIABLES.values():
        if v.bounds == "kolmogorov" and v.kind != Kind.GUARANTEE:
            new = best(cube, v.name)
            smaller = new.value.notnull() & ~(value <= new.value)
            keep = ~((new.exact & ~exact) | (smaller & (new.exact == exact)))
            value, error = value.where(keep, new.value), error.where(keep, new.error)
            exact = exact.where(keep, new.exact)
    return Series(value, error, never, exact)


def larger_size(cube: xr.Dataset, level: float) -> Series:
    """Of the two tails. Its interval holds if both of theirs do."""
    sizes = best_sizes(cube).reindex(
        nominal_level=[level], tail_side=list(LABELS["tail_side"]), fill_value={"exact": False}
    )
    sizes = sizes.isel(nominal_level=0, drop=True)
    value, low, high = (
        sizes[end].max("tail_side", skipna=False) for end in ("value", "low", "high")
    )
    exact = sizes["exact"].all("tail_side")
    error: Any = np.maximum(high - value, value - low)
    return Series(value, error, ~exact & (value == 0), exact)


def as_text(frame: "pd.DataFrame") -> str:
    """Each number with its error in one column."""
    names, columns = (
        list(map(str, frame.columns)),
        [frame.iloc[:, k] for k in range(frame.shape[1])],
    )
    shown = {}
    for k, name in enumerate(names):
        if name.rstrip("_").endswith("_error"):
            pairs = zip(columns[k - 1], columns[k], strict=True)
            shown[names[k - 1]] = [_number(names[k - 1], *pair) for pair in pairs]
        else:
            shown[name] = [
                ("yes" if x else "no") if isinstance(x, bool) else str(x) for x in columns[k]
            ]
    axes = {x: frame.index.get_level_values(x).astype(str) for x in frame.index.names if x}
    rows = zip(*axes.values(), *shown.values(), strict=True)
    return f"{table([[*axes, *shown], *rows])}\n\n{LEGEND}"


def _number(name: str, value: float, error: float) -> str:
    if not error > 0:
        return plain(value)
    noise = (
        value <= NOISE * error if name == "kolmogorov" else name.startswith("size") and not value
    )
    return f"< {upwards(value + error)}" if noise else with_error(value, error)

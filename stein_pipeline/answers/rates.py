"""Fitted rates in n."""

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from stein_pipeline.answers.values import COSINE, SINE, best_values
from stein_pipeline.arrays import Array
from stein_pipeline.cubes.open import (
    Cube,
    has_numeric_n,
    load_cube,
    names_in_store,
    with_all_variables,
)
from stein_pipeline.errors import InputError
from stein_pipeline.quantities.variables import VARIABLES, exact_of

_WITH_RATES = [
    v.name
    for stage in ("compare", "estimate", "derive")
    for v in VARIABLES.values()
    if v.has_rate and v.stage == stage
]


def fit_rates(cube: Cube) -> xr.Dataset:
    """The exponent r of X ≈ c·nʳ for each bound and distance X, by least squares on log axes.

    Parameters
    ----------
    cube : xarray.Dataset, str or path-like
        A cube, a slice of one, or its store, with the dimension n.

    Returns
    -------
    xarray.Dataset
        `X`, and `X_low` and `X_high` of a 95% interval, over the cube's other dimensions.

    Notes
    -----
    Exact values are used where known. Noise, estimates whose 95% interval reaches 0, and `rare`
    cells are left out, and a line with fewer than three values left is NaN. The interval covers
    both sampling error and departure from a straight line.

    Examples
    --------
    >>> cells = [sp.analyse(sp.models.Runs(n, 0.5, 2), 0, 0) for n in (100, 1000, 10_000)]
    >>> cube = xr.concat(cells, "n", coords="minimal", compat="override")
    >>> print(sp.fit_rates(cube).kolmogorov_bound.values.round(3))
    -0.5
    """
    cube = load_cube(cube)
    if not has_numeric_n(cube):
        raise InputError(
            "rates are fitted along n, but this cube has no such dimension of numbers."
        )
    n = cube["n"].values.astype(float)
    log_n = np.log(np.where(n > 0, n, np.nan))
    held = [name for name in _WITH_RATES if name in cube or exact_of(name) in cube]
    cube = with_all_variables(cube)
    result = xr.Dataset()
    for name in held:
        values = best_values(cube, name)
        rate, half_width = xr.apply_ufunc(
            lambda y, error: _slope(log_n, np.log(y), error / y),
            values.resolved.where(~cube["rare"] & (values.error < values.value)),
            values.error,
            input_core_dims=[["n"], ["n"]],
            output_core_dims=[[], []],
        )
        label = f"rate in n of {name}"
        result[name] = rate.drop_attrs().assign_attrs(long_name=label)
        for end, limit in (("low", rate - half_width), ("high", rate + half_width)):
            meaning = f"{label}: {end} end of 95% interval"
            result[f"{name}_{end}"] = limit.drop_attrs().assign_attrs(long_name=meaning)
    return result.rename(names_in_store(result))


def rate_table(cube: xr.Dataset) -> list[list[str]]:
    """A row for each quantity: its lines along n, the median rate with its interval, the range."""
    if not has_numeric_n(cube) or cube.sizes["n"] < 3:
        return []
    rates = fit_rates(cube)
    rows = []
    for name in (name for name in _WITH_RATES if name in rates):
        for h in (SINE, COSINE) if name == "distance" else (SINE,):
            rate, low, high = (
                rates.sel(h=h)[x].values.ravel() for x in (name, f"{name}_low", f"{name}_high")
            )
            if count := np.isfinite(rate).sum():
                median = np.argsort(rate)[(count - 1) // 2]
                label = f"{name} [{h}]" if "h" in rates[name].dims else name
                interval = f"{low[median]:.3f} to {high[median]:.3f}"
                span = f"{np.nanmin(rate):.3f} to {np.nanmax(rate):.3f}"
                rows.append([label, str(count), f"{rate[median]:.3f}", interval, span])
    return rows


def _slope(x: Array, y: Array, error: Array) -> tuple[Array, Array]:
    """The slope along the last axis, and its half-width, given each point's half-width."""
    used = np.isfinite(x + y)
    count = np.where(used.sum(axis=-1) >= 3, used.sum(axis=-1), np.nan)

    def centred(values: Array) -> Array:
        values = np.where(used, values, 0)
        return np.asarray((values - (values.sum(axis=-1) / count)[..., None]) * used)

    x, y = centred(x), centred(y)
    spread = (x * x).sum(axis=-1)
    slope = (x * y).sum(axis=-1) / spread
    residual = ((y - slope[..., None] * x) ** 2).sum(axis=-1) / (count - 2)
    scatter = stdtrit(count - 2, 0.975) * np.sqrt(residual / spread)
    sampling = np.sqrt((np.where(used, x * error, 0) ** 2).sum(axis=-1)) / spread
    return slope, np.maximum(scatter, sampling)

"""Fitted rates in n."""

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from stein_pipeline.arrays import Array
from stein_pipeline.cubes.open import completed, has_numeric_n, names_in_store, with_inner_names
from stein_pipeline.cubes.series import best
from stein_pipeline.errors import InputError
from stein_pipeline.quantities.variables import VARIABLES, exact_of

QUANTITIES = [
    v.name
    for stage in ("compare", "estimate", "derive")
    for v in VARIABLES.values()
    if v.has_rate and v.stage == stage
]


def fit_rates(cube: xr.Dataset) -> xr.Dataset:
    """The exponent r of X ≈ c·nʳ for each bound and distance X, by least squares on log axes.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube, or a slice of one, with the dimension n.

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
    if not has_numeric_n(cube):
        raise InputError(
            "rates are fitted along n, but this cube has no such dimension of numbers."
        )
    n = cube["n"].values.astype(float)
    log_n = np.log(np.where(n > 0, n, np.nan))
    rates, cube = {}, with_inner_names(cube)
    held = [name for name in QUANTITIES if name in cube or exact_of(name) in cube]
    cube = completed(cube)
    for name in held:
        series = best(cube, name)
        value = series.resolved.where(~cube["rare"] & (series.error < series.value))
        fitted = xr.apply_ufunc(
            lambda y, error: _slope(log_n, np.log(y), error / y),
            value,
            series.error,
            input_core_dims=[["n"], ["n"]],
            output_core_dims=[[], []],
        )
        label = f"rate in n of {name}"
        rates[name] = fitted[0].drop_attrs().assign_attrs(long_name=label)
        for end, sign in (("low", -1), ("high", 1)):
            limit = (fitted[0] + sign * fitted[1]).drop_attrs()
            rates[f"{name}_{end}"] = limit.assign_attrs(
                long_name=f"{label}: {end} end of 95% interval"
            )
    result = xr.Dataset(rates)
    return result.rename(names_in_store(result))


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

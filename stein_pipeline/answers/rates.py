"""Fitted rates in n."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from stein_pipeline.answers.titles import title_of
from stein_pipeline.answers.values import COSINE, SINE, Values, best_values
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

FEWEST_POINTS = 3  # on a line: with two, nothing shows whether it is straight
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
        Where a line has no rate, the attribute `why_nan` of `X` says why. The Dataset has that
        attribute too, if it holds no rate at all.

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
    reasons = {}
    for name in held:
        values = best_values(cube, name)
        left_out = _points_left_out(values, cube["rare"])
        rate, half_width = xr.apply_ufunc(
            lambda y, error: _slope(log_n, np.log(y), error / y),
            values.value.where(left_out == ""),
            values.error,
            input_core_dims=[["n"], ["n"]],
            output_core_dims=[[], []],
        )
        label = f"rate in n of {name}"
        result[name] = rate.drop_attrs().assign_attrs(long_name=label)
        if rate.isnull().any():
            reasons[name] = left_out.where(rate.isnull(), "")
            result[name].attrs["why_nan"] = _why_no_rate(len(n), [reasons[name]])
        for end, limit in (("low", rate - half_width), ("high", rate + half_width)):
            meaning = f"{label}: {end} end of 95% interval"
            result[f"{name}_{end}"] = limit.drop_attrs().assign_attrs(long_name=meaning)
    if not any(result[name].count() for name in held):
        result.attrs["why_nan"] = _why_no_rate(len(n), reasons.values())
    return result.rename(names_in_store(result))


def _points_left_out(values: Values, rare: xr.DataArray) -> xr.DataArray:
    """For each value: why no rate can be fitted to it, or "" if one can."""
    like = values.value
    reasons = np.full(like.shape, "", dtype=object)
    for reason, applies in (  # a later one takes the place of an earlier
        ("sampling noise", values.noise | (values.error >= values.value)),
        ("estimates with no interval", values.error.isnull()),
        ("zero", values.value <= 0),
        ("in cells marked `rare`", rare),
        ("unknown", values.value.isnull()),
    ):
        flags: Any = applies.variable  # which spares xarray from aligning coordinates
        reasons[flags.set_dims(like.sizes).values.astype(bool)] = reason
    return like.copy(deep=False, data=reasons)


def _why_no_rate(points: int, left_out: Iterable[xr.DataArray]) -> str:
    """The reason for lines of so many points having no rate, from why values were left out."""
    need = f"a rate needs values at {FEWEST_POINTS} positive n"
    reasons = sorted({reason for x in left_out for reason in x.values.flat} - {""})
    if points < FEWEST_POINTS or not reasons:
        return f"{need}, and the cube has fewer"
    return f"{need}, and too many are {' or '.join(reasons)}"


def rate_table(cube: xr.Dataset) -> list[list[str]]:
    """A row for each quantity: its lines along n, the median rate with its interval, the range."""
    if not has_numeric_n(cube) or cube.sizes["n"] < FEWEST_POINTS:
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
                label = title_of(name, h if "h" in rates[name].dims else None)
                interval = f"{low[median]:.3f} to {high[median]:.3f}"
                span = f"{np.nanmin(rate):.3f} to {np.nanmax(rate):.3f}"
                rows.append([label, str(count), f"{rate[median]:.3f}", interval, span])
    return rows


def _slope(x: Array, y: Array, error: Array) -> tuple[Array, Array]:
    """The slope along the last axis, and its half-width, given each point's half-width."""
    used = np.isfinite(x + y)
    count = np.where(used.sum(axis=-1) >= FEWEST_POINTS, used.sum(axis=-1), np.nan)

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

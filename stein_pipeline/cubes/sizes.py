"""The z-test's true sizes as a reader wants them: exact where known, else with an interval."""

import math

import numpy as np
import xarray as xr
from scipy.special import bdtrik, betainc, ndtri

from stein_pipeline.cubes.text import upwards
from stein_pipeline.quantities.variables import is_users_model

FACTOR = 1.5  # a size within this factor of its level is called right


def best_sizes(cube: xr.Dataset) -> xr.Dataset:
    """`value`, with `low` and `high`, which equal it where it is `exact`."""
    exact = cube["test_size_exact"]
    ends = {"value": "test_size", "low": "test_size_low", "high": "test_size_high"}
    found = {end: exact.fillna(cube[name]) for end, name in ends.items()}
    return xr.Dataset(found | {"exact": exact.notnull()})


def has_sizes(cube: xr.Dataset) -> bool:
    """Whether a completed cube holds any, along both of their dimensions."""
    whole = {"nominal_level", "tail_side"} <= set(cube["test_size"].dims)
    return whole and bool(best_sizes(cube)["value"].count())


def size_in_words(value: float, low: float, high: float) -> str:
    """Where no draw was rejected, only an upper limit."""
    if math.isnan(value):
        return "-"
    if low == high:
        return f"{value:.3g}"
    return f"{value:.3g} ({low:.3g} to {high:.3g})" if value else f"< {upwards(high)}"


def size_deviations(cube: xr.Dataset) -> xr.DataArray:
    """The normal deviate that is as unlikely as the draws' count, under the exact size."""
    N, size = cube["draws"], cube["test_size_exact"].clip(0, 1)
    fewest = most = (cube["test_size"] * N).round()
    if is_users_model(cube.attrs):
        # A fitted mean may move a critical value past an atom. The interval's ends allow for that.
        low, high = cube["test_size_low"], cube["test_size_high"]
        fewest = np.fmin(fewest, (bdtrik(0.975, N, low) + 1).round().where(low > 0, 0))
        most = np.fmax(most, bdtrik(0.025, N, high).round().where(high < 1, N))
    at_least = betainc(fewest, N - fewest + 1, size).where(fewest != 0, 1)
    at_most = betainc(N - most, most + 1, 1 - size).where(most != N, 1)
    z: xr.DataArray = ndtri(np.minimum(at_most, 0.5)) - ndtri(np.minimum(at_least, 0.5))
    return z.where(size.notnull() & cube["test_size"].notnull()).transpose(*size.dims)

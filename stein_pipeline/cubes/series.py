"""A quantity as a reader wants it: exact where that is known, else estimated, with noise marked."""

from dataclasses import dataclass

import xarray as xr

NOISE = 1.5  # margins. Pure noise passes one margin one time in twenty: too often, among many cells


@dataclass(frozen=True)
class Series:
    """`error` is the half-width of a 95% interval. Where `noise`, only `upper` means anything."""

    value: xr.DataArray
    error: xr.DataArray
    noise: xr.DataArray
    exact: xr.DataArray

    @property
    def upper(self) -> xr.DataArray:
        return self.value + self.error

    @property
    def resolved(self) -> xr.DataArray:
        """The positive values that are not noise."""
        return self.value.where(~self.noise & (self.value > 0))


def estimated(cube: xr.Dataset, name: str) -> Series:
    value = cube[name]
    never = xr.zeros_like(value, dtype=bool)
    if f"{name}_margin" in cube:
        error = cube[f"{name}_margin"]
        return Series(value, error, value <= NOISE * error, never)
    if f"{name}_se" in cube:
        noise = cube.get(f"{name}_is_noise", never)
        return Series(value, 1.96 * cube[f"{name}_se"], noise, never)
    return Series(value, 0 * value, never, value.notnull())  # a closed form


def best(cube: xr.Dataset, name: str) -> Series:
    estimate = estimated(cube, name)
    if f"{name}_exact" not in cube:
        return estimate
    exact = cube[f"{name}_exact"]
    known = exact.notnull()
    return Series(
        exact.fillna(estimate.value),
        estimate.error.where(~known, 0),
        estimate.noise & ~known,
        known,
    )


def h_to_show(cube: xr.Dataset) -> str:
    """The sine, whose distance falls like the bounds; or the cosine, if the law is symmetric.

    With no exact value to say so, the draws must resolve the cosine's distance in more cells.
    """
    held = cube["h"].values.tolist()
    if not {"sin_target", "cos_target"} <= set(held):
        return str(held[0])
    sine, cosine = (cube.sel(h=h) for h in ("sin_target", "cos_target"))
    for name in ("distance_exact", "target_skewness_exact"):
        if name in sine and sine[name].count():
            return "sin_target" if (abs(sine[name]) > 0).any() else "cos_target"
    seen = [best(x, "distance").resolved.count() if "distance" in x else 0 for x in (sine, cosine)]
    return "cos_target" if seen[1] > seen[0] else "sin_target"

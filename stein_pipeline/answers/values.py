"""The best value of a quantity: exact where that is known, else estimated, with noise marked."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.answers.numbers import Value, significant
from stein_pipeline.arrays import Array
from stein_pipeline.cubes.open import Z_95, companion_in, half_width, has_margin, widest_gap
from stein_pipeline.quantities.declaration import Kind, Role
from stein_pipeline.quantities.variables import DIMENSIONS, VARIABLES, is_fitted

NOISE_MARGINS = 1.5  # pure noise passes one margin one time in twenty: too often, among many cells
WIDE = 0.2  # the half-width of an interval, over its value, from which its skew shows
SINE, COSINE = "sin_target", "cos_target"  # the test functions of the target alone


@dataclass(frozen=True)
class Values:
    """A quantity over many cells. Each field is an array of that field of `Value`."""

    value: xr.DataArray
    error: xr.DataArray
    noise: xr.DataArray
    exact: xr.DataArray
    ends: tuple[xr.DataArray, ...] = ()

    @property
    def lower(self) -> xr.DataArray:
        """The lower end of the 95% interval."""
        return self.ends[0] if self.ends else self.value - self.error

    @property
    def upper(self) -> xr.DataArray:
        """The upper end of the 95% interval."""
        return self.ends[1] if self.ends else self.value + self.error

    @property
    def resolved(self) -> xr.DataArray:
        """The positive values that are not noise, with NaN for the others."""
        return self.value.where(~self.noise & (self.value > 0))

    def map(self, change: Callable[[xr.DataArray], xr.DataArray]) -> "Values":
        """The same quantity with a change, such as a selection, made to each of its arrays."""
        parts = (change(x) for x in (self.value, self.error, self.noise, self.exact))
        value, error, noise, exact = parts
        return Values(value, error, noise, exact, tuple(change(end) for end in self.ends))

    def sel(self, **labels: Any) -> "Values":
        """The quantity at one label of each of these dimensions."""
        positions = {dim: self.value.indexes[dim].get_loc(x) for dim, x in labels.items()}
        return self.map(lambda x: x.isel(positions))

    def flat_fields(self) -> list[Array]:
        """The entries of each field and of each end in one row, the last dimension fastest."""
        arrays = (self.value, self.error, self.noise, self.exact, *self.ends)
        return [x.variable.transpose(*self.value.dims).values.ravel() for x in arrays]

    def each(self, positions: Any = slice(None)) -> list[Value]:
        """The entries one by one, the last dimension fastest; or those at these flat positions."""
        lists = [x[positions].tolist() for x in self.flat_fields()]
        return [
            Value(value, error, noise, exact, tuple(ends))
            for value, error, noise, exact, *ends in zip(*lists, strict=True)
        ]

    def texts(self, positions: Any = slice(None), digits: int = 4) -> list[str]:
        """The entries that `each` gives, as a table prints them. Exact ones get these `digits`."""
        numbers = np.arange(self.value.size)[positions]
        value, _, _, exact, *_ = (x[numbers] for x in self.flat_fields())
        is_plain = (exact == 1) | np.isnan(value)  # most entries are, and need no `Value`
        texts = np.empty(len(numbers), object)
        texts[is_plain] = [significant(x, digits) for x in value[is_plain].tolist()]
        texts[~is_plain] = [x.text(digits) for x in self.each(numbers[~is_plain])]
        return list(texts)

    def item(self) -> Value:
        """The only entry."""
        (only,) = self.each()
        return only


class _Entries(Mapping[Any, Value]):
    """One cell's entries of a quantity, by their labels. Each is made only when it is read."""

    def __init__(self, places: dict[Any, int], fields: list[Array], cell: int) -> None:
        self._places, self._fields, self._cell = places, fields, cell

    def __getitem__(self, labels: Any) -> Value:
        place = self._places[labels]
        value, error, noise, exact, *ends = (x.item(self._cell, place) for x in self._fields)
        return Value(value, error, noise, exact, tuple(ends))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def by_labels(values: Values, cells: int) -> list[Mapping[Any, Value]]:
    """For each of so many cells, a quantity's entries by the labels of its declared dimensions."""
    dims = [dim for dim in values.value.dims if dim in DIMENSIONS]
    labels = product(*(values.value[dim].values.tolist() for dim in dims))
    places = {label: place for place, label in enumerate(labels)}
    fields = [x.reshape(cells, len(places)) for x in values.flat_fields()]
    return [_Entries(places, fields, cell) for cell in range(cells)]


def is_noise(distance: Any, margin: Any) -> Any:
    """Whether a measured distance is so near its 95% margin that it is only an upper limit."""
    return distance <= NOISE_MARGINS * margin


def within_ends(
    value: xr.DataArray, low: xr.DataArray, high: xr.DataArray, exact: xr.DataArray
) -> Values:
    """Shares of draws with their 95% intervals. A share of no draws is only an upper limit."""
    unseen = (value.variable == 0) & ~exact.variable
    noise = value.copy(deep=False, data=unseen.values)
    return Values(value, widest_gap(value, low, high), noise, exact, (low, high))


def own_values(cube: xr.Dataset, name: str) -> Values:
    """A variable with its own error, whether or not another variable holds its exact value."""
    value = cube[name]
    never = value.copy(deep=False, data=np.zeros(value.shape, bool))
    if is_exact(cube, name):
        return Values(value, 0 * value, noise=never, exact=value.notnull())
    low, high = (companion_in(cube, name, role) for role in (Role.LOW, Role.HIGH))
    if low is not None and high is not None:
        return within_ends(value, low, high, exact=never)
    error = half_width(cube, name)
    v = VARIABLES.get(name)
    noise = never
    if has_margin(name):
        noise = is_noise(value, error)
    elif (flag := companion_in(cube, name, Role.IS_NOISE)) is not None:
        noise = flag == 1  # `where` turns flags into floats
    elif v and v.is_bound:  # all that unresolved terms add to a bound is in its standard error
        noise = value.copy(deep=False, data=error.values > Z_95 * value.values / 2)
        if (part := companion_in(cube, name, Role.NOISE)) is not None:  # it may have no error
            noise = noise.copy(deep=False, data=noise.values | (part.values > value.values / 2))
    is_term = v is not None and v.stage == "estimate"
    ends = skewed_ends(value, error, noise) if is_term else ()
    return Values(value, error, noise, never, ends)


def skewed_ends(
    value: xr.DataArray, error: xr.DataArray, noise: xr.DataArray
) -> tuple[xr.DataArray, ...]:
    """The ends of the 95% intervals of a term or a bound; or none, if all are nearly symmetric.

    Such an estimate is positive, and its error grows with it. So a wide interval is symmetric on
    a logarithmic scale, and reaches further up than down.
    """
    x, half = value.values, error.values
    is_wide = (half > WIDE * x) & (x > 0) & ~noise.values
    if not is_wide.any():
        return ()
    factor = np.exp(np.where(is_wide, half, 0) / np.where(is_wide, x, 1))
    low, high = np.where(is_wide, x / factor, x - half), np.where(is_wide, x * factor, x + half)
    return value.copy(deep=False, data=low), value.copy(deep=False, data=high)


def exact_values(cube: xr.Dataset, name: str) -> xr.DataArray | None:
    """A quantity's exact values, with NaN where they are unknown; or None if it never has any."""
    if name == "column_kolmogorov" and {"kolmogorov_exact", "target", "i"} <= set(cube.variables):
        return cube["kolmogorov_exact"].where(cube["i"] == cube["target"])
    if name == "best_bound" and "guaranteed" in cube:
        return cube["best_bound"].where(cube["guaranteed"] == 1)
    return companion_in(cube, name, Role.EXACT)


def best_values(cube: xr.Dataset, name: str) -> Values:
    """A quantity's exact value where the cube has one, and elsewhere its estimate."""
    estimate = own_values(cube, name)
    exact = exact_values(cube, name)
    if exact is None:
        return estimate
    exact = exact.broadcast_like(estimate.value) if exact.dims != estimate.value.dims else exact
    known = ~np.isnan(exact.values)

    def best(if_exact: Any, estimated: Any) -> xr.DataArray:
        """The estimate's array, with `if_exact` wherever the exact value is known."""
        # NumPy's `where` is many times quicker than xarray's, which aligns the coordinates.
        others = estimated.variable.set_dims(exact.sizes).values
        return exact.copy(deep=False, data=np.where(known, if_exact, others))

    return Values(
        value=best(exact.values, estimate.value),
        error=best(0.0, estimate.error),
        noise=best(False, estimate.noise),
        exact=exact.copy(deep=False, data=known),
        ends=tuple(best(exact.values, end) for end in estimate.ends),
    )


def is_exact(cube: xr.Dataset, name: str) -> bool:
    """Whether a variable rests on no sample, by its stored kind or else its declared one."""
    kind = cube[name].attrs.get("kind")
    if kind is None and name in VARIABLES:
        kind = VARIABLES[name].kind_for(is_fitted(cube.attrs))
    return kind in (Kind.EXACT, Kind.GUARANTEE)


def h_to_show(cube: xr.Dataset) -> str:
    """The test function to show: the target's sine, or its cosine if the law is symmetric.

    The sine's distance falls like the bounds, but is 0 for a symmetric law. With no exact value to
    show symmetry, the draws must resolve the cosine's distance in more cells than the sine's.
    """
    held = cube["h"].values.tolist()
    if not {SINE, COSINE} <= set(held):
        return str(held[0])
    sine = cube.sel(h=SINE)
    for name in ("distance_exact", "target_skewness_exact"):
        if name in sine and sine[name].count():
            return SINE if (abs(sine[name]) > 0).any() else COSINE
    if "distance" not in cube:
        return SINE
    resolved = best_values(cube, "distance").resolved
    return COSINE if resolved.sel(h=COSINE).count() > resolved.sel(h=SINE).count() else SINE

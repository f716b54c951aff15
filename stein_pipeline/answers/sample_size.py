"""From which n a test holds its level."""

from numbers import Real

import numpy as np
import xarray as xr

from stein_pipeline.answers.sizes import FACTOR, at_alternative, right_ratios, true_sizes
from stein_pipeline.arrays import Array
from stein_pipeline.cubes.open import Cube, has_numeric_n, load_cube, names_in_store
from stein_pipeline.cubes.whole import as_whole_cube
from stein_pipeline.errors import InputError, suggest

_MEANINGS = {
    "n": "least n from which the size is within the factor of the level",
    "n_low": "least such n that the 95% intervals allow",
    "n_high": "least such n that the 95% intervals confirm",
}


def sample_size(
    cube: Cube,
    level: float = 0.05,
    alternative: str | None = None,
    within: float = FACTOR,
    approximation: str = "reference",
) -> xr.Dataset:
    """The least n of the grid from which a test's true size stays near its level.

    Parameters
    ----------
    cube : xarray.Dataset, str or path-like
        A cube, a selection from one, or its store, with the axis n.
    level : float, optional
        The test's nominal level: one of the cube's `nominal_level`.
    alternative : {"less", "greater", "two-sided"}, optional
        By default, the model's own.
    within : float, optional
        The size must lie from level/within to level × within, at that n and at every larger one.
    approximation : {"reference", "continuity", "gamma", "poisson"}, optional
        The law from which the test takes its p-values. By default, the model's own.

    Returns
    -------
    xarray.Dataset
        Over the cube's other axes: `n`; `n_low`, the least that the sizes' 95% intervals allow; and
        `n_high`, the least that they confirm. Each is infinite where the grid ends too soon. Exact
        sizes come first, cells with no size are skipped, and a line with none gives NaN.

    Raises
    ------
    InputError
        If the cube has no axis n of numbers, or lacks the level, alternative or approximation.

    Examples
    --------
    >>> cells = [sp.analyse(sp.models.Runs(n, 0.3, 4), 0, 0) for n in (1000, 10_000, 100_000)]
    >>> cube = xr.concat(cells, "n", coords="minimal", compat="override")
    >>> sp.sample_size(cube, level=0.001, alternative="greater").n.item()
    100000.0
    """
    if not (isinstance(within, Real) and 1 <= within < np.inf):
        raise InputError(f"within must be a factor of 1 or more, but is {within!r}.")
    whole = as_whole_cube(load_cube(cube))
    if not has_numeric_n(whole):
        raise InputError("a sample size needs an axis n of numbers, which this cube lacks.")
    held = whole["nominal_level"].values
    if not (isinstance(level, Real) and np.isclose(held, level, rtol=1e-9, atol=0).any()):
        listed = ", ".join(f"{x:g}" for x in held)
        raise InputError(f"the cube has no level {level!r}. Choose from: {listed}.")
    if alternative is not None:
        _require_label(whole, "alternative", alternative)
    _require_label(whole, "approximation", approximation)

    level = held[np.abs(held - level).argmin()]
    sizes = true_sizes(whole).sel(nominal_level=level, approximation=approximation)
    sizes = at_alternative(whole, sizes, alternative)
    ratios = [(x / level).transpose(..., "n") for x in (sizes.value, sizes.lower, sizes.upper)]
    found = least_n(whole["n"].values, *(x.values for x in ratios), within=within)
    line = ratios[0].isel(n=0).reset_coords(drop=True).drop_attrs()
    result = xr.Dataset(
        {
            name: line.copy(data=n).assign_attrs(long_name=meaning)
            for (name, meaning), n in zip(_MEANINGS.items(), found, strict=True)
        }
    )
    return result.rename({x: y for x, y in names_in_store(whole).items() if x in result.variables})


def _require_label(cube: xr.Dataset, dim: str, label: object) -> None:
    held = cube[dim].values.tolist()
    if label not in held:
        raise InputError(f"the cube has no {dim} {label!r}. {suggest(str(label), held)}")


def least_n(n: Array, *ratios: Array, within: float = FACTOR) -> list[Array]:
    """The least n from which a size is right: as estimated, as allowed, and as confirmed.

    `ratios` are the size and the two ends of its interval, over the level, along a last axis n.
    """
    size, low, high = ratios
    least, most = right_ratios(within)
    known = ~np.isnan(size)
    found = []
    for holds in (
        (size >= least) & (size <= most),
        (high >= least) & (low <= most),
        (low >= least) & (high <= most),
    ):
        from_here_on = np.logical_and.accumulate((holds | ~known)[..., ::-1], axis=-1)[..., ::-1]
        first = np.where(from_here_on & known, n, np.inf).min(axis=-1)
        found.append(np.where(known.any(axis=-1), first, np.nan))
    return found

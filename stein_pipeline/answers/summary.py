"""A cube in one row for each cell."""

from itertools import product
from typing import TYPE_CHECKING

import xarray as xr

from stein_pipeline.answers.bounds import best_bound
from stein_pipeline.answers.sizes import (
    SHOWN_LEVELS,
    added_levels,
    has_own_test,
    larger_size,
    own_size,
)
from stein_pipeline.answers.tables import frame_as_csv, legend_for, table
from stein_pipeline.answers.values import Values, best_values
from stein_pipeline.arrays import Array
from stein_pipeline.cubes.open import Cube, axes_of, axis_label, load_cube
from stein_pipeline.cubes.selection import as_whole_cube

if TYPE_CHECKING:
    import pandas as pd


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
        - `alternative`, `reference_law`: those of the model's own test. An empty law is the normal.
        - `true_size_0.05`, `true_size_0.001`, `true_size_1e-06`: how often that test rejects.
        - `failure_rate`: how often the statistic is NaN. All else is given that it is not.
        - `size_…` and `true_size_…` for each level that was added with `levels`.

        The columns before `rare` are of the target centred and scaled by its true mean and
        variance, against the standard normal law, whatever the model's own test is.

        Each number has a column `..._error`: 0 if it is exact, and else the half-width of a 95%
        interval. A distance under 1.5 times its error is only sampling noise.

    Examples
    --------
    >>> row = sp.summary("results/runs/cube.zarr").loc[100, 0.5, 2]
    >>> print(f"{row.kolmogorov:.3f} {row.best_bound:.2f} {row.guaranteed}")
    0.050 0.44 True
    """
    import pandas as pd

    axes, columns = _axes_and_columns(cube)
    arrays = {}
    for name, column in columns.items():
        if isinstance(column, Values):
            arrays[name] = column.value
            arrays[f"{name}_error"] = column.error.where(column.value.notnull())
        else:
            arrays[name] = column
    index = None
    if axes:
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    data = {_heading(name, axes): x.values.ravel() for name, x in arrays.items()}
    frame = pd.DataFrame(data, index)
    return frame.set_axis(frame.index.get_level_values(0)) if len(axes) == 1 else frame


def summary_as_csv(cube: Cube) -> str:
    frame = summary(cube)
    return frame_as_csv(frame.reset_index(drop=frame.index.names == [None]))


def summary_as_text(cube: Cube) -> str:
    """The summary as a table, with each number and its error in one column."""
    axes, columns = _axes_and_columns(cube)
    own = ["alternative", "reference_law", *(x for x in columns if x.startswith("true_size"))]
    shown = [name for name in columns if name not in [*own, "failure_rate"]]
    if has_own_test(as_whole_cube(cube)):  # its sizes take the place of the z-test's
        shown = [*own, "kolmogorov", "best_bound", "guaranteed", "skewness", "rare", "status"]
    failures = columns["failure_rate"]
    if isinstance(failures, Values) and (failures.value > 0).any():
        shown.insert(shown.index("rare"), "failure_rate")
    columns = {name: columns[name] for name in shown}
    texts = []
    for column in columns.values():
        if isinstance(column, Values):
            texts.append(column.texts())
        elif column.dtype == bool:
            texts.append(["yes" if flag else "no" for flag in column.values.flat])
        else:
            texts.append(list(map(str, column.values.flat)))
    rows = [[*axes, *(_heading(name, axes) for name in columns)]]
    for at, *row in zip(product(*axes.values()), *texts, strict=True):
        rows.append([*map(str, at), *row])
    remark = (
        "The distance, its bound and a plain size are those of the statistic centred and scaled\n"
        "by its true mean and variance. That size is the one-sided z-test's, in its worse tail."
    )
    numbers = (
        x for x, column in zip(texts, columns.values(), strict=True) if isinstance(column, Values)
    )
    return "\n\n".join(filter(None, [table(rows), legend_for(numbers), remark]))


def _axes_and_columns(cube: Cube) -> tuple[dict[str, Array], dict[str, Values | xr.DataArray]]:
    """The values of each axis, and each of the summary's quantities over those axes."""
    given = load_cube(cube)
    whole = as_whole_cube(given)
    bound = best_bound(whole)
    columns: dict[str, Values | xr.DataArray] = {
        "kolmogorov": best_values(whole, "kolmogorov"),
        "best_bound": bound,
        "guaranteed": bound.exact,
        "skewness": best_values(whole, "target_skewness"),
        **{f"size_{level:g}": larger_size(whole, level) for level in SHOWN_LEVELS},
        "rare": whole["rare"],
        "status": whole["status"] if "status" in given else xr.full_like(whole["status"], ""),
        "alternative": whole["model_alternative"],
        "reference_law": whole["reference_law"],
        **{f"true_size_{level:g}": own_size(whole, level) for level in SHOWN_LEVELS},
        "failure_rate": best_values(whole, "failure_rate"),
    }
    for level in added_levels(whole["nominal_level"].values.tolist()):
        columns[f"size_{level:.12g}"] = larger_size(whole, level)
        columns[f"true_size_{level:.12g}"] = own_size(whole, level)
    return {axis_label(axis): whole[axis].values for axis in axes_of(whole)}, columns


def _heading(column: str, axes: dict[str, Array]) -> str:
    """A column's name, with an underscore if an axis has that name. As in a cube, the axis wins."""
    return f"{column}_" if column in axes else column

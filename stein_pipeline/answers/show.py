"""A slice of a cube as `stein-pipeline show` prints it."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.answers.along_n import answers_for_terminal
from stein_pipeline.answers.bounds import (
    best_bound,
    best_bound_line,
    caveats_on_estimates,
    path_note,
)
from stein_pipeline.answers.numbers import significant
from stein_pipeline.answers.sizes import has_own_test, own_size_columns, size_columns, size_tables
from stein_pipeline.answers.tables import LEGEND, frame_as_csv, printable, table
from stein_pipeline.answers.values import best_values, h_to_show, is_exact, own_values
from stein_pipeline.cubes.open import (
    axes_of,
    axis_label,
    companion_in,
    names_in_store,
    with_all_variables,
)
from stein_pipeline.cubes.selection import (
    as_whole_cube,
    evenly_spaced,
    quantities,
    under_inner_names,
)
from stein_pipeline.errors import InputError
from stein_pipeline.quantities.declaration import Role
from stein_pipeline.quantities.variables import VARIABLES


def show(cube: xr.Dataset, wanted: Sequence[str] = ()) -> str:
    """The `wanted` variables, or the usual ones, as a table with its legend."""
    cube, wanted = under_inner_names(cube, wanted)
    if "status" not in cube:
        cube = cube.assign(status=with_all_variables(cube)["status"])
    if cube["status"].size == 1:
        return f"{_one_cell(cube, wanted)}\n\n{LEGEND}"
    answers = []
    if not wanted:
        whole = as_whole_cube(cube)
        answers = answers_for_terminal(whole) + caveats_on_estimates(whole)
    return "\n\n".join([overview(cube, wanted), *answers, LEGEND])


def as_csv(cube: xr.Dataset, wanted: Sequence[str] = ()) -> str:
    """Unrounded CSV, with a row for each cell and test function and a column for each variable."""
    cube, wanted = under_inner_names(cube, wanted)
    names = []
    for name in wanted or quantities(cube):
        roles = (Role.LOW, Role.HIGH, Role.ERROR, Role.EXACT, Role.IS_NOISE)
        companions = (companion_in(cube, name, role) for role in roles)
        names += [name, *(x.name for x in companions if x is not None)]
    names += ["status", "rare", "exchangeable", "notes", "coupling_warning", "test_warning"]
    chosen = cube[[name for name in dict.fromkeys(names) if name in cube]]
    dims = list(dict.fromkeys([*axes_of(cube), *chosen.dims]))
    frame = chosen.to_dataframe(dims).reset_index()
    return frame_as_csv(frame.rename(columns=names_in_store(cube)))


def _one_cell(cube: xr.Dataset, wanted: Sequence[str]) -> str:
    """A single cell: its status, its best bound and sizes, and then a row for each number."""
    axes = axes_of(cube)
    cell = cube.squeeze(axes)
    rows = [row for name in wanted or quantities(cube) for row in _variable_rows(cell, name)]
    head = [", ".join(f"{axis_label(axis)}={cell[axis].item()}" for axis in axes)]
    if names := _column_names(cell):
        head.append(f"columns: {', '.join(names.values())}")
    checks = ["rare", "exchangeable", "coupling_warning", "remainder_order"] if rows else []
    for name in ("status", *checks, "unused", "notes"):
        if name in cell and cell[name].item() != "":
            head.append(f"{name}: {cell[name].item()}")
    paragraphs = ["\n".join(map(printable, head))]
    if not wanted:
        whole = as_whole_cube(cube)
        paragraphs += answers_for_terminal(whole) + size_tables(whole)
        whole = with_all_variables(cube).squeeze(axes)
        paragraphs += best_bound_line(whole) + path_note(whole) + caveats_on_estimates(whole)
    return "\n\n".join([*paragraphs, table([["variable", "value", "exact"], *rows])])


def _column_names(cell: xr.Dataset) -> dict[int, str]:
    """The names that a user's model gives to the components of W, by their numbers."""
    if "column_name" not in cell:
        return {}
    names = cell["column_name"].fillna("")  # joining cells pads with NaN
    pairs = zip(np.ravel(names["i"]), np.ravel(names), strict=True)
    return {number: name for number, name in pairs if name}


def _variable_rows(cell: xr.Dataset, name: str) -> list[list[str]]:
    """For each known entry of a variable in one cell: its label, its estimate, its exact value."""
    x = cell[name]
    estimates = exacts = ["-"] * x.size
    if x.dtype.kind != "f":
        estimates = list(map(str, x.values.flat))
    elif is_exact(cell, name):
        exacts = list(map(significant, x.values.flat))
    else:
        estimates = own_values(cell, name).texts()
    if (exact := companion_in(cell, name, Role.EXACT)) is not None:
        exacts = list(map(significant, exact.values.flat))
    columns = _column_names(cell)
    labels = [
        [str(columns.get(k, k) if dim in ("i", "j") else k) for k in cell[dim].values.tolist()]
        for dim in x.dims
    ]
    return [
        [f"{name} [{', '.join(label)}]" if label else name, *texts]
        for label, *texts in zip(product(*labels), estimates, exacts, strict=True)
        if texts != ["-", "-"]
    ]


def overview(cube: xr.Dataset, wanted: Sequence[str] = (), most: int | None = None) -> str:
    """A table of best values, with a row for each cell, or for `most` spread over the grid."""
    axes = axes_of(cube)
    cube = cube.transpose(*axes, ...)
    whole = with_all_variables(cube)
    status = cube["status"]
    cells = evenly_spaced(np.arange(status.size), most or status.size)
    has_sizes = set(VARIABLES["true_size"].dims) <= set(whole.dims)
    own_test = not wanted and has_sizes and has_own_test(whole)
    columns = own_size_columns(whole, cells) if own_test else {}
    if not wanted:
        bound = best_bound(whole)
        if any(name in cube for name in set(bound.name.values.flat)):
            columns[bound.common_name or "best_bound"] = bound.texts(cells)
        if "kolmogorov" in cube and (bound.value.count() or not own_test):
            columns |= _variable_columns(cube, ["kolmogorov"], cells)
    sizes = size_columns(whole, cells) if "test_size" in wanted or not (wanted or own_test) else {}
    columns |= _variable_columns(cube, [x for x in wanted if x != "test_size" or not sizes], cells)
    columns |= sizes
    columns = columns or _variable_columns(cube, quantities(cube)[:5], cells)

    rare = whole["rare"].values
    rows = [[*axes, *columns, ""]]
    for cell, *texts in zip(cells, *columns.values(), strict=True):
        index = np.unravel_index(cell, status.shape)
        at = [str(cube[axis].values[k]) for axis, k in zip(axes, index, strict=True)]
        rows.append([*at, *texts, _remark(status.values.flat[cell], rare.flat[cell])])
    return table(rows)


def _variable_columns(cube: xr.Dataset, names: Sequence[str], cells: Any) -> dict[str, list[str]]:
    """For each variable, its heading and its best values in the cells at these flat positions."""
    axes = axes_of(cube)
    if "h" in cube.dims:
        cube = cube.sel(h=h_to_show(cube))
    cube = cube.squeeze([dim for dim in cube.dims if dim not in axes and cube.sizes[dim] == 1])
    columns = {}
    for name in names:
        if set(cube[name].dims) - set(axes):
            raise InputError(f"{name} has further dimensions: select one cell, or use --csv.")
        heading = name
        if name in VARIABLES and "h" in VARIABLES[name].dims:
            heading += f"[{cube['h'].item()}]"
        if cube[name].dtype.kind == "f":
            columns[heading] = best_values(cube, name).texts(cells)
        else:
            columns[heading] = list(map(str, cube[name].values.ravel()[cells]))
    return columns


def _remark(status: str, rare: bool) -> str:
    """The last entry of a cell's row: its status, cut short, or else whether it is rare."""
    if status == "ok":
        return "rare" if rare else ""
    return status if len(status) < 45 else status[:42] + "..."

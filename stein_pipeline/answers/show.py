"""A slice of a cube as `stein-pipeline show` prints it."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import xarray as xr
from rich.console import RenderableType

from stein_pipeline.answers.along_n import BREAK, answers_to_explain
from stein_pipeline.answers.bounds import caveats_on_estimates
from stein_pipeline.answers.cell_tables import bounds_table, matrix_table, terms_table
from stein_pipeline.answers.every_n import statement_of_cell
from stein_pipeline.answers.findings import audit_sentence, faults
from stein_pipeline.answers.numbers import significant
from stein_pipeline.answers.sizes import size_columns, size_tables
from stein_pipeline.answers.tables import frame_as_csv, legend_for, printable, table
from stein_pipeline.answers.terminal import MOST_CAVEATS, grid, grids, rendered, text, verdict_parts
from stein_pipeline.answers.values import best_values, h_to_show, is_exact, own_values
from stein_pipeline.answers.verdict import verdict
from stein_pipeline.cubes.audit import audit
from stein_pipeline.cubes.open import (
    axes_of,
    axis_label,
    companion_in,
    names_in_store,
    with_all_variables,
)
from stein_pipeline.cubes.selection import (
    as_whole_cube,
    quantities,
    under_inner_names,
)
from stein_pipeline.errors import InputError
from stein_pipeline.quantities.declaration import Role
from stein_pipeline.quantities.status import NO_COUPLING
from stein_pipeline.quantities.variables import VARIABLES


def show(
    cube: xr.Dataset, wanted: Sequence[str] = (), explain: bool = False, styled: bool = False
) -> str:
    """The `wanted` variables; or else the verdict, and for a single cell its matrices and bounds.

    To `explain` is to add the whole answer in sentences. `styled` text is for a terminal.
    """
    cube, wanted = under_inner_names(cube, wanted)
    if "status" not in cube:
        cube = cube.assign(status=with_all_variables(cube)["status"])
    if wanted or not cube["status"].size:
        return _variables(cube, wanted)
    whole = as_whole_cube(cube)
    checked = audit(whole)
    found = verdict(whole, checked.counts)
    parts = verdict_parts(found, None if explain else MOST_CAVEATS)
    if whole["status"].size == 1:
        parts += _of_one_cell(whole, explain)
    elif not found.figures and quantities(cube):  # it may be a stage's store
        return f"{rendered(parts, styled)}\n\n{_variables(cube, quantities(cube)[:5])}"
    if explain:
        paragraphs = BREAK.join(answers_to_explain(whole)).split(BREAK)
        has_no_coupling = (~whole["has_coupling"] & ~whole["exact_embedding"]).any()
        if has_no_coupling and whole["status"].size > 1:  # a single cell's notes say it
            paragraphs.append(f"{NO_COUPLING[0].upper()}{NO_COUPLING[1:]}.")
        for paragraph in filter(None, [*paragraphs, *faults(whole), audit_sentence(checked)]):
            parts += ["", text(paragraph)]
    return rendered(parts, styled)


def _of_one_cell(cube: xr.Dataset, explain: bool) -> list[RenderableType]:
    """The tables and remarks on a whole cube of one cell. One with no coupling gets its sizes."""
    cell = cube.squeeze(axes_of(cube))
    tables = []
    if cell["has_coupling"]:
        tables = [matrix_table(cell, "Lambda"), matrix_table(cell, "Sigma"), terms_table(cell)]
    tables.append(bounds := bounds_table(cell))
    if explain or not cell["has_coupling"]:
        tables += size_tables(cube)
    parts: list[RenderableType] = []
    for rows in filter(None, tables):
        parts += ["", grid(rows)] if rows is bounds else grids(rows)
    remarks = [legend_for(rows for table in tables for rows in table[1:])]
    remarks.append(statement_of_cell(cell))
    if cell["status"] != "ok":
        remarks.append(f"Status: {cell['status'].item()}")
    if explain and cell["notes"] != "":
        remarks.append(f"Notes: {cell['notes'].item()}")
    if not explain:  # with it, they are among the faults
        remarks += caveats_on_estimates(cell)
    for remark in filter(None, remarks):
        parts += ["", text(remark)]
    return parts


def _variables(cube: xr.Dataset, names: Sequence[str]) -> str:
    """A plain table of some variables, with its legend."""
    if cube["status"].size == 1:
        return _entries_of_one_cell(cube, names)
    rows = overview(cube, names)
    figures = (row[len(axes_of(cube)) : -1] for row in rows[1:])
    return "\n\n".join(filter(None, [table(rows), legend_for(figures)]))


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


def _entries_of_one_cell(cube: xr.Dataset, names: Sequence[str]) -> str:
    """A single cell's status, and a row for each number in some variables."""
    axes = axes_of(cube)
    cell = cube.squeeze(axes)
    rows = [row for name in names for row in _variable_rows(cell, name)]
    head = [", ".join(f"{axis_label(axis)}={cell[axis].item()}" for axis in axes)]
    for name in ("status", "coupling_warning", "notes"):
        if name in cell and cell[name].item() != "":
            head.append(f"{name}: {cell[name].item()}")
    paragraphs = ["\n".join(map(printable, head)), table([["variable", "value", "exact"], *rows])]
    return "\n\n".join(filter(None, [*paragraphs, legend_for(row[1:] for row in rows)]))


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
    elif is_exact(cell, name) or (name == "best_bound" and cell.get("guaranteed")):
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


def overview(cube: xr.Dataset, wanted: Sequence[str]) -> list[list[str]]:
    """The headings, and for each cell the best values of some variables."""
    axes = axes_of(cube)
    cube = cube.transpose(*axes, ...)
    whole = with_all_variables(cube)
    sizes = size_columns(whole) if "test_size" in wanted else {}
    columns = _variable_columns(cube, [x for x in wanted if x != "test_size" or not sizes]) | sizes
    places = product(*(cube[axis].values for axis in axes))
    remarks = map(_remark, cube["status"].fillna("").values.flat, whole["rare"].values.flat)
    rows = zip(places, *columns.values(), remarks, strict=True)
    return [[*axes, *columns, ""], *([*map(str, at), *texts] for at, *texts in rows)]


def _variable_columns(cube: xr.Dataset, names: Sequence[str]) -> dict[str, list[str]]:
    """For each variable, its heading and its best values in each cell."""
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
            columns[heading] = best_values(cube, name).texts()
        else:
            columns[heading] = list(map(str, cube[name].values.ravel()))
    return columns


def _remark(status: str, rare: bool) -> str:
    """The last entry of a cell's row: its status, cut short, or else whether it is rare."""
    if status == "ok":
        return "rare" if rare else ""
    return status if len(status) < 45 else status[:42] + "..."

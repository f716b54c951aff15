"""A slice of a cube as text."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.cubes import headline
from stein_pipeline.cubes.open import axes_of, completed
from stein_pipeline.cubes.selection import COMPANIONS, ENDS, inner, quantities
from stein_pipeline.cubes.series import best, h_to_show
from stein_pipeline.cubes.sizes import size_in_words
from stein_pipeline.cubes.text import LEGEND, plain, printable, table, upwards, with_error
from stein_pipeline.errors import InputError
from stein_pipeline.quantities.declaration import Kind
from stein_pipeline.quantities.variables import VARIABLES


def _entries(cube: xr.Dataset, name: str) -> Iterator[tuple[dict[str, Any], list[Any]]]:
    """Each entry's coordinates, with its value, standard error, margin, exact value and noise."""
    x = cube[name]
    blank = np.full(x.shape, np.nan)
    columns = [
        x.values,
        *(cube[name + s].values if name + s in cube else blank for s in COMPANIONS),
    ]
    coordinates = [(str(dim), cube[dim].values.tolist()) for dim in x.dims]
    for index in np.ndindex(x.shape):
        at = {dim: values[k] for (dim, values), k in zip(coordinates, index, strict=True)}
        yield at, [column[index] for column in columns]


def _estimate(value: Any, se: float, margin: float, noise: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if noise == 1:
        return f"< {upwards(value + np.fmax(1.96 * se, margin))}"
    return (
        with_error(value, se if np.isnan(margin) else margin)
        if np.fmax(se, margin) > 0
        else plain(value)
    )


def _unstated(cube: xr.Dataset, name: str, shown: str, exact: bool = False) -> str:
    """With a mark, if the number is not known to be exact and has no error beside it."""
    certain = cube[name].attrs.get("kind") in (Kind.EXACT, Kind.GUARANTEE, Kind.FLAG, Kind.TEXT)
    return shown if exact or certain or shown == "-" or set(shown) & set("±<(") else f"~{shown}"


def _label(cell: xr.Dataset, dim: str, value: Any) -> str:
    """A component goes by its name, if it has one."""
    names = cell.get("column_name")
    named = dim in ("i", "j") and names is not None and value in np.ravel(names["i"])
    name = names.sel(i=value).item() if named and names is not None else ""
    return name if name and isinstance(name, str) else str(value)  # joining cells pads with NaN


def one_cell(cube: xr.Dataset, wanted: Sequence[str] = ()) -> str:
    rows = [["variable", "value", "exact"]]
    for name in quantities(cube, wanted):
        for at, (value, se, margin, exact, noise) in _entries(cube, name):
            extra = ", ".join(_label(cube, *x) for x in at.items() if x[0] not in axes_of(cube))
            shown = [_estimate(value, se, margin, noise), plain(exact)]
            if name == "test_size":
                entry = completed(cube).sel(at)
                shown[0] = size_in_words(value, *(entry[name + end].item() for end in ENDS))
            if shown == ["-", "-"]:
                continue
            if cube[name].attrs.get("kind") in (Kind.EXACT, Kind.GUARANTEE):
                shown.reverse()
            label = f"{name} [{extra}]" if extra else name
            rows.append([label, _unstated(cube, name, shown[0]), shown[1]])
    cell = cube.squeeze(axes_of(cube))
    head = [printable(", ".join(f"{axis.rstrip()}={cell[axis].item()}" for axis in axes_of(cube)))]
    checks = ["rare", "exchangeable", "coupling_warning", "remainder_order"] * (len(rows) > 1)
    if "column_name" in cell and (
        names := list(filter(None, cell["column_name"].fillna("").values.flat))
    ):
        head.append(f"columns: {printable(', '.join(names))}")
    for name in ("status", *checks, "unused", "notes"):
        head += (
            [f"{name}: {printable(cell[name].item())}"]
            if name in cell and cell[name].item() != ""
            else []
        )
    lead = [] if wanted else headline.of_cell(completed(cube).squeeze(axes_of(cube)))
    return "\n\n".join(["\n".join(head), *lead, table(rows)])


def overview(cube: xr.Dataset, names: Sequence[str] = (), most: int | None = None) -> str:
    """A row for each cell, or for `most` spread over the grid; exact values come first."""
    axes, sizes = axes_of(cube), {}
    if not names:
        bound = headline.sharpest(completed(cube), "kolmogorov")
        sizes = headline.size_columns(completed(cube))
        names = [name for name in (bound, "kolmogorov") if name and name in cube]
    elif "test_size" in names:
        sizes = headline.size_columns(completed(cube))
        names = [name for name in names if name != "test_size" or not sizes]
    if "h" in cube.dims:
        cube = cube.sel(h=h_to_show(cube))
    cube = cube.squeeze([dim for dim in cube.dims if dim not in axes and cube.sizes[dim] == 1])
    names = names if names or sizes else quantities(cube)[:5]
    for name in names:
        if set(cube[name].dims) - set(axes):
            raise InputError(f"{name} has further dimensions: select one cell, or use --csv.")
    status = cube["status"].values
    picks = np.unique(
        np.linspace(0, status.size - 1, min(most or status.size, status.size)).round()
    )
    rows = [[*axes, *(f"{x}[{cube['h'].item()}]" if _has_h(x) else x for x in names), *sizes, ""]]
    columns = [_column(cube, name) for name in names]
    rare = cube["rare"].values if "rare" in cube else np.zeros(status.shape, dtype=bool)
    for k in picks.astype(int):
        index = np.unravel_index(k, status.shape) if axes else ()
        remark = status[index] if status[index] != "ok" else "rare" if rare[index] else ""
        at = [str(cube[axis].values[i]) for axis, i in zip(axes, index, strict=True)]
        values = [
            _unstated(cube, name, _estimate(*(part[index] for part in parts)), exact[index])
            for name, (*parts, exact) in zip(names, columns, strict=True)
        ]
        values += [headline.larger_size(*(x[index] for x in parts)) for parts in sizes.values()]
        rows.append([*at, *values, remark if len(remark) < 45 else remark[:42] + "..."])
    return table(rows)


def _has_h(name: str) -> bool:
    return name in VARIABLES and "h" in VARIABLES[name].dims


def _column(cube: xr.Dataset, name: str) -> list[Any]:
    """Value, standard error, margin, noise, and whether the value is from an exact variable."""
    blank = np.full(cube[name].shape, np.nan)
    if cube[name].dtype.kind != "f":
        return [cube[name].values, blank, blank, blank, np.ones(blank.shape, dtype=bool)]
    s = best(cube, name)
    errors = [blank, s.error.values] if f"{name}_margin" in cube else [s.error.values / 1.96, blank]
    exact = cube[f"{name}_exact"].values if f"{name}_exact" in cube else blank
    return [s.value.values, *errors, s.noise.values, ~np.isnan(exact)]


def show(cube: xr.Dataset, wanted: Sequence[str] = ()) -> str:
    cube, wanted = inner(cube, wanted)
    cube = cube if "status" in cube else cube.assign(status=completed(cube)["status"])
    quantities(cube, wanted)  # refuses an unknown name
    body = (one_cell if cube["status"].size == 1 else overview)(cube, wanted)
    return f"{body}\n\n{LEGEND}"

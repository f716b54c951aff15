"""A slice of a cube, as text or as CSV."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.cubes.open import axes_of, completed, names_in_store, with_inner_names
from stein_pipeline.cubes.series import best, h_to_show
from stein_pipeline.cubes.text import LEGEND, plain, printable, table, with_error
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.quantities.declaration import Kind
from stein_pipeline.quantities.variables import VARIABLES, featured_bounds

_COMPANIONS = ("_se", "_margin", "_exact", "_is_noise")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NOT_TEXT = re.compile(rf"[=+@#'-]|[(.,$€£]*\d|(true|false)$|({_MONTHS})[a-z]*[ ./-]*\d+$", re.I)
_OVERVIEW = [
    name
    for distance in ("kolmogorov", "distance")
    for name in (distance, *(v.name for v in featured_bounds(distance)[::-1] if v.error))
]


def select(cube: xr.Dataset, selections: Sequence[str]) -> xr.Dataset:
    """The slice for selections such as `n=1e4` and `p=0.3,0.5`. No dimension is dropped."""
    for selection in selections:
        name, equals, texts = (part.strip() for part in selection.partition("="))
        if not equals:
            raise InputError(f"'{selection}' is not a selection. Write one as n=1e4 or p=0.3,0.5.")
        if name not in cube.dims:
            raise InputError(f"the cube has no axis '{name}'. {suggest(name, map(str, cube.dims))}")
        values = cube[name].values
        whole = [x for x in (selection.partition("=")[2], texts) if x in values.tolist()]
        parts = whole[:1] or [text.strip() for text in texts.split(",")]  # a text may hold commas
        found = {_position(name, text, values) for text in parts}
        cube = cube.isel({name: sorted(found)})
    return cube


def _position(name: str, text: str, values: Any) -> int:
    if values.dtype.kind not in "iuf":
        if text not in values.tolist():
            raise InputError(f"{name}={text} is not in the cube. {suggest(text, values.tolist())}")
        return int(values.tolist().index(text))
    try:
        wanted = float(text)
    except ValueError:
        raise InputError(f"{name}={text}: that is not a number.") from None
    nearest = int(np.argmin(np.abs(values - wanted)))
    if not abs(values[nearest] - wanted) <= 1e-12 * abs(values[nearest]):
        around = [*values[values < wanted][-1:], *values[values > wanted][:1]] or values[:2]
        listed = " and ".join(f"{name}={x}" for x in around)
        raise InputError(f"{name}={text} is not in the grid. Nearest: {listed}.")
    return nearest


def _inner(cube: xr.Dataset, wanted: Sequence[str]) -> tuple[xr.Dataset, list[str]]:
    cube = with_inner_names(cube)
    inner = {stored: name for name, stored in names_in_store(cube).items()}
    return cube, [inner.get(name, name) for name in wanted]


def quantities(cube: xr.Dataset, wanted: Sequence[str] = ()) -> list[str]:
    """The numeric variables to show; their errors and exact values go with them."""
    for name in wanted:
        if name not in cube:
            raise InputError(f"the cube has no variable '{name}'. {suggest(name, map(str, cube))}")
    shown = {*axes_of(cube), "h"}
    return list(wanted) or [
        str(name)
        for name, x in cube.data_vars.items()
        if x.dtype.kind == "f" and set(x.dims) <= shown and not _goes_with(str(name), cube)
    ]


def _goes_with(name: str, cube: xr.Dataset) -> bool:
    """Whether this is the error, exact value or noise flag of another of the cube's variables."""
    return name in VARIABLES and VARIABLES[name].of in cube


def _entries(cube: xr.Dataset, name: str) -> Iterator[tuple[dict[str, Any], list[Any]]]:
    """Each entry's coordinates, with its value, standard error, margin, exact value and noise."""
    x = cube[name]
    blank = np.full(x.shape, np.nan)
    columns = [
        x.values,
        *(cube[name + s].values if name + s in cube else blank for s in _COMPANIONS),
    ]
    coordinates = [(str(dim), cube[dim].values.tolist()) for dim in x.dims]
    for index in np.ndindex(x.shape):
        at = {dim: values[k] for (dim, values), k in zip(coordinates, index, strict=True)}
        yield at, [column[index] for column in columns]


def _estimate(value: Any, se: float, margin: float, noise: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if noise == 1:
        return f"< {value + np.fmax(1.96 * se, margin):.2g}"
    return (
        with_error(value, se if np.isnan(margin) else margin)
        if np.fmax(se, margin) > 0
        else plain(value)
    )


def _unstated(cube: xr.Dataset, name: str, shown: str, exact: bool = False) -> str:
    """With a mark, if the number is not known to be exact and has no error beside it."""
    certain = cube[name].attrs.get("kind") in (Kind.EXACT, Kind.GUARANTEE, Kind.FLAG, Kind.TEXT)
    return shown if exact or certain or shown == "-" or set(shown) & set("±<") else f"~{shown}"


def one_cell(cube: xr.Dataset, names: Sequence[str]) -> str:
    rows = [["variable", "value", "exact"]]
    for name in names:
        for at, (value, se, margin, exact, noise) in _entries(cube, name):
            extra = ", ".join(str(v) for dim, v in at.items() if dim not in axes_of(cube))
            shown = [_estimate(value, se, margin, noise), plain(exact)]
            if shown == ["-", "-"]:
                continue
            if cube[name].attrs.get("kind") in (Kind.EXACT, Kind.GUARANTEE):
                shown.reverse()
            label = f"{name} [{extra}]" if extra else name
            rows.append([label, _unstated(cube, name, shown[0]), shown[1]])
    cell = cube.squeeze(axes_of(cube))
    head = [printable(", ".join(f"{axis.rstrip()}={cell[axis].item()}" for axis in axes_of(cube)))]
    for name in ("status", "rare", "exchangeable", "coupling_warning", "remainder_order", "notes"):
        head += (
            [f"{name}: {printable(cell[name].item())}"]
            if name in cell and cell[name].item() != ""
            else []
        )
    return "\n".join([*head, "", table(rows)])


def overview(cube: xr.Dataset, names: Sequence[str] = (), most: int | None = None) -> str:
    """A row for each cell, or for `most` spread over the grid; exact values come first."""
    axes = axes_of(cube)
    if "h" in cube.dims:
        whole = "distance_exact" in cube and {"sin_target", "cos_target"} <= set(cube["h"].values)
        cube = cube.sel(h=h_to_show(cube)) if whole else cube.isel(h=0)
    names = list(names) or [name for name in _OVERVIEW if name in cube] or quantities(cube)[:5]
    for name in names:
        if set(cube[name].dims) - set(axes):
            raise InputError(f"{name} has further dimensions: select one cell, or use --csv.")
    status = cube["status"].values
    picks = np.unique(
        np.linspace(0, status.size - 1, min(most or status.size, status.size)).round()
    )
    rows = [[*axes, *(f"{x}[{cube['h'].item()}]" if _has_h(x) else x for x in names), ""]]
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
    cube, wanted = _inner(cube, wanted)
    cube = cube if "status" in cube else cube.assign(status=completed(cube)["status"])
    names = quantities(cube, wanted)
    body = one_cell(cube, names) if cube["status"].size == 1 else overview(cube, wanted)
    return f"{body}\n\n{LEGEND}"


def as_csv(cube: xr.Dataset, wanted: Sequence[str] = ()) -> str:
    """Tidy and unrounded: a row for each cell and test function, and a column for each variable."""
    cube, wanted = _inner(cube, wanted)
    names = [name + s for name in quantities(cube, wanted) for s in ("", *_COMPANIONS)]
    names += ["status", "rare", "exchangeable", "notes", "coupling_warning"]
    chosen = cube[[name for name in dict.fromkeys(names) if name in cube]]
    dims = [*axes_of(cube), *(dim for dim in chosen.dims if dim not in axes_of(cube))]
    frame = chosen.to_dataframe(dims).reset_index().rename(columns=names_in_store(cube))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_safe, frame.columns))
    writer.writerows(map(_safe, row) for row in frame.itertuples(index=False))
    return text.getvalue()


def _safe(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, and turns other text into numbers."""
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if _NOT_TEXT.match(text.strip()) else text
    return "" if value != value else value

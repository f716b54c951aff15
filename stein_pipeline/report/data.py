"""A study as the page's script takes it. Every list runs over the cells, the last axis fastest."""

from math import prod
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.arrays import Array, Record
from stein_pipeline.cubes.open import axes_of, has_numeric_n, is_text
from stein_pipeline.cubes.series import best, h_to_show
from stein_pipeline.cubes.sizes import best_sizes
from stein_pipeline.figures.slices import main_axis, typical
from stein_pipeline.figures.style import DoesNotApply, look, spread
from stein_pipeline.quantities.declaration import Kind, Variable
from stein_pipeline.quantities.variables import VARIABLES, is_users_model
from stein_pipeline.report.answer import answers

# The script knows the kinds by these letters.
GUARANTEE, EXACT, ESTIMATE, NOISE, LIMIT, UNKNOWN = "g", "x", "e", "n", "u", "-"
DISTANCES = {
    "kolmogorov": "Kolmogorov distance",
    "wasserstein": "Wasserstein distance",
    "distance": "Distance for h",
}
_NUMBERS = [  # those with an error, and the closed forms
    v
    for v in VARIABLES.values()
    if set(v.dims) <= {"h"} and not v.of and (v.error or (v.bounds and v.kind == Kind.GUARANTEE))
]


def cell_bytes(cube: xr.Dataset) -> int:
    """About what a cell adds to the page."""
    sample = cube.isel({axis: spread(np.arange(cube.sizes[axis]), 2) for axis in axes_of(cube)[:5]})
    sample = sample.isel(dict.fromkeys(axes_of(cube)[5:], slice(1)))
    held = sum(int(sample[v.name].count()) for v in VARIABLES.values() if _is_sent(v))
    return 1200 + 8 * held // int(sample["status"].size)


def _is_sent(v: Variable) -> bool:
    return v.dtype is float and "point" not in v.dims


def thinned(cube: xr.Dataset, most: int) -> xr.Dataset:
    """At most so many cells: the longest axes keep only some values, spread over their range."""
    sizes = {axis: cube.sizes[axis] for axis in axes_of(cube)}
    while prod(sizes.values()) > max(most, 1):
        longest = max(sizes, key=sizes.__getitem__)
        sizes[longest] -= max(sizes[longest] // 50, 1)
    return cube.isel({x: spread(np.arange(cube.sizes[x]), k) for x, k in sizes.items()})


def study_data(whole: xr.Dataset, most: int) -> Record:
    """Of a regular cube, with at most so many cells."""
    cube, axes = thinned(whole, most), axes_of(whole)
    series = {x["name"]: x for v in _NUMBERS for x in _series(cube, v)}
    sizes = list(_sizes(cube))
    x, at = _start(cube)
    lines = whole.sel({axis: cube[axis] for axis in axes if axis != "n" or is_text(cube, "n")})
    short = [
        f"{cube.sizes[axis]:,} of the {whole.sizes[axis]:,} values of {axis.rstrip()}"
        for axis in axes
        if cube.sizes[axis] < whole.sizes[axis]
    ]
    return {
        "name": cube.attrs["study"],
        "axes": [{"name": axis.rstrip(), "values": _labels(cube, axis)} for axis in axes],
        "x": x,
        "at": at,
        "along": axes.index("n") if has_numeric_n(cube) else None,
        "answers": answers(lines),
        "leftOut": f"To stay small, this page has {cube['status'].size:,} of the "
        f"{whole['status'].size:,} cells: {' and '.join(short)}. The cube has them all, and so do "
        "the findings below and `stein-pipeline show`." * bool(short),
        "series": series | {x["name"]: x for x in sizes},
        "views": _views(cube, series, sizes),
        "matrices": {name: _matrices(cube, name) for name in ("Lambda", "Sigma")},
        "texts": {name: _texts(cube[name]) for name in ("status", "notes", "coupling_warning")},
        "columns": _texts(cube["column_name"]),
        "width": cube.sizes["i"],
        "rare": "".join(np.where(cube["rare"].values.ravel(), "1", "0")),
    }


def _labels(cube: xr.Dataset, axis: str) -> list[Any]:
    return list(cube[axis].values.tolist())


def _start(cube: xr.Dataset) -> tuple[int, list[int]]:
    """The axis along x, and the positions of a typical cell."""
    axes = axes_of(cube)
    if not axes:
        return 0, []
    x = main_axis(cube)
    known = best(cube, "kolmogorov").value.notnull() | best(cube, "bound").value.notnull().any("h")
    try:
        at = typical(cube, known, (x,))
    except DoesNotApply:
        return axes.index(x), [0] * len(axes)
    last = int(np.flatnonzero(known.sel(at).values)[-1])
    return axes.index(x), [last if a == x else _labels(cube, a).index(at[a]) for a in axes]


def _numbers(x: Array, digits: int = 6) -> list[float | None]:
    flat = np.where(np.isfinite(x), x, np.nan).ravel().tolist()
    return [None if y != y else float(f"{y:.{digits}g}") if y else 0 for y in flat]


def _series(cube: xr.Dataset, v: Variable) -> list[Record]:
    whole, found = best(cube, v.name), []
    stated = v.kind_for(is_users_model(cube.attrs)) in (Kind.EXACT, Kind.GUARANTEE)
    for h in cube["h"].values.tolist() if v.dims else [None]:
        value, error, noise, exact = ((x.sel(h=h) if h else x).values for x in vars(whole).values())
        if np.isfinite(value).any():
            choices = [~np.isfinite(value), exact | stated, noise]
            certain = GUARANTEE if v.bounds or v.name == "singular_bound" else EXACT
            kinds = np.select(choices, [UNKNOWN, certain, NOISE], ESTIMATE)
            found.append(
                {
                    "name": f"{v.name} [{h}]" if h else v.name,
                    "variable": v.name,
                    "h": h,
                    "meaning": v.long_name,
                    "group": _group(v),
                    "label": v.label or ("true distance" if v.name in DISTANCES else v.name),
                    "colour": look(v.name)[0],
                    "value": _numbers(value),
                    "error": _numbers(error, 3) if (error > 0).any() else None,
                    "kinds": "".join(kinds.ravel()),
                }
            )
    return found


def _group(v: Variable) -> str:
    """The table of a cell in which it stands."""
    if v.stage == "compare" or v.name.startswith("target"):
        return "truth"
    return "bounds" if v.is_bound and v.name != "lambda_weight_bound" else "terms"


def _sizes(cube: xr.Dataset) -> list[Record]:
    sizes, found = best_sizes(cube), []
    for side in cube["tail_side"].values.tolist():
        for level in cube["nominal_level"].values[::-1].tolist():
            at = sizes.sel(tail_side=side, nominal_level=level)
            value, exact = at["value"].values, at["exact"].values
            if np.isfinite(value).any():
                kinds = np.select(
                    [np.isnan(value), exact, value == 0], [UNKNOWN, EXACT, LIMIT], ESTIMATE
                )
                ends = {
                    end: _numbers(at[end].values, 3) for end in ("low", "high") if not exact.all()
                }
                about: Record = {
                    "name": f"size at {level:g}, {side} tail",
                    "side": side,
                    "level": level,
                }
                about |= {
                    "group": "sizes",
                    "value": _numbers(value),
                    "kinds": "".join(kinds.ravel()),
                }
                found.append(about | ends)
    return found


def _views(cube: xr.Dataset, series: dict[str, Record], sizes: list[Record]) -> list[Record]:
    """What can be drawn: each distance with its bounds, each tail's sizes, and each quantity."""
    views, first = list[Record](), h_to_show(cube)
    for name, title in DISTANCES.items():
        for h in sorted(cube["h"].values, key=first.__ne__) if VARIABLES[name].dims else [None]:
            members = [
                x["name"]
                for x in series.values()
                if x["h"] == h and _goes_with(VARIABLES[x["variable"]], name)
            ]
            views.append(
                {"title": f"{title}{f' = {h}' * bool(h)}, and its bounds", "series": members}
            )
    for side in cube["tail_side"].values[::-1]:
        members = [x["name"] for x in sizes if x["side"] == side]
        views.append(
            {"title": f"z-test's true size over its level, {side} tail", "series": members}
        )
    views.append({"title": "The terms A, B and C", "series": [x for x in "ABC" if x in series]})
    views += [{"title": name, "series": [name], "single": True} for name in series]
    return [view for view in views if view["series"]]


def _goes_with(v: Variable, distance: str) -> bool:
    plain = distance == "wasserstein" or bool(v.label and v.name != "closed_form_bound")
    return v.name == distance or (v.bounds == distance and plain)


def _matrices(cube: xr.Dataset, name: str) -> Record:
    """Each cell's own entries, row by row."""
    sizes, width = np.nan_to_num(cube["dimension"].values).astype(int).ravel(), cube.sizes["i"]

    def entries(variable: str, digits: int) -> list[Any]:
        cells = cube[variable].values.reshape(-1, width, cube.sizes["j"])
        return [_numbers(x[:d, :d], digits) for x, d in zip(cells, sizes, strict=True)]

    errors: Any = entries(f"{name}_se", 3) if (cube[f"{name}_se"] > 0).any() else None
    return {"value": entries(name, 6), "se": errors, "fitted": is_users_model(cube.attrs)}


def _texts(x: xr.DataArray) -> Record:
    """Each different text once."""
    distinct, which = np.unique(x.values.ravel(), return_inverse=True)
    return {"distinct": distinct.tolist(), "which": which.tolist()}

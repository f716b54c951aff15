"""A study as the page's script takes it. Every list runs over the cells, the last axis fastest."""

from itertools import product
from math import isfinite, prod

import numpy as np
import xarray as xr

from stein_pipeline.answers.along_n import answers_along_n
from stein_pipeline.answers.sizes import (
    FACTOR,
    JOINT_SIZES,
    MAIN_LEVELS,
    TEST_NAMES,
    critical_texts,
    has_own_test,
    own_alternatives,
    true_sizes,
)
from stein_pipeline.answers.values import Values, best_values, h_to_show
from stein_pipeline.arrays import Array, Record
from stein_pipeline.cubes.open import axes_of, axis_label, has_numeric_n, is_text
from stein_pipeline.cubes.selection import evenly_spaced
from stein_pipeline.estimation.true_sizes import CRITICAL_VALUES
from stein_pipeline.figures.slices import main_axis, typical_cell
from stein_pipeline.figures.style import DoesNotApply, look_of
from stein_pipeline.quantities.declaration import Kind, Variable
from stein_pipeline.quantities.variables import VARIABLES, exact_of, is_fitted

# The script knows the kinds of entry by these letters.
GUARANTEE, EXACT, ESTIMATE, NOISE, LIMIT, UNKNOWN = "g", "x", "e", "n", "u", "-"
_REMARKS = ("reference_law", "status", "notes", "coupling_warning", "test_warning")
DISTANCES = {
    "kolmogorov": "Kolmogorov distance",
    "wasserstein": "Wasserstein distance",
    "distance": "Distance for h",
    "convex_distance": "Error for convex sets, of all the columns",
}
_QUANTITIES = [  # those with an error, and the closed forms
    v
    for v in VARIABLES.values()
    if set(v.dims) <= {"h"} and not v.of and (v.error or (v.bounds and v.kind == Kind.GUARANTEE))
]


def cell_bytes(cube: xr.Dataset) -> int:
    """About how many bytes a cell adds to the page, judged from the corners of the grid."""
    axes = axes_of(cube)
    corners = cube.isel({x: evenly_spaced(np.arange(cube.sizes[x]), 2) for x in axes[:5]})
    corners = corners.isel(dict.fromkeys(axes[5:], slice(1)))
    sent = [v.name for v in VARIABLES.values() if v.dtype is float and "point" not in v.dims]
    held = sum(int(corners[name].count()) for name in sent)
    return 1200 + 8 * held // int(corners["status"].size)


def study_data(whole: xr.Dataset, most: int) -> Record:
    """All that the page's script shows of a whole cube, for at most so many of its cells."""
    cube = _thin_grid(whole, most)
    axes = axes_of(cube)
    series = {x["name"]: x for v in _QUANTITIES for x in _quantity_series(cube, v)}
    series |= {x["name"]: x for x in _approximation_series(cube)}
    series |= {x["name"]: x for x in _joint_series(cube)}
    sizes = _size_series(cube)
    x, at = _opening_view(cube)
    lines = whole.sel({axis: cube[axis] for axis in axes if axis != "n" or is_text(cube, "n")})
    return {
        "name": cube.attrs["study"],
        "axes": [{"name": axis_label(x), "values": cube[x].values.tolist()} for x in axes],
        "x": x,
        "at": at,
        "h": h_to_show(cube),
        "factor": FACTOR,
        "along": axes.index("n") if has_numeric_n(cube) else None,
        "answers": answers_along_n(lines),
        "leftOut": _what_is_left_out(cube, whole),
        "series": series | {x["name"]: x for x in sizes},
        "tests": TEST_NAMES,
        "alternative": own_alternatives(cube.isel(dict(zip(axes, at, strict=True))))[0],
        "critical": _critical_texts(cube),
        "views": _views(cube, series, sizes),
        "matrices": {name: _matrix_texts(cube, name) for name in ("Lambda", "Sigma")},
        "fitted": is_fitted(cube.attrs),
        "texts": {name: _texts(cube[name]) for name in _REMARKS},
        "columns": _texts(cube["column_name"]),
        "width": cube.sizes["i"],
        "rare": "".join(np.where(cube["rare"].values.ravel(), "1", "0")),
    }


def _thin_grid(cube: xr.Dataset, most: int) -> xr.Dataset:
    """The cube cut down to at most so many cells, by leaving out values of its longest axes."""
    sizes = {axis: cube.sizes[axis] for axis in axes_of(cube)}
    while prod(sizes.values()) > max(most, 1):
        longest = max(sizes, key=sizes.__getitem__)
        sizes[longest] -= max(sizes[longest] // 50, 1)
    return cube.isel({x: evenly_spaced(np.arange(cube.sizes[x]), k) for x, k in sizes.items()})


def _what_is_left_out(cube: xr.Dataset, whole: xr.Dataset) -> str:
    """The sentences on how much of the whole cube the page has, or "" if it has all."""
    thinned = [
        f"{cube.sizes[axis]:,} of the {whole.sizes[axis]:,} values of {axis_label(axis)}"
        for axis in axes_of(cube)
        if cube.sizes[axis] < whole.sizes[axis]
    ]
    if not thinned:
        return ""
    return (
        f"To stay small, this page has {cube['status'].size:,} of the {whole['status'].size:,} "
        f"cells: {' and '.join(thinned)}. The cube has them all, and so do the findings below and "
        "`stein-pipeline show`."
    )


def _opening_view(cube: xr.Dataset) -> tuple[int, list[int]]:
    """The number of the axis that the chart first has along x, and the first cell's positions."""
    axes = axes_of(cube)
    if not axes:
        return 0, []
    x = main_axis(cube)
    known = best_values(cube, "kolmogorov").value.notnull()
    known = known | best_values(cube, "bound").value.notnull().any("h")
    known = known | best_values(cube, "approximation_distance").value.notnull().any("approximation")
    try:
        at = typical_cell(cube, known, (x,))
    except DoesNotApply:
        return axes.index(x), [0] * len(axes)
    positions = {axis: cube[axis].values.tolist().index(value) for axis, value in at.items()}
    positions[x] = int(np.flatnonzero(known.sel(at).values)[-1])
    return axes.index(x), [positions[axis] for axis in axes]


def _numbers(x: xr.DataArray, digits: int) -> list[float | None]:
    """An array as a flat list that is short in JSON, with None for what is not finite."""
    flat = x.values.ravel().tolist()
    return [(float(f"{y:.{digits}g}") or 0) if isfinite(y) else None for y in flat]


def _entries(values: Values, exact_kind: str, noise_kind: str) -> Record:
    """A quantity in each cell: its value and interval to draw, its kind, and its text."""
    cases = [~np.isfinite(values.value.values), values.exact.values, values.noise.values]
    kinds: Array = np.select(cases, [UNKNOWN, exact_kind, noise_kind], ESTIMATE)
    entries = {
        "value": _numbers(values.value, 6),
        "kinds": "".join(kinds.ravel()),
        "texts": "|".join(values.texts()),
    }
    if not (values.error > 0).any():
        return entries
    if values.ends:
        return entries | {"low": _numbers(values.lower, 3), "high": _numbers(values.upper, 3)}
    return entries | {"error": _numbers(values.error, 3)}


def _quantity_series(cube: xr.Dataset, v: Variable) -> list[Record]:
    """The series of a variable that has any values: one, or one for each test function."""
    exact_kind = VARIABLES[exact_of(v.name) or v.name].kind
    is_guarantee = exact_kind == Kind.GUARANTEE and v.is_bound
    about = _about(v) | {
        "caveat": ", up to an unknown factor" if exact_kind == Kind.RATE else "",
        "label": v.label or ("true distance" if v.name in DISTANCES else v.name),
        "colour": look_of(v.name).colour,
    }
    best = best_values(cube, v.name)
    found = []
    for h in cube["h"].values.tolist() if v.dims else [None]:
        values = best.sel(h=h) if h else best
        if np.isfinite(values.value).any():
            entries = _entries(values, GUARANTEE if is_guarantee else EXACT, NOISE)
            found.append(about | {"name": f"{v.name} [{h}]" if h else v.name, "h": h} | entries)
    return found


def _about(v: Variable) -> Record:
    """What every series of a variable has. `group` is which of a cell's tables it stands in."""
    group = "bounds" if v.is_bound else "terms"
    if v.stage == "compare" or v.name in ("target_mean", "target_variance"):
        group = "truth"
    return {"variable": v.name, "meaning": v.long_name, "group": group, "h": None}


def _approximation_series(cube: xr.Dataset) -> list[Record]:
    """A series of the largest error of a p-value, for each approximation that has any."""
    v = VARIABLES["approximation_distance"]
    distances = best_values(cube, v.name)
    found = []
    for name in cube["approximation"].values.tolist():
        values = distances.sel(approximation=name)
        if values.value.count():
            names = {"name": f"{v.name} [{name}]", "label": name}
            found.append(_about(v) | names | _entries(values, EXACT, NOISE))
    return found


def _joint_series(cube: xr.Dataset) -> list[Record]:
    """If there are several columns: a series for each one's distance, and for the joint tests."""
    if not (cube["dimension"] > 1).any():
        return []
    entries = {}
    distances = best_values(cube, "column_kolmogorov")
    for i in cube["i"].values:
        names = set(cube["column_name"].sel(i=i).values.flat) - {""}
        label = f"{i}: {names.pop()}" if len(names) == 1 else str(i)
        entries["column_kolmogorov", label, label] = _entries(distances.sel(i=i), EXACT, NOISE)
    for level in (x for x in MAIN_LEVELS if x in cube["nominal_level"]):
        for name, label in JOINT_SIZES.items():
            sizes = best_values(cube, name).sel(nominal_level=level)
            entries[name, f"{level:g}", label] = _entries(sizes, GUARANTEE, LIMIT)
    found = []
    for (name, at, label), values in entries.items():
        own = {"name": f"{name} [{at}]", "label": label, "at": at, "colour": look_of(name).colour}
        if set(values["kinds"]) != {UNKNOWN}:
            found.append(_about(VARIABLES[name]) | own | values)
    return found


def _size_series(cube: xr.Dataset) -> list[Record]:
    """A series of true sizes for each approximation, alternative and level that has any."""
    sizes = true_sizes(cube)
    labels = [cube[dim].values.tolist() for dim in ("approximation", "alternative")]
    found = []
    for approximation, alternative in product(*labels):
        test = sizes.sel(approximation=approximation, alternative=alternative)
        for level in cube["nominal_level"].values[::-1].tolist() if test.value.count() else []:
            about = {"approximation": approximation, "alternative": alternative, "level": level}
            about["name"] = f"size at {level:g}, {TEST_NAMES[alternative]} test, {approximation}"
            entries = _entries(test.sel(nominal_level=level), EXACT, LIMIT)
            found.append(about | {"group": "sizes"} | entries)
    return found


def _critical_texts(cube: xr.Dataset) -> list[Record]:
    """For each level: the cells' critical values, with "|" between them, by test and tail."""
    found: list[Record] = [{"level": x, "texts": []} for x in cube["nominal_level"].values.tolist()]
    for name, tail in product(CRITICAL_VALUES, cube["tail_side"].values):
        texts = critical_texts(cube, name, tail)
        for k, row in enumerate(found):
            row["texts"].append("|".join(texts[k :: len(found)]))
    return found[::-1]


def _views(cube: xr.Dataset, series: dict[str, Record], sizes: list[Record]) -> list[Record]:
    """What can be drawn: each distance with its bounds, the test's sizes, and each quantity."""
    views: list[Record] = []
    first = h_to_show(cube)
    functions = [first, *(h for h in cube["h"].values if h != first)]
    for name, title in DISTANCES.items():
        for h in functions if VARIABLES[name].dims else [None]:
            members = [
                x["name"]
                for x in series.values()
                if x["h"] == h and _is_drawn_with(VARIABLES[x["variable"]], name)
            ]
            heading = f"{title} = {h}" if h else title
            views.append({"title": f"{heading}, and its bounds", "series": members})
    of_sizes = {"title": "The test's true size over its level", "sizes": True}
    place = 0 if has_own_test(cube) else len(views)
    views.insert(place, of_sizes | {"series": [x["name"] for x in sizes]})
    errors = [name for name, x in series.items() if x["variable"] == "approximation_distance"]
    views.append({"title": "Largest error of a p-value, by approximation", "series": errors})
    for level in (f"{x:g}" for x in MAIN_LEVELS):
        members = [
            k for k, x in series.items() if x["variable"] in JOINT_SIZES and x["at"] == level
        ]
        views.append({"title": f"Joint tests' true sizes at the level {level}", "series": members})
    columns = [name for name, x in series.items() if x["variable"] == "column_kolmogorov"]
    views.append({"title": "Kolmogorov distance of each column", "series": columns})
    views.append({"title": "The terms A, B and C", "series": [x for x in "ABC" if x in series]})
    views += [{"title": name, "series": [name], "single": True} for name in series]
    return [view for view in views if view["series"]]


def _is_drawn_with(v: Variable, distance: str) -> bool:
    """Whether a variable is in the chart of a distance and its bounds."""
    if v.bounds != distance:
        return v.name == distance
    if distance in ("wasserstein", "convex_distance"):  # none of their bounds has a label
        return True
    return bool(v.label) and v.name != "closed_form_bound"  # which would squash the others


def _matrix_texts(cube: xr.Dataset, name: str) -> list[str]:
    """For each cell, the texts of a matrix's own entries, row by row, with "|" between them."""
    own = (cube["i"] <= cube["dimension"]) & (cube["j"] <= cube["dimension"])
    own_entries = np.flatnonzero(own.transpose(*cube[name].dims))
    texts = best_values(cube, name).texts(own_entries)
    counts = own.sum(["i", "j"]).values.ravel()
    ends = np.cumsum(counts)
    return ["|".join(texts[start:end]) for start, end in zip(ends - counts, ends, strict=True)]


def _texts(x: xr.DataArray) -> Record:
    """A variable of text as its distinct values, and which of them each entry has."""
    distinct, which = np.unique(x.values.ravel(), return_inverse=True)
    return {"distinct": distinct.tolist(), "which": which.tolist()}

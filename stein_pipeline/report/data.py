"""A study as the page's script takes it. Every list runs over the cells, the last axis fastest."""

from collections.abc import Iterable
from itertools import product
from math import isfinite, prod

import numpy as np
import xarray as xr

from stein_pipeline.answers.along_n import answers_along_n
from stein_pipeline.answers.bounds import best_bound
from stein_pipeline.answers.numbers import percent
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
from stein_pipeline.answers.tables import csv_field
from stein_pipeline.answers.titles import DISTANCES, title_of
from stein_pipeline.answers.values import Values, best_values, h_to_show
from stein_pipeline.arrays import Array, Record
from stein_pipeline.cubes.open import axes_of, axis_label, has_numeric_n, is_text
from stein_pipeline.cubes.selection import evenly_spaced
from stein_pipeline.estimation.true_sizes import CRITICAL_VALUES, FEWEST_BEYOND
from stein_pipeline.figures.slices import main_axis, typical_cell
from stein_pipeline.figures.style import DoesNotApply, look_of
from stein_pipeline.quantities.declaration import Kind, Variable
from stein_pipeline.quantities.status import LACKS_COUPLING, NO_COUPLING
from stein_pipeline.quantities.variables import VARIABLES, exact_of, is_fitted

# The script knows the kinds of entry by these letters.
GUARANTEE, EXACT, ESTIMATE, NOISE, LIMIT, UNKNOWN = "g", "x", "e", "n", "u", "-"
_REMARKS = {
    "reference_law": "Reference law",
    "status": "Status",
    "notes": "Notes",
    "coupling_warning": "Warning on the coupling",
    "test_warning": "Warning on the test",
}
# The groups of the list of quantities, in its order.
MAIN, COMPARED = "The answer", "More comparisons"
_LAWS = {
    "reference": "reference law",
    "continuity": "continuity correction",
    "gamma": "gamma law",
    "poisson": "Poisson law",
}
_SINGLES = {"truth": "Distances and shape", "bounds": "Bounds", "terms": "Terms"}
_QUANTITIES = [  # those with an error, and the closed forms
    v
    for v in VARIABLES.values()
    if set(v.dims) <= {"h"} and not v.of and v.kind != Kind.BEST
    if v.error or (v.bounds and v.kind == Kind.GUARANTEE) or v.name == "failure_rate"
]


def cell_bytes(cube: xr.Dataset) -> int:
    """About how many bytes a cell adds to the page, judged from the corners of the grid."""
    axes = axes_of(cube)
    corners = cube.isel({x: evenly_spaced(np.arange(cube.sizes[x]), 2) for x in axes[:5]})
    corners = corners.isel(dict.fromkeys(axes[5:], slice(1)))
    numbers = (v for v in VARIABLES.values() if v.dtype is float and v.stage != "cube")
    sent = [v.name for v in numbers if {"point", "term"}.isdisjoint(v.dims)]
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
        "axes": [_axis(cube, axis) for axis in axes],
        "x": x,
        "at": at,
        "h": h_to_show(cube),
        "factor": FACTOR,
        "along": axes.index("n") if has_numeric_n(cube) else None,
        "answers": answers_along_n(lines),
        "leftOut": _what_is_left_out(cube, whole),
        "series": series | {x["name"]: x for x in sizes},
        "tests": TEST_NAMES,
        "laws": _LAWS,
        "alternative": own_alternatives(cube.isel(dict(zip(axes, at, strict=True))))[0],
        "critical": _critical_texts(cube),
        "views": _views(cube, series, sizes),
        "matrices": {name: _matrix_texts(cube, name) for name in ("Lambda", "Sigma")},
        "fitted": is_fitted(cube.attrs),
        "texts": {title: _texts(cube[name]) for name, title in _REMARKS.items()},
        "best": _texts(best_bound(cube).name),
        "distances": {name: title_of(name) for name in DISTANCES},
        "draws": int(cube["draws"].fillna(0).max()),
        "fewestBeyond": FEWEST_BEYOND,
        "columns": _texts(cube["column_name"]),
        "width": cube.sizes["i"],
        "rare": "".join(np.where(cube["rare"].values.ravel(), "1", "0")),
    }


def _axis(cube: xr.Dataset, axis: str) -> Record:
    """An axis's name and values, and those values as the fields of a CSV file."""
    values = cube[axis].values.tolist()
    found = {"name": axis_label(axis), "values": values}
    return found | {"fields": list(map(csv_field, values))} if is_text(cube, axis) else found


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
        f"cells: {' and '.join(thinned)}. The verdict and the findings are of them all."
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
        "colour": look_of(v.name).colour,
    }
    best = best_values(cube, v.name)
    found = []
    for h in cube["h"].values.tolist() if v.dims else [None]:
        values = best.sel(h=h) if h else best
        is_worth_showing = v.name != "failure_rate" or (values.value > 0).any()
        if np.isfinite(values.value).any() and is_worth_showing:
            entries = _entries(values, GUARANTEE if is_guarantee else EXACT, NOISE)
            found.append(about | {"name": title_of(v.name, h), "h": h} | entries)
    return found


def _about(v: Variable) -> Record:
    """What every series of a variable has. `group` is which of a cell's tables it stands in."""
    group = "bounds" if v.is_bound else "terms"
    if v.stage == "compare" or v.name in ("target_mean", "target_variance"):
        group = "truth"
    about = {"variable": v.name, "meaning": v.long_name, "bounds": v.bounds}
    return about | {"group": group, "h": None}


def _approximation_series(cube: xr.Dataset) -> list[Record]:
    """A series of the largest error of a p-value, for each approximation that has any."""
    v = VARIABLES["approximation_distance"]
    distances = best_values(cube, v.name)
    found = []
    for name in cube["approximation"].values.tolist():
        values = distances.sel(approximation=name)
        if values.value.count():
            names = {"name": f"{title_of(v.name)}, by the {_LAWS[name]}"}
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
        entries["column_kolmogorov", label] = _entries(distances.sel(i=i), EXACT, NOISE)
    for level in (x for x in MAIN_LEVELS if x in cube["nominal_level"]):
        for name in JOINT_SIZES:
            sizes = best_values(cube, name).sel(nominal_level=level)
            entries[name, f"at {percent(level)}"] = _entries(sizes, GUARANTEE, LIMIT)
    found = []
    for (name, at), values in entries.items():
        own = {"name": f"{title_of(name)} {at}", "at": at, "colour": look_of(name).colour}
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
    """What can be drawn, in groups: the few views that answer, other comparisons, each quantity."""

    def view(group: str, title: str, members: Iterable[Record], **more: bool) -> Record:
        names = [x["name"] for x in members]
        return {"group": group, "title": title, "series": names, **more}

    def of_variables(*names: str) -> list[Record]:
        return [x for x in series.values() if x["variable"] in names]

    def with_bounds(group: str, distance: str, h: str | None = None) -> Record:
        at_h = [x for x in series.values() if x["h"] == h]
        members = [x for x in at_h if _is_drawn_with(VARIABLES[x["variable"]], distance)]
        return view(group, f"{title_of(distance, h)}, with any bounds", members)

    views = [with_bounds(MAIN, "kolmogorov")]
    of_sizes = view(MAIN, "true size over the level", sizes, sizes=True)
    views.insert(0 if has_own_test(cube) else 1, of_sizes)
    errors = "approximation_distance"
    views.append(view(MAIN, f"{title_of(errors)}, by each law", of_variables(errors)))
    views.append(view(COMPARED, "terms A, B and C", of_variables(*"ABC")))
    views += [with_bounds(COMPARED, name) for name in ("wasserstein", "convex_distance")]
    functions = dict.fromkeys([h_to_show(cube), *cube["h"].values])
    views += [with_bounds(COMPARED, "distance", h) for h in functions]
    for at in (f"at {percent(level)}" for level in MAIN_LEVELS):
        members = [x for x in of_variables(*JOINT_SIZES) if x["at"] == at]
        views.append(view(COMPARED, f"true sizes of the joint tests {at}", members))
    columns = of_variables("column_kolmogorov")
    views.append(view(COMPARED, "Kolmogorov distance of each column", columns))
    for key, group in _SINGLES.items():
        singles = (x for x in series.values() if x["group"] == key)
        views += [view(group, x["name"], [x], single=True) for x in singles]
    return [x for x in views if x["series"]]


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
    """A variable of text as its distinct values for the page, and which of them each entry has."""
    distinct, which = np.unique(x.values.ravel(), return_inverse=True)
    texts = [text.replace(NO_COUPLING, LACKS_COUPLING) for text in distinct]
    return {"distinct": texts, "which": which.tolist()}

"""A single cell's matrices, terms and bounds, as rows of text. A table with no value has none."""

import numpy as np
import xarray as xr

from stein_pipeline.answers.bounds import best_bound, says_nothing
from stein_pipeline.answers.numbers import Value, significant
from stein_pipeline.answers.titles import DISTANCES, title_of
from stein_pipeline.answers.values import best_values, h_to_show
from stein_pipeline.quantities.variables import VARIABLES, bounds_on

Rows = list[list[str]]
_OF_PROBABILITIES = ("kolmogorov", "convex_distance")


def matrix_table(cell: xr.Dataset, name: str) -> Rows:
    """Λ or Σ, with the columns' names. A fitted one has its largest error in its heading."""
    own = {dim: np.flatnonzero(cell[dim] <= cell["dimension"]) for dim in ("i", "j")}
    matrix = best_values(cell.isel(own), name)
    if not matrix.value.count():
        return []
    given = cell["column_name"].to_series()
    rows, columns = ([given.get(k) or str(k) for k in matrix.value[x].values] for x in "ij")
    heading = VARIABLES[name].long_name
    digits = 4
    if not matrix.exact.all() and matrix.error.max() > 1e-9 * abs(matrix.value).max():
        heading += f", fitted\nto ± {matrix.error.max():.2g}"
        digits = 3
    texts = ([significant(x, digits) for x in row] for row in matrix.value.values.tolist())
    return [[heading, *columns], *([row, *x] for row, x in zip(rows, texts, strict=True))]


def terms_table(cell: xr.Dataset) -> Rows:
    """The terms A, B and C of Theorem 2.1."""
    terms = {title_of(name): best_values(cell, name).item() for name in "ABC"}
    if not any(term.known for term in terms.values()):
        return []
    return [list(terms), [term.text() for term in terms.values()]]


def bounds_table(cell: xr.Dataset) -> Rows:
    """Each distance, and below it the bounds on it, from the least."""
    best = best_bound(cell).name.item()
    h = h_to_show(cell)
    cell = cell.sel(h=h)
    rows = []
    for name in DISTANCES:
        distance = best_values(cell, name).item()
        bounds = {v.name: best_values(cell, v.name).item() for v in bounds_on(name)}
        known = sorted((x for x in bounds if bounds[x].known), key=lambda x: bounds[x].value)
        if distance.known or known:
            title = title_of(name, h if VARIABLES[name].dims else None)
            rows.append([title, distance.text(), _kind(distance, "exact")])
        for bound in known:
            kind = _kind(bounds[bound], "guarantee")
            if name in _OF_PROBABILITIES and says_nothing(bounds[bound].value):
                kind = "says nothing"
            elif bound == best:
                kind += ", the best"
            rows.append([f"  {title_of(bound)}", bounds[bound].text(), kind])
    return [["Each distance, and its bounds", "value", "kind"], *rows] if rows else []


def _kind(x: Value, if_exact: str) -> str:
    if not x.known:
        return "not known"
    if x.exact:
        return if_exact
    return "noise" if x.noise else "estimate"

"""What a whole study shows, in plain sentences."""

from collections import Counter

import numpy as np
import xarray as xr

from stein_pipeline.answers.bounds import best_bound, caveats_on_estimates, path_note, says_nothing
from stein_pipeline.answers.numbers import roughly
from stein_pipeline.answers.sizes import has_own_test, size_findings
from stein_pipeline.answers.titles import title_of
from stein_pipeline.answers.values import COSINE, SINE, Values, best_values, h_to_show
from stein_pipeline.cubes.audit import Audit
from stein_pipeline.cubes.join import Order
from stein_pipeline.cubes.open import coordinates_of, has_numeric_n, with_all_variables
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import VARIABLES, featured_bounds
from stein_pipeline.theory import smooth_bound

_SUMMED_UP: dict[str, str] = {  # their messages hold each cell's own figures
    Status.TOO_FEW_EVENTS: "too few events for an estimate",
    Status.TOO_FEW_STATES: "too few states for an estimate",
    Status.WITHHELD: "the estimates are withheld, as they cannot be right; `status` says why",
}


def findings(cube: xr.Dataset) -> list[str]:
    """The report's list of findings: the faults, then the bounds against the truth, and sizes."""
    cube = with_all_variables(cube)
    h = h_to_show(cube)
    lines = faults(cube)
    if rare := int(cube["rare"].sum()):
        size = cube["rare"].size
        where = "of the bounds below" if has_own_test(cube) else "below"
        lines.append(f"{rare:,} of {size:,} cells are marked rare, and are left out {where}.")
    lines += _smooth_tightness(cube.sel(h=h), h)
    lines += _kolmogorov_tightness(cube)
    lines += size_findings(cube)
    if h in (SINE, COSINE):
        lines += _largest_term(cube.sel(h=h), h)
    return lines


def faults(cube: xr.Dataset) -> list[str]:
    """The commonest reasons why values are missing, the warnings, and what the check of R found."""
    cube = with_all_variables(cube)
    pairs = zip(cube["status_code"].values.flat, cube["status"].values.flat, strict=True)
    counts = Counter(_SUMMED_UP.get(code, text) for code, text in pairs if text != "ok")
    size = cube["status"].size
    lines = [f"In {k:,} of {size:,} cells: {s.rstrip('.')}." for s, k in counts.most_common(5)]
    if len(counts) > 5:
        lines.append(f"`status` holds {len(counts) - 5:,} more reasons.")
    for name, form in (
        ("coupling_warning", "Warning for {}: {}. The bounds there rest on it."),
        ("test_warning", "Warning for {}: {}."),
        ("unused", "Not used for {}: {}."),
    ):
        given = cube[name] != ""
        if given.any():
            lines.append(form.format(_name_cells(given), cube[name].values[given.values][0]))
    return lines + path_note(cube) + _remainder_orders(cube) + caveats_on_estimates(cube)


def audit_sentence(audit: Audit) -> str:
    """What the audit checked, and which estimates it found too far from their exact values."""
    parts = []
    if audit.guarantees:
        parts.append(f"all {audit.guarantees:,} exact bounds hold")
    if audit.outliers:
        parts.append(
            f"{len(audit.outliers)} of {audit.estimates:,} estimates are further from their exact "
            f"values than chance allows: {'; '.join(audit.outliers[:5])}"
        )
    elif audit.estimates:
        parts.append(f"all {audit.estimates:,} estimates agree with their exact values")
    return f"Audit: {'; '.join(parts) or 'there are no exact values to check against'}."


def _name_cells(chosen: xr.DataArray, most: int = 3) -> str:
    """The coordinates of the first few cells where `chosen` is true, and the count of the rest."""
    found = np.argwhere(chosen.values)
    chosen = chosen.reset_coords(drop=True)
    named = "; ".join(coordinates_of(chosen, chosen, index) for index in found[:most]) or "the cell"
    return named + (f" and {len(found) - most:,} more" if len(found) > most else "")


def _remainder_orders(cube: xr.Dataset) -> list[str]:
    """A sentence for each verdict on the order of R, with the lines along n that have it."""
    remainder = best_values(cube, "remainder")
    orders = cube["remainder_order"].where(remainder.value.notnull(), "")
    verdicts = sorted(set(orders.values.flat) - {"", Order.NOT_MEASURED})
    lines = []
    for verdict in verdicts:
        chosen = orders == verdict
        where = f"{int(chosen.sum()):,} of {chosen.size:,} cells"
        if len(verdicts) > 1:
            where += f" ({_name_cells(chosen.any('n') if has_numeric_n(cube) else chosen)})"
        if verdict == Order.ZERO and not remainder.exact.where(chosen, True).all():
            verdict += " at every sampled state"
        lines.append(f"In {where}: {verdict}.")
    return lines


def _smooth_tightness(cube: xr.Dataset, h: str) -> list[str]:
    """The sentence on how many times the distance for h each bound is, in a cube at that h."""
    distance = best_values(cube, "distance")
    spans, exact = [], True
    for v in reversed(featured_bounds("distance")):
        ratio, ratio_is_exact = _ratio(best_values(cube, v.name), distance, cube["rare"])
        if ratio.count():
            spans.append(f"{v.label} {_span(ratio)}")
            exact &= ratio_is_exact
    if not spans:
        return []
    return [
        f"As multiples of the {title_of('distance', h)}: {', '.join(spans)} ({_source(exact)})."
    ]


def _kolmogorov_tightness(cube: xr.Dataset) -> list[str]:
    """The sentences on the best Kolmogorov bound against the distance."""
    distance, bound = best_values(cube, "kolmogorov"), best_bound(cube)
    common = ~cube["rare"]
    label = "best Kolmogorov bound"
    if bound.common_name:
        label = VARIABLES[bound.common_name].label or label
    lines = []
    ratio, exact = _ratio(bound, distance, cube["rare"])
    if ratio.count():
        lines.append(f"The {label} is {_span(ratio)} times the distance ({_source(exact)}).")
    elif distance.resolved.where(common).count():
        lines.append(f"The Kolmogorov distance is {_span(distance.resolved.where(common))}.")
    if useless := int((says_nothing(bound.value) & common).sum()):
        lines.append(f"In {useless:,} of the cells the {label} is above 1, and guarantees nothing.")
    if noisy := int((distance.noise & common).sum()):
        lines.append(
            f"In {noisy:,} of the cells the Kolmogorov distance is known only as sampling noise."
        )
    return lines


def _ratio(bound: Values, distance: Values, rare: xr.DataArray) -> tuple[xr.DataArray, bool]:
    """A bound over its distance in the cells that are not rare, and whether all that is exact."""
    ratio = bound.resolved / distance.resolved.where(~rare)
    return ratio, bool(((bound.exact & distance.exact) | ratio.isnull()).all())


def _source(exact: bool) -> str:
    return "exact values" if exact else "in part estimates"


def _span(values: xr.DataArray) -> str:
    """The range of the values, as in "2.4 to 13", or one number if its ends read the same."""
    low, high = roughly(float(values.min())), roughly(float(values.max()))
    return low if low == high else f"{low} to {high}"


def shares_of_bound(cube: xr.Dataset) -> dict[str, xr.DataArray]:
    """What each of A, B and C adds to (2.2), in a cube at the target's sine or cosine."""
    variance = cube["Sigma"].where((cube["i"] == cube["target"]) & (cube["j"] == cube["target"]))
    sd = variance.max(["i", "j"]) ** 0.5
    h = [sd.values**-k for k in (1, 2, 3)]  # |h|₁, |h|₂ and |h|₃ of those two functions

    def weight(A: float, B: float) -> xr.DataArray:
        return sd.copy(data=smooth_bound(A, B, 0, h, Sigma=[[1]]))  # Σ is only in C's weight

    A = weight(1, 0) * best_values(cube, "A").value
    B = weight(0, 1) * best_values(cube, "B").value
    return {"A": A, "B": B, "C": best_values(cube, "bound").value - A - B}


def _largest_term(cube: xr.Dataset, h: str) -> list[str]:
    """The sentence on which term adds most to (2.2), in a cube at the target's sine or cosine."""
    shares = shares_of_bound(cube)
    largest = xr.concat(list(shares.values()), "_", coords="minimal").max("_", skipna=False)
    largest = largest.where(~cube["rare"])
    if not (cells := int(largest.count())):
        return []
    parts = []
    for name, share in shares.items():
        leads = share == largest
        if leads.any():
            parts.append(f"{name}'s in {int(leads.sum()):,}")
        if noisy := int((leads & best_values(cube, name).noise).sum()):
            parts[-1] += f" (in {noisy:,} only as sampling noise)"
    return [
        f"In {title_of('bound', h)}, the largest term is {' and '.join(parts)} of {cells:,} cells."
    ]

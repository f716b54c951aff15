"""Stage 3: A, B, C and the bounds, with standard errors."""

import numpy as np

from stein_pipeline.arrays import Record
from stein_pipeline.errors import NotFinite
from stein_pipeline.estimation.jackknife import GROUPS
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.terms import FORMULAS
from stein_pipeline.quantities.variables import VARIABLES
from stein_pipeline.stages.cell import Cell, Fetch, Outcome
from stein_pipeline.stages.derive import NO_BRACKET, derive
from stein_pipeline.stages.simulate import estimates, merged_sums, relative_error, too_few

RARE_IN_A_STATE, RARE_IN_THE_SAMPLE = 5, 100  # expected events
SINGULAR_REFIT = "too few events: a refit of Λ is singular, so raise fit_states"


class Estimated(Outcome):
    stage = "estimate"


def estimate(cell: Cell, fetch: Fetch) -> Estimated:
    """The cell's terms and bounds from its simulated states, or the reason why it has none."""
    derived = derive(cell, fetch)
    rare = derived.code == Status.TOO_FEW_EVENTS or derived.target_events < RARE_IN_A_STATE
    if not derived.invertible or derived.skips_states(cell):
        return Estimated(values={"rare": rare}, code=derived.code, reason=derived.reason)
    try:
        sums = merged_sums(cell, derived, fetch)
    except NotFinite as error:
        return Estimated(code=Status.NOT_FINITE, reason=str(error))
    rare = rare or derived.rarest_events * sums.states < RARE_IN_THE_SAMPLE
    if fault := too_few(derived, sums.states):
        return Estimated(values={"rare": rare}, code=fault[0], reason=fault[1])
    found = estimates(cell, derived, sums, fetch)
    values = derived.valid(found.values) | {"rare": rare}
    if np.isnan(values["A"]):
        return Estimated(values={"rare": True}, code=Status.TOO_FEW_EVENTS, reason=SINGULAR_REFIT)
    if found.missed:
        reason = f"the estimates are withheld, as {found.missed}; raise states"
        if derived.values.get("by_path") and not derived.values.get("exact_embedding"):
            reason += ", or see whether the entries are dependent"
        return Estimated(values={"rare": True}, code=Status.WITHHELD, reason=reason)
    notes = []
    if found.missed_joint:
        values = derived.valid({name: x for name, x in values.items() if not VARIABLES[name].joint})
        notes.append(f"the joint bounds are withheld, as {found.missed_joint}; raise states")
    if lower := _lower_estimates(values):
        which = "the joint bounds" if all(VARIABLES[x].joint for x in lower) else "every term"
        note = f"a few states carry {which}, so a value with no error is a lower estimate"
        notes.append(f"{note}, unless it is noise" if _has_noisy_bound(values) else note)
    if derived.exchangeable:
        values["precision"] = relative_error(values)
        if cell.precision and not values["precision"] <= cell.precision:
            notes.append(f"precision {cell.precision:g} was not reached within max_states")
    if np.isnan(values.get("nonsmooth_bound", 0)):
        notes.append(NO_BRACKET)
    if noise := [name for name in FORMULAS.roots if values.get(f"{name}_is_noise")]:
        notes.append(f"not resolved by the sampled steps, so upper limits: {', '.join(noise)}")
    if sums.states < GROUPS:
        notes.append(f"with under {GROUPS} states the standard errors are rough")
    return Estimated(values=values, code=derived.code, reason=derived.reason, notes=notes)


def _lower_estimates(values: Record) -> list[str]:
    """The names of the quantities that have a value, but no standard error."""
    return [
        v.name
        for v in FORMULAS.variables
        if v.name in values
        and v.name != "pair_term"  # which follows the bounds
        and (np.isnan(values[f"{v.name}_se"]) > np.isnan(values[v.name])).any()
    ]


def _has_noisy_bound(values: Record) -> bool:
    """Whether the noise of sampled steps is most of some bound."""
    held = (name for name in FORMULAS.noisy if name in values)
    return any((values[f"{name}_noise"] > values[name] / 2).any() for name in held)

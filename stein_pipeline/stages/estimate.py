"""Stage 3: A, B, C and the bounds, with standard errors."""

import numpy as np

from stein_pipeline.arrays import Record
from stein_pipeline.estimation.groups import GROUPS
from stein_pipeline.stages.cell import Cell
from stein_pipeline.stages.derive import NO_BRACKET, derive, without
from stein_pipeline.stages.simulate import estimate_task, relative_error, simulate, too_few
from stein_pipeline.storage.tasks import Fetch
from stein_pipeline.variables import ROOTS

RARE_IN_A_STATE, RARE_IN_THE_SAMPLE = 5, 100  # expected events


def estimate(cell: Cell, fetch: Fetch) -> Record:
    return estimate_from(cell, derive(cell, fetch), simulate(cell, fetch), fetch)


def estimate_from(cell: Cell, derived: Record, simulated: Record, fetch: Fetch) -> Record:
    if "calibration" not in derived:
        return {"status": derived["status"], "rare": derived["rare"]}
    states = simulated["states"]
    scarce = states > 0 and derived["sampled_events"] * states < RARE_IN_THE_SAMPLE
    record = {"rare": derived["events"] < RARE_IN_A_STATE or scarce}
    if not states:
        return record | {"status": derived.get("status", "ok")}
    if reason := too_few(derived, states):
        return record | {"status": reason}
    record |= without(next(fetch([estimate_task(cell, derived, simulated)])), derived["withheld"])
    if np.isnan(record["A"]):
        return {
            "status": "too few events: a refit of Λ is singular, so raise fit_states",
            "rare": True,
        }
    notes = []
    if "bound" in record:
        record["precision"] = relative_error(record)
        if cell.precision and record["precision"] > cell.precision:
            notes.append(f"precision {cell.precision:g} was not reached within max_states")
    if np.isnan(record.get("nonsmooth_bound", 0)):
        notes.append(NO_BRACKET)
    if noise := [name for name in ROOTS if record.get(f"{name}_is_noise")]:
        notes.append(f"not resolved by the sampled steps, so upper limits: {', '.join(noise)}")
    if states < GROUPS:
        notes.append(f"with under {GROUPS} states the standard errors are rough")
    return record | {"status": derived.get("status", "ok"), "notes": "; ".join(notes)}

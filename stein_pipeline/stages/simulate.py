"""Stage 2: the conditional moments of sampled states, summed by block, and a few raw pairs."""

from collections.abc import Iterator

import numpy as np

from stein_pipeline.arrays import Record
from stein_pipeline.estimation.groups import Sums, summarise
from stein_pipeline.estimation.jackknife import FEWEST_STATES, estimate_terms
from stein_pipeline.stages.cell import Cell, Recipe
from stein_pipeline.stages.derive import derive
from stein_pipeline.storage.grid import blocks, boundaries
from stein_pipeline.storage.tasks import Fetch, Task
from stein_pipeline.variables import POINTS

FEWEST_EVENTS = 10  # expected in the whole sample; with fewer, a standard error would be a lie
_SAMPLE = ("W", "W_next", "mean_step", "linear_step")


def _ends(cell: Cell) -> Iterator[int]:
    return boundaries(POINTS, 10**4, cell.cost.state)


def tasks(cell: Cell, calibration: Record, states: int) -> list[Task]:
    task = cell.tasks("simulate")
    return [
        task(f"{number}:{size}", size * cell.cost.state, _block, calibration, number, start, size)
        for number, start, size in blocks(states, _ends(cell))
    ]


def simulate(cell: Cell, fetch: Fetch) -> Record:
    derived = derive(cell, fetch)
    if not derived.get("invertible"):
        return {"status": derived["status"], "states": 0}
    if not cell.states:
        return {"states": 0}
    record = _merged(cell, derived, cell.states, fetch)
    while cell.precision and record["states"] < cell.max_states:
        reached = _precision(cell, derived, record, fetch)
        if reached <= cell.precision:
            break
        # The error falls like 1/√states. Steps are limited, as the error is itself an estimate.
        wanted = record["states"] * min((reached / cell.precision) ** 2, 10)
        states = next(end for end in _ends(cell) if end >= wanted and end > record["states"])
        record = _merged(cell, derived, min(states, cell.max_states), fetch)
    return record


def sums_of(record: Record) -> Sums:
    return Sums(*(record[f"group_{name}"] for name in ("count", "mean", "squares", "noise")))


def estimate_task(cell: Cell, derived: Record, record: Record) -> Task:
    arguments = (derived["calibration"], sums_of(record))
    return cell.tasks("estimate")(str(record["states"]), 3e-3, _estimate, *arguments)


def too_few(derived: Record, states: int) -> str | None:
    """Why so many states can give no honest estimate."""
    if states < FEWEST_STATES:
        return f"too few states: a standard error needs at least {FEWEST_STATES}"
    if (expected := derived["sampled_events"] * states) < FEWEST_EVENTS:
        return f"too few events to estimate the terms: {expected:.2g} expected in {states:,} states"
    return None


def relative_error(estimates: Record) -> float:
    """The largest relative standard error of `bound`."""
    return float(np.fmax.reduce(estimates["bound_se"] / estimates["bound"]))


def _precision(cell: Cell, derived: Record, record: Record, fetch: Fetch) -> float:
    if (
        not derived.get("exchangeable", True)
        or derived["sampled_events"] * cell.max_states < FEWEST_EVENTS
    ):
        return 0.0  # no number of states would give a bound
    if too_few(derived, record["states"]):
        return np.inf
    return relative_error(next(fetch([estimate_task(cell, derived, record)])))


def _merged(cell: Cell, derived: Record, states: int, fetch: Fetch) -> Record:
    found = fetch(tasks(cell, derived["calibration"], states))
    sample = [next(found)]
    total = sums_of(sample[0])
    for block in found:
        total += sums_of(block)
        sample += [block] if len(block["W"]) else []
    pairs = {name: np.concatenate([block[name] for block in sample]) for name in _SAMPLE}
    return _record(total) | pairs | {"states": states}


def _record(sums: Sums) -> Record:
    return {f"group_{name}": value for name, value in vars(sums).items()}


def _block(
    recipe: Recipe, axes: Record, calibration: Record, number: int, start: int, size: int
) -> Record:
    model = recipe.model(axes, calibration)
    e, pairs = model.embedding, min(size, max(POINTS - start, 0))
    moments = model.simulate(recipe.rng(axes, "simulate", number), size, pairs)
    W = moments.W[:pairs]
    sample = (W, moments.W_next, moments.drift[:pairs, e.target], -W @ e.Lambda[e.target])
    return _record(summarise(model.fits, moments, start)) | dict(zip(_SAMPLE, sample, strict=True))


def _estimate(recipe: Recipe, axes: Record, calibration: Record, sums: Sums) -> Record:
    model = recipe.model(axes, calibration)
    return estimate_terms(model.fits, model.limit, sums)

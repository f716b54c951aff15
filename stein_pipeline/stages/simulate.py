"""Stage 2: the conditional moments of sampled states, summed by block, and a few raw pairs."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import NotFinite
from stein_pipeline.estimation.jackknife import FEWEST_STATES, Sums, estimate_terms, summarise
from stein_pipeline.estimation.missed_states import missed_joint_states, missed_states
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import POINTS
from stein_pipeline.stages.cell import Cell, Fetch, Outcome, Recipe, Task
from stein_pipeline.stages.derive import Derived, derive
from stein_pipeline.storage.grid import blocks, boundaries
from stein_pipeline.theory.normal import Levels

FEWEST_EVENTS = 10  # expected in the whole sample; with fewer, a standard error would be a lie


class Simulated(Outcome):
    stage = "simulate"


@dataclass(frozen=True)
class Pairs:
    """The first few states, with one step and the mean step from each."""

    W: Array
    W_next: Array
    mean_step: Array
    linear_step: Array


@dataclass(frozen=True)
class Estimates:
    values: Record
    missed: str | None = None  # why they cannot be right
    missed_joint: str | None = None  # why the joint bounds cannot


def _block_ends(cell: Cell) -> Iterator[int]:
    """The numbers of states at which the cell's blocks end, ascending and without end."""
    return boundaries(POINTS, 10**4, cell.cost.state)


def tasks(cell: Cell, calibration: Record | None, states: int) -> list[Task]:
    """The stage's tasks at a cell: one for each block of so many states."""
    task = cell.tasks("simulate")
    return [
        task(f"{number}:{size}", size * cell.cost.state, _block, calibration, number, start, size)
        for number, start, size in blocks(states, _block_ends(cell))
    ]


def simulate(cell: Cell, fetch: Fetch) -> Simulated:
    """The sums of the moments over the cell's states, and the first few pairs."""
    derived = derive(cell, fetch)
    if not derived.invertible:
        return Simulated(values={"states": 0}, code=derived.code, reason=derived.reason)
    if derived.skips_states(cell):
        return Simulated(values={"states": 0})
    try:
        sums, pairs = _sample_to_precision(cell, derived, fetch)
    except NotFinite as reason:
        return Simulated(values={"states": 0}, code=Status.NOT_FINITE, reason=str(reason))
    groups = {f"group_{name}": value for name, value in vars(sums).items()}
    return Simulated(values=groups | vars(pairs) | {"states": sums.states})


def merged_sums(cell: Cell, derived: Derived, fetch: Fetch) -> Sums:
    """The cell's sums as the simulate stage stored them, or else merged again from its blocks."""
    stored = fetch.outcome("simulate") or {}
    if "group_count" in stored:
        return Sums(**{x.name: stored[f"group_{x.name}"] for x in fields(Sums)})
    sums, _ = _sample_to_precision(cell, derived, fetch)
    return sums


def _sample_to_precision(cell: Cell, derived: Derived, fetch: Fetch) -> tuple[Sums, Pairs]:
    """The sums over the cell's states, and over more of them until any `precision` is reached."""
    states = cell.states or min(derived.default_states, cell.max_states or derived.default_states)
    sums, pairs = _merged(cell, derived, states, fetch)
    while cell.precision and sums.states < cell.max_states:
        reached = _precision_reached(cell, derived, sums, fetch)
        if reached <= cell.precision:
            break
        # The error falls like 1/√states. Steps are limited, as the error is itself an estimate.
        wanted = sums.states * min((reached / cell.precision) ** 2, 10)
        states = next(end for end in _block_ends(cell) if end >= wanted and end > sums.states)
        sums, pairs = _merged(cell, derived, min(states, cell.max_states), fetch)
    return sums, pairs


def estimates(cell: Cell, derived: Derived, sums: Sums, fetch: Fetch) -> Estimates:
    """The terms and bounds that these sums give, from a task of the estimate stage."""
    arguments = derived.calibration, sums, derived.exchangeable, cell.levels
    task = cell.tasks("estimate")(f"{sums.states}{cell.levels_name}", 3e-3, _estimate, *arguments)
    return Estimates(**next(fetch([task])))


def too_few(derived: Derived, states: int) -> tuple[Status, str] | None:
    """The status and the reason, if so many states are too few for an honest estimate."""
    if states < FEWEST_STATES:
        reason = f"too few states: a standard error needs at least {FEWEST_STATES}"
        return Status.TOO_FEW_STATES, reason
    if (expected := derived.rarest_events * states) < FEWEST_EVENTS:
        counts = f"{states:,} states are worth about {expected:.2g} of the rarest"
        return Status.TOO_FEW_EVENTS, f"too few events to estimate the terms: {counts}"
    return None


def relative_error(values: Record) -> float:
    """The largest relative standard error of `bound`."""
    return float(np.fmax.reduce(values["bound_se"] / np.maximum(values["bound"], 1e-300)))


def _precision_reached(cell: Cell, derived: Derived, sums: Sums, fetch: Fetch) -> float:
    """The relative error of `bound` from these sums, or 0 where more states would not help."""
    if not derived.exchangeable or derived.rarest_events * cell.max_states < FEWEST_EVENTS:
        return 0.0  # no number of states would give a bound
    if too_few(derived, sums.states):
        return np.inf
    found = estimates(cell, derived, sums, fetch)
    if found.missed:
        return np.inf
    if np.isnan(found.values["A"]):  # a refit is singular: states do not mend that
        return 0.0
    reached = relative_error(found.values)
    return np.inf if np.isnan(reached) else reached  # a few states carry the bound


def _merged(cell: Cell, derived: Derived, states: int, fetch: Fetch) -> tuple[Sums, Pairs]:
    """The sums and the kept pairs of the cell's first `states` states, merged in order."""
    found = map(_if_finite, fetch(tasks(cell, derived.calibration, states)))
    first = next(found)
    total = Sums(**first["sums"])
    samples = [first["pairs"]]
    for block in found:
        total += Sums(**block["sums"])
        if len(block["pairs"]["W"]):
            samples.append(block["pairs"])
    joined = {name: np.concatenate([x[name] for x in samples]) for name in samples[0]}
    return total, Pairs(**joined)


def _if_finite(block: Record) -> Record:
    """The block, unless one of its states or steps had no finite statistic: that is raised."""
    if "not_finite" in block:
        raise NotFinite(block["not_finite"])
    return block


def _block(
    recipe: Recipe, axes: Record, calibration: Record, number: int, start: int, size: int
) -> Record:
    """The task that simulates block `number`: `size` states, numbered from `start`."""
    model = recipe.model(axes, calibration)
    e = model.embedding
    count = min(size, max(POINTS - start, 0))  # of the block's states whose pairs are kept
    try:
        moments = model.simulate(recipe.rng(axes, "simulate", number), size, count)
    except NotFinite as reason:
        return {"not_finite": str(reason)}
    W = moments.W[:count]
    pairs = Pairs(
        W=W,
        W_next=moments.W_next,
        mean_step=moments.drift[:count, e.target],
        linear_step=-W @ e.Lambda[e.target],
    )
    return {"sums": vars(summarise(model.fits, moments, start)), "pairs": vars(pairs)}


def _estimate(
    recipe: Recipe,
    axes: Record,
    calibration: Record,
    sums: Sums,
    exchangeable: bool,
    levels: Levels,
) -> Record:
    """The task that turns merged sums into terms and bounds, and checks for missed states."""
    model = recipe.model(axes, calibration)
    large_steps = model.rarity.large_steps
    values = estimate_terms(model.fits, model.limit, sums, exchangeable, large_steps, levels)
    if not exchangeable:
        return vars(Estimates(values))
    missed = missed_states(model.fits, sums), missed_joint_states(model.fits, sums)
    return vars(Estimates(values, *missed))

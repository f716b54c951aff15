"""Stage 1: Λ, Σ, λ⁽ⁱ⁾, the closed-form bounds and the exact terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stein_pipeline import theory
from stein_pipeline.arrays import Record
from stein_pipeline.errors import NotCovered, TooFewEvents
from stein_pipeline.estimation.jackknife import jackknife_variance
from stein_pipeline.models.base import DRAWS, Diagnosis, Model
from stein_pipeline.models.parts import (
    NO_FAMILY,
    NOT_KNOWN,
    EveryLargerN,
    ExactTerms,
    Fitted,
    Unknown,
    calibrate,
)
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.terms import without_unsound_joint_terms
from stein_pipeline.quantities.variables import SMALL_ERROR, VARIABLES
from stein_pipeline.stages.cell import Cell, Fetch, Outcome, Recipe, Task
from stein_pipeline.stages.draw_blocks import block_of
from stein_pipeline.theory.embedding import SUM
from stein_pipeline.theory.normal import LEVELS
from stein_pipeline.theory.smooth import derivative_norms

NO_BRACKET = "Corollary 3.1 has no value, as T′ ≥ 1"
NO_INVERSE = "Λ is not invertible: no step was seen to change some combination of the columns"
NO_STATEMENT = "no statement for every larger n"

FIT_ON_DRAWS = "fit:"  # it starts the name of that task
_FITS_ON_DRAWS = {"fits_on_draws": True}


@dataclass(frozen=True, kw_only=True)
class Derived(Outcome):
    """The first stage's outcome: its variables, and what the later stages can do at the cell."""

    stage = "derive"

    calibration: Record | None = None  # None where the model does not cover the cell
    invertible: bool = False  # whether there are terms to estimate
    exchangeable: bool = True
    can_standardise: bool = True
    target_events: float = np.inf  # in one state
    rarest_events: float = np.inf  # of all those that the terms need to see
    default_states: int = 0
    default_draws: int = DRAWS
    can_simulate: bool = True
    first_block: Record | None = None  # of the draws that the model was fitted to, if it was

    def skips_states(self, cell: Cell) -> bool:
        """Whether the cell simulates no states, as asked or by default."""
        wanted = self.default_states if cell.states is None else cell.states
        return not (wanted and self.can_simulate)

    def draws(self, cell: Cell) -> int:
        """How many draws the cell makes, as asked or by default."""
        wanted = self.default_draws if cell.draws is None else cell.draws
        return wanted if self.can_simulate else 0

    def valid(self, values: Record) -> Record:
        """The values, less the bounds and the standardised variables where those do not hold."""
        kept = {
            name: value
            for name, value in values.items()
            if (self.exchangeable or not VARIABLES[name].is_bound)
            and (self.can_standardise or not VARIABLES[name].standardised)
        }
        return without_unsound_joint_terms(kept)


def tasks(cell: Cell, fits_on_draws: bool = False) -> list[Task]:
    """The stage's tasks at a cell: one that fits the model and finds what is exact.

    For a model that is fitted on its draws the first only finds that out, and a second does that.
    """
    task, size = cell.tasks("derive"), cell.first_draws
    found = [task("derive", cell.cost.derive, _task, None)]
    if fits_on_draws:
        found.append(task(f"{FIT_ON_DRAWS}{size}", size * cell.cost.draw, _task, size))
    return found


def derive(cell: Cell, fetch: Fetch) -> Derived:
    """The cell's Λ, Σ and exact terms."""
    record = next(fetch(tasks(cell)))
    if record == _FITS_ON_DRAWS:
        _, record = fetch(tasks(cell, fits_on_draws=True))
    derived = Derived(**record)
    if cell.levels == LEVELS or "chi2_size_bound_exact" not in derived.values:
        return derived
    # The task knows no levels, so that its work is kept when one is added.
    w, rank = derived.values["joint_wasserstein_bound_exact"], derived.values["rank"]
    bounds = theory.chi2_size_bound(w=w, r=rank, level=cell.levels)
    return replace(derived, values=derived.values | {"chi2_size_bound_exact": bounds})


def _task(recipe: Recipe, axes: Record, draws: int | None) -> Record:
    """The task that builds and calibrates the cell's model, or says why it is not covered."""
    try:
        model, rng = recipe.source.build(axes), recipe.rng(axes, "derive")
        first_block = None
        if not (isinstance(model, Fitted) and model.fits_on_draws):
            calibration = calibrate(model, rng)
        elif draws is None:
            return _FITS_ON_DRAWS
        else:
            calibration, drawn = model.calibrate_on_draws(rng, draws)
            first_block = block_of(model, drawn)
        derived = _derive(model, calibration)
        sampling = model.sampling
        derived = replace(
            derived,
            notes=[*derived.notes, *sampling.notes],
            default_states=sampling.states,
            default_draws=sampling.draws,
            can_simulate=sampling.can_draw,
            first_block=first_block,
        )
    except NotCovered as reason:
        code = Status.TOO_FEW_EVENTS if isinstance(reason, TooFewEvents) else Status.NOT_COVERED
        derived = Derived(code=code, reason=str(reason))
    return vars(derived)


def _derive(model: Model, calibration: Record) -> Derived:
    """All that the model gives without sampling: its matrices, closed forms and exact terms."""
    diagnosis, rarity = model.diagnosis, model.rarity
    if diagnosis.no_variance or diagnosis.no_coupling or diagnosis.failing_steps:
        return _without_bounds(model, diagnosis, calibration)
    e = model.embedding
    rejection = diagnosis.not_exchangeable
    notes: list[str] = []
    values = _of_Sigma(model) | _of_Lambda(model) | _of_target(model, notes) | diagnosis.variables
    if isinstance(model, ExactTerms):
        values |= model.closed_forms(derivative_norms(e))
    code, reason = (Status.OK, "ok") if e.invertible else (Status.NOT_INVERTIBLE, NO_INVERSE)
    if rejection:
        code, reason = Status.NOT_EXCHANGEABLE, f"{rejection}; no bound applies"
    if e.invertible:
        values |= _needing_the_inverse(model, notes)
        values |= _for_every_larger_n(model, notes)
    if diagnosis.nearly_singular:
        values["rank"] = e.dimension
        notes.append(
            "Σ is too nearly singular to standardise W, as Section 3 and the joint bounds need"
        )
    elif e.rank < e.dimension:
        kept = ", ".join(str(i + 1) for i in e.independent)
        notes.append(
            f"Σ is singular: Section 3 uses the independent components {kept}, as does the χ² test"
        )
    if np.isnan(e.t[SUM]).any():
        notes.append("the components sum to a constant, so there is no sum direction")
    derived = Derived(
        code=code,
        reason=reason,
        notes=notes,
        calibration=calibration,
        invertible=e.invertible,
        exchangeable=not rejection,
        can_standardise=not diagnosis.nearly_singular,
        target_events=rarity.effective_events,
        rarest_events=min(rarity.effective_events, rarity.other_events),
    )
    return replace(derived, values=derived.valid(values | {"exchangeable": not rejection}))


def _without_bounds(model: Model, diagnosis: Diagnosis, calibration: Record) -> Derived:
    """What a model gives that has no coupling, or no variance that a sample can show."""
    notes = [diagnosis.no_coupling] if diagnosis.no_coupling else []
    values = _of_target(model, notes) | diagnosis.variables
    if diagnosis.no_variance:
        code, reason = diagnosis.no_variance
    elif diagnosis.failing_steps:
        code, reason = Status.NOT_FINITE, diagnosis.failing_steps
    else:
        code, reason = Status.OK, "ok"
        values |= _of_Sigma(model)
    return Derived(values=values, code=code, reason=reason, notes=notes, calibration=calibration)


def _needing_the_inverse(model: Model, notes: list[str]) -> Record:
    """The variables that need Λ⁻¹, the exact terms among them. It adds to `notes`."""
    e = model.embedding
    values: Record = {}
    if e.RW is None:
        values["Sigma_tilde"] = theory.sigma_tilde(e.Lambda, e.Sigma)
    if all(f.invertible and not np.triu(f.Lambda, 1).any() for f in model.fits):
        bounds = [theory.lambda_weight_bound(f.Lambda) for f in model.fits]
        values |= _with_error("lambda_weight_bound", bounds)
    if not isinstance(model, ExactTerms):
        notes.append(f"exact terms: {NOT_KNOWN}")
        return values
    if model.inexact_terms:
        notes.append(model.inexact_terms)
    try:
        values |= {f"{name}_exact": value for name, value in model.exact_terms().items()}
        if np.isnan(values["nonsmooth_bound_exact"]) and not np.isnan(values["A_prime_exact"]):
            notes.append(NO_BRACKET)
    except Unknown as reason:
        notes.append(f"exact terms: {reason}")
    return values


def _for_every_larger_n(model: Model, notes: list[str]) -> Record:
    """The variables of the statement for every larger n. It adds to `notes` why any are missing."""
    try:
        if not isinstance(model, EveryLargerN):
            raise Unknown(NO_FAMILY)
        family = model.family()
    except Unknown as reason:
        notes.append(f"{NO_STATEMENT}: {reason}")
        return {}
    values = {"guaranteed_from_n": float(family.required_n(SMALL_ERROR))}
    if model.n < family.least_n:
        notes.append(f"{NO_STATEMENT}: there is one only from n = {family.least_n}")
        return values
    return values | {
        "kolmogorov_constant": family.constant(model.n),
        "kolmogorov_rate": family.rate,
    }


def _of_Sigma(model: Model) -> Record:
    """Σ with the error of any fit, its rank, its limit, and how the columns were scaled."""
    values = {"rank": model.embedding.rank, **_with_error("Sigma", [f.Sigma for f in model.fits])}
    values["column_mean"], values["column_sd"] = model.column_scales
    return values if model.limit is None else values | {"Sigma_limit": model.limit}


def _of_Lambda(model: Model) -> Record:
    """Λ with the error of any fit, Λ̂, the weights λ⁽ⁱ⁾ and the asymmetry."""
    e, fits = model.embedding, model.fits
    return {
        "Lambda_hat": e.Lambda_hat,
        "asymmetry": theory.asymmetry(e.Lambda, e.Sigma, e.RW),
        **_with_error("Lambda", [f.Lambda for f in fits]),
        **_with_error("lambda_weight", [f.weights for f in fits]),
    }


def _of_target(model: Model, notes: list[str]) -> Record:
    """The target's place in W, its mean and its variance, with errors. It adds to `notes`."""
    e = model.embedding
    values = {"dimension": e.dimension, "target": e.target + 1, "events": model.rarity.events}
    names = ("target_mean", "target_variance")
    errors = model.target_errors if isinstance(model, Fitted) else (0.0, 0.0)
    for name, value, error in zip(names, model.target_moments, errors, strict=True):
        if np.isnan(value):
            notes.append(f"{name} is beyond the range of floating point")
        elif not np.isnan(error):  # else a few draws carry it, as the status says
            values |= {name: value, f"{name}_se": error}
    return values


def _with_error(name: str, by_fit: Sequence[Any]) -> Record:
    """The variable `name` from the fit, and its standard error from the refits that follow it."""
    return {name: by_fit[0], f"{name}_se": np.sqrt(jackknife_variance(np.array(by_fit)[1:]))}

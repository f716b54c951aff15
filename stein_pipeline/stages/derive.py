"""Stage 1: Λ, Σ, λ⁽ⁱ⁾, the closed-form bounds and the exact terms."""

from contextlib import suppress

import numpy as np

from stein_pipeline import theory
from stein_pipeline.arrays import Record
from stein_pipeline.errors import NotCovered
from stein_pipeline.estimation.jackknife import jackknife_variance
from stein_pipeline.estimation.terms import terms
from stein_pipeline.models.base import Model, Unknown
from stein_pipeline.stages.cell import Cell, Recipe
from stein_pipeline.storage.tasks import Fetch, Task
from stein_pipeline.theory.functions import derivative_norms
from stein_pipeline.variables import VARIABLES, is_bound

_STANDARDISED = (
    "A_prime",
    "B_prime",
    "C_prime",
    "nonsmooth_bound",
    "convex_distance",
    "Lambda_hat",
)
NO_BRACKET = "Corollary 3.1 has no value, as T′ ≥ 1"


def tasks(cell: Cell) -> list[Task]:
    return [cell.tasks("derive")("derive", cell.cost.derive, _derive)]


def derive(cell: Cell, fetch: Fetch) -> Record:
    """Besides its variables, the record tells the later stages what they can do.

    `calibration` is absent where the model does not cover the cell, `invertible` says whether
    there are terms to estimate, `sampled_events` how many of the rarest event a state holds, and
    `withheld` names the variables that would not be valid.
    """
    return next(fetch(tasks(cell)))


def without(record: Record, withheld: list[str]) -> Record:
    return {name: value for name, value in record.items() if not name.startswith(tuple(withheld))}


def _derive(recipe: Recipe, axes: Record) -> Record:
    try:
        model = recipe.source.build(axes)
        calibration = model.calibrate(recipe.rng(axes, "derive"))
        model.restore(calibration)
        e = model.embedding
    except NotCovered as reason:
        return {"status": str(reason), "rare": str(reason).startswith("too few events")}
    record = _matrices(model) | model.extras(derivative_norms(e))
    notes, withheld = [], list[str]()
    if e.invertible:
        if e.RW is None:
            record["Sigma_tilde"] = theory.sigma_tilde(e.Lambda, e.Sigma)
        with suppress(ValueError):
            record["lambda_weight_bound"] = theory.lambda_weight_bound(e.Lambda)
        try:
            mean, variance = model.exact_features()
            exact = terms(e, model.limit, mean[None], np.sqrt(variance)[None])
            record |= {f"{name}_exact": value[0] for name, value in exact.items()}
            notes += [NO_BRACKET] if np.isnan(record["nonsmooth_bound_exact"]) else []
        except Unknown as reason:
            notes.append(f"exact terms: {reason}")
    else:
        record["status"] = (
            "Λ is not invertible: no step was seen to change some combination of the columns"
        )
    if model.full_rank and (e.rank < e.dimension or np.linalg.cond(e.Sigma) > 1e11):
        record["rank"] = e.dimension
        withheld += _STANDARDISED
        notes.append("Σ is too nearly singular to standardise W, as Section 3 needs")
    elif e.rank < e.dimension:
        kept = ", ".join(str(i + 1) for i in e.independent)
        notes.append(f"Σ is singular: Section 3 uses the independent components {kept}")
    if np.isnan(e.t[1]).any():
        notes.append("the components sum to a constant, so there is no sum direction")
    if rejection := model.rejection():
        record |= {"status": f"{rejection}; no bound applies", "exchangeable": False}
        withheld += filter(is_bound, VARIABLES)
    control = {"calibration": calibration, "invertible": e.invertible, "withheld": withheld}
    control["sampled_events"] = min(model.events, model.other_events)
    return without(record, withheld) | control | {"notes": "; ".join(notes)}


def _matrices(model: Model) -> Record:
    e, (mean, variance) = model.embedding, model.target_moments
    unit = variance / e.Sigma[e.target, e.target]
    by_fit = {
        "Lambda": [f.Lambda for f in model.fits],
        "Sigma": [f.Sigma for f in model.fits],
        "lambda_weight": [f.weights for f in model.fits],
        "target_mean": [
            mean + np.sqrt(unit) * np.resize(f.shift, e.dimension)[e.target] for f in model.fits
        ],
        "target_variance": [unit * f.Sigma[e.target, e.target] for f in model.fits],
    }
    record = {
        "dimension": e.dimension,
        "rank": e.rank,
        "target": e.target + 1,
        "events": model.events,
        "Lambda_hat": e.Lambda_hat,
        "asymmetry": theory.asymmetry(e.Lambda, e.Sigma, e.RW),
    }
    for name, values in by_fit.items():
        record |= {name: values[0], f"{name}_se": np.sqrt(jackknife_variance(np.array(values)[1:]))}
    return record if model.limit is None else record | {"Sigma_limit": model.limit}

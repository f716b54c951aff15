"""Stage 4: the distances and the test's sizes, from draws of W and exactly."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from stein_pipeline.arrays import Array, Record
from stein_pipeline.estimation.draws import UNSEEN, Distances, Tally, tally
from stein_pipeline.estimation.heavy_tails import fit_moments, looks_bounded, why_withheld
from stein_pipeline.estimation.joint_draws import (
    JointDraws,
    JointMerger,
    tally_columns,
    values_of_one_column,
)
from stein_pipeline.estimation.sketch import Sketch, SketchMerger
from stein_pipeline.estimation.true_sizes import (
    Target,
    estimates,
    exact_values,
    standardised_estimates,
)
from stein_pipeline.models.base import Model
from stein_pipeline.models.parts import (
    NOT_KNOWN,
    ExactLaw,
    Fitted,
    Unknown,
)
from stein_pipeline.stages.cell import Cell, Fetch, Outcome, Recipe, Task
from stein_pipeline.stages.derive import derive
from stein_pipeline.storage.grid import blocks, boundaries
from stein_pipeline.theory.discrete_law import DiscreteLaw
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.theory.normal import kolmogorov_distance, true_sizes, wasserstein_distance

HEAVY_COLUMN = "a few draws carry a column's variance, so the sizes of the joint tests are withheld"
TOO_LONG = "the critical values have more digits than floating point holds"


class Compared(Outcome):
    stage = "compare"


def tasks(cell: Cell, calibration: Record | None, draws: int) -> list[Task]:
    """The stage's tasks at a cell: the exact distances, then the blocks of draws."""
    task = cell.tasks("compare")
    each = cell.cost.draw
    return [task("exact", cell.cost.exact, _exact, calibration)] + [
        task(f"{number}:{size}", size * each, _block, calibration, number, size)
        for number, _, size in blocks(draws, boundaries(10**4, 10**5, each))
    ]


def compare(cell: Cell, fetch: Fetch) -> Compared:
    """The cell's distances and tails: the exact ones, and those from its merged blocks of draws."""
    derived = derive(cell, fetch)
    if derived.calibration is None:
        return Compared(values={"draws": 0}, code=derived.code, reason=derived.reason)
    cell = replace(cell, draws=derived.draws(cell))
    found = fetch(tasks(cell, derived.calibration, cell.draws or 0))
    first = next(found)
    exact = Compared(**first["exact"])
    drawn = Compared(values={"draws": 0})
    if cell.draws:
        drawn = _from_draws(cell, fetch, derived.calibration, first, found)
    values = derived.valid(exact.values | drawn.values)
    return replace(exact, values=values, notes=[*exact.notes, *drawn.notes])


def _from_draws(
    cell: Cell, fetch: Fetch, calibration: Record, first: Record, drawn: Iterator[Record]
) -> Compared:
    """All that the `drawn` blocks show. `first` is the result of the task for the exact values."""
    fits = [Embedding(**fit) for fit in first["fits"]]
    target, distances, joint = SketchMerger(), Distances(fits), JointMerger(fits[0])
    for block in drawn:
        target.add(Sketch(**block["sketch"]))
        if "tally" in block:
            distances.add(Tally(**block["tally"]))
        if "columns" in block:
            joint.add(block["columns"])
    columns = joint.merged() if distances.draws and fits[0].dimension > 1 else None
    arguments = calibration, first["known"], target.merged(), columns
    tested = next(fetch([cell.tasks("compare")(f"test:{cell.draws}", 0.01, _test, *arguments)]))
    values: Record = {"draws": cell.draws}
    notes = []
    if distances.draws and tested["has_variance"]:
        values |= distances.values(tested["values"])
        if "target_skewness" not in values:
            notes.append(UNSEEN)
    return Compared(values=values | tested["values"], notes=notes + tested["notes"])


def _exact(recipe: Recipe, axes: Record, calibration: Record) -> Record:
    """The task that finds the exact distances, sizes and shape, as far as the model knows them."""
    model = recipe.model(axes, calibration)
    if isinstance(model, ExactLaw):
        values, target, no_law = _from_exact_law(model)
    else:
        values, target, no_law = {}, model.target, NOT_KNOWN
    notes = []
    if no_law:
        notes.append(f"exact Kolmogorov and Wasserstein distances, and sizes: {no_law}")
    if not target.has_own_units:
        notes.append(TOO_LONG)
    return {
        "exact": vars(Compared(values=values, notes=notes)),
        "fits": [asdict(fit) for fit in model.fits],  # so that merging the draws needs no model
        "known": {"moments": target.moments, "step": target.step, "is_count": target.is_count},
    }


class _Exact(NamedTuple):
    values: Record
    target: Target  # with all that is known of it
    why_no_law: str


def _from_exact_law(model: ExactLaw) -> _Exact:
    """The exact variables that the model's law gives, or else those that its formulas do."""
    values: Record = {}
    law, why_no_law = None, ""
    distances, shape, target = model.exact_distances(), model.exact_shape(), model.target
    try:
        x, mass = model.exact_law()
    except Unknown as reason:
        why_no_law = str(reason)
    else:
        values["kolmogorov_exact"] = kolmogorov_distance(x, mass)
        values["wasserstein_exact"] = wasserstein_distance(x, mass)
        values["test_size_exact"] = true_sizes(x, mass)
        distances = _trigonometric_distances(x, mass) if distances is None else distances
        shape = shape or _shape(x, mass)
        law = DiscreteLaw.of(model.target_atoms(x), mass)
    if distances is not None:
        values["distance_exact"] = distances
    if shape:
        skewness, kurtosis = shape
        values |= {"target_skewness_exact": skewness, "target_kurtosis_exact": kurtosis}
        mean, sd, _ = target.moments
        target = replace(target, moments=np.array([mean, sd, skewness]))
    if law:
        target = target.completed(law)
        values |= exact_values(law, target)
    return _Exact(values, target, why_no_law)


def _trigonometric_distances(x: Array, mass: Array) -> Array:
    """The distances for the first two test functions, which depend on the target's law alone."""
    distances = np.abs(np.array([mass @ np.cos(x) - np.exp(-0.5), mass @ np.sin(x)]))
    return np.where(distances < 1e-13, 0, distances)  # a symmetric law's sine, but for rounding


def _shape(x: Array, mass: Array) -> tuple[float, float]:
    """The skewness and excess kurtosis of a standardised law, with rounding error made 0."""
    skewness, kurtosis = (
        0.0 if abs(y) < 1e-12 else float(y) for y in (mass @ x**3, mass @ x**4 - 3)
    )
    return skewness, kurtosis


def _block(recipe: Recipe, axes: Record, calibration: Record, number: int, size: int) -> Record:
    """The task that makes block `number` of `size` draws, as sketches and tallies."""
    model = recipe.model(axes, calibration)
    W, target = model.draw_with_target(recipe.rng(axes, "compare", number), size)
    block = {"sketch": vars(Sketch.of(target))}
    if not model.diagnosis.no_variance:
        block["tally"] = vars(tally(model.fits, W))
        if W.shape[1] > 1:
            block["columns"] = tally_columns(model.fits, W)
    return block


def _test(
    recipe: Recipe,
    axes: Record,
    calibration: Record,
    known: Record,
    sketch: Sketch,
    columns: JointDraws | None,
) -> Record:
    """The task that sets the draws against the laws that the tests assume."""
    model = recipe.model(axes, calibration)
    law = DiscreteLaw.of(sketch.values, sketch.counts)
    target = replace(model.target, **known).completed(law, sketch.repeats)
    moments = fit_moments(law.values, law.weights, target.moments)
    values = estimates(law, target, moments)
    if isinstance(
        model, Fitted
    ):  # all the draws give its mean and variance better than the fit did
        values |= standardised_estimates(law, moments)
    notes = []
    if moments.withheld:
        is_bounded = bool(looks_bounded(law.values))
        notes.append(why_withheld(f"the target's {moments.withheld}", is_bounded))
    has_variance = not np.isnan(moments.sd)
    if columns and has_variance:
        values |= columns.values(model.embedding, _known_of_z_scores(model))
        if "chi2_size" not in values:
            notes.append(HEAVY_COLUMN)
    elif has_variance and model.embedding.dimension == 1:
        values |= values_of_one_column(law, moments)
    return {"values": values, "notes": notes, "has_variance": has_variance}


def _known_of_z_scores(model: Model) -> Array:
    """The mean, sd and skewness of a standardised column, with NaN for those that are fitted."""
    given = model.embedding.claimed if isinstance(model, Fitted) else ("mean", "Sigma")
    return np.array([0 if "mean" in given else np.nan, 1 if "Sigma" in given else np.nan, np.nan])

"""Stage 4: the distances and the test's sizes, from draws of W and exactly."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import InputError
from stein_pipeline.estimation.draws import UNSEEN, sizes
from stein_pipeline.estimation.heavy_tails import (
    NO_MOMENTS,
    fit_moments,
    looks_bounded,
    why_withheld,
)
from stein_pipeline.estimation.joint_draws import JointDraws, values_of_one_column
from stein_pipeline.estimation.sketch import Sketch
from stein_pipeline.estimation.true_sizes import (
    Target,
    estimates,
    exact_values,
    kolmogorov_estimate,
    z_test_sizes,
)
from stein_pipeline.models.base import Model
from stein_pipeline.models.parts import (
    NOT_KNOWN,
    ExactLaw,
    Fitted,
    Unknown,
)
from stein_pipeline.quantities.status import Status, why_not_finite
from stein_pipeline.stages.cell import Cell, Fetch, Outcome, Recipe, Task
from stein_pipeline.stages.derive import Derived, derive
from stein_pipeline.stages.draw_blocks import MergedDraws, block_of
from stein_pipeline.storage.grid import blocks, boundaries
from stein_pipeline.theory.discrete_law import DiscreteLaw
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.theory.normal import (
    Levels,
    kolmogorov_distance,
    true_sizes,
    wasserstein_distance,
)

HEAVY_COLUMN = "a few draws carry a column's variance, so the sizes of the joint tests are withheld"
TOO_LONG = "the critical values have more digits than floating point holds"
GIVEN_NO_FAILURE = "the statistic can be NaN, and all but failure_rate is given that it is not"
LAST_COLUMN = "only the last column is tested against the reference law"
DOUBTFUL_TIES = (
    "some values differ only in their far digits, and a critical value depends on whether they are "
    "equal: round the statistic if they are"
)


class Compared(Outcome):
    stage = "compare"


def tasks(cell: Cell, calibration: Record | None, draws: int, fitted: int = 0) -> list[Task]:
    """The stage's tasks at a cell: the exact distances, then the blocks of draws.

    The first draws have been made already, if the model was `fitted` to so many.
    """
    task = cell.tasks("compare")
    each = cell.cost.draw
    name = f"exact:{fitted}{cell.levels_name}"
    return [task(name, cell.cost.exact, _exact, calibration, cell.levels)] + [
        task(f"{number}:{size}", size * each, _block, calibration, number, size)
        for number, start, size in blocks(draws, boundaries(10**4, 10**5, each))
        if start >= fitted
    ]


def compare(cell: Cell, fetch: Fetch) -> Compared:
    """The cell's distances and tails: the exact ones, and those from its merged blocks of draws."""
    derived = derive(cell, fetch)
    if derived.calibration is None:
        return Compared(values={"draws": 0}, code=derived.code, reason=derived.reason)
    made = [derived.first_block] if derived.first_block else []
    fitted = cell.first_draws if made else 0
    cell = replace(cell, draws=derived.draws(cell))
    found = fetch(tasks(cell, derived.calibration, cell.draws or 0, fitted))
    first = next(found)
    exact = Compared(**first["exact"])
    drawn = Compared(values={"draws": 0})
    if cell.draws:
        drawn = _from_draws(cell, fetch, derived, first, chain(made, found))
    values = derived.valid(exact.values | drawn.values)
    notes = [*exact.notes, *drawn.notes]
    if values.get("failure_rate", 0) > 0 or values.get("failure_rate_exact", 0) > 0:
        notes.append(GIVEN_NO_FAILURE)
    if derived.values.get("reference_law") and derived.values["dimension"] > 1:
        notes.append(LAST_COLUMN)
    return replace(drawn, values=values, notes=notes)


def _from_draws(
    cell: Cell, fetch: Fetch, derived: Derived, first: Record, drawn: Iterable[Record]
) -> Compared:
    """All that the `drawn` blocks show. `first` is the result of the task for the exact values."""
    fits = [Embedding(**fit) for fit in first["fits"]]
    merged = MergedDraws(fits, drawn)
    known = first["known"]
    if fits[0].target in merged.not_finite:
        known = known | {"has_moments": False}
    arguments = derived.calibration, known, merged.target, merged.columns, cell.levels
    name = f"test:{cell.draws}{cell.levels_name}"
    tested = next(fetch([cell.tasks("compare")(name, 0.01, _test, *arguments)]))
    values: Record = {"draws": cell.draws}
    values |= sizes("failure_rate", cell.draws or 0, np.full(3, merged.failures))
    notes = []
    if merged.distances and tested["has_variance"]:
        values |= merged.distances.values(tested["values"])
        if "target_skewness" not in values:
            notes.append(UNSEEN)
    found = Compared(values=values | tested["values"], notes=notes + tested["notes"])
    if merged.not_finite or (merged.failures and derived.values["has_coupling"]):
        reason = why_not_finite(sorted(merged.not_finite), fits[0].dimension)
        return replace(found, code=Status.NOT_FINITE, reason=reason)
    return found


def _exact(recipe: Recipe, axes: Record, calibration: Record, levels: Levels) -> Record:
    """The task that finds the exact distances, sizes and shape, as far as the model knows them."""
    model = recipe.model(axes, calibration)
    if isinstance(model, ExactLaw):
        values, target, notes = _from_exact_law(model, levels)
    else:
        values, target, notes = {}, model.target, [_no_law(NOT_KNOWN)]
    values["failure_rate_exact"] = target.failure_rate
    if not target.has_own_units:
        notes.append(TOO_LONG)
    return {
        "exact": vars(Compared(values=values, notes=notes)),
        "fits": [asdict(fit) for fit in model.fits],  # so that merging the draws needs no model
        "known": {"moments": target.moments, "step": target.step, "is_count": target.is_count},
    }


def _no_law(reason: str) -> str:
    return f"exact Kolmogorov and Wasserstein distances, and sizes: {reason}"


class _Exact(NamedTuple):
    values: Record
    target: Target  # with all that is known of it
    notes: list[str]


def _from_exact_law(model: ExactLaw, levels: Levels) -> _Exact:
    """The exact variables that the model's law gives, or else those that its formulas do."""
    values: Record = {}
    law, notes = None, []
    distances, shape, target = model.exact_distances(), model.exact_shape(), model.target
    try:
        x, mass = model.exact_law()
    except Unknown as reason:
        notes.append(_no_law(str(reason)))
    else:
        law = DiscreteLaw.of(model.target_atoms(x), mass, target.rounding)
    if law and target.has_moments:
        values["kolmogorov_exact"] = kolmogorov_distance(x, mass)
        values["wasserstein_exact"] = wasserstein_distance(x, mass)
        values["test_size_exact"] = true_sizes(x, mass, levels)
        distances = _trigonometric_distances(x, mass) if distances is None else distances
        shape = shape or _shape(x, mass)
    if distances is not None:
        values["distance_exact"] = distances
    if shape:
        skewness, kurtosis = shape
        values |= {"target_skewness_exact": skewness, "target_kurtosis_exact": kurtosis}
        mean, sd, _ = target.moments
        target = replace(target, moments=np.array([mean, sd, skewness]))
    if law:
        target = target.completed(law)
        values |= exact_values(law, target, levels)
        if law.ties_are_in_doubt(levels):
            notes.append(DOUBTFUL_TIES)
    return _Exact(values, target, notes)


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
    return block_of(model, model.draw_with_target(recipe.rng(axes, "compare", number), size))


def _test(
    recipe: Recipe,
    axes: Record,
    calibration: Record,
    known: Record,
    sketch: Sketch,
    columns: JointDraws | None,
    levels: Levels,
) -> Record:
    """The task that sets the draws against the laws that the tests assume."""
    if not len(sketch.values):
        raise InputError("the statistic is NaN in every draw.")
    model = recipe.model(axes, calibration)
    target = replace(model.target, **known)
    law = DiscreteLaw.of(sketch.values, sketch.counts, target.rounding)
    target = target.completed(law, sketch.repeats)
    moments = NO_MOMENTS
    notes = [DOUBTFUL_TIES] if sketch.repeats and law.ties_are_in_doubt(levels) else []
    if target.has_moments:
        moments = fit_moments(law.values, law.weights, target.moments)
        if moments.withheld:
            is_bounded = target.is_bounded or bool(looks_bounded(law.values))
            notes.append(why_withheld(f"the target's {moments.withheld}", is_bounded))
    values = estimates(law, target, moments, levels)
    has_variance = not np.isnan([moments.mean, moments.sd]).any()
    if has_variance:
        values |= z_test_sizes(law, moments, levels)
        if isinstance(model, Fitted):  # all the draws give its moments better than the fit did
            values |= kolmogorov_estimate(law, moments)
        if columns:
            values |= columns.values(model.embedding, _known_of_z_scores(model), levels)
            if "chi2_size" not in values:
                notes.append(HEAVY_COLUMN)
        elif model.embedding.dimension == 1:
            values |= values_of_one_column(law, moments, levels)
    return {"values": values, "notes": notes, "has_variance": has_variance}


def _known_of_z_scores(model: Model) -> Array:
    """The mean, sd and skewness of a standardised column, with NaN for those that are fitted."""
    given = model.embedding.claimed if isinstance(model, Fitted) else ("mean", "Sigma")
    return np.array([0 if "mean" in given else np.nan, 1 if "Sigma" in given else np.nan, np.nan])

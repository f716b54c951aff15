"""Stage 4: the distances and the target's tails, from draws of W and exactly."""

from dataclasses import asdict, replace

import numpy as np

from stein_pipeline.arrays import Array, Record
from stein_pipeline.estimation.draws import Tally, empirical_distances, tally
from stein_pipeline.estimation.shape import UNSEEN
from stein_pipeline.models.base import Unknown
from stein_pipeline.stages.cell import Cell, Recipe
from stein_pipeline.stages.derive import derive
from stein_pipeline.stages.outcome import Outcome
from stein_pipeline.storage.grid import blocks, boundaries
from stein_pipeline.storage.tasks import Fetch, Task
from stein_pipeline.theory.distances import kolmogorov_distance, wasserstein_distance
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.theory.tails import true_sizes


class Compared(Outcome):
    stage = "compare"


def tasks(cell: Cell, calibration: Record | None) -> list[Task]:
    """The stage's tasks at a cell: the exact distances, then the blocks of draws."""
    task = cell.tasks("compare")
    each = cell.cost.draw
    return [task("exact", cell.cost.exact, _exact, calibration)] + [
        task(f"{number}:{size}", size * each, _block, calibration, number, size)
        for number, _, size in blocks(cell.draws, boundaries(10**4, 10**5, each))
    ]


def compare(cell: Cell, fetch: Fetch) -> Compared:
    """The cell's distances and tails: the exact ones, and those from its merged blocks of draws."""
    derived = derive(cell, fetch)
    if derived.calibration is None:
        return Compared(values={"draws": 0}, code=derived.code, reason=derived.reason)
    found = fetch(tasks(cell, derived.calibration))
    first = next(found)
    exact = Compared(**first["exact"])
    fits = [Embedding(**fit) for fit in first["fits"]]
    drawn = empirical_distances(fits, (Tally(**x) for x in found)) if cell.draws else {}
    notes = list(exact.notes)
    if drawn and "target_skewness" not in drawn:
        notes.append(UNSEEN)
    values = derived.valid(exact.values | drawn) | {"draws": cell.draws}
    return replace(exact, values=values, notes=notes)


def _exact(recipe: Recipe, axes: Record, calibration: Record) -> Record:
    """The task that finds the exact distances, sizes and shape, as far as the model knows them."""
    model = recipe.model(axes, calibration)
    values, notes, law = Record(), [], None
    try:
        law = model.exact_law()
        values["kolmogorov_exact"] = kolmogorov_distance(*law)
        values["wasserstein_exact"] = wasserstein_distance(*law)
        values["test_size_exact"] = true_sizes(*law)
    except Unknown as reason:
        notes.append(f"exact Kolmogorov and Wasserstein distances, and sizes: {reason}")
    distances = model.exact_distances()
    if distances is None and law is not None:
        x, mass = law  # the first two test functions depend on the target alone
        distances = np.abs(np.array([mass @ np.cos(x) - np.exp(-0.5), mass @ np.sin(x)]))
        distances[distances < 1e-13] = 0  # a symmetric law's sine, but for rounding
    if distances is not None:
        values["distance_exact"] = distances
    if shape := model.exact_shape() or (law and _shape(*law)):
        values["target_skewness_exact"], values["target_kurtosis_exact"] = shape
    # The draws are merged with these fits, which so needs no model.
    fits = [asdict(fit) for fit in model.fits]
    return {"exact": vars(Compared(values=values, notes=notes)), "fits": fits}


def _shape(x: Array, mass: Array) -> tuple[float, float]:
    """The skewness and excess kurtosis of a standardised law, with rounding error made 0."""
    skewness, kurtosis = (
        0.0 if abs(y) < 1e-12 else float(y) for y in (mass @ x**3, mass @ x**4 - 3)
    )
    return skewness, kurtosis


def _block(recipe: Recipe, axes: Record, calibration: Record, number: int, size: int) -> Record:
    """The task that makes block `number` of `size` draws, and reduces it to a tally."""
    model = recipe.model(axes, calibration)
    return vars(tally(model.fits, model.draw(recipe.rng(axes, "compare", number), size)))

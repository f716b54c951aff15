"""Stage 4: the distances, from draws of W and exactly."""

from dataclasses import asdict

import numpy as np

from stein_pipeline.arrays import Record
from stein_pipeline.estimation.draws import empirical_distances, tally
from stein_pipeline.models.base import Unknown
from stein_pipeline.stages.cell import Cell, Recipe
from stein_pipeline.stages.derive import derive, without
from stein_pipeline.storage.grid import blocks, boundaries
from stein_pipeline.storage.tasks import Fetch, Task
from stein_pipeline.theory.distances import kolmogorov_distance, wasserstein_distance
from stein_pipeline.theory.embedding import Embedding


def tasks(cell: Cell, calibration: Record) -> list[Task]:
    """The exact distances, then the blocks of draws."""
    task, each = cell.tasks("compare"), cell.cost.draw
    return [task("exact", cell.cost.exact, _exact, calibration)] + [
        task(f"{number}:{size}", size * each, _block, calibration, number, size)
        for number, _, size in blocks(cell.draws, boundaries(10**4, 10**5, each))
    ]


def compare(cell: Cell, fetch: Fetch) -> Record:
    derived = derive(cell, fetch)
    if "calibration" not in derived:
        return {"status": derived["status"], "draws": 0}
    found = fetch(tasks(cell, derived["calibration"]))
    record = next(found)
    fits = [Embedding(**fit) for fit in record.pop("fits")]
    if cell.draws:
        record |= empirical_distances(fits, found)
    return without(record, derived["withheld"]) | {"draws": cell.draws}


def _exact(recipe: Recipe, axes: Record, calibration: Record) -> Record:
    model = recipe.model(axes, calibration)
    # The job merges the draws with these, and so never runs the model itself.
    record: Record = {"fits": [asdict(fit) for fit in model.fits]}
    law = None
    try:
        law = model.exact_law()
        record["kolmogorov_exact"] = kolmogorov_distance(*law)
        record["wasserstein_exact"] = wasserstein_distance(*law)
    except Unknown as reason:
        record["notes"] = f"exact Kolmogorov and Wasserstein distances: {reason}"
    distances = model.exact_distances()
    if distances is None and law is not None:
        x, mass = law  # the first two test functions depend on the target alone
        distances = np.abs(np.array([mass @ np.cos(x) - np.exp(-0.5), mass @ np.sin(x)]))
        distances[distances < 1e-13] = 0  # a symmetric law's sine, but for rounding
    return record if distances is None else record | {"distance_exact": distances}


def _block(recipe: Recipe, axes: Record, calibration: Record, number: int, size: int) -> Record:
    model = recipe.model(axes, calibration)
    return tally(model.fits, model.draw(recipe.rng(axes, "compare", number), size))

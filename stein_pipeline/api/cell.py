"""The four stages at one cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from stein_pipeline.arrays import Record
from stein_pipeline.config.schema import StudySection, Top, check
from stein_pipeline.cubes.audit import require_guarantees
from stein_pipeline.cubes.join import join
from stein_pipeline.models.base import Cost, Model
from stein_pipeline.quantities.variables import POINTS, is_users_model, of_stage
from stein_pipeline.stages import STAGES
from stein_pipeline.stages.cell import Cell, Recipe
from stein_pipeline.stages.outcome import Outcome
from stein_pipeline.storage import records
from stein_pipeline.storage.tasks import Task
from stein_pipeline.theory.functions import TEST_FUNCTIONS
from stein_pipeline.user_models.model import UserModel
from stein_pipeline.user_models.sampler import Sampler
from stein_pipeline.user_models.trial import trial


@dataclass(frozen=True)
class _Given:
    instance: Model

    @property
    def model(self) -> str:
        return self.instance.name

    def build(self, cell: Record) -> Model:
        return self.instance

    def cost(self, cell: Record) -> Cost:
        return self.instance.cost


def analyse(
    model: Any,
    states: int = 2000,
    draws: int = 200_000,
    seed: int = 1,
    *,
    steps: int | None = None,
    fit_states: int | None = None,
) -> xr.Dataset:
    """One cell of a sweep, as a Dataset with the cube's variables.

    `model` is a built-in model, or an object with `sample`, `statistic` and `step`. The other
    arguments are the config keys of the same names. A built-in model gets the same numbers as in
    a sweep with that seed.
    """
    given = {"states": states, "draws": draws, "steps": steps, "fit_states": fit_states}
    study = check(StudySection, {"model": ""} | given)
    seed = check(Top, {"seed": seed, "studies": {"": ""}}).seed
    if not isinstance(model, Model):
        sampler = model if isinstance(model, Sampler) else Sampler(model)
        trial(sampler)
        model = UserModel(sampler, study.steps, study.fit_states)
    cell = Cell(Recipe("", seed, _Given(model)), model.cell, study.states, study.draws)
    with threadpool_limits(1):  # as on a worker
        found = evaluate(cell)
    sizes = {"h": len(TEST_FUNCTIONS), "point": POINTS}
    sizes["i"] = sizes["j"] = found["derive"].values.get("dimension", 1)
    attrs = {"model": model.name, "seed": seed}
    result = join([_dataset(outcome, sizes, attrs) for outcome in found.values()])
    result = result.assign_coords(model.cell)
    require_guarantees(result)
    return result


class _InProcess:
    """Runs each task when it is asked for."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._kept: dict[tuple[str, str], bytes] = {}

    def __call__(self, tasks: Sequence[Task]) -> Iterator[Record]:
        for task in tasks:
            if len(tasks) > 1:  # blocks are merged as they come, and not held
                yield task.function(self._recipe, *task.arguments)
                continue
            if (task.key, task.name) not in self._kept:
                self.save(task.key, task.name, task.function(self._recipe, *task.arguments))
            yield records.decode(self._kept[task.key, task.name])

    def save(self, key: str, name: str, record: Record) -> None:
        self._kept[key, name] = records.encode(record, 0)

    def saved(self, key: str, name: str) -> Record | None:
        return records.decode(self._kept[key, name]) if (key, name) in self._kept else None


def evaluate(cell: Cell) -> dict[str, Outcome]:
    """Each stage's outcome, from a plain loop over its tasks."""
    fetch = _InProcess(cell.recipe)
    return {name: stage(cell, fetch) for name, stage in STAGES.items()}


def _dataset(outcome: Outcome, sizes: dict[str, int], attrs: Record) -> xr.Dataset:
    data, record = {}, outcome.variables()
    for v in of_stage(outcome.stage).values():
        if set(v.dims) <= set(sizes):
            values: Any = np.full([sizes[dim] for dim in v.dims], v.fill, dtype=v.dtype)
            if v.name in record:
                values[tuple(map(slice, np.shape(record[v.name])))] = record[v.name]
            data[v.name] = (v.dims, values, v.attrs(is_users_model(attrs)))
    coordinates = {dim: np.arange(1, size + 1) for dim, size in sizes.items()}
    return xr.Dataset(data, coordinates | {"h": list(TEST_FUNCTIONS)}, attrs)

"""The four stages at one cell."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from stein_pipeline.api.seeds import seed_of
from stein_pipeline.arrays import Record
from stein_pipeline.config.schema import StudySection, check
from stein_pipeline.config.source import refuse_sampling
from stein_pipeline.cubes.audit import require_guarantees
from stein_pipeline.cubes.join import join
from stein_pipeline.models.base import Cost, Model
from stein_pipeline.quantities.variables import LABELS, POINTS, is_fitted, of_stage
from stein_pipeline.stages import STAGES
from stein_pipeline.stages.cell import Cell, Recipe
from stein_pipeline.stages.outcome import Outcome
from stein_pipeline.storage import records
from stein_pipeline.storage.tasks import Task
from stein_pipeline.user_models.choice import model_of
from stein_pipeline.user_models.couplings import sampler_of
from stein_pipeline.user_models.sampler import Sampler
from stein_pipeline.user_models.trial import try_model


@dataclass(frozen=True)
class _OneModel:
    """A `Builder` whose every cell is the one model that the caller gave."""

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
    states: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    *,
    steps: int | None = None,
    fit_states: int | None = None,
    rng: Any = None,
) -> xr.Dataset:
    """One cell of a sweep, in this process.

    A built-in model gets the same numbers as in a sweep with that seed.

    Parameters
    ----------
    model : object
        A built-in model, or your own: with `sample` and `statistic`, or of a base class.
    states : int, optional
        The states whose pairs are simulated, for the terms and bounds. 0 skips that. The default
        is 2,000, or fewer for a model of your own whose states are large.
    draws : int, optional
        The draws of W, for the distances. 0 skips that. The default is 200,000, or none for a
        long line of `Sliding`.
    seed : int, optional
        It fixes every random number. The default is 1.
    steps : int, optional
        For a fitted model of your own: the steps sampled from each state. By default Λ sets
        them. For `Independent`, the paths: by default 4.
    fit_states : int, optional
        For a fitted model of your own: the states that fit the mean, Σ and Λ. The default is
        50,000, or 20,000 with no coupling.
    rng : int or numpy.random.Generator, optional
        In the place of `seed`. A number is the seed, and a generator is asked for one.

    Returns
    -------
    xarray.Dataset
        The cube's variables, without the grid's dimensions.

    Raises
    ------
    InputError
        If an argument, or your model, is at fault.

    Examples
    --------
    >>> cell = sp.analyse(sp.models.Runs(n=10_000, p=0.5, d=3), states=0, draws=0)
    >>> print(f"{cell.kolmogorov_exact:.4f} {cell.kolmogorov_bound_exact:.3f}")
    0.0073 0.076
    """
    given = {"states": states, "draws": draws, "steps": steps, "fit_states": fit_states}
    study = check(StudySection, {"model": ""} | given)
    seed = seed_of(seed, rng)
    if isinstance(model, Model):
        refuse_sampling(model.name, study.sampling)
    else:
        sampler = model if isinstance(model, Sampler) else sampler_of(model)
        try_model(sampler)
        model = model_of(sampler, study.steps, study.fit_states)
    draws = None if draws is None else study.draws
    cell = Cell(Recipe(seed, _OneModel(model)), model.cell, study.states, draws)
    with threadpool_limits(1):  # as on a worker
        found = evaluate(cell)
    sizes = {dim: len(labels) for dim, labels in LABELS.items()} | {"point": POINTS}
    sizes["i"] = sizes["j"] = found["derive"].values.get("dimension", 1)
    attrs = {"model": model.name, "seed": seed}
    result = join([_variables(outcome, sizes, attrs) for outcome in found.values()], attrs)
    result = result.assign_coords(model.cell)
    require_guarantees(result)
    if doubt := result["coupling_warning"].item():
        warnings.warn(f"{doubt}. The bounds rest on it.", stacklevel=2)
    if unused := result["unused"].item():
        warnings.warn(f"Not used: {unused}.", stacklevel=2)
    return result


class _InProcess:
    """A `Fetch` that runs each task in this process, when its result is asked for."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._kept: dict[tuple[str, str], bytes] = {}
        self.outcomes: dict[str, Outcome] = {}

    def __call__(self, tasks: Sequence[Task]) -> Iterator[Record]:
        for task in tasks:
            if len(tasks) > 1:  # blocks are merged as they come, and not held
                yield task.function(self._recipe, *task.arguments)
                continue
            if (task.stage, task.name) not in self._kept:
                record = task.function(self._recipe, *task.arguments)
                self._kept[task.stage, task.name] = records.encode(record, compress=False)
            yield records.decode(self._kept[task.stage, task.name])

    def outcome(self, stage: str) -> Record | None:
        """The variables that an earlier stage made of the cell."""
        return self.outcomes[stage].variables()


def evaluate(cell: Cell) -> dict[str, Outcome]:
    """Each stage's outcome, from a plain loop over its tasks."""
    fetch = _InProcess(cell.recipe)
    for name, stage in STAGES.items():
        fetch.outcomes[name] = stage(cell, fetch)
    return fetch.outcomes


def _variables(outcome: Outcome, sizes: dict[str, int], attrs: Record) -> dict[str, xr.Variable]:
    """A stage's variables and coordinates. What its outcome lacks has the declared fill value."""
    record = outcome.variables()
    data = {}
    for v in of_stage(outcome.stage).values():
        if set(v.dims) <= set(sizes):
            values: Any = np.full([sizes[dim] for dim in v.dims], v.fill, dtype=v.dtype)
            if v.name in record:
                values[tuple(map(slice, np.shape(record[v.name])))] = record[v.name]
            data[v.name] = xr.Variable(v.dims, values, v.attrs(is_fitted(attrs)))
    for dim, n in sizes.items():
        data[dim] = xr.Variable(dim, np.array(LABELS.get(dim, range(1, n + 1))))
    return data

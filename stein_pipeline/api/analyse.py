"""`analyse`: the four stages at one cell, in this process."""

import warnings
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from stein_pipeline.api.arguments import seed_of
from stein_pipeline.arrays import Record
from stein_pipeline.config.schema import StudySection, check
from stein_pipeline.config.source import refuse_sampling
from stein_pipeline.cubes.audit import require_guarantees
from stein_pipeline.cubes.join import join
from stein_pipeline.models.base import Cost, Model
from stein_pipeline.quantities.variables import VARIABLES, is_fitted, of_stage
from stein_pipeline.stages import STAGES, visit
from stein_pipeline.stages.cell import BlockKey, Cell, Recipe
from stein_pipeline.storage.rows import coordinates_of, sizes_of, stacked, unpack
from stein_pipeline.user_models.kinds import kind_of
from stein_pipeline.user_models.kinds.base import Kind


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
        kind = model if isinstance(model, Kind) else kind_of(model)
        kind.try_out()
        model = kind.model(study.steps, study.fit_states)
    draws = None if draws is None else study.draws
    cell = Cell(Recipe(seed, _OneModel(model)), model.cell, study.states, draws)
    with threadpool_limits(1):  # as on a worker
        rows = rows_of(cell)
    attrs = {"model": model.name, "seed": seed}
    dimension = int(unpack(rows["derive"]).get("dimension", 1))
    result = join([_variables(*item, dimension, attrs) for item in rows.items()], attrs)
    result = result.assign_coords(model.cell)
    require_guarantees(result)
    if doubt := result["coupling_warning"].item():
        warnings.warn(f"{doubt}. The bounds rest on it.", stacklevel=2)
    if unused := result["unused"].item():
        warnings.warn(f"Not used: {unused}.", stacklevel=2)
    return result


class _InMemory:
    """A cell's `visit.Blocks` in this process. A task's error is raised.

    Of the tasks' results it holds only each stage's latest, as no earlier one is read again.
    """

    compresses = False

    def __init__(self) -> None:
        self._blocks: dict[BlockKey, bytes | str] = {}
        self._latest: dict[str, str] = {}  # by stage, the name of its task's block

    def __contains__(self, key: BlockKey) -> bool:
        return key in self._blocks

    def read(self, key: BlockKey) -> bytes | str | None:
        return self._blocks.get(key)

    def keep(self, key: BlockKey, block: bytes | str) -> None:
        """Hold a block. One of a task takes the place of its stage's last."""
        shelf, name = key
        if shelf in STAGES:
            self._blocks.pop((shelf, self._latest.get(shelf, "")), None)
            self._latest[shelf] = name
        self._blocks[key] = block

    def keep_error(self, key: BlockKey, error: Exception) -> None:
        raise error


def rows_of(cell: Cell) -> dict[str, bytes]:
    """Each stage's row at a cell, from one visit in this process."""
    blocks = _InMemory()
    visit.visit(cell, list(STAGES), blocks, np.inf)
    return {stage: cast(bytes, blocks.read(visit.row_key(cell, stage))) for stage in STAGES}


def _variables(stage: str, row: bytes, dimension: int, attrs: Record) -> dict[str, xr.Variable]:
    """The cube's variables and coordinates in a stage's row, for a W of this dimension."""
    declared = [v for v in of_stage(stage).values() if v.name in VARIABLES]
    sizes = sizes_of(unpack(row), of_stage(stage)) | {"i": dimension, "j": dimension}
    arrays = stacked(declared, sizes, 1, [row])
    data = {dim: xr.Variable(dim, x) for dim, x in coordinates_of(declared, sizes).items()}
    for v in declared:
        values: Any = arrays[v.name][0, ...].astype(v.dtype)
        data[v.name] = xr.Variable(v.dims, values, v.attrs(is_fitted(attrs)))
    return data

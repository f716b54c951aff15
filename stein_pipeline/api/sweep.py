"""`sweep`: the four stages over a grid, with the cube in memory."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from stein_pipeline.api.arguments import seed_of
from stein_pipeline.api.in_memory import CellRows, cube_of, outcomes_of
from stein_pipeline.arrays import Record
from stein_pipeline.config.load import checked_study, expanded_grid, filled_settings
from stein_pipeline.config.schema import StudySection, check
from stein_pipeline.config.source import (
    BUILT_IN,
    names_a_class,
    refuse_repeats,
    try_on_grid,
    users_axis_type,
)
from stein_pipeline.cubes.open import with_inner_names
from stein_pipeline.errors import InputError
from stein_pipeline.models.base import Cost, Model
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import USERS_MODEL
from stein_pipeline.stages import STAGES
from stein_pipeline.stages.cell import Cell, Recipe, cell_with
from stein_pipeline.stages.on_worker import KILLED
from stein_pipeline.storage.grid import Grid, cells
from stein_pipeline.user_models import code
from stein_pipeline.user_models.kinds import kind_of
from stein_pipeline.user_models.kinds.base import Kind
from stein_pipeline.user_models.model import COST
from stein_pipeline.waiting import waiting

if TYPE_CHECKING:
    from distributed import Client

CellAt = Callable[[Record], Cell]  # from a cell's axis values


def sweep(
    model: str | type,
    grid: Mapping[str, Any],
    options: Mapping[str, Any] | None = None,
    *,
    states: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    client: "Client | None" = None,
    levels: Any = None,
    batch_size: int | None = None,
    steps: int | None = None,
    fit_states: int | None = None,
    precision: float | None = None,
    max_states: int | None = None,
    rng: Any = None,
) -> xr.Dataset:
    """A model at every cell of a grid, as a cube in memory. No file is written.

    Each cell equals that of `analyse` with the same seed. So the cells of a class of your own all
    draw the same random numbers, and their errors are not independent of each other.

    Parameters
    ----------
    model : str or class
        A built-in model's name, or a class, which may be defined in a notebook.
    grid : mapping
        For each axis a value, a list, an array, or a range as in a config. The class is
        constructed with one value of each.
    options : mapping, optional
        The constructor's other arguments.
    client : distributed.Client, optional
        Its workers compute the cells, one cell to a task. Without it, this process does.
    states, draws, seed, levels, batch_size, steps, fit_states, rng : optional
        As for `analyse`.
    precision : float, optional
        Add states until the relative standard error of `bound` is at most this.
    max_states : int, optional
        The most states that `precision` may take at a cell.

    Returns
    -------
    xarray.Dataset
        The cube. A cell at which the class raised an error has that in `status`, with a warning.

    Raises
    ------
    InputError
        If an argument is at fault, or the class fails at each of the cells where it is tried.

    Examples
    --------
    >>> cube = sp.sweep("runs", {"n": [100, 10_000], "p": 0.5, "d": 3}, states=0, draws=0)
    >>> cube.kolmogorov_exact.sel(p=0.5, d=3).values.round(4)
    array([0.0732, 0.0073])
    """
    if not isinstance(grid, Mapping):
        raise InputError("grid must be a mapping from each axis to its values.")
    given = {
        "model": _name_of(model),
        "grid": {axis: _as_in_a_config(values) for axis, values in grid.items()},
        "options": options,
        "states": states,
        "draws": draws,
        "levels": levels,
        "batch_size": batch_size,
        "steps": steps,
        "fit_states": fit_states,
        "precision": precision,
        "max_states": max_states,
    }
    section = check(StudySection, given)
    seed = seed_of(seed, rng)
    cell_at: CellAt
    if isinstance(model, type) and not issubclass(model, Model):
        full_grid, cell_at = _study_of_class(model, section, seed)
    else:
        study = checked_study("sweep", section, seed, Path.cwd(), Path.cwd())
        full_grid = study.grid
        cell_at = partial(cell_with, Recipe(seed, study.source), settings=study.settings)
    every_cell = list(cells(full_grid))
    found: dict[int, CellRows] = {}
    with threadpool_limits(1), waiting("Sweep", len(every_cell)) as count_one:
        for number, rows in _computed(cell_at, every_cell, client):
            found[number] = rows
            count_one()
    in_order = [found[number] for number in range(len(every_cell))]
    attrs = {"model": section.model, "seed": seed}
    if section.model == USERS_MODEL:
        attrs["description"] = inspect.cleandoc(model.__doc__ or "")
    cube = cube_of(in_order, full_grid, cell_at(every_cell[0]).levels, attrs)
    _warn_of_errors(cube)
    return cube


def _name_of(model: Any) -> str:
    """What a cube calls the model. Anything but a built-in's name or a class is refused."""
    if isinstance(model, str) and not names_a_class(model):
        return model
    if isinstance(model, type) and not issubclass(model, Model):
        return USERS_MODEL
    for name, built_in in BUILT_IN.items():
        if model is built_in:
            return name
    raise InputError(
        f"model must be a built-in model's name or a class of your own, but is {model!r}. Pass the "
        "class itself: it is constructed at each cell."
    )


def _as_in_a_config(values: Any) -> Any:
    """An axis's values as plain Python objects, in a list if there are several."""
    if isinstance(values, Mapping):
        return {key: _as_in_a_config(value) for key, value in values.items()}
    if isinstance(values, list | tuple | range):
        return [_as_in_a_config(value) for value in values]
    return np.asarray(values).tolist() if hasattr(values, "__array__") else values


def _study_of_class(cls: type, section: StudySection, seed: int) -> tuple[Grid, CellAt]:
    """Check a user's class and its grid. Return the whole grid, and what makes its cells."""

    def takes_text(axis: str) -> bool:
        return code.is_annotated_as_text(inspect.signature(cls), axis)

    grid = expanded_grid(section.grid, partial(users_axis_type, takes_text=takes_text))
    refuse_repeats(section.options, grid)
    try_on_grid(lambda axes: _ClassAt(cls, axes, section).kind(), grid)
    settings = filled_settings(section, is_users_model=True)
    return grid, partial(_cell_of_class, cls, section, seed, settings)


def _cell_of_class(
    cls: type, section: StudySection, seed: int, settings: Record, axes: Record
) -> Cell:
    """The cell that `analyse` makes of the instance. It has no axes, as an instance shows none."""
    return cell_with(Recipe(seed, _ClassAt(cls, axes, section)), {}, settings)


@dataclass(frozen=True)
class _ClassAt:
    """A `Builder` of one cell, which constructs a user's class when it is first needed."""

    cls: type
    axes: Record
    section: StudySection
    model = USERS_MODEL

    def kind(self) -> Kind:
        arguments = deepcopy(self.axes | self.section.options)  # a constructor may change them
        with code.their_errors():
            instance = self.cls(**arguments)
        return kind_of(instance, None, self.section.batch_size)

    @cached_property
    def _instance(self) -> Model:
        return self.kind().model(self.section.steps, self.section.fit_states)

    def build(self, cell: Record) -> Model:
        return self._instance

    def cost(self, cell: Record) -> Cost:
        return COST


def _rows_at(cell_at: CellAt, axes: Record) -> CellRows:
    return CellRows.of(outcomes_of(cell_at(axes), raises=False))


def _on_a_worker(axes: Record, cell_at: CellAt) -> CellRows:
    with threadpool_limits(1):
        return _rows_at(cell_at, axes)


def _computed(
    cell_at: CellAt, every_cell: list[Record], client: "Client | None"
) -> Iterator[tuple[int, CellRows]]:
    """The number and the rows of each cell, as soon as it is done."""
    if client is None:
        yield from enumerate(_rows_at(cell_at, axes) for axes in every_cell)
        return
    suspects = []
    for number, rows in _on_workers(client, cell_at, every_cell):
        if rows is None:
            suspects.append(number)
        else:
            yield number, rows
    for number in suspects:  # alone, as Dask blames all the tasks of a worker that dies
        ((_, rows),) = _on_workers(client, cell_at, [every_cell[number]])
        yield number, rows or CellRows.of(dict.fromkeys(STAGES, KILLED))


def _on_workers(
    client: "Client", cell_at: CellAt, some_cells: list[Record]
) -> Iterator[tuple[int, CellRows | None]]:
    """As `_computed`, but with None for a cell whose workers died."""
    from distributed import KilledWorker, as_completed

    futures = client.map(partial(_on_a_worker, cell_at=cell_at), some_cells, pure=False)
    numbers = {future.key: number for number, future in enumerate(futures)}
    try:
        for future in as_completed(futures, loop=client.loop):
            rows = None
            with suppress(KilledWorker):
                rows = future.result()
            future.release()
            yield numbers[future.key], rows
    finally:
        client.cancel(futures)  # so that an interrupt leaves the workers free


def _warn_of_errors(cube: xr.Dataset) -> None:
    cube = with_inner_names(cube)
    has_failed = cube["status_code"].values == Status.ERROR
    errors = cube["status"].values[has_failed]
    if len(errors):
        count = f"{len(errors):,} of {cube['status'].size:,} cells"
        warnings.warn(f"{count} failed, as `status` says. The first: {errors[0]}", stacklevel=3)

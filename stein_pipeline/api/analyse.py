"""`analyse`: the four stages at one cell, in this process."""

from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from stein_pipeline.api.arguments import seed_of
from stein_pipeline.api.in_memory import CellRows, OneModel, cube_of, outcomes_of
from stein_pipeline.config.schema import StudySection, check
from stein_pipeline.config.source import refuse_sampling
from stein_pipeline.models.base import Model
from stein_pipeline.stages.cell import Recipe, cell_with
from stein_pipeline.user_models.kinds import kind_of
from stein_pipeline.user_models.kinds.base import Kind
from stein_pipeline.waiting import waiting


def analyse(
    model: Any,
    states: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    *,
    levels: Any = None,
    batch_size: int | None = None,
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
    levels : float or list of float, optional
        Nominal levels at which the tests' sizes are found, besides the six that every cube has.
    batch_size : int, optional
        The most states that a method of your own model is given at once. It bounds the memory.
    steps : int, optional
        For a fitted model of your own: the steps sampled from each state. By default Λ sets
        them. For `Independent`, the paths: by default 4.
    fit_states : int, optional
        For a fitted model of your own: the states that fit the mean, Σ and Λ. The default is
        50,000. With no coupling, its first draws do that.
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
    given = {
        "model": "",
        "states": states,
        "draws": draws,
        "levels": levels,
        "batch_size": batch_size,
        "steps": steps,
        "fit_states": fit_states,
    }
    section = check(StudySection, given)
    seed = seed_of(seed, rng)
    with waiting("Analysing"), threadpool_limits(1):  # one thread, as on a worker
        model = _checked(model, section)
        settings = section.model_dump(exclude_unset=True)
        cell = cell_with(Recipe(seed, OneModel(model)), model.cell, settings)
        rows = CellRows.of(outcomes_of(cell))
    result = cube_of([rows], {}, cell.levels, {"model": model.name, "seed": seed})
    return result.assign_coords(model.cell)


def _checked(model: Any, section: StudySection) -> Model:
    """A built-in model as it is, and a user's object once it has passed its trial."""
    if isinstance(model, Model):
        refuse_sampling(model.name, section.sampling)
        return model
    kind = model if isinstance(model, Kind) else kind_of(model, None, section.batch_size)
    kind.try_out()
    return kind.model(section.steps, section.fit_states)

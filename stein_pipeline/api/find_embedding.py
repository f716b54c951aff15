"""The embedding method as a search: the fewest columns in which every drift is linear."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator

from stein_pipeline.answers.numbers import upwards
from stein_pipeline.answers.tables import printable
from stein_pipeline.answers.values import best_values
from stein_pipeline.api.analyse import analyse
from stein_pipeline.api.arguments import seed_of
from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.user_models.checks import p_bound, z_scores
from stein_pipeline.user_models.kinds import kind_of
from stein_pipeline.user_models.steps import SampledSteps
from stein_pipeline.user_models.visited.model import VisitedModel

LEVEL = 1e-3  # the chance that a set which is linear gets passed over

LinearityTest = Callable[[list[int]], bool]  # whether these columns' drifts are linear in them


@dataclass(frozen=True)
class FoundEmbedding:
    """What `find_embedding` found.

    Attributes
    ----------
    columns : list of int
        Indices of the statistic's columns, from 0. The last is the target.
    linear : bool
        Whether the sample shows no departure from a linear drift in them. Only a model that
        is visited whole can show that there is none. With sampled steps, a small one may go
        unseen. If false, `columns` are all of them, or a set that fresh states then refuted.
    analysis : xarray.Dataset
        `analyse` on those columns. Its `remainder` is the target's with them, and its
        `unembedded_remainder` the one without.

    Examples
    --------
    >>> found = sp.FoundEmbedding([0, 1], True, sp.analyse(sp.models.Runs(100, 0.5, 2), 100, 0))
    >>> print(str(found).splitlines()[1])
    The target's remainder with them: 0
    """

    columns: list[int]
    linear: bool
    analysis: xr.Dataset

    def __str__(self) -> str:
        return embedding_as_text(self.columns, self.linear, self.analysis)


def find_embedding(
    model: Any,
    states: int = 4000,
    seed: int | None = None,
    *,
    steps: int | None = None,
    rng: Any = None,
) -> FoundEmbedding:
    """A smallest set of the statistic's columns, the last included, in which each drift is linear.

    Parameters
    ----------
    model : object
        Your own, with `step` or a base class other than `Sliding`. Each column but the last is a
        candidate.
    states : int, optional
        The states for the search, at least 100. The remainders are measured on as many fresh ones.
    seed : int, optional
        It fixes every random number. The default is 1.
    steps : int, optional
        The steps sampled from each state, where the model has no `moves`.
    rng : int or numpy.random.Generator, optional
        In the place of `seed`. A number is the seed, and a generator is asked for one.

    Returns
    -------
    FoundEmbedding
        The columns, and their analysis. Print it for the remainders with and without them.

    Notes
    -----
    Without `moves` or `entry_law`, a remainder that is only not resolved passes for none, so the
    set may be too small. The printed result says so, and gives the remainder's upper limit.

    Examples
    --------
    >>> class Ones:
    ...     def sample(self, rng, size):
    ...         return rng.integers(2, size=(size, 4))
    ...
    ...     def statistic(self, states):
    ...         return np.column_stack([states[:, 0], states.sum(axis=1)])
    ...
    ...     def step(self, rng, states):
    ...         size = len(states)
    ...         states[np.arange(size), rng.integers(4, size=size)] = rng.integers(2, size=size)
    ...         return states
    >>> sp.find_embedding(Ones(), states=500).columns
    [1]
    """
    if states < 100 or (steps is not None and steps < 2):
        raise InputError("the search needs at least 100 states, and 2 steps from each.")
    kind = kind_of(model)
    seed = seed_of(seed, rng)
    averaging = kind.steps_for_search()
    kind.try_out()
    if isinstance(visited := kind.exact_model(), VisitedModel):
        possible = visited.space.possible
        is_linear = _without_noise(visited.W[possible], visited.drift[possible])
    else:
        is_linear = _from_a_sample(averaging, np.random.default_rng(seed), int(states), steps)
    found = smallest_linear_set(is_linear, kind.width or 0)
    columns = found or list(range(kind.width or 0))
    analysis = analyse(kind_of(model, columns), states, 0, seed, steps=steps)
    analysis.attrs["moves_are_listed"] = int(not averaging.has_noisy_drifts)
    is_refuted = not averaging.has_noisy_drifts and analysis["C"].item() > 0  # by fresh states
    return FoundEmbedding(columns, found is not None and not is_refuted, analysis)


def embedding_as_text(columns: list[int], linear: bool, cell: xr.Dataset) -> str:
    """The columns that were found, and the target's remainder with and without them."""
    is_sampled = "steps" in cell and bool(cell["steps"].notnull())
    is_sampled &= not cell.attrs.get("moves_are_listed")
    if not linear:
        head = "No set of columns was found to have a linear drift. Using these"
    elif is_sampled:
        head = "A smallest set of columns in which the search resolves no remainder"
    else:
        head = "A smallest set of columns with a linear drift"
        if not cell.get("exact_embedding"):
            head += " at every sampled state"
    head += f", counted from 0: {columns}"
    if "column_name" in cell and all(cell["column_name"].values):
        head += f" ({printable(', '.join(cell['column_name'].values))})"
    lines = [
        head,
        f"The target's remainder with them: {_remainder(cell, 'remainder')}",
        f"The target's remainder without them: {_remainder(cell, 'unembedded_remainder')}, "
        "with the best single λ in the place of Λ",
    ]
    if linear and is_sampled:
        lines.append(
            "Sampled steps cannot show that a drift is linear, so more columns may be needed. "
            "More `steps` resolve a smaller remainder, and `moves` or `entry_law` leaves no noise."
        )
    if cell["status"].item() != "ok":
        lines.append(f"Note: {cell['status'].item()}")
    return "\n".join(lines)


def _remainder(cell: xr.Dataset, name: str) -> str:
    """A remainder in words."""
    remainder = best_values(cell, name).item()
    if not remainder.known:
        return f"unknown ({cell['status'].item()})"
    if remainder.noise:
        return f"not resolved, below {upwards(remainder.upper)}"
    return str(remainder) if remainder.value or remainder.exact else "0 at every sampled state"


def smallest_linear_set(is_linear: LinearityTest, width: int) -> list[int] | None:
    """A smallest set of columns, with the last among them, whose drift is linear; or None."""
    target = width - 1
    for count in range(width):
        for others in combinations(range(target), count):
            if is_linear([*others, target]):
                return [*others, target]
    return None


def _from_a_sample(
    steps: SampledSteps, rng: Generator, size: int, asked: int | None
) -> LinearityTest:
    parts = steps.drifts(rng, size, asked)
    V, drift, noise = (np.concatenate(x) for x in zip(*parts, strict=True))
    W = (V - V.mean(axis=0)) / V.std(axis=0)
    if not steps.has_noisy_drifts:
        return _without_noise(W, drift)
    return partial(_is_linear, W, drift - drift.mean(axis=0), noise)


def _without_noise(W: Array, drift: Array) -> LinearityTest:
    """The test of drifts that are exact at these states: least squares must leave only rounding."""
    both = np.hstack([W, drift])
    # The triangular factor keeps every linear relation between the columns, in far fewer rows.
    W, drift = np.hsplit(np.linalg.qr(both - both.mean(axis=0), mode="r"), 2)

    def is_linear(columns: list[int]) -> bool:
        left = _left_by_least_squares(W[:, columns], drift[:, columns])
        return not left.any()

    return is_linear


def _left_by_least_squares(W: Array, Y: Array) -> Array:
    """What is left of each column of Y after its fit to W. Rounding error is made 0."""
    left = Y - W @ np.linalg.lstsq(W, Y, rcond=1e-9)[0]
    return np.asarray(left * (np.linalg.norm(left, axis=0) > 1e-8 * np.linalg.norm(Y, axis=0)))


def _is_linear(W: Array, drift: Array, noise: Array, columns: list[int]) -> bool:
    """Whether the drift of these columns is linear in them, as far as the sample shows."""
    both = np.hstack([drift[:, columns], np.delete(W, columns, axis=1)])
    left = _left_by_least_squares(W[:, columns], both)
    R, others = left[:, : len(columns)], left[:, len(columns) :]
    # A remainder shows in its correlation with another candidate, or in its excess variance.
    if others.size and p_bound(R[:, :, None] * others[:, None, :]) < LEVEL / 2:
        return False
    excess = z_scores(R**2 - noise[:, columns] * R.any(axis=0)).max()
    return bool(excess < np.sqrt(2 * np.log(2 * len(columns) / LEVEL)))

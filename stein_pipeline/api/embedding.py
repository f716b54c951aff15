"""The search for the columns that make a statistic's drift linear: the embedding method."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.answers.embedding import embedding_as_text
from stein_pipeline.api.cell import analyse
from stein_pipeline.api.seeds import seed_of
from stein_pipeline.errors import InputError
from stein_pipeline.user_models.kinds import kind_of
from stein_pipeline.user_models.search import smallest_linear_set


@dataclass(frozen=True)
class FoundEmbedding:
    """What `find_embedding` found.

    Attributes
    ----------
    columns : list of int
        Indices of the statistic's columns, from 0. The last is the target.
    linear : bool
        If false, no set was linear, and `columns` are all of them.
    analysis : xarray.Dataset
        `analyse` on those columns. Its `remainder` is the target's with them, and its
        `unembedded_remainder` the one without.

    Examples
    --------
    >>> found = sp.FoundEmbedding([0, 1], True, sp.analyse(sp.models.Runs(100, 0.5, 2), 100, 0))
    >>> print(str(found).splitlines()[1])
    The target's remainder with them: 0 at every sampled state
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
    Without `moves`, "linear" means that the sample shows no departure.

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
    found = smallest_linear_set(averaging, np.random.default_rng(seed), int(states), steps)
    columns = found or list(range(kind.width or 0))
    analysis = analyse(kind_of(model, columns), states, 0, seed, steps=steps)
    return FoundEmbedding(columns, found is not None, analysis)

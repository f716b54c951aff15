"""The embedding method as a tool."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.api.cell import analyse
from stein_pipeline.errors import InputError
from stein_pipeline.user_models.sampler import Sampler
from stein_pipeline.user_models.search import smallest_linear_set
from stein_pipeline.user_models.trial import trial


@dataclass(frozen=True)
class FoundEmbedding:
    """What `find_embedding` found.

    `columns` index the statistic from 0, and end with the target. If `linear` is false, no set
    was linear and they are all the columns. `analysis` is `analyse` on those columns: its
    `remainder` is the target's with them, and its `unembedded_remainder` the one without.
    """

    columns: list[int]
    linear: bool
    analysis: xr.Dataset

    def __str__(self) -> str:
        def told(name: str) -> str:
            value, se = float(self.analysis[name]), float(self.analysis[f"{name}_se"])
            if np.isnan(value):
                return f"unknown ({self.analysis.status.item()})"
            if self.analysis[f"{name}_is_noise"]:
                return f"not resolved, below about {value:.2g}"
            return f"{value:.3g} ± {se:.1g}" if value else "0 at every sampled state"

        head = (
            "No set of columns has a linear drift. Using all"
            if not self.linear
            else ("A smallest set of columns with a linear drift")
        )
        status = self.analysis.status.item()
        return (
            f"{head}, counted from 0: {self.columns}\n"
            f"The target's remainder with them: {told('remainder')}\n"
            f"The target's remainder without them: {told('unembedded_remainder')}"
        ) + ("" if status == "ok" else f"\nNote: {status}")


def find_embedding(
    model: Any, states: int = 4000, seed: int = 1, *, steps: int | None = None
) -> FoundEmbedding:
    """A smallest set of the statistic's columns, the last included, in which each drift is linear.

    Every other column is a candidate. Without `moves`, "linear" means that `states` states with
    `steps` steps each show no departure. The remainders are measured on fresh states.
    """
    if states < 100 or (steps is not None and steps < 2):
        raise InputError("the search needs at least 100 states, and 2 steps from each.")
    sampler = Sampler(model)
    trial(sampler)
    found = smallest_linear_set(sampler, np.random.default_rng(seed), int(states), steps)
    columns = found or list(range(sampler.width or 0))
    analysis = analyse(Sampler(model, columns), states, 0, seed, steps=steps)
    return FoundEmbedding(columns, found is not None, analysis)

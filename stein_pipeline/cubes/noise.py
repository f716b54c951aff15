"""Where sampled steps make up most of a bound, and what to do about it."""

import numpy as np
import xarray as xr

from stein_pipeline.quantities.terms import FORMULAS

MOST_STEPS = 10**5  # as in a config


def noise_advice(cube: xr.Dataset) -> list[str]:
    """A sentence for each such bound of a completed cube."""
    lines = []
    for name in FORMULAS.noisy:
        share = cube[f"{name}_noise"] / cube[name].where(cube[name] > 0)
        if "h" in share.dims:
            share = share.fillna(0).max("h")
        if name == "bound":  # with a path, it is not the one to quote
            share = share.where(~cube["by_path"].astype(bool))
        if not (noisy := (share > 0.5).values).any():
            continue
        # The noise falls like 1/√steps. This brings it down to a third of the bound.
        worst = min(float(share.values[noisy].max()), 0.99)
        factor = (2 * worst / (1 - worst)) ** 2
        steps = factor * float(np.max(cube["steps"].values[noisy]))
        moves = (
            "Derive from sp.Independent, or give all the moves: write `moves`, which sp.Glauber "
            "has, and sp.Permuted up to n = 64. A state then costs one pass over them. "
        ) * (not cube["by_path"].any())
        more = (
            f"About {_rounded(steps)} `steps` would cut it, for about {_rounded(factor)} times the "
            "time in simulate; what is left then needs more `fit_states`."
            if steps <= MOST_STEPS
            else "Ten times the `steps` would leave a third of the noise, for ten times the time."
        )
        lines.append(
            f"In {noisy.sum():,} of {noisy.size:,} cells, up to {worst:.0%} of `{name}` is the "
            f"noise of sampled steps. {moves}{more}"
        )
    return lines


def _rounded(x: float) -> str:
    return f"{float(f'{x:.1g}'):,.0f}"

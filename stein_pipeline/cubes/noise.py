"""Where sampled steps make up most of a bound, and what to do about it."""

import numpy as np
import xarray as xr

from stein_pipeline.quantities.terms import FORMULAS


def noise_advice(cube: xr.Dataset) -> list[str]:
    """A sentence for each such bound of a completed cube."""
    lines = []
    for name in FORMULAS.noisy:
        share = cube[f"{name}_noise"] / cube[name].where(cube[name] > 0)
        if "h" in share.dims:
            share = share.fillna(0).max("h")
        if not (noisy := (share > 0.5).values).any():
            continue
        # The noise falls like 1/√steps. This brings it down to a third of the bound.
        worst = min(float(share.values[noisy].max()), 0.99)
        factor = (2 * worst / (1 - worst)) ** 2
        steps = factor * float(np.max(cube["steps"].values[noisy]))
        remedy = "Write `moves`, or derive from sp.Independent, sp.Permuted or sp.Glauber"
        remedy += ": a state then costs one pass over its moves. Or raise"
        lines.append(
            f"In {noisy.sum():,} of {noisy.size:,} cells, up to {worst:.0%} of `{name}` is the "
            f"noise of sampled steps. {'Raise' if cube['by_path'].any() else remedy} `steps` to "
            f"about {_rounded(steps)}, for about {_rounded(factor)} times the time in simulate."
        )
    return lines


def _rounded(x: float) -> str:
    return f"{float(f'{x:.1g}'):,.0f}"

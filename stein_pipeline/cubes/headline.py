"""What `show` and the end of a run lead with: the best guarantee, and the z-test's true sizes."""

import numpy as np
import xarray as xr

from stein_pipeline.arrays import Array
from stein_pipeline.cubes.noise import noise_advice
from stein_pipeline.cubes.open import axes_of
from stein_pipeline.cubes.series import best
from stein_pipeline.cubes.sizes import best_sizes, has_sizes, size_in_words
from stein_pipeline.cubes.text import plain, table, with_error
from stein_pipeline.quantities.declaration import Kind
from stein_pipeline.quantities.variables import VARIABLES, featured_bounds

SHOWN_LEVELS = (0.05, 1e-3, 1e-6)
BY_PATH = (
    "The projected, refined, Kolmogorov and Wasserstein bounds come from the path, and have no "
    "remainder. Λ, R, A, B, C and the other bounds are those of the statistic's columns."
)


def sharpest(cube: xr.Dataset, distance: str) -> str | None:
    """The last declared of the featured bounds on a distance that a completed cube holds."""
    held = [v.name for v in featured_bounds(distance) if best(cube, v.name).value.count()]
    return held[-1] if held else None


def size_columns(cube: xr.Dataset) -> dict[str, list[Array]]:
    """For each column of a table of cells: the arguments of `larger_size`, over the grid."""
    if not has_sizes(cube):
        return {}
    sizes, held = best_sizes(cube), cube["nominal_level"].values.tolist()
    sizes = sizes.transpose(*axes_of(cube), "nominal_level", "tail_side")
    sides = np.broadcast_to(cube["tail_side"].values, sizes["value"].isel(nominal_level=0).shape)
    return {
        f"size at {level:g}": [
            *(sizes[end].sel(nominal_level=level).values for end in ("value", "low", "high")),
            sides,
        ]
        for level in (SHOWN_LEVELS if set(SHOWN_LEVELS) <= set(held) else held[::-1])
    }


def larger_size(value: Array, low: Array, high: Array, sides: Array) -> str:
    """One cell's larger size, with an arrow for its tail if the other tail reads otherwise."""
    texts = list(map(size_in_words, value, low, high))
    k = int(np.argmax(value))
    return texts[k] + ("" if len(set(texts)) == 1 else " ↑" if sides[k] == "upper" else " ↓")


def of_cell(cell: xr.Dataset) -> list[str]:
    """Paragraphs on a completed cube of one cell, without the grid's dimensions."""
    paragraphs = [line] if (line := _guarantee(cell)) else []
    paragraphs += [BY_PATH] * bool(cell["by_path"]) + noise_advice(cell)
    if has_sizes(cell):
        sizes = best_sizes(cell).sortby("nominal_level", ascending=False)
        rows = [
            ["z-test's level", *(f"true size, {side} tail" for side in cell["tail_side"].values)]
        ]
        for level in sizes["nominal_level"].values:
            at = sizes.sel(nominal_level=level)
            texts = map(size_in_words, *(at[end].values for end in ("value", "low", "high")))
            ratios = (
                f" = {r:.3g} × level" if r else ""
                for r in at["value"].values * at["exact"].values / level
            )
            rows.append([f"{level:g}", *(a + b for a, b in zip(texts, ratios, strict=True))])
        paragraphs.append(table(rows))
    return paragraphs


def _guarantee(cell: xr.Dataset) -> str:
    """On the error of any probability P(U ≤ z)."""
    bounds = [v for v in VARIABLES.values() if v.bounds == "kolmogorov" and cell[v.name].count()]
    if not bounds:
        return ""
    v = min(bounds, key=lambda v: (v.kind != Kind.GUARANTEE, float(cell[v.name])))
    value = float(cell[v.name])
    if v.kind == Kind.GUARANTEE:
        text = f"Best guarantee on the Kolmogorov distance: {plain(value)}"
    else:
        shown = with_error(value, float(cell[str(v.error)]))
        text = f"No guarantee. The least estimated bound on the Kolmogorov distance is {shown}"
    return f"{text} ({v.name}){', which says nothing' * (value >= 1)}."

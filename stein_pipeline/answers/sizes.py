"""What is said about a test's true size: how often it rejects where the hypothesis is true."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from stein_pipeline.answers.numbers import Value, significant, upwards
from stein_pipeline.answers.tables import table
from stein_pipeline.answers.values import Values, best_values, within_ends
from stein_pipeline.theory.tails import SIDES

FACTOR = 1.5  # a size or a p-value within this factor of what it claims to be is called right
SHOWN_LEVELS = (0.05, 1e-3, 1e-6)
DIGITS = 3  # of an exact size in a sentence, or in a table of many sizes
_ARROWS = {"lower": "↓", "upper": "↑"}


def best_sizes(cube: xr.Dataset) -> Values:
    """The z-test's true size at each level and in each tail."""
    return best_values(cube, "test_size")


def has_sizes(cube: xr.Dataset) -> bool:
    """Whether a cube holds any sizes, and still has both of their dimensions."""
    whole = {"nominal_level", "tail_side"} <= set(cube["test_size"].dims)
    return whole and bool(best_sizes(cube).value.count())


def larger_size(cube: xr.Dataset, level: float, tails: Sequence[str] = SIDES) -> Values:
    """The largest of the tails' sizes at a level. It is NaN if the cube lacks one of them.

    Its interval holds if all of theirs do.
    """
    sizes = best_sizes(cube)

    def by_tail(x: xr.DataArray, lacking: Any = float("nan")) -> xr.DataArray:
        x = x.reindex(nominal_level=[level], tail_side=list(tails), fill_value=lacking)
        return x.isel(nominal_level=0, drop=True)

    value, low, high = (
        by_tail(x).max("tail_side", skipna=False) for x in (sizes.value, sizes.lower, sizes.upper)
    )
    return within_ends(value, low, high, by_tail(sizes.exact, False).all("tail_side"))


def size_columns(cube: xr.Dataset, cells: Any) -> dict[str, list[str]]:
    """Columns for a table of the cells at these flat positions: the larger size at some levels."""
    if not has_sizes(cube):
        return {}
    held = cube["nominal_level"].values.tolist()
    tails = cube["tail_side"].values.tolist()
    columns = {}
    for level in SHOWN_LEVELS if set(SHOWN_LEVELS) <= set(held) else held[::-1]:
        sizes = best_sizes(cube).sel(nominal_level=level)
        by_tail = [sizes.sel(tail_side=tail).each(cells) for tail in tails]
        columns[f"size at {level:g}"] = [
            larger.text(DIGITS) + _arrow(dict(zip(tails, each, strict=True)))
            for larger, *each in zip(
                larger_size(cube, level, tails).each(cells), *by_tail, strict=True
            )
        ]
    return columns


def _arrow(sizes: dict[str, Value]) -> str:
    """The mark of the tail that rejects more, or nothing if the tails' sizes read the same."""
    if len({size.text(DIGITS) for size in sizes.values()}) == 1:
        return ""
    return " " + _ARROWS[max(sizes, key=lambda tail: sizes[tail].value)]


def size_table(cell: xr.Dataset) -> list[str]:
    """The table of a single cell's sizes by level and tail. There is none without sizes."""
    if not has_sizes(cell):
        return []
    sizes = best_sizes(cell)
    rows = [["z-test's level", *(f"true size, {tail} tail" for tail in cell["tail_side"].values)]]
    for level in sorted(cell["nominal_level"].values, reverse=True):
        rows.append([f"{level:g}"])
        for size in sizes.sel(nominal_level=level).each():
            text = size.text(DIGITS)
            if size.exact and size.value:
                text += f" = {significant(size.value / level, DIGITS)} × level"
            rows[-1].append(text)
    return [table(rows)]


def size_sentence(size: Value, level: float, at: str) -> str:
    """A known `larger_size` in plain words. `at` names the cell, as in " at n = 100"."""
    test = f"A one-sided z-test at the level {level:g}"
    if size.noise:
        return f"{test} rejected no draw (its true size is under {upwards(size.upper)}){at}."
    return f"{test} has the true size {size.text(DIGITS)} in the tail that rejects more{at}."


def size_findings(cube: xr.Dataset) -> list[str]:
    """For some levels: in how many cells the z-test is right, by the whole of each interval."""
    if not has_sizes(cube):
        return []
    lines = []
    for level in (x for x in SHOWN_LEVELS if x in cube["nominal_level"]):
        sizes = best_sizes(cube).sel(nominal_level=level)
        low, high = (end.where(~cube["rare"]) / level for end in (sizes.lower, sizes.upper))
        right = int(((low >= 1 / FACTOR) & (high <= FACTOR)).all("tail_side").sum())
        wrong = int(((high < 1 / FACTOR) | (low > FACTOR)).any("tail_side").sum())
        if cells := int(low.notnull().all("tail_side").sum()):
            undecided = cells - right - wrong
            lines.append(
                f"At the level {level:g}, the z-test's size is right to a factor of {FACTOR} in "
                f"both tails in {right:,} of {cells:,} cells"
                + (f"; in {undecided:,} more the draws cannot tell." if undecided else ".")
            )
    return lines

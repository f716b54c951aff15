"""All the columns together, in plain words. Nothing here depends on the columns' order."""

from collections.abc import Mapping
from typing import NamedTuple

import xarray as xr

from stein_pipeline.answers.bounds import says_nothing
from stein_pipeline.answers.numbers import (
    Value,
    as_estimated,
    by_how_much,
    how_often,
    percent,
    upwards,
)
from stein_pipeline.answers.own_test import at_both_ends, at_n
from stein_pipeline.answers.sizes import FACTOR, main_level
from stein_pipeline.answers.values import best_values, by_labels
from stein_pipeline.arrays import Array


class JointCell(NamedTuple):
    """What the answer needs of all the columns in one cell."""

    n: float  # NaN if the cube has no axis n
    dimension: float
    rank: float
    columns: dict[str, Value]  # the known Kolmogorov distances, by the columns' names
    convex_distance: Value
    convex_bound: Value
    level: float
    chi2_size: Value
    chi2_size_bound: Value
    familywise_size: Value

    def is_worse_together(self, factor: float = 1) -> bool:
        """Whether the error for some convex set is surely so many times any one column's.

        With a singular Σ, the sets that are measured depend on the order of the columns.
        """
        if self.rank < self.dimension or not self.columns or self.convex_distance.noise:
            return False
        return self.convex_distance.lower > factor * max(x.upper for x in self.columns.values())


def joint_cells(cube: xr.Dataset, n: list[float]) -> list[JointCell]:
    """All the columns in each cell of a whole cube, the last axis fastest. `n` has each one's n."""
    level = main_level(cube)
    cube = cube.sel(nominal_level=level)
    distances = by_labels(best_values(cube, "column_kolmogorov"), len(n))
    names = cube["column_name"].values.reshape(len(n), -1)
    columns = list(map(_by_column_name, names, distances))
    fields = (
        n,
        cube["dimension"].values.flat,
        cube["rank"].values.flat,
        columns,
        best_values(cube, "convex_distance").each(),
        best_values(cube, "convex_bound").each(),
        [level] * len(n),
        best_values(cube, "chi2_size").each(),
        best_values(cube, "chi2_size_bound").each(),
        best_values(cube, "familywise_size").each(),
    )
    return list(map(JointCell._make, zip(*fields, strict=True)))


def _by_column_name(names: Array, distances: Mapping[tuple[int], Value]) -> dict[str, Value]:
    """One cell's known distances by their columns' names, or by their numbers if they have none."""
    named = {}
    for name, ((number,), distance) in zip(names, distances.items(), strict=True):
        if distance.known:
            named[name or f"column {number}"] = distance
    return named


def cell_to_describe(line: list[JointCell]) -> JointCell | None:
    """The last cell of a line that has several columns, and draws or else a bound."""
    several = [cell for cell in line if cell.dimension > 1]
    known = [x for x in several if x.columns] or [x for x in several if x.convex_bound.known]
    return known[-1] if known else None


def sentences_on_all_columns(line: list[JointCell], cell: JointCell) -> list[str]:
    """The sentences on a line's joint tests, and on one cell's worst column and joint guarantee."""
    test = f"{percent(cell.level)} χ² test of the {cell.dimension:.0f} columns"
    if cell.rank < cell.dimension:
        test += f" (of rank {cell.rank:.0f})"
    sentences = []
    if cell.chi2_size.known:
        alike = [x for x in line if x.chi2_size.known and x.dimension == cell.dimension]
        rates = at_both_ends([alike[0], cell], lambda x: how_often(x.chi2_size))
        sentences.append(f"The {test} together rejects {rates}.")
        test = "χ² test"
    too_often = (x for x in reversed(line) if x.familywise_size.value > FACTOR * x.level)
    if off := next(too_often, None):
        sentences.append(
            "Even with Bonferroni's correction, some column's z-test rejects "
            f"{how_often(off.familywise_size)}{at_n(off.n)}."
        )
    if cell.columns:
        sentences.append(_worst_column(cell.columns, at_n(cell.n)))
    if cell.is_worse_together():
        sentences.append(
            "Together the columns are not normal: the probability of some ellipse, box or "
            f"half-space is wrong by an estimated {cell.convex_distance}{at_n(cell.n)}."
        )
    if cell.convex_bound.known:
        sentences.append(_joint_guarantee(cell, test))
    return sentences


def _worst_column(distances: dict[str, Value], at: str) -> str:
    """The sentence on the column whose Kolmogorov distance is the largest. `at` names the n."""
    name = max(sorted(distances), key=lambda name: distances[name].value)
    if distances[name].noise:
        widest = max(distances.values(), key=lambda x: x.upper)
        return f"For each column alone, the normal law is wrong {by_how_much(widest)}{at}."
    return (
        f"The worst column alone is {name}, for which the normal law is wrong "
        f"{by_how_much(distances[name])}{at}."
    )


def _joint_guarantee(cell: JointCell, test: str) -> str:
    """What a cell's known joint bounds guarantee. `test` names its χ² test."""
    bound, at = cell.convex_bound, at_n(cell.n)
    if says_nothing(bound.value):
        return f"The joint bound guarantees nothing{at}."
    if not bound.exact:
        return (
            f"Nothing is guaranteed of the columns together{at}, but the bound on the error for "
            f"every convex set is {as_estimated(bound)}."
        )
    sentence = (
        f"It is guaranteed{at} that no convex set's probability is wrong by more than "
        f"{upwards(bound.value)}"
    )
    if cell.chi2_size_bound.exact:
        most = upwards(100 * cell.chi2_size_bound.value)
        sentence += f", and the {test} rejects at most {most}% of the time"
    return f"{sentence}."

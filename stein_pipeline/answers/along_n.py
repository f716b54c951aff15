"""The answer in plain words, for each line of cells along n. It leads with the test."""

from collections.abc import Callable
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import xarray as xr

from stein_pipeline.answers.bounds import best_bound, guarantee_sentence, says_nothing
from stein_pipeline.answers.joint import (
    JointCell,
    cell_to_describe,
    joint_cells,
    sentences_on_all_columns,
)
from stein_pipeline.answers.numbers import Value, by_how_much, in_full
from stein_pipeline.answers.own_test import (
    STANDARDISED,
    CellTest,
    at_both_ends,
    at_n,
    cell_tests,
    not_known_at,
    sentences_on_the_test,
)
from stein_pipeline.answers.values import best_values
from stein_pipeline.answers.verdict_table import Table
from stein_pipeline.cubes.open import axes_of, axis_label, has_numeric_n
from stein_pipeline.quantities.status import LACKS_COUPLING, MARKOV_LETTERS
from stein_pipeline.quantities.variables import SMALL_ERROR, is_users_model

BREAK = "\n\n"  # between the paragraphs of an answer
MOST_LINES = 4  # along n, whose answers are all printed in a terminal


class _Cell(NamedTuple):
    n: float  # NaN if the cube has no axis n
    distance: Value
    bound: Value
    test: CellTest
    joint: JointCell
    status: str
    rare: bool
    has_coupling: bool
    exact_embedding: bool

    @property
    def at(self) -> str:
        """The words that name the cell in a sentence, such as " at n = 100"."""
        return at_n(self.n)

    @property
    def why(self) -> str:
        """The reason for missing values, in brackets, if there is one."""
        return "" if self.status == "ok" else f" ({self.status.rstrip('.')})"

    @property
    def surely_small(self) -> bool:
        """Whether a guarantee puts the error below `SMALL_ERROR`."""
        return self.bound.exact and self.bound.value <= SMALL_ERROR


def answers_along_n(cube: xr.Dataset, is_tabled: bool = False) -> list[str]:
    """The answer for each line along n of a whole cube, in the order of the other axes' values.

    With no axis n, each cell is a line. If the cube `is_tabled` cell by cell in a verdict, the
    answers leave out what that table says.
    """
    n = np.full(1, np.nan)
    order = axes_of(cube)
    if has_numeric_n(cube):
        n = cube["n"].values
        order.sort(key=lambda axis: axis == "n")
    cube = cube.transpose(*order, ...)
    n_of_cells = np.resize(n, cube["status"].size).tolist()
    columns = (
        n_of_cells,
        best_values(cube, "kolmogorov").each(),
        best_bound(cube).each(),
        cell_tests(cube, n_of_cells),
        joint_cells(cube, n_of_cells),
        cube["status"].values.flat,
        cube["rare"].values.flat,
        cube["has_coupling"].values.flat,
        cube["exact_embedding"].values.flat,
    )
    cells = list(map(_Cell._make, zip(*columns, strict=True)))
    lines = (cells[k : k + len(n)] for k in range(0, len(cells), len(n)))
    return [_answer(line, is_users_model(cube.attrs), is_tabled) for line in lines]


def answers_to_explain(cube: xr.Dataset) -> list[str]:
    """The answers beside a whole cube's verdict: of every line along n, or of the worst one."""
    table = Table(cube)
    others = [axis for axis in axes_of(cube) if axis != "n" or not has_numeric_n(cube)]
    lines = prod(cube.sizes[axis] for axis in others)
    if lines > MOST_LINES:
        cube = cube.sel({x: [value] for x, value in table.worst_cell.items() if x in others})
    answers = []
    places = product(*(cube[axis].values.tolist() for axis in others))
    for values, answer in zip(places, answers_along_n(cube, not table.others), strict=True):
        at = ", ".join(f"{axis_label(x)} = {y}" for x, y in zip(others, values, strict=True))
        answers.append(f"At {at}. {answer}" if lines > 1 else answer)
    if lines > MOST_LINES:
        answers[-1] += f" That is the worst of {lines:,} such answers: select any other."
    return answers


def _answer(line: list[_Cell], users_model: bool, is_tabled: bool) -> str:
    """The answer for one line: of its target, and then of all its columns.

    The columns lead where they are a user's, and each alone hides most of what is wrong.
    """
    target = _on_the_target(line, is_tabled)
    joint_line = [cell.joint for cell in line]
    joint = cell_to_describe(joint_line)
    if joint is None:
        return target
    together = " ".join(sentences_on_all_columns(joint_line, joint))
    if users_model and joint.is_worse_together(factor=2):
        return f"{together}{BREAK}The rest is of the target alone. {target}"
    return f"{target}{BREAK}{together}"


def _on_the_target(line: list[_Cell], is_tabled: bool) -> str:
    """A paragraph on the target's test, if it has sizes, and one on its error and guarantees."""
    test = " ".join(sentences_on_the_test([cell.test for cell in line], is_tabled))
    return BREAK.join(filter(None, [test, _on_the_error(line, is_tabled)]))


def _on_the_error(line: list[_Cell], is_tabled: bool) -> str:
    """The sentences on the error of the target's p-values, and on what is guaranteed."""
    sentences = []
    own_law = [cell for cell in line if cell.test.law and cell.test.distance.known]
    if own_law:
        errors = at_both_ends(own_law, lambda cell: by_how_much(cell.test.distance))
        sentences.append(f"A one-sided p-value is wrong {errors}.")
    has_bounds = any(cell.bound.known for cell in line)
    if own_law and has_bounds:
        sentences.append(f"The rest compares {STANDARDISED}, with the standard normal law.")
    if has_bounds or not own_law:
        sentences += _on_the_normal_law(line, is_tabled and not own_law)
    elif line[-1].has_coupling:
        sentences.append(f"There is no bound{line[-1].at}{line[-1].why}.")
    if not all(cell.has_coupling for cell in line):
        reason = MARKOV_LETTERS if any(cell.exact_embedding for cell in line) else LACKS_COUPLING
        sentences.append(f"Nothing is guaranteed: {reason}.")
    return " ".join(sentences)


def _on_the_normal_law(line: list[_Cell], is_tabled: bool) -> list[str]:
    """The sentences on the standardised target: its error at a line's ends, and its last bound."""
    measured = [cell for cell in line if cell.distance.known]
    bounded = [cell for cell in line if cell.bound.known]
    last = (measured or bounded or line)[-1]
    sentences = []
    if not measured:
        sentences.append(f"The true error is not known{last.why}.")
    elif not is_tabled:
        errors = at_both_ends(measured, lambda cell: by_how_much(cell.distance))
        sentences.append(f"A one-sided probability from the normal law is wrong {errors}.")
    if last.bound.known and not is_tabled:
        sentences.append(guarantee_sentence(last.bound, last.at))
    elif last.has_coupling and not last.bound.known:
        sentences.append(f"There is no bound{last.at}{last.why}.")
    if measured or (last.bound.known and not says_nothing(last.bound.value)):
        sentences.append("For an interval the error can be twice that of one tail.")
    if len(line) > 1:
        sentences += _from_which_n(line)
    if last.rare and not last.bound.exact:
        sentences.append("That cell is marked rare: take its estimates with care.")
    return sentences


def _from_which_n(line: list[_Cell]) -> list[str]:
    """The sentences on whether the error stays small along a line, and from which n."""
    known = [cell for cell in line if cell.distance.known or cell.surely_small]
    if not known:
        return []
    seen = _holds_from(known, lambda cell: cell.distance.upper <= SMALL_ERROR or cell.surely_small)
    proven = _holds_from([x for x in line if x.bound.known], lambda cell: cell.surely_small)
    last = known[-1].distance
    gaps = [x.n for x in line if not (x.distance.known or x.surely_small)]
    if seen:
        proof = f"that is guaranteed from {proven}" if proven else "no bound guarantees that"
        # If it holds in every known cell, nothing shows that it fails below the first.
        start = "" if gaps and seen == f"n = {in_full(known[0].n)}" else f" from {seen}"
        verdict = f"stays under {SMALL_ERROR:g}{start}, and {proof}"
    elif last.value - last.error > SMALL_ERROR and not last.noise:
        verdict = f"does not stay under {SMALL_ERROR:g}"
    else:
        verdict = f"is not seen to stay under {SMALL_ERROR:g}"
    lead = "Where it is known," if gaps else "On this grid"
    return [f"{lead} the error {verdict}.", *not_known_at(gaps)]


def _holds_from(cells: list[_Cell], holds: Callable[[_Cell], bool]) -> str:
    """The n from which a condition holds in all the later cells, as in "n = 100"; or else ""."""
    start = ""
    for cell in reversed(cells):
        if not holds(cell):
            break
        start = f"n = {in_full(cell.n)}"
    return start

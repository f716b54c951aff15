"""The answer in plain words, for each line of cells along n. The report opens with it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from stein_pipeline.answers.bounds import best_bound, guarantee_sentence, says_nothing
from stein_pipeline.answers.numbers import Value, in_full, upwards
from stein_pipeline.answers.sizes import larger_size, size_sentence
from stein_pipeline.answers.values import best_values
from stein_pipeline.cubes.open import axes_of, has_numeric_n

SMALL_ERROR = 0.01  # the answer and the figures say from which n the distance is below this
LEVEL = 1e-3  # of the z-test whose size the answer gives


class _Cell(NamedTuple):
    n: float  # NaN if the cube has no axis n
    distance: Value
    bound: Value
    size: Value
    status: str
    rare: bool

    @property
    def at(self) -> str:
        """The words that name the cell in a sentence, such as " at n = 100"."""
        return f" at n = {in_full(self.n)}" if np.isfinite(self.n) else ""

    @property
    def why(self) -> str:
        """The reason for missing values, in brackets, if there is one."""
        return "" if self.status == "ok" else f" ({self.status.rstrip('.')})"

    @property
    def surely_small(self) -> bool:
        """Whether a guarantee puts the error below `SMALL_ERROR`."""
        return self.bound.exact and self.bound.value <= SMALL_ERROR


def answers_along_n(cube: xr.Dataset) -> list[str]:
    """A paragraph for each line along n of a whole cube, in the order of the other axes' values.

    With no axis n, each cell is a line.
    """
    n = np.full(1, np.nan)
    order = axes_of(cube)
    if has_numeric_n(cube):
        n = cube["n"].values
        order.sort(key=lambda axis: axis == "n")
    cube = cube.transpose(*order, ...)
    columns = (
        np.resize(n, cube["status"].size).tolist(),
        best_values(cube, "kolmogorov").each(),
        best_bound(cube).each(),
        larger_size(cube, LEVEL).each(),
        cube["status"].values.flat,
        cube["rare"].values.flat,
    )
    cells = list(map(_Cell._make, zip(*columns, strict=True)))
    return [_paragraph(cells[k : k + len(n)]) for k in range(0, len(cells), len(n))]


def _paragraph(line: list[_Cell]) -> str:
    """The answer for one line: the error at its ends, then the bound and the size at its last n."""
    measured = [cell for cell in line if cell.distance.known]
    bounded = [cell for cell in line if cell.bound.known]
    last = (measured or bounded or line)[-1]
    if measured:
        ends = measured if len(measured) == 1 else [measured[0], last]
        errors = ", and ".join(_by_how_much(cell.distance) + cell.at for cell in ends)
        sentences = [f"A one-sided probability from the normal law is wrong {errors}."]
    else:
        sentences = [f"The true error is not known{last.why}."]
    if last.bound.known:
        sentences.append(guarantee_sentence(last.bound, last.at))
    else:
        sentences.append(f"There is no bound{last.at}{last.why}.")
    if measured or (last.bound.known and not says_nothing(last.bound.value)):
        sentences.append("For an interval the error can be twice as large.")
    if len(line) > 1:
        sentences += _from_which_n(line)
    if last.size.known:
        sentences.append(size_sentence(last.size, LEVEL, last.at))
    if last.rare and not last.bound.exact:
        sentences.append("That cell is marked rare: take its estimates with care.")
    return " ".join(sentences)


def _by_how_much(distance: Value) -> str:
    """A distance as the end of the sentence "A probability is wrong …"."""
    if distance.exact:
        return f"by up to {distance.text(2)}"
    if distance.noise:
        return f"by less than the draws can resolve (under {upwards(distance.upper)})"
    return f"by up to an estimated {distance}"


def _from_which_n(line: list[_Cell]) -> list[str]:
    """The sentences on whether the error stays small along a line, and from which n."""
    known = [cell for cell in line if cell.distance.known or cell.surely_small]
    if not known:
        return []
    seen = _holds_from(known, lambda cell: cell.distance.upper <= SMALL_ERROR or cell.surely_small)
    proven = _holds_from([x for x in line if x.bound.known], lambda cell: cell.surely_small)
    last = known[-1].distance
    if seen:
        proof = f"that is guaranteed from {proven}" if proven else "no bound guarantees that"
        verdict = f"stays under {SMALL_ERROR:g} from {seen}, and {proof}"
    elif last.value - last.error > SMALL_ERROR and not last.noise:
        verdict = f"does not stay under {SMALL_ERROR:g}"
    else:
        verdict = f"is not seen to stay under {SMALL_ERROR:g}"
    gaps = [in_full(x.n) for x in line if not (x.distance.known or x.surely_small)]
    if not gaps:
        return [f"On this grid the error {verdict}."]
    more = " and more" if len(gaps) > 3 else ""
    return [
        f"Where it is known, the error {verdict}.",
        f"It is not known at n = {', '.join(gaps[:3])}{more}.",
    ]


def _holds_from(cells: list[_Cell], holds: Callable[[_Cell], bool]) -> str:
    """The n from which a condition holds in all the later cells, as in "n = 100"; or else ""."""
    start = ""
    for cell in reversed(cells):
        if not holds(cell):
            break
        start = f"n = {in_full(cell.n)}"
    return start

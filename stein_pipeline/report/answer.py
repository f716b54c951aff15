"""The answer in plain words, for each line of cells along n."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stein_pipeline.arrays import Array
from stein_pipeline.cubes.open import axes_of, has_numeric_n
from stein_pipeline.cubes.series import Series, best
from stein_pipeline.cubes.summary import best_bound, larger_size
from stein_pipeline.cubes.text import upwards

GOOD, LEVEL = 0.01, 1e-3


class _Line(NamedTuple):
    value: Array
    error: Array
    noise: Array
    exact: Array


def answers(cube: xr.Dataset) -> list[str]:
    """In the order of the other axes' values. With no axis n, each cell is a line."""
    along = ["n"] * has_numeric_n(cube)
    order = [*(axis for axis in axes_of(cube) if axis not in along), *along]
    n = cube["n"].values if along else np.full(1, np.nan)

    def lines(x: xr.DataArray) -> Array:
        return x.transpose(*order).values.reshape(-1, len(n))

    def split(series: Series) -> list[_Line]:
        return [_Line(*parts) for parts in zip(*map(lines, vars(series).values()), strict=True)]

    series = best(cube, "kolmogorov"), best_bound(cube), larger_size(cube, LEVEL)
    columns = *map(split, series), lines(cube["status"]), lines(cube["rare"])
    return [_answer(n, *line) for line in zip(*columns, strict=True)]


def _answer(
    n: Array, distance: _Line, bound: _Line, size: _Line, status: Array, rare: Array
) -> str:
    known = np.flatnonzero(np.isfinite(distance.value))
    bounded = np.flatnonzero(np.isfinite(bound.value))
    k = int(
        np.append(known if len(known) else bounded, -1)[-2 if len(known) + len(bounded) else -1]
    )
    sentences = [f"The true error is not known{_why(status[k])}."]
    if len(known):
        errors = ", and ".join(
            _error(distance, x) + _at(n[x]) for x in dict.fromkeys(known[[0, -1]])
        )
        sentences = [f"A one-sided probability from the normal law is wrong {errors}."]
    sentences.append(_guarantee(bound, k, _at(n[k]), status[k]))
    if len(known) or bound.value[k] < 1:
        sentences.append("For an interval the error can be twice as large.")
    if len(n) > 1:
        sentences.append(_from_which_n(n, distance, bound))
    if np.isfinite(size.value[k]):
        sentences.append(f"A one-sided z-test at the level {LEVEL:g} {_size(size, k)}{_at(n[k])}.")
    sentences += ["That cell is marked rare: take its estimates with care."] * bool(
        rare[k] and not bound.exact[k]
    )
    return " ".join(filter(None, sentences))


def _at(n: float) -> str:
    return f" at n = {n:,.10g}" if np.isfinite(n) else ""


def _why(status: str) -> str:
    return "" if status == "ok" else f" ({status.rstrip('.')})"


def _error(distance: _Line, k: int) -> str:
    value, error = distance.value[k], distance.error[k]
    if distance.exact[k]:
        return f"by up to {value:.2g}"
    if distance.noise[k]:
        return f"by less than the draws can resolve (under {upwards(value + error)})"
    return f"by up to an estimated {value:.2g} ± {error:.2g}"


def _guarantee(bound: _Line, k: int, at: str, status: str) -> str:
    value = bound.value[k]
    if np.isnan(value):
        return f"There is no bound{at}{_why(status)}."
    if value >= 1:
        return f"The best bound{at} is above 1, and guarantees nothing."
    if bound.exact[k]:
        return f"The error is guaranteed to be at most {upwards(value)}{at}."
    estimate = f"{value:.2g} ± {bound.error[k]:.2g}"
    return f"Nothing is guaranteed{at}, but the best bound is estimated at {estimate}."


def _from_which_n(n: Array, distance: _Line, bound: _Line) -> str:
    def first(good: Array, known: Array) -> str:
        """The n from which every cell with a value is good."""
        later = np.flatnonzero(
            good & (np.arange(len(n)) > np.flatnonzero(known & ~good).max(initial=-1))
        )
        return f"n = {n[later[0]]:,.10g}" if len(later) else ""

    sure = bound.exact & (bound.value <= GOOD)
    known = np.isfinite(distance.value) | sure
    seen = first((distance.value + distance.error <= GOOD) | sure, known)
    guaranteed = first(sure, np.isfinite(bound.value))
    if not known.any():
        return ""
    last = np.flatnonzero(known)[-1]
    if seen:
        proof = (
            f"that is guaranteed from {guaranteed}" if guaranteed else "no bound guarantees that"
        )
        verdict = f"stays under {GOOD:g} from {seen}, and {proof}"
    elif distance.noise[last] or not distance.value[last] - distance.error[last] > GOOD:
        verdict = f"is not seen to stay under {GOOD:g}"
    else:
        verdict = f"does not stay under {GOOD:g}"
    if known.all():
        return f"On this grid the error {verdict}."
    gaps = ", ".join(f"{x:,.10g}" for x in n[~known][:3]) + " and more" * int((~known).sum() > 3)
    return f"Where it is known, the error {verdict}. It is not known at n = {gaps}."


def _size(size: _Line, k: int) -> str:
    value, error = size.value[k], size.error[k]
    if size.noise[k]:
        return f"rejected no draw (its true size is under {upwards(error)})"
    shown = f"{value:.3g}" if size.exact[k] else f"{value:.2g} ± {error:.2g}"
    return f"has the true size {shown} in the tail that rejects more"

"""A test's true size: how often it rejects a true hypothesis, and from which n that is right."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.answers.numbers import Value, significant, threshold
from stein_pipeline.answers.titles import title_of
from stein_pipeline.answers.values import Values, best_values, within_ends
from stein_pipeline.arrays import Array
from stein_pipeline.cubes.open import Cube, has_numeric_n, load_cube, names_in_store
from stein_pipeline.cubes.selection import as_whole_cube
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.estimation.true_sizes import CRITICAL_VALUES
from stein_pipeline.quantities.status import Status
from stein_pipeline.theory.discrete_law import ROUNDING
from stein_pipeline.theory.normal import LEVELS, SIDES

FACTOR = 1.5  # a size or a p-value within this factor of what it claims to be is called right
SHOWN_LEVELS = (0.05, 1e-3, 1e-6)
MAIN_LEVELS = SHOWN_LEVELS[:2]  # an answer is about the first, and mentions the second
MOST_ADDED = 3  # levels in an answer, or in a table of many cells
DIGITS = 3  # of an exact size in a sentence, or in a table of many sizes
TAIL_OF = {"less": "lower", "greater": "upper"}  # of each one-sided alternative
TEST_NAMES = TAIL_OF | {"two-sided": "two-sided"}
REJECTED = {"lower": "at most", "upper": "at least"}  # the values that a tail rejects
JOINT_SIZES = ("chi2_size", "chi2_size_bound", "familywise_size")
P_VALUE_LAW = "uniform()"  # the name of a p-value's reference law
_ARROWS = {"lower": "↓", "upper": "↑"}

_MEANINGS = {
    "n": "least n from which the size is within the factor of the level",
    "n_low": "least such n that the 95% intervals allow",
    "n_high": "least such n that the 95% intervals confirm",
}


def right_ratios(factor: float = FACTOR) -> tuple[float, float]:
    """The least and the greatest ratio of a size to its level that is right, but for rounding."""
    return (1 - ROUNDING) / factor, (1 + ROUNDING) * factor


def main_level(cube: xr.Dataset) -> float:
    """The level that an answer is about: the first of `MAIN_LEVELS`, or else the cube's last."""
    held = cube["nominal_level"].values.tolist()
    return float(MAIN_LEVELS[0] if MAIN_LEVELS[0] in held else held[-1])


def sizes_with_failures(size: Any, failure_rate: Any) -> tuple[Any, Any]:
    """The size where a failure counts as an acceptance, and where it counts as a rejection."""
    accepting = (1 - failure_rate) * size
    return accepting, accepting + failure_rate


def failures_matter(size: Any, failure_rate: Any, level: float) -> Any:
    """Whether counting the failures could move a size into, out of or across the right range."""
    ratios = np.array(sizes_with_failures(size, failure_rate)) / level
    accepting, rejecting = np.digitize(ratios, right_ratios())
    return accepting != rejecting


def added_levels(held: list[float]) -> list[float]:
    """Those of a cube's levels that its user has added, from the largest down."""
    return sorted(set(held).difference(LEVELS), reverse=True)


def levels_to_tell(held: list[float]) -> list[float]:
    """The levels of a cube that an answer speaks of: the main ones, and a few that were added."""
    return [x for x in MAIN_LEVELS if x in held] + added_levels(held)[:MOST_ADDED]


def z_test_sizes(cube: xr.Dataset) -> Values:
    """The size of the one-sided z-test of the standardised target, by level and tail."""
    return best_values(cube, "test_size")


def has_z_test_sizes(cube: xr.Dataset) -> bool:
    """Whether a cube holds any sizes of the z-test, and still has both of their dimensions."""
    whole = {"nominal_level", "tail_side"} <= set(cube["test_size"].dims)
    return whole and bool(z_test_sizes(cube).value.count())


def has_own_test(cube: xr.Dataset) -> bool:
    """Whether a cube's model names a reference law or a one-sided alternative, in any cell."""
    one_sided = cube["model_alternative"].isin(list(TAIL_OF))
    return bool(((cube["reference_law"] != "") | one_sided).any())


def _unknown(x: xr.DataArray) -> Any:
    """What stands for an entry that an array lacks: false for a flag, and else NaN."""
    return False if x.dtype == bool else float("nan")


def _at_labels(sizes: Values, **labels: list[Any]) -> Values:
    """The sizes at these labels of each dimension. They are unknown where the cube lacks one."""
    return sizes.map(lambda x: x.reindex(labels, fill_value=_unknown(x)))


def true_sizes(cube: xr.Dataset) -> Values:
    """The sizes in a whole cube, by level, alternative and approximation.

    A cube from before `true_size` still has the one-sided ones for the normal law, as `test_size`.
    """
    sizes = best_values(cube, "true_size")
    if sizes.value.count() or has_own_test(cube):
        return sizes
    alternative_of = {tail: alternative for alternative, tail in TAIL_OF.items()}

    def as_true_size(x: xr.DataArray) -> xr.DataArray:
        alternatives = [alternative_of[tail] for tail in x["tail_side"].values]
        x = x.assign_coords(tail_side=alternatives).rename(tail_side="alternative")
        x = x.expand_dims(approximation=["reference"]).transpose(*sizes.value.dims)
        return x.reindex_like(sizes.value, fill_value=_unknown(x))

    return z_test_sizes(cube).map(as_true_size)


def at_alternative(cube: xr.Dataset, sizes: Values, alternative: str | None = None) -> Values:
    """The sizes at one alternative: by default each cell's own. NaN where the cube lacks that."""
    wanted = cube["model_alternative"]
    if alternative:
        wanted = xr.full_like(wanted, alternative)
    held = cube["alternative"].values.tolist()
    position = sum(k * (wanted == name) for k, name in enumerate(held))

    def pick(x: xr.DataArray) -> xr.DataArray:
        x = x.isel(alternative=position).drop_vars("alternative").transpose(*wanted.dims, ...)
        return x.where(wanted.isin(held), _unknown(x))

    return sizes.map(pick)


def own_size(cube: xr.Dataset, level: float) -> Values:
    """The size of the model's own test at a level, in each cell of a whole cube; or NaN."""
    sizes = _at_labels(true_sizes(cube), nominal_level=[level], approximation=["reference"])
    sizes = sizes.map(lambda x: x.squeeze(["nominal_level", "approximation"], drop=True))
    return at_alternative(cube, sizes)


def larger_size(cube: xr.Dataset, level: float, tails: Sequence[str] = SIDES) -> Values:
    """The largest of the tails' sizes at a level. It is NaN if the cube lacks one of them.

    Its interval holds if all of theirs do.
    """
    sizes = _at_labels(z_test_sizes(cube), nominal_level=[level], tail_side=list(tails))
    sizes = sizes.map(lambda x: x.squeeze("nominal_level", drop=True))
    value, low, high = (
        x.max("tail_side", skipna=False) for x in (sizes.value, sizes.lower, sizes.upper)
    )
    return within_ends(value, low, high, sizes.exact.all("tail_side"))


def size_columns(cube: xr.Dataset) -> dict[str, list[str]]:
    """Columns for a table of the cells: the z-test's larger size."""
    if not has_z_test_sizes(cube):
        return {}
    held = cube["nominal_level"].values.tolist()
    tails = cube["tail_side"].values.tolist()
    columns = {}
    shown = [*SHOWN_LEVELS, *added_levels(held)[:MOST_ADDED]]
    for level in shown if set(SHOWN_LEVELS) <= set(held) else held[::-1]:
        sizes = z_test_sizes(cube).sel(nominal_level=level)
        by_tail = [sizes.sel(tail_side=tail).each() for tail in tails]
        columns[f"size at {level:g}"] = [
            larger.text(DIGITS) + _arrow(dict(zip(tails, each, strict=True)))
            for larger, *each in zip(larger_size(cube, level, tails).each(), *by_tail, strict=True)
        ]
    return columns


def _arrow(sizes: dict[str, Value]) -> str:
    """The mark of the tail that rejects more, or nothing if the tails' sizes read the same."""
    if len({size.text(DIGITS) for size in sizes.values()}) == 1:
        return ""
    return " " + _ARROWS[max(sizes, key=lambda tail: sizes[tail].value)]


def own_alternatives(cube: xr.Dataset) -> list[str]:
    """The alternative of the model's own test in each cell, the last axis fastest."""
    return [x or "two-sided" for x in cube["model_alternative"].values.flat]


def critical_texts(cube: xr.Dataset, name: str, tail: str) -> list[str]:
    """One tail's critical values in the variable `name`, as printed, the levels fastest."""
    values = best_values(cube, name).sel(tail_side=tail).each()
    return [threshold(x, tail == "upper") for x in values]


def size_tables(cell: xr.Dataset) -> list[list[list[str]]]:
    """For a whole cube of one cell: tables of sizes, and of the true critical values."""
    sizes = true_sizes(cell)
    levels = cell["nominal_level"].values.tolist()

    def column(values: Values) -> list[str]:
        return list(map(_size_and_ratio, values.each(), levels))

    first, *others = cell["approximation"].values.tolist()
    by = "" if first == "reference" else f", by {first}"
    by_alternative = {
        f"true size, {TEST_NAMES[x]}{by}": column(sizes.sel(approximation=first, alternative=x))
        for x in cell["alternative"].values
    }
    own = at_alternative(cell, sizes)
    test = TEST_NAMES[own_alternatives(cell)[0]]
    by_approximation = {f"{test}, by {x}": column(own.sel(approximation=x)) for x in others}
    tables = [by_alternative, by_approximation]
    for name, test in zip(CRITICAL_VALUES, ("one-sided", "two-sided"), strict=True):
        tables.append({})
        for tail in cell["tail_side"].values:
            tables[-1][f"{test}, reject if {REJECTED[tail]}"] = critical_texts(cell, name, tail)
    if (cell["dimension"] > 1).any():
        tables.append({title_of(name): best_values(cell, name).texts() for name in JOINT_SIZES})
    return list(filter(None, (_by_level(levels, columns) for columns in tables)))


def _by_level(levels: list[float], columns: dict[str, list[str]]) -> list[list[str]]:
    """A table with a row for each level, without the rows and columns that hold only "-"."""
    columns = {heading: texts for heading, texts in columns.items() if set(texts) != {"-"}}
    rows = zip(levels, *columns.values(), strict=True)
    known = [[f"{level:g}", *row] for level, *row in rows if set(row) - {"-"}]
    return [["level", *columns], *reversed(known)] if known else []


def _size_and_ratio(size: Value, level: float) -> str:
    """A size for a table and, if it is exact, how many times its level that is."""
    if size.exact and size.value:
        return f"{size.text(DIGITS)} = {significant(size.value / level, DIGITS)} × level"
    return size.text(DIGITS)


def size_findings(cube: xr.Dataset) -> list[str]:
    """For some levels: in how many cells the test is right, by the whole of each interval."""
    if not has_z_test_sizes(cube) and not has_own_test(cube):
        return []
    least, most = right_ratios()
    lines = []
    for level in (x for x in SHOWN_LEVELS if x in cube["nominal_level"]):
        if has_own_test(cube):
            sizes = own_size(as_whole_cube(cube), level).map(lambda x: x.expand_dims("tail_side"))
            claim = f"the test's size is right to a factor of {FACTOR}"
        else:
            sizes = z_test_sizes(cube).sel(nominal_level=level)
            sizes = sizes.map(lambda x: x.where(~cube["rare"]))
            claim = f"the z-test's size is right to a factor of {FACTOR} in both tails"
        low, high = sizes.lower / level, sizes.upper / level
        right = int(((low >= least) & (high <= most)).all("tail_side").sum())
        wrong = int(((high < least) | (low > most)).any("tail_side").sum())
        if cells := int(low.notnull().all("tail_side").sum()):
            undecided = cells - right - wrong
            lines.append(
                f"At the level {level:g}, {claim} in {right:,} of {cells:,} cells"
                + (f"; in {undecided:,} more the draws cannot tell." if undecided else ".")
            )
    return lines


def sample_size(
    cube: Cube,
    level: float = 0.05,
    alternative: str | None = None,
    within: float = FACTOR,
    approximation: str = "reference",
) -> xr.Dataset:
    """The least n of the grid from which a test's true size stays near its level.

    Parameters
    ----------
    cube : xarray.Dataset, str or path-like
        A cube, a selection from one, or its store, with the axis n.
    level : float, optional
        The test's nominal level: one of the cube's `nominal_level`.
    alternative : {"less", "greater", "two-sided"}, optional
        By default, the model's own.
    within : float, optional
        The size must lie from level/within to level × within, at that n and at every larger one.
    approximation : {"reference", "continuity", "gamma", "poisson"}, optional
        The law from which the test takes its p-values. By default, the model's own.

    Returns
    -------
    xarray.Dataset
        Over the cube's other axes: `n`; `n_low`, the least that the sizes' 95% intervals allow; and
        `n_high`, the least that they confirm. Each is infinite where the grid ends too soon. Exact
        sizes come first. A cell with no size is skipped, but `n_low` allows the n of one that
        failed. A line with no size gives NaN.

    Raises
    ------
    InputError
        If the cube has no axis n of numbers, or lacks the level, alternative or approximation.

    Examples
    --------
    >>> cells = [sp.analyse(sp.models.Runs(n, 0.3, 4), 0, 0) for n in (1000, 10_000, 100_000)]
    >>> cube = xr.concat(cells, "n", coords="minimal", compat="override")
    >>> sp.sample_size(cube, level=0.001, alternative="greater").n.item()
    100000.0
    """
    if not (isinstance(within, Real) and 1 <= within < np.inf):
        raise InputError(f"within must be a factor of 1 or more, but is {within!r}.")
    whole = as_whole_cube(load_cube(cube))
    if not has_numeric_n(whole):
        raise InputError("a sample size needs an axis n of numbers, which this cube lacks.")
    held = whole["nominal_level"].values
    if not (isinstance(level, Real) and np.isclose(held, level, rtol=1e-9, atol=0).any()):
        listed = ", ".join(f"{x:g}" for x in held)
        raise InputError(f"the cube has no level {level!r}. Choose from: {listed}.")
    if alternative is not None:
        _require_label(whole, "alternative", alternative)
    _require_label(whole, "approximation", approximation)

    level = held[np.abs(held - level).argmin()]
    sizes = true_sizes(whole).sel(nominal_level=level, approximation=approximation)
    sizes = at_alternative(whole, sizes, alternative)
    ratios = [(x / level).transpose(..., "n") for x in (sizes.value, sizes.lower, sizes.upper)]
    failed = ~whole["status_code"].isin([Status.OK, Status.NOT_COVERED])
    failed = failed.transpose(*ratios[0].dims).values
    found = least_n(whole["n"].values, *(x.values for x in ratios), within=within, failed=failed)
    line = ratios[0].isel(n=0).reset_coords(drop=True).drop_attrs()
    result = xr.Dataset(
        {
            name: line.copy(data=n).assign_attrs(long_name=meaning)
            for (name, meaning), n in zip(_MEANINGS.items(), found, strict=True)
        }
    )
    return result.rename({x: y for x, y in names_in_store(whole).items() if x in result.variables})


def _require_label(cube: xr.Dataset, dim: str, label: object) -> None:
    held = cube[dim].values.tolist()
    if label not in held:
        raise InputError(f"the cube has no {dim} {label!r}. {suggest(str(label), held)}")


def least_n(
    n: Array, *ratios: Array, within: float = FACTOR, failed: Array | bool = False
) -> list[Array]:
    """The least n from which a size is right: as estimated, as allowed, and as confirmed.

    `ratios` are the size and the two ends of its interval, over the level, along a last axis n.
    An unknown size is skipped. But a cell that has `failed` refutes nothing, and allows its n.
    """
    size, low, high = ratios
    least, most = right_ratios(within)
    known = ~np.isnan(size)
    found = []
    for holds, may_start in (
        ((size >= least) & (size <= most), known),
        ((high >= least) & (low <= most), known | failed),
        ((low >= least) & (high <= most), known),
    ):
        from_here_on = np.logical_and.accumulate((holds | ~known)[..., ::-1], axis=-1)[..., ::-1]
        first = np.where(from_here_on & may_start, n, np.inf).min(axis=-1)
        found.append(np.where(known.any(axis=-1), first, np.nan))
    return found

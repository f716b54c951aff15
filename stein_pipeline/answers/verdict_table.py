"""The verdict's table: a row for each n and each text, with the worst over the other axes."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from itertools import product
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from stein_pipeline.answers.bounds import best_bound, says_nothing
from stein_pipeline.answers.numbers import Value, in_full, percent, plus_minus, threshold, upwards
from stein_pipeline.answers.sizes import (
    P_VALUE_LAW,
    TAIL_OF,
    TEST_NAMES,
    added_levels,
    at_alternative,
    failures_matter,
    has_own_test,
    main_level,
    right_ratios,
    sizes_with_failures,
    true_sizes,
)
from stein_pipeline.answers.values import Values, best_values
from stein_pipeline.arrays import Array
from stein_pipeline.cubes.open import axes_of, axis_label, has_numeric_n, is_text
from stein_pipeline.quantities.status import Status

UNKNOWN, GAP = "-", "*"
_GUARANTEE_ALONE = "Guaranteed largest error\nof a probability"


class Nearness(StrEnum):
    """Whether all of a row's tests are within the factor of their level."""

    YES = "yes"
    NO = "no"
    UNCLEAR = "unclear"  # an interval lies across an end of that range
    LOPSIDED = "lopsided"  # a two-sided test is, but one of its one-sided tests is not
    UNKNOWN = "-"


class Column(NamedTuple):
    heading: str  # of one or two lines
    texts: list[str]
    is_optional: bool = False  # whether a layout that lacks the room may leave it out


@dataclass(frozen=True)
class ByRow:
    """A quantity in the shape (rows, entries of a row). Only the entries that `apply` count."""

    value: Array
    low: Array
    high: Array
    noise: Array
    exact: Array
    apply: Array

    @cached_property
    def known(self) -> Array:
        return np.asarray(self.apply & ~np.isnan(self.value))

    @cached_property
    def has_gaps(self) -> Array:
        """Whether each row has values, but lacks some."""
        return np.asarray(self.known.any(axis=1) & (self.apply & ~self.known).any(axis=1))

    def place_of_largest(self, key: Array) -> Array:
        """In each row, the number of the known entry with the largest key."""
        return np.asarray(np.where(self.known, np.nan_to_num(key), -np.inf).argmax(axis=1))

    @property
    def size(self) -> Array:
        """Each entry's value, or its upper limit if it is noise."""
        return np.where(self.noise, np.fmax(self.high, self.value), self.value)

    @property
    def largest(self) -> Array:
        """In each row, the number of the largest entry."""
        return self.place_of_largest(self.size)

    def at(self, places: Array) -> list[Value]:
        """One entry of each row. It is NaN in a row that has none."""
        found = []
        for k in enumerate(places):
            value, low, high = (float(x[k]) for x in (self.value, self.low, self.high))
            if not self.known[k]:
                value = np.nan
            error = max(high - value, value - low)
            found.append(Value(value, error, bool(self.noise[k]), bool(self.exact[k]), (low, high)))
        return found

    def marked(self, texts: list[str]) -> list[str]:
        """A text for each row, with a mark where the row has gaps."""
        pairs = zip(texts, self.has_gaps, strict=True)
        return [text + GAP if has_gap and text != UNKNOWN else text for text, has_gap in pairs]

    def nearness(self, level: float) -> list[Nearness]:
        """For each row of sizes, whether the whole of every interval is near the level."""
        least, most = level * np.array(right_ratios())
        is_off = self.known & ((self.high < least) | (self.low > most))
        is_unclear = self.known & ~((self.low >= least) & (self.high <= most))
        cases = [x.any(axis=1) for x in (is_off, is_unclear, self.known)]
        answers = [Nearness.NO, Nearness.UNCLEAR, Nearness.YES]
        return list(map(Nearness, np.select(cases, answers, Nearness.UNKNOWN)))


class Table:
    """The rows of a whole cube, and what is known of the test and of the error in each."""

    def __init__(self, cube: xr.Dataset) -> None:
        varying = [axis for axis in axes_of(cube) if cube.sizes[axis] > 1]
        numeric = [axis for axis in varying if not is_text(cube, axis)]
        longest = max(numeric, key=lambda axis: cube.sizes[axis], default="")
        self.along = "n" if has_numeric_n(cube) else longest
        self.texts = [axis for axis in varying if is_text(cube, axis)]
        self.axes = [*self.texts, self.along] if self.along else self.texts  # of the rows
        self.others = [axis for axis in numeric if axis != self.along]  # a row is their worst
        self.fixed = [axis for axis in axes_of(cube) if axis not in (*self.axes, *self.others)]
        self.cube = cube = cube.transpose(*self.axes, *self.others, *self.fixed, ...)
        self.size = prod(cube.sizes[axis] for axis in self.axes)
        self.level = main_level(cube)
        self.has_own_test = has_own_test(cube)
        self.approximation = str(cube["approximation"].values[0])
        self.tails = [x for x in cube["alternative"].values.tolist() if x in TAIL_OF]
        self._is_covered = cube["status_code"] != Status.NOT_COVERED
        self._sizes = true_sizes(cube).sel(approximation=self.approximation)
        self.error = self.by_row(best_values(cube, "kolmogorov"))
        self.bound = self.by_row(best_bound(cube))
        self.failures = self.by_row(best_values(cube, "failure_rate"))
        self.sizes = self.sizes_at(self.level)

    def by_row(self, values: Values, apply: xr.DataArray | None = None) -> ByRow:
        """A quantity in the table's rows. By default it applies in every cell."""
        apply = xr.ones_like(self._is_covered) if apply is None else apply
        sizes = values.value.sizes
        parts: Any = (values.value, values.lower, values.upper, values.noise, values.exact, apply)
        return ByRow(*(x.variable.set_dims(sizes).values.reshape(self.size, -1) for x in parts))

    def sizes_at(self, level: float) -> ByRow:
        """The sizes by which the model is judged: of its own test, or of both one-sided z-tests."""
        if not self.has_own_test:
            return self._one_sided(level)
        return self.by_row(at_alternative(self.cube, self._sizes.sel(nominal_level=level)))

    def _one_sided(self, level: float, apply: xr.DataArray | None = None) -> ByRow:
        sizes = self._sizes.sel(nominal_level=level)
        held = sizes.value["alternative"].values.tolist()
        places = [k for k, name in enumerate(held) if name in TAIL_OF]
        if not places:  # a selection has left only the two-sided test, which then does not apply
            places, apply = [0], xr.zeros_like(self._is_covered)
        return self.by_row(sizes.map(lambda x: x.isel(alternative=places)), apply)

    @cached_property
    def halves(self) -> ByRow:
        """The sizes of both one-sided tests, in the cells whose own test is two-sided."""
        is_two_sided = ~self.cube["model_alternative"].isin(list(TAIL_OF)) & self.has_own_test
        return self._one_sided(self.level, is_two_sided)

    @cached_property
    def nearness(self) -> list[Nearness]:
        both = zip(self.sizes.nearness(self.level), self.halves.nearness(self.level), strict=True)
        return [Nearness.LOPSIDED if x == (Nearness.YES, Nearness.NO) else x[0] for x in both]

    @cached_property
    def shows_the_normal_law(self) -> bool:
        """Whether the error of the normal law is that of the test, in some cell."""
        return bool(((self.cube["reference_law"] == "") & self.cube["dimension"].notnull()).any())

    @cached_property
    def _worst_cells(self) -> Array:
        """In each row, the number of the worst cell: by its own test, or else by its error."""
        return np.asarray(self._badness.argmax(axis=1))

    @cached_property
    def _badness(self) -> Array:
        """For each row and cell, how far its test is off, or its error or bound. It may be −∞."""
        if self.has_own_test:
            badness = np.abs(np.log(np.maximum(self.sizes.value, 1e-300) / self.level))
        else:
            has_error = self.error.known.any(axis=1, keepdims=True)
            badness = np.where(has_error, self.error.size, self.bound.size)
        return np.nan_to_num(badness, nan=-np.inf)

    @property
    def worst_cell(self) -> dict[str, Any]:
        """Each axis's value at the worst cell of all."""
        status = self.cube["status"]
        index = np.unravel_index(self._badness.argmax(), status.shape)
        return {str(x): self.cube[x].values[k] for x, k in zip(status.dims, index, strict=True)}

    @cached_property
    def worst_values(self) -> list[tuple[Any, ...] | None]:
        """In each row that has any figure, the other axes' values at its worst cell."""
        cells = list(product(*(self.cube[axis].values.tolist() for axis in self.others)))
        known = self.sizes.known if self.has_own_test else self.error.known | self.bound.known
        pairs = zip(self._worst_cells, np.ravel(known.any(axis=1)), strict=True)
        return [cells[k] if is_known else None for k, is_known in pairs]

    def labels(self) -> list[Column]:
        """The columns that name the rows."""
        values = (self.cube[axis].values.tolist() for axis in self.axes)
        by_axis = zip(*product(*values), strict=True)
        return [
            Column(axis_label(axis), list(map(value_text, column)))
            for axis, column in zip(self.axes, by_axis, strict=False)
        ]

    def figures(self) -> list[Column]:
        """The columns that have any figure. An optional one matters less than those before it."""
        of_tests = [self._size_column(self.level), *self._failure_columns()]
        near = Column("Near the\nlevel?", self.sizes.marked(list(map(str, self.nearness))))
        of_normal_law = self._normal_law_columns() if self.shows_the_normal_law else []
        if self.has_own_test:
            heading = f"One-sided {percent(self.level)}\ntests reject"
            halves = Column(heading, _ranges(self.halves, self.level), is_optional=True)
            optional = [x._replace(is_optional=True) for x in of_normal_law]
            columns = [*of_tests, near, self._critical_column(), halves, *optional]
            columns += self._worst_column()
        else:
            columns = [*of_normal_law, *of_tests, near, *self._worst_column()]
        for level in added_levels(self.cube["nominal_level"].values.tolist())[:2]:
            if level != self.level:
                columns.append(self._size_column(level)._replace(is_optional=True))
        return [column for column in columns if set(column.texts) - {UNKNOWN}]

    def _size_column(self, level: float) -> Column:
        sizes = self.sizes if level == self.level else self.sizes_at(level)
        tails = TEST_NAMES[self.tails[0]].title() if len(self.tails) == 1 else "One-sided"
        tests = "z-tests" if self.approximation == "reference" else "tests"
        heading = f"{tails} {percent(level)}\n{tests} reject"
        if self.has_own_test:
            covered = self._is_covered.values & self.cube["dimension"].notnull().values
            own = set(self.cube["model_alternative"].values[covered])
            is_named = len(own) == 1 and not (self.cube["reference_law"] == P_VALUE_LAW).any()
            name = f"{TEST_NAMES[own.pop()]} " if is_named else ""
            heading = f"The {name}{percent(level)}\ntest rejects"
        return Column(heading, _ranges(sizes, level))

    def _normal_law_columns(self) -> list[Column]:
        """The largest error of the normal law, the guarantee on it, and any estimated bound."""
        error, bound = self.error, self.bound
        texts = error.marked(list(map(compact, error.at(error.largest))))
        columns = [Column("Largest error\nof a probability", texts)]
        is_estimated = np.ravel((bound.known & ~bound.exact).any(axis=1))
        guaranteed, estimated = [], []
        for worst, is_estimate in zip(bound.at(bound.largest), is_estimated, strict=True):
            if not worst.known:
                guaranteed.append(UNKNOWN)
            elif is_estimate or says_nothing(worst.value):
                guaranteed.append("nothing")
            else:
                guaranteed.append(upwards(worst.value))
            estimated.append(compact(worst) if is_estimate else UNKNOWN)
        has_errors = bool(error.known.any())  # else no column beside it says what is bounded
        if (bound.known & bound.exact).any():
            heading = "Guaranteed\nat most" if has_errors else _GUARANTEE_ALONE
            columns.append(Column(heading, bound.marked(guaranteed)))
        return [
            *columns,
            Column("Estimated\nbound", bound.marked(estimated), is_optional=has_errors),
        ]

    @property
    def _sizes_and_failures(self) -> tuple[Array, Array]:
        """The sizes and the failure rates, as (rows, cells, tests)."""
        rates = self.failures.value[..., None]
        return self.sizes.value.reshape(*rates.shape[:2], -1), rates

    @property
    def failures_matter(self) -> Array:
        """Whether the way in which failures are counted could change each cell's verdict."""
        return np.asarray(failures_matter(*self._sizes_and_failures, self.level).any(axis=2))

    def _failure_columns(self) -> list[Column]:
        """How often the statistic fails; and the sizes either way, if that could matter."""
        failures = self.failures
        if not (failures.value > 0).any():
            return []
        most_often = failures.at(failures.place_of_largest(failures.value))
        rates = [_share(x, self.level) for x in most_often]
        columns = [Column("It fails\n(NaN)", rates)]
        if self.failures_matter.any():
            accepting, rejecting = sizes_with_failures(*self._sizes_and_failures)
            least, most = np.fmin.reduce(accepting, (1, 2)), np.fmax.reduce(rejecting, (1, 2))
            marks = np.where((self.sizes.known & ~self.sizes.exact).any(axis=1), "~", "")
            texts = [
                f"{mark}{low:.1%} to {high:.1%}" if high >= 0 else UNKNOWN
                for mark, low, high in zip(marks, least, most, strict=True)
            ]
            columns.append(Column("With failures\neither way", texts))
        return columns

    def _worst_column(self) -> list[Column]:
        """The column that names each row's worst cell, unless that is the same in all."""
        if len(set(self.worst_values) - {None}) < 2:
            return []
        texts = [", ".join(map(value_text, x)) if x else UNKNOWN for x in self.worst_values]
        names = ", ".join(map(axis_label, self.others))
        return [Column(f"Worst at\n{names}", texts, is_optional=True)]

    def _critical_column(self) -> Column:
        """Where a test must reject to keep its level in all of a row's cells."""
        cube = self.cube.sel(nominal_level=self.level)
        own = cube["model_alternative"]
        is_two_sided = ~own.isin(list(TAIL_OF))
        rules = []
        for tail in cube["tail_side"].values:
            is_one_sided = own.isin([x for x in TAIL_OF if TAIL_OF[x] == tail])
            kinds = {"critical_value": is_one_sided, "critical_value_two_sided": is_two_sided}
            for name, applies in kinds.items():
                values = best_values(cube, name).sel(tail_side=tail)
                critical = self.by_row(values, applies & self._is_covered)
                outwards = critical.value if tail == "upper" else -critical.value
                outermost = critical.at(critical.place_of_largest(outwards))
                pairs = zip(outermost, critical.has_gaps, strict=True)
                rules.append(["" if has_gap else _rule(x, tail) for x, has_gap in pairs])
        texts = [" or ".join(filter(None, row)) or UNKNOWN for row in zip(*rules, strict=True)]
        return Column(f"To keep {percent(self.level)},\nreject at", texts, is_optional=True)


def value_text(value: Any) -> str:
    """An axis's value."""
    return in_full(value) if isinstance(value, int | float) else str(value)


def compact(x: Value) -> str:
    """A distance or a bound in one word, if it can be."""
    if not x.known:
        return UNKNOWN
    if x.exact:
        return f"{x.value:#.2g}".rstrip(".") if x.value else "0"
    if np.isnan(x.upper):
        return f"~{x.value:.2g}"
    if x.noise:
        return f"<{upwards(x.upper)}"
    return plus_minus(x.value, x.error).replace(" ", "")


def _share(x: Value, level: float) -> str:
    """A chance in per cent, with as many decimals as it takes to compare it with the level."""
    if not x.known:
        return UNKNOWN
    if x.noise:
        return f"<{upwards(100 * x.upper)}%"
    if x.exact:
        is_plain = level >= 0.01 and not 0 < x.value < 5e-4
        return f"{x.value:.1%}" if is_plain else f"{100 * x.value:.2g}%"
    if level >= 0.01 and x.value >= 1e-3:
        return f"{100 * x.value:.1f}±{ceil(1000 * x.error) / 10:.1f}%"
    return plus_minus(100 * x.value, 100 * x.error).replace(" ", "") + "%"


def _ranges(sizes: ByRow, level: float) -> list[str]:
    """For each row, its least and its largest size; or the one, if they read the same."""
    least, most = (sizes.at(sizes.place_of_largest(sign * sizes.value)) for sign in (-1, 1))
    ends = (dict.fromkeys(_share(x, level) for x in pair) for pair in zip(least, most, strict=True))
    return sizes.marked([" to ".join(texts) for texts in ends])


def _rule(critical: Value, tail: str) -> str:
    """The values that a tail should reject, as in "≥1.68"; or "", if there are none."""
    if not critical.known:
        return ""
    is_upper = tail == "upper"
    text = threshold(critical, is_upper, with_interval=False)
    if not critical.exact and critical.error > 0:
        text += f"±{upwards(critical.error)}"
    return f"≥{text}" if is_upper else f"≤{text}"

"""The model's own test in plain words: how often it rejects, from which n, and what to use."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from stein_pipeline.answers.numbers import Value, how_often, in_full, percent, threshold
from stein_pipeline.answers.sizes import (
    FACTOR,
    P_VALUE_LAW,
    REJECTED,
    TAIL_OF,
    TEST_NAMES,
    failures_matter,
    least_n,
    levels_to_tell,
    own_alternatives,
    right_ratios,
    sizes_with_failures,
    true_sizes,
)
from stein_pipeline.answers.values import best_values, by_labels
from stein_pipeline.estimation.true_sizes import CRITICAL_VALUES

STANDARDISED = "the statistic, centred and scaled by its true mean and variance"
_OTHER_LAWS = {
    "continuity": "the same law with a continuity correction",
    "gamma": "a gamma law with the statistic's mean, variance and skewness",
    "poisson": "Poisson's law with the statistic's mean",
}
_BETWEEN_POINTS = " If the statistic is discrete, an n between the grid's points may still fail."
_UNKNOWN = Value(np.nan, ends=(np.nan, np.nan))


class CellTest(NamedTuple):
    """What the answer needs of the test in one cell."""

    n: float  # NaN if the cube has no axis n
    alternative: str
    law: str  # empty for the normal law
    sizes: Mapping[tuple[float, str, str], Value]  # by level, alternative and approximation
    critical: dict[str, Mapping[tuple[float, str], Value]]  # by variable, then level and tail
    distance: Value  # of the reference law
    failure_rate: Value
    dimension: float
    warning: str

    def size(self, level: float, alternative: str = "", approximation: str = "reference") -> Value:
        """A test's size: by default the model's own. It is NaN where the cube lacks it."""
        return self.sizes.get((level, alternative or self.alternative, approximation), _UNKNOWN)


def at_n(n: float) -> str:
    """The words that name a cell in a sentence, such as " at n = 100", if it has an n."""
    return f" at n = {in_full(n)}" if np.isfinite(n) else ""


def at_both_ends(cells: list[Any], words: Callable[[Any], str]) -> str:
    """The `words` for the first cell and for the last, each with its n; or for the only one."""
    first, last = cells[0], cells[-1]
    ends = [first] if first is last else [first, last]
    return ", and ".join(words(cell) + at_n(cell.n) for cell in ends)


def not_known_at(gaps: list[float]) -> list[str]:
    """The sentence that names the first few n at which a quantity is not known, if any."""
    if not gaps:
        return []
    more = " and more" if len(gaps) > 3 else ""
    return [f"It is not known at n = {', '.join(map(in_full, gaps[:3]))}{more}."]


def cell_tests(cube: xr.Dataset, n: list[float]) -> list[CellTest]:
    """The test in each cell of a whole cube, the last axis fastest. `n` has each cell's n."""
    held = cube["nominal_level"].values.tolist()
    cube = cube.sel(nominal_level=levels_to_tell(held) or held[-1:])
    critical = {name: by_labels(best_values(cube, name), len(n)) for name in CRITICAL_VALUES}
    distances = by_labels(best_values(cube, "approximation_distance"), len(n))
    columns = (
        n,
        own_alternatives(cube),
        cube["reference_law"].values.flat,
        by_labels(true_sizes(cube), len(n)),
        [{name: cells[k] for name, cells in critical.items()} for k in range(len(n))],
        [x.get(("reference",), _UNKNOWN) for x in distances],
        best_values(cube, "failure_rate").each(),
        cube["dimension"].values.flat,
        cube["test_warning"].values.flat,
    )
    return list(map(CellTest._make, zip(*columns, strict=True)))


def sentences_on_the_test(line: list[CellTest], is_tabled: bool) -> list[str]:
    """The sentences that open the answer for a line along n. There are none without sizes.

    If the line `is_tabled` in a verdict, they leave out its sizes.
    """
    levels = list(dict.fromkeys(level for level, _, _ in line[0].sizes))
    level = levels[0]
    # Where the model's own alternative is not in the cube, any other that is known stands in.
    for alternative in (line[-1].alternative, *TEST_NAMES):
        known = [
            x._replace(alternative=alternative) for x in line if x.size(level, alternative).known
        ]
        if known:
            break
    else:
        return _on_failures(line, level)
    first, last = known[0], known[-1]
    rates = at_both_ends(known, lambda x: how_often(x.size(level)))
    name = f"{TEST_NAMES[alternative]} {percent(level)} test"
    if alternative == "less" and first.law == P_VALUE_LAW:  # whatever the test's own tail
        name = f"{percent(level)} test"
    sentences = [f"The {name} rejects {rates}."]
    gaps = [x.n for x in line if not x.size(level, alternative).known]
    where_off = filter(None, (_one_sided_tests(cell, level) for cell in reversed(known)))
    one_sided = [] if alternative in TAIL_OF else next(where_off, [])
    if first.law or not one_sided:  # with no test of its own, a model is judged by both tails
        sentences.append(_from_which_n(known, level, gaps))
    sentences += one_sided
    sentences += not_known_at(gaps)
    if is_tabled:
        sentences = []
    sentences += _on_failures(known, level)
    if first.warning:
        sentences.append(f"Warning: {first.warning}.")
    if first.law:
        sentences.append(
            f"The test compares the statistic with the law {first.law}{at_n(first.n)}."
        )
        if first.dimension > 1:
            sentences.append(f"Of its {first.dimension:.0f} columns, only the last is tested.")
    else:
        sentences.append(f"The test compares {STANDARDISED}, with the standard normal law.")
    off = [x for x in known if _is_off(x.size(level), level)]
    if off:
        sentences += _what_to_use(off[0], level)
    for other in levels[1:]:
        if last.size(other).known:
            often = how_often(last.size(other))
            sentences.append(f"At the level {percent(other)} it rejects {often}{at_n(last.n)}.")
    return sentences


def _on_failures(line: list[CellTest], level: float) -> list[str]:
    """The sentences on how often the statistic is NaN, and on a verdict that this could change."""
    failing = [cell for cell in line if cell.failure_rate.value > 0]
    if not failing:
        return []
    rates = at_both_ends(failing, lambda cell: how_often(cell.failure_rate))
    sentences = [f"The statistic fails, as NaN, {rates}. The other figures are given no failure."]
    doubtful = [
        x for x in failing if failures_matter(x.size(level).value, x.failure_rate.value, level)
    ]
    if doubtful:
        sizes = at_both_ends(doubtful, lambda cell: _either_way(cell, level))
        sentences.append(f"Failures could change the verdict: the test rejects {sizes}.")
    return sentences


def _either_way(cell: CellTest, level: float) -> str:
    accepting, rejecting = map(
        percent, sizes_with_failures(cell.size(level).value, cell.failure_rate.value)
    )
    about = "" if cell.size(level).exact else "about "
    return (
        f"{about}{accepting} of the time if they count as acceptances and {rejecting} if they "
        "count as rejections"
    )


def _is_off(size: Value, level: float) -> bool:
    """Whether a known size, as it is estimated, is not within the factor of its level."""
    least, most = right_ratios()
    return size.known and not least <= size.value / level <= most


def _from_which_n(known: list[CellTest], level: float, gaps: list[float]) -> str:
    """The sentence on whether the test holds its level in these cells, and from which n.

    `gaps` are the line's other n, at which the size is not known.
    """
    sizes = [x.size(level) for x in known]
    ratios = np.array([(x.value, *x.ends) for x in sizes]).T / level
    n, allowed, confirmed = map(float, least_n(np.nan_to_num([x.n for x in known]), *ratios))
    right = f"within a factor of {FACTOR} of its level"
    if len(known) == 1:
        if np.isfinite(allowed) and not np.isfinite(confirmed):
            return f"The draws cannot tell whether that is {right}."
        return f"That is {right}." if np.isfinite(n) else f"That is not {right}."
    if not np.isfinite(allowed):
        return f"It is still not {right}{at_n(known[-1].n)}."
    if not np.isfinite(n):
        return f"The draws cannot tell whether it is {right} from n = {in_full(allowed)}."
    doubts = []
    if allowed < n:
        doubts.append(f"allow n = {in_full(allowed)}")
    if confirmed > n:
        at = f"only n = {in_full(confirmed)}" if np.isfinite(confirmed) else "no n"
        doubts.append(f"confirm {at}")
    doubt = f" (the draws {' and '.join(doubts)})" if doubts else ""
    if not gaps:
        where = f"from n = {in_full(n)} on this grid"
    elif n == known[0].n:  # nothing shows that it fails below this n
        where = "wherever it is known"
    else:
        where = f"from n = {in_full(n)}, wherever it is known"
    return f"It is {right} {where}{doubt}.{_BETWEEN_POINTS}"


def _what_to_use(cell: CellTest, level: float) -> list[str]:
    """The sentences on a cell's true critical values, and on its closest approximation."""
    one_sided, two_sided = CRITICAL_VALUES
    name = one_sided if cell.alternative in TAIL_OF else two_sided
    tails = [TAIL_OF[cell.alternative]] if cell.alternative in TAIL_OF else list(REJECTED)
    values = {tail: cell.critical[name].get((level, tail), _UNKNOWN) for tail in tails}
    rules = [
        f"{REJECTED[tail]} {threshold(x, tail == 'upper')}"
        for tail, x in values.items()
        if np.isfinite(x.value)
    ]
    sentences = []
    if rules:
        rule = " or ".join(rules)
        sentences.append(
            f"To keep the level in this model{at_n(cell.n)}, reject where the statistic is {rule}."
        )
    for tail, x in values.items():
        if np.isinf(x.value):
            sentences.append(f"No finite {tail} value is rare enough to reject{at_n(cell.n)}.")
        elif not x.known and cell.distance.known:
            sentences.append(
                f"No {tail} critical value is seen to keep the level{at_n(cell.n)}: the draws "
                "are too few, or even the most extreme value is drawn too often."
            )
    return sentences + _closest_approximation(cell, level)


def _closest_approximation(cell: CellTest, level: float) -> list[str]:
    """The sentence that names the approximation whose size is the fewest times off the level."""
    sizes = {name: cell.size(level, approximation=name) for name in ("reference", *_OTHER_LAWS)}
    if not any(sizes[name].known for name in _OTHER_LAWS):
        return []
    factors = {
        name: abs(np.log(max(size.value, 1e-300) / level))
        for name, size in sizes.items()
        if size.known
    }
    best = min(factors, key=factors.__getitem__)
    if best == "reference":
        return ["No other approximation comes closer there."]
    return [
        f"The closest approximation there is {_OTHER_LAWS[best]} (`{best}`), which rejects "
        f"{how_often(sizes[best])}."
    ]


def _one_sided_tests(cell: CellTest, level: float) -> list[str]:
    """The sentence on both one-sided tests, if either is off: a two-sided size can hide that."""
    lower, upper = (cell.size(level, alternative) for alternative in TAIL_OF)
    if not (lower.known and upper.known and (_is_off(lower, level) or _is_off(upper, level))):
        return []
    return [
        f"The lower {percent(level)} test rejects {how_often(lower)}{at_n(cell.n)}, and the upper "
        f"one {how_often(upper)}."
    ]

"""The verdict on a whole grid, as data. The terminal and the report only lay it out."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.answers.every_n import from_which_n
from stein_pipeline.answers.numbers import percent
from stein_pipeline.answers.sizes import FACTOR, TAIL_OF
from stein_pipeline.answers.values import best_values
from stein_pipeline.answers.verdict_table import GAP, UNKNOWN, Column, Nearness, Table, value_text
from stein_pipeline.arrays import Array
from stein_pipeline.config.source import BUILT_IN
from stein_pipeline.cubes.join import Order
from stein_pipeline.cubes.open import axis_label
from stein_pipeline.cubes.selection import evenly_spaced
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import is_users_model

LONGEST = 72  # characters of a user's text, or of a reason
_MARKS = {
    "±": "± 95% interval",
    "<": "< upper limit",
    "~": "~ no stated error",
    GAP: f"{GAP} some cells lack it",
    Nearness.LOPSIDED: "lopsided: near, but not each tail",
}
_SHORT_REASONS: dict[str, str] = {  # their statuses are long, or hold each cell's own figures
    Status.WITHHELD: "the estimates are withheld, as they cannot be right",
    Status.NOT_EXCHANGEABLE: "the pair is not exchangeable, so no bound applies",
    Status.NOT_INVERTIBLE: "Λ is not invertible, so no bound applies",
    Status.HEAVY_TAILS: "heavy tails hide the variance",
    Status.NOT_FINITE: "the statistic can be infinite or NaN",
    Status.TOO_FEW_EVENTS: "too few events for an estimate",
    Status.TOO_FEW_STATES: "too few states for an estimate",
}


@dataclass(frozen=True)
class Verdict:
    """What a cube says, at a glance. The table's last label runs fastest."""

    name: str
    subject: str  # what the model counts, if that is known
    extent: str  # as in "36 cells, exact"
    labels: list[Column]
    figures: list[Column]
    is_off: list[bool]  # whether some test of each row is surely not near its level
    line: int  # the rows for each combination of texts
    sentences: list[str]
    caveats: list[str]  # clauses, the gravest first
    is_checked: bool  # whether the audit checked anything, and found no fault
    left_out: int = 0  # rows

    @property
    def rows(self) -> int:
        return len(self.figures[0].texts) if self.figures else 0

    @property
    def legend(self) -> str:
        """What the marks in the table mean."""
        texts = "".join(text for column in self.figures for text in column.texts)
        return ", ".join(meaning for mark, meaning in _MARKS.items() if mark in texts)

    def closing(self, most: int | None = None, more: str = "") -> list[str]:
        """The last sentence: so many of the caveats, and a count of `more`; or that all is well."""
        if not self.caveats:
            return ["Every check passed."] if self.is_checked else []
        clauses = self.caveats[:most]
        if rest := self.caveats[len(clauses) :]:
            clauses = [*clauses, f"{len(rest)} more{more}"]
        return [f"Note: {'; '.join(clauses)}."]

    def with_rows(self, most: int) -> "Verdict":
        """The verdict with at most so many rows. It keeps the last n, and the texts that fail."""
        if self.rows <= most:
            return self
        lines = np.arange(self.rows).reshape(-1, self.line)[:, ::-1]
        is_off = np.array(self.is_off)
        lines = lines[np.argsort(~is_off[lines].any(axis=1), kind="stable")[:most]]
        has_figures = (np.array([x.texts for x in self.figures]) != UNKNOWN).any(axis=0)
        places = np.flatnonzero(has_figures[lines].any(axis=0) | ~has_figures[lines].any())
        kept = np.sort(lines[:, evenly_spaced(places, most // len(lines))].ravel())
        labels, figures = (
            [column._replace(texts=[column.texts[k] for k in kept]) for column in columns]
            for columns in (self.labels, self.figures)
        )
        line, left_out = len(kept) // len(lines), self.rows - len(kept)
        kept_rows = replace(self, labels=labels, figures=figures, is_off=is_off[kept].tolist())
        return replace(kept_rows, line=line, left_out=self.left_out + left_out)


def verdict(cube: xr.Dataset, audited: Mapping[Any, Any]) -> Verdict:
    """The verdict on a whole cube that has cells. `audited` holds any `Audit.counts` of it."""
    table = Table(cube)
    caveats = _caveats(table)
    if outliers := audited.get("audit_outliers"):
        caveats.insert(0, f"{outliers:,} of the estimates are too far from their exact values")
    return Verdict(
        name=str(cube.attrs.get("study") or cube.attrs.get("model", "cube")),
        subject=_subject(cube),
        extent=_extent(table),
        labels=table.labels(),
        figures=table.figures(),
        is_off=[x == Nearness.NO for x in table.nearness],
        line=cube.sizes[table.along] if table.along else 1,
        sentences=[*_on_the_worst(table), *_on_how_good(table)],
        caveats=caveats,
        is_checked=bool(audited.get("audit_checks")) and not outliers,
    )


def _short(text: str) -> str:
    """A text of any length as a clause."""
    text = " ".join(text.split()).rstrip(".")
    cut = textwrap.shorten(text, LONGEST, placeholder="…")
    return cut if len(cut) > 1 else text[:LONGEST]


def _subject(cube: xr.Dataset) -> str:
    """What a built-in model counts, or the first sentence of the docstring of a user's class."""
    if model := BUILT_IN.get(str(cube.attrs.get("model"))):
        return model.counts
    first_line, _, _ = str(cube.attrs.get("description", "")).partition("\n")
    sentence, _, _ = first_line.partition(". ")
    return sentence.rstrip(".") if len(sentence) <= 100 else ""


def _place(axes: list[str], values: object) -> str:
    """Some axes with their values, as in "p = 0.3, d = 4"."""
    pairs = zip(axes, np.array(values, dtype=object).tolist(), strict=True)
    return ", ".join(f"{axis_label(axis)} = {value_text(x)}" for axis, x in pairs)


def _extent(table: Table) -> str:
    """How many cells there are, where they lie, and whether the errors and sizes are exact."""
    size = table.cube["status"].size
    text = "1 cell" if size == 1 else f"{size:,} cells"
    if table.fixed:
        text += f" at {_short(_place(table.fixed, [table.cube[x].item() for x in table.fixed]))}"
    if table.approximation != "reference":
        text += f", with the p-values of `{table.approximation}`"
    shown = [table.sizes, table.error] if table.shows_the_normal_law else [table.sizes]
    exact = np.concatenate([x.exact[x.known] for x in shown])
    if not exact.size:
        return text
    if exact.all():
        return f"{text}, exact"
    return f"{text}, partly estimated" if exact.any() else f"{text}, estimated"


def _on_the_worst(table: Table) -> list[str]:
    """The sentence that names the axes over which each row is the worst, if there are any."""
    worst = set(table.worst_values) - {None}
    if not table.others or not worst:
        return []
    *first, last = map(axis_label, table.others)
    names = f"{', '.join(first)} and {last}" if first else last
    what = "size" if table.has_own_test else "error"
    here = f"; for the {what}, {_place(table.others, worst.pop())}" if len(worst) == 1 else ""
    return [f"Each row is the worst over {names}{here}."]


def _on_how_good(table: Table) -> list[str]:
    """The sentence on the tests' level, and on the guarantee for every larger n."""
    text = "; ".join(filter(None, [_on_the_level(table), from_which_n(table)]))
    return [f"{text[0].upper()}{text[1:]}."] if text else []


def _on_the_level(table: Table) -> str:
    """The clause on where the tests are near their level, and on how sure that is."""
    nearness = np.array(table.nearness)
    is_known = nearness != Nearness.UNKNOWN
    if not is_known.any():
        return ""
    tests, are, their = ("test", "is", "its") if table.has_own_test else ("tests", "are", "their")
    is_one_tail = len(table.tails) == 1 and not table.has_own_test
    tail = f"{TAIL_OF[table.tails[0]]} " if is_one_tail else ""
    subject = f"The {tail}{percent(table.level)} {tests}"
    near = f"within a factor of {FACTOR} of {their} level"
    is_near = np.isin(nearness, [Nearness.YES, Nearness.LOPSIDED])
    has_gaps = table.sizes.has_gaps | ~is_known
    if table.along == "n" and table.cube.sizes["n"] > 1:
        how, where, start = _along_n(table, nearness)
        has_gaps = has_gaps.reshape(-1, table.cube.sizes["n"])[:, start:]
    elif is_near.any() and not is_near[is_known].all():
        how, where = Nearness.YES, f" in {is_near.sum():,} of {table.size:,} rows"
        if unclear := (nearness == Nearness.UNCLEAR).sum():
            where += f", and unclear in {unclear:,}"
    else:
        how, where = _gravest(nearness), ""
    if how == Nearness.UNCLEAR:
        return f"The draws cannot tell whether {subject.lower()} {are} {near}{where}"
    if how == Nearness.NO:
        negation = "not always" if table.others else "not"
        text = f"{subject} {are} {negation if table.has_own_test else 'not all'} {near}{where}"
    else:
        text = f"{subject} {are} {near}{where}"
        if has_gaps.any():
            text += ", where known"
        if (nearness == Nearness.LOPSIDED).any():
            text += ", though in part lopsided"
    if (table.sizes.known & ~table.sizes.exact).any():
        text += ": an estimate, not a guarantee"
    return text


def _gravest(nearness: Array) -> Nearness:
    """What holds for some rows together. A lopsided test is near its level."""
    for answer in (Nearness.NO, Nearness.UNCLEAR, Nearness.YES):
        if (nearness == answer).any():
            return answer
    return Nearness.YES if (nearness == Nearness.LOPSIDED).any() else Nearness.UNKNOWN


def _along_n(table: Table, nearness: Array) -> tuple[Nearness, str, int]:
    """What holds at each line's largest known n, the words for where, and that place's first n."""
    n = table.cube["n"].values
    lines = nearness.reshape(-1, len(n))
    is_known = lines != Nearness.UNKNOWN
    last = len(n) - 1 - is_known[:, ::-1].argmax(axis=1)
    at_last = lines[np.arange(len(lines)), last]
    if (how := _gravest(at_last)) != Nearness.YES:
        line = int((at_last == how).argmax())
        texts = list(product(*(table.cube[x].values.tolist() for x in table.texts)))[line]
        case = f", for {_short(_place(table.texts, texts))}" if texts else ""
        return how, f" at n = {value_text(n[last[line]].item())}{case}", last[line]
    every = f", for every {' and '.join(map(axis_label, table.texts))}" if table.texts else ""
    is_not_near = np.isin(lines, [Nearness.NO, Nearness.UNCLEAR]).any(axis=0)
    if not is_not_near.any():
        return how, f" at each n here{every}", 0
    after = np.flatnonzero(is_not_near)[-1] + 1
    start = after + is_known[:, after:].any(axis=0).argmax()
    return how, f" from n = {value_text(n[start].item())}{every}", start


def _caveats(table: Table) -> list[str]:
    """What a reader of the table must know, the gravest first."""
    cube, bound = table.cube, table.bound
    size = cube["status"].size

    def of_cells(flags: Array) -> Array:
        return np.asarray(flags.reshape(size, -1).any(axis=1))

    def values(name: str) -> Array:
        return np.asarray(cube[name].values.ravel())

    found = []

    def add(where: Array, text: str) -> None:
        if where.any():
            found.append(text if where.all() else f"in {where.sum():,} of {size:,} cells, {text}")

    codes, statuses = values("status_code"), values("status")
    has_failed = codes == Status.ERROR
    add(has_failed, _short_error(statuses[has_failed.argmax()]))
    add(table.failures_matter.ravel(), "counting the failures could change that")
    add(values("test_warning") != "", 'large p-values reject too, unless alternative = "less"')
    warnings = values("coupling_warning")
    add(warnings != "", _short(max(warnings)))
    lacks_figures = of_cells(~table.sizes.known)
    if table.shows_the_normal_law:
        lacks_figures |= of_cells(~table.error.known)
        lacks_figures |= of_cells(~bound.known) & values("has_coupling")
    for code, reason in _SHORT_REASONS.items():
        add((codes == code) & lacks_figures, reason)
    if is_users_model(cube.attrs):
        add(_are_worse_together(cube).ravel(), "the columns together are much further from normal")
    if table.shows_the_normal_law:
        is_estimate = of_cells(bound.known & ~bound.exact)
        is_noise = of_cells(bound.noise)
        add(is_estimate & is_noise, "the bound is mostly noise")
        is_lower = is_estimate & of_cells(np.isnan(bound.high)) & ~is_noise
        add(is_lower, "a few states carry the bound, which may be too low")
        add(is_estimate & values("rare"), "events are rare, so the estimated bound is unsure")
        stays = (values("remainder_order") == Order.NOT_SMALLER) & ~values("by_path")
        add(stays, "the remainder R keeps the bound from falling")
        is_noisy = of_cells((cube["bound_noise"] > cube["bound"] / 2).values)
        add(is_noisy & ~is_noise, "the bound of Theorem 2.1 is mostly noise")
    add(
        (values("reference_law") != "") & (values("dimension") > 1),
        "only the last column is tested",
    )
    add(values("unused") != "", _short(f"not used: {max(values('unused'))}"))
    is_outside = codes == Status.NOT_COVERED
    add(is_outside, _short(statuses[is_outside.argmax()]))
    # A cube of the first release has no codes.
    add((codes == Status.OK) & (statuses != "ok"), _short(min(statuses, key=lambda x: x == "ok")))
    return found


def _short_error(status: str) -> str:
    """An error's status with its end, which names the cause, where its start names a long path."""
    text = " ".join(status.split()).rstrip(".")
    return text if len(text) <= LONGEST + 8 else f"error: …{text[-LONGEST:]}"


def _are_worse_together(cube: xr.Dataset) -> Array:
    """Whether the error for some convex set is surely twice any one column's, in each cell."""
    together, alone = best_values(cube, "convex_distance"), best_values(cube, "column_kolmogorov")
    is_worse = (together.lower > 2 * alone.upper.max("i")) & ~together.noise
    return np.asarray((is_worse & (cube["rank"] == cube["dimension"])).values)

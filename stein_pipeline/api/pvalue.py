"""The p-value of an observed value of any model's target."""

import sys
import warnings
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from stein_pipeline.answers.numbers import percent, quoted_p_value
from stein_pipeline.api.arguments import checked_smallest_p, seed_of
from stein_pipeline.api.null_law import NullLaw, Tail
from stein_pipeline.errors import InputError
from stein_pipeline.estimation.pvalues import Method
from stein_pipeline.theory.normal import ALTERNATIVES
from stein_pipeline.waiting import waiting

NOTABLE = 0.01  # the share of a p-value that near ties may change without a warning


@dataclass(frozen=True)
class PValueResult:
    """What `pvalue` found. Printing it gives the answer in words.

    Attributes
    ----------
    observed : float
        The target's value.
    alternative : {"less", "greater", "two-sided"}
        The tail. A two-sided p-value is twice the smaller tail, and at most 1.
    pvalue, pvalue_low, pvalue_high : float
        The p-value to quote, and its 95% interval.
    pvalue_method : {"exact", "draws", "splitting", "below"}
        Where it comes from. With "below", `pvalue` is only an upper limit.
    p_reference : float
        The p-value by the model's reference law, or else by the normal law with the target's mean
        and variance. It is NaN if those cannot be found.
    notes, warnings : list of str
        Why the p-value is no better, and what needs a look.

    Examples
    --------
    >>> print(sp.pvalue(sp.models.Runs(100, 0.5, 3), 30, "greater"))
    The p-value of 30 (greater) is 0.001586, exactly. The reference law gives 0.00015.
    """

    observed: float
    alternative: str
    pvalue: float
    pvalue_low: float
    pvalue_high: float
    pvalue_method: str
    p_reference: float
    notes: list[str]
    warnings: list[str]

    def __str__(self) -> str:
        source = {"exact": ", exactly", "below": ", which is only an upper limit"}
        how = source.get(self.pvalue_method, f", estimated by {self.pvalue_method}")
        p = quoted_p_value(self.pvalue, self.pvalue_low, self.pvalue_high, self.pvalue_method)
        answer = f"The p-value of {self.observed:.10g} ({self.alternative}) is {p}{how}."
        return " ".join([answer, f"The reference law gives {self.p_reference:.3g}.", *self.notes])


def pvalue(
    model: Any,
    observed: float,
    alternative: str | None = None,
    smallest_p: float = 1e-12,
    rng: Any = None,
) -> PValueResult:
    """How likely a model's target is to be at least as extreme as an observed value.

    It is exact where the model has a law, comes from plain draws where enough of those are as
    extreme, and from splitting beyond. A model with no usable move then gets an upper limit.

    Parameters
    ----------
    model : object
        A built-in model, or your own.
    observed : float
        The target's value, in its own units and with all its digits. It may be infinite.
    alternative : {"less", "greater", "two-sided"}, optional
        The tail: by default the model's own. Two-sided is twice the smaller tail, and at most 1.
    smallest_p : float, optional
        How far down splitting seeks the p-value. Below it, the result is an upper limit.
    rng : int or numpy.random.Generator, optional
        A number is the seed, and a generator is asked for one. The default seed is 1.

    Returns
    -------
    PValueResult

    Raises
    ------
    InputError
        If an argument, or your model, is at fault.

    Warns
    -----
    UserWarning
        Where `observed` looks like one of the statistic's values, rounded, or where other values
        are so close to it that they may or may not be ties.

    Examples
    --------
    >>> class Heads(sp.Sliding):
    ...     n, width, probabilities = 100, 1, (0.5, 0.5)
    ...
    ...     def score(self, windows):
    ...         return windows[:, 0]
    >>> found = sp.pvalue(Heads(), 80, "greater")
    >>> print(f"{found.pvalue:.3g} {found.pvalue_method} {found.p_reference:.3g}")
    5.58e-10 exact 9.87e-10
    """
    value: Any = np.asarray(observed).item() if np.size(observed) == 1 else None
    is_number = isinstance(value, Real)
    if not (is_number and (abs(value) <= sys.float_info.max or abs(value) == np.inf)):
        raise InputError(f"observed must be one number, and not NaN, but is {observed!r}.")
    if alternative not in (None, *ALTERNATIVES):
        choices = ", ".join(ALTERNATIVES)
        raise InputError(f"alternative must be one of {choices}, but is {alternative!r}.")
    smallest_p = checked_smallest_p(smallest_p)
    with threadpool_limits(1), waiting("Finding the p-value"):
        law = NullLaw(model, seed_of(None, rng), np.asarray(observed).dtype == np.float32)
        doubts = (
            [f"The p-value is two-sided: {law.warning}."] if law.warning and not alternative else []
        )
        alternative = alternative or law.alternative
        tail = law.tail(value, alternative, smallest_p)
        if (unrounded := _unrounded(float(value), tail)) is not None:
            other = law.tail(unrounded, alternative, smallest_p).p
            quoted = quoted_p_value(other.value, other.low, other.high, other.method)
            doubts.append(
                f"{value!r} is no value of the statistic, but looks like {unrounded!r} rounded, "
                f"whose p-value is {quoted}. Pass the statistic with all its digits."
            )
        elif tail.nearly_tied > NOTABLE * tail.p.value:
            doubts.append(
                f"Values with a chance of {tail.nearly_tied:.3g} differ from {value!r} only in "
                "far digits, and count as different. If that is rounding error, round the "
                "statistic. If they crowd at a limit, use the logarithm of the gap to it."
            )
        if tail.loosely_tied > NOTABLE * tail.p.value:
            doubts.append(
                f"Distinct values with a chance of {tail.loosely_tied:.3g} count as equal to "
                f"{value!r}, so the p-value may be too large by that much. Pass the value in "
                "double precision, and shift or rescale a statistic whose values are that close."
            )
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    p = tail.p
    failures = ""
    if law.failure_rate:
        failures = (
            f"The statistic is NaN {percent(law.failure_rate)} of the time, and the p-value is "
            "given that it is not."
        )
    return PValueResult(
        observed=float(value),
        alternative=alternative,
        pvalue=float(p.value),
        pvalue_low=float(p.low),
        pvalue_high=float(p.high),
        pvalue_method="draws" if p.method == Method.PERMUTATIONS else str(p.method),
        p_reference=tail.p_reference,
        notes=[note for note in (p.note, law.why_no_law, failures) if note],
        warnings=doubts,
    )


def _unrounded(observed: float, tail: Tail) -> float | None:
    """The one value of a discrete statistic that rounds to `observed`, if that is none itself."""
    if np.isinf(observed):
        return None
    decimals = -int(Decimal(repr(observed)).normalize().as_tuple().exponent)
    gaps = np.abs(tail.atoms - observed)
    if decimals < 1 or (gaps <= tail.tolerance).any():
        return None
    near = tail.atoms[gaps <= 0.5 * 10.0**-decimals + tail.tolerance]
    return float(near[0]) if len(near) and np.ptp(near) <= 2 * tail.tolerance else None

"""How a number is rounded and written. Everywhere, ± gives the half-width of a 95% interval."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

from stein_pipeline.estimation.pvalues import Method

LOG10_TINY = -300  # below this power of ten, a probability is written from its logarithm


class Value(NamedTuple):
    """A number with what is known of its accuracy. `str` gives it as every table prints it."""

    value: float
    error: float = 0.0  # the half-width of its 95% interval
    noise: bool = False  # the sample cannot tell it from 0, so only `upper` means anything
    exact: bool = False
    ends: tuple[float, ...] = ()  # of the 95% interval, where that is not symmetric

    @property
    def known(self) -> bool:
        return math.isfinite(self.value)

    @property
    def upper(self) -> float:
        """The upper end of the 95% interval."""
        return self.ends[1] if self.ends else self.value + self.error

    @property
    def lower(self) -> float:
        """The lower end of the 95% interval."""
        return self.ends[0] if self.ends else self.value - self.error

    @property
    def is_skewed(self) -> bool:
        """Whether there is a 95% interval, and it is another than value ± error."""
        symmetric = self.value - self.error, self.value + self.error
        return not math.isnan(self.upper) and (self.lower, self.upper) != symmetric

    def text(self, digits: int = 4) -> str:
        """The number as `tables.legend_for` explains it, with so many `digits` if it is exact."""
        if self.exact or math.isnan(self.value):
            return significant(self.value, digits)
        if self.noise and not math.isnan(self.upper):
            return f"< {upwards(self.upper)}"
        if self.is_skewed:
            return f"{significant(self.value, 3)} ({interval(*self.ends)})"
        if 0 < self.error < math.inf:
            return plus_minus(self.value, self.error)
        return f"~{significant(self.value, digits)}"

    def __str__(self) -> str:
        return self.text()


def significant(x: float, digits: int = 4) -> str:
    """A number to so many significant digits. A whole number is given in full, and NaN as "-"."""
    if math.isnan(x):
        return "-"
    if abs(x) < 1e10 and x == int(x):
        return f"{x:.0f}"
    return f"{x:.{digits}g}"


def in_full(x: float) -> str:
    """A number with commas and without rounding, such as "10,000" for an axis's value."""
    return f"{x:,.10g}"


def roughly(x: float, digits: int = 2) -> str:
    """A factor or a count for a sentence, such as "1,200" for 1234."""
    return in_full(float(f"{x:.{digits}g}"))


def upwards(limit: float, digits: int = 2) -> str:
    """An upper limit, rounded up to so many digits so that it still holds."""
    if 0 < limit < math.inf:
        limit = float(Context(digits, ROUND_CEILING).create_decimal(f"{limit:.12g}"))
    return f"{limit:.{digits}g}"


def percent(share: float) -> str:
    """A probability in per cent, to three digits, such as "15.5%"."""
    return f"{100 * share:.3g}%"


def how_often(size: Value) -> str:
    """A size as the end of the sentence "The test rejects …"."""
    if size.noise:
        return f"no draw, so under {upwards(100 * size.upper)}% of the time"
    if size.exact:
        return f"{percent(size.value)} of the time"
    low, high = map(percent, size.ends)
    return f"{percent(size.value)} of the time ({low} to {high})"


def by_how_much(distance: Value) -> str:
    """A distance as the end of the sentence "A probability is wrong …"."""
    if distance.exact:
        return f"by up to {distance.text(2)}"
    if distance.noise:
        return f"by less than the draws can resolve (under {upwards(distance.upper)})"
    return f"by up to an estimated {distance}"


def as_estimated(bound: Value) -> str:
    """An estimated bound as the end of the sentence "The bound is …"."""
    if bound.noise and math.isnan(bound.error):
        return "mostly the noise of sampled steps, and has no stated error"
    if bound.noise:
        return f"mostly the noise of sampled steps, and under {upwards(bound.upper)}"
    if math.isnan(bound.error):
        return f"estimated at {significant(bound.value, 2)} or more, as a few states carry it"
    return f"estimated at {bound}"


def threshold(value: Value, is_upper: bool, with_interval: bool = True) -> str:
    """A critical value with any interval, rounded so that the value itself is still rejected."""
    width = value.ends[1] - value.ends[0]
    digits = 10
    if 0 < width < math.inf and value.value:
        digits = min(max(math.ceil(math.log10(abs(value.value) / width)) + 2, 2), 10)
    context = Context(digits, ROUND_FLOOR if is_upper else ROUND_CEILING)

    def rounded(x: float) -> str:
        if float(x).is_integer() and abs(x) < 2**53:
            return str(int(x))
        return f"{float(context.create_decimal(f'{x:.13g}')):.10g}"

    if value.exact or not (with_interval and math.isfinite(value.value)):
        return "-" if math.isnan(value.value) else rounded(value.value)
    return f"{rounded(value.value)} ({rounded(value.ends[0])} to {rounded(value.ends[1])})"


def interval(low: float, high: float) -> str:
    return f"{significant(low, 3)} to {significant(high, 3)}"


def plus_minus(value: float, half_width: float) -> str:
    """An estimate with the half-width of its 95% interval, such as "1.235 ± 0.012"."""
    if math.isnan(value) or not 0 < half_width < math.inf:
        return significant(value)
    digits, error, exponent = _rounded_by_error(value, half_width)
    return f"({digits} ± {error}){exponent}" if exponent else f"{digits} ± {error}"


def with_standard_error(value: float, se: float) -> str:
    """An estimate whose standard error gives no 95% interval, such as "0.020 (s.e. 0.014)"."""
    if not se > 0:
        return significant(value)
    digits, error, exponent = _rounded_by_error(value, se)
    return f"{digits}{exponent} (s.e. {error}{exponent})"


def _rounded_by_error(value: float, error: float) -> tuple[str, str, str]:
    """The value and its error, both rounded to the error's second digit, and their exponent."""
    size = math.floor(math.log10(max(abs(value), error)))
    exponent = ""
    if not -4 <= size <= 5:
        exponent = f"e{size:+03}"
        value, error, size = value / 10.0**size, error / 10.0**size, 0
    last = max(math.floor(math.log10(error)) - 1, size - 7)  # the power of ten of the last digit
    decimals = max(-last, 0)
    error = max(round(error, -last), 10.0**last)
    return f"{round(value, -last):.{decimals}f}", f"{error:.{decimals}f}", exponent


def from_log10(log10_p: float, digits: int = 4) -> str:
    """A probability written from its logarithm, so that it never underflows to 0."""
    if log10_p > LOG10_TINY:
        return significant(10**log10_p, digits)
    power = math.floor(log10_p)
    mantissa, carry = f"{10 ** (log10_p - power):.1e}".split("e")
    return f"{mantissa}e{power + int(carry)}"


def quoted_p_value(p: float, low: float, high: float, method: str) -> str:
    """A p-value as it is to be quoted: with its interval, if it is an estimate."""
    text = p_value_text(p, method)
    return text if method in (Method.EXACT, Method.BELOW) else f"{text} ({interval(low, high)})"


def p_value_text(p: float, method: str, digits: int | None = None) -> str:
    """A p-value without its interval. One that is only an upper limit is written as in "< 0.01"."""
    if method == Method.BELOW:
        return f"< {upwards(p)}"
    return significant(p, digits or (4 if method == Method.EXACT else 3))

"""Numbers and tables for a terminal."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

LEGEND = (
    "Plain numbers are exact, and exact bounds are guarantees. x ± e is an estimate with its\n"
    "standard error, or for Kolmogorov, Wasserstein and convex distances its 95% margin.\n"
    "< x is sampling noise, below x. ~x may rest on a sample, and has no stated error.\n"
    "A size is how often the one-sided z-test at that level rejects; from draws it has a 95%\n"
    "interval, or an upper limit. ↑ or ↓ marks the tail that rejects more, which is the one shown."
)


def with_error(value: float, error: float) -> str:
    """The value, rounded to the second digit of its error."""
    if math.isnan(value):
        return "-"
    if not 0 < error < math.inf:
        return f"{value:.4g}"
    last = math.floor(math.log10(error)) - 1
    size = math.floor(math.log10(max(abs(value), error)))
    last = max(last, size - 7)
    if -4 <= size <= 5:
        digits = max(-last, 0)
        return (
            f"{round(value, -last):.{digits}f} ± {max(round(error, -last), 10.0**last):.{digits}f}"
        )
    unit = 10.0**size
    return f"({with_error(value / unit, error / unit)})e{size:+03}"


def upwards(limit: float) -> str:
    """To two digits. A limit is never rounded down."""
    if not 0 < limit < math.inf:
        return f"{limit:.2g}"
    return f"{float(Context(2, ROUND_CEILING).create_decimal(f'{limit:.12g}')):.2g}"


def plain(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if abs(value) < 1e10 and value == int(value) else f"{value:.4g}"


def printable(text: object) -> str:
    """Text that cannot steer a terminal."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns. The first row is the header."""
    widths = [max(len(row[k]) for row in rows) for k in range(len(rows[0]))]
    lines = ("  ".join(map(str.ljust, map(printable, row), widths)).rstrip() for row in rows)
    return "\n".join(lines)

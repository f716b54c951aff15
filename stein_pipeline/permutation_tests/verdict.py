"""Whether the normal p-value can be trusted."""

from math import inf, log10

from stein_pipeline.cubes.sizes import FACTOR
from stein_pipeline.permutation_tests.pvalues import Method, PValue


def verdict(log10_normal: float, p: PValue) -> str:
    """By the whole of the p-value's interval."""
    low, high, slack = log10(p.low) if p.low else -inf, log10(p.high), log10(FACTOR)
    if high - slack <= log10_normal <= low + slack:
        return (
            "The normal p-value can be trusted here: it is within a factor of "
            f"{FACTOR} of the permutation p-value."
        )
    if low - slack <= log10_normal <= high + slack:
        why = f"lies anywhere from {p.low:.2g} to {p.high:.2g}, so quote that"
        if p.method == Method.BELOW:
            why = f"is only known to be below {p.high:.2g}, so quote that limit"
        return f"The normal p-value cannot be confirmed here: the permutation p-value {why}."
    gap = log10_normal - log10(p.value)
    times = f"{float(f'{10 ** abs(gap):.2g}'):,g}" if abs(gap) < 5.99 else f"10^{abs(gap):.0f}"
    return (
        f"The normal p-value cannot be trusted here: it is "
        f"{'at least ' * (p.method == Method.BELOW)}about {times} times too "
        f"{'small' if gap < 0 else 'large'}, so quote the permutation p-value."
    )

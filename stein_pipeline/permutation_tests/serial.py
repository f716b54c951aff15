"""Whether a series depends on its own past beyond its trend, which no permutation test allows."""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.permutations.ranks import Ranks

FEWEST_TIMES = 10
CUBIC_FROM = 30  # times: a shorter series has a straight trend
ALARM = 2.33  # in standard errors: a false alarm for one series in a hundred


def serial_warnings(times: Array, y: Array) -> list[str]:
    """A warning if neighbours in time stray from the trend together."""
    distinct, which = np.unique(times, return_inverse=True)
    n = len(distinct)
    if n < FEWEST_TIMES or not np.isfinite(distinct).all():
        return []
    y = y / np.abs(y).max() if np.isfinite(y).all() else Ranks(y).centred
    means = np.bincount(which, y) / np.bincount(which)
    degree = 3 if n >= CUBIC_FROM else 1
    x = distinct / np.abs(distinct).max()
    powers = np.vander((x - x.mean()) / np.ptp(x), degree + 1)
    residuals = means - powers @ np.linalg.lstsq(powers, means)[0]
    if np.ptp(residuals) <= 1e-9 * np.ptp(means):
        return []
    # Among ties, as in a series that is mostly 0, the residuals only trace the fitted trend.
    r = Ranks(residuals).centred if 2 * len(np.unique(means)) > n else residuals
    correlation = r[1:] @ r[:-1] / (r @ r)
    if (correlation + (degree + 1) / n) * np.sqrt(n) < ALARM:
        return []
    return [
        f"x looks like time, and y depends on its own past beyond its trend: the correlation of "
        f"neighbouring residuals is {correlation:.2f}. Every p-value here takes the values to be "
        "independent, and is then too small."
    ]

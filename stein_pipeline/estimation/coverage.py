"""Whether a sample has seen the states that matter.

T = ½E[Gδ | X] may be almost always near 0, and rarely huge. A sample without those states has a
tiny variance, and so a tiny "bound". But the mean of T is known, and such a sample misses it.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from stein_pipeline.estimation.features import known_means
from stein_pipeline.estimation.groups import GROUPS, Sums
from stein_pipeline.estimation.jackknife import gaps
from stein_pipeline.quantities.moments import layout
from stein_pipeline.theory.embedding import Embedding

LEVEL = 1e-4  # for each half of the sample, and both must fail
CLAIMED = 0.2  # how far T's mean may be off through algebra that passed its checks
FITTED = 0.01  # and through the bias of a fit, a few over its 1,000 or more states


def missed_states(fits: list[Embedding], sums: Sums) -> str | None:
    """Why the sample gives no estimate, if both of its halves are far from T's mean.

    One huge T raises a sample's mean and variance together. So each half is judged by the
    variance of the other.
    """
    e, rows = fits[0], np.eye(len(sums.count))
    halves = np.array([rows[start:GROUPS:2].sum(axis=0) for start in (0, 1)])
    with_noise = replace(sums, noise=0 * sums.noise)
    means, variances = with_noise.pooled(np.vstack([halves, rows[GROUPS:]]))
    T, counts = layout(e.dimension, e.rank)["G_delta"], (halves @ sums.count)[:, None]
    gap = gaps(fits, means)[:2, T] / 2
    error = np.sqrt(np.maximum(variances[1::-1, T], 0) / counts) / 2
    slack = CLAIMED if e.claimed else FITTED if len(fits) > 1 else 0
    limit = -stdtrit(counts[::-1] - 1, LEVEL) * error + slack
    for k in np.flatnonzero((gap > limit).all(axis=0) | (gap < -limit).all(axis=0)):
        seen = np.average(means[:2, T][:, k], weights=counts[:, 0]) / 2
        return (
            f"{sums.states:,} states missed rare ones that matter: ½E[Gδ | X] has the mean "
            f"{known_means(e, False)[T][k] / 2:.3g}, but theirs is {seen:.3g}"
        )
    return None

"""Whether a sample has seen the states that matter.

T = ½E[Gδ | X] may be almost always near 0, and rarely huge. A sample without those states has a
tiny variance, and so a tiny "bound". But the mean of T is known, and such a sample misses it. So it
may miss that of U², which is the plainer sign where it holds some of the rare states.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from stein_pipeline.estimation.features import known_means
from stein_pipeline.estimation.groups import GROUPS, Sums
from stein_pipeline.estimation.jackknife import gaps
from stein_pipeline.quantities.layout import layout
from stein_pipeline.theory.embedding import Embedding

LEVEL = 1e-4  # for each half of the sample, and both must fail
CLAIMED = 0.2  # how far T's mean may be off through algebra that passed its checks
FITTED = 0.01  # and through the bias of a fit, a few over its 1,000 or more states
UNSEEN = 0.5  # the share of the target's variance that a sample may miss


def missed_states(fits: list[Embedding], sums: Sums) -> str | None:
    """Why the sample gives no estimate, if both of its halves are far from a known mean.

    One huge T raises a sample's mean and variance together. So each half is judged by the
    variance of the other.
    """
    e = fits[0]
    where = layout(e.dimension, e.rank)
    rows = np.eye(len(sums.count))
    halves = np.array([rows[start:GROUPS:2].sum(axis=0) for start in (0, 1)])
    counts = (halves @ sums.count)[:, None]
    with_noise = replace(sums, noise=0 * sums.noise)
    means, variances = with_noise.pooled(np.vstack([halves, rows[GROUPS:]]))
    other_variances = np.maximum(variances[[1, 0]], 0)
    by_chance = -stdtrit(counts[::-1] - 1, LEVEL) * np.sqrt(other_variances / counts)
    all_gaps = gaps(fits, means)[:2]

    slack_of_T = FITTED if len(fits) > 1 else 0.0
    if set(e.claimed) - {"mean"}:  # T does not depend on the mean
        slack_of_T = CLAIMED
    for text, part, factor, slack in (
        ("½E[Gδ | X]", where["G_delta"], 0.5, slack_of_T),
        ("the standardised target's square", where["U_squared"], 1, UNSEEN),
    ):
        gap = factor * all_gaps[:, part]
        limit = factor * by_chance[:, part] + slack
        for k in np.flatnonzero((gap > limit).all(axis=0) | (gap < -limit).all(axis=0)):
            seen = factor * np.average(means[:2, part][:, k], weights=counts[:, 0])
            return (
                f"{sums.states:,} states missed rare ones that matter: {text} has the mean "
                f"{factor * known_means(e, False)[part][k]:.3g}, but theirs is {seen:.3g}"
            )
    return None

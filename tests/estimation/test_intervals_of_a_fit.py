"""The errors of what is fitted give 95% intervals."""

import numpy as np
import user_models as mine
from scipy import stats

import stein_pipeline as sp


def test_intervals_of_a_fit_cover_95_percent():
    from stein_pipeline.estimation.jackknife import jackknife_variance

    x = np.random.default_rng(2).normal(size=(10, 20_000))
    left_out = (x.sum(axis=0) - x) / 9
    covered = abs(x.mean(axis=0)) < 1.96 * np.sqrt(jackknife_variance(left_out))
    assert stats.binomtest(int(covered.sum()), covered.size, 0.95).pvalue > 1e-3
    cells = [sp.analyse(mine.Binomial(4, 0.5), 0, 0, seed, fit_states=1000) for seed in range(60)]
    truths = {"target_mean": 2, "Lambda": 0.25}
    hits = [
        abs(c[x] - truths[x]).item() < 1.96 * c[f"{x}_se"].item() for c in cells for x in truths
    ]
    assert stats.binomtest(sum(hits), len(hits), 0.95).pvalue > 1e-3

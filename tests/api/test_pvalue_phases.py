"""Spins whose far tail lies in a second phase, which splitting's particles do not enter."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import binom

import stein_pipeline as sp


class MeanField(sp.Glauber):
    """n spins with the weight exp(β n mᵖ), where m is their mean. The statistic is their sum."""

    values = (-1, 1)

    def __init__(self, n, power, beta):
        self.n, self.power, self.beta = n, power, beta
        self.ups = np.arange(n + 1)
        self.sums = 2 * self.ups - n
        self.mass = softmax(binom.logpmf(self.ups, n, 0.5) + self.energy(self.sums))

    def energy(self, sums):
        return self.beta * self.n * (sums / self.n) ** self.power

    def sample(self, rng, size):
        ups = rng.choice(self.ups, size, p=self.mass)
        return np.where(rng.random((size, self.n)).argsort(axis=1) < ups[:, None], 1, -1)

    def statistic(self, states):
        return states.sum(axis=1)

    def log_weight(self, states):
        return self.energy(states.sum(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "beta", "observed", "alternative"),
    [(300, 0.64, 150, "greater"), (150, 0.58, -90, "less"), (100, 0.555, 70, "greater")],
)
def test_a_second_phase_stops_splitting(n, beta, observed, alternative):
    model = MeanField(n, 4, beta)
    found = sp.pvalue(model, observed, alternative)
    assert found.pvalue_low <= model.mass[model.sums >= abs(observed)].sum() <= found.pvalue_high
    assert "second phase" in found.notes[0] and found.pvalue_method != "splitting"


def test_one_phase_is_split():
    model = MeanField(100, 2, 0.25)
    found = sp.pvalue(model, 70, "greater")
    assert found.pvalue_method == "splitting"
    assert 0.5 < found.pvalue / model.mass[model.sums >= 70].sum() < 2

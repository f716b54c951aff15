"""Ties, lattices and far tails, against exact sums."""

import numpy as np
import pytest
from scipy import stats
from tolerances import assert_close

from stein_pipeline.theory.approximations import Approximation, gamma_at_most, poisson
from stein_pipeline.theory.discrete_law import DiscreteLaw
from stein_pipeline.theory.ties import DOUBLE, SINGLE, Rounding


def uniform_on(values):
    return DiscreteLaw.of(np.sort(np.array(values, float)), np.full(len(values), 1 / len(values)))


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([0, 6, 10, 45], 1),
        (np.array([3, 9, 21, 3003]) / 7 + np.pi, 6 / 7),
        ([0.1 + 0.2, 0.3, 0.5, 0.6], 0.1),
        ([0, 1, 2**0.5], 0),
        ([0, 1, 2, 3, 4, 2e7], 0),
        ([5], 0),
    ],
)
def test_the_step_of_a_lattice(values, step):
    assert_close(uniform_on(values).lattice_step(), step)


def test_a_tail_of_exactly_the_level_is_rejected_whatever_the_rounding():
    law = uniform_on(np.arange(1, 61) * (1 / 60) * (1 + 1e-13))
    assert_close(law.rejected(Approximation(lambda x: x, lambda x: 1 - x), (0.05,))[0, 0, 0], 0.05)
    assert law.values_within(np.array(0.05)) == 3


@pytest.mark.parametrize("skewness", [-3, -0.05, 0, 0.0063, 0.0064, 0.8])
def test_the_gamma_law_is_scipys(skewness):
    z = np.linspace(-4.4, 4.4, 45)
    assert_close(gamma_at_most(z, np.array(skewness)), stats.pearson3.cdf(z, skewness), 1e-8)


@pytest.mark.parametrize("mean", [7.5, 9e4, 1.1e5, 3e7])
def test_poissons_far_tails_are_the_sums_of_its_masses(mean):
    k = np.arange(max(np.floor(mean - 12 * mean**0.5), 0), mean + 30 + 12 * mean**0.5)
    mass = np.exp(np.append(0, np.cumsum(np.log(mean / k[1:]))) - 72)
    mass /= mass.sum()
    law, near = poisson(np.array([mean])), abs(k - mean) < 6.5 * mean**0.5
    assert_close(law.less(k[near]), np.cumsum(mass)[near], 1e-7)
    assert_close(law.greater(k[near]), np.cumsum(mass[::-1])[::-1][near], 1e-7)


def signed_sums(shift, dtype):
    """Every sum of ±k/10 over k ≤ 12, added in that order."""
    total = np.full(1, shift, dtype)
    for k in range(1, 13):
        total = np.concatenate([total - dtype(k / 10), total + dtype(k / 10)])
    return np.sort(total).astype(float)


@pytest.mark.parametrize(
    ("values", "relative", "count"),
    [
        (signed_sums(0, float), DOUBLE, 79),
        (signed_sums(100, np.float32), SINGLE, 79),
        (np.array([0, 1, 1e12]), DOUBLE, 3),
        (np.array([0, 0.1, 1e12]), DOUBLE, 3),
        (1e7 + np.arange(101.0), DOUBLE, 101),
        (1e7 + np.arange(101.0) / 10, DOUBLE, 101),
        (np.array([-np.inf, 0.3, 0.1 + 0.2, 1, 1e300, np.inf]), DOUBLE, 5),
    ],
)
def test_only_rounding_makes_ties(values, relative, count):
    law = DiscreteLaw.of(values, np.ones(len(values)), Rounding(relative))
    assert len(law.values) == count
    assert law.total == len(values)

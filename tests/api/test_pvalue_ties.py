"""Which values of a statistic count as equal to the observed one."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr
from spearman import Spearman
from tolerances import assert_close

import stein_pipeline as sp


def test_a_rounded_value_gets_a_warning_with_the_right_p_value():
    model = Spearman(6)  # 29/35 is 0.82857
    with pytest.warns(UserWarning, match=r"looks like 0\.82857.* is 0\.02917"):
        assert_close(sp.pvalue(model, 0.829, "greater").pvalue, 12 / 720, rtol=1e-6)
    assert not sp.pvalue(model, 29 / 35).warnings and not sp.pvalue(model, 0.85).warnings


class Product(sp.Independent):
    """Fisher's way to combine p-values, whose small values span many powers of ten."""

    alternative = "less"

    def __init__(self, n):
        self.n = n

    def sample(self, rng, size):
        return rng.random((size, self.n))

    def statistic(self, states):
        return states.prod(axis=1)


@pytest.mark.parametrize(("n", "p"), [(50, 1e-3), (10, 1e-7)])
def test_tiny_products_are_no_ties(n, p):
    found = sp.pvalue(Product(n), np.exp(-stats.gamma.isf(p, n)))
    assert found.pvalue_low / 1.3 <= p <= found.pvalue_high * 1.3 and not found.warnings
    assert found.pvalue_high < 3 * found.pvalue_low


class NormalTail(sp.Independent):
    """A statistic that is continuous down to 0, though no draw comes near enough to show it."""

    def sample(self, rng, size):
        return rng.normal(size=(size, 16))

    def statistic(self, states):
        return 1e-3 * ndtr(states.sum(axis=1) / 4) ** 0.9


def test_a_tiny_value_beyond_the_draws_is_no_tie():
    found = sp.pvalue(NormalTail(), 1e-3 * 1e-11**0.9, "less")
    assert found.pvalue_low / 1.3 <= 1e-11 <= found.pvalue_high * 1.3 < 1e-10


def test_tiny_products_have_their_critical_value():
    model = Product(50)
    cell = sp.analyse(SimpleNamespace(sample=model.sample, statistic=model.statistic))
    critical = cell.critical_value.sel(tail_side="lower", nominal_level=0.01).item()
    assert_close(stats.gamma.sf(-np.log(critical), 50), 0.01, 0.1)


class Coins(sp.Independent):
    """A function of the number of heads in 60 tosses."""

    def __init__(self, function, dtype=float):
        self.function, self.dtype = function, dtype

    def sample(self, rng, size):
        return rng.random((size, 60)) < 0.5

    def statistic(self, states):
        return self.function(states.sum(axis=1)).astype(self.dtype)

    def law(self):
        return self.function(np.arange(61)), stats.binom.pmf(np.arange(61), 60, 0.5)


@pytest.mark.parametrize("k", [8, 12, 16, 40])
def test_tiny_likelihood_ratios_are_no_ties(k):
    model = Coins(lambda k: 1.6**k * 0.4 ** (60 - k))
    assert_close(
        sp.pvalue(model, model.function(k), "less").pvalue, stats.binom.cdf(k, 60, 0.5), rtol=1e-6
    )


@pytest.mark.parametrize("k", [37, 40, 41])
def test_a_value_in_single_precision_keeps_its_own_probability(k):
    observed = np.float32(k / 60)
    tails = {"less": stats.binom.cdf(k, 60, 0.5), "greater": stats.binom.sf(k - 1, 60, 0.5)}
    for side, p in tails.items():
        assert_close(sp.pvalue(Coins(lambda k: k / 60), observed, side).pvalue, p, rtol=1e-6)
        assert_close(
            sp.pvalue(Coins(lambda k: k / 60, np.float32), float(observed), side).pvalue,
            p,
            rtol=1e-6,
        )
    with pytest.warns(UserWarning, match="only in far digits"):
        sp.pvalue(Coins(lambda k: k / 60), float(observed))


class Loss(sp.Sliding):
    n, width, probabilities = 5, 1, (0.1, 0.7, 0.2)

    def __init__(self, worst):
        self.worst = worst

    def score(self, windows):
        return np.array([0, 1, self.worst])[windows[:, 0]]


class FirstFour(sp.Permuted):
    n = 8

    def __init__(self, values):
        self.values = np.array(values)

    def statistic(self, states):
        return self.values[states[:, :4]].sum(axis=1)


@pytest.mark.parametrize("worst", [1e9, 1e13])
def test_one_huge_value_makes_no_ties_of_whole_numbers(worst):
    found = sp.pvalue(Loss(worst), 3, "less")
    truth = 0.8**5 * stats.binom.cdf(3, 5, 7 / 8)
    assert abs(found.pvalue - truth) < 4 * np.sqrt(truth / 99_999)  # four standard errors
    assert_close(
        sp.pvalue(FirstFour([1, 2, 3, 4, 5, 6, 7, worst]), 10, "less").pvalue, 1 / 70, rtol=1e-6
    )


@pytest.mark.filterwarnings("error")
def test_one_huge_value_makes_no_ties_of_fractions():
    model = FirstFour([-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 999_999_999])
    assert_close(sp.pvalue(model, -0.6, "less").pvalue, 1 / 70, rtol=1e-6)


def test_an_observed_value_too_coarse_for_the_law_gets_a_warning():
    class Shifted(sp.Sliding):
        n, width, probabilities = 10**6, 1, (0.5, 0.5)

        def score(self, windows):
            return 1000 + 0.5 * windows[:, 0]

    observed = np.float32(1000.2505e6)
    with pytest.warns(UserWarning, match="count as equal"):
        sp.pvalue(Shifted(), observed, "greater")
    assert not sp.pvalue(Shifted(), float(observed), "greater").warnings


@pytest.mark.filterwarnings("error")
def test_zero_is_sought_among_tiny_values_without_overflow():
    class Tiny(sp.Sliding):
        n, width, probabilities = 7, 1, (0.1, 0.85, 0.05)

        def score(self, windows):
            return np.array([0, 1e-10, 1])[windows[:, 0]]

    found = sp.pvalue(Tiny(), 0, "less")
    assert found.pvalue_high > 0.5e-7 and found.pvalue_low < 2e-7

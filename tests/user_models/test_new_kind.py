"""A new kind of state takes one file, `support/without_replacement.py`, and one line."""

import numpy as np
import pytest
from scipy import stats
from tolerances import assert_close
from without_replacement import Sample, WithoutReplacement

import stein_pipeline as sp
from stein_pipeline.user_models import kinds


@pytest.fixture(autouse=True)
def the_line_in_the_table(monkeypatch):
    monkeypatch.setitem(kinds.KINDS, WithoutReplacement, Sample)


class Marked(WithoutReplacement):
    """How many of the first `marked` members of the population are drawn: hypergeometric."""

    def __init__(self, population, n, marked):
        self.population, self.n, self.marked = population, n, marked

    def statistic(self, states):
        return (states < self.marked).sum(axis=1)


def test_it_gets_a_fit_and_bounds():
    N, n = 60, 20
    law = stats.hypergeom(N, 25, n)
    cell = sp.analyse(Marked(N, n, 25), states=500, draws=20_000, fit_states=5000)
    assert cell.status == "ok" and cell.has_coupling and cell.exchangeable
    # One of n members leaves, and one of the N − n others comes in.
    assert abs(cell.Lambda.item() - N / (n * (N - n))) < 4 * cell.Lambda_se.item()
    assert abs(cell.target_variance - law.var()) < 4 * cell.target_variance_se
    k = np.arange(-1, n + 1)
    normal = stats.norm.cdf(k, law.mean(), law.std())
    distance = max(np.abs(law.cdf(k) - normal).max(), np.abs(law.cdf(k - 1) - normal).max())
    assert abs(cell.kolmogorov - distance) < cell.kolmogorov_margin
    assert distance < cell.refined_kolmogorov_bound < 1


def test_it_gets_its_own_check():
    with pytest.raises(sp.InputError, match="must be below its population"):
        sp.analyse(Marked(5, 5, 2))


def test_its_few_states_give_an_exact_p_value():
    found = sp.pvalue(Marked(12, 5, 6), 4, "greater")
    assert found.pvalue_method == "exact"
    assert_close(found.pvalue, stats.hypergeom.sf(3, 12, 6, 5))


def test_splitting_reaches_its_far_tail():
    found = sp.pvalue(Marked(100, 30, 50), 27, "greater")
    assert found.pvalue_method == "splitting"
    assert found.pvalue_low < stats.hypergeom.sf(26, 100, 50, 30) < found.pvalue_high


def test_it_gets_a_search_for_an_embedding():
    assert sp.find_embedding(Marked(30, 10, 12), states=200).linear

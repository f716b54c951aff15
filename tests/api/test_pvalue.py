"""`pvalue` against SciPy and known tails."""

from types import SimpleNamespace

import numpy as np
import pytest
from antivoter import AntiVoter
from model_tails import Exponentials, known_tails
from pearson import Pearson
from scipy import stats
from spearman import Spearman
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.models import IID, MannWhitney, Runs

TAILS = known_tails(1e-5)


def covers(found, p, slack=1.0):
    return found.pvalue_low / slack <= p <= found.pvalue_high * slack


@pytest.mark.parametrize("k", [2500, 3000, 3020, 4000])
def test_a_built_in_law_is_exact_however_far_out(k):
    tails = {"less": stats.binom.cdf(k, 10**4, 0.3), "greater": stats.binom.sf(k - 1, 10**4, 0.3)}
    for alternative, p in (tails | {None: min(2 * min(tails.values()), 1)}).items():
        found = sp.pvalue(IID(10**4, 0.3), k, alternative)
        assert_close(found.pvalue, p, rtol=1e-6)
        assert found.pvalue_method == "exact" and found.pvalue_low == found.pvalue_high
    assert_close(found.p_reference, 2 * stats.norm.sf(abs(k - 3000) / np.sqrt(2100)), rtol=1e-6)


def test_other_exact_laws():
    x, y = np.random.default_rng(1).normal(size=(2, 20)) + np.array([[2], [0]])
    expected = stats.mannwhitneyu(x, y, method="exact")
    assert_close(
        sp.pvalue(MannWhitney(40, 0.5), expected.statistic).pvalue, expected.pvalue, rtol=1e-6
    )
    assert_close(sp.pvalue(Runs(900, 0.9, 2), 900, "greater").pvalue, 0.9**900, rtol=1e-6)
    assert_close(sp.pvalue(Spearman(7), 1.0, "greater").pvalue, 1 / 5040, rtol=1e-6)
    impossible = sp.pvalue(Runs(100, 0.5, 2), 101, "greater")
    assert impossible.pvalue_method == "below" and "so extreme" in str(impossible)


@pytest.mark.slow
@pytest.mark.parametrize("name", TAILS)
def test_splitting_finds_a_known_tail_for_each_base_class(name):
    model, value, p = TAILS[name]
    found = sp.pvalue(model, value, "greater")
    assert found.pvalue_method == "splitting" and found.pvalue_high < 3 * found.pvalue_low
    assert covers(found, p, slack=1.3)  # which makes a miss by chance about one in a thousand


def test_a_users_own_step_serves_too():
    known = AntiVoter(40)
    values, mass = known.law()
    value = values[np.cumsum(mass) > 1e-6][0]
    model = SimpleNamespace(sample=known.sample, statistic=known.statistic, step=known.step)
    found, exact = (sp.pvalue(x, value, "less") for x in (model, known))
    assert (found.pvalue_method, exact.pvalue_method) == ("splitting", "exact")
    assert covers(found, exact.pvalue, slack=1.3)


def test_draws_where_they_suffice_and_a_limit_below_the_smallest_p():
    found = sp.pvalue(Exponentials(), stats.gamma.ppf(0.01, 50))
    assert found.pvalue_method == "draws" and covers(found, 0.02, slack=1.03)
    found = sp.pvalue(Exponentials(), 200, smallest_p=1e-6)
    assert (found.pvalue_method, found.pvalue) == ("below", 1e-6) and "smallest_p" in str(found)


def test_a_model_with_no_usable_move_gets_a_limit_and_the_reason():
    found = sp.pvalue(Pearson(50, [0.5, 0.3, 0.2]), 60)
    assert (found.pvalue_method, found.alternative) == ("below", "greater")
    assert 3e-5 < found.pvalue < 4e-5 and "no move" in found.notes[0]
    assert_close(found.p_reference, stats.chi2.sf(60, 2), rtol=1e-6)
    model = Exponentials()
    drifting = SimpleNamespace(sample=model.sample, statistic=model.statistic)
    drifting.step = lambda rng, states: states + rng.random(states.shape) / 50
    assert "not reversible" in sp.pvalue(drifting, 100).notes[0]


class Pareto(Exponentials):
    def sample(self, rng, size):
        return rng.pareto(1.0, (size, 10))


class RareEvent(Exponentials):
    def statistic(self, states):
        return 1.0 * (states[:, 0] > 18) + (states[:, 1] > 3)


@pytest.mark.parametrize(
    ("model", "value", "p"), [(Pareto(), 1e10, 1e-9), (RareEvent(), 2, np.exp(-21))]
)
def test_a_tail_that_the_moves_cannot_find_gets_no_false_limit(model, value, p):
    assert covers(sp.pvalue(model, value, "greater"), p)


@pytest.mark.parametrize(
    "bad",
    [
        {"observed": np.nan},
        {"observed": 10**400},
        {"observed": [1, 2]},
        {"alternative": "upper"},
        {"smallest_p": 0},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(sp.InputError, match=next(iter(bad))):
        sp.pvalue(Runs(100, 0.5, 2), **{"observed": 1} | bad)


class NeverAllUp(sp.Glauber):
    values = (0, 1)

    def sample(self, rng, size):
        return rng.integers(2**21 - 1, size=(size, 1)) >> np.arange(21) & 1

    def statistic(self, states):
        return 1 / (21 - states.sum(axis=1))

    def log_weight(self, states):
        return np.where(states.all(axis=1), -np.inf, 0)


def test_splitting_keeps_clear_of_states_that_cannot_occur():
    found = sp.pvalue(NeverAllUp(), 1, "greater")
    assert found.pvalue_method == "splitting" and covers(found, 21 / (2**21 - 1))


class RareJump(sp.Independent):
    def sample(self, rng, size):
        return rng.random((size, 5))

    def statistic(self, states):
        return states[:, :4].sum(axis=1) + 100 * (states[:, 4] < 1e-6)


class RareLetter(sp.Sliding):
    n, width, probabilities = 30, 1, (0.5, 0.3, 0.2 - 1e-8, 1e-8)

    def score(self, windows):
        return np.array([0, 1, np.sqrt(2), 100])[windows[:, 0]]


def test_no_limit_passes_over_a_rare_jump():
    assert covers(sp.pvalue(RareJump(), 50, "greater"), 1e-6)
    found = sp.pvalue(RareLetter(), 100, "greater")
    assert covers(found, 3e-7) and "too rare" in str(found) and "no lattice" in str(found)

"""Far tails by splitting, against exact laws."""

import pickle
from dataclasses import replace
from math import comb

import numpy as np
import pytest
from far_tails import CASES, coverage
from maps import lattice, ones_on_a_ring, ring
from scipy import sparse

import stein_pipeline as sp
from stein_pipeline.estimation import pvalues, splitting, threads

FAST = {"permutations": 999, "bound": False}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_intervals_cover(case):
    found = np.concatenate([coverage(case, p, range(15)) for p in (1e-5, 1e-12)])
    covered, ratio, width = found.T
    assert covered.sum() >= 24  # fewer has the chance 0.0006 at 95%
    assert abs(ratio.mean() - 1) < 4 * ratio.std() / np.sqrt(len(ratio)) < 0.3
    assert np.median(width) < 4


def test_a_far_tail_gets_a_verdict():
    y, p = ones_on_a_ring(400, 12, 1e-9)
    result = sp.moran(ring(400), y, **FAST)
    assert result.pvalue_method == "splitting" and 0.5 < result.pvalue / p < 2
    assert result.pvalue_low < result.pvalue < result.pvalue_high
    assert result.p_permutation == 1 / 1000
    assert f"10^{np.log10(p) - result.log10_p_normal:.0f} times too small" in result.verdict


def test_below_the_smallest_p_there_is_only_a_limit():
    y, p = ones_on_a_ring(200, 100, 1e-11)
    result = sp.moran(ring(200), y, smallest_p=1e-7, **FAST)
    assert p < 1e-9 and result.pvalue_method == "below"
    assert (result.pvalue_low, result.pvalue, result.pvalue_high) == (0, 1e-7, 1e-7)
    assert "< 1e-07" in str(result) and "--smallest-p" in result.notes[-2]
    assert "cannot be confirmed" in result.verdict


def test_past_the_budget_there_is_only_a_limit(monkeypatch):
    monkeypatch.setattr(splitting, "BUDGET", 0.03)
    y, p = ones_on_a_ring(200, 100, 1e-20)
    result = sp.moran(ring(200), y, smallest_p=1e-30, **FAST)
    assert result.pvalue_method == "below" and p < result.pvalue < 0.004
    assert "budget" in result.notes[-2]


def test_splitting_that_the_permutations_contradict_is_not_used(monkeypatch):
    monkeypatch.setattr(pvalues, "split", lambda *_: splitting.Split(1e-9, 5e-10, 2e-9, 0))
    result = sp.moran(ring(200), ones_on_a_ring(200, 100, 4e-3)[0], **FAST)
    assert result.pvalue == result.p_permutation > 1e-3 and "was not used" in result.notes[-2]


@pytest.mark.parametrize(("side", "k", "noise"), [(60, 2, 0), (40, 3, 0), (40, 2, 1e-3)])
def test_cases_on_islands_get_no_false_limit(side, k, noise):
    """Only 1 in C(n, k) arrangements has them there, and the particles rarely find it."""
    w, n = sparse.block_diag([lattice(side), 1 - np.eye(k)]), side**2 + k
    y = np.append(noise * np.random.default_rng(1).normal(size=n - k), np.ones(k))
    results = [sp.moran(w, y, seed=seed, **FAST) for seed in range(2)]
    assert all(x.pvalue_high > 0.5 / comb(n, k) and x.pvalue < 1e-3 for x in results)


def test_results_do_not_depend_on_the_cores(monkeypatch):
    y = np.random.default_rng(1).poisson(0.2, (900, 6))
    y[:3, 0] = 5
    found = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        options = {"smallest_p": 1e-8, "permutations": 40_000}
        one = sp.moran(lattice(30), y[:, 0], bound=False, **options)
        found.append((one, one.null.tobytes(), sp.moran_table(lattice(30), y, **options).to_csv()))
    assert found[0] == found[1] and one.pvalue_method == "splitting"


def test_a_result_that_holds_nan_equals_its_stored_copy_and_no_other():
    y = np.arange(25.0) % 7
    one, other = (sp.moran(lattice(5), y, bound=False, seed=seed) for seed in (1, 2))
    assert np.isnan(one.kolmogorov_bound) and one == pickle.loads(pickle.dumps(one))
    assert one != other and one != replace(one, kolmogorov_bound=0.5) and one != "text"


@pytest.mark.parametrize("smallest", [0, -1, 2, np.nan, "1e-5"])
def test_the_smallest_p_is_checked(smallest):
    with pytest.raises(sp.InputError, match="smallest_p must be"):
        sp.kendall([1, 2, 3], [1, 2, 3], smallest_p=smallest)

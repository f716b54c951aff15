"""Runs: the reference values, the pair kernel bit by bit, and the guarantees."""

import enumeration as brute
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from reference_values import RUNS, runs_row
from scipy import stats
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.cubes.audit import guarantees
from stein_pipeline.models import Runs
from stein_pipeline.models.runs import classes, sampler
from stein_pipeline.quantities.variables import VARIABLES

H = ["cos_target", "sin_target", "cos_sum", "sin_sum"]


def exact(n, p, d):
    return sp.analyse(Runs(n, p, d), states=0, draws=0)


@pytest.mark.slow
@pytest.mark.parametrize("row", RUNS, ids=lambda row: f"{row['n']:g}-{row['p']}-{row['d']:g}")
def test_reference_values(row):
    cell = exact(row["n"], row["p"], row["d"])
    found = {h: cell.distance_exact.sel(h=h) for h in H}
    found["projected_bound_target"] = cell.projected_bound_exact.sel(h="sin_target")
    for name in set(row) - {"n", "p", "d", "A_given_W"}:
        value = found[name] if name in found else cell[f"{name}_exact"]
        assert_close(value, row[name], rtol=1e-8, err_msg=name)
    assert cell.status == "ok"


@pytest.mark.parametrize(("n", "p", "d"), [(8, 0.5, 2), (8, 0.1, 3), (8, 0.9, 4)])
def test_conditioning_on_W_can_only_lower_A(n, p, d):
    chain, cell = brute.runs(n, p, d), exact(n, p, d)
    _, which = np.unique(chain.V.round(9), axis=0, return_inverse=True)
    same = which[:, None] == which
    given_W = np.tensordot(same * chain.mass / (same @ chain.mass)[:, None], chain.second, 1)
    A = cell.lambda_weight.values @ chain.sd(given_W).sum(axis=1)
    assert_close(A, runs_row(n, p, d)["A_given_W"], rtol=1e-8)
    assert cell.A_exact > A


@pytest.mark.parametrize("n", range(6, 14))
def test_exact_terms_while_the_windows_wrap(n):
    chain, cell = brute.runs(n, 0.35, 3), exact(n, 0.35, 3)
    assert_close([cell.A_exact, cell.B_exact], chain.ABC(cell.Lambda.values)[:2], rtol=1e-10)
    bound = chain.projected(cell.Lambda.values, np.eye(3)[2])[0]
    assert_close(cell.kolmogorov_bound_exact, bound, rtol=1e-10)


@pytest.mark.parametrize(("n", "d"), [(16, 8), (30, 8), (100, 8)])
def test_exact_terms_for_long_runs_agree_with_simulation(n, d):
    cell = sp.analyse(Runs(n, 0.85, d), states=10_000, draws=0)
    for name in ("A", "B", "A_prime", "kolmogorov_bound"):
        assert abs(cell[name] - cell[f"{name}_exact"]) < 4.5 * cell[f"{name}_se"] < 0.1 * cell[name]


SEGMENT, SPARE = 64 * sampler.SEGMENT, 64 * sampler.LANES


@pytest.mark.parametrize("d", [2, 4, 7, 10])
@pytest.mark.parametrize(
    "n",
    [20, 31, 32, 33, 63, 64, 65, 127, 128, 129, SPARE, SPARE + 1]
    + [SEGMENT + k for k in (0, 1, SPARE - 1, SPARE, SPARE + 1, 2 * SEGMENT + 7)],
)
def test_kernel_counts_every_site_of_its_own_bits(n, d):
    counts = sampler.count_classes(np.random.default_rng(n), 2, n, 0.8, d)
    state = sampler.generators(np.random.default_rng(n))
    for found in counts:
        words = np.empty(-(-n // SPARE) * sampler.LANES, np.uint64)
        sampler.random_words(state, sampler.binary_digits(0.8), words)
        bits = np.unpackbits(words.view(np.uint8), bitorder="little")[:n].astype(int)
        left = np.cumprod([np.roll(bits, k) for k in range(1, d)], axis=0).sum(axis=0)
        right = np.cumprod([np.roll(bits, -k) for k in range(d - 1, 2 * d - 2)], axis=0).sum(axis=0)
        old = sum(np.roll(bits, -k) << k for k in range(d - 1))
        kind = classes.of(d).kind[(left * d + right) << (d - 1) | old]
        assert_array_equal(found, np.bincount(kind, minlength=len(found)))


@pytest.mark.parametrize("d", range(2, 11))
def test_every_grouping_of_sites_gives_the_same_counts(d, monkeypatch):
    groupings = {sampler.sites_per_update(10**k, d) for k in range(10)}
    found = []
    for k in (1, *groupings):
        monkeypatch.setattr(sampler, "sites_per_update", lambda n, d, k=k: k)
        found.append(sampler.count_classes(np.random.default_rng(1), 1, 50_001, 0.9, d))
    assert all((counts == found[0]).all() for counts in found)


@pytest.mark.parametrize("p", [0.5, 0.25, 0.37, 1 / 3, 1e-5, 1 - 1e-5])
def test_bits_are_independent_and_have_probability_p(p):
    words = np.empty(2**18, np.uint64)
    sampler.random_words(
        sampler.generators(np.random.default_rng(1)), sampler.binary_digits(p), words
    )
    both = {"bits": words[::2] & words[::2] >> np.uint64(1) & np.uint64(0x5555555555555555)}
    both |= {"words": words[::2] & words[1::2], "rounds": words[: 2**17] & words[2**17 :]}
    assert stats.binomtest(int(np.bitwise_count(words).sum()), 2**24, p).pvalue > 1e-4
    for name, x in both.items():
        trials = 2**22 if name == "bits" else 2**23
        assert stats.binomtest(int(np.bitwise_count(x).sum()), trials, p * p).pvalue > 1e-4


def test_the_largest_n():
    model = Runs(10**9, 0.37, 10)
    W = model.draw(np.random.default_rng(1), 20_000)
    assert_close(np.cov(W.T), model.embedding.Sigma, atol=0.1)
    moments = model.simulate(np.random.default_rng(1), 1)
    assert_close(moments.drift, -moments.W @ model.embedding.Lambda.T, atol=1e-14)
    assert abs(moments.W).max() < 7


def test_the_law_of_a_large_circle_has_the_moments_of_4_7():
    for p in (0.02, 0.5, 0.9999):
        x, mass = Runs(10**6, p, 4).exact_law()
        assert_close([mass.sum(), mass @ x, mass @ x**2], [1, 0, 1], atol=1e-6)


def test_past_the_limit_the_law_is_nan_with_a_reason():
    cell = exact(10**7 + 1, 0.5, 2)
    assert np.isnan([cell.kolmogorov_exact, cell.wasserstein_exact]).all()
    assert "10,000,000" in cell.notes.item()


def test_an_event_that_almost_never_happens():
    cell = sp.analyse(Runs(100, 1e-6, 4), states=200, draws=1000)
    assert cell.rare and "too few events" in cell.status.item()
    assert np.isnan([cell.A, cell.A_se]).all()
    assert (cell.distance_se > 0).all()
    # U is 0 but for an event of probability 10⁻²², which adds E|U| ≈ 10⁻¹¹.
    assert_close([cell.kolmogorov_exact, cell.wasserstein_exact], [0.5, (2 / np.pi) ** 0.5], 1e-9)


near_zero = st.floats(-12, -0.3).map(lambda x: 10**x)


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.floats(0, 9), st.one_of(near_zero, near_zero.map(lambda x: 1 - x)), st.integers(2, 6))
def test_no_distance_exceeds_a_guarantee(log_n, p, d):
    cell = exact(max(2 * d, int(10**log_n)), p, d)
    assert cell.bound_exact.notnull().all() and cell.distance_exact[:4].notnull().all()
    for distance, bound in guarantees(cell):
        # Runs have no bound of Chatterjee and Meckes, and no exact law past n = 10⁷.
        if bound != "chatterjee_meckes_bound" and (cell.n <= 10**7 or "h" in cell[bound].dims):
            if VARIABLES[bound].joint and "too nearly singular" in cell.notes.item():
                assert cell[bound].isnull()
            else:
                assert (cell[distance] <= cell[bound]).values.ravel()[:4].all(), bound
    assert (cell.bound_exact <= cell.closed_form_bound).all()
    assert cell.lambda_weight.max() <= cell.lambda_weight_bound * (1 + 1e-12)


def test_the_univariate_bound_stalls_while_2_2_converges():
    small, large = exact(10**6, 0.5, 2), exact(10**8, 0.5, 2)
    assert_close([small.unembedded_remainder_exact, large.unembedded_remainder_exact], 0.1**0.5)
    assert 19 * 0.1**0.5 < large.univariate_bound_exact < small.univariate_bound_exact < 6.5
    assert_close(small.bound_exact / large.bound_exact, 10)


def test_proposition_2_8_as_p_tends_to_one():
    added = [
        (c.singular_bound_exact - c.bound_exact)[1]
        for c in (exact(100, 1 - q, 3) for q in (1e-3, 1e-4))
    ]
    assert_close(added[0] / added[1], 10, rtol=0.01)
    nearly = exact(100, 1 - 1e-12, 3)
    assert (
        nearly["rank"] == 3 and np.isnan(nearly.A_prime_exact) and "singular" in nearly.notes.item()
    )


@pytest.mark.slow
@pytest.mark.parametrize("epsilon", [0.001, 0.01, 0.3, 0.7, 5])
def test_required_n_is_the_smallest(epsilon):
    needed = sp.required_n(epsilon, p=0.5, d=3).sel(h="sin_target")
    assert len(needed) == 10
    for name in needed.drop_vars("closed_form_bound"):
        n = int(needed[name])
        if name == "convex_bound" and epsilon == 0.001:  # past the largest n of a model
            assert_close(n, 1e9 * (exact(10**9, 0.5, 3).convex_bound_exact / epsilon) ** 3, 1e-3)
            continue
        assert exact(n, 0.5, 3).sel(h="sin_target")[f"{name}_exact"] <= epsilon
        assert n == 6 or exact(n - 1, 0.5, 3).sel(h="sin_target")[f"{name}_exact"] > epsilon
    at_100 = exact(100, 0.5, 3).closed_form_bound.sel(h="sin_target")
    assert_close(needed.closed_form_bound, 100 * (at_100 / epsilon) ** 2, rtol=1e-6)

"""Standard errors, margins and known means, each against its formula written out plainly."""

from dataclasses import replace

import enumeration as brute
import numpy as np
import pytest
from scipy import stats
from tallies import empirical_distances
from tolerances import assert_close

from stein_pipeline import theory
from stein_pipeline.estimation.draws import REFIT_DRAWS, tally
from stein_pipeline.estimation.jackknife import GROUPS, Sums, estimate_terms, gaps, summarise
from stein_pipeline.estimation.missed_states import missed_states
from stein_pipeline.estimation.moments import (
    ConditionalMoments,
    features,
    known_means,
    rows_of,
    rows_of_moves,
)
from stein_pipeline.models import Matrices
from stein_pipeline.quantities.layout import condensed, layout
from stein_pipeline.quantities.terms import terms
from stein_pipeline.theory import Embedding

ONE = Embedding([[0.5]], [[1.0]], 0)  # then T = E[Δ² | X], A = 2 sd(T) and B = 2 E|Δ|³
SIGMA = np.array([[2.0, 0.6], [0.6, 0.5]])
TWO = Embedding(np.eye(2), SIGMA, 1)


def standard_error(left_out):
    k = len(left_out)
    return (
        np.sqrt((k - 1) * np.var(left_out, axis=0))
        * stats.t.ppf(0.975, k - 1)
        / stats.norm.ppf(0.975)
    )


def sums_of(T, fits=(ONE,), third=1.0, first=0, W=1.0, R=0.0):
    """T is (states, batches). R is the remainder under the first fit."""
    W = np.reshape(W, (-1, 1)) * np.ones((len(T), 1))
    x = np.asarray(T, dtype=float).reshape(len(T), 1, -1, 1).repeat(len(fits), axis=1)
    two, third = np.concatenate([0 * x, 0 * x], axis=-1), np.reshape(third, (-1, 1, 1, 1)) + 0 * x
    rows = rows_of(
        ONE,
        drift=(R - W * fits[0].Lambda.item())[:, None, None] + 0 * x,
        second=x,
        third=third,
        third_hat=third,
        abs_G_delta=two,
        abs_G_delta_squared=two + 1,
        abs_delta_cubed=third,
        abs_G_delta_cubed=two + 1,
    )
    return summarise(list(fits), ConditionalMoments(W, rows, np.zeros((0, 1))), first)


def test_known_means_by_enumeration():
    b, c = np.random.default_rng(1).exponential(size=(2, 5, 5))
    chain, e = brute.permutation_statistic(brute.product_array(b, c)), Matrices(b=b, c=c).embedding
    rows = rows_of_moves(e, chain.Delta.swapaxes(1, 2), chain.chance[None])
    means, where = condensed(e, chain.mass @ features(e, rows, chain.V)), layout(4, e.rank)
    for given, unknown in ((True, 9), (False, 9 + 4 + 2 * e.rank + 2)):
        known = known_means(e, given)
        assert_close(known[~np.isnan(known)], means[~np.isnan(known)], rtol=1e-9, atol=1e-12)
        assert np.isnan(known).sum() == unknown and np.isnan(known[where["third"]])


def test_the_convex_set_bound_takes_each_term_in_its_place():

    where = layout(2, 2)
    means, sds = np.zeros((2, 1, max(part.stop for part in where.values())))
    means[:, where["third_hat"]], sds[:, where["second_hat"]] = 0.05, 0.002
    sds[:, where["R"]] = sds[:, where["R_hat"]] = 0.0005
    found = terms(TWO, np.eye(2), means, sds)
    A, B, C = 0.008, 0.05, 0.001
    t = np.geomspace(1e-5, 0.1, 200_001)
    least = np.min((A / 2 + 2 * C) * np.log(1 / t) + B / (2 * t**0.5) + C + 2 * (2 * t) ** 0.5)
    assert_close(
        [found[x][0] for x in ("A_prime", "B_prime", "C_prime", "nonsmooth_bound")],
        [A, B, C, least],
        rtol=1e-7,
        atol=1e-12,
    )
    assert_close((found["singular_bound"] - found["bound"])[0, 4], 2.7 / 2, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("size", [7, 120])
def test_the_jackknife_leaves_out_each_group(size):
    T, third = np.random.default_rng(2).exponential(size=(2, size))
    found = estimate_terms([ONE], None, sums_of(T, third=third, first=3), exchangeable=False)
    rests = [np.arange(size) % GROUPS != k for k in range(min(size, GROUPS))]
    assert_close([found["A"], found["B"]], [2 * T.std(ddof=1), third.mean()], rtol=1e-9, atol=1e-12)
    assert_close(
        found["A_se"],
        standard_error([2 * T[rest].std(ddof=1) for rest in rests]),
        rtol=1e-9,
        atol=1e-12,
    )
    assert_close(
        found["B_se"], standard_error([third[rest].mean() for rest in rests]), rtol=1e-9, atol=1e-12
    )
    assert not found["A_is_noise"]


def test_squares_are_taken_about_the_known_mean():
    T = 0.6 + 0.01 * np.random.default_rng(3).normal(size=GROUPS)
    error = standard_error([np.delete(T, k).mean() for k in range(GROUPS)])
    found = estimate_terms([ONE], None, sums_of(T))
    assert_close(
        found["A"],
        2 * np.sqrt(T.var(ddof=1) + (1 - T.mean()) ** 2 - error**2),
        rtol=1e-7,
        atol=1e-12,
    )
    assert_close(found["kolmogorov_bound"], found["A"] / 2, atol=1e-12)
    claimed = estimate_terms([replace(ONE, claimed=["Sigma"])], None, sums_of(T))
    assert_close(
        claimed["kolmogorov_bound"], np.hypot(T.std(ddof=1), 1 - T.mean()), rtol=1e-9, atol=1e-12
    )


def test_refits_add_their_error_and_excuse_a_gap():
    rates = 0.5 + 0.002 * np.array([0, -1, 1, 2, -2])
    fits = [replace(ONE, Lambda=[[rate]]) for rate in rates]
    T = 1 + 0.01 * np.repeat([1, -1], GROUPS)
    fit_error = standard_error(2 * rates[1:])
    near = estimate_terms(fits, None, sums_of(T + 2.5 * fit_error, fits))
    assert_close(near["A"], 2 * T.std(ddof=1), rtol=1e-9, atol=1e-12)
    assert_close(near["A_se"], standard_error(T.std(ddof=1) / rates[1:]), rtol=1e-6, atol=1e-12)
    far = estimate_terms(fits, None, sums_of(T + 5 * fit_error, fits))
    assert_close(far["A"], 2 * np.hypot(T.std(ddof=1), 2 * fit_error), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(("signal", "resolved"), [(0.0, False), (0.15, False), (0.6, True)])
def test_the_noise_of_sampled_steps(signal, resolved):
    rng = np.random.default_rng(4)
    T = 1 + signal * rng.normal(size=(200, 1)) + rng.normal(size=(200, 16))

    def variance(x):
        return x.mean(axis=1).var(ddof=1) - x.var(axis=1, ddof=1).mean() / 16

    rests = [variance(T[np.arange(200) % GROUPS != k]) for k in range(GROUPS)]
    found, error = (
        estimate_terms([ONE], None, sums_of(T), exchangeable=False),
        standard_error(rests),
    )
    assert (variance(T) > 3 * error) == resolved != found["A_is_noise"]
    A = 2 * np.sqrt(variance(T) if resolved else max(variance(T), 0) + 2 * error)
    assert_close(
        [found["A"], found["A_se"]],
        [A, standard_error(2 * np.sqrt(rests)) if resolved else A],
        rtol=1e-9,
        atol=1e-12,
    )


@pytest.mark.parametrize("side", [1, -1])
def test_each_half_is_judged_by_the_variance_of_the_other(side):
    def missed(even, odd, e=ONE):
        T = np.empty(80)
        T[0::2], T[1::2] = 1 + side * even + 0.01 * signs, 1 + side * odd + 0.03 * signs
        return missed_states([e], sums_of(T, [e]))

    signs = np.repeat([1, -1], 20)
    even, odd = stats.t.isf(1e-4, 39) * np.array([0.03, 0.01]) / np.sqrt(39)
    seen = 1 + side * 1.001 * (even + odd) / 2
    assert missed(1.001 * even, 1.001 * odd).endswith(f"has the mean 1, but theirs is {seen:.3g}")
    assert not missed(0.999 * even, 9 * odd) and not missed(9 * even, 0.999 * odd)
    assert not missed(9 * even, -9 * odd)
    claimed = replace(ONE, claimed=["Sigma"])
    assert missed(even + 0.201, odd + 0.201, claimed) and not missed(even + 0.199, 1, claimed)


def test_halves_of_two_sizes_have_their_own_degrees_of_freedom():
    def missed(even, odd):
        return missed_states(
            [ONE], sums_of(1 + np.array([even - 0.01, odd - 0.03, even, odd + 0.03, even + 0.01]))
        )

    even, odd = stats.t.isf(1e-4, [1, 2]) * [0.03 * (2 / 3) ** 0.5, 0.01 / 2**0.5]
    assert missed(1.01 * even, 1.01 * odd)
    assert not missed(0.99 * even, 2 * odd) and not missed(2 * even, 0.99 * odd)


def test_sampled_steps_are_no_missed_states():
    T = 1 + np.random.default_rng(7).normal(size=(50, 200, 16))
    assert not any(missed_states([ONE], sums_of(x)) for x in T)


def test_a_sample_may_miss_half_of_the_targets_variance():
    T = np.ones(80)
    assert not missed_states([ONE], sums_of(T, W=0.51**0.5))
    assert missed_states([ONE], sums_of(T, W=0.49**0.5)).endswith("mean 1, but theirs is 0.49")


def test_R_has_a_known_mean_only_where_W_has():
    sums = sums_of(np.ones(GROUPS), R=0.1)
    assert_close(estimate_terms([ONE], None, sums)["C"], 0.2, rtol=1e-9, atol=1e-12)
    assert_close(gaps([replace(ONE, claimed=["Lambda"])], sums.mean[:1]), 0, rtol=1e-9, atol=1e-12)
    assert_close(gaps([ONE] * 2, sums.mean[:2]), 0, rtol=1e-9, atol=1e-12)
    assert_close(gaps([ONE] * 3, sums.mean[:3]), 0, rtol=1e-9, atol=1e-12)


def test_a_refit_centres_W_on_its_own_mean():
    rows = rows_of_moves(ONE, np.full((1, 1, 1), -1.0), np.ones((1, 1)))
    f, where = (
        features(replace(ONE, shift=np.array([0.4])), rows, np.array([[3.0]]))[0],
        layout(1, 1),
    )
    assert_close(
        [f[where["R"]], f[where["U_squared"]]], [[-1 + 0.5 * 2.6], [2.6**2]], rtol=1e-9, atol=1e-12
    )


def test_a_variance_is_resolved_from_three_standard_errors():
    rng = np.random.default_rng(4)
    signal, noise, seen = rng.normal(size=(200, 1)), rng.normal(size=(200, 16)), set()
    for size in np.linspace(0.1, 0.3, 21):
        T = 1 + size * signal + noise
        rests = [T, *(T[np.arange(200) % GROUPS != k] for k in range(GROUPS))]
        v = [x.mean(axis=1).var(ddof=1) - x.var(axis=1, ddof=1).mean() / 16 for x in rests]
        z = v[0] / standard_error(v[1:])
        seen.add(int(z))
        assert estimate_terms([ONE], None, sums_of(T), False)["A_is_noise"] == (z < 3)
    assert {2, 3} <= seen


def test_sums_merge_their_noise_and_count_their_states():
    x = np.arange(6.0)[:, None]
    first, second = (Sums.of(np.array([0, 0, 1]), 2, x[k : k + 3], x[k : k + 3]) for k in (0, 3))
    total = first + second
    assert_close(
        [total.noise[:, 0], total.mean[:, 0], total.squares[:, 0]],
        [[8, 7], [2, 3.5], [10, 4.5]],
        rtol=1e-9,
        atol=1e-12,
    )
    empty = Sums.of(np.array([0]), 2, x[:1], x[:1]) + Sums.of(np.array([1]), 2, x[5:], x[5:])
    assert_close(empty.mean[:, 0], [0, 5], rtol=1e-9, atol=1e-12)
    assert sums_of(np.ones(9), [ONE, ONE]).states == 9


W = np.random.default_rng(5).multivariate_normal([0.3, 0.05], SIGMA, 3001)


def drawn(fits, W=W):
    return empirical_distances(fits, [tally(fits, part) for part in np.array_split(W, 2)])


def test_distances_and_margins_from_draws():
    found, U, N = drawn([TWO]), W[:, 1] / np.sqrt(0.5), len(W)
    total = W.sum(axis=1) / np.sqrt(3.7)
    h = np.array([np.cos(U), np.sin(U), np.cos(total), np.sin(total), np.exp(-(W**2).sum(1) / 2)])
    normal = [np.exp(-0.5), 0, np.exp(-0.5), 0, (3 * 1.5 - 0.36) ** -0.5]
    se = np.hypot(stats.sem(h, axis=1), 3 / N)
    assert_close(
        [found["distance"], found["distance_se"]],
        [abs(h.mean(axis=1) - normal), se],
        rtol=1e-9,
        atol=1e-12,
    )
    assert np.array_equal(found["distance_is_noise"], found["distance"] < 3 * se)
    assert_close(
        found["kolmogorov_margin"],
        np.sqrt(np.log(40) / (2 * N)) + 0.2 / 4096,
        rtol=1e-9,
        atol=1e-12,
    )
    F = np.arange(1, N) / N
    spread = np.sqrt(F * (1 - F)) @ np.diff(np.sort(U))
    assert_close(
        found["wasserstein_margin"],
        (spread + np.sqrt(19)) / np.sqrt(N) + 0.5 / 4096,
        rtol=2e-5,
        atol=1e-12,
    )
    quantiles = np.quantile(U, (np.arange(100) + 0.5) / 100, method="inverted_cdf")
    assert (abs(found["target_quantile"] - quantiles) <= 0.5 / 4096).all()
    for name in ("kolmogorov", "wasserstein", "convex_distance"):
        assert found[f"{name}_is_noise"] == (found[name] <= found[f"{name}_margin"])


@pytest.mark.parametrize("change", ["shifted", "wider", "one sign", "corners"])
def test_the_convex_distance_is_the_largest_gap_over_its_sets(change):
    Z = np.random.default_rng(6).normal(size=(3000, 2))
    Y = {
        "shifted": Z + 0.2,
        "wider": 1.3 * Z,
        "one sign": abs(Z) * np.sign(Z[:, :1]),
        "corners": Z[:, :1] * np.column_stack([np.ones(3000), np.sign(Z[:, 1])]),
    }[change]
    values, vectors = np.linalg.eigh(SIGMA)
    W = Y @ (vectors * np.sqrt(values)) @ vectors.T
    c, Phi = np.arange(-127, 128) / 16, stats.norm.cdf
    sets = [(x, Phi(c)) for x in (W.sum(axis=1) / np.sqrt(3.7), *Y.T)]
    sets += [(np.hypot(*Y.T), stats.chi.cdf(c, 2)), (Y.max(axis=1), Phi(c) ** 2)]
    sets += [(abs(Y).max(axis=1), stats.halfnorm.cdf(c) ** 2)]
    largest = max(abs((x[:, None] < c).mean(axis=0) - law).max() for x, law in sets)
    found, margin = drawn([TWO], W), np.sqrt(np.log(7 * 40) / 6000) + 0.2 / 4096
    distance = max(largest, found["kolmogorov"])
    assert_close(
        [found[f"convex_distance{x}"] for x in ("", "_margin", "_lower")],
        [distance, margin, distance - margin],
        rtol=1e-9,
        atol=1e-12,
    )


def test_a_fit_widens_every_margin():
    shifts, variances = np.array([0, 0.01, -0.02, 0.03]), np.array([1, 1.04, 0.98, 1.01])
    fits = [
        replace(ONE, Sigma=[[v]], shift=np.array([s]))
        for s, v in zip(shifts, variances, strict=True)
    ]
    x = W[:, 1:] / np.sqrt(0.5)
    plain, fitted = drawn(fits[:1], x), drawn(fits, x)
    mean, sd, variance = (standard_error(y[1:]) for y in (shifts, np.sqrt(variances), variances))
    for name, added in (
        ("kolmogorov", 3 * (0.4 * mean + 0.25 * sd)),
        ("wasserstein", 3 * (mean + 0.8 * sd)),
        ("convex_distance", 1.5 * np.sqrt(mean**2 + variance**2 / 2)),
    ):
        assert_close(
            fitted[f"{name}_margin"] - plain[f"{name}_margin"], added, rtol=1e-9, atol=1e-12
        )
    sines = sum(
        len(block)
        / len(x)
        * np.sin((block[:REFIT_DRAWS] - shifts[1:]) / variances[1:] ** 0.5).mean(0)
        for block in np.array_split(x, 2)
    )
    assert_close(
        fitted["distance_se"][1],
        np.hypot(plain["distance_se"][1], standard_error(sines)),
        rtol=1e-9,
        atol=1e-12,
    )


def test_only_the_targets_fit_widens_its_margin():
    fits = [replace(TWO, shift=np.array([x, 0])) for x in (0, 0.1, -0.1, 0.2)]
    assert_close(
        drawn(fits)["kolmogorov_margin"], drawn([TWO])["kolmogorov_margin"], rtol=1e-9, atol=1e-12
    )


def test_draws_beyond_the_histogram_count_in_full():
    found = drawn([ONE], np.array([[-20.0], [20.0]]))
    assert_close(found["wasserstein"], 20 - np.sqrt(2 / np.pi), rtol=2e-5, atol=1e-12)


def test_a_sum_that_is_constant_is_no_direction():
    e = theory.Embedding(np.eye(2), [[1, -1], [-1, 1]], 1)
    x = W[:, 1] / np.sqrt(0.5)
    found = drawn([e], np.column_stack([-x, x]))
    assert np.isnan(found["distance"][2:4]).all() and found["convex_distance"] < 0.06
    assert_close(
        found["convex_distance_margin"],
        np.sqrt(np.log(5 * 40) / 6002) + 0.2 / 4096,
        rtol=1e-9,
        atol=1e-12,
    )

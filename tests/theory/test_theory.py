"""The theorems, against closed forms and numerical differentiation."""

import numpy as np
import pytest
from scipy import optimize
from tolerances import assert_close

from stein_pipeline import theory
from stein_pipeline.models import CyclicChain, Runs
from stein_pipeline.theory import smooth

RUNS = Runs(50, 0.4, 2).embedding


def test_theorem_2_1_by_hand():
    assert_close(theory.lambda_weights(np.array([[1.0, 0], [-1, 2]])), [1.5, 0.5])
    bound = theory.smooth_bound(
        4.0, 12.0, 1.0, np.array([1, 10, 100]), np.array([[1, -4], [-4, 16]])
    )
    assert bound == 10 + 100 + 1 + 0.5 * 2 * 4 * 10


def test_theorem_4_1_by_hand():
    assert_close(theory.runs_bound(100, 0.75, 4, np.ones(3)), (416 * 128 + 960 * 1024) * 128 / 90)


def test_the_bounds_for_sums_by_hand():
    h = [3, 5, 7]
    assert_close(theory.iid_bound(100, 4, 6, 16, h), 0.4 * (5 + 28))
    assert_close(theory.chatterjee_meckes_bound(100, 4, 6, 8, h), (8 * 1.5 * 3 + 256 * 30) / 10)
    with pytest.raises(ValueError, match="between 0 and 1"):
        theory.runs_bound(100, 1.5, 2, h)


def test_where_the_theory_has_no_value():
    assert np.isnan(theory.nonsmooth_bound(0, 4.1, 0, 1))  # T′ = B′/4
    assert np.isfinite(theory.nonsmooth_bound(0, 3.9, 0, 1))
    with pytest.raises(ValueError, match="quadrature points"):
        theory.stein_solution(np.sum, np.eye(2), nodes=1001)


def test_the_stein_solution_of_a_square():
    f = theory.stein_solution(lambda w: w[:, 0] ** 2, [[1.0]])
    assert_close([f([0]), f([3])], [0.5, -4])


def test_one_column_has_no_remainder_without_the_embedding():
    assert_close(theory.unembedded_remainder(theory.Embedding([[0.5]], [[2]], 0)), [0, 0.5])


@pytest.mark.parametrize("k", range(5))
def test_the_stein_solution_satisfies_2_4(k):
    def h(w):
        return smooth.evaluate(RUNS, w)[k]

    f, step, w = theory.stein_solution(h, RUNS.Sigma, nodes=60), 1e-3, np.array([0.7, -1.3])
    e = step * np.eye(2)
    gradient = np.array([f(w + x) - f(w - x) for x in e]) / (2 * step)
    hessian = np.array(
        [[f(w + x + y) - f(w + x - y) - f(w - x + y) + f(w - x - y) for x in e] for y in e]
    )
    left = (RUNS.Sigma * hessian).sum() / (4 * step**2) - w @ gradient
    assert_close(left, h(w[None])[0] - smooth.normal_expectations(RUNS.Sigma)[k], atol=1e-5)
    assert abs(gradient).max() <= smooth.derivative_norms(RUNS)[0, k]  # (2.5)


def test_derivative_norms_are_the_largest_partial_derivatives():
    x = np.linspace(-5, 5, 501)
    points = np.stack(np.meshgrid(x, x, indexing="ij"), axis=-1).reshape(-1, 2)
    derivatives = [smooth.evaluate(RUNS, points).reshape(5, 501, 501)]
    for norms in smooth.derivative_norms(RUNS):
        derivatives = [np.diff(f, axis=axis) / 0.02 for f in derivatives for axis in (1, 2)]
        assert_close(np.max([abs(f).max(axis=(1, 2)) for f in derivatives], axis=0), norms, 1e-3)


def test_standardising_makes_lambda_symmetric_for_an_exchangeable_pair():
    S, Lambda_hat = theory.standardise(RUNS.Lambda, RUNS.Sigma)
    assert_close(S @ RUNS.Sigma @ S, np.eye(2), atol=1e-14)
    assert_close(Lambda_hat, Lambda_hat.T)
    assert_close(theory.sigma_tilde(RUNS.Lambda, RUNS.Sigma), RUNS.Sigma)
    with pytest.raises(ValueError, match="singular"):
        theory.standardise(np.eye(2), np.ones((2, 2)))


def test_example_5_1_is_asymmetric():
    e = CyclicChain(10, 5).embedding
    assert_close(theory.asymmetry(e.Lambda, e.Sigma), 1)
    second = e.Lambda @ e.Sigma + e.Sigma @ e.Lambda.T  # (5.4)
    assert_close(
        theory.sigma_tilde(e.Lambda, e.Sigma), second @ np.linalg.inv(e.Lambda).T / 2, atol=1e-14
    )


def test_corollary_3_1_is_the_minimum_of_appendix_A():
    A, B, C, d = 0.01, 0.05, 0.002, 3

    def bracket(t):
        return (A / 2 + C * d) * np.log(1 / t) + B / (2 * t**0.5) + C + 2 * (d * t) ** 0.5

    least = optimize.minimize_scalar(bracket, bounds=(1e-9, 1), options={"xatol": 1e-12}).fun
    assert_close(theory.nonsmooth_bound(A, B, C, d), least)
    assert np.isnan(theory.nonsmooth_bound(5.0, 5.0, 0.0, d))


def test_lemma_B_1():
    assert_close(theory.lambda_weight_bound([[2, 0, 0], [-3, 2, 0], [-3, -3, 2]]), 2.5**2 / 2)
    rng = np.random.default_rng(1)
    for _ in range(100):
        Lambda = np.tril(rng.normal(size=(4, 4)))
        assert theory.lambda_weights(Lambda).max() <= theory.lambda_weight_bound(Lambda)
    with pytest.raises(ValueError, match="lower triangular"):
        theory.lambda_weight_bound(np.ones((2, 2)))


def test_proposition_2_8_bounds_the_gap_between_two_normal_laws():
    limit, t = np.array([[1.0, 2], [2, 4]]), RUNS.t[0]
    bound = theory.covariance_bound(RUNS.Sigma, limit, smooth.derivative_norms(RUNS))
    assert_close(bound[4], abs(RUNS.Sigma - limit).sum() / 2)
    assert abs(np.exp(-0.5) - np.exp(-t @ limit @ t / 2)) <= bound[0]

"""The joint and second-order bounds: each step of their proofs, and the bounds beside truths."""

from dataclasses import replace

import enumeration as brute
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline import theory
from stein_pipeline.estimation.moments import features, rows_of_moves
from stein_pipeline.quantities.layout import condensed
from stein_pipeline.quantities.terms import terms
from stein_pipeline.theory import joint, target_bounds
from stein_pipeline.theory.normal import LEVELS

TERMS = ("J1", "J3", "J4", "J5")
BOUNDS = ("joint_wasserstein_bound", "convex_bound", "chi2_size_bound")


def mapped(chain, Lambda, A):
    """The chain of the columns A·V, with its Λ. A has full column rank."""
    inverse = np.linalg.pinv(A)
    off_the_range = np.eye(len(A)) - A @ inverse
    return replace(chain, V=chain.V @ A.T), A @ Lambda @ inverse + off_the_range


def chains(seed, count):
    """Random chains with one to three columns and R ≠ 0. Every other one has a singular Σ."""
    rng = np.random.default_rng(seed)
    for k in range(count):
        chain, Lambda = brute.random_chain(rng, 3 - k % 2)
        d = len(Lambda)
        yield mapped(chain, Lambda, np.vstack([np.eye(d), rng.normal(size=(k % 2, d))]))


def packages_terms(chain, Lambda, *names):
    R = chain.drift + chain.V @ Lambda.T
    e = theory.Embedding(Lambda, chain.Sigma, 0, RW=(chain.mass * R.T) @ chain.V)
    f = features(e, rows_of_moves(e, chain.Delta.swapaxes(1, 2), chain.chance[None]), chain.V)
    mean, variance = (condensed(e, x)[None] for x in (chain.mass @ f, chain.sd(f) ** 2))
    return {name: x[0] for name, x in terms(e, None, mean, np.sqrt(variance), names).items()}


def test_the_terms_are_their_definitions_whatever_the_columns():
    rng = np.random.default_rng(1)
    for chain, Lambda in chains(1, 30):
        found = packages_terms(chain, Lambda, *TERMS, *BOUNDS, "K7")
        expected = chain.joint_terms(Lambda) | {"K7": chain.K7(Lambda, np.eye(len(Lambda))[0])}
        assert expected["J4"] > 0
        for name, value in expected.items():
            assert_close(found[name], value, 1e-8, err_msg=name)
        # The map also undoes the near collinearity of the random columns, in part.
        A = rng.normal(size=Lambda.shape) @ np.linalg.pinv(
            theory.embedding.symmetric_power(chain.Sigma + 1e-3 * np.eye(len(Lambda)), 0.5)
        )
        for name, value in packages_terms(*mapped(chain, Lambda, A), *TERMS, *BOUNDS).items():
            assert_close(value, found[name], 1e-8, err_msg=name)


def wasserstein_2(x, mass):
    """Of a law on the line with the variance 1 from N(0, 1), by the coupling of quantiles."""
    order = np.argsort(x)
    edges = stats.norm.ppf(np.append(0, np.cumsum(mass[order])).clip(0, 1))
    return np.sqrt(2 + 2 * x[order] @ np.diff(stats.norm.pdf(edges)))


def test_no_truth_is_above_a_guarantee():
    rng, ratios = np.random.default_rng(2), []
    for chain, Lambda in chains(2, 100):
        found = packages_terms(chain, Lambda, *BOUNDS, "second_order_kolmogorov_bound")
        Y = chain.whitened(Lambda)[0]
        r, u = Y.shape[1], rng.normal(size=Y.shape[1])
        squares, box = (Y**2).sum(axis=1), abs(Y).max(axis=1)
        ball_gaps = (squares <= squares[:, None]) @ chain.mass - stats.chi2.cdf(squares, r)
        box_gaps = (box <= box[:, None]) @ chain.mass - (2 * stats.norm.cdf(box) - 1) ** r
        size = (squares >= stats.chi2.isf(LEVELS, r)[:, None]) @ chain.mass
        ratios.append(
            [
                wasserstein_2(Y @ u / np.linalg.norm(u), chain.mass) / found[BOUNDS[0]],
                np.abs([*ball_gaps, *box_gaps, chain.kolmogorov()]).max() / found["convex_bound"],
                (size / found["chi2_size_bound"]).max(),
                chain.kolmogorov() / found["second_order_kolmogorov_bound"],
            ]
        )
    closest = np.max(ratios, axis=0)
    assert (closest <= 1).all() and (closest > 0.2).all()


def smoothed_score(Y, mass, sigma):
    """N(σ), the L² norm of E[Y − Z/σ | Y + σZ], by Gauss and Hermite's rule in Z."""
    r = Y.shape[1]
    nodes, weights = special.roots_hermitenorm({1: 40, 2: 12, 3: 6}[r])
    index = np.indices([len(nodes)] * r).reshape(r, -1).T
    points = (Y[:, None] + sigma * nodes[index]).reshape(-1, r)
    chance = np.outer(mass, (weights / weights.sum())[index].prod(axis=1)).ravel()
    logs = np.log(mass) + (points @ Y.T - (Y**2).sum(axis=1) / 2) / sigma**2
    given = special.softmax(logs, axis=1) @ Y
    return np.sqrt(chance @ ((given - (points - given) / sigma**2) ** 2).sum(axis=1))


def test_the_smoothed_score_is_below_both_of_its_bounds():
    ratios = []
    for chain, Lambda in chains(3, 24):
        Y = chain.whitened(Lambda)[0]
        J1, J3, J4, J5 = chain.joint_terms(Lambda).values()
        for sigma in (0.3, 1, 3):
            crude = np.sqrt(Y.shape[1] * (1 + sigma**-2))
            rest = joint.HERMITE_REST * J5 / (8 * sigma**3)
            by_pair = J4 + J1 / sigma + J3 / (32**0.5 * sigma**2) + rest
            ratios.append(smoothed_score(Y, chain.mass, sigma) / np.array([crude, by_pair]))
    closest = np.max(ratios, axis=0)
    assert (closest <= 1).all() and (closest > 0.1).all()


def test_the_scores_integral_lies_between_the_distance_and_the_bound():
    rng = np.random.default_rng(4)
    sigmas = np.geomspace(1e-3, 30, 50)
    for _ in range(5):
        chain, Lambda = brute.random_chain(rng, 1)
        Y = chain.whitened(Lambda)[0]
        N = np.array([smoothed_score(Y, chain.mass, sigma) for sigma in sigmas])
        integral = integrate.trapezoid(sigmas**2 * (1 + sigmas**2) ** -1.5 * N, np.log(sigmas))
        bound = theory.joint_wasserstein_bound(**chain.joint_terms(Lambda), r=1)
        assert wasserstein_2(Y[:, 0], chain.mass) <= integral + sigmas[0] <= bound


def test_the_constants_of_the_proofs():
    z, weights = special.roots_hermitenorm(150)
    x = np.linspace(0.05, 3, 300)[:, None]
    A = 1 + x**2 + x**4 / 2
    rest = A * np.exp(x * z - 1.5 * x**2) - (1 + x * z + ((x * z) ** 2 - x**2) / 2)
    largest = (np.sqrt(rest**2 @ weights / weights.sum()) / x[:, 0] ** 3).max()
    assert joint.HERMITE_REST - 0.001 < largest < joint.HERMITE_REST

    w, slopes = np.arange(-8000, 8001) / 1000, []
    for z in np.arange(0, 400) / 100 + 1e-9:
        f = special.ndtr(np.minimum(w, z)) * special.ndtr(-np.maximum(w, z)) / stats.norm.pdf(w)
        slope = (1 + w * w) * f + w * ((w <= z) - special.ndtr(z))  # of w f(w)
        psi = np.append(0, np.cumsum(abs(np.diff(slope))))
        slopes.append(np.max(abs(psi - psi[w == 0])[w != 0] / abs(w[w != 0]).clip(0.01)))
    assert target_bounds.VARIATION - 0.01 < max(slopes) < target_bounds.VARIATION


def test_no_ball_or_cube_has_a_larger_perimeter():
    found = [joint.perimeter_bound(r) for r in (1, 2, 3, 4, 16)]
    assert_close(found, [0.7979, 0.8757, 0.9684, 1.0522, 1.7308], atol=5e-5)
    h = np.linspace(1e-9, 6, 60_001)
    for r in (1, 2, 3, 16, 40):
        swept = stats.chi.cdf(h, r) / stats.chi.pdf(h + 1e-12, r).clip(1e-300)
        swept = np.where(swept > 0, swept, np.inf) + stats.norm.sf(h) / stats.norm.pdf(h)
        assert 1 <= joint.perimeter_bound(r) * swept.min() < 1 + 1e-6
        cube = 2 * r * stats.norm.pdf(h) * (2 * stats.norm.cdf(h) - 1) ** (r - 1)
        assert max(cube.max(), stats.chi.pdf(h, r).max()) <= joint.perimeter_bound(r)
    assert_close(joint.perimeter_bound(10_000), 100 * 2 / 27**0.5, 1e-3)  # its limit over √r


@pytest.mark.parametrize("r", [1, 3, 16, 300])
@pytest.mark.parametrize("level", [0.05, 1e-9])
def test_the_size_bound_against_adaptive_quadrature(r, level):
    a = stats.chi.isf(level, r)
    for depth in (1e-7, 1e-3, 0.4):
        cost = integrate.quad(lambda t: t * t * stats.chi.pdf(a - t, r), 0, depth, epsabs=0)[0]
        ratio = theory.chi2_size_bound(cost**0.5, r, level) / stats.chi.sf(a - depth, r)
        assert 1 - 1e-12 <= ratio < 1 + 1e-8
    assert_close(theory.chi2_size_bound([9, np.nan], r, level), [r / a**2, np.nan], with_gaps=True)
    assert theory.chi2_size_bound(9, r, 0.9) == 1


def test_a_pair_that_never_moves_gets_the_caps():
    w = theory.joint_wasserstein_bound(J1=2, J3=0, J4=2, J5=0, r=4)
    assert w == 8**0.5 and theory.convex_bound(w, 4) == 1
    assert np.isnan(theory.convex_bound(theory.joint_wasserstein_bound(0, np.nan, 0, 1, 2), 2))


@pytest.mark.parametrize(("n", "p"), [(2000, 0.5), (40_000, 0.1)])
def test_the_bounds_hold_for_binomial_laws_where_they_bite(n, p):
    cell = sp.analyse(sp.models.IID(n, p, 2), 0, 0)
    k = np.arange(int(n * p) - 600, int(n * p) + 600)
    x, mass = (k - n * p) / np.sqrt(n * p * (1 - p)), stats.binom.pmf(k, n, p)
    # The coordinates are independent, so their squared costs add.
    assert 0.1 < 2**0.5 * wasserstein_2(x, mass) / cell.joint_wasserstein_bound_exact < 1
    squares, both = np.add.outer(x * x, x * x), np.outer(mass, mass)
    size = [both[squares >= stats.chi2.isf(level, 2)].sum() for level in LEVELS]
    assert (size < cell.chi2_size_bound_exact).all() and cell.chi2_size_bound_exact[-1] < 0.17
    orthants = np.cumsum(mass) ** 2 - stats.norm.cdf(x) ** 2
    assert abs(orthants).max() < cell.convex_bound_exact < 0.3
    second_order = cell.second_order_kolmogorov_bound_exact
    assert cell.kolmogorov_exact < second_order < cell.refined_kolmogorov_bound_exact


def test_the_second_order_bound_is_a_fixed_point():
    def Psi(x):
        return (
            0.02 * (0.0768 + 2 * x) ** 0.5 + 0.05 / 4 + 2.07 * 0.003 / 8 + (np.pi / 8) ** 0.5 / 1e3
        )

    found = theory.second_order_kolmogorov_bound(0, 0.02, 0.05, 1e-3, [0.003, np.nan])
    assert_close(
        found, [optimize.brentq(lambda x: Psi(x) - x, 0, 1, xtol=1e-15), np.nan], with_gaps=True
    )

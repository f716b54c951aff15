"""One suite for every model, against enumeration."""

import enumeration as brute
import numpy as np
import pytest
from scipy import stats
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.estimation.moments import row_layout
from stein_pipeline.models import (
    IID,
    CyclicChain,
    Descents,
    Inversions,
    MannWhitney,
    Matrices,
    Runs,
)

RANDOM = np.random.default_rng(1)
B, C = RANDOM.exponential(size=(2, 5, 5))
A4 = RANDOM.exponential(size=(5,) * 4)
OFF = 1 - np.eye(5)
RING = np.roll(np.eye(5), 1, axis=1)


def product(b, c):
    return lambda: (Matrices(b=b, c=c), brute.permutation_statistic(brute.product_array(b, c)))


def general(a):
    return lambda: (Matrices(a=a), brute.permutation_statistic(a))


def ranks(model, *arguments):
    return lambda: (
        model,
        brute.permutation_statistic(brute.rank_array(model.name, model.n, *arguments)),
    )


CASES = {
    "2-runs": lambda: (Runs(7, 0.3, 2), brute.runs(7, 0.3, 2)),
    "3-runs on the smallest circle": lambda: (Runs(6, 0.6, 3), brute.runs(6, 0.6, 3)),
    "4-runs with a window that wraps": lambda: (Runs(8, 0.7, 4), brute.runs(8, 0.7, 4)),
    "bernoulli": lambda: (IID(4, 0.3, 2), brute.bernoulli_sums(4, 0.3, 2)),
    "mann_whitney": ranks(MannWhitney(6, 0.34), 2),
    "descents": ranks(Descents(6)),
    "inversions": ranks(Inversions(6)),
    "three descents": ranks(Descents(3)),
    "symmetric": product((B + B.T) * OFF, (C + C.T) * OFF),
    "one symmetric": product((B + B.T) * OFF, C * OFF),
    "one antisymmetric": product(B - B.T, C * OFF),
    "neither symmetric": product(B * OFF, C * OFF),
    "regular graph": product(RING + RING.T, (C + C.T) * OFF),
    "symmetric with diagonals": product(B + B.T, C + C.T),
    "antisymmetric with diagonals": product(B - B.T + np.diag(B[0]), C),
    "product with diagonals": product(B, C),
    "general": general(A4 * OFF[:, :, None, None]),
    "general with a diagonal": general(A4),
    "cyclic_chain": lambda: (CyclicChain(2, 4), brute.cyclic_chain(2, 4)),
}
WITH_REMAINDER = {
    "neither symmetric",
    "product with diagonals",
    "general",
    "general with a diagonal",
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    model, chain = CASES[request.param]()
    return request.param, model, chain, sp.analyse(model, states=2000, draws=50_000)


def test_covariance_and_linearity(case):
    name, model, chain, cell = case
    e = model.embedding
    assert_close(cell.Sigma, chain.Sigma, atol=1e-12)
    assert cell["rank"] == np.linalg.matrix_rank(chain.Sigma, tol=1e-9)
    R = chain.drift + chain.V @ cell.Lambda.values.T
    assert (abs(R).max() > 1e-12) == (name in WITH_REMAINDER)
    RW = np.einsum("s,si,sj->ij", chain.mass, R, chain.V)
    assert_close(0 if e.RW is None else e.RW, RW, atol=1e-12)
    T = np.tensordot(chain.mass, chain.second, 1)
    satisfies_2_10 = np.allclose(T, 2 * e.Sigma @ e.Lambda.T - 2 * RW.T, atol=1e-12, rtol=0)
    assert satisfies_2_10 == bool(cell.exchangeable) == (name != "cyclic_chain")


def test_simulated_states_have_their_exact_moments(case):
    _, model, chain, _ = case
    moments = model.simulate(np.random.default_rng(2), 60, pairs=60)
    table = np.hstack([chain.V, chain.drift, chain.second.reshape(len(chain.V), -1)])
    seen = np.hstack([moments.W, moments.drift, moments.second.reshape(60, -1)])
    for row, W_next in zip(seen, moments.W_next, strict=True):
        same = abs(table - row).max(axis=1) < 1e-10
        assert same.any()
        assert (abs(chain.V[chain.after[same]] - W_next).max(axis=-1) < 1e-10).any()


def test_both_samplers_have_the_exact_law(case):
    _, model, chain, _ = case
    rng = np.random.default_rng(3)
    mix = np.sqrt(np.arange(2, 2 + chain.V.shape[1]))
    atoms, which = np.unique((chain.V @ mix).round(7), return_inverse=True)
    mass = np.bincount(which, chain.mass)
    for W in (model.draw(rng, 40_000), model.simulate(rng, 5000).W):
        nearest = np.searchsorted((atoms[1:] + atoms[:-1]) / 2, W @ mix)
        assert abs(atoms[nearest] - W @ mix).max() < 1e-6
        counts, common = np.bincount(nearest, minlength=len(atoms)), mass * len(W) >= 5
        pooled = [np.append(x[common], x[~common].sum() + 1e-9) for x in (counts, mass * len(W))]
        assert stats.chisquare(*pooled).pvalue > 1e-5


def test_terms_and_bounds(case):
    name, model, chain, cell = case
    Lambda, d = model.embedding.Lambda, chain.V.shape[1]
    truth = dict(zip("ABC", chain.ABC(Lambda), strict=True))
    if name == "cyclic_chain":
        assert "not exchangeable" in cell.status.item()
        assert all(cell[v].isnull().all() for v in cell if "bound" in v)
    else:
        target, total = (chain.projected(Lambda, u) for u in (np.eye(d)[chain.target], np.ones(d)))
        truth |= {"kolmogorov_bound": target[0], "wasserstein_bound": target[1]}
        truth["projected_bound"] = [target[2], target[2], total[2], total[2], np.nan]
        target, total = (chain.refined(Lambda, u) for u in (np.eye(d)[chain.target], np.ones(d)))
        truth |= {"refined_kolmogorov_bound": target[0], "refined_wasserstein_bound": target[1]}
        truth["refined_bound"] = [target[2], target[2], total[2], total[2], np.nan]
        truth["bound"] = chain.theorem_2_1(Lambda)
        truth["unembedded_remainder"], truth["univariate_bound"] = chain.univariate()
        if cell["rank"] == d:
            A, B, C = chain.standardised(Lambda)
            truth |= {"A_prime": A, "B_prime": B, "C_prime": C}
        for key, value in truth.items():
            assert_close(
                cell[f"{key}_exact"], value, rtol=1e-9, atol=1e-9, err_msg=key, with_gaps=True
            )
        assert (chain.distances() <= cell.bound_exact).all()
    for key, value in truth.items():
        near = abs(cell[key] - value) <= 5 * cell[f"{key}_se"] + 1e-9
        assert np.array_equal(near, np.isfinite(value)), key


def test_distances(case):
    _, _, chain, cell = case
    known = cell.distance_exact.notnull().values
    assert known[:2].all()
    assert_close(cell.distance_exact[known], chain.distances()[known], atol=1e-12)
    assert (abs(cell.distance - chain.distances()) < 5 * cell.distance_se).all()
    for name, truth in (("kolmogorov", chain.kolmogorov()), ("wasserstein", chain.wasserstein())):
        assert_close(cell[f"{name}_exact"], truth, rtol=1e-6)
        assert abs(cell[name] - truth) < 1.5 * cell[f"{name}_margin"]
    assert cell.convex_distance >= cell.kolmogorov


def test_shape_and_sizes(case):
    _, _, chain, cell = case
    U, mass = chain.U, chain.mass
    for name, truth in (("target_skewness", mass @ U**3), ("target_kurtosis", mass @ U**4 - 3)):
        assert_close(cell[f"{name}_exact"], truth, atol=1e-10)
        assert abs(cell[name] - truth) < 5 * cell[f"{name}_se"]
    truth = [[mass @ (z >= U), mass @ (-z <= U)] for z in stats.norm.ppf(cell.nominal_level)]
    assert_close(cell.test_size_exact, truth, rtol=1e-10)
    assert (abs(cell.test_size - truth) <= 5 * np.sqrt(np.array(truth) / 50_000)).all()


def test_a_subset_of_the_rows_follows_the_seed():
    model = Matrices(4, b=B, c=C)
    means = [sp.analyse(model, 0, 0, seed).target_mean.item() for seed in range(6)]
    subsets = [np.delete(np.arange(5), k) for k in range(5)]
    possible = [Matrices(b=B[np.ix_(s, s)], c=C[np.ix_(s, s)]).target_moments[0] for s in subsets]
    assert len(set(means)) > 1 and set(means) <= set(possible)


def test_the_printed_remainder_is_wrong():
    n, lam = 5, 2 / 4
    chain, T = brute.permutation_sums(A4)
    V, T = chain.V - chain.V.mean(axis=0), T - T.mean()
    R = chain.drift[:, 0] - lam * (-(2 * n - 1) / n * V[:, 0] + V[:, 1] + V[:, 2])
    assert_close(R, lam / n * ((n - 4) * V[:, 3] + T), atol=1e-12)
    assert abs(R - (lam * V[:, 3] - lam / n * T)).max() > 1


@pytest.mark.parametrize("a", [A4, brute.product_array(B, C)])
def test_mean_and_variance_in_natural_units(a):
    V0 = brute.permutation_sums(a)[0].V[:, 0]
    model = Matrices(a=a) if a is A4 else Matrices(b=B, c=C)
    assert_close(model.target_moments, [V0.mean(), V0.var()])


@pytest.mark.parametrize("model", [Descents(700), Inversions(700), MannWhitney(700, 0.3)])
def test_rank_models_agree_with_the_general_product(model):
    """At an n where the swaps come in several slabs."""
    i, j = np.indices((700, 700))
    b = {"descents": j == i + 1, "inversions": i < j, "mann_whitney": (i < 210) & (j >= 210)}
    dense = Matrices(b=b[model.name], c=model.form.sign * np.sign(i - j) / 2)
    ours, theirs = (m.simulate(np.random.default_rng(4), 2) for m in (model, dense))
    assert_close(model.embedding.Sigma, dense.embedding.Sigma, atol=1e-12)
    assert_close(ours.W, theirs.W, atol=1e-9)
    triples = row_layout(model.embedding)["G_Delta_Delta"]  # of which only the norm is fixed
    for rows in (ours.rows, theirs.rows):
        rows[..., triples] = np.linalg.norm(rows[..., triples], axis=-1, keepdims=True)
    assert_close(ours.rows, theirs.rows, rtol=1e-6, atol=1e-13)


@pytest.mark.parametrize(
    ("law", "X"), [("uniform", stats.uniform(-(3**0.5), 12**0.5)), ("exponential", stats.expon(-1))]
)
def test_continuous_summands(law, X):
    n, d = 600, 2
    model = IID(n, d=d, law=law)
    beta, gamma = X.expect(lambda x: abs(x) ** 3), X.moment(4) - 1
    cell = sp.analyse(model, states=1000, draws=50_000)
    assert_close([model.summand.beta, cell.A_exact], [beta, d * np.sqrt(gamma / n)])
    for x in (-0.7, 1.2):
        signed, cube = (X.expect(lambda y, k=k, x=x: abs(y - x) * (y - x) ** k) for k in (1, 2))
        assert_close(model.summand.absolute(np.array(x)), [signed, cube], rtol=1e-5)
    # X − X′ is triangular, or Laplace.
    assert_close(cell.B_exact, d / np.sqrt(n) * {"uniform": 12**1.5 / 10, "exponential": 6}[law])
    assert_close(cell.closed_form_bound[0], d / np.sqrt(n) * (gamma**0.5 / 4 + 2 * beta / 3), 1e-6)
    remark = d**1.5 * np.sqrt(gamma + 1) / 2 + 4 * d**3 * beta
    assert_close(cell.chatterjee_meckes_bound[0], remark / np.sqrt(n), 1e-6)
    for name in ("A", "B", "kolmogorov_bound", "distance"):
        near = abs(cell[name] - cell[f"{name}_exact"]) <= 4.5 * cell[f"{name}_se"] + 1e-12
        assert near.values.ravel()[:4].all(), name  # the bump has no exact distance
    exact = stats.irwinhall(n, -n / 2 * (12 / n) ** 0.5, (12 / n) ** 0.5)
    exact = exact if law == "uniform" else stats.gamma(n, -(n**0.5), n**-0.5)
    assert stats.kstest(model.draw(np.random.default_rng(5), 500)[:, 0], exact.cdf).pvalue > 1e-4

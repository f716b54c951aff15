"""The four statistics of the tests on data, against their definitions and SciPy."""

from itertools import permutations

import numpy as np
import pytest
from maps import lattice, ring
from scipy import sparse, stats
from scipy.spatial.distance import squareform
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.on_data.bound import kolmogorov_bound, model_of
from stein_pipeline.on_data.statistics.dense import Dense
from stein_pipeline.on_data.statistics.moran import Map, Moran
from stein_pipeline.on_data.statistics.ranks import Kendall, RankSum
from stein_pipeline.on_data.statistics.walk import walk
from stein_pipeline.permutations.uniform import seeds, shuffled

KINDS = ["moran", "counts", "mantel", "directed", "sum", "tied sum", "kendall", "tied kendall"]


def made(kind, n):
    """A statistic, and its definition as a function of the permutation."""
    rng, off = np.random.default_rng(n), ~np.eye(n, dtype=bool)
    x, y = rng.exponential(size=(2, n))
    if "tied" in kind or kind == "counts":
        x, y = (rng.permutation(np.arange(n) ** 2 % 5).astype(float) for _ in range(2))
    b, c = rng.exponential(size=(2, n, n)) * off
    if kind in ("moran", "counts"):
        w, z = b * (c > 0.7), y - y.mean()
        return Moran(Map(sparse.csr_array(w)), y), lambda p: n * z[p] @ w @ z[p] / w.sum() / (z @ z)
    if kind in ("mantel", "directed"):
        b, c = (b + b.T, c + c.T) if kind == "mantel" else (b, c)
        b, c = (b - b[off].mean()) * off, (c - c[off].mean()) * off
        return Dense(b, c), lambda p: (b * c[np.ix_(p, p)]).sum()
    if "sum" in kind:
        m = n // 2 + 1
        return RankSum(y[:m], y[m:]), lambda p: (np.sign(y[p < m, None] - y[p >= m]) + 1).sum() / 2
    order = np.lexsort((y, x))
    return Kendall(x, y), lambda p: stats.kendalltau(x[order], y[order][p]).statistic


@pytest.mark.parametrize("n", [3, 4, 6])
@pytest.mark.parametrize("kind", KINDS)
def test_values_mean_and_variance_by_enumeration(kind, n):
    statistic, definition = made(kind, n)
    every = np.array(list(permutations(range(n))), np.uint32)
    values = np.array([definition(p) for p in every])
    assert_close(statistic.centred(every) + statistic.mean, values, rtol=1e-10, atol=1e-12)
    assert_close(
        [statistic.value, statistic.mean], [values[0], values.mean()], rtol=1e-10, atol=1e-12
    )
    assert_close(statistic.variance, values.var(), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_the_walk_keeps_count_of_the_statistic(kind):
    statistic, rng = made(kind, 23)[0], np.random.default_rng(1)
    pi = shuffled(seeds(rng), 20, 23)
    before = pi.copy()
    heights = statistic.standardised(pi) + 50
    picks = np.arange(23, dtype=np.uint32)
    walk(*statistic.swap_rule, picks, pi, heights, 1 / statistic.sd, 0, 1, 300, 7)
    assert (pi != before).any(axis=1).all() and (np.sort(pi) == picks).all()
    assert_close(heights, statistic.standardised(pi) + 50, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_the_walk_keeps_its_law(kind):
    """Uniform above the level, and 0.3 times that on it, however unevenly objects are picked."""
    statistic, rng = made(kind, 5)[0], np.random.default_rng(2)
    every = np.array(list(permutations(range(5))), np.uint32)
    u = statistic.standardised(every).round(8)
    level = np.sort(u)[70]
    weight = (u > level) + 0.3 * (u == level)
    pi = every[rng.choice(120, 20_000, p=weight / weight.sum())]
    heights = statistic.standardised(pi) - level
    picks = np.array([0, 0, 0, 1, 2, 4], np.uint32)
    walk(*statistic.swap_rule, picks, pi, heights, 1 / statistic.sd, 1e-7, 0.3, 30, 7)
    after, atoms = statistic.standardised(pi).round(8), np.unique(u[u >= level])
    expected = [20_000 * weight[u == a].sum() / weight.sum() for a in atoms]
    assert stats.chisquare([(after == a).sum() for a in atoms], expected).pvalue > 1e-4


@pytest.mark.parametrize("kind", KINDS)
def test_each_pair_has_the_statistics_law(kind):
    statistic, definition = made(kind, 6)
    values = np.array([definition(np.array(p)) for p in permutations(range(6))])
    u = np.sort((values - values.mean()) / values.std())
    distance = stats.kstest(u, "norm").statistic
    assert kolmogorov_bound(statistic, seed=1, least=0).best > distance
    is_rank_sum = kind.endswith("sum")
    model = (
        sp.Linear(statistic.is_x, statistic.ranks.centred) if is_rank_sum else model_of(statistic)
    )
    cell = sp.analyse(model, 0, 0)
    assert_close(kolmogorov_bound(statistic, seed=1, least=0).value, cell.kolmogorov_bound_exact)
    assert_close(cell.kolmogorov_exact, distance, rtol=1e-8, atol=1e-12)
    assert cell.kolmogorov_bound_exact > distance


def test_the_sparse_bound_is_the_dense_one():
    rng = np.random.default_rng(3)
    w, z = lattice(5).toarray() * rng.random((25, 25)), rng.exponential(size=25)
    z -= z.mean()
    ours = sp.analyse(model_of(Moran(Map(sparse.csr_array(w)), z)), 200, 0)
    dense = sp.analyse(sp.models.Matrices(b=w, c=np.outer(z, z) * (1 - np.eye(25))), 4000, 0)
    error = np.hypot(ours.kolmogorov_bound_se, dense.kolmogorov_bound_se)
    assert abs(ours.kolmogorov_bound - dense.kolmogorov_bound) < 4 * error < 0.6


def test_morans_variance_is_cliff_and_ords():
    rng, n = np.random.default_rng(4), 3136
    w, y = lattice(56), rng.poisson(0.1, n)
    w = sparse.csr_array(w.multiply(1 / w.sum(axis=1)[:, None]))
    z, S0 = y - y.mean(), w.sum()
    S1, S2 = ((w + w.T).data ** 2).sum() / 2, ((w.sum(axis=0) + w.sum(axis=1)) ** 2).sum()
    normal = n * ((n * n - 3 * n + 3) * S1 - n * S2 + 3 * S0**2)
    tails = stats.kurtosis(y, fisher=False) * ((n * n - n) * S1 - 2 * n * S2 + 6 * S0**2)
    variance = (normal - tails) / ((n - 1) * (n - 2) * (n - 3) * S0**2) - 1 / (n - 1) ** 2
    result = sp.moran(lattice(56), y, permutations=99, bound=False)
    assert_close(
        [result.statistic, result.variance], [z @ (w @ z) / (z @ z), variance], rtol=1e-10, atol=0
    )


def test_one_value_apart_on_a_ring_is_the_same_wherever_it_is():
    with pytest.raises(sp.InputError, match="same for every permutation"):
        sp.moran(ring(50), np.arange(50) == 3)


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_mantels_statistic_is_scipys(method):
    b, c = np.random.default_rng(5).integers(0, 30, (2, 300 * 299 // 2))
    result = sp.mantel(squareform(b), c, method, permutations=9, bound=False)
    assert_close(
        result.statistic, getattr(stats, f"{method}r")(b, c).statistic, rtol=1e-10, atol=1e-12
    )

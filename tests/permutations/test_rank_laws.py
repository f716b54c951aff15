"""Mann–Whitney, descents and inversions, against SciPy and the reference values."""

import numpy as np
import pytest
from reference_values import PERMUTATIONS
from scipy import stats
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.config.source import BUILT_IN
from stein_pipeline.models import Descents, Inversions, MannWhitney
from stein_pipeline.permutations import laws


@pytest.mark.parametrize("row", PERMUTATIONS, ids=lambda row: f"{row['model']}-{row['n']:g}")
def test_reference_values(row):
    cell = sp.analyse(BUILT_IN[row["model"]](**{x: row[x] for x in "np" if x in row}), 0, 0)
    assert_close(cell.target_variance, row["variance"], rtol=1e-9)
    for name in ("kolmogorov", "kolmogorov_bound", "wasserstein_bound"):
        assert_close(cell[f"{name}_exact"], row[name], rtol=1e-8)


@pytest.mark.parametrize(("n_x", "n_y"), [(1, 2), (7, 12), (40, 35), (3, 1500)])
def test_mann_whitney_agrees_with_scipy(n_x, n_y):
    F, rng = np.cumsum(laws.mann_whitney(n_x, n_y)), np.random.default_rng(1)
    for _ in range(3):
        found = stats.mannwhitneyu(
            rng.random(n_x), rng.random(n_y), alternative="less", method="exact"
        )
        assert_close(F[int(found.statistic)], found.pvalue, atol=1e-12)


@pytest.mark.parametrize("n", [3, 12, 150])
def test_inversions_agree_with_kendall_in_scipy(n):
    F, rng = np.cumsum(laws.inversions(n)), np.random.default_rng(2)
    for _ in range(3):
        pi = rng.permutation(n)
        found = stats.kendalltau(np.arange(n), pi, alternative="greater", method="exact")
        count = Inversions(n).form.centred(pi.astype(np.uint32)[None])[0] + n * (n - 1) / 4
        assert_close(F[int(count)], found.pvalue, atol=1e-12)


def test_descents_are_the_whole_part_of_a_sum_of_uniforms():
    assert_close(
        np.cumsum(laws.descents(60)), stats.irwinhall(60).cdf(np.arange(1, 61)), atol=1e-12
    )


@pytest.mark.parametrize(
    ("model", "variance"),
    [
        (MannWhitney(1000, 0.5), 500 * 500 * 1001 / 12),
        (MannWhitney(10_000, 0.0003), 3 * 9997 * 10_001 / 12),
        (Descents(10_000), 10_001 / 12),
        (Inversions(1000), 1000 * 999 * 2005 / 72),
    ],
)
def test_large_laws_have_the_known_variance(model, variance):
    x, mass = model.exact_law()
    assert_close(model.target_moments[1], variance, rtol=1e-11)
    assert_close([mass.sum(), mass @ x, mass @ x**2], [1, 0, 1], atol=1e-9)
    assert mass.min() >= 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "rank"), [(MannWhitney(10**4, 0.3), 1), (Inversions(10**4), 2), (Descents(10**4), 3)]
)
def test_the_largest_n_is_linear(model, rank):
    cell = sp.analyse(model, states=4, draws=100)
    assert cell.status == "ok" and cell["rank"] == rank and cell.C == 0
    assert 0 < cell.kolmogorov_bound < 0.2

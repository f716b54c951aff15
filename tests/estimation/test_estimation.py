"""Standard errors and margins mean what they say."""

import numpy as np
import pytest
from reference_values import runs_row
from scipy import stats
from tallies import empirical_distances
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.estimation.draws import tally
from stein_pipeline.estimation.jackknife import GROUPS, Sums, estimate_terms, summarise
from stein_pipeline.models import IID, Runs

H = ["cos_target", "sin_target", "cos_sum", "sin_sum"]


@pytest.mark.parametrize("at", [(12, 0.5, 3), (100, 0.9, 4), (10_000, 0.5, 6), (10_000, 0.1, 2)])
def test_estimates_agree_with_the_reference_values(at):
    cell, row = sp.analyse(Runs(*at), states=8000), runs_row(*at)
    for name in ("A", "B", "kolmogorov_bound", "wasserstein_bound"):
        assert abs(cell[name] - row[name]) < 4 * cell[f"{name}_se"] < 0.1 * row[name]
    for h in H:
        assert abs(cell.distance.sel(h=h) - row[h]) < 4 * cell.distance_se.sel(h=h)
    assert abs(cell.kolmogorov - row["kolmogorov"]) < cell.kolmogorov_margin
    assert cell.C == cell.remainder == 0


@pytest.mark.slow
def test_intervals_cover_at_95_percent_and_margins_at_least_that():
    model, row, repeats = Runs(100, 0.5, 2), runs_row(100, 0.5, 2), 400
    wasserstein = sp.analyse(model, 0, 0).wasserstein_exact.item()
    covered = []
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        terms = estimate_terms(
            model.fits, None, summarise(model.fits, model.simulate(rng, 1000), 0)
        )
        drawn = empirical_distances(model.fits, [tally(model.fits, model.draw(rng, 5000))])
        hit = {
            x: abs(terms[x] - row[x]) < 1.96 * terms[f"{x}_se"]
            for x in ("A", "B", "kolmogorov_bound")
        }
        hit["distance"] = (
            abs(drawn["distance"][1] - row["sin_target"]) < 1.96 * drawn["distance_se"][1]
        )
        hit["kolmogorov"] = (
            abs(drawn["kolmogorov"] - row["kolmogorov"]) < drawn["kolmogorov_margin"]
        )
        hit["wasserstein"] = abs(drawn["wasserstein"] - wasserstein) < drawn["wasserstein_margin"]
        covered.append(hit)
    for name in covered[0]:
        side = "less" if name in ("kolmogorov", "wasserstein") else "two-sided"
        count = sum(hit[name] for hit in covered)
        assert stats.binomtest(count, repeats, 0.95, alternative=side).pvalue > 1e-3, (name, count)


def test_exactly_normal_draws_are_marked_as_noise():
    fits = Runs(100, 0.5, 3).fits
    rng = np.random.default_rng(1)
    draws = (rng.multivariate_normal(np.zeros(3), fits[0].Sigma, 5000) for _ in range(200))
    found = [empirical_distances(fits, [tally(fits, W)]) for W in draws]
    for name in ("kolmogorov", "wasserstein", "convex_distance", "distance"):
        noise = np.mean([x[f"{name}_is_noise"] for x in found])
        assert stats.binomtest(round(200 * noise), 200, 0.95, alternative="less").pvalue > 1e-3
    assert sum(x["convex_distance_lower"] > 0 for x in found) <= 10


def test_histogram_distances_agree_with_scipy():
    fits = IID(10, 0.5, 1).fits
    x = np.append(np.random.default_rng(2).standard_t(3, 30_000), [40, -25])
    found = empirical_distances(fits, [tally(fits, part[:, None]) for part in np.array_split(x, 3)])
    assert_close(found["kolmogorov"], stats.kstest(x, "norm").statistic, atol=5e-5)
    normal = stats.norm.ppf((np.arange(10**6) + 0.5) / 10**6)
    assert_close(found["wasserstein"], stats.wasserstein_distance(x, normal), atol=1.3e-4)
    assert_close(found["distance"][1], abs(np.sin(x).mean()))


def test_convex_sets_see_what_the_target_does_not():
    fits = IID(10, 0.5, 2).fits
    W = np.random.default_rng(3).normal([0.2, 0], size=(50_000, 2))
    found = empirical_distances(fits, [tally(fits, W)])
    truth = 2 * stats.norm.cdf(0.1) - 1  # the total variation, which a half-space attains
    assert found["kolmogorov_is_noise"]
    assert truth - 2 * found["convex_distance_margin"] < found["convex_distance_lower"] < truth


def test_merged_sums_equal_one_pass_despite_a_large_mean():
    x = 1e8 + np.random.default_rng(4).normal(size=(500, 2))
    group = np.arange(500) % GROUPS
    parts = [
        Sums.of(group[s], GROUPS, x[s], 0 * x[s])
        for s in (slice(3), slice(3, 130), slice(130, 500))
    ]
    mean, variance = (parts[0] + parts[1] + parts[2]).pooled(np.ones((1, GROUPS)))
    assert_close(mean[0], x.mean(axis=0), rtol=1e-14)
    assert_close(variance[0], x.var(axis=0, ddof=1), rtol=1e-6)


def test_too_few_states_give_nan_and_a_reason():
    cell = sp.analyse(Runs(100, 0.5, 2), states=2, draws=1)
    assert np.isnan(cell.A) and "too few states" in cell.status.item()


@pytest.mark.parametrize("arguments", [{"states": -1}, {"draws": 1.5}, {"seed": "x"}])
def test_bad_arguments_are_named(arguments):
    with pytest.raises(sp.InputError, match=next(iter(arguments))):
        sp.analyse(Runs(100, 0.5, 2), **arguments)

"""The refined bounds: against the reference values, and never below a true distance."""

import enumeration as brute
import numpy as np
import pytest
import user_models
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from reference_values import REFINED
from scipy import integrate, special, stats
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline import theory
from stein_pipeline.cubes.audit import require_guarantees
from stein_pipeline.cubes.join import without_contradictions
from stein_pipeline.models import IID, Descents, Inversions, MannWhitney, Matrices, Runs
from stein_pipeline.theory import target_bounds

BOUNDS = ["refined_bound", "refined_kolmogorov_bound", "refined_wasserstein_bound"]
seeded = settings(max_examples=40, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize("row", REFINED, ids=lambda row: "{n:g}-{p:g}-{d:g}".format(**row))
def test_reference_values(row):
    cell = sp.analyse(Runs(row["n"], row["p"], row["d"]), 4000, 200_000).sel(h="sin_target")
    for name in (*BOUNDS, "target_skewness", "target_kurtosis"):
        assert_close(cell[f"{name}_exact"], row[name], rtol=1e-8)
        near = abs(cell[name] - row[name]) < 4 * cell[f"{name}_se"]
        assert near or (cell.rare and cell[f"{name}_se"].isnull()), name
    for name in (name for name in row if name.startswith("size")):
        _, side, level = name.split("_")
        size = cell.sel(tail_side=side, nominal_level=float(level))
        assert_close(size.test_size_exact, row[name], rtol=1e-8)
        count = round(size.test_size.item() * 200_000)
        assert stats.binomtest(count, 200_000, row[name]).pvalue > 1e-4


def test_the_formulas_by_hand():
    g = (2, 3, 5, 7)
    assert_close(theory.refined_bound(3, 4, 24, 1, 960, g), 3 * 5 / 2 + 5 + 2)
    assert_close(theory.refined_bound(0, 6, 240, 1, 96, (2, 5, 3, 7)), 3 * 2 + 7 + 2)
    assert_close(theory.refined_wasserstein_bound(3, 4, 8, 1), 5 * (2 / np.pi) ** 0.5 + 3)
    assert_close(theory.refined_kolmogorov_bound(3, 4, 2, 0), 5 + 1)
    found = theory.refined_kolmogorov_bound([0, np.nan], 0.01, 0, 0)
    assert_close(found[0] ** 2, 1e-4 * (0.0768 + 2 * found[0]))
    assert np.isnan(found[1])


def test_the_two_constants_by_quadrature():
    def moments(z):
        def expect(function):
            def integrand(w):
                f = np.sqrt(2 * np.pi) * np.exp(w * w / 2)
                f *= special.ndtr(min(w, z)) * special.ndtr(-max(w, z))
                return function(w * f, (w <= z) - special.ndtr(z)) * np.exp(-w * w / 2)

            parts = (integrate.quad(integrand, *ends)[0] for ends in ((-12, z), (z, 12)))
            return sum(parts) / np.sqrt(2 * np.pi)

        variance = expect(lambda a, b: a * a) - expect(lambda a, b: a) ** 2
        return expect(lambda a, b: (a + b) ** 2), variance

    largest = np.max([moments(z) for z in np.linspace(0, 6, 301)], axis=0)
    constants = np.array([target_bounds.SLOPE_SQUARED, target_bounds.VARIANCE])
    assert (largest < constants).all() and (largest > constants - 2e-4).all()


def holds(cell):
    """Each distance is below its refined bound, and that below the projected one."""
    for distance, projected, name in zip(
        ("distance", "kolmogorov", "wasserstein"),
        ("projected_bound", "kolmogorov_bound", "wasserstein_bound"),
        BOUNDS,
        strict=True,
    ):
        low, middle, high = (
            cell[f"{x}_exact"].values.ravel()[:2] for x in (distance, name, projected)
        )
        assert (low <= middle).all() and (middle <= high * (1 + 1e-12)).all(), name


@seeded
@given(st.floats(0, 5), st.floats(0.01, 0.99), st.integers(2, 6))
def test_they_hold_for_runs_and_sums(log_n, p, d):
    holds(sp.analyse(Runs(max(2 * d, int(10**log_n)), p, d), 0, 0))
    holds(sp.analyse(IID(int(10**log_n), p, d), 0, 0))


@pytest.mark.parametrize("n", range(3, 9))
def test_they_hold_for_rank_statistics(n):
    for model in (Descents(n), Inversions(n), MannWhitney(n, 0.5), MannWhitney(n, 1 / n)):
        holds(sp.analyse(model, 0, 0))


@seeded
@given(st.integers(0, 2**32), st.integers(4, 6), st.sampled_from([1, 4]))
def test_they_hold_for_matrices(seed, n, power):
    b, c = np.random.default_rng(seed).exponential(size=(2, n, n)) ** power
    holds(sp.analyse(Matrices(b=b, c=c), 0, 0))


def test_they_hold_for_random_reversible_chains_with_a_remainder():
    rng, ratios = np.random.default_rng(1), []
    for _ in range(150):
        chain, Lambda = brute.random_chain(rng)
        K = chain.refined_terms(Lambda, np.eye(len(Lambda))[0])
        K0, S, K2, K3, K4, K5 = K.values()
        assert K0 > 0 and K4 > 0
        ratios.append(
            [
                chain.kolmogorov() / theory.refined_kolmogorov_bound(K0, S, K2, K4),
                chain.wasserstein() / theory.refined_wasserstein_bound(K0, S, K3, K4),
                chain.distances()[:2].max() / theory.refined_bound(K0, S, K3, K4, K5),
            ]
        )
    closest = np.max(ratios, axis=0)
    assert (closest <= 1).all() and (closest > 0.25).all()  # so a bound too small would be seen


@pytest.mark.parametrize(
    ("law", "X"), [("uniform", stats.uniform()), ("exponential", stats.expon())]
)
def test_K5_of_continuous_summands(law, X):
    # G = nδ, and E(X′ − X)⁴ = 2 E X⁴ + 6.
    K5 = IID(50, law=law).exact_terms("K5")["K5"]
    assert_close(K5, (2 * (X.stats("k") + 3) + 6) / 50)


def test_a_users_model_estimates_them():
    exact = sp.analyse(Runs(40, 0.5, 2), 0, 0)
    cell = sp.analyse(user_models.ListedRuns(40, 0.5, 2), 2000, 100_000)
    for name in (*BOUNDS, "target_skewness", "target_kurtosis"):
        near = abs(cell[name] - exact[f"{name}_exact"]) < 4 * cell[f"{name}_se"]
        assert near.values.ravel()[:2].all() and cell[f"{name}_exact"].isnull().all(), name


@pytest.mark.parametrize("name", BOUNDS)
def test_the_audit_checks_them(name):
    cell = sp.analyse(Runs(1000, 0.5, 2), 0, 0)
    cell[f"{name}_exact"] /= 20
    with pytest.raises(sp.RunError, match=f"exceeds {name}_exact"):
        require_guarantees(cell)


def test_an_estimate_just_below_the_distance_is_withheld_alone():
    cells = [sp.analyse(Runs(n, 0.5, 2), 200, 0) for n in (100, 1000)]
    for cell in (cells[0], xr.concat(cells, "n", coords="minimal", compat="override")):
        cell = cell.copy()
        cell["refined_kolmogorov_bound"] = cell.kolmogorov_exact - cell.refined_kolmogorov_bound_se
        found = without_contradictions(cell)
        assert found.refined_kolmogorov_bound.isnull().all() and (found.status == "ok").all()
        assert (found.kolmogorov_bound > 0).all()
        assert all("refined_kolmogorov_bound is withheld" in x for x in found.notes.values.flat)


def test_required_n_beyond_any_sweep():
    small, large = (sp.required_n(epsilon, 0.5, 3) for epsilon in (1e-20, 1e-90))
    for name in BOUNDS:
        assert_close((large[name] / small[name]).values.ravel()[:4], 1e140, rtol=1e-9)

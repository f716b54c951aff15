"""The built-in models' sizes under each approximation, and their critical values."""

from functools import cache

import numpy as np
import pytest
from reference_values import APPROXIMATIONS
from scipy import stats
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.cubes import audit
from stein_pipeline.models import IID, CyclicChain, Descents, MannWhitney, Matrices, Runs


@cache
def runs_cell(n, p, d):
    return sp.analyse(Runs(n, p, d), 0, 100_000)


def test_the_reference_values_are_reproduced_and_the_estimates_cover_them():
    missed = []
    for row in APPROXIMATIONS:
        cell = runs_cell(row["n"], row["p"], row["d"])
        cell = cell.sel(nominal_level=row["nominal_level"], approximation=row["approximation"])
        sizes = [row[name] for name in ("less", "greater", "two-sided")]
        critical = [row["critical_lower"], row["critical_upper"]]
        assert_close(cell.true_size_exact, sizes, 1e-6)
        assert_close(cell.approximation_distance_exact, row["distance"], 1e-6)
        assert cell.critical_value_exact.values.tolist() == critical
        gap = abs(cell.approximation_distance - row["distance"])
        missed += [not gap <= cell.approximation_distance_margin]
        missed += list(~((cell.true_size_low <= sizes) & (sizes <= cell.true_size_high)).values)
        outside = (cell.critical_value_low > critical) | (cell.critical_value_high < critical)
        missed += list(outside.values)
        expected = np.isfinite(critical) & (row["nominal_level"] >= 1e-4)
        assert (cell.critical_value.notnull() == expected).all()
    assert np.mean(missed) < 0.05


def law_of_runs(n, p, d):
    """By a recursion that only adds positive terms, over the first state and the current one."""
    mass = np.zeros((d, d, n + 2))
    mass[np.arange(d), np.arange(d), 0] = 1
    for _ in range(n):
        new = np.zeros_like(mass)
        new[:, 0] = (1 - p) * mass.sum(axis=1)
        new[:, 1:] = p * mass[:, :-1]
        new[:, -1, 1:] += p * mass[:, -1, :-1]
        mass = new
    return np.trace(mass)[: n + 1]


def check_against(cell, k, mass):
    """Every exact size and critical value, for a count with this law."""
    mean = mass @ k
    sd = np.sqrt(mass @ (k - mean) ** 2)
    normal = stats.norm(mean, sd)
    gamma = stats.pearson3(mass @ ((k - mean) / sd) ** 3, mean, sd)
    p_values = {
        "reference": (normal.cdf(k), normal.sf(k)),
        "continuity": (normal.cdf(k + 0.5), normal.sf(k - 0.5)),
        "gamma": (gamma.cdf(k + 0.5), gamma.sf(k - 0.5)),
        "poisson": (stats.poisson.cdf(k, mean), stats.poisson.sf(k - 1, mean)),
    }
    for level in cell.nominal_level.values:
        for name, (less, greater) in p_values.items():
            rejected = [less <= level, greater <= level, np.minimum(less, greater) <= level / 2]
            found = cell.true_size_exact.sel(nominal_level=level, approximation=name)
            assert_close(found, rejected @ mass, 1e-6, 1e-290)
        lower = k[(np.cumsum(mass) <= level / 2) & (mass > 0)].max(initial=-np.inf)
        upper = k[(np.cumsum(mass[::-1])[::-1] <= level / 2) & (mass > 0)].min(initial=np.inf)
        found = cell.critical_value_two_sided_exact.sel(nominal_level=level)
        assert found.values.tolist() == [lower, upper]


@pytest.mark.parametrize(
    ("n", "p", "d"),
    [
        (3000, 0.5, 3),
        (3000, 0.9, 2),
        (3000, 0.99, 2),
        (8000, 0.999, 2),
        (3000, 0.01, 2),
        (900, 1e-4, 2),
    ],
)
def test_far_tails_of_runs(n, p, d):
    """Poisson's tails can start dozens of standard deviations out."""
    check_against(sp.analyse(Runs(n, p, d), 0, 0), np.arange(n + 1.0), law_of_runs(n, p, d))


@pytest.mark.parametrize("p", [1e-6, 0.3, 0.97])
def test_far_tails_of_the_binomial_law(p):
    k = np.arange(20_001.0)
    check_against(sp.analyse(IID(20_000, p), 0, 0), k, stats.binom.pmf(k, 20_000, p))


def test_a_lattice_is_known_or_found():
    signs = sp.analyse(CyclicChain(20, 4), 0, 0).sel(nominal_level=0.05, alternative="greater")
    k = 2 * np.arange(21) - 20
    rejected = stats.norm.sf(k - 1, scale=20**0.5) <= 0.05
    expected = stats.binom.pmf(np.arange(21), 20, 0.5) @ rejected
    assert_close(signs.true_size_exact.sel(approximation="continuity"), expected)
    assert signs.true_size_exact.sel(approximation="poisson").isnull()
    for n, ending in ((8, "_exact"), (12, "")):  # from its law, and from its draws
        descents = sp.analyse(Matrices(b=np.eye(n, k=1), c=np.tri(n, k=-1)), 0, 50_000)
        expected = sp.analyse(Descents(n), 0, 0).approximation_distance_exact
        found = descents["approximation_distance" + ending]
        assert_close(found, expected, atol=1e-9 if ending else 0.01)


def test_the_audit_compares_the_new_estimates():
    cell = sp.analyse(MannWhitney(60, 0.4), 0, 50_000)
    assert audit.audit(cell).outliers == []
    for name, wrong in (
        ("true_size", cell.true_size * 1.3),
        ("approximation_distance", cell.approximation_distance + 0.03),
        ("critical_value", cell.critical_value + 20),
        ("critical_value_two_sided", cell.critical_value_two_sided - 20),
    ):
        outliers = audit.audit(cell.assign({name: wrong})).outliers
        assert outliers and all(x.startswith(f"{name} at") for x in outliers), name

"""The gallery, against closed forms and enumeration."""

from fractions import Fraction
from itertools import product
from math import comb
from types import SimpleNamespace

import numpy as np
import pytest
from antivoter import AntiVoter
from click.testing import CliRunner
from curie_weiss import CurieWeiss
from isolated_vertices import IsolatedVertices
from scipy import stats
from spearman import Spearman
from sweeps import NO_FIGURES, ROOT, invoke, run
from tolerances import assert_close
from u_statistic import WeightedU
from user_models import PathWord as Word

import stein_pipeline as sp
from stein_pipeline.cli import main
from stein_pipeline.cli.sweeps import GALLERY
from stein_pipeline.config.load import load
from stein_pipeline.cubes.audit import audit
from stein_pipeline.theory.normal import kolmogorov_distance


def acg_law(n):
    """ACG cannot overlap itself, so its binomial moments are C(n − 2k, k)/64ᵏ."""
    return from_binomial_moments([Fraction(comb(n - 2 * k, k), 64**k) for k in range(n // 3 + 1)])


def isolated_law(n):
    """In G(n, 1/n), k given vertices are isolated if so many edges are absent."""
    q = Fraction(n - 1, n)
    moments = [comb(n, k) * q ** (k * (n - k) + comb(k, 2)) for k in range(n + 1)]
    return from_binomial_moments(moments)


def from_binomial_moments(moments):
    """By inclusion and exclusion, in whole numbers."""
    unit = 2 ** (2 * len(moments) + 200)
    whole = [int(x * unit) for x in moments]
    mass = [
        sum((-1) ** (k - j) * comb(k, j) * whole[k] for k in range(j, len(whole))) / unit
        for j in range(len(whole))
    ]
    return np.arange(len(mass)), np.maximum(mass, 0)


def mean_and_variance(x, mass):
    return mass @ x, mass @ (x - mass @ x) ** 2


def u_moments(n, reach):
    """|X − Y| has the mean 1/3 and the variance 1/18; two that share X, the covariance 1/180."""
    w = sum(np.eye(n, k=k) / k for k in range(1, reach + 1))
    return w.sum() / 3, ((w + w.T).sum(axis=1) ** 2).sum() / 180 + (w * w).sum() * (1 / 18 - 1 / 90)


def spins(n, beta):
    S = np.array(list(product((-1, 1), repeat=n))).sum(axis=1)
    weights = np.exp(beta * S**2 / (2 * n))
    return S, weights / weights.sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (Spearman(12), (0, 1 / 11)),
        (Word(100, "ACG"), mean_and_variance(*acg_law(100))),
        (Word(50, "AA"), (49 / 16, 49 * 15 / 256 + 2 * 48 * (1 / 64 - 1 / 256))),
        (IsolatedVertices(12, 1), mean_and_variance(*isolated_law(12))),
        (WeightedU(20, 4), u_moments(20, 4)),
        (CurieWeiss(10, 0.5), mean_and_variance(*spins(10, 0.5))),
        (AntiVoter(30), (0, 30 * 28 / 57)),
    ],
)
def test_each_has_its_known_mean_and_variance(model, expected):
    cell = sp.analyse(model, 500, 20_000)
    assert cell.status == "ok" and cell.unused == cell.coupling_warning == ""
    for name, value in zip(("target_mean", "target_variance"), expected, strict=True):
        error = 1e-12 if hasattr(model, "law") else 4 * cell[f"{name}_se"]  # a law is exact
        assert abs(cell[name] - value) < error < 0.1 * max(*expected, 0.2)
    assert cell.refined_kolmogorov_bound > cell.kolmogorov
    if hasattr(model, "law"):
        assert_close(mean_and_variance(*model.law()), expected, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "law", "small"),
    [(lambda n: Word(n, "ACG"), acg_law, 50), (lambda n: IsolatedVertices(n, 1), isolated_law, 10)],
)
def test_the_paths_bounds_have_the_right_rate_and_are_sharp(make, law, small):
    first, last = (sp.analyse(make(n), draws=0) for n in (small, 16 * small))
    rate = np.log(last.kolmogorov_bound / first.kolmogorov_bound) / np.log(16)
    x, mass = law(16 * small)
    mean, variance = mean_and_variance(x, mass)
    ratio = last.refined_kolmogorov_bound / kolmogorov_distance((x - mean) / variance**0.5, mass)
    assert abs(rate + 0.5) < 0.05 and 1 < ratio <= 6


@pytest.mark.slow
@pytest.mark.parametrize("n", [25, 100, 400])
def test_curie_weiss_has_its_exact_bound(n):
    """(2.2) for the sine, from the chain of the magnetisation."""
    up = np.arange(n + 1)
    S = 2 * up - n
    mass = stats.binom.pmf(up, n, 0.5) * np.exp(S**2 / (4 * n))
    mass /= mass.sum()
    falls = up / n * (1 - np.tanh((S - 1) / (2 * n))) / 2
    rises, sd = falls[::-1], np.sqrt(mass @ S**2)
    W, step = S / sd, 2 / sd
    drift, second = step * (rises - falls), step**2 * (rises + falls)
    rate = -mass @ (drift * W)
    A, C = (np.sqrt(mean_and_variance(x, mass)[1]) / rate for x in (second, drift + rate * W))
    exact = A / 4 + step * (mass @ second) / rate / 12 + 1.5 * C
    cell = sp.analyse(CurieWeiss(n, 0.5), draws=0).sel(h="sin_target")
    assert abs(cell.bound - exact) < 3 * cell.bound_se < 0.1 * exact


@pytest.mark.parametrize("name", GALLERY)
def test_init_writes_each(name, tmp_path):
    assert CliRunner().invoke(main, ["init", str(tmp_path), "--example", name]).exit_code == 0
    assert list(load([tmp_path / "config.yaml"]).studies)[:1] == [name]
    assert sorted(GALLERY) == sorted(path.stem for path in ROOT.glob("examples/*.py"))


@pytest.mark.slow
def test_the_base_classes_in_a_sweep(tmp_path):
    small = "states: 200, draws: 2000, fit_states: 2000"
    (tmp_path / "config").mkdir()
    (tmp_path / "config/config.yaml").write_text(f"""studies:
  word: {{model: '{ROOT}/examples/dna_word.py:Word', grid: {{n: [90], word: [AC, X]}}, {small}}}
  spins: {{model: '{ROOT}/examples/curie_weiss.py:CurieWeiss', grid: {{n: 9, beta: 0.5}}, {small}}}
""")
    run(tmp_path, *NO_FIGURES)
    explained = invoke("show", tmp_path / "results/word", "--explain").stdout
    assert "come from the statistic's Hoeffding parts" in " ".join(explained.split())
    word, spin = (sp.open_cube(tmp_path / f"results/{x}/cube.zarr") for x in ("word", "spins"))
    assert word.column_name.values.ravel().tolist() == ["occurrences", ""]
    assert word.status_code.values.ravel().tolist() == ["ok", "not covered"]
    assert word.attrs["exact_embedding"] and word.Sigma.attrs["kind"] == "exact"
    assert word.refined_kolmogorov_bound_exact[0, 0] > word.kolmogorov_exact[0, 0] > 0
    assert spin.refined_kolmogorov_bound > spin.kolmogorov_exact > 0


def test_the_audit_allows_for_a_fitted_mean_beside_an_atom():
    """The critical value of the level 0.05 lies close to an atom, and the fit may pass it."""
    exact = sp.analyse(AntiVoter(10_000), 0, 0).test_size_exact
    known = AntiVoter(10_000)
    model = SimpleNamespace(sample=known.sample, statistic=known.statistic)  # with no law()
    cells = [sp.analyse(model, 0, 50_000, seed).assign(test_size_exact=exact) for seed in range(4)]
    assert any(
        (abs(x.test_size / x.test_size_exact - 1).sel(nominal_level=0.05) > 0.04).any()
        for x in cells
    )
    assert not any(audit(x).outliers for x in cells)
    assert audit(cells[0].assign(test_size_exact=1.5 * cells[0].test_size_exact)).outliers

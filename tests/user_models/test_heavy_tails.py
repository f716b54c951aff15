"""Intervals cover or are withheld; and no scale or size of a statistic gets in the way."""

import numpy as np
import pytest
from interval_coverage import Drawn, coverage
from scipy import stats
from sweeps import ROOT, invoke, write_config
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.user_models.kinds import kind_of

OF_THE_VARIANCE = ("target_variance", "kolmogorov", "test_size")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "is_heavy"),
    [(stats.gamma(20), False), (stats.poisson(0.05), False), (stats.lognorm(2), True)],
    ids=["light", "mostly 0", "lognormal"],
)
def test_intervals_cover_or_are_withheld(law, is_heavy):
    found = coverage(Drawn(law), range(200), 10_000, fit_states=5000)
    for name, (_, missed) in found.items():
        assert missed.sum(axis=0).max() <= 22, name  # more has the chance 0.0002 at 95%
    assert found["critical_value"][0][:, -1, 1].all()
    for name in OF_THE_VARIANCE:
        assert found[name][0].mean() == (0 if is_heavy else 1), name


class CauchyMean:
    def sample(self, rng, size):
        return rng.standard_cauchy((size, 5))

    def statistic(self, states):
        return states.mean(axis=1)


class IndependentCauchyMean(CauchyMean, sp.Independent):
    def reference_law(self):
        return stats.cauchy()


def test_with_no_variance_only_what_needs_a_reference_law_is_left():
    plain, cell = (sp.analyse(x(), draws=50_000) for x in (CauchyMean, IndependentCauchyMean))
    for found in (plain, cell):
        assert found.status_code == "heavy tails" and "variance" in found.status.item()
        for name in (*OF_THE_VARIANCE, "target_mean", "Sigma", "wasserstein", "kolmogorov_bound"):
            assert found[name].isnull().all(), name
        critical = found.sel(nominal_level=0.05, tail_side="upper")
        assert_close(critical.critical_value, stats.cauchy.isf(0.05), 0.08)
    assert plain.true_size.isnull().all() and "a few draws carry" in plain.notes.item()
    size = cell.true_size.sel(nominal_level=0.05)
    assert_close(size.sel(approximation="reference"), 0.05, atol=0.004)
    assert size.sel(approximation="gamma").isnull().all()


class TTestsPValue:
    def __init__(self, mean):
        self.mean = mean

    def sample(self, rng, size):
        return rng.normal(self.mean, size=(size, 30))

    def statistic(self, states):
        return stats.ttest_1samp(states, 0, axis=1).pvalue


def test_a_bounded_statistic_has_no_heavy_tails():
    null = sp.analyse(TTestsPValue(0), draws=20_000)
    assert null.status == "ok" and not null.rare and "a few" not in null.notes.item()
    nearly_two_values = sp.analyse(Drawn(stats.beta(1e-4, 1e-4)), draws=20_000)
    assert nearly_two_values.status == "ok"
    # Far from the hypothesis, a few draws do carry the variance of a p-value. But it exists.
    far = sp.analyse(TTestsPValue(1.5), draws=20_000)
    assert far.status_code == "too few events"
    assert "exist" not in far.status.item() + far.notes.item()


def test_a_statistic_within_its_bounded_reference_law_has_no_heavy_tails():
    class InPerCent(TTestsPValue):
        def statistic(self, states):
            return 100 * super().statistic(states)

        def reference_law(self):
            return stats.uniform(0, 100)

    far = sp.analyse(InPerCent(1.5), draws=20_000)
    assert far.status_code == "too few events"
    assert "exist" not in far.status.item() + far.notes.item()


def coins(base, change):
    """The sum of six coins with a base class, after a change of its units."""

    class Coins(*([base] if base else [])):
        n, values = 6, (0, 1)

        def statistic(self, states):
            if base is sp.Permuted:
                return change((states[:, :3] < 3).sum(axis=1))
            return change(states.sum(axis=1))

        def log_weight(self, states):
            return np.zeros(len(states))

    if base is not sp.Permuted:
        Coins.sample = lambda self, rng, size: rng.integers(2, size=(size, 6))
    return Coins()


@pytest.mark.parametrize("base", [None, sp.Independent, sp.Permuted, sp.Glauber])
def test_the_statistics_units_do_not_matter(base):
    def analysed(change):
        return sp.analyse(coins(base, change), 100, 5000, fit_states=2000)

    plain = analysed(lambda x: x)
    tiny, huge = analysed(lambda x: x * 1e-200), analysed(lambda x: x * 1e200)
    shifted = analysed(lambda x: x + 2**60)
    for cell in (tiny, huge, shifted):
        assert cell.status == "ok"
        for name in ("kolmogorov", "test_size", *(["refined_kolmogorov_bound"] if base else [])):
            assert_close(cell[name], plain[name], 1e-8)
        assert_close(cell.true_size[..., :3], plain.true_size[..., :3])
    assert_close(tiny.target_mean, plain.target_mean * 1e-200)
    assert_close(tiny.critical_value, plain.critical_value * 1e-200, with_gaps=True)
    assert tiny.target_variance.isnull() and "beyond the range" in tiny.notes.item()
    assert_close(shifted.target_variance, plain.target_variance)
    assert shifted.critical_value.isnull().all() and "more digits" in shifted.notes.item()


class Multinomial(sp.Independent):
    def __init__(self, n):
        self.n = n

    def sample(self, rng, size):
        return rng.integers(4, size=(size, self.n))

    def statistic(self, states):
        return (states == 0).sum(axis=1)


@pytest.mark.slow
def test_the_default_number_of_states_falls_with_the_models_size(tmp_path):
    defaults = [kind_of(Multinomial(n)).model().sampling.states for n in (20, 1500, 5000)]
    assert defaults == [2000, 500, 40]
    assert sp.analyse(Multinomial(5), draws=0, fit_states=1000).states == 2000
    assert sp.analyse(sp.models.Descents(4), draws=0).states == 2000

    def planned_blocks(**settings):
        study = {
            "model": f"{ROOT}/tests/support/user_models.py:PathWord",
            "grid": {"n": 5000, "word": "A"},
        }
        write_config(tmp_path, {"s": study | {"draws": 0} | settings})
        output = invoke("plan", tmp_path / "config.yaml", "--results", tmp_path / "out").stdout
        return int(output.splitlines()[1].split()[4])

    assert (planned_blocks(), planned_blocks(states=2000)) == (2 + 1, 2 + 20)

"""Statistics that are sometimes infinite, huge or NaN, against sums over their laws."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from t_test import TTest
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.answers.along_n import answers_along_n
from stein_pipeline.cubes.selection import as_whole_cube

AT_5 = {"nominal_level": 0.05}
CLAIMS = [0] * 186 + [200, 200, 210, 250, 300, 350, 400, 600, 800, 1200, 1800, 3000, 6000, 14000]


def size(cell, alternative, level=0.05, suffix=""):
    sizes = cell[f"true_size{suffix}"].sel(approximation="reference", alternative=alternative)
    return sizes.sel(nominal_level=level).item()


def assert_estimates(found, truth, draws):
    """The estimate of a chance is within four standard errors."""
    assert_close(found, truth, atol=4 * np.sqrt(truth * (1 - truth) / draws))


def answer(cell):
    (text,) = answers_along_n(as_whole_cube(cell))
    return text


def test_the_t_test_on_claims_that_are_mostly_zero(tmp_path):
    path = tmp_path / "claims.csv"
    path.write_text("\n".join(map(str, ["claim", *CLAIMS])))
    cell = sp.analyse(TTest(10, str(path), alternative="less", column="claim"))
    assert_estimates(size(cell, "less"), 0.693, 200_000)
    assert cell.status_code == "not finite" and "infinite" in cell.status.item()
    assert cell.target_mean.isnull() and cell.kolmogorov.isnull()


class Wald:
    """The Wald statistic of a binomial share, which is infinite if all trials agree."""

    def __init__(self, n, p, limit=np.inf):
        self.n, self.p, self.limit = n, p, limit

    def sample(self, rng, size):
        return rng.binomial(self.n, self.p, size)

    def statistic(self, states):
        share = states / self.n
        with np.errstate(divide="ignore"):
            z = (share - self.p) / np.sqrt(share * (1 - share) / self.n)
        return np.clip(z, -self.limit, self.limit)

    def reference_law(self):
        return stats.norm()

    def law(self):
        k = np.arange(self.n + 1)
        return self.statistic(k), stats.binom.pmf(k, self.n, self.p)


@pytest.mark.parametrize("limit", [1e12, 1e300, np.inf])
def test_the_wald_test_is_the_same_with_and_without_clipping(limit):
    cell = sp.analyse(Wald(20, 0.05, limit), draws=50_000)
    assert_close(size(cell, "greater", suffix="_exact"), 0.0159015, 1e-5)
    assert_estimates(size(cell, "greater"), 0.0159015, 50_000)
    for name in ("critical_value", "critical_value_exact"):
        assert_close(cell[name].sel(AT_5 | {"tail_side": "upper"}), 1.67705, 1e-5)


def test_the_wald_interval_covers_as_brown_cai_and_dasgupta_found():
    cell = sp.analyse(Wald(592, 0.005), draws=0)
    assert_close(1 - size(cell, "two-sided", suffix="_exact"), 0.792155, 1e-6)


def test_the_p_value_of_an_infinite_value():
    model = Wald(20, 0.05)
    assert_close(sp.pvalue(model, -np.inf, "less").pvalue, 0.95**20)
    assert_close(sp.pvalue(model, np.inf, "greater").pvalue, 0.05**20)
    assert sp.pvalue(model, -np.inf, "greater").pvalue == 1
    with pytest.raises(sp.InputError, match="NaN"):
        sp.pvalue(model, np.nan)


class TwoCounts:
    def sample(self, rng, size):
        return rng.poisson([0.5, 2], (size, 2))

    def statistic(self, states):
        a, b = states.T
        with np.errstate(invalid="ignore"):
            return (a - b / 4) / np.sqrt((a + b) / 4)

    def reference_law(self):
        return stats.norm()


class TwoCountsWithLaw(TwoCounts):
    def law(self):
        states = np.indices((40, 40)).reshape(2, -1).T
        return self.statistic(states), stats.poisson.pmf(states, [0.5, 2]).prod(axis=1)


def test_a_statistic_that_is_sometimes_zero_over_zero():
    cell = sp.analyse(TwoCountsWithLaw())
    assert_close(cell.failure_rate_exact, 0.082085, 1e-5)
    assert_close(size(cell, "two-sided", suffix="_exact"), 0.089379, 1e-5)
    assert "fails, as NaN, 8.21% of the time" in answer(cell)
    drawn = sp.analyse(TwoCounts())
    assert_estimates(drawn.failure_rate, 0.082085, 200_000)
    assert_estimates(size(drawn, "two-sided"), 0.089379, 180_000)
    assert drawn.failure_rate_low < drawn.failure_rate < drawn.failure_rate_high
    assert drawn.failure_rate_exact.isnull()


class Failing:
    """A normal value that is NaN with some chance."""

    def __init__(self, chance):
        self.chance = chance

    def sample(self, rng, size):
        return np.column_stack([rng.normal(size=size), rng.random(size)])

    def statistic(self, states):
        return np.where(states[:, 1] < self.chance, np.nan, states[:, 0])

    def reference_law(self):
        return stats.norm()


def test_both_ways_to_count_failures_are_given_only_where_they_matter():
    assert "count as" not in answer(sp.analyse(Failing(0.001), draws=20_000))
    cell = sp.analyse(Failing(0.2), draws=20_000)
    f = cell.failure_rate.item()
    accepting = (1 - f) * size(cell, "two-sided")
    assert_close([accepting, accepting + f], [0.04, 0.24], atol=0.012)
    assert f"{accepting:.2%} of the time if they count as acceptances" in answer(cell)
    assert f"{accepting + f:.1%} if they count as rejections" in answer(cell)


def test_a_statistic_that_always_fails_is_an_error():
    with pytest.raises(sp.InputError, match="returned NaN for each"):
        sp.analyse(Failing(1))


def test_no_bound_is_given_for_a_statistic_that_can_fail():
    class Ratio(sp.Independent):
        def sample(self, rng, size):
            return rng.poisson(0.5, (size, 8))

        def statistic(self, states):
            with np.errstate(invalid="ignore"):
                return states[:, :4].sum(axis=1) / states.sum(axis=1)

    cell = sp.analyse(Ratio(), 200, 20_000, fit_states=2000)
    assert_estimates(cell.failure_rate, np.exp(-4), 20_000)
    assert np.isnan(sp.summary(cell).best_bound.item()) and cell.A.isnull()
    assert "NaN" in cell.status.item()


class BrunnerMunzel:
    """The test's statistic over its estimated error, which is 0 if the samples do not overlap."""

    alternative = "less"

    def sample(self, rng, size):
        return rng.normal(size=(size, 20))

    def statistic(self, states):
        with np.errstate(all="ignore"):
            return stats.brunnermunzel(states[:, :10], states[:, 10:], axis=1).pvalue

    def reference_law(self):
        return stats.uniform()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:p-value cannot be estimated")
def test_brunner_and_munzels_test_fails_seldom():
    cell = sp.analyse(BrunnerMunzel(), draws=600_000)
    assert_close(size(cell, "less"), 0.056, atol=0.002)
    assert 0 < cell.failure_rate < 5e-5  # the samples are apart with the chance 2/184,756


def test_the_ninety_per_cent_t_interval():
    cell = sp.analyse(TTest(24, "gamma", [0.3]), levels=1 - 0.9)
    assert_estimates(1 - size(cell, "two-sided", 0.1), 0.830, 200_000)
    assert "At the level 10% it rejects" in answer(cell)
    assert sp.summary(cell)["true_size_0.1"].item() == size(cell, "two-sided", 0.1)


@pytest.mark.parametrize("alternative", ["less", "greater"])
def test_a_p_value_in_single_precision_rejects_at_its_level(alternative):
    model = Listed(np.arange(21, dtype=np.float32) / 20, np.full(21, 1 / 21))
    model.reference_law, model.alternative = stats.uniform, alternative
    cell = sp.analyse(model, draws=20_000)
    assert_close(size(cell, alternative, suffix="_exact"), 2 / 21)
    assert_estimates(size(cell, alternative), 2 / 21, 20_000)


class JarqueBera:
    alternative = "greater"

    def __init__(self, n):
        self.n = n

    def sample(self, rng, size):
        return rng.normal(size=(size, self.n))

    def statistic(self, states):
        z = stats.zscore(states, axis=1)
        squares = z * z
        skewness, kurtosis = (squares * z).mean(axis=1), (squares * squares).mean(axis=1) - 3
        return self.n * (skewness**2 / 6 + kurtosis**2 / 24)

    def reference_law(self):
        return stats.chi2(2)


def test_jarque_and_beras_critical_values():
    cube = sp.sweep(JarqueBera, {"n": [20, 50, 100]}, draws=400_000)
    assert_close(cube.critical_value.sel(AT_5 | {"tail_side": "upper"}), [3.80, 4.98, 5.43], 0.02)


class Listed:
    """A statistic with the given law."""

    def __init__(self, values, mass):
        self.values, self.mass = values, mass

    def sample(self, rng, size):
        return rng.choice(len(self.values), size, p=self.mass)

    def statistic(self, states):
        return self.values[states]

    def law(self):
        return self.values, self.mass

    def reference_law(self):
        return stats.norm()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    share=st.floats(0.001, 0.97),
    far=st.sampled_from([1e9, 1e12, 1e100, 1e300, np.inf]),
    sign=st.sampled_from([-1, 1]),
    seed=st.integers(0, 1000),
)
def test_mass_at_a_huge_value_leaves_the_others_as_they_are(share, far, sign, seed):
    rng = np.random.default_rng(seed)
    values = np.append(rng.choice(np.arange(-40, 41), 30, replace=False) / 10, sign * far)
    mass = np.append((1 - share) * rng.dirichlet(np.ones(30)), share)
    model = Listed(values, mass)
    cell = sp.analyse(model, draws=0)
    p_values = {"less": stats.norm.cdf(values), "greater": stats.norm.sf(values)}
    for alternative, p in p_values.items():
        assert_close(size(cell, alternative, suffix="_exact"), mass[p <= 0.05].sum())
    value = values[0]
    assert_close(sp.pvalue(model, value, "less").pvalue, mass[values <= value].sum())
    assert_close(sp.pvalue(model, value, "greater").pvalue, mass[values >= value].sum())

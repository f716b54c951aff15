"""On which side of 0.05 a p-value lies, what a series' past does to it, and who is split."""

import numpy as np
import pytest
from maps import lattice, ones_on_a_ring, ring
from numpy.testing import assert_array_equal
from scipy import signal, sparse

import stein_pipeline as sp
from stein_pipeline.estimation import pvalues
from stein_pipeline.on_data import moran_table, null
from stein_pipeline.on_data.rank_tests import serial_warnings
from stein_pipeline.on_data.result import verdict
from stein_pipeline.on_data.statistics.moran import Map, Moran


def near_the_level():
    """Ones on a ring whose exact p-value is within 0.0005 above 0.05."""
    cases = ((n, *ones_on_a_ring(n, k, 0.05)) for n in range(12, 60) for k in range(3, n // 2))
    return next(case for case in cases if 0.0502 < case[2] < 0.0507)


def test_a_p_value_near_the_level_gets_more_permutations(monkeypatch):
    n, y, p = near_the_level()
    found = sp.moran(ring(n), y, bound=False)
    assert found.permutations == len(found.null) > 99_999
    assert 0.05 < found.pvalue_low < p < found.pvalue_high
    assert sp.moran(ring(n), y, bound=False, permutations=99_999).permutations == 99_999
    monkeypatch.setattr(null, "DECIDING_PERMUTATIONS", 110_000)
    found = sp.moran(ring(n), y, bound=False)
    assert found.permutations == 110_000 and "do not decide the test at 0.05" in found.verdict


@pytest.mark.parametrize(("normal", "true"), [(0.049, 0.051), (0.06, 0.05)])
def test_nothing_is_trusted_across_the_level(normal, true):
    said = verdict(np.log10(normal), pvalues.exactly(true))
    assert "trusted" not in said and "other side of 0.05" in said


def test_a_series_that_depends_on_its_past_gets_a_warning():
    rng, t = np.random.default_rng(1), np.arange(60.0)

    def share(make):
        return np.mean([bool(serial_warnings(t, make(rng.normal(size=60)))) for _ in range(300)])

    assert share(lambda noise: signal.lfilter([1], [1, -0.7], noise) + t / 20) > 0.9
    assert share(lambda noise: noise + t**2 / 100) < 0.03
    assert share(lambda noise: 1.0 * (noise + t / 60 > 1.5)) < 0.06
    walk, fast = rng.normal(size=60).cumsum(), {"permutations": 9, "bound": False}
    assert "its own past" in sp.kendall(1960 + t, walk, **fast).warnings[0]
    assert not sp.kendall(np.sort(rng.random(60)), walk, **fast).warnings


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_a_block_of_columns_counts_as_each_column_alone_does(alternative, monkeypatch):
    rng = np.random.default_rng(1)
    regions = Map(sparse.csr_array(lattice(15).multiply(rng.integers(1, 3, (225, 225)))))
    values = [*rng.poisson(0.05, (40, 225)), *rng.lognormal(0, 3, (30, 225))]  # ties, and giants
    columns = [Moran(regions, 1.0 * y) for y in values]
    counts = []
    for fewest in (1, 100):
        monkeypatch.setattr(moran_table, "FEWEST_FOR_BLOCK", fewest)
        counts.append(
            moran_table.count_extreme(columns, alternative, 499, np.random.default_rng(2))
        )
    assert_array_equal(*counts)


def test_only_the_most_extreme_columns_are_split_and_those_whose_q_value_needs_it(monkeypatch):
    patterned = np.column_stack([ones_on_a_ring(60, 30, p)[0] for p in (1e-5, 1e-8, 1e-6)])
    options = {"permutations": 499, "split": 1}
    table = sp.moran_table(ring(60), patterned, **options)
    assert list(table.pvalue_method) == ["below", "splitting", "below"]
    assert (table.qvalue < 0.05).all() and "--split" in table.reason[0]
    flat = np.tile(np.arange(60)[:, None] % 2, 30)  # they raise every q-value
    table = sp.moran_table(ring(60), np.hstack([patterned, flat]), **options)
    assert list(table.pvalue_method[:3]) == ["splitting"] * 3 and (table.qvalue[:3] < 0.05).all()
    monkeypatch.setattr("stein_pipeline.on_data.moran_table.SPLIT", 2)
    table = sp.moran_table(ring(60), patterned, permutations=499, smallest_p=0.1)
    assert "--split 2 would save time" in table.attrs["notes"][-1]

"""`sample_size`, and the sentences on the test, for sizes that are set by hand."""

import numpy as np
import pytest
import xarray as xr
from t_test import TTest

import stein_pipeline as sp
from stein_pipeline.answers.along_n import answers_along_n
from stein_pipeline.answers.findings import findings
from stein_pipeline.answers.numbers import Value, threshold
from stein_pipeline.answers.show import show
from stein_pipeline.answers.summary import summary_as_text
from stein_pipeline.cubes.selection import as_whole_cube

N = [10, 20, 30, 40, 50]
NAN, INF = np.nan, np.inf


@pytest.fixture(scope="module")
def t_test():
    return sp.analyse(TTest(30, "lognorm", 1, "less"))


def line(cell, ratios, error=0.0):
    """A line along n, whose lower tests have these sizes over their levels."""
    cube = cell.expand_dims(n=N).copy(deep=True)
    size = xr.DataArray(ratios, {"n": N}) * cube.nominal_level
    for ending, shift in (("", 0), ("_low", -error), ("_high", error)):
        name = "true_size" + ending
        cube[name] = cube[name].where(cube.alternative != "less", size + shift * cube.nominal_level)
    cube["status_code"] = cube.status_code.astype(object).where(
        size.notnull().all("nominal_level"), "error"
    )
    return cube


@pytest.mark.parametrize(
    ("ratios", "error", "expected", "words"),
    [
        ([3, 1.2, 2, 1.5, 0.7], 0, (40, 40, 40), "from n = 40 on this grid."),
        ([3, 1.6, 1.45, 1.2, 1], 0.15, (30, 20, 40), "allow n = 20 and confirm only n = 40"),
        ([3, NAN, 1, NAN, NAN], 0, (30, 20, 30), "It is not known at n = 20, 40, 50."),
        ([3, NAN, 1, 1, 1], 0, (30, 20, 30), "from n = 30, wherever it is known"),
        ([NAN, NAN, 1, 1, 1], 0, (30, 10, 30), "of its level wherever it is known."),
        ([3, 2, 1, 1, 0.5], 0, (INF, INF, INF), "still not within"),
        ([3, 2, 2, 2, 1.55], 0.1, (INF, 50, INF), "cannot tell"),
        ([NAN] * 5, 0, (NAN, NAN, NAN), "upper 5% test"),
    ],
)
def test_the_least_n(t_test, ratios, error, expected, words):
    cube = line(t_test, ratios, error)
    found = sp.sample_size(cube)
    np.testing.assert_array_equal([found.n, found.n_low, found.n_high], expected)
    assert words in answers_along_n(as_whole_cube(cube))[0]


@pytest.mark.parametrize("ratio", [1 / 1.5 - 1e-15, 1.5 + 1e-15])
def test_rounding_does_not_split_the_verdicts_on_a_size_at_the_factor(t_test, ratio):
    """An exact size of 1/30 is summed from a law's masses, and may fall either side of 0.05/1.5."""
    cube = as_whole_cube(line(t_test, [ratio] * 5))
    (answer,) = answers_along_n(cube)
    assert "It is within a factor of 1.5 of its level from n = 10" in answer
    finding = "At the level 0.05, the test's size is right to a factor of 1.5 in 5 of 5 cells."
    assert finding in findings(cube)
    assert "To keep the level" not in answer


def test_a_models_own_test_is_counted_in_rare_cells_too(t_test):
    cube = as_whole_cube(line(t_test, [1] * 5))
    found = " ".join(findings(cube.assign(rare=cube.rare | (cube.n == 10))))
    assert "1 of 5 cells are marked rare, and are left out of the bounds below" in found
    assert "0.05, the test's size is right to a factor of 1.5 in 5 of 5 cells" in found


def test_the_arguments_choose_the_test(t_test):
    cube = xr.concat([line(t_test, [3, 2, 1.8, 1, 1]), line(t_test, [1] * 5)], "k").assign_coords(
        k=[1, 2]
    )
    assert sp.sample_size(cube).n.values.tolist() == [40, 10]
    assert sp.sample_size(cube, 1e-3, within=2).n.values.tolist() == [20, 10]
    assert sp.sample_size(cube, alternative="greater").n.values.tolist() == [INF, INF]
    assert sp.sample_size(cube, 0.05, "greater", approximation="poisson").n.isnull().all()
    for arguments, words in (
        ({"level": 0.1}, "no level 0.1"),
        ({"alternative": "lower"}, "no alternative"),
        ({"approximation": "normal"}, "no approximation"),
        ({"within": 0.5}, "within must"),
    ):
        with pytest.raises(sp.InputError, match=words):
            sp.sample_size(cube, **arguments)
    with pytest.raises(sp.InputError, match="axis n"):
        sp.sample_size(t_test)


def test_a_cube_with_only_the_z_tests_sizes_gives_those():
    cells = [sp.analyse(sp.models.Runs(n, 0.3, 4), 0, 0) for n in (1000, 10_000, 100_000)]
    cube = xr.concat(cells, "n", coords="minimal", compat="override")
    old = cube.drop_dims(["alternative", "approximation"])
    assert sp.sample_size(old, 1e-3, "greater").equals(sp.sample_size(cube, 1e-3, "greater"))
    assert sp.sample_size(old).n.isnull() and sp.sample_size(cube).n == 1000
    assert answers_along_n(as_whole_cube(old))[0].startswith("The lower 5% test rejects 1.53% of")
    answer = answers_along_n(as_whole_cube(cube))[0]
    assert answer.startswith("The two-sided 5% test rejects 4.26% of the time at n = 1,000")
    assert "centred and scaled by its true mean and variance" in answer
    assert (
        "The lower 5% test rejects 1.53% of the time at n = 1,000, and the upper one 5.97%"
        in answer
    )


def test_the_answer_leads_with_the_test_and_says_what_to_use(t_test):
    (answer,) = answers_along_n(as_whole_cube(t_test))
    size = sp.summary(t_test).iloc[0]
    assert abs(size["true_size_0.05"] - 0.155) < size["true_size_0.05_error"]
    assert answer.startswith(f"The lower 5% test rejects {size['true_size_0.05']:.1%} of the time")
    critical = t_test.critical_value.sel(nominal_level=0.05, tail_side="lower").item()
    quoted = float(answer.split("at most ")[1].split()[0])
    assert critical <= quoted < critical + 0.005
    assert "the law t(29)" in answer and "(`gamma`)" in answer and "centred" not in answer
    explained = " ".join(show(t_test, explain=True).split())
    assert "(`gamma`)" in explained and "sp.Independent" in explained
    assert "The lower 5% test rejects 15" not in explained  # the table has that
    heading, first = summary_as_text(t_test).splitlines()[:2]
    assert "true" in heading and "t(29)" in first and "less" in first and " size_" not in heading


def test_a_printed_critical_value_still_rejects_that_value():
    def exact(x):
        return Value(x, exact=True, ends=(x, x))

    assert threshold(exact(292 / 45), True) == "6.488888888"
    assert threshold(exact(292 / 45), False) == "6.488888889"
    assert threshold(exact(5.6 - 1e-15), True) == "5.6"
    assert threshold(exact(123_456_789_012.0), True) == "123456789012"
    assert threshold(Value(-8.1654, ends=(-8.45, -7.99)), False) == "-8.165 (-8.45 to -7.99)"

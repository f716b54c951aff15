"""Each figure of the verdict, recomputed from the cube with plain xarray."""

import re
from functools import cache

import numpy as np
import pytest
from scipy import stats
from small_cubes import runs_by_n_p_d
from spearman import Spearman
from t_test import TTest
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.answers.show import show
from stein_pipeline.answers.terminal import at_a_glance, failure_line, rendered
from stein_pipeline.answers.verdict import verdict
from stein_pipeline.cubes.selection import as_whole_cube

ERROR, GUARANTEE = "Largest error of a probability", "Guaranteed at most"
Z_TESTS, NEAR = "One-sided 5% z-tests reject", "Near the level?"
AT_5 = {"nominal_level": 0.05}


def judged(cube):
    return verdict(as_whole_cube(cube), {})


def columns(cube):
    found = judged(cube)
    return {" ".join(x.heading.split()): x.texts for x in [*found.labels, *found.figures]}


def numbers(text):
    return [float(x) for x in re.findall(r"-?\d[\d.]*(?:e-\d+)?", text)]


def assert_rounded(text, *expected):
    """Each number in the text is its expected one, to its own last digit."""
    words = re.findall(r"-?\d[\d.]*", text)
    for word, value in zip(words, expected, strict=True):
        assert abs(float(word) - value) <= 10.0 ** -len(word.partition(".")[2]), text


@cache
def quick():
    grid = {"n": [100, 1000, 10**4, 10**5], "p": [0.3, 0.5, 0.7], "d": [2, 3, 4]}
    return sp.sweep("runs", grid, states=0, draws=0)


@pytest.mark.parametrize("cube", [quick, runs_by_n_p_d], ids=["quick", "with rare cells"])
def test_exact_cells(cube):
    cube = cube()
    found = columns(cube)
    for k, n in enumerate(cube.n.values):
        row = cube.sel(n=n)
        sizes = 100 * row.test_size_exact.sel(AT_5)
        assert found["n"][k] == f"{n:,}"
        assert_rounded(found[ERROR][k], row.kolmogorov_exact.max())
        assert_rounded(found[Z_TESTS][k], sizes.min(), sizes.max())
        is_near = sizes.min() >= 5 / 1.5 and sizes.max() <= 7.5
        assert found[NEAR][k] == ("yes" if is_near else "no")
        bound = row.second_order_kolmogorov_bound_exact.max().item()
        if bound >= 1:
            assert found[GUARANTEE][k] == "nothing"
        else:
            assert bound <= float(found[GUARANTEE][k]) < 1.1 * bound
    assert not judged(cube).legend and not judged(cube).caveats


def test_the_sentences_name_the_worst_cell_and_the_n():
    assert judged(quick()).sentences == [
        "Each row is the worst over p and d; for the error, p = 0.3, d = 4.",
        "The 5% tests are within a factor of 1.5 of their level from n = 10,000; an error of at "
        "most 0.01 is guaranteed for every n ≥ 668,000.",
    ]
    assert 667_000 < sp.required_n(0.01, p=0.3, d=4).second_order_kolmogorov_bound <= 668_000
    assert "level at n = 1,000;" in judged(quick().sel(n=[100, 1000])).sentences[1]
    assert "are not all within" in judged(quick().sel(n=[100, 1000])).sentences[1]


def test_a_test_whose_lower_half_never_rejects_does_not_pass():
    cell = quick().sel(n=100, p=0.3, d=4)
    sizes = cell.true_size_exact.sel(AT_5 | {"approximation": "reference"})
    assert (
        sizes.sel(alternative="less") == 0 and 1 / 30 < sizes.sel(alternative="two-sided") < 0.075
    )
    assert columns(cell)[NEAR] == ["no"]
    explained = " ".join(show(quick(), explain=True).split())
    assert "At p = 0.3, d = 4." in explained and "The lower 5% test rejects 1.53%" in explained
    assert "within a factor of 1.5 of its level" not in explained
    own = cell.assign(reference_law=cell.reference_law.copy(data="norm(1, 1)"))
    assert columns(own)[NEAR] == ["lopsided"] and "lopsided" in judged(own).sentences[0]


def test_a_guarantee_with_no_measured_error_says_what_it_bounds():
    cube = sp.sweep("subgraph", {"n": 10**4, "p": 0.5, "pattern": "triangle"})
    assert columns(cube) == {
        "n": ["10,000"],
        "Guaranteed largest error of a probability": ["0.00019"],
    }


def test_a_cube_with_no_axis_n():
    cube = quick().sel(n=1000, d=4, drop=True)
    found = columns(cube)
    assert found["p"] == ["0.3", "0.5", "0.7"] and found[NEAR] == ["no", "yes", "yes"]
    for text, error in zip(found[ERROR], cube.kolmogorov_exact, strict=True):
        assert_rounded(text, error)
    assert "in 2 of 3 rows" in judged(cube).sentences[0]


def test_an_estimate_is_never_a_guarantee():
    cube = sp.sweep(Spearman, {"n": [9, 40]}, states=200, draws=50_000, fit_states=2000)
    found = columns(cube)
    assert GUARANTEE not in found and "estimated" in judged(cube).extent
    small, large = cube.sel(n=9), cube.sel(n=40)
    assert_rounded(found[ERROR][0], small.kolmogorov, small.kolmogorov_margin)
    assert_rounded(found[ERROR][1], large.kolmogorov + large.kolmogorov_margin)
    assert "±" in found[ERROR][0] and found[ERROR][1].startswith("<")
    assert_rounded(found["Estimated bound"][1], large.best_bound, 1.96 * large.best_bound_se)
    assert judged(cube).legend == "± 95% interval, < upper limit"


def test_one_estimated_bound_leaves_its_row_with_no_guarantee():
    cube = runs_by_n_p_d().sel(p=[0.5, 0.9], d=2)
    exact = [name for name in cube if name.endswith("bound_exact")]
    cube = cube.assign(
        {name: cube[name].where((cube.n < 10**4) | (cube.p > 0.5)) for name in exact}
    )
    found = columns(cube)
    assert found[GUARANTEE][2] == "nothing" and float(found[GUARANTEE][1]) < 1
    assert found["Estimated bound"][:2] == ["-", "-"] and "±" in found["Estimated bound"][2]


def test_a_rare_cells_estimated_bound_gets_a_caveat():
    cube = runs_by_n_p_d().sel(d=2)
    cube = cube.drop_vars([name for name in cube if name.endswith("bound_exact")])
    count = int((cube.rare & cube.kolmogorov_bound.notnull()).sum())
    assert count and any(
        f"in {count} of 9 cells, events are rare" in x for x in judged(cube).caveats
    )


def test_a_test_of_its_own_along_a_text_axis():
    grid = {"n": [10, 100], "population": ["norm", "expon"]}
    cube = sp.sweep(TTest, grid, {"alternative": "less"}, draws=20_000, levels=0.1)
    found = columns(cube)
    assert found["population"] == ["norm", "norm", "expon", "expon"]
    for k, (population, n) in enumerate(zip(found["population"], found["n"], strict=True)):
        cell = cube.sel(population=population, n=int(n), approximation="reference")
        for level in (0.05, 0.1):
            size = cell.sel(alternative="less", nominal_level=level)
            margin = size.true_size_high - size.true_size
            text = found[f"The lower {level:.0%} test rejects"][k]
            assert_rounded(text, 100 * size.true_size, 100 * margin)
        critical = cell.critical_value.sel(AT_5 | {"tail_side": "lower"})
        assert 0 <= numbers(found["To keep 5%, reject at"][k])[0] - critical < 0.01
    assert found[NEAR][:3] == ["yes", "yes", "no"] and GUARANTEE not in found
    assert "an estimate, not a guarantee" in judged(cube.sel(n=10)).sentences[0]


class Wide:
    def __init__(self, n, sd=1, kind: str = "easy"):
        if kind == "hard" and n > 10:
            raise sp.NotCovered("too hard")
        self.sd = 2 if kind == "hard" else sd

    def sample(self, rng, size):
        return rng.normal(0, self.sd, size)

    def statistic(self, states):
        return states

    def reference_law(self):
        return stats.norm()


def test_a_rows_critical_values_keep_the_level_in_all_its_cells():
    cube = sp.sweep(Wide, {"n": 10, "sd": [0.7, 1.4]}, draws=50_000)
    (rule,) = columns(cube)["To keep 5%, reject at"]
    lower, _, upper, _ = numbers(rule)
    assert_close([-lower, upper], 1.4 * stats.norm.isf(0.025), 0.03)


def test_cells_that_are_not_covered_turn_no_failure_into_a_pass():
    cube = sp.sweep(Wide, {"n": [10, 100], "kind": ["easy", "hard"]}, draws=20_000)
    assert "is not within a factor of 1.5 of its level at n = 10, for kind = hard" in show(
        cube
    ).replace("\n", " ")
    assert judged(cube).with_rows(1).labels[0].texts == ["hard"]
    numeric = cube.assign_coords(kind=[1, 2])
    assert columns(numeric)[NEAR] == ["no", "yes*"]
    assert "where known" in judged(numeric).sentences[1]


def test_a_selection_of_the_tests_is_named():
    by_gamma = quick().sel(approximation="gamma")
    assert Z_TESTS not in columns(by_gamma) and "gamma" in judged(by_gamma).extent
    upper = quick().sel(alternative="greater")
    assert "Upper 5% z-tests reject" in columns(upper)
    assert judged(upper).sentences[1].startswith("The upper 5% tests")
    assert "0.1631" in show(quick().where(quick().p < 0.4), ["kolmogorov_exact"])


class Troubled:
    """A normal value, with every trouble that a verdict must report at once."""

    def __init__(self, n, p=1, name: str = ""):
        if (n, p) == (2, 2):
            raise ValueError("a long and [bold]winding\x1b[31m message " * 9)
        self.p = p

    def sample(self, rng, size):
        return rng.normal(size=(size, 2))

    def statistic(self, states):
        return np.where(states[:, :1] < -self.p, np.nan, states)

    def reference_law(self):
        return stats.norm()

    def law(self):
        return "a method with another purpose"


def troubled(grid):
    with pytest.warns(UserWarning):
        return sp.sweep(Troubled, grid, draws=5000, levels=[0.1, 0.2])


def test_failed_cells_and_failed_draws():
    cube = troubled({"n": [1, 2], "p": [1, 2]})
    found = columns(cube)
    assert [text.endswith("*") for text in found["The two-sided 5% test rejects"]] == [False, True]
    row = cube.sel(n=1, approximation="reference", alternative="two-sided").sel(AT_5)
    accepting = 100 * (1 - row.failure_rate) * row.true_size
    rejecting = accepting + 100 * row.failure_rate
    assert_rounded(found["With failures either way"][0], accepting.min(), rejecting.max())
    assert_rounded(found["It fails (NaN)"][0].split("±")[0], 100 * row.failure_rate.max())
    assert judged(cube).caveats[0].startswith("in 1 of 4 cells, error: ")
    assert "counting the failures could change" in judged(cube).caveats[1]
    assert "where known" in judged(cube).sentences[1]
    assert "\x1b" not in show(cube) and "[bold]" in show(cube)


@pytest.mark.parametrize(
    "grid",
    [
        {"n": range(1, 13), "p": 2},
        {"n": range(1, 7), "p": [1, 2]},
        {"n": [1, 2], "p": [1, 2], "name": ["one two three " * 5 + x for x in "abc"]},
        {"n": 1, "name": list("abcdefghijkl")},
    ],
)
def test_twelve_cells_fit_into_a_glance(grid):
    cube = troubled(grid)
    last = failure_line(int((cube.status_code == "error").sum()))
    text = f"\n{rendered(at_a_glance(judged(cube), last))}\nCube: a\nReport: b\n{last}"
    assert len(text.splitlines()) <= 20 and len(text.split()) <= 150
    assert max(map(len, text.splitlines())) <= 80 and "Near the" in text


def test_a_thinned_table_keeps_each_text_and_the_last_n():
    found = judged(quick().assign_coords(p=["a", "b", "c"])).with_rows(7)
    assert [x.texts for x in found.labels] == [list("aabbcc"), ["100", "100,000"] * 3]
    assert found.left_out == 6


def test_colour_is_only_for_a_terminal():
    styled = show(quick(), styled=True)
    plain = re.sub(r"\x1b\[[\d;]*m", "", styled)
    assert styled != plain and plain.split() == show(quick()).split()

"""Rows of statistics at a table's top or foot, and rows of units."""

import numpy as np
import pytest
from tolerances import assert_close

import stein_pipeline as sp

FAST = {"permutations": 9, "bound": False, "smallest_p": 0.5}
X = [5, 3, 8, 1, 9, 12, 7, 15, 11, 14, 20, 18]
Y = [3.1, 2.2, 5.3, 4.4, 7.5, 1.6, 8.7, 6.8, 9.9, 12.1, 10.2, 11.3]
NAMED = "".join(f"S{k},{x},{y}\n" for k, (x, y) in enumerate(zip(X, Y, strict=True)))
BARE = "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True))


@pytest.fixture
def kendall(save):
    return lambda text, **options: sp.kendall("x", "y", table=save(text), **FAST, **options)


def assert_only_data(found):
    assert found.n == 12
    assert_close(found.statistic, 5 / 11)
    assert "Left out as totals or means" in found.notes[0] and not found.warnings


@pytest.mark.parametrize("on_top", [False, True])
@pytest.mark.parametrize(
    "rows",
    [
        "Min,1,1.6\nMax,20,12.1\n",
        "Min,1,1.6\n25th percentile,6,4\nMedian,10,7.15\nMax,20,12.1\n",
        "Mean,10.25,6.93\nSD,5.8,3.6\n",
        "SD,5.9,3.6\n",
        "SEM,1.69,1.04\n",
        "Count,12,12\n",
        "n,12,12\nMean,10.25,6.93\nRange,19,10.5\n",
    ],
)
def test_labelled_statistics_are_left_out(kendall, rows, on_top):
    assert_only_data(kendall("site,x,y\n" + (rows + NAMED if on_top else NAMED + rows)))


@pytest.mark.parametrize("on_top", [False, True])
@pytest.mark.parametrize("row", ["Max,20,12.1\n", "SD,4,3.6\n", "Count,30,30\n", "95% CI,3,2\n"])
def test_a_labelled_row_that_its_numbers_do_not_prove_gets_a_warning(kendall, row, on_top):
    found = kendall("site,x,y\n" + (row + NAMED if on_top else NAMED + row))
    assert found.n == 13 and "may hold totals" in found.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        NAMED + "Min,4,5.5\nMax,13,2.5\n",
        "Max,13,2.5\n" + NAMED,
        "AL,1,2\nNY,4,3\nOH,2,7\nPA,6,5\nSD,3,9\n",
        "1st quartile,1,2\n2nd quartile,4,3\n3rd quartile,2,7\n4th quartile,6,5\n",
    ],
)
def test_names_that_are_also_statistics_are_data(kendall, text):
    found = kendall("name,x,y\n" + text)
    assert found.n == text.count("\n") and not found.warnings


def test_statistics_of_unknown_kinds_under_a_mean_get_a_warning(kendall):
    rows = "mean,10.25,6.925\nstd,5.86,3.61\nmin,1,1.6\n25%,6.5,4.1\n50%,10,7.15\n75%,14,10\n"
    assert "may hold totals" in kendall("site,x,y\n" + NAMED + rows).warnings[0]


@pytest.mark.parametrize("blank", [",\n", "\n"])
@pytest.mark.parametrize(
    "rows", ["10.25,6.93\n5.8,3.6\n", "5.86,3.61\n10.25,6.93\n", "10.25,6.93\n1.69,1.04\n12,12\n"]
)
def test_unlabelled_statistics_under_a_blank_row_are_left_out(kendall, blank, rows):
    assert_only_data(kendall("x,y\n" + BARE + blank + rows))


def test_unlabelled_statistics_under_two_samples(save):
    text = "x,y\n5.1,12.1\n3.2,7.2\n8.3,15.3\n1.4,4.4\n9.5,14.5\n6.6,20.6\n,\n"
    found = sp.mann_whitney("x", "y", table=save(text + "5.683,12.350\n3.069,5.851\n"), **FAST)
    assert (found.n, found.statistic) == (12, 6)


@pytest.mark.parametrize(
    "rows",
    ["10.25,6.93\n5.86,3.61\n", ",\n10.25,6.93\n2.2,0.4\n", ",\n5.86,3.61\n", ",\n10.3,6.9\n"],
)
def test_unlabelled_rows_that_may_be_statistics_get_a_warning(kendall, rows):
    found = kendall("x,y\n" + BARE + rows)
    assert found.n == 12 + rows.count(".") // 2 and "may hold totals" in found.warnings[0]


def test_unlabelled_data_under_a_blank_row_are_data(kendall):
    found = kendall("x,y\n" + BARE + ",\n4,9.5\n17,2.5\n")
    assert found.n == 14 and not found.warnings


@pytest.mark.parametrize(
    ("titles", "units", "cells"),
    [
        ("v", "mm", ""),
        ("time,v", "UTC,degree_C", "2020-01-01T00:00:00Z,"),
        ("v", "mol_per_whatever", ""),
    ],
)
def test_units_as_erddap_writes_them(save, titles, units, cells):
    places = np.random.default_rng(1).uniform(40, 50, (12, 2))
    rows = "".join(f"S{k},{a},{b},{cells}{Y[k]}\n" for k, (a, b) in enumerate(places))
    header = f"id,lat,lon,{titles}\n"
    plain = save(header + rows, "plain.csv")
    with_units = save(f"{header},degrees_north,degrees_east,{units}\n{rows}", "units.csv")
    expected, found = (
        sp.moran(x, x, column="v", neighbours=4, **FAST) for x in (plain, with_units)
    )
    assert found.statistic == expected.statistic and "Left out as units" in " ".join(found.notes)


def test_an_answer_in_the_order_is_no_summary(kendall):
    answers = ["Poor", "Good", "Average"] * 4
    text = "x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(answers, Y, strict=True))
    found = kendall(text, order="poor,average,good")
    assert found.n == 12 and not found.warnings


def test_a_word_of_the_order_in_another_column_may_be_a_summary(kendall):
    text = "site,x,y\nA,Poor,1\nB,Good,5\nAverage,Good,9\nC,Average,2\nD,Good,6\nE,Poor,3\n"
    assert "may hold totals" in kendall(text, order="Poor,Average,Good").warnings[0]

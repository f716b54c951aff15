"""Dates that look like numbers or stand for a gap, and the advice on cells that are not read."""

import pytest
from tolerances import assert_close

import stein_pipeline as sp

FAST = {"permutations": 9, "bound": False, "smallest_p": 0.5}
DAYS = ["2019-10-16", "2019-10-27", "2019-11-08", "2019-12-19", "2020-01-03"]


@pytest.fixture
def kendall(save):
    """A function that tests a column's cells against their places in it."""

    def of_cells(cells, title="x", **options):
        cells = cells.split() if isinstance(cells, str) else cells
        text = f"{title},y\n" + "".join(f"{x},{k}\n" for k, x in enumerate(cells))
        return sp.kendall(title, "y", table=save(text), **FAST, **options)

    return of_cells


@pytest.mark.parametrize(
    ("cells", "title", "format"),
    [
        ("191005 191016 191127 200103 200115", "date", "%y%m%d"),
        ("991130 991231 105 50105 50111 111101", "date", "%y%m%d"),
        ("31122019 1012020 15012020 1022020", "x", "%d%m%Y"),
        ("2019.8 2019.9 2019.10 2019.13", "x", "%Y.%W"),
        ("2019.4 2019.8 2019.12 2019.16 2019.24", "x", "%Y.%W"),
        ("2020.9 2020.52 2020.53 2021.1", "week", "%Y.%W"),
        ("20198 20199 201910 201913 20201", "x", "%Y%W"),
        ("20198 20199 201910 201912 20201", "x", "%Y%m"),
    ],
)
def test_the_right_format_is_offered_for_dates_that_are_numbers(kendall, cells, title, format):
    with pytest.raises(sp.InputError, match=f"--date-format .*'{format}'"):
        kendall(cells, title)
    assert_close(kendall(cells, title, date_format=format).statistic, 1, rtol=1e-6)


@pytest.mark.parametrize("format", ["%Y.%W", "%Y.%U", "%G.%V"])
def test_weeks_need_no_day(kendall, format):
    found = kendall("2014.9 2014.10 2014.53 2015.1", date_format=format)
    assert_close(found.statistic, 1, rtol=1e-6)


@pytest.mark.parametrize(
    "cells",
    [
        "2019.25 2019.5 2019.75 2020.0 2020.25",
        "2019.25 2019.5 2020.25 2020.5 2021.25",
        "2019.08 2019.17 2019.25 2019.33 2019.42 2019.5",
        "2019.1 2019.2 2019.3 2019.9 2020.1",
        "2019.05 2019.09 2019.10 2019.16",
        "19500 20196 20201 201950",
        "12.5 12.16 12.9",
    ],
)
def test_decimal_years_and_plain_numbers_stay_numbers(kendall, cells):
    assert kendall(cells).statistic == kendall(cells, date_format="none").statistic


@pytest.mark.parametrize("format", [None, "%Y-%m-%d"])
@pytest.mark.parametrize("code", ["9999-12-31", "1900-01-01", "1899-12-30", "1970-01-01"])
def test_a_date_that_may_stand_for_a_gap_is_named(kendall, code, format):
    found = kendall([code, *DAYS], date_format=format)
    assert found.n == 6 and f"--missing {code} --drop-missing" in found.warnings[0]
    found = kendall([code, *DAYS], date_format=format, missing=code, drop_missing=True)
    assert_close(found.statistic, 1)
    assert not found.warnings


@pytest.mark.parametrize(
    "cells",
    [
        "1970-01-01 1980-01-01 1990-01-01 2000-01-01",
        "1970-01-01 1970-03-01 1970-03-02 1970-03-03",
        "08:00 12:00 16:00 20:00 08:00 12:00 16:00 20:00",
        "22:00 23:00 24:00 25:00",
        "23:00 02:00 14:00 09:00 21:00 11:00",
    ],
)
def test_ordinary_dates_and_times_get_no_warning(kendall, cells):
    assert not kendall(cells).warnings


@pytest.mark.parametrize("format", [None, "%H:%M"])
@pytest.mark.parametrize("step", [1, -1])
def test_times_that_run_across_midnight_get_a_warning(kendall, format, step):
    found = kendall(["22:00", "23:00", "00:00", "01:00", "02:00"][::step], date_format=format)
    assert "across midnight" in found.warnings[0]


def test_six_digits_of_one_century_are_in_order_as_numbers(kendall):
    assert_close(kendall("650115 681230 690101 720320", "date").statistic, 1, rtol=1e-6)


@pytest.mark.parametrize(
    ("cells", "advice"),
    [
        ("ND <0.5 1 2", "write it as '<0.5'.$"),
        ("<0.5 1 2 b.d.l.", "write it as '<0.5'.$"),
        ("ND ND 1 2", "write it as '<LOD'"),
        ("ND ND ND 2", "write it as '<LOD'"),
    ],
)
def test_what_was_not_detected_is_a_value_under_the_limit(kendall, cells, advice):
    with pytest.raises(sp.InputError, match=advice):
        kendall(cells)


@pytest.mark.parametrize(
    ("spelling", "format"),
    [
        ("{day}Oct2019:09:30:00", "%d%b%Y:%H:%M:%S"),
        ("{day}OCT19:09:30:00", "%d%b%y:%H:%M:%S"),
        ("Sat Oct {day} 09:30:00 2019", "%a %b %d %H:%M:%S %Y"),
    ],
)
def test_dates_of_sas_and_ctime_are_offered_their_format(kendall, spelling, format):
    cells = [spelling.format(day=day) for day in ("05", "12", "19")]
    with pytest.raises(sp.InputError, match=f"--date-format '{format}'"):
        kendall(cells)
    assert_close(kendall(cells, date_format=format).statistic, 1, rtol=1e-6)


def test_dates_of_an_unknown_format_are_not_taken_for_ordered_text(kendall):
    with pytest.raises(sp.InputError, match="see --date-format"):
        kendall([f"Oct {day} 09:30:00 CEST 2019" for day in (5, 12, 19)])

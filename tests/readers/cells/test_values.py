"""Columns as people save them: dates, truth values, percentages, limits, and codes."""

from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats
from tolerances import assert_close

import stein_pipeline as sp

FAST = {"permutations": 9, "bound": False, "smallest_p": 0.5}
RNG = np.random.default_rng(1)
DAYS = RNG.permutation(12) * 131.3
MOMENTS = [datetime(1997, 11, 20, 3) + timedelta(days=x) for x in DAYS]
Y = RNG.normal(size=12).round(3) + 5
TAU = stats.kendalltau(DAYS, Y).statistic


@pytest.fixture
def kendall(tmp_path):
    def of_cells(cells, y=Y, title="when", saved=None, **options):
        frame = pd.DataFrame({title: list(cells), "y": y[: len(cells)]})
        frame.to_csv(tmp_path / "t.csv", index=False, **(saved or {}))
        return sp.kendall(title, "y", table=tmp_path / "t.csv", **FAST, **options)

    return of_cells


@pytest.mark.parametrize(
    "format",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%y"),
        *("%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%d%b%Y", "%Y-%m", "%m/%Y"),
        *("%b %Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f", "%m/%d/%Y %I:%M %p"),
        *("%YM%m", "%G-W%V", "%d. %m. %Y"),
    ],
)
@pytest.mark.parametrize(
    "saved",
    [
        {},
        {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"},
        {"sep": "\t", "encoding": "utf-16"},
    ],
)
def test_dates_in_the_usual_spellings(kendall, format, saved):
    assert_close(
        kendall([x.strftime(format) for x in MOMENTS], saved=saved).statistic, TAU, rtol=1e-9
    )


@pytest.mark.parametrize(
    "rising",
    [
        ["9:05", "10:00", "13:30"],
        ["12:30 AM", "1:00 AM", "12:15 PM", "1:00 PM"],
        ["2020-03-29T12:00+05:30", "2020-03-29T07:00Z", "2020-03-29T03:00-05:00"],
        ["Q4 2019", "Q1 2020", "Q2 2020"],
        ["31.12.2019", "31.12.2019 23:00", "1.1.2020"],
        ["1st Sept 2019", "2nd Oct 2019", "3rd Jan 2020"],
        ["01/01/2020", "01/02/2020", "01/03/2020"],  # either reading has this order
        ["<0.5", "0.5", "2", ">10"],
        ["<LOD", "0.01", "3"],
        ["0", "9%", "10.5 %", "100%"],
        ["$9", "$10.50", "$1,200.00"],
    ],
    ids=str,
)
def test_values_that_rise(kendall, rising):
    assert_close(kendall(rising, np.arange(4.0)).statistic, 1, rtol=1e-9)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2020", "02/01/2020", "03/03/2020"], "--date-format '%d/%m/%Y' or '%m/%d/%Y'"),
        (["13/01/2020", "01/14/2020", "03/03/2020"], "one format"),
        (["30.02.2020", "15.01.2020", "16.01.2020"], "real ones"),
        (["20.01.65", "20.01.70", "20.01.99"], "century"),
        (["30 Dec", "31 Dec", "1 Jan"], "no year"),
        (["11.2019", "12.2019", "1.202", "2.202", "1.2021"], "--date-format '%m.%Y'"),
        (["2019.8", "2019.9", "2019.10", "2019.11"], "--date-format '%Y.%m'"),
        (["31122019", "1012020", "15012020"], "--date-format '%d%m%Y'"),
        (["59:30", "1:02:33", "1:05:00"], "some of the times have seconds"),
        (["<0.5", "<1", "2"], "no known order"),
        (["<0.5", "0.3", "2"], "no known order"),
        (["12%", "0.15", "9%"], "has no %"),
        (["low", "high", "mid"], "--order"),
        (["1", "n.d.", "3"], "--missing"),
    ],
    ids=str,
)
def test_what_has_no_clear_order_is_refused(kendall, cells, message):
    with pytest.raises(sp.InputError, match=message):
        kendall(cells)


def test_the_users_word_settles_it(kendall):
    cells, y = ["11.2019", "12.2019", "01.2020"], np.arange(3.0)
    assert_close(kendall(cells, y, date_format="%m.%Y").statistic, 1, rtol=1e-9)
    assert_close(kendall(cells, y, date_format="none").statistic, -1 / 3, rtol=1e-9)
    assert_close(
        kendall(["None", "mild", "Severe"], y, order="none, Mild, severe").statistic, 1, rtol=1e-9
    )
    found = kendall(["1", "n.d.", "3", "4"], np.arange(4.0), missing="n.d.", drop_missing=True)
    assert found.n == 3


def test_a_workbooks_dates_errors_and_truth_values(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["when", "lasted", "y", "large"])
    for moment, days, y in zip(MOMENTS, DAYS, Y, strict=True):
        book.active.append([moment, timedelta(hours=days / 10), y, bool(y > 5)])
    book.active.append([date(2020, 1, 1), timedelta(1), "#DIV/0!", "#N/A"])
    book.save(path := tmp_path / "t.xlsx")
    for x, y, expected in (
        ("when", "y", TAU),
        ("lasted", "y", TAU),
        ("when", "large", stats.kendalltau(DAYS, Y > 5).statistic),
    ):
        assert_close(
            sp.kendall(x, y, table=path, drop_missing=True, **FAST).statistic, expected, rtol=1e-9
        )


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        pd.Series,
        pd.DatetimeIndex,
        lambda x: np.array(x, "datetime64[ns]"),
        lambda x: pd.Series(x).dt.tz_localize("UTC"),
        lambda x: pd.Series(x).dt.to_period("M"),
        lambda x: pd.Series(x) - x[0],
    ],
)
def test_dates_in_memory(wrap):
    assert_close(sp.kendall(wrap(MOMENTS), Y, **FAST).statistic, TAU, rtol=1e-9)


@pytest.mark.parametrize(
    ("code", "values"),
    [
        ("-9.99", Y - 5),
        ("-999", 400 * Y),
        ("999.9", Y),
        ("-1", Y),
        ("99", Y.round()),
        ("1e+20", Y),
        ("-5555", Y),
    ],
)
def test_a_code_is_named_and_never_dropped_by_guess(kendall, code, values):
    y = np.where(np.arange(12) < 3, float(code), values)
    found = kendall(DAYS, y)
    assert found.n == 12 and f"--missing {code} " in found.warnings[0]
    found = kendall(DAYS, y, missing=[float(code)], drop_missing=True)
    assert_close(found.statistic, stats.kendalltau(DAYS[3:], values[3:]).statistic, rtol=1e-9)
    assert not found.warnings


def test_ordinary_values_are_rarely_taken_for_codes():
    from stein_pipeline.readers.cells.codes import suspected_codes

    draws = (
        lambda: RNG.lognormal(0, 2, 30).round(1),
        lambda: RNG.poisson(RNG.lognormal(0, 1.5, 30)),
        lambda: RNG.normal(0, 5, 30).round(),
        lambda: RNG.integers(-1, 2, 30),
        lambda: RNG.integers(1, 10, 8),
    )
    for draw in draws:
        assert sum(bool(suspected_codes(1.0 * draw())) for _ in range(300)) <= 6


def test_a_code_among_distances(tmp_path):
    b, c = (np.abs(x - x[:, None]) for x in RNG.random((2, 8)))
    kept = np.ix_(range(1, 7), range(1, 7))
    b[0, 7] = b[7, 0] = -1
    np.savetxt(path := tmp_path / "b.csv", b, delimiter=",")
    with pytest.raises(sp.InputError, match="-1 is no distance"):
        sp.mantel(path, c, **FAST)
    assert "--missing -1" in sp.mantel(b, c, **FAST).warnings[0]
    expected = sp.mantel(b[kept], c[kept], **FAST).statistic
    assert_close(
        sp.mantel(path, c, missing=-1, drop_missing=True, **FAST).statistic, expected, rtol=1e-9
    )
    np.savetxt(path, b, "%.12f", header="8", comments="")  # as PHYLIP's own mark
    assert_close(sp.mantel(path, c, drop_missing=True, **FAST).statistic, expected, rtol=1e-9)


def test_a_code_is_named_beside_a_limit_of_detection(kendall):
    assert "-999" in kendall(["<LOD", "0.7", "-999", "1.2", "2", "1.1"]).warnings[0]


def test_a_frames_types_keep_their_order():
    frame = pd.DataFrame({"x": pd.Categorical([1, 2, 3], [3, 2, 1], ordered=True)})
    frame["y"] = pd.to_timedelta([1, 9, 30], "h")
    assert_close(sp.kendall("x", "y", table=frame, **FAST).statistic, -1, rtol=1e-9)

"""Tables with units, totals, no header, or a column for each group; and formats' own variants."""

import os
import struct
import zipfile

import numpy as np
import openpyxl
import pytest
import writers
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from maps import ring
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.readers import limits
from stein_pipeline.readers.choices import NO_CHOICES
from stein_pipeline.readers.formats.files import open_file, table_in

FAST = {"permutations": 9, "bound": False, "smallest_p": 0.5}
HEAD, BODY, V = "site,u,v\n", "A,3,11\nB,5,9\nC,4,14\nD,8,12\n", [11, 9, 14, 12]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="t.csv"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return save


def column(path, name="v"):
    table = table_in(open_file(path, NO_CHOICES), [name])
    return table.numbers(table.find(name)).tolist(), table


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "text",
    [
        HEAD + BODY + "Total,20,46",
        HEAD + BODY + "Grand Total:,20,46\nMean,5,11.5\nSD,2.2,2.1\nn,4,4",
        HEAD + BODY + "n,4,4\nAverage,5,11.5",
        HEAD + BODY + "Summe,,46",
        HEAD + BODY + ",20,46",
        HEAD + BODY + "Total of all sites,20,46",
        HEAD + "Total,20,46\n" + BODY,
        HEAD + "A,3,11\nB,5,9\nNorth Total,8,20\nC,4,14\nD,8,12\nSouth Total,12,26\nTotal,20,46",
        HEAD + BODY + "Mean,5.0,11.5\nSt. Dev.,2.2,2.1\nCV,0.4,0.2\n95% CI,1,2",
        HEAD + BODY + "Min,3,9\nMax,8,14\nMean,5,11.5",
        HEAD + BODY + "All,5,11.5",
        HEAD + BODY + ",20,46\n,5,11.5",
        "id,g,v\n1,A,11\n2,A,9\nMean,A,10\nSD,A,1.4\n3,B,14\n4,B,12\nMean,B,13\nSD,B,1.4",
        "s,v\na,11\nb,9\nErgebnis,20\nc,14\nd,12\nErgebnis,26\nGesamtergebnis,46",
        HEAD + ",km²,mg/L\n" + BODY,
        HEAD + "-,(ha),[1]\n" + BODY + "Median,4.5,11.5",
        "year,v\nyr,mm\n2001,11\n2002,9\n2003,14\n2004,12\nMax,14",
    ],
)
def test_units_totals_and_means_are_left_out_and_named(saved, text, delimiter):
    values, table = column(saved(text.replace(",", delimiter)))
    assert values == V and "Left out as" in table.account() and not table.warnings


@pytest.mark.parametrize(
    ("last", "warns"),
    [("Max,2,7", False), ("Max,8,14", True), ("World,20,46", True), ("Total N,2,7", True)],
)
def test_a_row_that_may_be_data_stays(saved, last, warns):
    values, table = column(saved(HEAD + BODY + last))
    assert values == [*V, int(last.split(",")[-1])] and bool(table.warnings) == warns


@pytest.mark.parametrize(
    "text", [HEAD + BODY + "Mean,5,11.5\nSkew,1,0.2", "u,v\n3,11\n5,9\n4,14\n9,12\n5.25,11.5"]
)
def test_what_may_be_a_summary_of_another_kind_gets_a_warning(saved, text):
    assert "may hold totals or means" in column(saved(text))[1].warnings[0]


def test_an_answer_may_be_average(saved):
    text = "id,x,v\n1,Poor,1\n2,Good,5\n3,Poor,2\n4,Good,6\n5,Average,4"
    found = sp.kendall("x", "v", table=saved(text), order="Poor,Average,Good", **FAST)
    assert found.n == 5 and not found.warnings


@pytest.mark.parametrize("head", ["#,u,v\n", "# of eggs,u,v\n", "# site,u,v\n"])
def test_a_header_may_start_as_a_comment_does(saved, head):
    assert column(saved(head + BODY))[0] == V


def test_thousands_are_never_taken_for_decimals_where_the_size_matters(saved):
    for text in ('a,b\n"1,200",800\n"1,350",950\n', "a\tb\n1.200\t800\n1.350\t950\n"):
        with pytest.raises(sp.InputError, match="decimals or thousands"):
            sp.mann_whitney("a", "b", table=saved(text))
    with pytest.raises(sp.InputError, match="decimals or thousands"):
        sp.read_column(saved('s,v\na,"$1,200"\nb,"$12,100"\n'), "v")


def test_a_group_may_be_called_total(saved):
    text = "kind,v\nDissolved,1\nDissolved,2\nTotal,3\nDissolved,2.5\nTotal,5\nTotal,6\n"
    found = sp.mann_whitney(table=saved(text), column="v", group="kind", **FAST)
    assert (found.n, found.statistic) == (6, 0)


@pytest.mark.parametrize("text", [BODY, "# site u v\n" + BODY, "My survey\n" + BODY])
def test_columns_without_a_header_go_by_number(saved, text):
    assert column(saved(text), "2")[0] == [3, 5, 4, 8]
    assert "is taken as the header" in column(saved(text), "3")[1].warnings[0]
    with pytest.raises(sp.InputError, match="no column '3'"):
        column(saved(HEAD + BODY), "3")


@pytest.mark.parametrize("head", ["0,1,2\n1,3,11\n2,5,9\n", "site,1990,2000\n" + BODY])
def test_a_first_row_that_may_be_a_header_is_refused(saved, head):
    with pytest.raises(sp.InputError, match="a header or data"):
        column(saved(head), "3")


@pytest.mark.parametrize(
    ("text", "options", "U"),
    [
        ("a,b\n1,5\n7,6\n2\n3\n4\n", {"x": "a", "y": "b"}, 2),
        ("a;b\n<0,5;<0,5\n0,7;1,5\n;2\n", {"x": "a", "y": "b"}, 1.5),
        ("g,1\ng,7\nh,5\nh,6\n", {"column": 2, "group": 1}, 2),
        (
            "g,v\na,1\nb,2\nc,oops\na,3\nb,4\n",
            {"column": "v", "group": "g", "groups": ["B", "a"]},
            3,
        ),
    ],
)
def test_groups(saved, text, options, U):
    assert sp.mann_whitney(table=saved(text), **options, **FAST).statistic == U


def test_a_date_and_a_time_between_spaces_are_not_taken_for_row_names(saved):
    text = "when v\n2020-01-01 10:00 1\n2020-01-02 09:00 2\n2020-01-03 08:00 3\n"
    with pytest.raises(sp.InputError, match="need quotes"):
        sp.kendall("when", "v", table=saved(text))


def test_a_strict_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["v"], *([x] for x in V)):
        book.active.append(row)
    book.save(tmp_path / "usual.xlsx")
    usual, strict = b"schemas.openxmlformats.org/", b"purl.oclc.org/ooxml/"
    with (
        zipfile.ZipFile(tmp_path / "usual.xlsx") as old,
        zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as new,
    ):
        for name in old.namelist():
            data = old.read(name)
            for part in (b"spreadsheetml", b"officeDocument"):
                data = data.replace(usual + part + b"/2006", strict + part)
            new.writestr(name, data)
    assert column(tmp_path / "strict.xlsx")[0] == V


@pytest.mark.parametrize(
    ("driver", "encoding", "name"),
    [
        (0xC9, "cp1251", "Пермь"),
        (0x02, "cp850", "Köln"),
        (0x64, "cp852", "Łódź"),
        (2, "utf-8", "Köln"),
    ],
)
def test_dbase_names_its_code_page(saved, driver, encoding, name):
    head = struct.pack("<4BIHH17xB2x", 3, 120, 1, 1, 1, 65, 13, driver)
    field = struct.pack("<11sc4xB15x", b"NAME", b"C", 12)
    path = saved(head + field + b"\r " + name.encode(encoding).ljust(12), "t.dbf")
    assert table_in(open_file(path, NO_CHOICES)).columns == [[name]]


@pytest.mark.parametrize(
    ("declared", "encoding"), [("ANSI 1251", "cp1251"), ("System", "utf-8"), ("UTF-16", "utf-8")]
)
def test_a_cpg_file_counts_if_a_table_can_have_its_encoding(saved, declared, encoding):
    saved(declared.encode(), "t.cpg")
    path = saved(writers.dbase([("NAME", "C", 8, 0)], [(" ", "Жук")], encoding), "t.dbf")
    assert table_in(open_file(path, NO_CHOICES)).columns == [["Жук"]]


def test_nexus_with_display_labels(saved):
    text = """#nexus
        BEGIN TAXA; DIMENSIONS ntax=3; TAXLABELS a b c; DISPLAYLABELS '<b>A;</b>' null 'C'; END;
        BEGIN DISTANCES; FORMAT triangle=both; MATRIX a 0 1 2 b 1 0 4 c 2 4 0; END;"""
    assert_close(sp.mantel(saved(text), [2, 4, 8], **FAST).statistic, 1, rtol=1e-6)


@pytest.mark.parametrize("dtype", ["u1", "i2", "?", "f2"])
def test_npy_of_any_type_of_number(tmp_path, dtype):
    w, y = ring(12).toarray(), np.arange(24).reshape(12, 2) // 5 % 2
    for name, x in (("w", w), ("y", y), ("one", y[:, 0])):
        np.save(tmp_path / name, x.astype(dtype))
    expected = sp.moran(w, y[:, 0], **FAST).statistic
    for found in (
        sp.moran(tmp_path / "w.npy", tmp_path / "one.npy", **FAST).statistic,
        sp.moran(tmp_path / "w.npy", tmp_path / "y.npy", column=1, **FAST).statistic,
        sp.moran_table(tmp_path / "w.npy", tmp_path / "y.npy", permutations=9, split=0).statistic[
            0
        ],
    ):
        assert_close(found, expected, rtol=1e-6)


def test_limits_are_checked_before_any_cell_is_split(saved, monkeypatch):
    monkeypatch.setattr("stein_pipeline.readers.cells.pages.page_of", None)
    with pytest.raises(sp.InputError, match="limit of 1,000,000 rows"):
        sp.kendall("x", "y", table=saved("x,y\n" + "1,2\n" * (limits.MOST_REGIONS + 1)))
    for delimiter in ", ":
        wide = (delimiter.join("1" * 1000) + "\n") * (limits.MOST_CELLS // 1000 + 1)
        with pytest.raises(sp.InputError, match="limit of 10,000,000 cells"):
            sp.kendall("1", "2", table=saved(wide))


CELLS = [
    *("", "1", "2", "3.5", "-999", "1,5", "1e308", "inf", "NA", "<1", ">2", "<", "<LOD", "5%", "$"),
    *("a", "b", "x", "y", "Total", "mean", "SD", "n", "mm", "(m)", "TRUE", "false", "#REF!", '"'),
    *("2020-01-02", "1/2/20", "01.2019", "0000-00-00", "9:30", "9:30 pm", "Q1 2020", "5-w", "%"),
]


@settings(
    max_examples=int(os.environ.get("FUZZ", 200)),
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.sampled_from(["x,y\n", "x,y,z\n", ""]),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=3), max_size=7),
    st.sampled_from(",;\t "),
)
def test_any_table_is_read_or_refused(saved, head, rows, delimiter):
    path = saved(head.replace(",", delimiter) + "\n".join(map(delimiter.join, rows)))
    x, y = ("x", "y") if head else ("1", "2")
    for test in (
        lambda: sp.kendall(x, y, table=path, drop_missing=True, **FAST),
        lambda: sp.mann_whitney(x, y, table=path, drop_missing=True, **FAST),
        lambda: sp.mann_whitney(table=path, column=x, group=y, drop_missing=True, **FAST),
        lambda: sp.moran(path, np.arange(len(rows)), neighbours=1, **FAST),
    ):
        try:
            assert np.isfinite(test().statistic)
        except sp.InputError as error:
            assert str(error)

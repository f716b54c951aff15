"""Files as users save them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import stein_pipeline as sp
from stein_pipeline.on_data.inputs import maps as readers
from stein_pipeline.on_data.inputs.columns import open_values
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.formats.labelled import Labelled
from stein_pipeline.readers.matching import match_rows
from stein_pipeline.readers.matrices import as_matrix

M = np.array([[0, 1.5, 2, 3], [1.5, 0, 4, 5.25], [2, 4, 0, 6], [3, 5.25, 6, 0]])
NAMES = ["Åre", "b", "c", "d"]
FRAME = pd.DataFrame(M, NAMES, NAMES)
SPACED = ["Site 1", "Site 2", "Site 3", "Site 10"]
IDS = ["17", "5", "230", "9"]


def named(labels):
    return pd.DataFrame(M, labels, labels)


def saved(tmp_path, text, encoding="utf-8", name="file.txt"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


def as_values(source, column, id, labels):
    weights = Labelled(np.zeros(len(labels or [])), labels, "weights")
    opened = open_values(source, weights, [column] if column else [], Choices(), None)
    return readers.as_values(opened, weights, column, id)


def align(first, second):
    return match_rows(first, second, False)


LOWER = ["", "1.5", "2 4", "3 5.25 6"]
MATRICES = {
    "plain": (FRAME.to_csv(header=False, index=False), None),
    "aligned": (FRAME.to_string(header=False, index=False), None),
    "savetxt": (
        "# my distances\n" + FRAME.to_csv(sep=" ", header=False, index=False, float_format="%e"),
        None,
    ),
    "pandas": (FRAME.to_csv(), NAMES),
    "pandas without labels": (pd.DataFrame(M).to_csv(), list("0123")),
    "pandas without an index": (pd.DataFrame(M).to_csv(index=False), list("0123")),
    "header only": (FRAME.to_csv(index=False), NAMES),
    "row names only": (FRAME.to_csv(header=False), NAMES),
    "a named corner": (FRAME.to_csv(index_label="id"), NAMES),
    "QIIME": (named(SPACED).to_csv(sep="\t"), SPACED),
    "numeric ids": (named(IDS).to_csv(sep="\t"), IDS),
    "numeric ids and a named corner": (named(IDS).to_csv(index_label="id"), IDS),
    "R write.csv": (FRAME.to_csv(quoting=2), NAMES),
    "R write.table": (named(SPACED).to_csv(sep=" ", quoting=2, index_label=False), SPACED),
    "R write.table of numbers": (
        named(list("1234")).to_csv(sep=" ", quoting=2, index_label=False),
        list("1234"),
    ),
    "R's default names": (
        pd.DataFrame(M, list("1234"), ["V1", "V2", "V3", "V4"]).to_csv(),
        list("1234"),
    ),
    "R's mended names": (pd.DataFrame(M, IDS, [f"X{x}" for x in IDS]).to_csv(), IDS),
    "columns in another order": (FRAME[NAMES[::-1]].to_csv(), NAMES),
    "semicolons": (FRAME.to_csv(sep=";", decimal=","), NAMES),
    "tabs and decimal commas": (
        FRAME.to_csv(sep="\t", decimal=",", header=False, index=False),
        None,
    ),
    "spaces and decimal commas": (
        FRAME.to_csv(sep=" ", decimal=",", header=False, index=False),
        None,
    ),
    "quoted decimal commas": (FRAME.to_csv(decimal=","), NAMES),
    "a title": ("Distances, 2024\n\n" + FRAME.to_csv() + "\n,,,,\nSource: survey\n", NAMES),
    "a padded title": ("Distances;;;;\n" + FRAME.to_csv(sep=";"), NAMES),
    "trailing commas": (FRAME.to_csv().replace("\n", ",\n\n"), NAMES),
    "PHYLIP square": ("    4\n" + FRAME.to_string(header=False), NAMES),
    "PHYLIP square without names": ("4\n" + FRAME.to_string(header=False, index=False), None),
    "PHYLIP wrapped": (
        "4\n"
        + "".join(
            f"{x} {r[0]} {r[1]}\n {r[2]} {r[3]}\n" for x, r in FRAME.T.items() for r in [r.values]
        ),
        NAMES,
    ),
    "PHYLIP lower": ("4\n" + "\n".join(map("{}\t{}".format, NAMES, LOWER)), NAMES),
    "PHYLIP lower with numeric names": ("4\n" + "\n".join(map("{} {}".format, IDS, LOWER)), IDS),
    "PHYLIP lower with spaced names": (
        "4\n" + "\n".join(map("{:10}{}".format, SPACED, LOWER)),
        SPACED,
    ),
    "PHYLIP lower without names": ("4\n" + "\n".join(LOWER), None),
    "PHYLIP lower with a diagonal": (
        "4\n" + "\n".join(map("{} {} 0.0".format, NAMES, LOWER)),
        NAMES,
    ),
    "PHYLIP bare lower with a diagonal": ("4\n" + "\n".join(map("{} 0".format, LOWER)), None),
    "lower without a count": ("\n".join(LOWER), None),
    "named lower without a count": ("\n".join(map("{} {}".format, NAMES, LOWER)), NAMES),
}


@pytest.mark.parametrize("form", MATRICES)
def test_matrix_layouts(tmp_path, form):
    text, labels = MATRICES[form]
    for encoding, newline in (("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r")):
        matrix = as_matrix(saved(tmp_path, text.replace("\n", newline), encoding), "")
        assert_array_equal(matrix.values, M)
        assert matrix.labels == labels


PLAIN = "0,1,2,3\n1,0,4,5\n2,4,0,6\n3,5,6,0\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("4,5", "NA,5"), "line 2, column 3: a value is missing"),
        (PLAIN.replace("4,5", ",5"), "line 2, column 3: a value is missing"),
        (PLAIN.replace("4,5", "4,"), "line 2, column 4: a value is missing"),
        (PLAIN.replace("0,1,2", ",7,2"), "line 1, column 1: a value is missing"),
        ("NA" + PLAIN[1:], "line 1, column 1: a value is missing"),
        (FRAME.to_csv(header=False, index=False)[3:], "line 1, column 1: a value is missing"),
        (PLAIN.replace("4,5", "inf,5"), "line 2, column 3: 'inf' is not"),
        (PLAIN.replace("4,5", "4x,5"), "line 2, column 3: '4x' is not"),
        (PLAIN.replace("4,5", "4"), "line 2: this row has 3 cells"),
        (PLAIN.replace("4,5", "4,5,7"), "line 2: this row has 5 cells"),
        (PLAIN[:-8], "not square"),
        (PLAIN + "7,7,7,7\n", "not square|more than once"),
        (FRAME.iloc[:, :3].to_csv(), "not square"),
        (FRAME.iloc[:3].to_csv(), "not square"),
        ("1,1,1\n1,1,1\n1,1,1", "is constant"),
        ("0,1.5\n1.5,0", "has 2 rows"),
        ("", "holds no data"),
        ("5\n" + FRAME.to_string(header=False), "announces 5 rows"),
        ("4\na\nb 1\nc 2 4 9\nd 3 5 6", "line 4: this row should have 2 values"),
        (named(list("aabc")).to_csv(), "more than once: 'a'"),
        ("0\t1,234\t999\n1,234\t0\t5\n999\t5\t0", "decimals or thousands"),
        ("0;1,5;2.5\n1,5;0;3\n2.5;3;0", "decimal comma, but '2.5' a point"),
    ],
)
def test_bad_matrices_name_the_file_and_the_place(tmp_path, text, message):
    with pytest.raises(sp.InputError, match=f"file.txt.*({message})"):
        sp.mantel(path := saved(tmp_path, text), path)


def test_npy_is_read_but_never_unpickled(tmp_path):
    np.save(tmp_path / "m.npy", np.asfortranarray(M.astype(">f4")))
    assert_array_equal(as_matrix(tmp_path / "m.npy", "").values, M)
    np.save(tmp_path / "m.npy", M.astype(object))
    with pytest.raises(sp.InputError, match=r"not a whole \.npy file of numbers"):
        as_matrix(tmp_path / "m.npy", "")


def test_size_limits(tmp_path):
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(200 * 10**6 + 1)
    with pytest.raises(sp.InputError, match="limit of 200 MB"):
        as_matrix(tmp_path / "large.csv", "")
    with pytest.raises(sp.InputError, match="10,000"):
        as_matrix(sparse.eye_array(10_001), "b")
    with pytest.raises(sp.InputError, match="2,000"):
        sp.models.Matrices(b=np.eye(2001), c=np.eye(2001))


def test_labels_are_matched_by_name_or_listed():
    first = as_matrix(FRAME, "b")
    turned = as_matrix(named(["d", "c", "b", "A\u030are"]), "c")
    assert_array_equal(align(first, turned)[1].values, M[::-1, ::-1])
    assert align(first, as_matrix(M, "c"))[2] == ["Row order was used, as c has no labels."]
    with pytest.raises(sp.InputError, match=r"Only in b .*'d'\. Only in c .*'e'"):
        align(first, as_matrix(named([*NAMES[:3], "e"]), "c"))
    with pytest.raises(sp.InputError, match="b has 4 rows, and c has 3"):
        align(first, as_matrix(M[:3, :3], "c"))


@pytest.mark.parametrize("island", ["3 0\n\n", "3 0\n"])
@pytest.mark.parametrize("name", ["w.gal", "w.txt"])
def test_gal_with_an_island_and_regions_out_of_order(tmp_path, island, name):
    weights = as_matrix(
        saved(tmp_path, f"0 4 layer id\n2 2\n1 4\n{island}1 1\n2\n4 1\n2", name=name), ""
    )
    assert weights.labels == list("1234")
    assert np.argwhere(weights.values).tolist() == [[0, 1], [1, 0], [1, 3], [3, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3\n1 1\n9\n2 0\n3 0", "line 3: the neighbour '9'"),
        ("3\n1 1\n2 3\n2 0\n3 0", "line 2"),
        ("3\n1 0", "announces 3"),
    ],
)
def test_bad_gal(tmp_path, text, message):
    with pytest.raises(sp.InputError, match=message):
        as_matrix(saved(tmp_path, text, name="w.gal"), "")


TABLE = pd.DataFrame({"region": NAMES, "y": [1.5, -2, 3, 4.25], "other": [1, None, 3, 4]})
TABLES = {
    "pandas": TABLE.to_csv(),
    "GeoDa": "4,3\n" + TABLE.to_csv(index=False),
    "GeoDa with two columns": "4,2\n" + TABLE[["region", "y"]].to_csv(index=False),
    "semicolons and a title": "Rates for 2024;;\n;;\n"
    + TABLE.to_csv(sep=";", decimal=",", index=False),
    "R write.table": TABLE.set_index("region").to_csv(
        sep=" ", na_rep="NA", quoting=2, index_label=False
    ),
    "aligned": "My rates\n" + TABLE[["region", "y"]].to_string(index=False, decimal=","),
    "years in the header": TABLE.rename(columns={"other": 1990}).to_csv(index=False, sep="\t"),
}


@pytest.mark.parametrize("form", TABLES)
def test_table_layouts(tmp_path, form):
    values = as_values(saved(tmp_path, TABLES[form]), "y", None, NAMES[::-1])
    assert values.values.tolist() == [1.5, -2, 3, 4.25] and values.labels == NAMES


@pytest.mark.parametrize(
    "text",
    [
        "y\n1,5\n2,5\n3,25\n",
        "my rate\n1.5\n2.5\n3.25",
        "Title\ny\n1.5\n2.5\n3.25",
        "1.5\n2.5\n3.25",
    ],
)
def test_a_single_column(tmp_path, text):
    assert as_values(saved(tmp_path, text), None, None, None).values.tolist() == [1.5, 2.5, 3.25]


def test_the_values_are_never_taken_for_the_labels(tmp_path):
    path = saved(tmp_path, "fips,y\n1001,3\n1003,1\n1005,2")
    assert as_values(path, "y", None, list("123")).labels is None
    assert as_values(path, None, None, ["01003", "01001", "01005"]).values.tolist() == [3, 1, 2]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (None, "choose the values with --column"),
        ("other", "line 3, column 3: a value is missing"),
        ("othr", "Did you mean"),
    ],
)
def test_bad_tables(tmp_path, column, message):
    with pytest.raises(sp.InputError, match=message):
        sp.moran(FRAME, saved(tmp_path, TABLE.to_csv(index=False)), column=column)


@pytest.mark.parametrize("diagonal", [[1, 1, 1, 1], [2.5, 1, 7, 3]])
@pytest.mark.parametrize(("count", "labels"), [("4\n", NAMES), ("", NAMES), ("4\n", None)])
def test_a_triangle_whose_diagonal_is_not_zero(tmp_path, diagonal, count, labels):
    text = count + "\n".join(map("{} {} {}".format, labels or [""] * 4, LOWER, diagonal))
    matrix = as_matrix(saved(tmp_path, text), "")
    assert_array_equal(matrix.values, M + np.diag(diagonal))
    assert matrix.labels == labels


def test_a_bare_triangle_that_could_be_either_is_refused(tmp_path):
    with pytest.raises(sp.InputError, match="may or may not be on the diagonal"):
        as_matrix(saved(tmp_path, "\n".join(map("{} 1.0".format, LOWER))), "")


@pytest.mark.parametrize(
    "text",
    ["x;y;z\na;987;1,5\nb;1.234;2\nc;12.345;3", "x\ty\tz\na\t987\t1.5\nb\t1,234\t2\nc\t12,345\t3"],
)
def test_other_columns_show_what_groups_thousands(tmp_path, text):
    assert as_values(saved(tmp_path, text), "y", None, None).values.tolist() == [
        987,
        1234,
        12345,
    ]


def test_ranks_and_default_names_are_no_labels():
    table = pd.DataFrame({"y": [5.0, 1, 3], "Rank": [3, 1, 2]})
    assert as_values(table, "y", None, list("123")).labels is None
    assert_array_equal(as_matrix(pd.DataFrame(M, index=[2, 0, 3, 1]), "").values, M)

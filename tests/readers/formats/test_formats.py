"""What each format's own rules allow, and what has two readings."""

import gzip
import io
import tracemalloc
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import writers
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.spatial.distance import squareform

import stein_pipeline as sp
from stein_pipeline.config.load import load
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.inputs.matrices import as_matrix, as_weights

pytestmark = pytest.mark.quick
NAMES = ["Ash", "Birch", "Cedar", "Elm", "Fir", "Oak"]
B, C = (writers.distances(np.random.default_rng(seed), 6, False) for seed in (1, 2))
R = stats.pearsonr(squareform(B), squareform(C))[0]
PATH = np.eye(6, k=1) + np.eye(6, k=-1)
Y = np.array([2, 3.5, 3, 6, 9.5, 8])
TURN = [3, 0, 5, 2, 4, 1]


def frame(x, order=range(6)):
    return pd.DataFrame(x, NAMES, NAMES).iloc[list(order), list(order)]


def moran_i(w, y):
    """With rows that sum to 1, from the definition."""
    w = w / np.maximum(w.sum(axis=1, keepdims=True), 1e-300)
    z = y - y.mean()
    return len(y) / w.sum() * (z @ w @ z) / (z @ z)


def close(found, expected):
    assert_allclose(found.statistic, expected, rtol=1e-10, equal_nan=False)


@pytest.fixture
def save(tmp_path):
    def save(content, name="file.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def rows(table, **options):
    return [line.split(",") for line in table.to_csv(**options).splitlines()]


def test_sheets(save):
    book = save(writers.workbook(gen=rows(frame(B)), empty=[], geo=rows(frame(C, TURN))), "a.xlsx")
    with pytest.raises(sp.InputError, match=r"2 sheets: 1 \('gen'\), 2 \('geo'\).*--sheet"):
        sp.mantel(book, book)
    close(sp.mantel(book, book, sheet=("gen", "geo")), R)
    close(sp.mantel(frame(B), book, sheet=2), R)
    with pytest.raises(sp.InputError, match="no sheet 'gne'"):
        sp.mantel(book, book, sheet="gne")


def test_a_table_in_a_sheet_keeps_its_stored_numbers(save):
    table = [["Rates"], [], ["", "site", "y", "note"]]
    table += [["", a, f"{y / 8 + 1:.3f}", "1,5"] for a, y in zip(NAMES, np.round(Y), strict=True)]
    close(
        sp.moran(frame(PATH), save(writers.workbook(s=table)), column="y"),
        moran_i(PATH, np.round(Y)),
    )
    table[3][2] = "2,5"
    with pytest.raises(sp.InputError, match="decimal comma"):
        sp.moran(frame(PATH), save(writers.workbook(s=table)), column="y")


def test_dbase_keeps_undeclared_decimals_and_skips_deleted_records(save):
    fields = [("NAME", "C", 8, 0), ("Y", "N", 9, 0)]
    names = ["Åre", *NAMES[1:]]
    records = [(" ", names[k], str(Y[k])) for k in TURN] + [("*", "Gone", "1")]
    w, data = pd.DataFrame(PATH, names, names), writers.dbase(fields, records, "cp1252")
    result = sp.moran(w, save(data, "map.dbf"))
    close(result, moran_i(PATH, Y))
    assert "Skipped 1 records marked as deleted" in result.notes[1]
    with pytest.raises(sp.InputError, match="announces 7 records"):
        sp.moran(w, save(data[:-10], "map.dbf"))
    records[0] = (" ", "Elm", "*********")
    with pytest.raises(sp.InputError, match="missing, for 'Elm'"):
        sp.moran(w, save(writers.dbase(fields, records), "map.dbf"))


def test_qiime_metadata_with_an_old_header_and_comments(save):
    lines = [
        "#A study",
        "#SampleID\tdepth\tnote",
        *(f"{NAMES[k]}\t{Y[k]}" for k in TURN),
        "#Yew\t4",
    ]
    close(sp.moran(frame(PATH), save("\n".join(lines))), moran_i(PATH, Y))


def test_qiita_ids_look_like_numbers(save):
    ids = [f"10317.00000{k}" for k in range(1, 7)]
    text = pd.DataFrame(B, ids, ids).to_csv(sep="\t")
    assert as_matrix(save(text), "").labels == ids
    other = {"u/metadata.yaml": "type: FeatureTable[Frequency]", "u/data/feature-table.biom": ""}
    with pytest.raises(sp.InputError, match="FeatureTable"):
        as_matrix(save(writers.archive(other), "table.qza"), "")


def test_an_edge_list_that_gives_each_link_once(save):
    edges = save("from,to\n" + "".join(f"{NAMES[k + 1]},{NAMES[k]}\n" for k in range(5)))
    y = pd.Series(Y, NAMES)
    with pytest.raises(sp.InputError, match=r"--layout undirected.*--layout directed"):
        sp.moran(edges, y)
    close(sp.moran(edges, y, layout="undirected"), moran_i(PATH, Y))
    close(sp.moran(edges, y, layout="directed"), moran_i(np.tril(PATH), Y))
    with pytest.raises(sp.InputError, match="in no order"):
        sp.moran(edges, Y, layout="undirected")


@pytest.mark.parametrize("tail", ["", " {}", " {'weight': 2.5}", " 0.5"])
def test_edge_lists_of_numbered_regions(save, tail):
    edges = save("".join(f"{i} {j}{tail}\n" for i, j in np.argwhere(PATH)[::-1]))
    close(sp.moran(edges, Y), moran_i(PATH, Y))


def test_gwt_counts_the_regions_that_it_never_links(save):
    w = PATH * (1 + np.arange(6))
    w[5] = w[:, 5] = 0
    gwt = save(writers.gwt(w, NAMES).text, "w.gwt")
    result = sp.moran(gwt, pd.Series(Y, NAMES).iloc[TURN])
    close(result, moran_i(w, Y))
    assert "'Oak'" in result.warnings[0] and "--weights binary" in result.warnings[1]
    with pytest.raises(sp.InputError, match="announces 6 regions, and links 5"):
        sp.moran(gwt, pd.Series(Y, NAMES)[:5], drop_missing=True)
    kwt = save(writers.gwt(PATH + np.eye(6), NAMES).text, "w.kwt")
    assert "KWT" in sp.moran(kwt, pd.Series(Y, NAMES)).notes[0]


@pytest.mark.parametrize("name", ["w.gal", "w.gwt", "w.mtx", "w.npz", "w.csv"])
def test_weights_stay_sparse(save, name):
    n = 30_000
    links = [(k, (k + step) % n) for k in range(n) for step in (1, -1)]
    ring = sparse.csr_array((np.ones(2 * n), tuple(np.transpose(links))))
    file = io.BytesIO()
    sparse.save_npz(file, ring)
    path = save(
        {
            "w.gal": f"{n}\n" + "".join(f"{k} 2\n{(k + 1) % n} {(k - 1) % n}\n" for k in range(n)),
            "w.gwt": f"{n}\n" + "".join(f"{i} {j} 1\n" for i, j in links),
            "w.mtx": f"%%MatrixMarket matrix coordinate pattern general\n{n} {n} {2 * n}\n"
            + "".join(f"{i + 1} {j + 1}\n" for i, j in links),
            "w.npz": file.getvalue(),
            "w.csv": "".join(f"{i},{j}\n" for i, j in links),
        }[name],
        name,
    )
    found = as_weights(path, "").values
    assert found.nnz == 2 * n and (found != ring).nnz == 0
    with pytest.raises(sp.InputError, match="30,000 rows"):
        as_matrix(path, "")


def test_pairs_with_several_columns_of_values(save):
    i, j = np.triu_indices(6, 1)
    table = pd.DataFrame({"a": np.array(NAMES)[i], "b": np.array(NAMES)[j]})
    table = table.assign(gen=B[i, j], geo=C[i, j])
    path = save(table.to_csv())
    with pytest.raises(sp.InputError, match=r"1 \('gen'\), 2 \('geo'\).*--matrix"):
        sp.mantel(path, path)
    close(sp.mantel(path, path, matrix=("gen", "geo")), R)
    close(sp.mantel(table, frame(C, TURN).stack(), matrix="gen"), R)
    table["gen"] = ["n.d.", *table["gen"][1:]]
    with pytest.raises(sp.InputError, match=r"line 1, column 3: 'n\.d\.'"):
        sp.mantel(save(table.iloc[:, :3].to_csv(header=False, index=False)), frame(C))


@pytest.mark.parametrize("between", ["", "\n", "Geography\n"])
def test_two_matrices_in_one_file(save, between):
    write = writers.MATRIX_WRITERS["both, ' ', None" if between else "PHYLIP both"]
    path = save(write(B, NAMES).text + between + write(C, NAMES).text)
    with pytest.raises(sp.InputError, match="holds 2 matrices"):
        sp.mantel(path, path)
    close(sp.mantel(path, path, matrix=(1, 2)), R)


def test_names_in_a_format_that_is_not_known_are_not_passed_over(save):
    names = "".join(f"{k}: {label}\n" for k, label in enumerate(NAMES, 1))
    path = save(names + writers.MATRIX_WRITERS["lower, ' ', None"](B, NAMES).text)
    close(sp.mantel(path, frame(C)), R)
    with pytest.raises(sp.InputError, match="seems to name the objects"):
        sp.mantel(path, frame(C, TURN))


def test_a_bare_triangle_of_sites_along_a_line_is_no_diagonal(save):
    places = np.cumsum([0, 1.0, 1.2, 0.9, 1.1, 1.3])
    x = np.abs(places[:, None] - places).round(6)
    write = writers.MATRIX_WRITERS["lower without a diagonal, ' ', None"]
    assert_array_equal(as_matrix(save(write(x, NAMES).text), "").values, x)
    write = writers.MATRIX_WRITERS["lower, ' ', None"]
    path = save(write(B + 1 + np.diag(places / 1000), NAMES).text)
    with pytest.raises(sp.InputError, match="may or may not be on the diagonal"):
        as_matrix(path, "")
    assert as_matrix(path, "", Choices(layout="diagonal")).n == 6


def test_strict_phylip_names_may_touch_their_values(save):
    names = [f"{name:_<10}" for name in NAMES]
    lines = [a + " ".join(f"{x:.3f}" for x in row) for a, row in zip(names, B, strict=True)]
    matrix = as_matrix(save("\n".join(["6", *lines])), "")
    assert matrix.labels == names and np.array_equal(matrix.values, B)


def test_a_triangle_of_zeros():
    off, lower = ~np.eye(6, dtype=bool), np.tril(B)
    close(
        sp.mantel(
            frame(lower),
            frame(np.triu(frame(C, TURN)), range(6))
            .set_axis(frame(C, TURN).index)
            .set_axis(frame(C, TURN).index, axis=1),
        ),
        R,
    )
    close(sp.mantel(lower, C, triangle="keep"), stats.pearsonr(lower[off], C[off])[0])
    skew = C + np.tril(C)
    close(sp.mantel(lower, skew), stats.pearsonr(lower[off], skew[off])[0])
    close(sp.moran(lower, Y), moran_i(lower, Y))
    mean = sp.models.Matrices(b=lower, c=C).target_moments[0]
    assert_allclose(mean, lower.sum() * C[off].mean())


def test_the_matrices_model_reads_the_same_files(save):
    save(writers.workbook(gen=rows(frame(B)), geo=rows(frame(C, TURN))), "a.xlsx")
    options = "{b: a.xlsx, c: a.xlsx, sheet: [gen, geo]}"
    config = load([save(f"studies: {{s: {{model: matrices, options: {options}}}}}", "c.yaml")])
    assert_array_equal(config.studies["s"].source.options["c"], C)
    assert "sheet 'geo': a square matrix in a workbook, n = 6, from 'Elm'" in config.notes[1]
    with pytest.raises(sp.InputError, match="diagonal is missing or infinite, but counts"):
        sp.models.Matrices(b=B + np.diag([np.inf] * 6), c=C + np.eye(6))


def test_objects_of_other_packages():
    turned, ids = C[np.ix_(TURN, TURN)], [NAMES[k] for k in TURN]
    for other in (
        SimpleNamespace(data=turned, ids=tuple(ids)),
        SimpleNamespace(data=squareform(turned), ids=tuple(ids)),
        xr.DataArray(frame(C).iloc[TURN, ::-1], dims=("a", "b")),
        squareform(C),
    ):
        close(sp.mantel(frame(B), other), R)
    links = sparse.csr_matrix(PATH[np.ix_(TURN, TURN)])
    y = xr.DataArray(Y, {"site": NAMES})
    for w in (
        SimpleNamespace(sparse=links, id_order=ids),
        SimpleNamespace(sparse=links, unique_ids=pd.Index(ids)),
    ):
        close(sp.moran(w, y), moran_i(PATH, Y))
        close(sp.moran(w, y.to_dataset(name="y")), moran_i(PATH, Y))
    with pytest.raises(sp.InputError, match="condensed vector"):
        sp.mantel(B, np.arange(14))


def test_dropping_is_the_test_on_those_that_are_left():
    b = frame(B).copy()
    b.loc["Elm"] = b["Elm"] = np.nan
    with pytest.raises(sp.InputError, match=r"'Ash' with 'Elm'.*--drop-missing"):
        sp.mantel(b, frame(C))
    kept = np.ix_([0, 1, 2, 4], [0, 1, 2, 4])
    result = sp.mantel(b, frame(C, [4, 2, 3, 1, 0]), drop_missing=True)
    close(result, stats.pearsonr(squareform(B[kept]), squareform(C[kept]))[0])
    assert "'Oak'" in result.notes[3] and "'Elm'" in result.notes[4]


def test_rows_that_are_only_counted_are_never_dropped_by_their_numbers():
    with pytest.raises(sp.InputError, match="sizes differ"):
        sp.mantel(pd.DataFrame(B), pd.DataFrame(C[1:, 1:]), drop_missing=True)
    table = pd.DataFrame({"id": np.add(TURN, 1), "y": Y})
    with pytest.raises(sp.InputError, match="counts from 0"):
        sp.moran(pd.DataFrame(PATH), table, id="id", drop_missing=True)


@pytest.mark.parametrize("case", ["e-values", "outlier", "outlier, not symmetric"])
def test_spearman_ranks_the_values_as_given(case):
    rng, off = np.random.default_rng(5), ~np.eye(7, dtype=bool)
    exponents = rng.uniform(-80, 0, (7, 7))
    exponents = exponents if "not" in case else np.tril(exponents) + np.tril(exponents, -1).T
    b = 10**exponents if case == "e-values" else exponents.copy()
    b[0, 1] = b[1, 0] = 1 if case == "e-values" else 1e18
    c = exponents + squareform(rng.normal(size=21))
    close(sp.mantel(b, c, "spearman"), stats.spearmanr(b[off], c[off])[0])


def bomb(kind):
    file, zeros = io.BytesIO(), bytes(10**7)
    if kind == "gzip":
        return gzip.compress(zeros) * 300
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("[Content_Types].xml", "")
        with archive.open("xl/sharedStrings.xml", "w") as member:
            for _ in range(50):
                member.write(zeros)
    declared = (5 * 10**8).to_bytes(4, "little")
    return file.getvalue().replace(declared, b"d\0\0\0" if kind == "lying" else declared)


@pytest.mark.parametrize(
    ("kind", "message", "megabytes"),
    [
        ("gzip", "limit of 200 MB", 450),
        ("zip", "limit of 200 MB", 220),
        ("lying", "not a whole", 220),
    ],
)
def test_what_expands_past_the_limit_is_refused_in_bounded_memory(save, kind, message, megabytes):
    path = save(bomb(kind))
    tracemalloc.start()
    try:
        with pytest.raises(sp.InputError, match=message):
            as_matrix(path, "")
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def test_a_sheet_with_a_cell_far_away_is_not_filled_in(save):
    members = zipfile.ZipFile(io.BytesIO(writers.workbook(s=rows(frame(B)))))
    members = {name: members.read(name) for name in members.namelist()}
    far = b'<row r="2000000000"><c r="A2000000000"><v>1</v></c></row></sheetData>'
    sheet = "xl/worksheets/sheet1.xml"
    members[sheet] = members[sheet].replace(b"</sheetData>", far)
    with pytest.raises(sp.InputError, match="past the last"):
        as_matrix(save(writers.archive(members)), "")


MARKET = "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 0.5\n3 2 1\n"
NEXUS = writers.MATRIX_WRITERS["NEXUS lower, names"](B, NAMES).text
MEGA = writers.MATRIX_WRITERS["MEGA lower"](B, NAMES).text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MARKET.replace("0.5", "0,5"), "line 3"),
        (MARKET.replace("3 2 1", "1 2 0.5"), "an entry twice"),
        (MARKET.replace("3 3 2", "3 3 3"), "announces 3 entries"),
        (MARKET.replace("3 2 1", "4 2 1"), "not a whole Matrix Market"),
        (NEXUS.replace("ntax=6", "ntax=7"), "NTAX is 7"),
        (NEXUS.replace("\nElm", "\nYew"), "'Yew' is not among"),
        (NEXUS.replace("distances", "trees"), "no DISTANCES block"),
        (NEXUS + NEXUS[NEXUS.index("begin dist") :], "holds 2 matrices"),
        (NEXUS.replace("it]", "it"), "never closed"),
        (MEGA.replace("NTaxa=6", "NTaxa=5"), "announces other than the 6"),
        (MEGA.replace("LowerLeft", "UpperRight"), "its triangle is lower"),
        (MEGA.replace("=Distance", "=DNA"), "not distances"),
        (frame(B).to_csv() + "Mean,1,2,3,4,5,6\n", "not square"),
        ("1 2 0.5\n1 3 0.7\n2 3 0.1\n", "--layout square.*--layout pairs"),
        ("a,b,1\na,c,2\nb,c,3\nd,a,4\na,b,5\n", "has another value on line 1"),
    ],
    ids=lambda value: value[:30].replace("\n", " "),
)
def test_declared_counts_and_contradictions(save, text, message):
    with pytest.raises(sp.InputError, match=message):
        as_matrix(save(text), "")


def test_geoda_counts_its_table(save):
    table = pd.DataFrame({"site": NAMES, "y": Y}).to_csv(index=False)
    close(sp.moran(frame(PATH), save("6,2\n" + table)), moran_i(PATH, Y))
    with pytest.raises(sp.InputError, match="announces 7 rows"):
        sp.moran(frame(PATH), save("7,2\n" + table))


@pytest.mark.parametrize("column", ["y", None])
@pytest.mark.parametrize("bad", ["", "NA", "n.d."])
def test_a_bad_first_value_is_no_header(save, bad, column):
    lines = ["site,note,y", *(f"{a},wet,{y}" for a, y in zip(NAMES, [bad, *Y[1:]], strict=True))]
    with pytest.raises(sp.InputError, match="line 2, column 3"):
        sp.moran(frame(PATH), save("\n".join(lines)), column=column)


def lines(text):
    return text.replace(" / ", "\n") + "\n"


FOUR = squareform([0.1, 0.2, 0.4, 0.3, 0.5, 0.6])


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("4 / 1.1 / 1.2 .1 / 2.1 .2 .3 / 2.2 .4 .5 .6", "row-names"),
        (
            ",1.1,1.2,2.1,2.2 / 1.1,0,.1,.2,.4 / 1.2,.1,0,.3,.5 / 2.1,.2,.3,0,.6 / 2.2,.4,.5,.6,0",
            "row-names",
        ),
        ("4 / 1E1 0 .1 .2 .4 / 1E2 .1 0 .3 .5 / 2E3 .2 .3 0 .6 / 1A4 .4 .5 .6 0", None),
        (",3,1,2,4 / 1,0,.1,.2,.4 / 2,.1,0,.3,.5 / 3,.2,.3,0,.6 / 4,.4,.5,.6,0", None),
        (",A,B,C / B,.1,NA,NA / C,.2,.3,NA / D,.4,.5,.6", None),
        ("Pop 1,,,, / Pop 2,.1,,, / Pop 3,.2,.3,, / Pop 10,.4,.5,.6, / Table. Estimates,,,,", None),
        (
            "[1] #A / [2] #B / [3] #C / [4] #D / "
            "[ 1 2 3 4 ] / [1] / [2] .1 / [3] .2 .3 / [4] .4 .5 .6",
            None,
        ),
    ],
)
def test_names_that_look_like_something_else(save, text, layout):
    path = save(lines(text))
    if layout:
        with pytest.raises(sp.InputError, match=f"--layout {layout}"):
            as_matrix(path, "")
    assert_array_equal(as_matrix(path, "", Choices(layout=layout)).values, FOUR)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A / B .1 / C .2 .3 / D .4* .5* .6*", "line 4"),
        ("a,b,Fst,P / A,B,0.1*,0.5 / A,C,0.2*,0.1 / B,C,0.3*,0.2 / A,D,0.1*,0.7", "--matrix"),
        ("10317.2 10317.1 .1 / 10317.3 10317.1 .2 / 10317.3 10317.2 .3", "--layout pairs"),
        (",0,1,2 / 0,1,2,.1 / 1,1,3,.2 / 2,2,3,.3", "labels of pairs"),
    ],
)
def test_marked_values_and_three_pairs_are_not_passed_over(save, text, message):
    with pytest.raises(sp.InputError, match=message):
        as_matrix(save(lines(text)), "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("FIPS,rate / 1001,1% / 1003,2% / 1005,4% / 1007,8% / 1009,16%", "--column"),
        ("FIPS,rate / 1001,NA / 1003,NA / 1005,NA / 1007,NA / 1009,NA", "--column"),
        ("resort_id,y / 3,4.5 / 1,1 / 5,16 / 2,2 / 4,8", "--id none"),
        ("id;y / 1;100 / 2;200 / 3;400 / 4;800 / 5;1.600", "decimals or thousands"),
    ],
)
def test_no_other_column_or_order_is_taken_in_silence(save, text, message):
    w = pd.DataFrame(PATH[:5, :5], range(1, 6), range(1, 6))
    with pytest.raises(sp.InputError, match=message):
        sp.moran(w, save(lines(text)))


def test_a_space_may_group_thousands(save):
    path = save(lines("pop / 1 100 / 2 300 / 4 200 / 8 900 / 16 500 / 3 000"))
    close(sp.moran(PATH, path), moran_i(PATH, np.array([1100, 2300, 4200, 8900, 16500, 3000])))


def test_coordinates_that_are_no_index_still_label():
    ids = [NAMES[k] for k in TURN]
    c = xr.DataArray(C[np.ix_(TURN, TURN)], {"x": ("a", ids), "y": ("b", ids)}, ("a", "b"))
    close(sp.mantel(frame(B), c), R)


@pytest.mark.parametrize(
    "data", [b'a,\n3\nd,aistance\nb01,a,28\n31\n"bd 45,73\n,b 1,54\nd,3,x7x7\n']
)
def test_what_fuzzing_found(save, data):
    with pytest.raises(sp.InputError):
        as_matrix(save(data), "")

"""What each format's own rules allow."""

import numpy as np
import pandas as pd
import pytest
import writers
from numpy.testing import assert_array_equal
from six_sites import NAMES, PATH, TURN, B, C, R, Y, frame, moran_i, rows
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.config.load import load
from stein_pipeline.readers.matrices import as_matrix


def test_sheets(save):
    book = save(writers.workbook(gen=rows(frame(B)), empty=[], geo=rows(frame(C, TURN))), "a.xlsx")
    with pytest.raises(sp.InputError, match=r"2 sheets: 1 \('gen'\), 2 \('geo'\).*--sheet"):
        sp.mantel(book, book)
    assert_close(sp.mantel(book, book, sheet=("gen", "geo")).statistic, R, rtol=1e-10)
    assert_close(sp.mantel(frame(B), book, sheet=2).statistic, R, rtol=1e-10)
    with pytest.raises(sp.InputError, match="no sheet 'gne'"):
        sp.mantel(book, book, sheet="gne")


def test_a_table_in_a_sheet_keeps_its_stored_numbers(save):
    table = [["Rates"], [], ["", "site", "y", "note"]]
    table += [["", a, f"{y / 8 + 1:.3f}", "1,5"] for a, y in zip(NAMES, np.round(Y), strict=True)]
    assert_close(
        sp.moran(frame(PATH), save(writers.workbook(s=table)), column="y").statistic,
        moran_i(PATH, np.round(Y)),
        rtol=1e-10,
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
    assert_close(result.statistic, moran_i(PATH, Y), rtol=1e-10)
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
    assert_close(
        sp.moran(frame(PATH), save("\n".join(lines))).statistic, moran_i(PATH, Y), rtol=1e-10
    )


def test_an_edge_list_that_gives_each_link_once(save):
    edges = save("from,to\n" + "".join(f"{NAMES[k + 1]},{NAMES[k]}\n" for k in range(5)))
    y = pd.Series(Y, NAMES)
    with pytest.raises(sp.InputError, match=r"--layout undirected.*--layout directed"):
        sp.moran(edges, y)
    assert_close(sp.moran(edges, y, layout="undirected").statistic, moran_i(PATH, Y), rtol=1e-10)
    assert_close(
        sp.moran(edges, y, layout="directed").statistic, moran_i(np.tril(PATH), Y), rtol=1e-10
    )
    with pytest.raises(sp.InputError, match="in no order"):
        sp.moran(edges, Y, layout="undirected")


@pytest.mark.parametrize("tail", ["", " {}", " {'weight': 2.5}", " 0.5"])
def test_edge_lists_of_numbered_regions(save, tail):
    edges = save("".join(f"{i} {j}{tail}\n" for i, j in np.argwhere(PATH)[::-1]))
    assert_close(sp.moran(edges, Y).statistic, moran_i(PATH, Y), rtol=1e-10)


def test_gwt_counts_the_regions_that_it_never_links(save):
    w = PATH * (1 + np.arange(6))
    w[5] = w[:, 5] = 0
    gwt = save(writers.gwt(w, NAMES).text, "w.gwt")
    result = sp.moran(gwt, pd.Series(Y, NAMES).iloc[TURN])
    assert_close(result.statistic, moran_i(w, Y), rtol=1e-10)
    assert "'Oak'" in result.warnings[0] and "--weights binary" in result.warnings[1]
    with pytest.raises(sp.InputError, match="announces 6 regions, and links 5"):
        sp.moran(gwt, pd.Series(Y, NAMES)[:5], drop_missing=True)
    kwt = save(writers.gwt(PATH + np.eye(6), NAMES).text, "w.kwt")
    assert "KWT" in sp.moran(kwt, pd.Series(Y, NAMES)).notes[0]


def test_pairs_with_several_columns_of_values(save):
    i, j = np.triu_indices(6, 1)
    table = pd.DataFrame({"a": np.array(NAMES)[i], "b": np.array(NAMES)[j]})
    table = table.assign(gen=B[i, j], geo=C[i, j])
    path = save(table.to_csv())
    with pytest.raises(sp.InputError, match=r"1 \('gen'\), 2 \('geo'\).*--matrix"):
        sp.mantel(path, path)
    assert_close(sp.mantel(path, path, matrix=("gen", "geo")).statistic, R, rtol=1e-10)
    assert_close(sp.mantel(table, frame(C, TURN).stack(), matrix="gen").statistic, R, rtol=1e-10)
    table["gen"] = ["n.d.", *table["gen"][1:]]
    with pytest.raises(sp.InputError, match=r"line 1, column 3: 'n\.d\.'"):
        sp.mantel(save(table.iloc[:, :3].to_csv(header=False, index=False)), frame(C))


@pytest.mark.parametrize("between", ["", "\n", "Geography\n"])
def test_two_matrices_in_one_file(save, between):
    write = writers.MATRIX_WRITERS["both, ' ', None" if between else "PHYLIP both"]
    path = save(write(B, NAMES).text + between + write(C, NAMES).text)
    with pytest.raises(sp.InputError, match="holds 2 matrices"):
        sp.mantel(path, path)
    assert_close(sp.mantel(path, path, matrix=(1, 2)).statistic, R, rtol=1e-10)


def test_strict_phylip_names_may_touch_their_values(save):
    names = [f"{name:_<10}" for name in NAMES]
    lines = [a + " ".join(f"{x:.3f}" for x in row) for a, row in zip(names, B, strict=True)]
    matrix = as_matrix(save("\n".join(["6", *lines])), "")
    assert matrix.labels == names and np.array_equal(matrix.values, B)


def test_the_matrices_model_reads_the_same_files(save):
    save(writers.workbook(gen=rows(frame(B)), geo=rows(frame(C, TURN))), "a.xlsx")
    options = "{b: a.xlsx, c: a.xlsx, sheet: [gen, geo]}"
    config = load([save(f"studies: {{s: {{model: matrices, options: {options}}}}}", "c.yaml")])
    assert_array_equal(config.studies["s"].source.options["c"], C)
    assert "sheet 'geo': a square matrix in a workbook, n = 6, from 'Elm'" in config.notes[1]
    with pytest.raises(sp.InputError, match="diagonal is missing or infinite, but counts"):
        sp.models.Matrices(b=B + np.diag([np.inf] * 6), c=C + np.eye(6))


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
    assert_close(
        sp.moran(frame(PATH), save("6,2\n" + table)).statistic, moran_i(PATH, Y), rtol=1e-10
    )
    with pytest.raises(sp.InputError, match="announces 7 rows"):
        sp.moran(frame(PATH), save("7,2\n" + table))


@pytest.mark.parametrize(
    "data", [b'a,\n3\nd,aistance\nb01,a,28\n31\n"bd 45,73\n,b 1,54\nd,3,x7x7\n']
)
def test_what_fuzzing_found(save, data):
    with pytest.raises(sp.InputError):
        as_matrix(save(data), "")

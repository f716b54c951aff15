"""Files that could be read in two ways."""

import numpy as np
import pandas as pd
import pytest
import writers
from numpy.testing import assert_array_equal
from scipy.spatial.distance import squareform
from six_sites import NAMES, PATH, TURN, B, C, R, Y, frame, moran_i
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.matrices import as_matrix


def test_qiita_ids_look_like_numbers(save):
    ids = [f"10317.00000{k}" for k in range(1, 7)]
    text = pd.DataFrame(B, ids, ids).to_csv(sep="\t")
    assert as_matrix(save(text), "").labels == ids
    other = {"u/metadata.yaml": "type: FeatureTable[Frequency]", "u/data/feature-table.biom": ""}
    with pytest.raises(sp.InputError, match="FeatureTable"):
        as_matrix(save(writers.archive(other), "table.qza"), "")


def test_names_in_a_format_that_is_not_known_are_not_passed_over(save):
    names = "".join(f"{k}: {label}\n" for k, label in enumerate(NAMES, 1))
    path = save(names + writers.MATRIX_WRITERS["lower, ' ', None"](B, NAMES).text)
    assert_close(sp.mantel(path, frame(C)).statistic, R, rtol=1e-10)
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
    assert_close(
        sp.moran(PATH, path).statistic,
        moran_i(PATH, np.array([1100, 2300, 4200, 8900, 16500, 3000])),
        rtol=1e-10,
    )


@pytest.mark.parametrize("other", ["NA", "#N/A", "-", "5"])
def test_a_gap_or_a_small_number_does_not_show_that_points_are_decimal(save, other):
    values = ["800", "1.600", other, "950", "2.400", "700"]
    table = pd.DataFrame({"site": NAMES, "y": values}).to_csv(sep="\t", index=False)
    with pytest.raises(sp.InputError, match="decimals or thousands"):
        sp.moran(frame(PATH), save(table), drop_missing=True)
    matrix = frame(np.where(PATH, "800", "1.600").astype(object)).mask(np.eye(6) > 0, other)
    with pytest.raises(sp.InputError, match="decimals or thousands"):
        as_matrix(save(matrix.to_csv(sep="\t")), "")

"""Matrices and values that are given in memory, and what is dropped from them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse, stats
from scipy.spatial.distance import squareform
from six_sites import NAMES, PATH, TURN, B, C, R, Y, frame, moran_i
from tolerances import assert_close

import stein_pipeline as sp


def test_a_triangle_of_zeros():
    off, lower = ~np.eye(6, dtype=bool), np.tril(B)
    assert_close(
        sp.mantel(
            frame(lower),
            frame(np.triu(frame(C, TURN)), range(6))
            .set_axis(frame(C, TURN).index)
            .set_axis(frame(C, TURN).index, axis=1),
        ).statistic,
        R,
        rtol=1e-10,
    )
    assert_close(
        sp.mantel(lower, C, triangle="keep").statistic,
        stats.pearsonr(lower[off], C[off])[0],
        rtol=1e-10,
    )
    skew = C + np.tril(C)
    assert_close(
        sp.mantel(lower, skew).statistic, stats.pearsonr(lower[off], skew[off])[0], rtol=1e-10
    )
    assert_close(sp.moran(lower, Y).statistic, moran_i(lower, Y), rtol=1e-10)
    mean = sp.models.Matrices(b=lower, c=C).target_moments[0]
    assert_close(mean, lower.sum() * C[off].mean())


def test_objects_of_other_packages():
    turned, ids = C[np.ix_(TURN, TURN)], [NAMES[k] for k in TURN]
    for other in (
        SimpleNamespace(data=turned, ids=tuple(ids)),
        SimpleNamespace(data=squareform(turned), ids=tuple(ids)),
        xr.DataArray(frame(C).iloc[TURN, ::-1], dims=("a", "b")),
        squareform(C),
    ):
        assert_close(sp.mantel(frame(B), other).statistic, R, rtol=1e-10)
    links = sparse.csr_matrix(PATH[np.ix_(TURN, TURN)])
    y = xr.DataArray(Y, {"site": NAMES})
    for w in (
        SimpleNamespace(sparse=links, id_order=ids),
        SimpleNamespace(sparse=links, unique_ids=pd.Index(ids)),
    ):
        assert_close(sp.moran(w, y).statistic, moran_i(PATH, Y), rtol=1e-10)
        assert_close(sp.moran(w, y.to_dataset(name="y")).statistic, moran_i(PATH, Y), rtol=1e-10)
    with pytest.raises(sp.InputError, match="condensed vector"):
        sp.mantel(B, np.arange(14))


def test_dropping_is_the_test_on_those_that_are_left():
    b = frame(B).copy()
    b.loc["Elm"] = b["Elm"] = np.nan
    with pytest.raises(sp.InputError, match=r"'Ash' with 'Elm'.*--drop-missing"):
        sp.mantel(b, frame(C))
    kept = np.ix_([0, 1, 2, 4], [0, 1, 2, 4])
    result = sp.mantel(b, frame(C, [4, 2, 3, 1, 0]), drop_missing=True)
    assert_close(
        result.statistic, stats.pearsonr(squareform(B[kept]), squareform(C[kept]))[0], rtol=1e-10
    )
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
    assert_close(
        sp.mantel(b, c, "spearman").statistic, stats.spearmanr(b[off], c[off])[0], rtol=1e-10
    )


def test_coordinates_that_are_no_index_still_label():
    ids = [NAMES[k] for k in TURN]
    c = xr.DataArray(C[np.ix_(TURN, TURN)], {"x": ("a", ids), "y": ("b", ids)}, ("a", "b"))
    assert_close(sp.mantel(frame(B), c).statistic, R, rtol=1e-10)

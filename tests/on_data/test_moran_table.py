"""Moran's I of many columns."""

import csv
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from maps import lattice, ones_on_a_ring, ring
from scipy import sparse, stats
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.cli import main
from stein_pipeline.on_data.moran_table import q_values
from stein_pipeline.on_data.moran_table_output import significance

W = lattice(6)
Y = np.random.default_rng(1).poisson(0.7, (36, 5)).astype(float)


def test_each_row_is_that_columns_test():
    table = sp.moran_table(W, Y, "binary", "two-sided")
    for k, row in table.iterrows():
        one = sp.moran(W, Y[:, k], "binary", "two-sided", bound=False)
        names = ["statistic", "mean", "variance", "z", "p_normal", "log10_p_normal"]
        assert_close(list(row[names]), [getattr(one, x) for x in names])
        assert row.pvalue == 20 / row.permutations and 0.4 < row.pvalue / one.pvalue < 2.5
    order = np.argsort(table.pvalue.to_numpy())
    steps = table.pvalue.to_numpy()[order] * 5 / np.arange(1, 6)
    assert_close(table.qvalue.to_numpy()[order], [min(steps[k:]) for k in range(5)])


@pytest.mark.parametrize(
    "wrap", [sparse.csr_array, sparse.coo_matrix, pd.DataFrame, np.ndarray.tolist]
)
def test_the_container_changes_nothing(wrap):
    assert sp.moran_table(W, wrap(Y)).to_csv() == sp.moran_table(W, Y).to_csv()


@pytest.mark.slow
def test_sparse_counts_give_valid_p_values_where_the_normal_ones_fail():
    y = np.random.default_rng(2).poisson(0.02, (400, 4000))
    table = sp.moran_table(lattice(20), sparse.csc_array(y), permutations=999).dropna(subset="z")
    for level in (0.001, 0.01, 0.05, 0.5):
        assert (table.pvalue <= level).sum() <= stats.binom.isf(1e-4, len(table), level)
    assert (table.p_normal <= 0.001).sum() > 10 * 0.001 * len(table) > 39
    assert table.permutations.median() <= 45
    wrong = ((table.p_normal <= 0.05) & (table.pvalue_low > 0.05)).sum()
    assert wrong and f"would have called {wrong} significant wrongly" in significance(
        table, q_values
    )


def test_the_intervals_of_stopped_columns_cover():
    y, p = ones_on_a_ring(60, 30, 0.05)
    table = sp.moran_table(ring(60), np.tile(y[:, None], 1000))
    assert 0.93 < ((table.pvalue_low <= p) & (p <= table.pvalue_high)).mean() < 0.985


def test_a_column_that_cannot_be_tested_is_a_row_with_a_reason():
    frame = pd.DataFrame({"a": Y[:, 0], "flat": 2, "gap": Y[:, 1], "huge": Y[:, 2], "kind": "x"})
    frame.loc[3, ["gap", "huge"]] = np.nan, np.inf
    table = sp.moran_table(W, frame)
    assert table.pvalue.notna().tolist() == [True, False, False, False, False]
    for name, word in {"flat": "constant", "gap": "lacks 1", "huge": "infinite"}.items():
        assert word in table.reason[name]
    assert table.qvalue["a"] == table.pvalue["a"] and table.reason["kind"]
    dropped = sp.moran_table(W, frame, drop_missing=True).loc["gap"]
    one = sp.moran(W, frame["gap"].to_numpy(), drop_missing=True, bound=False)
    assert_close([dropped.n, dropped.z], [35, one.z])


def test_a_table_on_its_side_is_refused():
    with pytest.raises(sp.InputError, match="Transpose it"):
        sp.moran_table(W, Y.T)


def test_the_command_matches_rows_by_label_and_keeps_names_as_text(tmp_path):
    labels, names = [f"r{k}" for k in range(36)], ["=1+1", "SEPT2", "a,b", "-x", "007"]
    pd.DataFrame(W.toarray(), labels, labels).to_csv(tmp_path / "w.csv")
    pd.DataFrame(Y, labels, names)[::-1].to_csv(tmp_path / "y.csv", index_label="spot")
    line = ["moran", str(tmp_path / "w.csv"), str(tmp_path / "y.csv"), "--all-columns"]
    expected = sp.moran_table(W, Y)
    rows = list(csv.DictReader(io.StringIO(CliRunner().invoke(main, [*line, "--csv"]).stdout)))
    assert [row["column"] for row in rows] == ["'=1+1", "'SEPT2", "a,b", "'-x", "'007"]
    assert_close([float(row["z"]) for row in rows], expected.z)
    rows = json.loads(CliRunner().invoke(main, [*line, "--json"]).stdout)
    assert [row["column"] for row in rows] == names
    assert [row["pvalue"] for row in rows] == expected.pvalue.tolist()
    assert "5 of 5 columns were tested" in CliRunner().invoke(main, line).stdout
    for extra in (["--csv", "--json"], ["--column", "007"]):
        assert CliRunner().invoke(main, line + extra).exit_code == 2


def test_the_summary_does_not_count_the_permutations_own_noise():
    table = sp.moran_table(lattice(12), np.random.default_rng(3).normal(size=(144, 3000)))
    # The normal p-value is right here, so each of these differs by noise, and 2.5% miss.
    differing = ((table.p_normal <= 0.05) & (table.pvalue > 0.05)).sum()
    by_p, by_q = map(int, re.findall(r"called (\d+) significant", significance(table, q_values)))
    assert by_p <= stats.binom.isf(1e-3, differing, 0.05) < differing / 2 and by_q == 0


def test_a_numeric_key_is_found_however_far_down_the_maps_rows_are(tmp_path):
    codes = np.arange(1001, 1101)
    w = pd.DataFrame(W.toarray(), codes[-36:], codes[-36:])
    y = np.append(np.ones(64), Y[:, 0])
    pd.DataFrame({"fips": codes, "a": y}).to_csv(tmp_path / "y.csv", index=False)
    table = sp.moran_table(w, tmp_path / "y.csv", drop_missing=True)
    assert table.z.to_dict() == {"a": sp.moran_table(W, Y).z[0]}


@pytest.mark.parametrize("columns", [2, 3])
def test_columns_without_a_header_are_not_read_as_decimal_commas(columns, tmp_path):
    np.savetxt(tmp_path / "y.csv", Y[:, :columns], "%d", ",")
    with pytest.raises(sp.InputError, match="header"):
        sp.moran_table(W, tmp_path / "y.csv")

"""The Mantel test and Moran's I, against enumeration, SciPy and published results."""

import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist, squareform
from sweeps import ROOT, invoke
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.readers.matrices import as_matrix

DATA = ROOT.parent / "shared/data"
published = pytest.mark.skipif(not DATA.is_dir(), reason="the public data sets are not here")


def distances(n, seed):
    return squareform(pdist(np.random.default_rng(seed).integers(0, 4, (n, 2)), "cityblock") / 10)


@pytest.mark.parametrize("method", ["pearson", "spearman"])
@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_mantel_against_every_permutation_with_ties(method, alternative):
    b, c = distances(5, 1), distances(5, 2)
    correlate = stats.pearsonr if method == "pearson" else stats.spearmanr
    null = np.round(
        [
            correlate(squareform(b), squareform(c[np.ix_(pi, pi)]))[0]
            for pi in permutations(range(5))
        ],
        12,
    )
    beyond = {
        "greater": null >= null[0],
        "less": null <= null[0],
        "two-sided": abs(null) >= abs(null[0]),
    }
    result = sp.mantel(b, c, method, alternative)
    assert_close(
        [result.statistic, result.mean, result.variance], [null[0], 0, null.var()], atol=1e-11
    )
    assert result.p_permutation == beyond[alternative].mean() and result.p_permutation_se == 0
    assert_close(result.kolmogorov, stats.kstest(null / null.std(), "norm").statistic)
    assert "guarantees nothing" in str(result)


def test_asymmetry(tmp_path):
    b, c, off = distances(6, 1), distances(6, 2), ~np.eye(6, dtype=bool)
    noise = np.random.default_rng(3).random((6, 6))
    assert not any("symmetric" in note for note in sp.mantel(b + 1e-9 * noise, c).notes)
    result = sp.mantel(b + noise, c)
    assert "both of its triangles" in str(result)
    assert_close(result.statistic, stats.pearsonr((b + noise)[off], c[off])[0])
    with pytest.raises(sp.InputError, match="constant off its diagonal"):
        sp.mantel(1 - np.eye(6), c)


def test_sampled_p_values_follow_the_seed_and_are_never_zero(tmp_path):
    np.save(tmp_path / "b.npy", distances(12, 1))
    arguments = (
        "mantel",
        tmp_path / "b.npy",
        tmp_path / "b.npy",
        "--permutations",
        "999",
        "--json",
    )
    first, again = (json.loads(invoke(*arguments, "--seed", "5").stdout) for _ in range(2))
    other = json.loads(invoke(*arguments, "--plot", tmp_path / "null.png").stdout)
    assert first == again and first["kolmogorov"] != other["kolmogorov"]
    assert first["p_permutation"] == 0.001 and first["p_permutation_se"] > 0
    assert (tmp_path / "null.png").read_bytes().startswith(b"\x89PNG")


def test_moran_on_a_rook_lattice():
    """The variance is that of the tests of PySAL's esda."""
    w = squareform(pdist(np.indices((3, 3)).reshape(2, -1).T)) == 1
    result = sp.moran(w, np.arange(1, 10), weights="binary")
    assert_close([result.statistic, result.mean, result.variance], [0.5, -1 / 8, 0.0596875])
    assert result.exact and result.permutations == 362_880


@pytest.mark.parametrize("weights", ["row", "binary", "raw"])
def test_moran_matches_labels_and_names_islands(weights):
    rng, names = np.random.default_rng(4), list("abcdef")
    w, y = rng.random((6, 6)) * (1 - np.eye(6)) * (rng.random((6, 6)) < 0.8), rng.normal(size=6)
    w[2] = 0
    table = pd.DataFrame({"name": names, "y": y})[::-1]
    result = sp.moran(pd.DataFrame(w, names, names), table, weights, column="y")
    used = {"row": w / np.maximum(w.sum(axis=1, keepdims=True), 1e-300), "binary": w > 0, "raw": w}[
        weights
    ]
    z = np.array(list(permutations(y - y.mean())))
    null = 6 / used.sum() * np.einsum("si,ij,sj->s", z, used, z) / (z[0] @ z[0])
    assert_close(
        [result.statistic, result.mean, result.variance], [null[0], null.mean(), null.var()]
    )
    assert "no neighbours" in result.warnings[0] and "'c'" in result.warnings[0]
    with pytest.raises(sp.InputError, match="'x'"):
        sp.moran(pd.DataFrame(w, names, names), table.replace("a", "x"), column="y")


@published
def test_st_louis():
    files = (DATA / "pysal_stl/stl.gal", DATA / "pysal_stl/stl_hom.txt")
    found = json.loads(invoke("moran", *files, "--column", "HR8893", "--json").stdout)
    truth = {"statistic": 0.24365582621771659, "mean": -1 / 77, "variance": 0.002976102828610932}
    assert_close([found[name] for name in truth], list(truth.values()), rtol=1e-12)
    assert abs(found["p_permutation"] - 0.0015) < 5 * found["p_permutation_se"]
    assert abs(found["kolmogorov_bound"] - 3.4) < 0.05 + 4 * found["kolmogorov_bound_se"]
    assert "cannot be trusted" in found["verdict"] and "Row order" in " ".join(found["notes"])


@published
@pytest.mark.parametrize(("method", "r"), [("pearson", 0.3047454127), ("spearman", 0.2837910418)])
def test_varespec(method, r):
    files = (DATA / f"vegan_varespec/mantel_{x}_dm_vegan.txt" for x in ("veg", "env"))
    result = sp.mantel(*files, method)
    assert_close(result.statistic, r, rtol=1e-9)
    assert result.p_permutation < 0.003 and result.kolmogorov_bound > 1


@published
@pytest.mark.parametrize("name", ["dm.txt", "dm_reordered.txt"])
def test_labelled_matrices(name):
    result = sp.mantel(
        DATA / "skbio_labelled" / name, DATA / "skbio_labelled/dm2.txt", alternative="two-sided"
    )
    assert_close([result.statistic, result.p_permutation], [0.7020310705, 1 / 720])


@published
def test_phylip():
    lower, square = (
        as_matrix(DATA / f"phylip_format_only/phylip_dm_valid_{x}.dist", "") for x in ("lt", "sq")
    )
    assert lower.labels[::13] == ["Mouse", "Human"] and lower.values[8, 9] == 0.7858
    assert square.labels[-1] == "Epsilon" and square.values[3, 4] == 1

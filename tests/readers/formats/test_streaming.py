"""Large maps and matrices: read as small ones are, and never made dense."""

import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from maps import lattice
from scipy import io, sparse
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.readers.cells import large_files
from stein_pipeline.readers.formats import streaming
from stein_pipeline.readers.matrices import as_weights


def gal(w, labels):
    rows = (
        f"{labels[i]} {len(row)}\n{' '.join(labels[j] for j in row)}\n"
        for i, row in enumerate(w.tolil().rows)
    )
    return f"0 {len(labels)} map ID\n" + "".join(rows)


def links(w, labels, mark):
    w = w.tocoo()
    cells = zip(w.row, w.col, w.data, strict=True)
    return "".join(f"{labels[i]}{mark}{labels[j]}{mark}{x}\n" for i, j, x in cells)


WRITERS = {
    "w.gal": gal,
    "w.gwt": lambda w, labels: f"0 {len(labels)} map ID\n" + links(w, labels, " "),
    "edges.csv": lambda w, labels: "from,to,weight\n" + links(w, labels, ","),
    "edges.tsv": lambda w, labels: links(w, labels, "\t"),
    "square.csv": lambda w, labels: pd.DataFrame(w.toarray(), labels, labels).to_csv(),
    "bare.txt": lambda w, _: pd.DataFrame(w.toarray()).to_csv(sep=" ", header=False, index=False),
}
DAMAGE = [
    lambda lines: lines,
    lambda lines: [line + "\r" for line in lines],
    lambda lines: lines[:-2],
    lambda lines: lines[1:],
    lambda lines: ["# a remark", *lines],
    lambda lines: [*lines, lines[3]],
    lambda lines: ["NA" + lines[0], *lines[1:]],
    lambda lines: [*lines, *lines],
    lambda lines: [*lines[:3], lines[3] + "x", *lines[4:]],
    lambda lines: [*lines[:3], lines[3].replace(".", ","), *lines[4:]],
]


def outcome(path):
    try:
        found = as_weights(path, "w")
    except sp.InputError:
        return None
    frame = pd.DataFrame(found.values.toarray(), found.labels, found.labels)
    order = found.labels if found.ordered else None
    return frame.fillna(-1).to_dict(), order, found.unnamed, found.key, found.may_be_distances


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("label", ["{}", "r{}", "0{}7", "{}.5"])
def test_a_large_file_is_read_as_a_small_one(name, label, tmp_path, monkeypatch):
    w = sparse.csr_array(
        lattice(4).multiply(np.random.default_rng(1).random((16, 16)).round(2) + 1)
    )
    lines = WRITERS[name](w, [label.format(k + 1) for k in range(16)]).splitlines()
    for k, damage in enumerate(DAMAGE):
        path = tmp_path / f"{k}{name}"
        path.write_bytes("\n".join([*damage(lines), ""]).encode())
        careful = outcome(path)
        with monkeypatch.context() as patch:
            patch.setattr(large_files, "STREAM_FROM_BYTES", 0)
            assert outcome(path) == careful, k
            assert k > 1 or "." in label or (careful and streaming.stream_matrix(path, None, True))


@pytest.mark.parametrize("name", ["w.gwt", "edges.tsv", "bare.txt"])
def test_a_point_that_may_group_thousands_is_refused_in_a_large_file(name, tmp_path, monkeypatch):
    monkeypatch.setattr(large_files, "STREAM_FROM_BYTES", 0)
    w = sparse.csr_array(lattice(4).multiply(np.tile([800, 1600], (16, 8)))).astype(int)
    text = WRITERS[name](w, [f"r{k}" for k in range(16)])
    path = tmp_path / name
    path.write_text(text.replace("1600", "1.600"))
    with pytest.raises(sp.InputError, match="could mark decimals or thousands"):
        as_weights(path, "w")
    path.write_text(text.replace("1600", "1.600").replace("800", "0.8", 1))
    assert set(streaming.stream_matrix(path, None, True).values.max(axis=0).data) == {1.6, 800}


def test_a_point_that_may_group_thousands_is_refused_in_a_wide_table(tmp_path, monkeypatch):
    monkeypatch.setattr(large_files, "STREAM_FROM_BYTES", 0)
    labels = [f"r{k}" for k in range(16)]
    counts = np.resize(["800", "1.600", "950"], (4, 16))
    pd.DataFrame(counts, list("abcd"), labels).to_csv(tmp_path / "counts.tsv", sep="\t")
    w = pd.DataFrame(lattice(4).toarray(), labels, labels)
    with pytest.raises(sp.InputError, match="could mark decimals or thousands"):
        sp.moran_table(w, tmp_path / "counts.tsv", permutations=9)


def test_the_numbers_of_a_large_edge_lists_rows_are_no_regions(tmp_path, monkeypatch):
    monkeypatch.setattr(large_files, "STREAM_FROM_BYTES", 0)
    w = lattice(4).tocoo()
    pd.DataFrame({"from": w.row, "to": w.col}).to_csv(tmp_path / "edges.csv")
    assert_close(as_weights(tmp_path / "edges.csv", "w").values.toarray(), w.toarray())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["w.gal", "w.gal.gz", "edges.csv", "w.mtx", "w.npz"])
def test_a_map_stays_sparse_from_the_file_to_the_result(name, tmp_path):
    w, n, path = lattice(150), 22_500, tmp_path / name
    y = np.random.default_rng(1).normal(size=n)
    if name in ("w.mtx", "w.npz"):
        (io.mmwrite if name == "w.mtx" else sparse.save_npz)(path, w)
    else:
        text = WRITERS[name.removesuffix(".gz")](w, [str(k + 1) for k in range(n)]).encode()
        path.write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
    sp.moran(lattice(4), y[:16], permutations=9, bound=False)
    tracemalloc.start()
    result = sp.moran(path, y, "binary", permutations=99)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    z = y - y.mean()
    assert_close(result.statistic, n / w.sum() * z @ (w @ z) / (z @ z))
    assert peak < n * n / 4  # a quarter of a byte for each pair of regions


def test_past_a_limit_nothing_is_made_dense():
    with pytest.raises(sp.InputError, match="1,000,001 rows"):
        sp.moran(sparse.eye_array(10**6 + 1, k=1), [1, 2, 3])
    with pytest.raises(sp.InputError, match="limits are 3 and 10,000"):
        sp.mantel(*[sparse.eye_array(10**6, k=1)] * 2)

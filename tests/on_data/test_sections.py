"""A tissue section in each form that its tools save, against Moran's I by its definition."""

import gzip
import io
import sys
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from maps import hexagons, moran_i
from scipy import sparse
from scipy.io import mmwrite
from scipy.spatial.distance import cdist
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.readers.cells import large_files

RNG = np.random.default_rng(1)
ROW, COLUMN, POINTS = hexagons(5, 6)
W = 1.0 * np.isclose(cdist(POINTS, POINTS), 1)
SPOTS = [f"{''.join(RNG.choice(list('ACGT'), 16))}-1" for _ in range(30)]
GENES, IDS = ["Actb", "Twin", "Twin", "Mbp"], ["G1", "G2", "G3", "G4"]
X = RNG.poisson(np.array([3, 0.4, 0.5, 0.3]) * (1 + ROW[:, None] % 2)) + np.array([1, 0, 0, 0])
EXPECTED = [moran_i(W, y) for y in X.T]
TURN = RNG.permutation(30)  # the order of the counts' spots
FRAME = pd.DataFrame(X, SPOTS, IDS).iloc[TURN]
WEIGHTS = pd.DataFrame(W, SPOTS, SPOTS)


def check(*inputs, expected=EXPECTED, name="G4", **options):
    table = sp.moran_table(*inputs, permutations=19, smallest_p=0.5, **options)
    assert_close(table.statistic, expected, 1e-9)
    one = sp.moran(*inputs, column=name, permutations=9, smallest_p=0.5, bound=False, **options)
    assert_close(one.statistic, expected[3], 1e-9)
    assert not one.warnings
    return table


def write_positions(path, header=True):
    columns = {"in_tissue": 1, "array_row": ROW, "array_col": COLUMN}
    columns |= {"pxl_row_in_fullres": 100 * POINTS[:, 1], "pxl_col_in_fullres": 100 * POINTS[:, 0]}
    positions = pd.DataFrame(columns, pd.Index(SPOTS, name="barcode"))
    positions.loc["AAAA-1"] = 0, 0, 12, 0, 600
    path.parent.mkdir(parents=True, exist_ok=True)
    positions.to_csv(path, header=header)


def write_market(folder, prefix=""):
    folder.mkdir(parents=True, exist_ok=True)
    mmwrite(matrix := io.BytesIO(), sparse.coo_array(np.vstack([X[TURN].T, np.ones(30, int)])))
    features = [f"{a}\t{b}\tGene Expression" for a, b in zip(IDS, GENES, strict=True)]
    for name, data in (
        ("matrix.mtx", matrix.getvalue()),
        ("barcodes.tsv", "\n".join(FRAME.index).encode()),
        ("features.tsv", "\n".join([*features, "CD4\tCD4\tAntibody Capture"]).encode()),
    ):
        (folder / f"{prefix}{name}.gz").write_bytes(gzip.compress(data))


def write_sparse(group, matrix):
    for part in ("data", "indices", "indptr"):
        group[part] = getattr(matrix, part)


def write_h5ad(path, kind=sparse.csr_array, links=False):
    with h5py.File(path, "w") as file:
        matrices = {"X": kind(X)}
        if links:
            matrices["obsp/spatial_connectivities"] = sparse.csr_array(W)
        for name, matrix in matrices.items():
            if not sparse.issparse(matrix):
                file[name] = matrix
                continue
            write_sparse(file.create_group(name), matrix)
            file[name].attrs.update({"encoding-type": f"{matrix.format}_matrix"})
            file[name].attrs["shape"] = matrix.shape
        for frame, names in (("obs", SPOTS), ("var", IDS)):
            file[f"{frame}/_index"] = names
            file[frame].attrs["_index"] = "_index"
        file["obsm/spatial"] = POINTS
        if not links:
            file["obs/array_row"], file["obs/array_col"] = ROW, COLUMN
    return path


def test_space_rangers_folder(tmp_path):
    write_market(tmp_path / "outs/filtered_feature_bc_matrix")
    write_positions(tmp_path / "outs/spatial/tissue_positions.csv")
    assert list(check(tmp_path).index) == ["Actb", "Twin (G2)", "Twin (G3)", "Mbp"]
    check(tmp_path, name="mbp", radius=101)
    shares = X / X.sum(axis=1, keepdims=True)
    check(tmp_path, expected=[moran_i(W, y) for y in shares.T], per_total=True)


def test_an_older_folder_with_hdf5(tmp_path):
    write_positions(tmp_path / "spatial/tissue_positions_list.csv", header=False)
    with h5py.File(tmp_path / "V1_filtered_feature_bc_matrix.h5", "w") as file:
        write_sparse(file.create_group("matrix"), sparse.csc_array(X[TURN].T))
        file["matrix/shape"] = X.T.shape
        texts = {"barcodes": FRAME.index, "features/name": GENES, "features/id": IDS}
        for name, values in (texts | {"features/feature_type": ["Gene Expression"] * 4}).items():
            file[f"matrix/{name}"] = np.array(list(values), "S")
    check(tmp_path)
    check(tmp_path / "spatial/tissue_positions_list.csv", tmp_path, radius=101)


def test_matrix_market_is_matched_by_the_barcodes_beside_it(tmp_path):
    write_market(tmp_path, "GSM1_")
    check(WEIGHTS, tmp_path / "GSM1_matrix.mtx.gz")
    write_positions(tmp_path / "GSM1_tissue_positions.csv.gz")
    check(tmp_path)
    write_market(tmp_path, "GSM2_")
    with pytest.raises(sp.InputError, match="several sections"):
        check(tmp_path)
    (tmp_path / "GSM2_barcodes.tsv.gz").unlink()
    table = sp.moran_table(WEIGHTS, tmp_path / "GSM2_matrix.mtx.gz", permutations=9, split=0)
    assert "same order" in table.attrs["warnings"][0]


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_array, np.float32])
@pytest.mark.parametrize("links", [False, True])
def test_h5ad(tmp_path, kind, links):
    check(path := write_h5ad(tmp_path / "s.h5ad", kind, links))
    check(path, radius=1.01)


def test_an_anndata_object():
    obs, var = pd.DataFrame(index=SPOTS), pd.DataFrame(index=IDS)
    parts = {"obs": obs, "obs_names": obs.index, "var": var, "var_names": var.index}
    data = SimpleNamespace(X=X, obsm={"spatial": POINTS}, obsp={}, uns={}, **parts)
    check(data, radius=1.01)
    with pytest.raises(sp.InputError, match="--neighbours or --radius"):
        check(data)
    data.uns["spatial"] = {"one": 0, "another": 0}
    with pytest.raises(sp.InputError, match="2 slides"):
        check(data, radius=1.01)


def test_damage_and_a_missing_library_are_named(tmp_path, monkeypatch):
    path = write_h5ad(tmp_path / "s.h5ad")
    with h5py.File(path, "r+") as file:
        file["X/indices"][0] = 99
    with pytest.raises(sp.InputError, match="is no whole"):
        check(path)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(sp.InputError, match=r"stein-pipeline\[sections\]"):
        check(path)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("on_its_side", [False, True])
@pytest.mark.parametrize(
    "saved",
    [
        {},
        {"sep": ";", "decimal": ",", "float_format": "%.1f"},
        {"sep": "\t", "encoding": "utf-16"},
        {"sep": " ", "quoting": 2, "index_label": False},
        {"compression": "gzip", "lineterminator": "\r\n"},
    ],
    ids=str,
)
def test_genes_in_rows_or_in_columns(tmp_path, monkeypatch, saved, on_its_side, is_large):
    frame = FRAME.astype(float).rename(index=lambda spot: spot.replace("-", "."))  # as R does
    (frame.T if on_its_side else frame).to_csv(tmp_path / "counts.txt", **saved)
    if is_large:
        monkeypatch.setattr(large_files, "STREAM_FROM_BYTES", 0)
        monkeypatch.setattr("stein_pipeline.readers.limits.MOST_CELLS", 1000)
        monkeypatch.setattr(large_files.LargeFile, "has_more", lambda *_: True)
    check(WEIGHTS, tmp_path / "counts.txt")


def test_a_frame_on_its_side():
    check(WEIGHTS, FRAME.T)


def test_a_region_without_counts_has_no_shares():
    frame = FRAME.mul(FRAME.index != SPOTS[0], axis=0)
    with pytest.raises(sp.InputError, match=f"the total of '{SPOTS[0]}' is 0"):
        check(WEIGHTS, frame, per_total=True)
    expected = [moran_i(W[1:, 1:], y) for y in X[1:].T / X[1:].sum(axis=1)]
    check(WEIGHTS, frame, expected=expected, per_total=True, drop_missing=True)


def with_obs(path, form, **columns):
    """The section with these columns in `obs`: in memory, or in a file that has categories."""
    if form == "object":
        obs, var = pd.DataFrame(columns, SPOTS).astype("category"), pd.DataFrame(index=IDS)
        parts = {"obs": obs, "obs_names": obs.index, "var": var, "var_names": var.index}
        return SimpleNamespace(X=X, obsm={"spatial": POINTS}, obsp={}, uns={}, **parts)
    with h5py.File(write_h5ad(path), "r+") as file:
        del file["obs/array_row"], file["obs/array_col"]
        for title, values in columns.items():
            column = pd.Categorical(values)
            if form == "file":
                file[f"obs/{title}/categories"] = list(column.categories)
                file[f"obs/{title}/codes"] = column.codes
            else:
                file[f"obs/__categories/{title}"] = list(column.categories)
                file[f"obs/{title}"] = column.codes
                file[f"obs/{title}"].attrs["categories"] = file[f"obs/__categories/{title}"].ref
    return path


FORMS = ["object", "file", "file of AnnData 0.7"]


@pytest.mark.parametrize("form", FORMS)
def test_several_slides_are_not_pooled(tmp_path, form):
    path = tmp_path / "s.h5ad"
    twice = {"array_row": np.tile(ROW[:15], 2), "array_col": np.tile(COLUMN[:15], 2)}
    with pytest.raises(sp.InputError, match=r"15 spots repeat.*several slides"):
        check(with_obs(path, form, **twice), neighbours=6)
    two = ["A", "B"] * 15
    for options in ({}, {"neighbours": 6}):
        with pytest.raises(sp.InputError, match="2 slides"):
            check(with_obs(path, form, library_id=two, array_row=ROW, array_col=COLUMN), **options)
    check(WEIGHTS, with_obs(path, form, library_id=two, **twice))
    for title in ("sample", "Batch", "slide_id"):
        table = sp.moran_table(with_obs(path, form, **{title: two}), radius=1.01, permutations=19)
        assert f"obs['{title}'] has 2 values" in table.attrs["warnings"][0]


def test_one_slide_that_was_taken_from_several_is_read():
    one = pd.Categorical(["A"] * 30, ["A", "B"])
    data = with_obs(None, "object", library_id=one, sample=one)
    data.uns["spatial"] = {"A": 0, "B": 0}
    check(data, radius=1.01)


def test_the_positions_of_several_slides_are_not_pooled(tmp_path):
    write_positions(path := tmp_path / "aggr_tissue_positions.csv")
    positions = pd.read_csv(path)
    positions.iloc[15:30, 2:] = positions.iloc[:15, 2:].to_numpy()
    positions.to_csv(path, index=False)
    write_market(tmp_path)
    for inputs in ([tmp_path], [path, FRAME]):
        with pytest.raises(sp.InputError, match=r"15 spots repeat.*several slides"):
            check(*inputs, neighbours=6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", [int, str])
def test_rows_and_columns_of_a_slide_may_be_categories(tmp_path, form, kind):
    lattice = {"array_row": list(map(kind, ROW)), "array_col": list(map(kind, COLUMN))}
    check(with_obs(tmp_path / "s.h5ad", form, **lattice))


def test_longitudes_and_latitudes_of_an_anndata_are_on_the_sphere():
    degrees = {"lon": 3 * POINTS[:, 0], "lat": 70 + POINTS[:, 1]}
    places = pd.DataFrame(degrees, SPOTS)
    expected = sp.moran_table(places, FRAME, neighbours=3, permutations=19).statistic.to_numpy()
    data = with_obs(None, "object", **degrees)
    check(data, expected=expected, neighbours=3, coordinates=["lat", "lon"])


@pytest.mark.parametrize("links", [False, True])
def test_an_h5ad_file_loses_its_spots_off_the_tissue_and_its_antibodies(tmp_path, links):
    path = write_h5ad(tmp_path / "s.h5ad", links=links)
    on_tissue = ROW > 0
    with h5py.File(path, "a") as file:
        file["obs/in_tissue"] = 1 * on_tissue
        file["var/feature_types"] = ["Antibody Capture", *["Gene Expression"] * 3]
    table = sp.moran_table(path, permutations=19, smallest_p=0.5)
    assert list(table.index) == IDS[1:] and "6 spots off the tissue" in str(table.attrs["notes"])
    expected = [moran_i(W[np.ix_(on_tissue, on_tissue)], y) for y in X[on_tissue].T[1:]]
    assert_close(table.statistic, expected, rtol=1e-9)


def test_a_section_with_no_spot_on_the_tissue(tmp_path):
    with h5py.File(path := write_h5ad(tmp_path / "s.h5ad"), "a") as file:
        file["obs/in_tissue"] = 0 * ROW
    with pytest.raises(sp.InputError, match="no spot on the tissue"):
        check(path)


def test_x_in_half_precision(tmp_path):
    check(write_h5ad(tmp_path / "dense.h5ad", np.float16))
    with h5py.File(path := write_h5ad(tmp_path / "sparse.h5ad"), "a") as file:
        file["X/data"] = file.pop("X/data")[()].astype(np.float16)
    check(path)


def test_a_gzipped_h5ad_file_is_refused_by_name(tmp_path):
    packed = tmp_path / "s.h5ad.gz"
    packed.write_bytes(gzip.compress(write_h5ad(tmp_path / "s.h5ad").read_bytes()))
    with pytest.raises(sp.InputError, match="gzipped HDF5"):
        check(packed)


def test_visium_hd_is_refused_by_name_but_serves_as_values(tmp_path):
    bins = tmp_path / "outs/binned_outputs/square_008um"
    write_market(bins / "filtered_feature_bc_matrix")
    (bins / "spatial").mkdir()
    (bins / "spatial/tissue_positions.parquet").touch()
    for folder in (tmp_path, bins):
        with pytest.raises(sp.InputError, match="Visium HD"):
            check(folder)
    check(WEIGHTS, bins)

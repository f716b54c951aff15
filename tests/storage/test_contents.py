"""A store that has lost a file is refused, and any other store that xarray reads is opened."""

import shutil

import fsspec
import numpy as np
import pytest
import small_cubes
import xarray as xr
from sweeps import NO_FIGURES, cube, invoke, run, write_config

import stein_pipeline as sp
from stein_pipeline.storage.store import write_cube


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "cube.zarr"
    write_cube(path, small_cubes.runs_by_p_n().drop_vars("d"))
    return path


@pytest.fixture
def store(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "a b [1].zarr")


@pytest.mark.parametrize("lost_too", [[], [".zmetadata"], ["stein-pipeline/.zattrs"]])
def test_a_lost_chunk_is_refused(store, lost_too):
    for name in ["second_order_kolmogorov_bound_exact/0.0", *lost_too]:
        (store / name).unlink()
    with pytest.raises(sp.InputError, match=r"lost 1 of its parts.*second_order_kolmogorov"):
        sp.open_cube(store)
    assert invoke("show", store).exit_code == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda data: data[:20] + bytes(len(data) - 20),
        lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:],
    ],
)
def test_a_damaged_chunk_is_refused(store, damage):
    chunk = store / "second_order_kolmogorov_bound_exact/0.0"
    chunk.write_bytes(damage(chunk.read_bytes()))
    with pytest.raises(sp.InputError, match="is not a whole Zarr store"):
        sp.open_cube(store)


@pytest.mark.filterwarnings("error")
def test_a_store_without_consolidated_metadata_opens(store, clean):
    (store / ".zmetadata").unlink()
    xr.testing.assert_identical(sp.open_cube(store), sp.open_cube(clean))


@pytest.mark.filterwarnings("ignore:Object at")
def test_a_lost_array_is_refused(store):
    for name in (".zmetadata", "A_exact/.zarray"):
        (store / name).unlink()
    with pytest.raises(sp.InputError, match="such as A_exact"):
        sp.open_cube(store)


@pytest.mark.filterwarnings("ignore::zarr.errors.ZarrFutureWarning", "ignore:Consolidated")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_users_copy_opens_although_it_leaves_out_empty_chunks(clean, tmp_path, zarr_format):
    mine = xr.open_zarr(clean, chunks=None)[["A", "status"]].drop_encoding()
    mine["A"] = mine.A * np.nan
    mine.to_zarr(tmp_path / "mine.zarr", zarr_format=zarr_format)
    assert sp.open_cube(tmp_path / "mine.zarr").A.isnull().all()


def test_a_url_opens_and_is_checked(clean):
    url = "memory://results/cube.zarr"
    files = fsspec.get_mapper(url)
    files.update(fsspec.get_mapper(str(clean)))
    for place in (url, clean.as_uri()):
        xr.testing.assert_identical(sp.open_cube(place), sp.open_cube(clean))
    assert "Guaranteed" in invoke("show", url, "p=0.5").output
    del files["A/0.0"]
    with pytest.raises(sp.InputError, match="such as A/0"):
        sp.open_cube(url)
    files.clear()
    with pytest.raises(sp.InputError, match="is not a whole Zarr store"):
        sp.open_cube(url)


@pytest.mark.slow
def test_a_run_makes_any_lost_file_again(tmp_path):
    """It deletes a file of each kind, one at a time."""
    study = {"model": "runs", "grid": {"n": [20, 40], "p": 0.5, "d": 2}, "draws": 1000}
    write_config(tmp_path, {"s": study | {"states": 100}})
    run(tmp_path, *NO_FIGURES)
    expected = cube(tmp_path)
    results, rng = tmp_path / "results", np.random.default_rng(1)
    for pattern in (
        "s/cube.zarr/*_exact/0*",
        "s/cube.zarr/**/.z*",
        "s/[de]*.zarr/*/0*",
        "s/.stamps/*",
    ):
        lost = rng.choice(sorted(results.glob(pattern)))
        lost.unlink()
        # The cache is read only when a store is made, so its loss is tried beside the others.
        rng.choice(sorted(results.glob(".cache/*/*.blocks"))).unlink()
        run(tmp_path, *NO_FIGURES)
        assert lost.exists()
        xr.testing.assert_identical(cube(tmp_path), expected)
        assert sp.open_cube(results / "s").A_exact.notnull().all()
    chunk = results / "s/cube.zarr/A_exact/0.0.0"
    chunk.write_bytes(chunk.read_bytes()[:-1])
    run(tmp_path, *NO_FIGURES)
    xr.testing.assert_identical(cube(tmp_path), expected)

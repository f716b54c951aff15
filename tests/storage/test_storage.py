"""The cache, the blocks and the stores."""

import json
import shutil
import zipfile
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from reference_values import runs_row
from sweeps import invoke, write_config
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.quantities.variables import VARIABLES
from stein_pipeline.storage import cache, files, grid, records, store
from stein_pipeline.storage.cache import BlockCache
from stein_pipeline.storage.rows import pack

CELL = bytes(16)


def read(opened, cell, name):
    """A block's data, or None if it is absent or damaged."""
    location = opened.blocks_of(cell).get(name)
    return location and opened.read(location)


def test_records_survive_encoding():
    record = {
        "x": np.arange(6.0).reshape(2, 3).T,
        "inner": {"b": np.zeros(0, bool), "a": np.float64("inf")},
    }
    np.testing.assert_equal(records.decode(records.encode(record)), record)


def test_damage_at_any_byte_is_noticed_and_costs_one_block(tmp_path):
    blocks, path = {"0": b"first", "1": b"second", "2": b"third"}, tmp_path / "k/derive.0.blocks"

    def mend():
        with closing(BlockCache(tmp_path / "k", "derive")) as opened:
            found = {name: read(opened, CELL, name) for name in blocks}
            lost = [name for name, data in found.items() if data is None]
            assert all(found[name] == blocks[name] for name in blocks.keys() - lost)
            for name in lost:
                opened.keep(CELL, name, blocks[name])
        return lost

    def replace_all_by(data):
        for file in path.parent.iterdir():
            file.unlink()
        path.write_bytes(data)

    assert len(mend()) == 3
    whole = path.read_bytes()
    for k in range(len(whole)):
        replace_all_by(whole[:k])
        assert "2" in mend() and not mend()
        replace_all_by(whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :])
        assert len(mend()) == 1 and not mend()


def test_writers_side_by_side_lose_nothing(tmp_path):
    writers = [BlockCache(tmp_path / "k", "derive") for _ in range(2)]
    for k in range(6):
        writers[k % 2].keep(CELL, str(k), bytes([k]) * 9)
    writers[0].append(CELL, {"6": bytes([6]) * 9})
    for writer in writers:
        writer.close()
    with closing(BlockCache(tmp_path / "k", "derive")) as opened:
        assert [read(opened, CELL, str(k)) for k in range(7)] == [bytes([k]) * 9 for k in range(7)]


def test_a_cache_of_several_files_is_thinned(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FILE_BYTES", 400)
    cells = [bytes([k]) * 16 for k in range(20)]
    with closing(BlockCache(tmp_path / "k", "derive")) as opened:
        for cell in cells:
            opened.keep(cell, "x", 4 * cell)
        assert len(list(opened.folder.iterdir())) == 5
        assert opened.keep_only(lambda cell, _: cell[0] % 7 == 0, dry_run=False) == 17 * 103
    with closing(BlockCache(tmp_path / "k", "derive")) as opened:
        assert {x: read(opened, x, "x") for x in opened.index} == {x: 4 * x for x in cells[::7]}
        assert len(list(opened.folder.iterdir())) == 3


def test_blocks_end_on_round_numbers_whatever_the_total():
    assert list(islice(grid.boundaries(100, 1000, 0), 7)) == [100, 200, 500, 1000, 2000, 3000, 4000]
    assert list(grid.blocks(25, grid.boundaries(100, 1000, 0.05))) == [
        (0, 0, 10),
        (1, 10, 10),
        (2, 20, 5),
    ]


def test_each_part_of_a_seed_gives_another_stream():
    base = [1, "runs", {"n": 5}, "simulate", 0]
    other = [2, "iid", {"n": 6}, "compare", 1]
    assert (
        len({grid.stream(*base[:k], *other[k : k + 1], *base[k + 1 :]).random() for k in range(6)})
        == 6
    )


@pytest.mark.parametrize("exchange", [True, False])
def test_stores_are_written_in_slabs_and_replaced_whole(tmp_path, monkeypatch, exchange):
    monkeypatch.setattr(store, "SLAB_BYTES", 100)
    if not exchange:
        monkeypatch.setattr(files, "_exchange", lambda *_: False)
    variables, path = [VARIABLES[x] for x in ("status", "lambda_weight")], tmp_path / "x.zarr"
    axes = {"n": [1, 2, 3], "p": [0.1, 0.2, 0.3, 0.4]}

    def write(offset, sizes):
        def row(k):
            return pack({"lambda_weight": np.full(1 + k % 2, k + offset)}, VARIABLES)

        with store.aside(path) as folder:
            writer = store.StoreWriter(folder, axes, variables, sizes, {})
            first, *others = writer.slabs()
            assert others
            for slab in (first, *reversed(others)):
                writer.write(slab, list(map(row, slab.cells)))
            files.replace_folder(folder, path)

    write(100, {"i": 2})
    write(0, {"i": 2})
    with pytest.raises(ValueError, match="broadcast"):
        write(5, {"i": 1})
    found = xr.open_zarr(path).lambda_weight
    assert found.sel(i=1).values.ravel().tolist() == list(range(12))
    assert found.sel(i=2).isnull().values.ravel().tolist() == [True, False] * 6
    assert [x.name for x in tmp_path.iterdir()] == ["x.zarr"]


@pytest.fixture
def version_1(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "data/cube-version-1.zip").extractall(
        tmp_path / "results/s/cube.zarr"
    )
    return tmp_path / "results/s/cube.zarr"


def test_a_cube_of_version_1_opens_whole(version_1):
    cube = sp.open_cube(version_1)
    assert cube.attrs["format_version"] == 1 and set(cube) <= set(VARIABLES) and len(cube) > 100
    assert_close(cube.A_exact.sel(n=100, p=0.5, d=2), runs_row(100, 0.5, 2)["A"])
    assert "1.037" in invoke("show", version_1, "n=100", "p=0.5", "d=2").output
    assert sp.figures.draw(cube, "ladder")
    cube.sel(n=100).to_zarr(version_1.with_name("slice.zarr"), consolidated=False, zarr_format=2)
    assert sp.open_cube(version_1).where(~cube.rare).status.isnull().any()


@pytest.mark.parametrize("where", ["s/cube.zarr/.zattrs", ".cache/format.json"])
def test_a_newer_format_is_refused_by_name(tmp_path, version_1, where, monkeypatch):
    monkeypatch.setattr("snakemake.cli.args_to_api", lambda *_: pytest.fail("the run started"))
    files.write_json(tmp_path / "results" / where, {"format_version": 2})
    write_config(
        tmp_path, {"s": {"model": "descents", "grid": {"n": 5}}}, results=str(tmp_path / "results")
    )
    result = invoke("run", tmp_path / "config.yaml")
    assert result.exit_code == 2 and "has format version 2" in result.stderr
    assert json.loads((tmp_path / "results" / where).read_text()) == {"format_version": 2}
    if "cube" in where:
        with pytest.raises(sp.InputError, match="format version 2"):
            sp.open_cube(version_1)


def test_what_is_no_cube_is_refused(tmp_path, version_1):
    shutil.copytree(version_1, tmp_path / "half")
    for name in (".zmetadata", ".zgroup"):
        (tmp_path / "half" / name).unlink()
    for path in (tmp_path / "absent", tmp_path / "half"):
        assert invoke("show", path).exit_code == 2

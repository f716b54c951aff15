"""Zarr stores that plain xarray opens. Each is written aside, then renamed into place."""

import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import xarray as xr
import zarr
from numcodecs import Zstd
from zarr.storage import MemoryStore

from stein_pipeline.arrays import Array, Record
from stein_pipeline.quantities.declaration import Variable
from stein_pipeline.quantities.names import inner_name, stored_names
from stein_pipeline.quantities.variables import DIMENSIONS, VARIABLES, is_fitted
from stein_pipeline.storage.contents import record_chunks
from stein_pipeline.storage.files import FORMAT_VERSION, replace_folder
from stein_pipeline.storage.grid import Grid
from stein_pipeline.storage.rows import labels_of, stacked, stored_type
from stein_pipeline.theory.normal import LEVELS, Levels

SLAB_BYTES = 2**25  # of all variables together, held at once
# The fill value of a text axis, without which xarray would not read it as objects. An axis may
# hold the word, but never a line end.
_UNWRITTEN = "unwritten\n"
# Zarr's default, Blosc, reads a chunk that was cut short as other numbers.
_WITH_CHECKSUM = Zstd(level=1, checksum=True)


class Slab(NamedTuple):
    """The cells of one chunk, which are neighbours in the grid's order."""

    cells: range
    region: tuple[slice, ...]  # along each of the grid's axes


@contextmanager
def aside(path: Path) -> Iterator[Path]:
    """A folder in which to write a store. What is left of it at the block's end is deleted."""
    for left_by_a_kill in path.parent.glob(f".{path.name}*.partial"):
        shutil.rmtree(left_by_a_kill, ignore_errors=True)
    # Its name is new, as a worker may outlive the job that it writes for.
    partial = path.with_name(f".{path.name}.{uuid4().hex[:8]}.partial")
    try:
        yield partial
    finally:
        shutil.rmtree(partial, ignore_errors=True)


class StoreWriter:
    """Writes a grid's cells to a store, slab by slab. After the first, any process may write any.

    `sizes` has the longest length of each dimension and of each text. Shorter ones are padded.
    """

    def __init__(
        self,
        path: Path,
        grid: Grid,
        variables: Sequence[Variable],
        sizes: Mapping[str, int],
        attrs: Record,
        levels: Levels = LEVELS,
    ) -> None:
        self._levels = levels
        self._path = path.absolute()  # a worker may have another working folder
        self._variables, self._sizes, self._attrs = variables, sizes, attrs
        self._grid = {inner_name(axis): np.array(values) for axis, values in grid.items()}

    def slabs(self) -> list[Slab]:
        """The slabs that cover the grid, in order."""
        shape = [len(values) for values in self._grid.values()]
        one_cell = stacked(self._variables, self._sizes, self._levels, 1, [])
        cell_bytes = sum(x.nbytes for x in one_cell.values())
        chunk = _chunk(shape, SLAB_BYTES // cell_bytes)
        parts = [
            [slice(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(shape, chunk, strict=True)
        ]
        slabs = []
        first = 0
        for region in product(*parts):
            count = prod(part.stop - part.start for part in region)
            slabs.append(Slab(range(first, first + count), region))
            first += count
        return slabs

    def write(self, slab: Slab, rows: Iterable[bytes | None]) -> None:
        """Write a slab from its cells' rows. The first slab makes the store."""
        region = dict(zip(self._grid, slab.region, strict=True))
        axes = {axis: values[region[axis]] for axis, values in self._grid.items()}
        shape = [len(values) for values in axes.values()]
        arrays = stacked(self._variables, self._sizes, self._levels, len(slab.cells), rows)
        data = {}
        for v in self._variables:
            values = arrays[v.name].reshape((*shape, *arrays[v.name].shape[1:]))
            data[v.name] = [*axes, *v.dims], values, v.attrs(is_fitted(self._attrs))
        names = stored_names(axes)
        if slab.cells.start == 0:
            coordinates = axes | labels_of(self._variables, self._sizes, self._levels)
            chunks = {name: values.shape for name, (_, values, _) in data.items()}
            _create(self._path, xr.Dataset(data, coordinates, self._attrs), chunks, self._grid)
        else:
            stored_region = {names.get(axis, axis): part for axis, part in region.items()}
            _renamed(xr.Dataset(data), names).to_zarr(
                self._path, mode="r+", region=stored_region, write_empty_chunks=True
            )


def write_cube(path: Path, cube: xr.Dataset) -> None:
    """Put a whole cube, which has its inner names, in the place of any store at the path."""
    cube = cube.drop_encoding()
    chunks = {}
    for name, v in VARIABLES.items():
        values = cube.variables[name]
        longest = max(map(len, set(values.values.flat))) if v.dtype is object else 0
        dtype = stored_type(v, longest)
        values.data = values.values.astype(dtype, copy=False)
        values.attrs = v.attrs(is_fitted(cube.attrs))
        chunks[name] = tuple(_chunk(values.shape, SLAB_BYTES // (8 * max(dtype.itemsize, 8))))
    grid = {str(axis): cube[axis].values for axis in cube["status"].dims}
    with aside(path) as partial:
        _create(partial, cube, chunks, grid)
        replace_folder(partial, path)


def _create(
    path: Path, corner: xr.Dataset, chunks: Mapping[str, tuple[int, ...]], grid: Mapping[str, Array]
) -> None:
    """Make a store for a whole grid, and write the dataset that lies at its first `corner`."""
    names = stored_names(grid)
    encoding: dict[str, Record] = {name: {"chunks": chunk} for name, chunk in chunks.items()}
    coordinates = {}
    for dim in map(str, corner.dims):
        labels = corner[dim].values
        is_text = labels.dtype.kind in "UOT"
        attrs = {"long_name": DIMENSIONS.get(dim, dim.rstrip())}
        coordinates[dim] = dim, labels.astype(object) if is_text else labels, attrs
        length = len(grid.get(dim, labels))
        encoding[dim] = {"chunks": (length,), "_FillValue": _UNWRITTEN if is_text else None}
    for x in encoding.values():
        x["compressors"] = [_WITH_CHECKSUM]
    corner = _renamed(corner.assign_coords(coordinates), names)
    corner.attrs = {"format_version": FORMAT_VERSION} | corner.attrs

    # Zarr's own store on disk takes over twice as long for so many small arrays.
    files: dict[str, Any] = {}
    in_memory = MemoryStore(files)
    corner.to_zarr(
        in_memory,
        encoding={names.get(name, name): x for name, x in encoding.items()},
        zarr_format=2,  # the one in which consolidated metadata is part of the standard
        consolidated=False,
        write_empty_chunks=True,
    )
    _enlarge(in_memory, corner, {names.get(axis, axis): x for axis, x in grid.items()})
    record_chunks(zarr.open_group(in_memory, zarr_format=2))
    zarr.consolidate_metadata(in_memory, zarr_format=2)
    for name, content in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content.to_bytes())


def _enlarge(store: MemoryStore, corner: xr.Dataset, grid: Mapping[str, Array]) -> None:
    """Extend the arrays of a store that holds only a `corner` to the whole of their grid."""
    sizes = dict(corner.sizes) | {axis: len(values) for axis, values in grid.items()}
    for name, variable in corner.variables.items():
        shape = tuple(sizes[dim] for dim in variable.dims)
        if shape != variable.shape:
            array = zarr.open_array(store, path=str(name), zarr_format=2)
            array.resize(shape)
            if name in grid:
                array[:] = grid[str(name)]


def _renamed(dataset: xr.Dataset, names: Mapping[str, str]) -> xr.Dataset:
    """The dataset under those of the `names` that apply to it."""
    known = {*dataset.variables, *dataset.dims}
    renaming = {old: new for old, new in names.items() if old in known}
    return dataset.rename(renaming) if renaming else dataset


def _chunk(shape: Sequence[int], room: int) -> list[int]:
    """The shape of a chunk of at most `room` entries, which are neighbours in C order."""
    chunk: list[int] = []
    for size in reversed(shape):
        chunk.insert(0, max(1, min(size, room)))
        room //= size
    return chunk

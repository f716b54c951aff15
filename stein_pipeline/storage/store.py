"""Zarr stores that plain xarray opens. Each is written aside, then renamed into place."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from stein_pipeline.arrays import Array, Record
from stein_pipeline.quantities.declaration import Variable
from stein_pipeline.quantities.names import inner_name, stored_names
from stein_pipeline.quantities.variables import DIMENSIONS, POINTS, is_users_model
from stein_pipeline.storage import records
from stein_pipeline.storage.files import FORMAT_VERSION, replace_folder
from stein_pipeline.storage.grid import Grid

SLAB_BYTES = 2**25  # of all variables together, held at once


class Spool:
    """The cells' records on disk: they arrive in any order, and need not fit in memory."""

    def __init__(self, folder: Path, variables: Sequence[Variable]) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._places: dict[int, tuple[int, int]] = {}
        self._dims = {v.name: v.dims for v in variables}
        self.sizes = {dim: 1 for v in variables for dim in v.dims} | {"point": POINTS}

    def put(self, cell: int, record: Record) -> None:
        for name, value in record.items():
            for dim, size in zip(self._dims[name], getattr(value, "shape", ()), strict=True):
                self.sizes[dim] = max(self.sizes[dim], size)
        blob = records.encode(record, level=0)
        self._places[cell] = (self._file.seek(0, 2), self._file.write(blob))

    def get(self, cell: int) -> Record:
        offset, length = self._places[cell]
        self._file.seek(offset)
        return records.decode(self._file.read(length))

    def close(self) -> None:
        self._file.close()


def write_cells(
    path: Path,
    grid: Grid,
    variables: Sequence[Variable],
    spool: Spool,
    labels: Mapping[str, Sequence[Any]],
    attrs: Record,
) -> None:
    """A store from each cell's record, a slab of cells at a time. Short arrays are padded."""
    grid = {inner_name(axis): values for axis, values in grid.items()}
    used = dict.fromkeys(dim for v in variables for dim in v.dims)
    extra = {dim: labels.get(dim, range(1, spool.sizes[dim] + 1)) for dim in used}
    coordinates = {name: np.array(values) for name, values in (dict(grid) | extra).items()}
    shape = [len(values) for values in grid.values()]
    tails = {v.name: [len(extra[dim]) for dim in v.dims] for v in variables}
    chunk = _chunk(shape, SLAB_BYTES // sum(8 * prod(tail) for tail in tails.values()))
    numbers = np.arange(prod(shape)).reshape(shape)
    with _writing(path, coordinates, attrs) as create:
        arrays = {v.name: create(v, [*grid, *v.dims], [*chunk, *tails[v.name]]) for v in variables}
        for corner in product(*(range(0, n, k) for n, k in zip(shape, chunk, strict=True))):
            region = tuple(slice(start, start + k) for start, k in zip(corner, chunk, strict=True))
            slab = numbers[region]
            data: Record = {
                v.name: np.full((slab.size, *tails[v.name]), v.fill, dtype=v.dtype)
                for v in variables
            }
            for row, cell in enumerate(slab.ravel().tolist()):
                for name, value in spool.get(cell).items():
                    data[name][(row, *map(slice, getattr(value, "shape", ())))] = value
            for name, array in arrays.items():
                array[region] = data[name].reshape((*slab.shape, *tails[name]))


def write_dataset(path: Path, dataset: Any, variables: Sequence[Variable]) -> None:
    """A store from an xarray Dataset in memory."""
    coordinates = {name: dataset[name].values for name in dataset.sizes}
    with _writing(path, coordinates, dataset.attrs) as create:
        for v in variables:
            values = dataset[v.name]
            create(v, values.dims, _chunk(values.shape, SLAB_BYTES // 64))[...] = values.values


def _chunk(shape: Sequence[int], room: int) -> list[int]:
    """The shape of at most `room` entries that are neighbours in C order."""
    chunk: list[int] = []
    for size in reversed(shape):
        chunk.insert(0, max(1, min(size, room)))
        room //= size
    return chunk


@contextmanager
def _writing(
    path: Path, coordinates: Mapping[str, Array], attrs: Record
) -> Iterator[Callable[[Variable, Sequence[str], Sequence[int]], Any]]:
    partial = path.with_name(f".{path.name}.partial")
    # Format 2 is the one in which consolidated metadata is part of the standard.
    attributes = {"format_version": FORMAT_VERSION} | attrs
    users_model = is_users_model(attrs)
    renamed = stored_names(name for name in coordinates if name not in DIMENSIONS)
    shutil.rmtree(partial, ignore_errors=True)

    def new(
        name: str, dims: Sequence[str], dtype: Any, chunks: Sequence[int], attrs: Record
    ) -> Any:
        # Never 0, which would read as a result. With a fill value, xarray reads text as objects,
        # which it can mask; NumPy's own string type would break `cube.where`.
        # An axis may hold the word itself, but never a line end.
        missing = {float: np.nan, str: "unwritten" + "\n" * (name in coordinates)}.get(dtype)
        return group.create_array(
            renamed.get(name, name),
            shape=tuple(len(coordinates[dim]) for dim in dims),
            dtype=dtype,
            chunks=tuple(chunks),
            fill_value=missing,
            attributes={"_ARRAY_DIMENSIONS": [renamed.get(dim, dim) for dim in dims]} | attrs,
            config={"write_empty_chunks": missing is None},
        )

    try:
        group = zarr.create_group(partial, zarr_format=2, attributes=attributes)
        for name, values in coordinates.items():
            dtype = str if values.dtype.kind in "UOT" else values.dtype
            label = {"long_name": DIMENSIONS.get(name, name.rstrip())}
            new(name, [name], dtype, values.shape, label)[...] = values
        yield lambda v, dims, chunks: new(v.name, dims, type(v.fill), chunks, v.attrs(users_model))
        zarr.consolidate_metadata(partial)
        replace_folder(partial, path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)

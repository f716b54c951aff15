"""Zarr stores that plain xarray opens. Each is written aside, then renamed into place."""

import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore

from stein_pipeline.arrays import Array, Record
from stein_pipeline.quantities.declaration import Variable
from stein_pipeline.quantities.names import inner_name, stored_names
from stein_pipeline.quantities.variables import DIMENSIONS, POINTS, is_fitted
from stein_pipeline.storage.files import FORMAT_VERSION, replace_folder
from stein_pipeline.storage.grid import Grid

SLAB_BYTES = 2**25  # of all variables together, held at once


def write_cells(
    path: Path,
    grid: Grid,
    variables: Sequence[Variable],
    rows: Callable[[range], Iterable[tuple[Array, Record]]],
    sizes: Mapping[str, int],
    labels: Mapping[str, Sequence[Any]],
    attrs: Record,
) -> None:
    """Write a store for the cells of a grid, a slab of them at a time.

    `rows(slab)` gives parts that cover those cells: some cells' numbers, ascending, and their
    `stacked` variables. `sizes` has the longest length of each dimension and of each text.
    Shorter arrays are padded. A dimension that has no `labels` is numbered from 1.
    """
    sizes = {**sizes, "point": POINTS}
    grid = {inner_name(axis): values for axis, values in grid.items()}
    used = dict.fromkeys(dim for v in variables for dim in v.dims)
    extra = {dim: labels.get(dim, range(1, max(sizes.get(dim, 1), 1) + 1)) for dim in used}
    coordinates = {name: np.array(values) for name, values in (dict(grid) | extra).items()}
    shape = [len(values) for values in grid.values()]
    tails = {v.name: [len(extra[dim]) for dim in v.dims] for v in variables}
    types = {v.name: _stored_type(v, sizes.get(v.name, 0)) for v in variables}
    chunk = _chunk(shape, SLAB_BYTES // sum(types[x].itemsize * prod(tails[x]) for x in tails))
    numbers = np.arange(prod(shape)).reshape(shape)
    with _writing(path, coordinates, attrs) as (create, flush):
        arrays = {
            v.name: create(v, types[v.name], [*grid, *v.dims], [*chunk, *tails[v.name]])
            for v in variables
        }
        # One buffer serves every slab, as fresh memory costs more than the copying does.
        buffers: Record = {
            v.name: np.empty((prod(chunk), *tails[v.name]), types[v.name]) for v in variables
        }
        for corner in product(*(range(0, n, k) for n, k in zip(shape, chunk, strict=True))):
            region = tuple(slice(start, start + k) for start, k in zip(corner, chunk, strict=True))
            slab = numbers[region]
            for v in variables:
                buffers[v.name].fill(v.fill)
            cells = range(slab.min(), slab.max() + 1)
            for part, values in rows(cells):
                inside = slice(*np.searchsorted(part, [cells.start, cells.stop]))
                at = part[inside] - cells.start
                for name, value in values.items():
                    buffers[name][(at, *map(slice, value.shape[1:]))] = value[inside]
            for name, array in arrays.items():
                array[region] = buffers[name][: slab.size].reshape((*slab.shape, *tails[name]))
                flush()


def write_dataset(path: Path, dataset: Any, variables: Sequence[Variable]) -> None:
    """Write a store with these variables of an xarray Dataset in memory."""
    coordinates = {name: dataset[name].values for name in dataset.sizes}
    with _writing(path, coordinates, dataset.attrs) as (create, flush):
        for v in variables:
            values = dataset[v.name]
            longest = max(map(len, set(values.values.flat))) if v.dtype is object else 0
            kind = _stored_type(v, longest)
            chunks = _chunk(values.shape, SLAB_BYTES // (8 * max(kind.itemsize, 8)))
            create(v, kind, values.dims, chunks)[...] = values.values.astype(kind, copy=False)
            flush()


def _stored_type(v: Variable, longest: int) -> np.dtype[Any]:
    """The dtype under which a variable is stored, given the length of its longest text.

    Text has a fixed width: Dask cannot size objects, and `where` fails on NumPy's strings.
    """
    return np.dtype(f"U{max(longest, len(str(v.fill)), 1)}" if v.dtype is object else v.dtype)


def _chunk(shape: Sequence[int], room: int) -> list[int]:
    """The shape of a chunk of at most `room` entries, which are neighbours in C order."""
    chunk: list[int] = []
    for size in reversed(shape):
        chunk.insert(0, max(1, min(size, room)))
        room //= size
    return chunk


@contextmanager
def _writing(
    path: Path, coordinates: Mapping[str, Array], attrs: Record
) -> Iterator[tuple[Callable[..., Any], Callable[[], None]]]:
    """Begin a store aside, and move it to `path` if the `with` block succeeds.

    It yields `create(variable, dtype, dims, chunks)`, which adds an empty array to the store, and
    `flush()`, which moves the chunks that are written so far from memory to the disk. Zarr's own
    store on disk takes three times as long for many small arrays.
    """
    partial = path.with_name(f".{path.name}.partial")
    attributes = {"format_version": FORMAT_VERSION} | attrs
    fitted = is_fitted(attrs)
    renamed = stored_names(name for name in coordinates if name not in DIMENSIONS)
    shutil.rmtree(partial, ignore_errors=True)

    held: dict[str, Any] = {}  # the store's files that are in memory

    def flush(metadata: bool = False) -> None:
        for key in [x for x in held if metadata or not x.rpartition("/")[2].startswith(".")]:
            (partial / key).parent.mkdir(parents=True, exist_ok=True)
            (partial / key).write_bytes(held.pop(key).as_numpy_array().data)

    def create(v: Variable, dtype: Any, dims: Sequence[str], chunks: Sequence[int]) -> Any:
        return new_array(v.name, dims, dtype, chunks, v.attrs(fitted))

    def new_array(
        name: str, dims: Sequence[str], dtype: Any, chunks: Sequence[int], attrs: Record
    ) -> Any:
        """Add an empty array to the store. Its fill value is never 0, which reads as a result."""
        missing: Any = None
        if dtype is str:  # so that xarray reads an axis's text as objects
            missing = "unwritten\n"  # an axis may hold the word, but never a line end
        elif dtype == np.float64 and name not in coordinates:
            missing = np.nan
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
        # Format 2 is the one in which consolidated metadata is part of the standard.
        group = zarr.create_group(MemoryStore(held), zarr_format=2, attributes=attributes)
        for name, values in coordinates.items():
            dtype = str if values.dtype.kind in "UOT" else values.dtype
            label = {"long_name": DIMENSIONS.get(name, name.rstrip())}
            new_array(name, [name], dtype, values.shape, label)[...] = values
        yield create, flush
        zarr.consolidate_metadata(group.store)
        flush(metadata=True)
        replace_folder(partial, path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)

"""A stage's variables at one cell as a row of bytes, and many rows as arrays.

A row is a line of JSON that describes a NumPy record, and then that record. So the rows of cells
that have the same shapes are read together, as one array.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array, Record
from stein_pipeline.quantities.declaration import Variable
from stein_pipeline.quantities.variables import LABELS, POINTS
from stein_pipeline.storage import records
from stein_pipeline.theory.normal import Levels

Declared = Mapping[str, Variable]
ROWS_AT_ONCE = 64  # enough to share the cost of each variable, and few enough to stay in the cache


def pack(variables: Record, declared: Declared, compress: bool = True) -> bytes:
    """A cell's variables as a row, each in its declared type."""
    arrays = {name: _as_declared(value, declared[name]) for name, value in variables.items()}
    fields = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    data = b"".join(array.tobytes() for array in arrays.values())
    row = json.dumps(fields).encode() + b"\n" + data
    return records.compressed(row) if compress else row


def _as_declared(value: Any, variable: Variable) -> Array:
    return np.asarray(value, str if variable.dtype is object else variable.dtype)


def unpack(row: bytes) -> Record:
    """The variables in a row."""
    fields, _, data = records.decompressed(row).partition(b"\n")
    record = _record_array(fields, data)
    return {name: record[name][0].copy() for name in record.dtype.names}


def _record_array(fields: bytes, data: bytes) -> Any:
    """The records in `data`, which have the layout that a row's first line describes."""
    dtype = [(name, kind, tuple(shape)) for name, kind, shape in json.loads(fields)]
    return np.frombuffer(data, dtype)


def sizes_of(variables: Record, declared: Declared) -> dict[str, int]:
    """The room that a cell's variables need: the length of each dimension, and of each text."""
    sizes: dict[str, int] = {}
    for name, value in variables.items():
        for dim, size in zip(declared[name].dims, np.shape(value), strict=True):
            sizes[dim] = max(sizes.get(dim, 0), size)
        if declared[name].dtype is object:
            sizes[name] = int(np.strings.str_len(np.asarray(value, str)).max())
    return sizes


def labels_of(
    variables: Sequence[Variable], sizes: Mapping[str, int], levels: Levels
) -> dict[str, Array]:
    """The labels along the variables' own dimensions. One that has none is numbered from 1."""
    sizes = {**sizes, "point": POINTS}
    dims = dict.fromkeys(dim for v in variables for dim in v.dims)
    labels = LABELS | {"nominal_level": levels}
    return {dim: np.array(labels.get(dim, range(1, (sizes.get(dim) or 1) + 1))) for dim in dims}


def stored_type(v: Variable, longest: int) -> np.dtype[Any]:
    """The dtype under which a variable is stored, given the length of its longest text.

    Text has a fixed width: Dask cannot size objects, and `where` fails on NumPy's strings.
    """
    return np.dtype(f"U{max(longest, len(str(v.fill)), 1)}" if v.dtype is object else v.dtype)


def stacked(
    variables: Sequence[Variable],
    sizes: Mapping[str, int],
    levels: Levels,
    count: int,
    rows: Iterable[bytes | None],
) -> dict[str, Array]:
    """Each variable's values at so many cells, from their rows. A gap has its fill value."""
    coordinates = labels_of(variables, sizes, levels)
    arrays = {}
    for v in variables:
        shape = [count, *(len(coordinates[dim]) for dim in v.dims)]
        arrays[v.name] = np.full(shape, v.fill, stored_type(v, sizes.get(v.name, 0)))
    present = ((number, row) for number, row in enumerate(rows) if row is not None)
    while some := dict(islice(present, ROWS_AT_ONCE)):
        _copy_rows(some, arrays)
    return arrays


def _copy_rows(rows: Mapping[int, bytes], arrays: Mapping[str, Array]) -> None:
    """Copy the row with each number to that entry of each variable's array."""
    by_layout: defaultdict[bytes, dict[int, bytes]] = defaultdict(dict)
    for number, row in rows.items():
        fields, _, data = records.decompressed(row).partition(b"\n")
        by_layout[fields][number] = data
    for fields, contents in by_layout.items():
        alike = _record_array(fields, b"".join(contents.values()))
        numbers = np.array(list(contents))
        for name in arrays.keys() & alike.dtype.names:
            values = alike[name]
            within: Any = (numbers, *map(slice, values.shape[1:]))
            arrays[name][within] = values

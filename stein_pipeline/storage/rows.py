"""The variables of several cells as arrays, with a row for each cell."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stein_pipeline.arrays import Record
from stein_pipeline.quantities.declaration import Variable


def stacked(cells: Sequence[Record], declared: Mapping[str, Variable]) -> Record:
    """Each variable that any of the cells has. What a cell lacks of it is its fill value."""
    rows: Record = {}
    for name in {name: None for cell in cells for name in cell}:
        v = declared[name]
        values = {k: np.asarray(cell[name]) for k, cell in enumerate(cells) if name in cell}
        shapes = {x.shape for x in values.values()}
        if len(values) == len(cells) and len(shapes) == 1 and v.dtype is not object:
            rows[name] = np.array(list(values.values()), v.dtype)
            continue
        array = np.full((len(cells), *map(max, zip(*shapes, strict=True))), v.fill, v.dtype)
        for k, value in values.items():
            at: Any = (k, *map(slice, value.shape))
            array[at] = value[()]
        rows[name] = array.astype(str) if v.dtype is object else array
    return rows

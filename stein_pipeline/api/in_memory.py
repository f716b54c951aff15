"""The four stages with no files: a cell's rows, and the cube that is made of some cells' rows."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.arrays import Record
from stein_pipeline.cubes.audit import require_guarantees
from stein_pipeline.cubes.join import join
from stein_pipeline.cubes.open import with_stored_names
from stein_pipeline.models.base import Cost, Model
from stein_pipeline.quantities.names import inner_name
from stein_pipeline.quantities.variables import DIMENSIONS, VARIABLES, is_fitted, of_stage
from stein_pipeline.stages import STAGES, visit
from stein_pipeline.stages.cell import BlockKey, Cell
from stein_pipeline.stages.on_worker import one_line, variables_of_error
from stein_pipeline.storage import rows
from stein_pipeline.storage.files import FORMAT_VERSION
from stein_pipeline.storage.grid import Grid
from stein_pipeline.theory.normal import Levels

Outcomes = dict[str, bytes | str]  # by stage: a cell's row, or the message of an error

# The variables whose texts become warnings.
_WARNINGS = {
    "coupling_warning": "{}. The bounds rest on it.",
    "unused": "Not used: {}.",
    "test_warning": "{}.",
}


@dataclass(frozen=True)
class OneModel:
    """A `Builder` whose every cell is the one model that the caller gave."""

    instance: Model

    @property
    def model(self) -> str:
        return self.instance.name

    def build(self, cell: Record) -> Model:
        return self.instance

    def cost(self, cell: Record) -> Cost:
        return self.instance.cost


class _Blocks:
    """A cell's `visit.Blocks` in this process.

    Of the tasks' results it holds only each stage's latest two, as no earlier one is read again
    but on the way to a `precision`.
    """

    compresses = False

    def __init__(self, cell: Cell, raises: bool) -> None:
        self._cell, self._raises = cell, raises
        self._blocks: dict[BlockKey, bytes | str] = {}

    def __contains__(self, key: BlockKey) -> bool:
        return key in self._blocks

    def read(self, key: BlockKey) -> bytes | str | None:
        return self._blocks.get(key)

    def keep(self, key: BlockKey, block: bytes | str) -> None:
        shelf, _ = key
        if shelf in STAGES and not self._cell.precision:
            for earlier in [x for x in self._blocks if x[0] == shelf][:-1]:
                del self._blocks[earlier]
        self._blocks[key] = block

    def keep_error(self, key: BlockKey, error: Exception) -> None:
        if self._raises:
            raise error
        self.keep(key, one_line(error))


def outcomes_of(cell: Cell, raises: bool = True) -> Outcomes:
    """Each stage's outcome at a cell, from one visit. If it `raises`, none is an error's."""
    blocks = _Blocks(cell, raises)
    visit.visit(cell, list(STAGES), blocks, np.inf)
    return {stage: blocks.read(visit.row_key(cell, stage)) or "" for stage in STAGES}


@dataclass(frozen=True)
class CellRows:
    """What the cube takes of one cell."""

    by_stage: dict[str, bytes]
    sizes: Counter[str]  # the length of each of its dimensions and texts

    @classmethod
    def of(cls, outcomes: Outcomes) -> "CellRows":
        """The cell's rows without the sums of its states, which the cube does not hold."""
        by_stage = {}
        sizes: Counter[str] = Counter()
        for stage, outcome in outcomes.items():
            if isinstance(outcome, str):
                found = variables_of_error(outcome)
            else:
                found = rows.unpack(outcome)
            kept = {name: value for name, value in found.items() if name in VARIABLES}
            by_stage[stage] = rows.pack(kept, of_stage(stage))
            sizes |= Counter(rows.sizes_of(kept, of_stage(stage)))
            sizes |= Counter(dict.fromkeys("ij", int(kept.get("dimension", 1))))
        return cls(by_stage, sizes)


def cube_of(cells: Sequence[CellRows], grid: Grid, levels: Levels, attrs: Record) -> xr.Dataset:
    """The audited cube of a grid's cells, which are in its order. It warns of their doubts."""
    sizes: Counter[str] = Counter()
    for cell in cells:
        sizes |= cell.sizes
    axes = {inner_name(axis): _coordinate(axis, values) for axis, values in grid.items()}
    shape = [len(values) for values in grid.values()]
    stages = []
    for stage in STAGES:
        declared = [v for v in of_stage(stage).values() if v.name in VARIABLES]
        stage_rows = (cell.by_stage[stage] for cell in cells)
        arrays = rows.stacked(declared, sizes, levels, len(cells), stage_rows)
        data = dict(axes)
        for dim, labels in rows.labels_of(declared, sizes, levels).items():
            data[dim] = xr.Variable(dim, labels, {"long_name": DIMENSIONS[dim]})
        for v in declared:
            values: Any = arrays.pop(v.name).astype(v.dtype, copy=False)
            values = values.reshape((*shape, *values.shape[1:]))
            data[v.name] = xr.Variable([*axes, *v.dims], values, v.attrs(is_fitted(attrs)))
        stages.append(data)
    cube = join(stages, {"format_version": FORMAT_VERSION} | attrs)
    require_guarantees(cube)
    for name, sentence in _WARNINGS.items():
        for text in filter(None, dict.fromkeys(cube[name].values.flat)):
            warnings.warn(sentence.format(text), stacklevel=3)
    return with_stored_names(cube)


def _coordinate(axis: str, values: list[Any]) -> xr.Variable:
    """An axis of the grid, as a store gives it."""
    labels = np.array(values, dtype=object if isinstance(values[0], str) else None)
    return xr.Variable(inner_name(axis), labels, {"long_name": axis})

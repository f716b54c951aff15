"""A study's cells, and what the cache knows of one."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from stein_pipeline.config.study import Study
from stein_pipeline.stages.cell import Cell, Recipe, cell_id
from stein_pipeline.stages.visit import OUTCOME, outcome_name
from stein_pipeline.storage import grid
from stein_pipeline.storage.cache import Shelf

Name = tuple[str, str]  # a block's stage and name
_NEEDS = {
    "derive": ("derive",),
    "simulate": ("derive", "simulate", "estimate"),  # `precision` estimates as it goes
    "estimate": ("derive", "simulate", "estimate"),
    "compare": ("derive", "compare"),
}


def cells_of(study: Study) -> list[Cell]:
    recipe, s = Recipe(study.seed, study.source), study.settings
    amounts = (s["states"], s["draws"], s.get("precision"), s.get("max_states", 0))
    return [Cell(recipe, axes, *amounts) for axes in grid.cells(study.grid)]


class Shelves:
    """Those that a stage needs. Errors go to shelves of their own, which last for one run."""

    def __init__(self, stage: str, blocks: Path, errors: Path) -> None:
        self.stage = stage
        self.blocks = {name: Shelf(blocks, name) for name in _NEEDS[stage]}
        self.errors = {name: Shelf(errors, name) for name in _NEEDS[stage]}

    def close(self) -> None:
        for shelf in (*self.blocks.values(), *self.errors.values()):
            shelf.close()


class Known(Mapping[Name, bytes | str]):
    """A cell's blocks, read when they are asked for."""

    def __init__(self, shelves: Shelves, cell: Cell) -> None:
        self._shelves, self._cell, self.id = shelves, cell, cell_id(cell.axes)
        self.fresh = 0  # the stage's own blocks that were computed just now

    def __contains__(self, key: object) -> bool:
        assert isinstance(key, tuple)
        both = self._shelves.blocks[key[0]], self._shelves.errors[key[0]]
        return any(key[1] in shelf.names(self.id) for shelf in both)

    def __getitem__(self, key: Name) -> bytes | str:
        if (block := self._shelves.blocks[key[0]].read(self.id, key[1])) is not None:
            return block
        if (error := self._shelves.errors[key[0]].read(self.id, key[1])) is not None:
            return error.decode()
        raise KeyError(key)

    def __iter__(self) -> Iterator[Name]:
        return iter(self.lengths())

    def __len__(self) -> int:
        return len(self.lengths())

    def lengths(self) -> dict[Name, int]:
        """Of those that a visit may need: estimate takes simulate's outcome before its blocks."""
        shelves, merged = self._shelves, ("simulate", outcome_name(self._cell, "simulate"))
        found = {
            (stage, name): place.length
            for kind in (shelves.errors, shelves.blocks)
            for stage, shelf in kind.items()
            for name, place in shelf.names(self.id).items()
            if not name.startswith(OUTCOME) or (stage, name) == merged
        }
        if merged in found:
            return {key: n for key, n in found.items() if key[0] != "simulate" or key == merged}
        return found

    def read_all(self) -> dict[Name, bytes | str]:
        return {key: found for key in self if (found := self.get(key)) is not None}

    def keep(self, key: Name, result: bytes | str) -> None:
        """An encoded record, or an error's message."""
        if isinstance(result, str):
            self._shelves.errors[key[0]].append(self.id, key[1], result.encode(errors="replace"))
        else:
            self._shelves.blocks[key[0]].append(self.id, key[1], result)
            self.fresh += key[0] == self._shelves.stage and not key[1].startswith(OUTCOME)

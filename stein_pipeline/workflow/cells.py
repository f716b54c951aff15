"""A study's cells, and the cached blocks of each."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from stein_pipeline.config.study import Study
from stein_pipeline.stages.cell import Cell, Recipe, cell_id
from stein_pipeline.stages.visit import OUTCOME, outcome_name
from stein_pipeline.storage import grid
from stein_pipeline.storage.cache import BlockCache, BlockLocation

BlockKey = tuple[str, str]  # a block's stage and name
_STAGES_READ_BY = {
    "derive": ("derive",),
    "simulate": ("derive", "simulate", "estimate"),  # `precision` estimates as it goes
    "estimate": ("derive", "simulate", "estimate"),
    "compare": ("derive", "compare"),
}


def cells_of(study: Study) -> list[Cell]:
    """The study's cells in the order of its grid, each with its numbers of states and draws."""
    recipe = Recipe(study.seed, study.source)
    given = study.settings
    amounts = given.get("states"), given.get("draws"), given.get("precision")
    return [
        Cell(recipe, axes, *amounts, given.get("max_states", 0)) for axes in grid.cells(study.grid)
    ]


class StageCaches:
    """The caches that one stage reads. Errors have caches of their own, which last for one run."""

    def __init__(self, stage: str, blocks: Path, run_folder: Path) -> None:
        self.stage = stage
        errors = run_folder / blocks.name
        self.blocks = {name: BlockCache(blocks, name) for name in _STAGES_READ_BY[stage]}
        self.errors = {name: BlockCache(errors, name) for name in _STAGES_READ_BY[stage]}

    def close(self) -> None:
        for cache in (*self.blocks.values(), *self.errors.values()):
            cache.close()


class CellBlocks(Mapping[BlockKey, bytes | str]):
    """A cell's cached blocks, read on demand. Each is an encoded record, or an error's message."""

    def __init__(self, caches: StageCaches, cell: Cell) -> None:
        self._caches, self._cell = caches, cell
        self.id = cell_id(cell.axes)
        self.computed = 0  # how many of the stage's own blocks `keep` has added

    def __contains__(self, key: object) -> bool:
        assert isinstance(key, tuple)
        stage, name = key
        caches = self._caches.blocks[stage], self._caches.errors[stage]
        return any(name in cache.blocks_of(self.id) for cache in caches)

    def __getitem__(self, key: BlockKey) -> bytes | str:
        stage, name = key
        if (block := self._caches.blocks[stage].read(self.id, name)) is not None:
            return block
        if (error := self._caches.errors[stage].read(self.id, name)) is not None:
            return error.decode()
        raise KeyError(key)

    def __iter__(self) -> Iterator[BlockKey]:
        return iter(self.locations)

    def __len__(self) -> int:
        return len(self.locations)

    @property
    def locations(self) -> dict[BlockKey, BlockLocation]:
        """Where each block lies that a visit to the cell may need.

        The only outcome among them is that of simulate, which then replaces simulate's blocks.
        """
        merged = outcome_name(self._cell, "simulate")
        found = {}
        for caches in (self._caches.errors, self._caches.blocks):
            for stage, cache in caches.items():
                blocks = cache.blocks_of(self.id)
                if stage == "simulate" and merged in blocks:
                    found[stage, merged] = blocks[merged]
                    continue
                for name, location in blocks.items():
                    if not name.startswith(OUTCOME):
                        found[stage, name] = location
        return found

    @property
    def has_errors(self) -> bool:
        """Whether one of the cell's tasks has failed in this run."""
        return any(self.id in cache.index for cache in self._caches.errors.values())

    def read_all(self) -> dict[BlockKey, bytes | str]:
        """Read the blocks that a visit may need, leaving out any that prove damaged."""
        return {key: found for key in self if (found := self.get(key)) is not None}

    def keep(self, key: BlockKey, result: bytes | str) -> None:
        """Add an encoded record to the cache, or an error's message to this run's errors."""
        stage, name = key
        if isinstance(result, str):
            self._caches.errors[stage].append(self.id, name, result.encode(errors="replace"))
            return
        self._caches.blocks[stage].append(self.id, name, result)
        if stage == self._caches.stage and not name.startswith(OUTCOME):
            self.computed += 1


def total_bytes(locations: Mapping[BlockKey, BlockLocation]) -> int:
    return sum(location.length for location in locations.values())

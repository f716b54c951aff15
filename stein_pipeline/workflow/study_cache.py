"""What a job knows of its study's cells: where their blocks lie, and which tasks have failed."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from stein_pipeline.stages import visit
from stein_pipeline.stages.cell import BlockKey, Cell
from stein_pipeline.stages.on_worker import Block
from stein_pipeline.storage.cache import BlockCache, BlockLocation
from stein_pipeline.workflow.folders import STAGE_NAMES

_TASKS_READ_BY = {  # the stages whose tasks' results each stage reads
    "derive": ("derive",),
    "simulate": ("derive", "simulate", "estimate"),  # `precision` estimates as it goes
    "estimate": ("derive", "simulate", "estimate"),
    "compare": ("derive", "compare"),
}


class StudyCache:
    """The blocks in the folder of a study's key, and the errors of this session.

    The errors lie in the session's `private` folder, so the next run tries their tasks again.
    """

    def __init__(self, folder: Path, private: Path) -> None:
        shelves = [*STAGE_NAMES, *map(visit.outcomes_of, STAGE_NAMES)]
        self._blocks = {shelf: BlockCache(folder, shelf) for shelf in shelves}
        self._errors = {shelf: BlockCache(private / folder.name, shelf) for shelf in shelves}
        self._killers = BlockCache(private / folder.name, "killers")
        self.damaged = 0  # how many blocks have proved so

    def find(self, cell: Cell, key: BlockKey) -> BlockLocation | str | None:
        """Where a block lies, or the message of its error, or None if neither is known."""
        shelf, name = key
        errors = self._errors[shelf]
        if location := errors.blocks_of(cell.id).get(name):
            message = errors.read(location)
            if message is not None:
                return message.decode()
        return self._blocks[shelf].blocks_of(cell.id).get(name)

    def has_outcome(self, cell: Cell, stage: str) -> bool:
        """Whether the stage is done at the cell, or has failed there."""
        row = self.find(cell, visit.row_key(cell, stage))
        if isinstance(row, BlockLocation):
            return self.find(cell, visit.summary_key(cell, stage)) is not None
        return row is not None

    def row(self, cell: Cell, stage: str) -> BlockLocation | str:
        """Where the row of a stage that is done lies, or the message of its error."""
        found = self.find(cell, visit.row_key(cell, stage))
        assert found is not None
        return found

    def summary(self, cell: Cell, stage: str) -> bytes | None:
        """The encoded `Summary` of a stage that is done, or None if it is damaged."""
        shelf, name = visit.summary_key(cell, stage)
        blocks = self._blocks[shelf]
        return blocks.read(blocks.index[cell.id][name])

    def blocks_for(self, cell: Cell, stages: Sequence[str]) -> dict[BlockKey, Block]:
        """All that a visit for these stages may read: where it lies, or its error's message."""
        shelves = {shelf for stage in stages for shelf in _TASKS_READ_BY[stage]}
        keys = []
        merged_states = visit.row_key(cell, "simulate")
        needs_only_sums = "estimate" in stages and "simulate" not in stages
        if needs_only_sums and isinstance(self.find(cell, merged_states), BlockLocation):
            keys.append(merged_states)
            shelves.remove("simulate")
        for shelf in shelves:
            names = [
                *self._errors[shelf].blocks_of(cell.id),
                *self._blocks[shelf].blocks_of(cell.id),
            ]
            keys += [(shelf, name) for name in names if not visit.is_outdated(name)]
        return {key: block for key in keys if (block := self.find(cell, key)) is not None}

    def with_data(self, cell: Cell, known: Mapping[BlockKey, Block]) -> dict[BlockKey, Block]:
        """The blocks with each location replaced by its data. Damaged ones are left out."""
        found: dict[BlockKey, Block] = {}
        for (shelf, name), block in known.items():
            data = self._blocks[shelf].read(block) if isinstance(block, BlockLocation) else block
            if data is None:
                self.forget_damaged(cell, (shelf, name))
            else:
                found[shelf, name] = data
        return found

    def keep(self, cell: Cell, new: Mapping[BlockKey, Block], needed_by: str) -> None:
        """Write the new blocks that no worker has written, and note those that a stage reads."""
        needed = *_TASKS_READ_BY[needed_by], visit.outcomes_of(needed_by)
        for (shelf, name), block in new.items():
            if isinstance(block, str):
                self._errors[shelf].keep(cell.id, name, block.encode(errors="replace"))
            elif shelf in needed:
                self._blocks[shelf].keep(cell.id, name, block)
            elif isinstance(block, bytes):
                self._blocks[shelf].append(cell.id, {name: block})

    def note_killed_worker(self, cell: Cell) -> None:
        """Record for this session's jobs that a visit to the cell has killed its worker."""
        self._killers.keep(cell.id, "visit", b"")

    def has_killed_worker(self, cell: Cell) -> bool:
        return cell.id in self._killers.index

    def forget_damaged(self, cell: Cell, key: BlockKey) -> None:
        """Drop a damaged block from the index, so that it is computed again."""
        shelf, name = key
        self._blocks[shelf].blocks_of(cell.id).pop(name, None)
        self.damaged += 1

    def close(self) -> None:
        for cache in (*self._blocks.values(), *self._errors.values(), self._killers):
            cache.close()

"""The job's account of a stage's batches: which cells are done, and where their rows lie."""

import pickle
import shutil
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from tempfile import mkdtemp
from typing import Self

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.stages.batch import Rows, SharedFolders, VisitedBatch, write_batch
from stein_pipeline.stages.cell import Cell
from stein_pipeline.storage.files import write_bytes
from stein_pipeline.workflow.cells import CellBlocks, StageCaches


@dataclass
class Ledger:
    """What a stage's batches have given so far."""

    folders: SharedFolders
    rows: list[Rows] = field(default_factory=list)
    unfinished: dict[int, int] = field(default_factory=dict)  # by cell: the blocks computed so far
    sizes: Counter[str] = field(default_factory=Counter)  # the longest of each dimension and text
    computed: int = 0  # blocks
    reused: int = 0

    @classmethod
    def new(cls, cache: Path, run_folder: Path) -> Self:
        """An empty ledger, with a folder of its own for the rows."""
        return cls(SharedFolders(cache.absolute(), Path(mkdtemp(dir=run_folder))))

    @property
    def done(self) -> set[int]:
        """The numbers of the cells that batches have finished."""
        return {k for rows in self.rows for k in rows.cells}

    def rows_among(self, cells: range) -> list[Rows]:
        """The rows that may hold some of these cells. Ask only once every batch is kept."""
        first, last = self._ends
        return [self.rows[k] for k in np.flatnonzero((first < cells.stop) & (last >= cells.start))]

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        first = np.array([rows.cells[0] for rows in self.rows])
        last = np.array([rows.cells[-1] for rows in self.rows])
        return first, last

    def keep(self, batch: VisitedBatch, cells: list[Cell], caches: StageCaches) -> None:
        """Store what a batch gave. Only the cells that it left unfinished are opened."""
        write_batch(batch, self.folders)
        self.rows += batch.rows
        self.sizes |= batch.sizes
        self.computed += batch.computed
        self.reused += batch.reused
        for k, seen in batch.unfinished.items():
            blocks = CellBlocks(caches, cells[k])
            for key, result in seen.new.items():
                blocks.keep(key, result)
            self.unfinished[k] = blocks.computed

    def delete_rows(self) -> None:
        shutil.rmtree(self.folders.private, ignore_errors=True)


def hand_over(ledgers: dict[str, Ledger], run_folder: Path, study: str) -> None:
    """Leave each ledger in the session's private folder, for the job of its stage."""
    for stage, ledger in ledgers.items():
        write_bytes(_path(run_folder, study, stage), pickle.dumps(ledger))


def take_over(run_folder: Path, study: str, stage: str) -> Ledger | None:
    """The ledger that was left for this job, if any. A second attempt at the job finds none."""
    path = _path(run_folder, study, stage)
    if not path.exists():
        return None
    data = path.read_bytes()
    path.unlink()
    ledger: Ledger = pickle.loads(data)
    return ledger


def _path(run_folder: Path, study: str, stage: str) -> Path:
    return run_folder / f"{study}.{stage}.ledger"

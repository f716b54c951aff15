"""A stage's progress: a bar in this terminal, and a file for `stein-pipeline status`."""

import io
import sys
import threading
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, repeat
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from stein_pipeline.answers.tables import table
from stein_pipeline.storage.files import read_json, write_json
from stein_pipeline.workflow.folders import STAGE_NAMES, Folders, has_run


class _TolerantStderr(io.TextIOWrapper):
    """Standard error that ignores failed writes, so that a lost terminal does not fail the work."""

    def __init__(self) -> None:
        raw = io.FileIO(2, "w", closefd=False)
        super().__init__(raw, sys.stderr.encoding, "replace", write_through=True)

    def write(self, text: str) -> int:
        with suppress(OSError):
            super().write(text)
        return len(text)


class StageProgress:
    """The progress of a study's job, counted in cells. Use it in a `with` block.

    The job is that of the first of the `stages`. What it does of the others, `status` shows too.
    """

    def __init__(self, folders: Folders, study: str, stages: Sequence[str], cells: int) -> None:
        self._folders, self._study = folders, study
        self._stage, *later = stages
        self._state = {"cells": cells, "done": 0.0, "note": ""}
        self._done = self._saved_at = 0.0
        saved = read_json(folders.progress(study))
        # By stage, what this job and the run's earlier ones have done of it.
        self._cells_ahead = Counter({x: saved.get(x, {}).get("cells_ahead", 0) for x in later})
        self._computed = Counter({x: saved.get(x, {}).get("blocks_ahead", 0) for x in stages})
        console = Console(file=_TolerantStderr(), highlight=False)
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=16),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[note]}", markup=False),
            console=console,
            auto_refresh=console.is_terminal,
            refresh_per_second=1,
        )
        if not self._bar.console.is_terminal:
            self._bar.console.width = 160
        note = f"with {', '.join(later)} at cheap cells" if later else ""
        self._task = self._bar.add_task(f"{study}: {self._stage:8}", total=cells, note=note)
        self._has_ended = threading.Event()
        self._logger = threading.Thread(target=self._log_the_bar, daemon=True)

    def __enter__(self) -> Self:
        self._bar.start()
        self._save()
        if not self._bar.console.is_terminal:
            self._logger.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._has_ended.set()
        if self._logger.is_alive():
            self._logger.join()
        self._bar.stop()

    def _log_the_bar(self) -> None:
        """Print the bar as a new line to a pipe or a file: often at first, and then seldom."""
        for seconds in chain(repeat(4, 30), repeat(60)):
            if self._has_ended.wait(seconds):
                return
            self._bar.console.print(self._bar.get_renderable())

    def advance(self, cells: float) -> None:
        """Count some cells as done, or a part of one."""
        self._done += cells
        if time.monotonic() - self._saved_at > 0.25:
            self._state["note"] = ""
            self._save()

    def reach(self, cells: int) -> None:
        """Count so many cells as done in all."""
        self.advance(cells - self._done)

    def count_block(self, stage: str) -> None:
        """Count a block of this stage as computed."""
        self._computed[stage] += 1

    def count_cell_ahead(self, stage: str) -> None:
        """Count a cell at which this job has done a later stage."""
        self._cells_ahead[stage] += 1

    def tell(self, message: str) -> None:
        """Print a message above the bar, and show it in `status` until the work advances."""
        self._bar.console.print(message, markup=False)
        self._folders.write_to_log(self._study, self._stage, message)
        self._state["note"] = message
        self._save()

    def finish(self, blocks_used: int) -> None:
        """Fill the bar, and record how many of the stage's blocks were computed and reused."""
        computed = self._computed[self._stage]
        reused = max(blocks_used - computed, 0)
        self._done = float(self._bar.tasks[0].total or 0)
        note = f"{computed:,} blocks computed, {reused:,} reused"
        self._state |= {"computed": computed, "reused": reused, "note": note}
        self._bar.update(self._task, note=note)
        self._folders.write_to_log(self._study, self._stage, f"{note}.")
        self._save()

    def _save(self) -> None:
        """Bring the bar and the progress file up to date."""
        self._saved_at = time.monotonic()
        self._bar.update(self._task, completed=self._done)
        path = self._folders.progress(self._study)
        states = {self._stage: self._state | {"done": self._done}}
        for stage, cells in self._cells_ahead.items():
            if cells or self._computed[stage]:
                ahead = {"cells_ahead": cells, "blocks_ahead": self._computed[stage]}
                states[stage] = {"cells": self._state["cells"], "done": cells, "note": ""} | ahead
        write_json(path, read_json(path) | states)


def reset_progress(folders: Folders, fingerprints: dict[str, str]) -> None:
    """Forget the last run's progress, and write down the studies of the one that starts."""
    for path in folders.runs.glob("progress.*.json"):
        path.unlink(missing_ok=True)
    write_json(folders.progress(), {"studies": fingerprints})


def status(folders: Folders) -> str:
    """A table of the progress of the live run, or of the last one."""
    last_run = read_json(folders.progress())
    alive = folders.in_use()
    # Jobs within a user's own workflow have no run that lists their studies.
    studies = last_run.get("studies", {})
    for path in sorted(folders.runs.glob("progress.*.json")):
        studies.setdefault(path.stem.partition(".")[2], "")
    if not studies:
        return f"No run has started in {folders.root}."
    rows = [["study", "stage", "progress", ""]]
    for study, fingerprint in studies.items():
        progress = read_json(folders.progress(study))
        for stage in STAGE_NAMES:
            # Earlier releases kept every study's progress in the run's file.
            if state := progress.get(stage) or last_run.get("stages", {}).get(f"{study}: {stage}"):
                cells = f"{state['done'] / state['cells']:.0%} of {state['cells']:,} cells"
                stopped = not alive and "computed" not in state
                note = "stopped: run again to go on" if stopped else state["note"]
                rows.append([study, stage, cells, note])
            elif has_run(folders, study, stage, fingerprint):
                rows.append([study, stage, "up to date", ""])
            else:
                rows.append([study, stage, "waiting" if alive else "not started", ""])
    return f"{'A' if alive else 'No'} run is in progress in {folders.root}.\n{table(rows)}"

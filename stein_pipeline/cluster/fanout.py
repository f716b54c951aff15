"""Evaluate a function at every cell, running the tasks that it lacks on the workers."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from stein_pipeline.storage.tasks import Missing, Results, Task

BATCH_SECONDS, BATCH_TASKS = 0.5, 100  # a Dask task costs milliseconds, so cheap ones share
Batch = list[tuple[int, Task]]  # each task, after the number of its cell
Outcomes = list[bytes | str]


class Pool(Protocol):
    def has_room(self) -> bool: ...

    def submit(self, batch: Batch) -> None: ...

    def finished(self) -> list[tuple[Batch, Outcomes]]: ...


def fan_out(
    count: int,
    evaluate: Callable[[int], None],
    results: Results,
    pool: Pool,
    advance: Callable[[float], None],
) -> None:
    """Call `evaluate` on each cell until it raises Missing no more.

    Few batches are in flight, and each result is cached as it arrives. `advance` gets shares of
    a cell's progress, which add up to 1.
    """
    ready = deque(range(count))
    backlog: deque[tuple[int, Task]] = deque()
    waiting: dict[int, int] = {}
    share: dict[int, float] = {}
    left: dict[int, float] = {}

    def visit(cell: int) -> None:
        try:
            evaluate(cell)
        except Missing as missing:
            waiting[cell] = len(missing.tasks)
            share[cell] = 0.95 * left.setdefault(cell, 1.0) / len(missing.tasks)
            backlog.extend((cell, task) for task in missing.tasks)
        else:
            share.pop(cell, None)
            advance(left.pop(cell, 1.0))

    while ready or waiting:
        batch: Batch = []
        seconds = 0.0
        while pool.has_room() and (backlog or ready):
            if not backlog:
                visit(ready.popleft())
                continue
            batch.append(backlog.popleft())
            seconds += batch[-1][1].seconds
            if seconds >= BATCH_SECONDS or len(batch) >= BATCH_TASKS:
                pool.submit(batch)
                batch, seconds = [], 0.0
        if batch:
            pool.submit(batch)
        for done, outcomes in pool.finished() if waiting else []:
            for (cell, task), outcome in zip(done, outcomes, strict=True):
                results.keep(task, outcome)
                advance(share[cell])
                left[cell] -= share[cell]
                waiting[cell] -= 1
                if not waiting[cell]:
                    del waiting[cell]
                    ready.appendleft(cell)

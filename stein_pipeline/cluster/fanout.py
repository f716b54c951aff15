"""Keep the workers fed with the calls that many cells ask for."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

BATCH_CALLS = 200


class Call(NamedTuple):
    """`function(shared, *arguments)` on a worker. `keep` gets the result, or None if it kills."""

    seconds: float
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    keep: Callable[[Any], None]


Batch = list[tuple[int, Call]]  # each call, after the number of its cell
Work = Iterator[list[Call]]  # it is resumed once all the calls that it yielded have been kept


class Pool(Protocol):
    @property
    def threads(self) -> int: ...

    def has_room(self) -> bool: ...

    def submit(self, batch: Batch) -> None: ...

    def finished(self) -> list[tuple[Batch, list[Any]]]: ...


def fan_out(count: int, work: Callable[[int], Work], pool: Pool) -> None:
    """Run each cell's work to its end. Few batches are in flight, and few cells are open."""
    ready = deque(range(count))
    backlog: deque[tuple[int, Call]] = deque()
    opened: dict[int, Work] = {}
    waiting: dict[int, int] = {}
    started, asked, sent = 0, 0.0, 0.0

    while ready or waiting:
        batch: Batch = []
        seconds = 0.0
        while pool.has_room() and (backlog or ready):
            if not backlog:
                if (cell := ready.popleft()) not in opened:
                    opened[cell], started = work(cell), started + 1
                if calls := next(opened[cell], None):
                    waiting[cell], asked = len(calls), asked + sum(x.seconds for x in calls)
                    backlog.extend((cell, call) for call in calls)
                else:
                    del opened[cell]
                continue
            batch.append(backlog.popleft())
            seconds += batch[-1][1].seconds
            left = asked * count / started - sent
            if seconds >= _batch_seconds(left, pool.threads) or len(batch) >= BATCH_CALLS:
                pool.submit(batch)
                batch, seconds, sent = [], 0.0, sent + seconds
        if batch:
            pool.submit(batch)
            sent += seconds
        for done, results in pool.finished() if waiting else []:
            for (cell, call), result in zip(done, results, strict=True):
                call.keep(result)
                waiting[cell] -= 1
                if not waiting[cell]:
                    del waiting[cell]
                    ready.appendleft(cell)


def _batch_seconds(left: float, threads: int) -> float:
    """A Dask task costs milliseconds, so calls share one; but less so towards the end."""
    return min(max(left / (4 * max(threads, 1)), 0.05), max(1, threads / 50))

"""Keep the workers fed with the calls that many cells ask for."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

BATCH_CALLS = 200


class Call(NamedTuple):
    """A call of `function(shared, *arguments)` on a worker, which takes about `seconds`.

    `keep` gets the result, or None if the call kills its worker.
    """

    seconds: float
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    keep: Callable[[Any], None]


Batch = list[tuple[int, Call]]  # each call, after the number of its cell
Work = Iterator[list[Call]]  # it is resumed once all the calls that it yielded have been kept


class Pool(Protocol):
    """Workers that take batches of calls, and give back each batch with its results."""

    @property
    def threads(self) -> int: ...

    def has_room(self, left: int) -> bool: ...

    def submit(self, batch: Batch) -> None: ...

    def finished(self) -> list[tuple[Batch, list[Any]]]: ...


def fan_out(count: int, work: Callable[[int], Work], pool: Pool) -> None:
    """Run `work(k)` to its end for each of `count` cells, with few of them open at a time."""
    ready = deque(range(count))  # the cells whose work can go on
    backlog: deque[tuple[int, Call]] = deque()  # the calls that are in no batch yet
    opened: dict[int, Work] = {}
    waiting: dict[int, int] = {}  # by cell, the number of calls that have no result yet
    started = 0
    seconds_asked = seconds_sent = 0.0

    while ready or waiting:
        batch: Batch = []
        seconds = 0.0
        while (backlog or ready) and pool.has_room(len(backlog) + len(ready)):
            if not backlog:
                cell = ready.popleft()
                if cell not in opened:
                    opened[cell] = work(cell)
                    started += 1
                if calls := next(opened[cell], None):
                    waiting[cell] = len(calls)
                    seconds_asked += sum(call.seconds for call in calls)
                    backlog.extend((cell, call) for call in calls)
                else:
                    del opened[cell]
                continue
            cell, call = backlog.popleft()
            batch.append((cell, call))
            seconds += call.seconds
            left = seconds_asked * count / started - seconds_sent
            if seconds >= _batch_seconds(left, pool.threads) or len(batch) >= BATCH_CALLS:
                pool.submit(batch)
                seconds_sent += seconds
                batch, seconds = [], 0.0
        if batch:
            pool.submit(batch)
            seconds_sent += seconds
        if not waiting:
            continue
        for done, results in pool.finished():
            for (cell, call), result in zip(done, results, strict=True):
                call.keep(result)
                waiting[cell] -= 1
                if not waiting[cell]:
                    del waiting[cell]
                    ready.appendleft(cell)


def _batch_seconds(left: float, threads: int) -> float:
    """How many seconds of calls to put in one batch, when `left` seconds of work remain.

    A Dask task costs milliseconds, so calls share one; but less so towards the end.
    """
    longest = max(1, threads / 50)
    return min(max(left / (4 * max(threads, 1)), 0.05), longest)

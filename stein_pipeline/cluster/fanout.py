"""Keep the workers fed with the calls that many cells ask for, in batches of a good length."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

LONGEST_SECONDS, MOST_CALLS = 5.0, 200  # of one batch
SHORTEST_SECONDS = 0.25  # so that the milliseconds that each batch costs stay a small share
MOST_BATCHES_A_SECOND = 160  # from all the workers. The scheduler and the job take no more
LAST_ROUNDS = 3  # of batches for each worker, in which none waits at a worker


class Call(NamedTuple):
    """A call of `function(shared, *arguments)` on a worker, which takes about `seconds`.

    `keep` gets the result, or None if the call kills its worker.
    """

    seconds: float
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    keep: Callable[[Any], None]


class Results(NamedTuple):
    """What a batch gave: the results of its first calls, as a rule of all, and their seconds."""

    values: list[Any]
    seconds: float


Batch = list[tuple[int, Call]]  # each call, after the number of the work that asked for it
Work = Iterator[list[Call]]  # it is resumed once all the calls that it yielded have been kept


class Pool(Protocol):
    """Workers that take batches of calls, and give back each batch with its results."""

    @property
    def threads(self) -> int:
        """How many calls can run at once, or 0 while that is not known."""

    def submit(self, batch: Batch) -> None: ...

    def finished(self) -> list[tuple[Batch, Results]]:
        """Some batches that have ended, if any do so soon. A batch may come back in parts."""

    @property
    def in_flight(self) -> int:
        """How many batches have not come back."""


def make_calls(shared: Any, calls: Sequence[tuple[Callable[..., Any], tuple[Any, ...]]]) -> Results:
    """Make a batch's calls on a worker. If they prove slow, leave the rest to be shared out."""
    started = time.monotonic()
    values = []
    for function, arguments in calls:
        values.append(function(shared, *arguments))
        if time.monotonic() - started > 2 * LONGEST_SECONDS:
            break
    return Results(values, time.monotonic() - started)


def fan_out(count: int, work: Callable[[int], Work], pool: Pool) -> None:
    """Run `work(k)` to its end for each k below `count`, with few of them open at a time."""
    queue = _CallQueue(count, work)
    while not queue.is_done:
        while pool.in_flight < queue.batches_wanted(pool.threads):
            if not (batch := queue.next_batch(pool.threads)):
                break
            pool.submit(batch)
        if pool.in_flight:
            for batch, results in pool.finished():
                queue.take_back(batch, results)


class _CallQueue:
    """The calls that `count` pieces of work ask for. It opens a piece only when calls run short.

    A call's `seconds` are only a guess, so the queue scales them by how long past batches took.
    """

    def __init__(self, count: int, work: Callable[[int], Work]) -> None:
        self._count, self._work = count, work
        self._ready = deque(range(count))  # the pieces that can go on
        self._open: dict[int, Work] = {}
        self._unanswered: dict[int, int] = {}  # by piece, the number of its calls that are out
        self._backlog: deque[tuple[int, Call]] = deque()  # the calls that are in no batch yet
        self._pieces_opened = self._calls_asked = 0
        self._guessed_asked = self._guessed_sent = 0.0  # seconds
        self._guessed_done = self._taken = 1.0  # seconds, with one that stands for the first guess

    @property
    def is_done(self) -> bool:
        return not (self._ready or self._unanswered)

    @property
    def _pace(self) -> float:
        """The seconds that calls take for each second that is guessed."""
        return self._taken / self._guessed_done

    @property
    def _seconds_in_all(self) -> float:
        """How long all the calls take, if the unopened pieces are like the others."""
        return self._pace * self._guessed_asked * self._count / max(self._pieces_opened, 1)

    @property
    def _seconds_left(self) -> float:
        return self._seconds_in_all - self._pace * self._guessed_sent

    def _shortest_batch(self, threads: int) -> float:
        """The seconds below which a batch would cost too much, unless there is little work."""
        worth_sending = max(SHORTEST_SECONDS, threads / MOST_BATCHES_A_SECOND)
        return min(worth_sending, self._seconds_in_all / (8 * max(threads, 1)))

    def _batch_seconds(self, threads: int) -> float:
        """How long the next batch should take.

        Batches are long while much is left, as each costs the job time. They shorten towards the
        end, so that the workers finish together.
        """
        if not threads:
            return 0
        share = self._seconds_left / (1.5 * threads)  # two thirds of a worker's part
        return min(max(share, self._shortest_batch(threads)), LONGEST_SECONDS)

    def batches_wanted(self, threads: int) -> int:
        """How many batches should be out at once.

        Each worker has its next batch waiting, but not near the end: there, one that waited behind
        a slow batch would keep the other workers idle.
        """
        mean_call = self._pace * self._guessed_asked / max(self._calls_asked, 1)
        last_batch = max(self._shortest_batch(threads), mean_call)
        is_near_end = self._seconds_left < LAST_ROUNDS * threads * last_batch
        return max(threads, 1) if is_near_end else 2 * threads + 2

    def next_batch(self, threads: int) -> Batch:
        """The next calls to send together. There are none while all the work waits for results."""
        batch: Batch = []
        guessed = 0.0
        while len(batch) < MOST_CALLS and self._fill_backlog():
            _, call = self._backlog[0]
            if batch and self._pace * (guessed + call.seconds) > self._batch_seconds(threads):
                break
            batch.append(self._backlog.popleft())
            guessed += call.seconds
        self._guessed_sent += guessed
        return batch

    def _fill_backlog(self) -> bool:
        """Resume pieces of work until a call is waiting. Return whether one is."""
        while self._ready and not self._backlog:
            piece = self._ready.popleft()
            if piece not in self._open:
                self._open[piece] = self._work(piece)
                self._pieces_opened += 1
            if calls := next(self._open[piece], None):
                self._unanswered[piece] = len(calls)
                self._calls_asked += len(calls)
                self._guessed_asked += sum(call.seconds for call in calls)
                self._backlog.extend((piece, call) for call in calls)
            else:
                del self._open[piece]
        return bool(self._backlog)

    def take_back(self, batch: Batch, results: Results) -> None:
        """Hand each result to its call, and queue again the calls that were not made."""
        made, not_made = batch[: len(results.values)], batch[len(results.values) :]
        self._backlog.extendleft(reversed(not_made))
        self._guessed_sent -= sum(call.seconds for _, call in not_made)
        self._guessed_done += sum(call.seconds for _, call in made)
        self._taken += results.seconds
        for (piece, call), value in zip(made, results.values, strict=True):
            call.keep(value)
            self._unanswered[piece] -= 1
            if not self._unanswered[piece]:
                del self._unanswered[piece]
                self._ready.appendleft(piece)

"""Which calls go to a worker together. The workers here only count the seconds that pass."""

import heapq
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from stein_pipeline.cluster import fanout
from stein_pipeline.cluster.fanout import LONGEST_SECONDS, MOST_CALLS, Call, Results, fan_out


class SimulatedPool:
    """Each call takes the seconds that are its argument. A batch goes to the first free worker."""

    def __init__(self, workers, known=True):
        self.workers = workers
        self.threads = workers if known else 0
        self.free_at = [0.0] * workers
        self.now = 0.0
        self.running = []  # a heap of (end, number, batch)
        self.batches = []
        self.waits = []  # for each batch, the seconds until a worker was free

    @property
    def in_flight(self):
        return len(self.running)

    def submit(self, batch):
        start = max(self.free_at[0], self.now)
        end = start + sum(call.arguments[0] for _, call in batch)
        heapq.heapreplace(self.free_at, end)
        heapq.heappush(self.running, (end, len(self.batches), batch))
        self.batches.append([piece for piece, _ in batch])
        self.waits.append(start - self.now)

    def finished(self):
        self.threads = self.workers
        self.now, _, batch = heapq.heappop(self.running)
        seconds = [call.arguments[0] for _, call in batch]
        return [(batch, Results(seconds, sum(seconds)))]


def simulate(pool, seconds, guess=None):
    """Fan out calls of so many seconds, and check that each is answered once."""
    kept = []

    def work(k):
        call_seconds = seconds[k] if guess is None else guess
        yield [Call(call_seconds, print, (seconds[k],), lambda _: kept.append(k))]

    fan_out(len(seconds), work, pool)
    assert sorted(kept) == list(range(len(seconds)))
    return pool.batches


@pytest.mark.parametrize("workers", [1, 2, 100])
@pytest.mark.parametrize("scale", [0, 1e-3, 0.1, 10])
@pytest.mark.parametrize("cells", [1, 2, 5000])
def test_each_call_is_in_one_batch_and_no_batch_is_too_long(workers, scale, cells):
    work = np.random.default_rng(1).exponential(scale, cells)
    batches = simulate(SimulatedPool(workers), work)
    assert [k for batch in batches for k in batch] == list(range(cells))
    assert all(1 <= len(batch) <= MOST_CALLS for batch in batches)
    assert all(len(batch) == 1 or work[batch].sum() <= LONGEST_SECONDS for batch in batches)


@pytest.mark.parametrize(
    ("workers", "known", "shortest"), [(2, True, 0.25), (100, True, 0.625), (100, False, 0.625)]
)
def test_batches_are_few_and_the_workers_finish_together(workers, known, shortest):
    cells = 100 * workers
    pool = SimulatedPool(workers, known)
    batches = simulate(pool, [0.1] * cells)
    assert max(pool.free_at) - min(pool.free_at) < shortest
    assert len(batches) < cells / (8 if workers == 2 else 16)


def test_batches_grow_where_the_guess_was_far_too_high():
    batches = simulate(SimulatedPool(2), [0.02] * 2000, guess=3.0)
    assert len(batches[0]) == 1 and len(batches) < 60


def test_near_the_end_no_batch_waits_at_a_worker():
    pool = SimulatedPool(4)
    simulate(pool, [1.0] * 400)
    assert max(pool.waits[:20]) > 1 and max(pool.waits[-4:]) == 0


def test_a_batch_that_proves_slow_leaves_its_other_calls(monkeypatch):
    monkeypatch.setattr(fanout, "time", SimpleNamespace(monotonic=count(step=4).__next__))
    results = fanout.make_calls(2, [(pow, (k,)) for k in range(9)])
    assert results.values == [1, 2, 4]


def test_the_calls_that_a_batch_left_are_sent_again():
    class MakesOneCall(SimulatedPool):
        def finished(self):
            ((batch, results),) = super().finished()
            return [(batch, Results(results.values[:1], results.values[0]))]

    assert len(simulate(MakesOneCall(2), [0.01] * 100)) == 100


def test_work_goes_on_while_the_number_of_workers_is_unknown():
    """Rounding can leave less than no work, and so make it seem near the end."""
    queue = fanout._CallQueue(1, lambda _: iter([[Call(0.1, print, (), print)]]))
    assert queue.next_batch(threads=0)
    queue._guessed_sent += 1e-16
    assert queue.batches_wanted(threads=0) > 0

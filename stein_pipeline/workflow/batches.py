"""Which of a stage's cells go to a worker together."""

from math import inf

LATER_VISIT_SECONDS = 5e-3  # nominal: a visit after the first has little left but to merge
LONGEST_SECONDS, MOST_CELLS = 5.0, 128  # of one batch. A run that is stopped loses those in hand
SHORTEST_SECONDS = 0.25  # so that Dask's milliseconds for each batch stay a small share
LIKELY_WORKERS = 100  # that a queue may well bring


def batches_of(work: list[float], workers: int) -> list[range]:
    """Split cells with these seconds of work into runs of neighbours. A costly cell is alone.

    Batches are long while much is left, as each costs the job time. They shorten towards the end,
    so that the workers finish together. `workers` is 0 where their number is not yet known.
    """
    costs = [seconds + LATER_VISIT_SECONDS for seconds in work]
    left = sum(costs)
    shortest = min(SHORTEST_SECONDS, left / (8 * (workers or 2)))
    starts: list[int] = []
    room = -inf  # the seconds that the open batch may still take
    for k, cost in enumerate(costs):
        if cost > room or k - starts[-1] == MOST_CELLS:
            starts.append(k)
            share = left / (3 * (workers or LIKELY_WORKERS))
            room = min(max(share, shortest), LONGEST_SECONDS)
        room -= cost
        left -= cost
    return list(map(range, starts, [*starts[1:], len(costs)]))

"""Which of a stage's cells go to a worker together."""

from collections.abc import Mapping
from math import inf

LATER_VISIT_SECONDS = 5e-3  # nominal: a visit after the first has little left but to merge
LONGEST_SECONDS, MOST_CELLS = 5.0, 128  # of one batch. A run that is stopped loses those in hand
SHORTEST_SECONDS = 0.25  # so that the milliseconds that each batch costs stay a small share
MOST_BATCHES_A_SECOND = 160  # from all the workers. The scheduler and the job take no more
LIKELY_WORKERS = 100  # that a queue may well bring


def batches_of(work: Mapping[int, float], workers: int) -> list[list[int]]:
    """Split cells, by number with their seconds of work, into runs. A costly cell is alone.

    Batches are long while much is left, as each costs the job time. They shorten towards the end,
    so that the workers finish together. `workers` is 0 where their number is not yet known.
    """
    costs = {k: seconds + LATER_VISIT_SECONDS for k, seconds in work.items()}
    left = sum(costs.values())
    expected = workers or LIKELY_WORKERS
    shortest = max(SHORTEST_SECONDS, expected / MOST_BATCHES_A_SECOND)
    shortest = min(shortest, left / (8 * (workers or 2)))  # so that a small stage is shared too
    batches: list[list[int]] = []
    room = -inf  # the seconds that the open batch may still take
    for k, cost in costs.items():
        if cost > room or len(batches[-1]) == MOST_CELLS:
            batches.append([])
            share = left / (1.5 * expected)  # two thirds of a worker's part of what is left
            room = min(max(share, shortest), LONGEST_SECONDS)
        batches[-1].append(k)
        room -= cost
        left -= cost
    return batches

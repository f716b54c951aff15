"""Which cells go to a worker together."""

import heapq

import numpy as np
import pytest

from stein_pipeline.workflow.batches import LONGEST_SECONDS, MOST_CELLS, batches_of


@pytest.mark.parametrize("workers", [0, 1, 2, 100])
@pytest.mark.parametrize("scale", [0, 1e-3, 0.1, 10])
@pytest.mark.parametrize("cells", [1, 2, 5000])
def test_each_cell_is_in_one_batch_and_no_batch_is_too_long(workers, scale, cells):
    work = np.random.default_rng(1).exponential(scale, cells)
    batches = batches_of(dict(enumerate(work)), workers)
    assert [k for batch in batches for k in batch] == list(range(cells))
    assert all(1 <= len(batch) <= MOST_CELLS for batch in batches)
    assert all(len(batch) == 1 or work[batch].sum() <= LONGEST_SECONDS for batch in batches)


@pytest.mark.parametrize(
    ("workers", "known", "shortest"), [(2, 2, 0.25), (100, 100, 0.625), (100, 0, 0.625)]
)
def test_batches_are_few_and_the_workers_finish_together(workers, known, shortest):
    cells = 100 * workers
    batches = batches_of(dict.fromkeys(range(cells), 0.1), known)
    ends = [0.0] * workers
    for batch in batches:
        heapq.heapreplace(ends, ends[0] + 0.1 * len(batch))
    assert max(ends) - min(ends) < shortest
    assert len(batches) < cells / (8 if workers == 2 else 16)

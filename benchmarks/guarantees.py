"""The exact terms of linear statistics, of subgraph counts and of small models."""

from functools import partial

import numpy as np
from scipy import stats

import stein_pipeline as sp
from benchmarks.measure import in_a_process, medians, row
from stein_pipeline.models import Subgraph

RNG = np.random.default_rng(1)


def linear():
    def ours(values):
        return sp.analyse(sp.Linear(np.arange(len(values)) < len(values) // 2, values))

    def theirs(values):
        def total(x, y, axis):
            return x.sum(axis=axis)

        return stats.permutation_test(np.split(values, 2), total, n_resamples=99, vectorized=True)

    values, more = RNG.lognormal(size=10**6), RNG.lognormal(size=10**7)
    calls = partial(ours, values), partial(theirs, values), partial(ours, more)
    exact, sampled, larger = medians(*calls, repeats=3)
    detail = f"{exact:.2g} s against {sampled:.2g} s"
    yield row(
        "`Linear`, 10⁶ values: speed over SciPy's 99 resamples", sampled / exact, detail=detail
    )
    yield row("`Linear`: time for 10⁷ values over 10⁶", larger / exact)
    code = "sp.analyse(sp.Linear(np.arange(10**6) % 2, np.random.lognormal(size=10**6)))"
    _, memory = in_a_process("", code)
    yield row("`Linear`, 10⁶ values: peak memory", memory, unit=" MB")


def subgraphs():
    warm_up = "from stein_pipeline.models.subgraphs.polynomials import as_text"
    seconds, _ = in_a_process(warm_up, "as_text('four-clique')")
    yield row("The polynomials of the four-clique", seconds, unit=" s")

    def cell(n):
        return sp.analyse(Subgraph(n, 0.37, "four-clique"), states=0, draws=0)

    small, large = medians(partial(cell, 100), partial(cell, 10**9))
    detail = f"{large:.2g} s against {small:.2g} s"
    yield row("Then a cell at n = 10⁹ over one at n = 100", large / small, detail=detail)

    def plain(p):
        for _ in range(100):
            A = np.triu(RNG.random((100, 64, 64), np.float32) < p, 1).astype(np.float32)
            A += A.swapaxes(1, 2)
            (A @ A * A).sum(axis=(1, 2))

    for p in (0.37, 0.5):
        model = Subgraph(64, p, "triangle")
        ours, theirs = medians(partial(model.draw, RNG, 10_000), partial(plain, p), repeats=5)
        detail = f"{100 * ours:.2g} µs against {100 * theirs:.2g} µs"
        yield row(
            f"Triangles in G(64, {p}): speed of a draw over NumPy's", theirs / ours, detail=detail
        )


def visited():
    warm_up = "from tests.support.small_models import Torus; sp.analyse(Torus(3, 3))"
    seconds, memory = in_a_process(warm_up, "sp.analyse(Torus(4, 5))")
    work = "A default cell of two columns that visits 2²⁰ states"
    yield row(work, seconds, unit=" s", detail=f"{memory:.0f} MB at the peak")

"""The inner loops, on one core."""

import time
from functools import partial

import numpy as np

import stein_pipeline as sp
from benchmarks import baselines
from benchmarks.measure import in_a_process, medians, row
from examples.dna_word import Word
from examples.t_test import TTest
from stein_pipeline.estimation.moments import row_layout
from stein_pipeline.models import Runs
from stein_pipeline.models.runs import sampler
from stein_pipeline.quantities.layout import length
from stein_pipeline.user_models.kinds import kind_of
from tests.support.model_tails import known_tails
from tests.support.user_models import PathWord

RNG, P = np.random.default_rng(1), 0.37


def draws():
    ours = [lambda n=n: Runs(n, P, 4).draw(RNG, 10**5) for n in (10**3, 10**6, 10**9)]
    plain, small, usual, large = medians(lambda: baselines.draws(RNG, 10, 10**6, P, 4), *ours)
    detail = f"{usual * 1e4:.0f} ns against {plain * 100:.1f} ms"
    yield row(
        "Draws of W, n = 10⁶, d = 4: speed over NumPy's",
        plain * 1e4 / usual,
        detail=detail,
    )
    yield row("Draws: time at n = 10⁹ over n = 10³", large / small)


def pairs():
    n, table = 10**5, RNG.random((512, length(row_layout(Runs(100, P, 4).embedding))))
    four, eight = Runs(n, P, 4), Runs(n, P, 8)
    words, digits = np.empty(1000 * 1568, np.uint64), sampler.binary_digits(P)
    plain, at_4, at_8, bits = medians(
        lambda: baselines.pairs(RNG, 100, n, P, 4, table),
        lambda: four.simulate(RNG, 1000),
        lambda: eight.simulate(RNG, 1000),
        lambda: sampler.random_words(sampler.generators(RNG), digits, words),
        repeats=15,
    )
    detail = f"{at_4 * 1e3:.0f} µs against {plain * 1e4:.0f} µs a state"
    yield row("Pairs, n = 10⁵, d = 4: speed over NumPy's", 10 * plain / at_4, detail=detail)
    yield row("Pairs: time at d = 8 over d = 4", at_8 / at_4)
    yield row("Pairs at d = 4: time over that of their random bits", at_4 / bits)


def exact():
    ratios = []
    for d in range(2, 7):
        terms, states = medians(
            lambda d=d: Runs(10**6, P, d).exact_features(),
            lambda d=d: Runs(10**6, P, d).simulate(RNG, 2000),
            repeats=3,
        )
        ratios.append(terms / states)
    yield row("Exact terms: time over 2,000 states at n = 10⁶, worst d ≤ 6", max(ratios))
    _, memory = in_a_process("", "sp.analyse(Runs(10**6, 0.9, 8), 0, 0)")
    yield row("All exact values at d = 8: peak memory", memory, unit=" MB")


def matrices():
    made = "b, c = np.random.default_rng(1).random((2, 2000, 2000))"
    _, memory = in_a_process(made, "sp.analyse(Matrices(b=b, c=c), 4, 100)")
    yield row("`matrices` at n = 2,000: peak memory", memory, unit=" MB")


def independent():
    """A whole cell, with the default settings."""
    inside = 0.0

    def timed(method):
        def call(*arguments):
            nonlocal inside
            start = time.process_time()
            result = method(*arguments)
            inside += time.process_time() - start
            return result

        return call

    model = PathWord(800, "ACG")
    model.sample, model.statistic = timed(model.sample), timed(model.statistic)
    sp.analyse(PathWord(20, "A"), 100, 1000, fit_states=1000)  # compiles
    start = time.process_time()
    sp.analyse(model)
    whole = time.process_time() - start
    work = "`Independent`, ACG in 800 letters: a cell's time inside the user's methods"
    yield row(work, 100 * inside / whole, unit="%", detail=f"{inside:.2g} s of {whole:.2g} s")


def true_size():
    """A whole cell of a class with no coupling, beside a plain loop with as many draws."""

    def plain(model):
        for _ in range(100):
            model.statistic(model.sample(RNG, 2000))

    for n in (30, 300):
        model = TTest(n, "lognorm", 1)
        ours, theirs = medians(partial(sp.analyse, model), partial(plain, model), repeats=5)
        work = f"The t-test's true size at n = {n}: time over a plain loop's"
        yield row(work, ours / theirs, detail=f"{ours:.2g} s against {theirs:.2g} s")


def sliding():
    def terms(n):
        kind_of(Word(n, "ACG")).model().exact_terms()

    short, long = medians(partial(terms, 10**3), partial(terms, 10**9))
    detail = f"{long:.2g} s against {short:.2g} s"
    yield row("`Sliding`, ACG: exact terms at n = 10⁹ over n = 10³", long / short, detail=detail)
    exact, estimated = medians(
        partial(sp.analyse, Word(10**6, "ACG"), states=0, draws=0),
        partial(sp.analyse, PathWord(800, "ACG")),
        repeats=1,
    )
    work = "`Sliding`, ACG: an exact cell at n = 10⁶ over `Independent`'s at n = 800"
    yield row(work, exact / estimated, detail=f"{exact:.2g} s against {estimated:.2g} s")


def far_pvalue():
    for name, (model, observed, p) in known_tails(1e-9).items():
        start = time.process_time()
        found = sp.pvalue(model, observed, "greater")
        seconds = time.process_time() - start
        detail = f"ends {found.pvalue_high / found.pvalue_low:.2g} times apart"
        yield row(f"`pvalue`, {name}, p = {p:.1e}", seconds, unit=" s", detail=detail)

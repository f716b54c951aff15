"""A line of letters as a state, with a score summed over its windows: its base class and kinds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.models.base import DRAWS, Cost, Model, Sampling
from stein_pipeline.quantities.status import MARKOV_LETTERS
from stein_pipeline.user_models import declared
from stein_pipeline.user_models.chains import ModelChain, Scale
from stein_pipeline.user_models.kinds.base import (
    STATES_WORK,
    Kind,
    overrides,
)
from stein_pipeline.user_models.kinds.independent import (
    Independent,
    IndependentEntries,
    refuse_own_coupling,
)
from stein_pipeline.user_models.sampler import Sampler, Units
from stein_pipeline.user_models.sliding.letters import Letters
from stein_pipeline.user_models.sliding.line import (
    LETTERS_AT_ONCE,
    TOO_MANY_WINDOWS,
    Line,
    checked_scores,
)
from stein_pipeline.user_models.sliding.model import SIMULATED_N, SlidingModel
from stein_pipeline.user_models.steps import SampledSteps

WIDE_FIT_STATES = 2000  # for a score that has too many windows to list
WIDE_DRAWS_WORK = 10**9  # letters in the windows of such a cell's default draws
LETTER_SECONDS = 1e-8  # nominal, for one letter of a draw of a score that has a table


class Sliding(Independent):
    """A score summed over the windows of a line of `n` letters. Write only `score`.

    Set `n`, the windows' `width`, and either the letters' `probabilities`, or the square matrix of
    `transitions` of a stationary Markov chain. `score(windows)` gets the shape (size, width), with
    letters from 0, and returns (size,), or (size, columns) with the target last.

    Notes
    -----
    Up to a width of 6 for four letters, or 11 for two, Λ, Σ and every term are exact for n up to
    10⁹, so the bounds are guarantees. Wider windows get estimates. Scores on a lattice get their
    exact law too. A Markov chain gets the law, and no bounds.

    Examples
    --------
    >>> class ThreeOnes(sp.Sliding):
    ...     n, width, probabilities = 10_000, 3, (0.5, 0.5)
    ...
    ...     def score(self, windows):
    ...         return windows.all(axis=1)
    >>> cell = sp.analyse(ThreeOnes())
    >>> print(f"{cell.kolmogorov_exact:.4f} {cell.second_order_kolmogorov_bound_exact:.3f}")
    0.0073 0.022
    """

    n: int
    width: int
    probabilities: Sequence[float] | None = None
    transitions: Sequence[Sequence[float]] | None = None
    score: Callable[[Array], Array]

    def sample(self, rng: Generator, size: int) -> Array:
        """Lines of letters.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of all randomness.
        size : int
            Their number.

        Returns
        -------
        ndarray, shape (size, n)

        Examples
        --------
        >>> model = type("Ones", (sp.Sliding,), {"n": 3, "probabilities": (0, 1)})()
        >>> model.sample(np.random.default_rng(1), 1).tolist()
        [[1, 1, 1]]
        """
        return Letters.of(self).sample(rng, size, int(self.n))

    def statistic(self, states: Array) -> Array:
        """The sum of the scores of each line's windows.

        Parameters
        ----------
        states : ndarray, shape (size, n)
            Lines of letters from 0, such as your data.

        Returns
        -------
        ndarray, shape (size,) or (size, columns)
            As `score` has it.

        Raises
        ------
        InputError
            If the lines have another length than `n`, or hold anything but the letters.

        Examples
        --------
        >>> class Rises(sp.Sliding):
        ...     n, width, probabilities = 5, 2, (0.25, 0.25, 0.25, 0.25)
        ...
        ...     def score(self, windows):
        ...         return windows[:, 0] < windows[:, 1]
        >>> Rises().statistic(np.array([[0, 1, 2, 0, 3]]))
        array([3.])
        """
        width = int(self.width)
        windows = sliding_window_view(_checked_lines(self, states), width, axis=1)
        sampler = self._checked()
        starts = 1 + LETTERS_AT_ONCE // width
        lines = 1 + starts // windows.shape[1]
        sums = []
        for first in range(0, len(windows), lines):
            total: Any = 0
            for start in range(0, windows.shape[1], starts):
                some = windows[first : first + lines, start : start + starts]
                scores = checked_scores(sampler, some.astype(np.int64).reshape(-1, width))
                total = total + scores.reshape(*some.shape[:2], *scores.shape[1:]).sum(axis=1)
            sums.append(total)
        return np.concatenate(sums)


def _checked_lines(user: Sliding, states: Any) -> Array:
    """Lines as an array, if they are the model's: the law of any others would not be its law."""
    where = f"{type(user).__name__}.statistic"
    n = getattr(user, "n", None)
    wanted = f"{where} needs lines of n = {n} letters, in the shape (size, n)"
    try:
        lines = np.asarray(states)
    except ValueError:
        raise InputError(f"{wanted}, but their lengths differ.") from None
    if lines.shape[1:] != (n,) or not lines.size:
        raise InputError(f"{wanted}, but got {lines.shape}.")
    k = Letters.of(user).k
    is_whole = lines.dtype.kind in "biu" or (
        lines.dtype.kind == "f" and (lines == np.rint(lines)).all()
    )
    if not (is_whole and lines.min() >= 0 and lines.max() < k):
        raise InputError(f"{where} needs letters that are whole numbers from 0 to {k - 1}.")
    return lines


class _Letters(Kind):
    """What the two kinds of `Sliding` share. A score with a table is exact, and needs no fit."""

    has_base_class = True
    default_fit_states = WIDE_FIT_STATES

    def __init__(self, user: Sliding, columns: list[int] | None, line: Line) -> None:
        super().__init__(user, columns)
        self.line = line
        if line.scores is not None:
            self.width = line.scores.shape[1]
            self.units = Units(np.zeros(self.width, dtype=object), np.ones(self.width))

    def try_out(self) -> float:
        """Try the user's methods. A table has been checked whole, so no line is sampled for it."""
        if self.line.scores is None:
            return super().try_out()
        declared.names(self)
        declared.own_test(self, np.zeros(1), unused=[])
        return LETTER_SECONDS * min(self.line.n, SIMULATED_N)

    def measured_cost(self, seconds: float, steps: int | None, fit_states: int | None) -> Cost:
        if self.line.scores is None:
            return super().measured_cost(seconds, steps, fit_states)
        return Cost(derive=0.3, state=100 * seconds, draw=seconds)

    def steps_for_search(self) -> SampledSteps:
        raise InputError("a sliding score needs no search: sp.analyse finds its embedding.")

    def exact_model(self) -> Model | None:
        return None if self.line.scores is None else SlidingModel(self, self.line, self.line.n)

    def sampling(self, steps: int | None) -> Sampling:
        """The defaults of a score that has no table, whose draws are dear."""
        affordable = WIDE_DRAWS_WORK // (self.line.n * self.line.m)
        draws = min(DRAWS, affordable // 10**4 * 10**4)
        return replace(super().sampling(steps), draws=draws, notes=[TOO_MANY_WINDOWS])


class MarkovLetters(_Letters):
    """The kind of a `Sliding` whose letters are a Markov chain, which has no coupling."""

    why_no_coupling = MARKOV_LETTERS


class IndependentLetters(_Letters, IndependentEntries):
    """The kind of a `Sliding` whose letters are independent."""

    def check_states(self, rng: Generator) -> float:
        return 1.0  # the letters are ours

    def state_work(self, steps: int | None) -> float:
        return self.line.m * super().state_work(steps)

    def sampling(self, steps: int | None) -> Sampling:
        """The defaults of a score that has no table. A very long line gets no states."""
        usual = super().sampling(steps)
        if usual.states * self.state_work(steps) <= STATES_WORK:
            return usual
        note = "so long a line has states only if `states` asks for them"
        return replace(usual, states=0, notes=[*usual.notes, note])

    def chain(self, scale: Scale, value: float, rng: Generator) -> ModelChain:
        if self.line.has_rare_outlier():
            raise InputError("a window with an extreme score is too rare for the steps to find")
        return super().chain(scale, value, rng)


def kind_of_letters(user: Sliding, columns: list[int] | None) -> Kind:
    """The kind of a user's sliding score, by the law of its letters."""
    sampler = Sampler(user)
    refuse_own_coupling(sampler)
    for method in ("sample", "statistic"):
        if overrides(user, Sliding, method):
            raise InputError(
                f"the class {sampler.name} has its own {method}, but Sliding supplies it. "
                "Remove it, or derive from sp.Independent."
            )
    line = Line(sampler)
    kind = IndependentLetters if line.letters.transitions is None else MarkovLetters
    return kind(user, columns, line)

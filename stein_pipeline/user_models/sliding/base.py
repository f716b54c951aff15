"""The public base class of a sliding score, and the checks of a user's subclass."""

from collections.abc import Callable, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError, NotCovered
from stein_pipeline.user_models.bases import Independent, overrides
from stein_pipeline.user_models.sampler import MOST_COLUMNS, Sampler
from stein_pipeline.user_models.sliding.letters import Letters

MOST_N = 10**9
MOST_SCORES = 2**22  # in the table of all the different windows, over all its columns
MOST_UNTABULATED = 10**5  # letters in all of a line's windows, if each must be scored afresh
TOO_MANY_WINDOWS = f"nothing is exact, as the different windows have over {MOST_SCORES:,} scores"
RARE_WINDOW = 1e-5  # the chance of a window that sampled lines may never show
LETTERS_AT_ONCE = 2**18  # in the windows of one call of `score`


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


def checked_scores(sampler: Sampler, windows: Array) -> Array:
    """The user's scores of these windows, which their method may overwrite."""
    size = len(windows)
    scores = sampler.numbers("score", sampler.call("score", windows))
    columns = scores.shape[1] if scores.ndim == 2 else 1
    if scores.ndim not in (1, 2) or len(scores) != size or not 1 <= columns <= MOST_COLUMNS:
        wanted = f"({size},), or ({size}, columns) with up to {MOST_COLUMNS} columns"
        raise sampler.fault("score", f"must return the shape {wanted}, but gave {scores.shape}.")
    return scores


class Line:
    """What a user's sliding class declares, checked: n, the width m, the letters and the scores."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        user = sampler.user
        if not callable(getattr(user, "score", None)):
            raise InputError(f"the class {sampler.name} lacks the method score(windows).")
        for method in ("sample", "statistic"):
            if overrides(user, Sliding, method):
                raise InputError(
                    f"the class {sampler.name} has its own {method}, but Sliding supplies it. "
                    "Remove it, or derive from sp.Independent."
                )
        self.n, self.m = self._whole("n"), self._whole("width")
        self.letters = Letters.of(user)
        if not self.m <= self.n <= MOST_N:
            raise NotCovered(f"n must lie between the width, {self.m}, and {MOST_N:,}")
        if self.m > MOST_UNTABULATED:
            raise NotCovered(f"the width may be at most {MOST_UNTABULATED:,}")

    def _whole(self, name: str) -> int:
        value = getattr(self._sampler.user, name, None)
        if not (isinstance(value, Real) and float(value) >= 1 and value % 1 == 0):
            raise InputError(
                f"the class {self._sampler.name} needs `{name}`, a whole number from 1, but has "
                f"{value!r}."
            )
        return int(float(value))

    @cached_property
    def scores(self) -> Array | None:
        """Every window's scores, as (windows in base k, columns); None if they are too many."""
        k, m = self.letters.k, self.m
        rng = np.random.default_rng(0)
        columns = self._scores(np.zeros((3, m), np.int64)).shape[1]
        if m * np.log2(k) > 63 or k**m * columns > MOST_SCORES:
            if self.n * m > MOST_UNTABULATED:
                raise NotCovered(
                    f"{TOO_MANY_WINDOWS}; and estimates need n × width ≤ {MOST_UNTABULATED:,}"
                )
            windows = self.letters.sample(rng, 200, m).astype(np.int64)
            self._check_pure(windows, self._scores(windows.copy()))
            return None
        size = 1 + LETTERS_AT_ONCE // m
        batches = (np.arange(start, min(start + size, k**m)) for start in range(0, k**m, size))
        parts = [self._scores(self._windows(codes)) for codes in batches]
        if len({part.shape[1] for part in parts}) > 1:
            raise self._sampler.fault("score", "must always return as many columns.")
        table = np.concatenate(parts)
        # The rarest scores are tried too, as they may be the ones that differ.
        codes = np.concatenate([table.argmax(0), table.argmin(0), rng.integers(k**m, size=200)])
        self._check_pure(self._windows(codes), table[codes])
        return table

    def has_rare_outlier(self) -> bool:
        """Whether a window that few lines hold has a target far beyond that of all usual ones."""
        if self.scores is None:
            return False
        scores, which = np.unique(self.scores[:, -1], return_inverse=True)
        chance = np.bincount(which, self.letters.of_words(self.m))
        scores, chance = scores[chance > 0], chance[chance > 0]
        ends = np.searchsorted(np.cumsum(chance), [RARE_WINDOW, 1 - RARE_WINDOW])
        low, high = scores[ends]
        return bool(max(scores[-1] - high, low - scores[0]) > high - low)

    def _windows(self, codes: Array) -> Array:
        """The windows with these numbers in base k."""
        k = self.letters.k
        return np.asarray(codes[:, None] // k ** np.arange(self.m - 1, -1, -1) % k)

    def _scores(self, windows: Array) -> Array:
        return checked_scores(self._sampler, windows).reshape(len(windows), -1)

    def _check_pure(self, windows: Array, expected: Array) -> None:
        """Check that these windows get the same scores in other batches, and alone."""
        rounding = 1e-6 * np.ptp(expected, axis=0) + 1e-12 * np.abs(expected).max(axis=0)
        every = np.arange(len(windows))
        for rows in (every[::-1], every[:7], every[:1], every[1:2], every[[0, 0, 0]]):
            again = self._scores(windows[rows])
            before = expected[rows]
            if again.shape != before.shape or (abs(again - before) > rounding).any():
                raise self._sampler.fault(
                    "score",
                    "is not a pure function of its window: it is random, or remembers earlier "
                    "calls, or depends on the other windows. Look for a missing `axis`.",
                )

"""What a user's sliding class declares, checked: its line of letters, and the table of scores."""

from functools import cached_property
from numbers import Real

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError, NotCovered
from stein_pipeline.user_models.sampler import MOST_COLUMNS, TARGET_COLUMN, Sampler
from stein_pipeline.user_models.sliding.letters import Letters

MOST_N = 10**9
MOST_SCORES = 2**22  # in the table of all the different windows, over all its columns
MOST_UNTABULATED = 10**5  # letters in all of a line's windows, if each must be scored afresh
TOO_MANY_WINDOWS = f"nothing is exact, as the different windows have over {MOST_SCORES:,} scores"
RARE_WINDOW = 1e-5  # the chance of a window that sampled lines may never show
LETTERS_AT_ONCE = 2**18  # in the windows of one call of `score`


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
        if not sampler.defines("score"):
            raise InputError(f"the class {sampler.name} lacks the method score(windows).")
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
        scores, which = np.unique(self.scores[:, TARGET_COLUMN], return_inverse=True)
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

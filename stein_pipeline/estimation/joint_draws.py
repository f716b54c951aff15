"""What the draws show of all the columns: each one's distance, and the sizes of two joint tests."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from stein_pipeline.arrays import Array, Record
from stein_pipeline.estimation.draws import FINE, count_reaching, sizes
from stein_pipeline.estimation.heavy_tails import FittedMoments, fit_moments
from stein_pipeline.estimation.jackknife import jackknife_variance
from stein_pipeline.estimation.sketch import Sketch, SketchMerger
from stein_pipeline.estimation.true_sizes import distance_from_normal, z_test_rejections
from stein_pipeline.quantities.variables import POINTS
from stein_pipeline.theory.discrete_law import DiscreteLaw
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.theory.normal import LEVELS

TESTS = ("chi2_size", "familywise_size")
FIT_ERRORS = 2  # the standard errors of a fit by which a draw's statistic may be off
NORM_GRID = 128  # steps in one unit of |Y|, whose quantiles are only drawn
NEAR = 0.75  # of the least critical value: no fit's error takes a smaller statistic past it
_CHANCES = (np.arange(POINTS) + 0.5) / POINTS


def tally_columns(fits: list[Embedding], W: Array) -> Record:
    """Reduce a block of draws of W to sketches, and to how many of them the `TESTS` reject."""
    e = fits[0]
    statistics, z_scores = _test_statistics(e, W)
    critical = _critical_values(e)
    near = (statistics >= NEAR * critical.min(axis=1, keepdims=True)).any(axis=0)
    tail = statistics.compress(near, axis=1)
    error = np.zeros_like(tail)
    if len(fits) > 1:
        by_refit = np.array([_test_statistics(fit, W[near]).of_tests for fit in fits[1:]])
        error = FIT_ERRORS * np.sqrt(jackknife_variance(by_refit))
    rejected = [
        [count_reaching(x + sign * off, limits) for sign in (-1, 0, 1)]
        for x, off, limits in zip(tail, error, critical, strict=True)
    ]
    return {
        "sketches": [
            _rounded_sketch(statistics[0], NORM_GRID),
            *(_rounded_sketch(z, FINE) for z in z_scores),
        ],
        "rejected": np.array(rejected),
    }


def _rounded_sketch(x: Array, grid: int) -> Record:
    """The sketch of x rounded to multiples of 1/`grid`, which take little room once compressed."""
    return vars(Sketch.of(np.rint(x * grid) / grid))


class _Statistics(NamedTuple):
    of_tests: Array  # (2, draws): |Y|, and the largest absolute z-score
    z_scores: Array  # (columns, draws). A constant column has none


def _test_statistics(e: Embedding, W: Array) -> _Statistics:
    """The statistics of the joint `TESTS` at draws of W, and the columns' z-scores."""
    centred = np.subtract(W.T, np.reshape(e.shift, (-1, 1)), order="C")
    Y = e.S @ centred
    z_scores = centred[e.varying]
    z_scores /= np.sqrt(np.diag(e.Sigma))[e.varying, None]
    largest = np.maximum(z_scores.max(axis=0), -z_scores.min(axis=0))
    norm = np.sqrt(np.einsum("ik,ik->k", Y, Y))
    return _Statistics(np.array([norm, largest]), z_scores)


def _critical_values(e: Embedding) -> Array:
    """The values of their statistics from which the `TESTS` reject, as (2, levels)."""
    levels = np.array(LEVELS)
    return np.array([np.sqrt(chdtri(e.rank, levels)), -ndtri(levels / (2 * len(e.varying)))])


@dataclass(frozen=True)
class JointDraws:
    """The merged tallies of a cell's draws."""

    norm: Sketch  # of |Y|
    columns: list[Sketch]  # of the z-scores
    rejected: Array  # (tests, 3, levels): surely, as they stand, and possibly

    def values(self, e: Embedding, known: Array) -> Record:
        """The cube's variables. `known` is a z-score's mean, sd and skewness, or NaN if fitted.

        A column whose variance a few draws carry is NaN, and then the `TESTS` have no sizes.
        """
        distance, margin = np.full((2, e.dimension), np.nan)
        for i, sketch in zip(e.varying, self.columns, strict=True):
            law = DiscreteLaw.of(sketch.values, sketch.counts)
            moments = fit_moments(law.values, law.weights, known)
            distance[i], margin[i] = distance_from_normal(law, moments)
        values = {"column_kolmogorov": distance, "column_kolmogorov_margin": margin + 0.2 / FINE}
        if np.isnan(distance[e.varying]).any():
            return values
        N = int(self.norm.counts.sum())
        for name, counts in zip(TESTS, self.rejected, strict=True):
            values |= sizes(name, N, counts)
        return values | {"squared_norm_quantile": self.norm.quantiles(_CHANCES) ** 2}


def values_of_one_column(law: DiscreteLaw, moments: FittedMoments) -> Record:
    """The same variables where the target is the only column, from the law of its draws.

    Both `TESTS` are then the two-sided z-test.
    """
    distance, margin = np.reshape(distance_from_normal(law, moments), (2, 1))
    values = {"column_kolmogorov": distance, "column_kolmogorov_margin": margin}
    counts = z_test_rejections(law, moments)[..., -1]
    for name in TESTS:
        values |= sizes(name, round(law.total), counts)
    mean, sd, _ = moments.values
    squares = ((law.values - mean) / sd) ** 2
    quantiles = np.quantile(squares, _CHANCES, method="inverted_cdf", weights=law.weights)
    return values | {"squared_norm_quantile": quantiles}


class JointMerger:
    """Adds up what `tally_columns` gives for each of a cell's blocks."""

    def __init__(self, e: Embedding) -> None:
        self._mergers = [SketchMerger() for _ in range(1 + len(e.varying))]
        self._rejected = np.zeros((len(TESTS), 3, len(LEVELS)), dtype=np.int64)

    def add(self, tally: Record) -> None:
        for merger, sketch in zip(self._mergers, tally["sketches"], strict=True):
            merger.add(Sketch(**sketch))
        self._rejected += tally["rejected"]

    def merged(self) -> JointDraws:
        norm, *columns = (merger.merged() for merger in self._mergers)
        return JointDraws(norm, columns, self._rejected)

"""What the draws show of all the columns: each one's distance, and the sizes of two joint tests."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from stein_pipeline.arrays import Array, Record
from stein_pipeline.estimation.draws import FINE, sizes
from stein_pipeline.estimation.heavy_tails import FittedMoments, fit_moments
from stein_pipeline.estimation.jackknife import jackknife_variance
from stein_pipeline.estimation.sketch import Sketch, SketchMerger
from stein_pipeline.estimation.true_sizes import distance_from_normal, z_test_rejections
from stein_pipeline.quantities.variables import POINTS
from stein_pipeline.theory.discrete_law import DiscreteLaw
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.theory.normal import Levels

TESTS = ("chi2_size", "familywise_size")
FIT_ERRORS = 2  # the standard errors of a fit by which a draw's statistic may be off
ERROR_GRID = 512  # steps in one unit of a statistic, once that error has moved it
_CHANCES = (np.arange(POINTS) + 0.5) / POINTS


def tally_columns(fits: list[Embedding], W: Array) -> Record:
    """Reduce a block of draws of W to sketches, which serve for any level.

    For each of the `TESTS` they are of its statistic; and with refits, of that less and plus its
    error. Rounded values take little room once compressed.
    """
    statistics, z_scores = _test_statistics(fits[0], W)
    moved = []
    if len(fits) > 1:
        by_refit = np.array([_test_statistics(fit, W).of_tests for fit in fits[1:]])
        error = FIT_ERRORS * np.sqrt(jackknife_variance(by_refit))
        moved += list(np.floor((statistics - error) * ERROR_GRID) / ERROR_GRID)
        moved += list(np.ceil((statistics + error) * ERROR_GRID) / ERROR_GRID)
    drawn = {
        "statistics": np.minimum(statistics, 1e30).astype(np.float32),
        "moved": moved,
        "columns": np.rint(z_scores * FINE) / FINE,
    }
    return {name: [vars(Sketch.of(x)) for x in rows] for name, rows in drawn.items()}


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


def _critical_values(e: Embedding, levels: Levels) -> Array:
    """The values of their statistics from which the `TESTS` reject, as (2, levels)."""
    chances = np.array(levels)
    return np.array([np.sqrt(chdtri(e.rank, chances)), -ndtri(chances / (2 * len(e.varying)))])


@dataclass(frozen=True)
class JointDraws:
    """The merged sketches of a cell's draws."""

    statistics: list[Sketch]  # of the `TESTS`
    moved: list[Sketch]  # those less their errors, and then plus them; or none, with no fit
    columns: list[Sketch]  # of the z-scores

    def values(self, e: Embedding, known: Array, levels: Levels) -> Record:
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
        norm, _ = self.statistics
        moved = self.moved or 2 * self.statistics
        for k, (name, critical) in enumerate(zip(TESTS, _critical_values(e, levels), strict=True)):
            sketches = moved[k], self.statistics[k], moved[len(TESTS) + k]
            # Each sketch is thinned on its own, which may upset their order by a few draws.
            surely, counted, possibly = (x.count_reaching(critical) for x in sketches)
            counts = np.array([np.minimum(surely, counted), counted, np.maximum(possibly, counted)])
            values |= sizes(name, int(norm.counts.sum()), counts)
        return values | {"squared_norm_quantile": norm.quantiles(_CHANCES).astype(float) ** 2}


def values_of_one_column(law: DiscreteLaw, moments: FittedMoments, levels: Levels) -> Record:
    """The same variables where the target is the only column, from the law of its draws.

    Both `TESTS` are then the two-sided z-test.
    """
    distance, margin = np.reshape(distance_from_normal(law, moments), (2, 1))
    values = {"column_kolmogorov": distance, "column_kolmogorov_margin": margin}
    counts = z_test_rejections(law, moments, levels)[..., -1]
    for name in TESTS:
        values |= sizes(name, round(law.total), counts)
    mean, sd, _ = moments.values
    squares = ((law.values - mean) / sd) ** 2
    quantiles = np.quantile(squares, _CHANCES, method="inverted_cdf", weights=law.weights)
    return values | {"squared_norm_quantile": quantiles}


class JointMerger:
    """Adds up what `tally_columns` gives for each of a cell's blocks."""

    def __init__(self) -> None:
        self._mergers: dict[str, list[SketchMerger]] = {}

    def add(self, tally: Record) -> None:
        for name, sketches in tally.items():
            mergers = self._mergers.setdefault(name, [SketchMerger() for _ in sketches])
            for merger, sketch in zip(mergers, sketches, strict=True):
                merger.add(Sketch(**sketch))

    def merged(self) -> JointDraws:
        return JointDraws(**{name: [x.merged() for x in xs] for name, xs in self._mergers.items()})

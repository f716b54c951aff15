"""A statistic's mean, standard deviation and skewness from draws, unless a few draws carry them."""

from dataclasses import dataclass

import numpy as np

from stein_pipeline.arrays import Array

MOMENT_NAMES = ("mean", "variance", "skewness")
FEWEST_CARRIERS = 20
SHORT_REACH = 3  # draws within so many standard deviations have no tail, whichever carry an error
UNKNOWN = np.full(3, np.nan)


@dataclass(frozen=True)
class FittedMoments:
    """A mean, a standard deviation and a skewness. One that a few draws carry is NaN."""

    values: Array
    errors: Array  # (3, 3): the rows are independent errors of one standard deviation each
    widening: Array  # of each one's error, which `errors` includes

    @property
    def mean(self) -> float:
        return float(self.values[0])

    @property
    def sd(self) -> float:
        return float(self.values[1])

    @property
    def withheld(self) -> str:
        """The name of the first moment that is NaN, or ""."""
        lacking = np.flatnonzero(np.isnan(self.values))
        return MOMENT_NAMES[lacking[0]] if len(lacking) else ""


NO_MOMENTS = FittedMoments(UNKNOWN, np.zeros((3, 3)), UNKNOWN)


def looks_bounded(values: Array, reach: Array | float = 1) -> Array:
    """Whether each column is within its `reach` of 0, as a p-value or a correlation is within 1."""
    return np.asarray(np.abs(values).max(axis=0) <= reach)


def why_withheld(moment: str, is_bounded: bool) -> str:
    """The reason for withholding a moment that a few draws carry, named as in "the mean of X"."""
    doubt = "" if is_bounded else ", which may not exist"
    return f"a few draws carry {moment}{doubt}, so what rests on it is withheld"


def carriers(terms: Array, counts: Array) -> float:
    """About how many draws carry the error of a mean of these centred terms: (Σa²)³/(Σ|a|³)².

    By Berry and Esseen, the mean is as nearly normal as a Poisson count with that expectation.
    """
    size = np.abs(terms)
    if size.max() < 1e-9:  # the terms are constant, as the squares of a fair coin are
        return float(counts.sum())
    size /= size.max()
    squares = counts * size * size
    return float(squares.sum() ** 3 / (squares @ size) ** 2)


def widening(carriers: float) -> float:
    """The factor on a standard error that so few draws carry. With too few it is NaN.

    A sample that lacks its share of large values gives too small a moment, and too small an error
    with it. The constant is from simulations of lognormal means.
    """
    return 1 + 25 / carriers if carriers >= FEWEST_CARRIERS else np.nan


def fit_moments(values: Array, counts: Array, known: Array = UNKNOWN) -> FittedMoments:
    """The moments of values that were drawn so often each. Those that are `known` are not NaN."""
    N = counts.sum()
    mean = counts @ values / N
    unit = np.abs(values - mean).max()  # so that no square overflows
    if values.min() == values.max():
        return FittedMoments(known, np.zeros((3, 3)), np.full(3, np.nan))
    u = (values - mean) / unit
    sd = np.sqrt(counts @ (u * u) / N)
    u /= sd
    square = u * u
    skewness = counts @ (square * u) / N
    # What one draw adds to the error of each, with the first two in standard deviations.
    influence = np.array([u, (square - 1) / 2, u * (square - 3) - skewness * (3 * square - 1) / 2])
    fewest = FEWEST_CARRIERS if np.abs(u).max() <= SHORT_REACH else 0
    factors = np.array([widening(max(carriers(x, counts), fewest)) for x in influence])
    factors = np.maximum.accumulate(factors)  # a moment rests on the lower ones too
    fitted = np.where(np.isnan(factors), np.nan, [mean, unit * sd, skewness])
    influence *= np.where(np.isnan(known), np.nan_to_num(factors), 0)[:, None]
    variances, directions = np.linalg.eigh((influence * counts) @ influence.T / N**2)
    errors = (directions * np.sqrt(np.maximum(variances, 0))).T * [unit * sd, unit * sd, 1]
    return FittedMoments(np.where(np.isnan(known), fitted, known), errors, factors)

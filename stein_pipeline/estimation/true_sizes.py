"""The test as it is used: its true sizes, its distances and its critical values.

They come from the target's exact law, or with intervals from the law of its draws.
"""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from scipy.special import betainc

from stein_pipeline.arrays import Array, Record
from stein_pipeline.estimation import sketch
from stein_pipeline.estimation.draws import dkw, sizes
from stein_pipeline.estimation.heavy_tails import UNKNOWN, FittedMoments
from stein_pipeline.theory.approximations import (
    APPROXIMATIONS,
    Approximation,
    approximations,
    normal,
)
from stein_pipeline.theory.discrete_law import ROUNDING, DiscreteLaw, leading_count, tail_levels
from stein_pipeline.theory.normal import ALTERNATIVES, Levels
from stein_pipeline.theory.ties import Rounding

FEWEST_BEYOND = 10  # draws that a tail must expect, for its critical value to be estimated
# Fitted moments are moved by so many standard errors, in 26 directions. In every direction, one of
# those moves then reaches at least 2.47.
RADIUS = 2.8
_CORNERS = np.array([x for x in product((0, -1, 1), repeat=3) if any(x)])
_MOVES = np.vstack([np.zeros(3), RADIUS * _CORNERS / np.linalg.norm(_CORNERS, axis=1)[:, None]])
CRITICAL_VALUES = ("critical_value", "critical_value_two_sided")  # for the rows of `tail_levels`


@dataclass(frozen=True)
class Target:
    """What is known of a model's target without draws, and the law that its test assumes.

    A value v here stands for `offset` + `unit` × v in the target's own units.
    """

    moments: Array = field(default_factory=UNKNOWN.copy)  # the mean, sd and skewness, or NaN
    step: float | None = None  # of its lattice, or 0 if it has none
    is_count: bool | None = None
    reference: Approximation | None = None  # without one, the normal law with its moments
    offset: int = 0
    unit: float = 1.0
    rounding: Rounding = field(default_factory=Rounding)
    is_bounded: bool = False  # whether a sample has suggested that
    has_moments: bool = True
    failure_rate: float = 0.0  # the chance that it is NaN, or NaN if that is not known

    @property
    def has_own_units(self) -> bool:
        """Whether floating point can tell the target's values apart in its own units."""
        return abs(self.offset) < 2**52 and not np.isnan(self.unit)

    def completed(self, law: DiscreteLaw, repeats: bool = True) -> "Target":
        """With the lattice and the kind of values that a law shows, where those are not known."""
        step = self.step
        if step is None:
            step = law.lattice_step() if repeats else 0.0
        is_count = law.is_count if self.is_count is None else self.is_count
        return replace(self, step=step, is_count=is_count)

    def approximations(self, moments: Array) -> dict[str, Approximation]:
        """The approximations that apply, for each row of these moments."""
        is_count = bool(self.is_count) and self.offset == 0 and self.unit == 1
        return approximations(moments, self.step or 0.0, is_count, self.reference)

    def in_own_units(self, v: Array) -> Array:
        """The values in the target's own units, or NaN where floating point cannot hold them."""
        if not self.has_own_units:
            return np.where(np.isinf(v), v, np.nan)
        return self.offset + self.unit * v


def exact_values(law: DiscreteLaw, target: Target, levels: Levels) -> Record:
    """The exact sizes, distances and critical values, for a target with this exact law."""
    size, distance = _blanks(levels)
    for name, approximation in target.approximations(target.moments[None]).items():
        k = APPROXIMATIONS.index(name)
        (rejected,) = law.rejected(approximation, levels)
        size[..., k] = np.minimum(rejected, 1)
        distance[k] = law.distance(approximation)
    values = {"true_size_exact": size, "approximation_distance_exact": distance}
    tails = tail_levels(levels)
    lower, upper = (x.from_the_top(x.values_within(tails)) for x in (law.mirrored(), law))
    return values | _of_both_tails(target, lower, upper, "_exact")


def estimates(law: DiscreteLaw, target: Target, moments: FittedMoments, levels: Levels) -> Record:
    """The sizes, distances and critical values with their errors, from the law of the draws."""
    size, distance = _blanks(levels)
    counts, margin = np.array([size] * 3), distance.copy()
    fitted = target.approximations(moments.values[None])
    moved = target.approximations(_moved(moments))
    for name in fitted:
        k = APPROXIMATIONS.index(name)
        if name == "continuity" and not target.step:  # it is the reference law again
            for x in (counts, distance, margin):
                x[..., k] = x[..., APPROXIMATIONS.index("reference")]
            continue
        counts[..., k] = _rejections(law, moved[name], levels)
        distance[k], margin[k] = _distance(law, fitted[name], moved[name])
    values = _critical_values(law, target, levels) | sizes("true_size", round(law.total), counts)
    return values | {"approximation_distance": distance, "approximation_distance_margin": margin}


def z_test_sizes(law: DiscreteLaw, moments: FittedMoments, levels: Levels) -> Record:
    """The sizes of the one-sided z-tests, from the law of the draws."""
    return sizes("test_size", round(law.total), z_test_rejections(law, moments, levels)[..., :2])


def kolmogorov_estimate(law: DiscreteLaw, moments: FittedMoments) -> Record:
    """The Kolmogorov distance, with the draws' own mean and variance where those are not known."""
    distance, margin = distance_from_normal(law, moments)
    return {
        "kolmogorov": distance,
        "kolmogorov_margin": margin,
        "kolmogorov_is_noise": distance <= margin,
    }


def z_test_rejections(law: DiscreteLaw, moments: FittedMoments, levels: Levels) -> Array:
    """How many standardised draws the z-tests reject surely, as they stand, and possibly.

    The shape is (3, levels, alternatives).
    """
    moved = _moved(moments)
    return _rejections(law, normal(moved[:, :1], moved[:, 1:2]), levels)


def distance_from_normal(law: DiscreteLaw, moments: FittedMoments) -> tuple[float, float]:
    """The Kolmogorov distance of the standardised draws and its margin; NaN with no variance."""
    if np.isnan(moments.mean) or np.isnan(moments.sd):
        return np.nan, np.nan
    fitted, moved = (normal(x[:, :1], x[:, 1:2]) for x in (moments.values[None], _moved(moments)))
    return _distance(law, fitted, moved)


def _blanks(levels: Levels) -> tuple[Array, Array]:
    """Arrays of NaN in the shapes of the sizes and of the distances."""
    shape = len(levels), len(ALTERNATIVES), len(APPROXIMATIONS)
    return np.full(shape, np.nan), np.full(len(APPROXIMATIONS), np.nan)


def _moved(moments: FittedMoments) -> Array:
    """The moments as a first row, and then as far from those as their errors allow."""
    if not moments.errors.any():
        return moments.values[None]
    moved: Array = moments.values + _MOVES @ moments.errors
    moved[:, 1] = np.maximum(moved[:, 1], moments.sd / 10)
    return moved


def _rejections(law: DiscreteLaw, moved: Approximation, levels: Levels) -> Array:
    """How many draws each test rejects: least over the `moved` moments, as fitted, and most."""
    rejected = law.rejected(moved, levels)
    return np.array([rejected.min(axis=0), rejected[0], rejected.max(axis=0)])


def _distance(law: DiscreteLaw, fitted: Approximation, moved: Approximation) -> tuple[float, float]:
    """An approximation's distance from the draws, and its margin."""
    N = round(law.total)
    ranks = np.linspace(1, N, 129)
    v = np.unique(law.values[np.searchsorted(law.lowest_weights, ranks) - 1])[None]
    shifts = (p - p[0] for p in (moved.less(v), moved.greater(v)))
    of_fit = max(np.abs(shift).max() for shift in shifts)
    # Each part is over 2.4 of its standard errors, so their root sum of squares holds at 95%
    # unless the two errors go closely together. The draws' own moments make them cancel instead.
    return law.distance(fitted), float(np.hypot(dkw(N, 1), of_fit) + sketch.MARGIN / np.sqrt(N))


def _critical_values(law: DiscreteLaw, target: Target, levels: Levels) -> Record:
    """The critical values from the draws, with their intervals."""
    tails = tail_levels(levels)
    lower, lower_in, lower_out = _upper_critical(law.mirrored(), target.step or 0.0, tails)
    upper, upper_in, upper_out = _upper_critical(law, target.step or 0.0, tails)
    return {
        **_of_both_tails(target, lower, upper, ""),
        **_of_both_tails(target, lower_out, upper_in, "_low"),
        **_of_both_tails(target, lower_in, upper_out, "_high"),
    }


def _of_both_tails(target: Target, mirrored: Array, upper: Array, ending: str) -> Record:
    """The `CRITICAL_VALUES` with this ending, from the upper ones of a law and its mirror image."""
    both = target.in_own_units(np.stack([-mirrored, upper], axis=-1))
    return {name + ending: x for name, x in zip(CRITICAL_VALUES, both, strict=True)}


def _upper_critical(law: DiscreteLaw, step: float, tails: Array) -> Array:
    """The upper critical values for these tails, and their intervals' inner and outer ends."""
    N = round(law.total)
    value = law.from_the_top(law.values_within(N * tails))
    # The value just below the true one is reached by more than `fewest` draws, 97.5% of the time.
    fewest = _binomial_quantile(0.025, N, tails) - 1
    outer = law.from_the_top(law.values_within(np.maximum(fewest, 0)))
    # And the true one by at most `most`, so it lies above any value that more draws reach.
    most = _binomial_quantile(0.975, N, tails)
    count = np.minimum(law.values_within(most), len(law.values) - 1)
    below, above = law.from_the_top(count + 1), law.from_the_top(count)
    inner = np.where(above < below + 1.5 * step, above, below + step)
    known = np.isfinite(value) & (N * tails * (1 + ROUNDING) >= FEWEST_BEYOND)
    return np.where(known, [value, inner, outer], np.nan)


def _binomial_quantile(q: float, N: int, chances: Array) -> Array:
    """For each of the chances, the least k with P(Binomial(N, chance) ≤ k) ≥ q."""
    return leading_count(lambda k: betainc(N - k, k + 1, 1 - chances) < q, N)

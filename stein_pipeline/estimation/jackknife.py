"""Estimates of the terms and bounds, with standard errors from mergeable sums of features.

State number s belongs to the jackknife's group s mod GROUPS.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from stein_pipeline.arrays import Array, Record
from stein_pipeline.estimation.heavy_tails import carriers
from stein_pipeline.estimation.moments import ConditionalMoments, features, known_means
from stein_pipeline.quantities.layout import condensed, feature_layout, layout, norm_entries
from stein_pipeline.quantities.terms import FORMULAS, terms
from stein_pipeline.quantities.variables import VARIABLES
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.theory.normal import LEVELS, Levels

GROUPS = 40

FEWEST_STATES = 4

# These come from simulated sums, as in `tests/support/term_coverage.py`. Of 40 groups, about 16
# carry an error that is normal, and about 3 that of a fourth moment's variance for exponentials.
LONG_TAIL, HEAVY_TAIL = 10, 6  # groups
UPPER_ARM = 1.25  # with a long tail, the truth may lie so many times further above the estimate
UNSETTLED = 0.08  # the relative error of a fourth moment, past which its intervals fail
UNSETTLED_J5 = 0.04
FEWEST_LARGE_STEPS = 300  # that the sample is expected to hold, where a pilot has counted them
REMAINDERS = ("C", "C_prime", "remainder", "unembedded_remainder")


@dataclass(frozen=True)
class Sums:
    """Count, mean and centred sum of squares of each feature, for each group along the first axis.

    `noise` sums the part of the squares that is due to sampling the steps.
    """

    count: Array
    mean: Array
    squares: Array
    noise: Array

    @classmethod
    def of(cls, group: Array, size: int, values: Array, noise: Array) -> "Sums":
        """The sums of the rows of `values`, which belong to `group`, one of `size`."""
        member = (group == np.arange(size)[:, None]).astype(float)
        count = member.sum(axis=1)
        # Centring on a value that occurs keeps a constant feature's variance at exactly 0.
        offset = member @ (values - values[0]) / np.maximum(count, 1)[:, None]
        squares = member @ (values - values[0] - offset[group]) ** 2
        return cls(count, (values[0] + offset) * (count > 0)[:, None], squares, member @ noise)

    @property
    def states(self) -> int:
        return int(self.count[:GROUPS].sum())

    def __add__(self, other: "Sums") -> "Sums":
        """The sums of both samples together, by Chan's formula, group by group."""
        count = self.count + other.count
        share = (other.count / np.maximum(count, 1))[:, None]
        gap = other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * self.count[:, None] * share
        return Sums(count, self.mean + gap * share, squares, self.noise + other.noise)

    def pooled(self, member: Array) -> tuple[Array, Array]:
        """Means, and unbiased variances over states, pooling the groups that each row marks."""
        count = (member @ self.count)[:, None]
        centre = self.mean[np.argmax(self.count)]
        gap, size = self.mean - centre, self.count[:, None]
        offset = member @ (size * gap) / count
        squares = member @ (self.squares + size * gap**2) - count * offset**2
        return centre + offset, squares / (count - 1) - member @ self.noise / count


def summarise(fits: list[Embedding], moments: ConditionalMoments, first: int) -> Sums:
    """The sums of states numbered from `first`: GROUPS rows, then one for each further fit."""
    size, _, batches, _ = moments.rows.shape
    parts = []
    for k, fit in enumerate(fits):
        f = features(fit, moments.rows[:, k], moments.W[:, None])
        # The variance of an inner mean is too large by (inner variance)/batches.
        noise = f.var(axis=1, ddof=1) / batches if batches > 1 else np.zeros_like(f[:, 0])
        values = f.mean(axis=1)
        # Where only a norm is needed, a state's value is an unbiased estimate of its square.
        norm = norm_entries(feature_layout(fit))
        values[:, norm] = values[:, norm] ** 2 - noise[:, norm]
        groups = 1 if k else GROUPS
        group = (first + np.arange(size)) % groups
        parts.append(Sums.of(group, groups, condensed(fit, values), condensed(fit, noise)))
    return Sums(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])})


def widening(replicates: Any) -> Any:
    """What makes ± 1.96 standard errors cover 95%, where those come from so few replicates."""
    return stdtrit(replicates - 1, 0.975) / ndtri(0.975)


def jackknife_variance(replicates: Array) -> Array:
    """The squared standard error of an estimate, from leave-one-out values along the first axis."""
    k = len(replicates)
    if k < 2:
        return np.zeros(replicates.shape[1:])
    return np.asarray(widening(k) ** 2 * (k - 1) * (replicates - replicates[0]).var(axis=0))


def gaps(fits: list[Embedding], means: Array) -> Array:
    """How far the features' means lie from their known values, beyond what a fit's error explains.

    The last rows of `means` are those of the refits, and all the others those of the fit.
    """
    given = len(fits) == 1 and not fits[0].claimed
    known = np.array([known_means(fit, given) for fit in fits])
    split = len(means) - len(fits) + 1
    known = known[np.maximum(np.arange(len(means)) - split + 1, 0)]
    gap = np.nan_to_num(means - known)
    allowed = 3 * np.sqrt(jackknife_variance(gap[split:])) + 1e-9 * np.abs(np.nan_to_num(known[0]))
    return np.asarray(np.sign(gap) * np.maximum(np.abs(gap) - allowed, 0))


class Tails(NamedTuple):
    """What the tail of a step's fourth moment does to the intervals.

    A sample that lacks its share of large steps gives too small a term, and too small an error
    with it. So a term's own replicates look best just when it is wrong, and cannot be its judge.
    """

    is_long: bool  # the intervals must reach further up than down
    spoils_all: bool  # a few states carry every term
    spoils_joint: bool  # a few carry J₅, which needs the eighth moment

    @classmethod
    def of(cls, e: Embedding, means: Array, variances: Array, large_steps: float) -> "Tails":
        """From the features' means and variances: of all states, and then without each group.

        A pilot expects the sample to hold `large_steps` steps that carry the fourth moment.
        """
        where = layout(e.dimension, e.rank)
        fourth = [where["abs_G_delta_cubed"].start, where["norm_G_Delta_cubed"].start]
        mean, variance = means[:, fourth], np.maximum(variances[:, fourth], 0)
        groups = np.array([_carrying_groups(x) for x in variance.T])
        error = _relative_error(mean)
        error_of_J5 = _relative_error(np.sqrt(mean**2 + variance))[-1]
        spoils_all = bool(((error > UNSETTLED) & (groups < HEAVY_TAIL)).any())
        spoils_all |= large_steps < FEWEST_LARGE_STEPS
        # With light tails, J₅ is hardly less certain than the fourth moment itself.
        spoils_joint = bool(error_of_J5 > max(UNSETTLED_J5, 1.5 * error[-1]))
        return cls(bool((groups < LONG_TAIL).any()), spoils_all, spoils_all or spoils_joint)

    def spoils(self, name: str) -> bool:
        """Whether a few states carry this quantity, so that no interval for it can be right."""
        return self.spoils_joint if VARIABLES[name].joint else self.spoils_all


def _carrying_groups(values: Array) -> float:
    """About how many groups carry the error of a value, which its replicates follow."""
    influence = (values[1:] - values[1:].mean()) / max(values[0], 1e-300)
    return carriers(influence, np.ones(len(influence))) if influence.any() else GROUPS


def _relative_error(values: Array) -> Array:
    """The relative standard errors of positive values, which their replicates follow."""
    return np.asarray(np.sqrt(jackknife_variance(values[1:] / np.maximum(values[0], 1e-300))))


def estimate_terms(
    fits: list[Embedding],
    limit: Array | None,
    sums: Sums,
    exchangeable: bool = True,
    large_steps: float = np.inf,
    levels: Levels = LEVELS,
) -> Record:
    """`X`, `X_se` and, for the terms that are roots of variances, `X_is_noise`.

    `fits` holds the embedding and, where that was fitted, its leave-one-out refits. Where a few
    states carry X, it is only a lower estimate, and `X_se` is NaN. Of a state's steps,
    `large_steps` are known to carry the fourth moment.
    """
    rows = np.eye(len(sums.count))
    everything = rows[:GROUPS].sum(axis=0)
    without = everything - rows[:GROUPS][sums.count[:GROUPS] > 0]
    means, variances = sums.pooled(np.vstack([everything, without, rows[GROUPS:]]))
    split = 1 + len(without)
    tails = Tails.of(fits[0], means[:split], variances[:split], large_steps * sums.states)
    # A moment of which only the norm is needed has the mean 0, and was summed as its square.
    norm = norm_entries(layout(fits[0].dimension, fits[0].rank))
    variances[:, norm] = means[:, norm]
    means[:, norm] = 0

    def variance_of(x: Array) -> Array:
        return np.asarray(jackknife_variance(x[1:split]) + jackknife_variance(x[split:]))

    if exchangeable and not fits[0].claimed:
        # Squares are taken about the known means, so that states which were missed still count.
        gap = gaps(fits, means)
        variances += np.maximum(gap**2 - jackknife_variance(gap[1:split]), 0)

    # With sampled steps, a variance within three standard errors of 0 is not resolved. Its upper
    # limit takes its place, and all that it adds to a term is counted as error.
    error = np.sqrt(variance_of(variances))
    unresolved = sums.noise[:GROUPS].any(axis=0) & (variances[0] < 3 * error)
    upper = np.maximum(variances[0], 0) + 2 * error
    sds = np.sqrt(np.where(unresolved, upper, np.maximum(variances, 0)))

    terms_of = partial(terms, levels=levels)
    main = terms_of(fits[0], limit, means[:split], sds[:split])
    refits = [terms_of(f, limit, means[[k]], sds[[k]]) for k, f in enumerate(fits[1:], split)]
    least = terms_of(fits[0], limit, means[:1], sds[:1] * ~unresolved) if unresolved.any() else main
    result: Record = {}
    for name, values in main.items():
        doubt = values[0] - least[name][0]
        variance = variance_of(np.concatenate([values, *(r[name] for r in refits)]))
        se = np.sqrt(variance * (UPPER_ARM**2 if tails.is_long else 1) + doubt**2)
        is_noise = name in FORMULAS.roots and bool(doubt > values[0] / 2)
        # A remainder that is not resolved has an upper limit, which needs no fourth moment.
        is_spoilt = tails.spoils(name) and not (is_noise and name in REMAINDERS)
        result[name] = np.where(np.isnan(se), np.nan, values[0])
        # What has no error at all is 0, or is a bound at its cap, whatever was missed.
        result[f"{name}_se"] = np.where(is_spoilt & (se > 0), np.nan, se)
        if name in FORMULAS.roots:
            result[f"{name}_is_noise"] = is_noise and not is_spoilt
        if name in FORMULAS.noisy:
            result[f"{name}_noise"] = doubt
    return result

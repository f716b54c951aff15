"""The mean, Σ and Λ of a user's model, from states that serve nothing else."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.heavy_tails import fit_moments, looks_bounded
from stein_pipeline.theory.embedding import independent_coordinates, symmetric_power
from stein_pipeline.user_models import checks, declared
from stein_pipeline.user_models.pilot import Pilot, regress, require_variation
from stein_pipeline.user_models.sampler import TARGET_COLUMN, Sampler
from stein_pipeline.user_models.steps import SampledSteps

REFITS = 10


@dataclass(frozen=True)
class Fit:
    """What the pilot found. `means`, `Sigmas` and `Lambdas` hold the fit, then its refits."""

    scale: Array  # what gives each column unit variance, as it has in Σ and Λ
    means: Array
    Sigmas: Array
    Lambdas: Array
    limit: Array | None
    kept: list[int]
    claimed: list[str]
    kurtosis: Array
    widening: Array  # of the errors of each column's mean and variance; NaN for heavy tails
    is_bounded: Array  # whether each column looks so
    doubts: list[str]
    names: list[str]
    has_law: bool
    alternative: str
    law_name: str  # of the reference law, if there is one
    unused: list[str]  # why something optional is not used
    # The rest is for a model with a coupling, and a variance.
    steps: int = 0
    moving_steps: float = np.inf  # how many of a state's steps change its least changed column
    large_steps: float = np.inf
    same_law_p: float = np.nan
    exchangeable_p: float = np.nan

    @property
    def target_means(self) -> Array:
        """The target's mean by the fit, and then by each refit."""
        return self.means[:, TARGET_COLUMN]

    @property
    def target_variances(self) -> Array:
        """The variance of the scaled target by the fit, and then by each refit."""
        return self.Sigmas[:, TARGET_COLUMN, TARGET_COLUMN]

    @property
    def heavy_columns(self) -> Array:
        """The columns whose variance a few draws carry, unless it is declared."""
        return np.flatnonzero(np.isnan(self.widening[:, 1]))


def fit_without_steps(sampler: Sampler, rng: Generator, size: int) -> Fit:
    """Fit the mean and Σ to `size` states, and check all that is declared. Λ is 0."""
    V = sampler.draws(rng, size)
    require_variation(V, fewest=1)
    return _fit_mean_and_Sigma(sampler, V, declares_Lambda=False)


def fit_with_steps(
    steps: SampledSteps, rng: Generator, size: int, asked: int | None, states_p: float | None
) -> Fit:
    """Fit the mean, Σ and Λ to `size` states, and check the coupling and all that is declared.

    `asked` is the user's number of steps from a state. `states_p` bounds the p-value of a test that
    shows the pair to be exchangeable; with None, the steps themselves are tested.
    """
    sampler = steps.sampler
    pilot = steps.pilot(rng, size)
    require_variation(pilot.V)
    found = _fit_mean_and_Sigma(sampler, pilot.V, sampler.declared("Lambda") is not None)
    if len(found.heavy_columns):
        return found
    return _with_coupling(found, steps, rng, pilot, states_p, asked)


def _fit_mean_and_Sigma(sampler: Sampler, V: Array, declares_Lambda: bool) -> Fit:
    """All of the fit that the sampled statistics V alone give. Λ is 0 in it."""
    names, has_law, unused = _names_and_law(sampler, V)
    test = declared.own_test(sampler, V[:, TARGET_COLUMN], unused)
    mean, Sigma = sampler.declared("mean"), sampler.declared("Sigma")
    widening = np.array([fit_moments(x, np.ones(len(x))).widening[:2] for x in V.T])
    doubts, claimed = [], []
    if mean is not None:
        doubts += checks.check_mean(sampler, V, mean)
        claimed.append("mean")
        widening[:, 0] = 1
    if Sigma is not None:
        doubts += checks.check_Sigma(sampler, V, Sigma)
        claimed.append("Sigma")
        widening[:] = np.nan_to_num(widening, nan=1)
    if declares_Lambda:
        claimed.append("Lambda")
    scale = V.std(axis=0) if Sigma is None else np.sqrt(np.diag(Sigma))
    product = np.outer(scale, scale)
    samples = [_without_group(V, left_out) for left_out in _groups_left_out(claimed)]
    Sigmas = np.array([(_covariance(x) if Sigma is None else Sigma) / product for x in samples])
    return Fit(
        scale=scale,
        means=np.array([x.mean(axis=0) if mean is None else mean for x in samples]),
        Sigmas=Sigmas,
        Lambdas=np.zeros_like(Sigmas),
        limit=sampler.declared("Sigma_limit"),
        kept=independent_coordinates(_covariance(V) / product, len(scale) - 1),
        claimed=claimed,
        kurtosis=(np.square((V - V.mean(axis=0)) / V.std(axis=0)) ** 2).mean(axis=0) - 3,
        widening=widening,
        is_bounded=looks_bounded(V),
        doubts=doubts,
        names=names,
        has_law=has_law,
        unused=unused,
        **vars(test),
    )


def _with_coupling(
    found: Fit,
    steps: SampledSteps,
    rng: Generator,
    first_pilot: Pilot,
    states_p: float | None,
    asked: int | None,
) -> Fit:
    """The fit with Λ from a pilot's steps, and with the checks of the coupling."""
    sampler = steps.sampler
    V, scale, kept = first_pilot.V, found.scale, found.kept
    source, moving_share, new_doubts = steps.for_regression(rng, first_pilot)
    doubts = [*found.doubts, *new_doubts]

    block = np.ix_(kept, kept)
    rates = np.abs(np.linalg.eigvals(regress(source, scale, kept, mirrored=True)[block]))
    slowest = max(rates.min(), 1e-9)
    if states_p is None:
        correlation = _covariance(V) / np.outer(scale, scale)
        whiten = symmetric_power(correlation[block], -0.5) @ np.diag(1 / scale)[kept]
        length = int(np.clip(2 / slowest, 16, 2048))
        p_values = checks.reversibility(sampler, rng, whiten, V.mean(axis=0), length)
    else:
        p_values = states_p, states_p
    if checks.LEVEL / 2 <= min(p_values) < checks.DOUBT:
        doubts.append(f"the pair may not be exchangeable (p ≤ {min(p_values):.1g})")
    mirrored = min(p_values) >= checks.LEVEL / 2 and steps.can_mirror

    Lambda = sampler.declared("Lambda")
    ratio = scale / scale[:, None]
    if Lambda is not None:
        fitted = regress(source, scale, kept, mirrored) / ratio
        doubts += checks.check_Lambda(sampler, source, Lambda, fitted, mirrored)
    Lambdas = []
    for left_out in _groups_left_out(found.claimed):
        rest = Pilot(*(_without_group(x, left_out) for x in vars(source).values()))
        Lambdas.append(regress(rest, scale, kept, mirrored) if Lambda is None else Lambda * ratio)
    count = steps.count(asked, slowest)
    same_law_p, exchangeable_p = p_values
    return replace(
        found,
        Lambdas=np.array(Lambdas),
        steps=count,
        moving_steps=moving_share * count,
        large_steps=steps.large_steps(source),
        same_law_p=same_law_p,
        exchangeable_p=exchangeable_p,
        doubts=doubts,
    )


def _groups_left_out(claimed: list[str]) -> range:
    """−1 for the fit, which leaves nothing out; then each refit's group, if anything is fitted."""
    return range(-1, 0 if len(claimed) == 3 else REFITS)


class _NamesAndLaw(NamedTuple):
    names: list[str]
    has_law: bool
    unused: list[str]


def _names_and_law(sampler: Sampler, V: Array) -> _NamesAndLaw:
    """The columns' names, whether there is a law that V agrees with, and why either is unused."""
    names: list[str] = []
    unused: list[str] = []
    has_law = False
    with declared.faults_tolerated(sampler, unused):
        names = declared.names(sampler)
    with declared.faults_tolerated(sampler, unused):
        if law := declared.own_law(sampler):
            declared.check_law(sampler, *law, V[:, TARGET_COLUMN])
            has_law = True
    return _NamesAndLaw(names, has_law, unused)


def _without_group(x: Array, group: int) -> Array:
    """The rows of x that are not in this one of the `REFITS` groups."""
    return np.asarray(x[np.arange(len(x)) % REFITS != group])


def _covariance(V: Array) -> Array:
    return np.atleast_2d(np.cov(V, rowvar=False))

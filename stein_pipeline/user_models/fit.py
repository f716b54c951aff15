"""The mean, Σ and Λ of a user's model, from a sample."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import NotFinite, TooFewEvents
from stein_pipeline.estimation.heavy_tails import fit_moments, looks_bounded
from stein_pipeline.quantities.status import why_not_finite
from stein_pipeline.theory.embedding import independent_coordinates, symmetric_power
from stein_pipeline.user_models import checks, declared
from stein_pipeline.user_models.pilot import Pilot, regress, require_variation
from stein_pipeline.user_models.sampler import (
    TARGET_COLUMN,
    Sampler,
    has_failed,
    lacks_moments,
    tamed,
)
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
    test_warning: str
    unused: list[str]  # why something optional is not used
    size: int  # of the sample, without its failed draws
    not_finite: list[int] = field(default_factory=list)  # the columns that have no moments
    no_bounds: str = ""  # why a coupling is of no use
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


def fit_without_steps(sampler: Sampler, V: Array) -> Fit:
    """Fit the mean and Σ to draws V of the statistic, and check all that is declared. Λ is 0."""
    given = _names_law_and_test(sampler, V)
    V = V[~has_failed(V)]
    if len(V) < 2 * REFITS:
        raise TooFewEvents(f"too few events: only {len(V)} draws did not fail, so raise draws")
    not_finite = np.asarray(lacks_moments(V).any(axis=0))
    if given.law and not given.law.has_moments:
        not_finite[TARGET_COLUMN] = True
    if not_finite.any():
        return _without_moments(given, V, np.flatnonzero(not_finite).tolist())
    require_variation(V, fewest=1)
    return _fit_mean_and_Sigma(sampler, given, V, declares_Lambda=False)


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
    given = _names_law_and_test(sampler, pilot.V)
    if given.law and (given.law.failure_rate or not given.law.has_moments):
        columns = [] if given.law.has_moments else [pilot.V.shape[1] - 1]
        raise NotFinite(why_not_finite(columns, pilot.V.shape[1]))
    found = _fit_mean_and_Sigma(sampler, given, pilot.V, sampler.declared("Lambda") is not None)
    if len(found.heavy_columns):
        return found
    return _with_coupling(found, steps, rng, pilot, states_p, asked)


def _without_moments(given: "_Declared", V: Array, not_finite: list[int]) -> Fit:
    """The fit to a statistic that has no moments. Its mean of 0 and Σ of I only hold a place."""
    columns = V.shape[1]
    return Fit(
        scale=np.ones(columns),
        means=np.zeros((1, columns)),
        Sigmas=np.eye(columns)[None],
        Lambdas=np.zeros((1, columns, columns)),
        limit=None,
        kept=list(range(columns)),
        claimed=[],
        kurtosis=np.zeros(columns),
        widening=np.full((columns, 2), np.nan),
        is_bounded=given.are_bounded(V),
        doubts=[],
        size=len(V),
        not_finite=not_finite,
        **given.fields(),
    )


def _fit_mean_and_Sigma(
    sampler: Sampler, given: "_Declared", V: Array, declares_Lambda: bool
) -> Fit:
    """All of the fit that the sampled statistics V alone give. Λ is 0 in it."""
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
        is_bounded=given.are_bounded(V),
        doubts=doubts,
        size=len(V),
        **given.fields(),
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
        large_steps=steps.large_steps(first_pilot),
        same_law_p=same_law_p,
        exchangeable_p=exchangeable_p,
        doubts=doubts,
    )


def _groups_left_out(claimed: list[str]) -> range:
    """−1 for the fit, which leaves nothing out; then each refit's group, if anything is fitted."""
    return range(-1, 0 if len(claimed) == 3 else REFITS)


class _Declared(NamedTuple):
    """What a class says of its target, and why any of that is unused."""

    names: list[str]
    law: declared.Law | None
    test: declared.OwnTest
    unused: list[str]
    reach: float  # of the target's reference law

    def are_bounded(self, V: Array) -> Array:
        """Whether each column of the draws V looks bounded."""
        return looks_bounded(V, np.append(np.ones(V.shape[1] - 1), self.reach))

    def fields(self) -> Record:
        """The fields of a `Fit` that hold this."""
        has_law = self.law is not None
        return {"names": self.names, "has_law": has_law, "unused": self.unused, **vars(self.test)}


def _names_law_and_test(sampler: Sampler, V: Array) -> _Declared:
    """The columns' names, any law that the draws V agree with, and the class's own test."""
    names: list[str] = []
    unused: list[str] = []
    checked_law = None
    with declared.faults_tolerated(sampler, unused):
        names = declared.names(sampler)
    with declared.faults_tolerated(sampler, unused):
        if law := declared.own_law(sampler):
            declared.check_law(sampler, law, V[:, TARGET_COLUMN])
            checked_law = law
    test = declared.own_test(sampler, tamed(V[:20, TARGET_COLUMN]), unused)
    reach = declared.reach_of_law(sampler) if test.law_name else 1
    return _Declared(names, checked_law, test, unused, reach)


def _without_group(x: Array, group: int) -> Array:
    """The rows of x that are not in this one of the `REFITS` groups."""
    return np.asarray(x[np.arange(len(x)) % REFITS != group])


def _covariance(V: Array) -> Array:
    return np.atleast_2d(np.cov(V, rowvar=False))

"""The mean, Σ and Λ of a user's model, from states that serve nothing else."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.errors import TooFewEvents
from stein_pipeline.estimation.heavy_tails import fit_moments
from stein_pipeline.theory.embedding import independent_coordinates, symmetric_power
from stein_pipeline.user_models import algebra, checks, extras, reference
from stein_pipeline.user_models.path import PATHS
from stein_pipeline.user_models.pilot import Pilot, pilot, regress
from stein_pipeline.user_models.sampler import Sampler, varies

REFITS = 10
PILOT_STEPS = 4
BATCHES = 16  # the sampled steps from a state are averaged in so many batches
FEWEST_EVENTS = 30  # states that differ, or steps that move, in each column of the pilot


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
    def heavy_columns(self) -> Array:
        """The columns whose variance a few draws carry, unless it is declared."""
        return np.flatnonzero(np.isnan(self.widening[:, 1]))


def fit(sampler: Sampler, rng: Generator, size: int, steps: int | None) -> Fit:
    """Fit the mean, Σ and Λ to `size` states, and check the coupling and all that is declared."""
    if not sampler.has_coupling:
        V = sampler.draws(rng, size)
        _require_variation(V, fewest=1)
        return _fit_mean_and_Sigma(sampler, V)
    independence_p = sampler.check_states(rng)
    (source,) = pilot(sampler, rng, size, PILOT_STEPS, exact=False)
    _require_variation(source.V)
    found = _fit_mean_and_Sigma(sampler, source.V)
    if len(found.heavy_columns):
        return found
    return _with_coupling(found, sampler, rng, source, independence_p, steps)


def _fit_mean_and_Sigma(sampler: Sampler, V: Array) -> Fit:
    """All of the fit that the sampled statistics V alone give. Λ is 0 in it."""
    names, has_law, unused = _names_and_law(sampler, V)
    test = reference.own_test(sampler, V[:, -1], unused)
    mean, Sigma = sampler.declared("mean"), sampler.declared("Sigma")
    widening = np.array([fit_moments(x, np.ones(len(x))).widening[:2] for x in V.T])
    doubts, claimed = [], []
    if mean is not None:
        doubts += algebra.check_mean(sampler, V, mean)
        claimed.append("mean")
        widening[:, 0] = 1
    if Sigma is not None:
        doubts += algebra.check_Sigma(sampler, V, Sigma)
        claimed.append("Sigma")
        widening[:] = np.nan_to_num(widening, nan=1)
    if sampler.has_coupling and sampler.declared("Lambda") is not None:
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
        doubts=doubts,
        names=names,
        has_law=has_law,
        unused=unused,
        **vars(test),
    )


def _with_coupling(
    found: Fit,
    sampler: Sampler,
    rng: Generator,
    source: Pilot,
    independence_p: float | None,
    steps: int | None,
) -> Fit:
    """The fit with Λ from the steps of the pilot `source`, and with the checks of the coupling."""
    V, scale, kept = source.V, found.scale, found.kept
    doubts = list(found.doubts)
    if sampler.has_moves:
        stepped, source = pilot(sampler, rng, states_with_moves(len(V)), BATCHES, exact=True)
        _require_variation(source.V)
        if sampler.weighted:
            doubts += algebra.check_weights(sampler, V, source)
        doubts += algebra.check_moves(sampler, stepped, source, BATCHES)
    moving = np.inf if sampler.has_moves else _share_of_steps_that_move(source)

    block = np.ix_(kept, kept)
    rates = np.abs(np.linalg.eigvals(regress(source, scale, kept, mirrored=True)[block]))
    slowest = max(rates.min(), 1e-9)
    if independence_p is None:
        correlation = _covariance(V) / np.outer(scale, scale)
        whiten = symmetric_power(correlation[block], -0.5) @ np.diag(1 / scale)[kept]
        length = int(np.clip(2 / slowest, 16, 2048))
        p_values = checks.reversibility(sampler, rng, whiten, V.mean(axis=0), length)
    else:
        p_values = independence_p, independence_p
    if checks.LEVEL / 2 <= min(p_values) < checks.DOUBT:
        doubts.append(f"the pair may not be exchangeable (p ≤ {min(p_values):.1g})")
    mirrored = min(p_values) >= checks.LEVEL / 2 and not sampler.has_moves

    Lambda = sampler.declared("Lambda")
    ratio = scale / scale[:, None]
    if Lambda is not None:
        fitted = regress(source, scale, kept, mirrored) / ratio
        doubts += algebra.check_Lambda(sampler, source, Lambda, fitted, mirrored)
    Lambdas = []
    for left_out in _groups_left_out(found.claimed):
        rest = Pilot(*(_without_group(x, left_out) for x in vars(source).values()))
        Lambdas.append(regress(rest, scale, kept, mirrored) if Lambda is None else Lambda * ratio)
    steps = _steps_from_a_state(sampler, steps, slowest)
    return replace(
        found,
        Lambdas=np.array(Lambdas),
        steps=steps,
        moving_steps=moving * steps,
        large_steps=_large_steps(sampler, source),
        same_law_p=p_values[0],
        exchangeable_p=p_values[1],
        doubts=doubts,
    )


def _groups_left_out(claimed: list[str]) -> range:
    """−1 for the fit, which leaves nothing out; then each refit's group, if anything is fitted."""
    return range(-1, 0 if len(claimed) == 3 else REFITS)


def states_with_moves(fit_states: int) -> int:
    """How many states the fit takes with all their moves, besides its `fit_states` plain ones."""
    return max(fit_states // 25, 1000)


def _names_and_law(sampler: Sampler, V: Array) -> tuple[list[str], bool, list[str]]:
    """The columns' names, whether there is a law that V agrees with, and why either is unused."""
    names: list[str] = []
    unused: list[str] = []
    has_law = False
    with extras.optional(sampler, unused):
        names = extras.names(sampler)
    with extras.optional(sampler, unused):
        if law := extras.law(sampler):
            extras.check_law(sampler, *law, V[:, -1])
            has_law = True
    return names, has_law, unused


def _without_group(x: Array, group: int) -> Array:
    """The rows of x that are not in this one of the `REFITS` groups."""
    return np.asarray(x[np.arange(len(x)) % REFITS != group])


def _steps_from_a_state(sampler: Sampler, asked: int | None, slowest_rate: float) -> int:
    """How many paths to take from each state, or how many steps, in whole batches."""
    if sampler.by_path:
        return max(asked or PATHS, 2)  # a path's noise is found from the others
    steps = asked or int(np.clip(8 / slowest_rate, 2 * BATCHES, 1024))
    return ceil(steps / BATCHES) * BATCHES


def _require_variation(V: Array, fewest: int = FEWEST_EVENTS) -> None:
    """Raise TooFewEvents if a column of V hardly ever leaves its usual value."""
    departures = varies(V - np.median(V, axis=0), V).sum(axis=0)
    if departures.min() < fewest:
        raise TooFewEvents(
            f"too few events: column {departures.argmin() + 1} of the statistic left its usual "
            f"value in {departures.min()} of {len(V):,} states, so raise fit_states"
        )


def _share_of_steps_that_move(p: Pilot) -> float:
    """At most the share of steps that change the least changed column. Too few raise an error."""
    moved = np.count_nonzero(p.largest, axis=0)
    if 0 < moved.min() < FEWEST_EVENTS:
        raise TooFewEvents(
            f"too few events: {moved.min()} sampled steps changed column {moved.argmin() + 1}, "
            "so raise fit_states or write moves"
        )
    return float(moved.min() / (PILOT_STEPS * len(p.V)))


def _large_steps(sampler: Sampler, p: Pilot) -> float:
    """How many of a path's steps carry E δ⁴, on which Var T rests. Heavy tails have few."""
    size = p.largest[:, -1]
    if not sampler.by_path or not size.any():
        return np.inf
    fourth = (size / size.max()) ** 4
    carriers = fourth.sum() ** 2 / (fourth @ fourth)
    return float(sampler.path_length * carriers / (PILOT_STEPS * len(size)))


def _covariance(V: Array) -> Array:
    return np.atleast_2d(np.cov(V, rowvar=False))

"""The mean, Σ and Λ of a user's model, from states that serve nothing else."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.errors import TooFewEvents
from stein_pipeline.theory.embedding import independent_coordinates, symmetric_power
from stein_pipeline.user_models import algebra, checks, extras
from stein_pipeline.user_models.path import PATHS
from stein_pipeline.user_models.pilot import Pilot, pilot, regress
from stein_pipeline.user_models.sampler import Sampler, varies

REFITS = 10
PILOT_STEPS = 4
BATCHES = 16  # the sampled steps from a state are averaged in so many batches
FEWEST_EVENTS = 30  # states that differ, or steps that move, in each column of the pilot


@dataclass(frozen=True)
class Fit:
    """`means`, `Sigmas` and `Lambdas` hold the fit, and then its leave-one-out refits."""

    scale: Array  # what gives each column unit variance, as it has in Σ and Λ
    means: Array
    Sigmas: Array
    Lambdas: Array
    limit: Array | None
    kept: list[int]
    claimed: list[str]
    steps: int
    moving_steps: float  # how many of a state's steps change its least changed column
    large_steps: float
    kurtosis: Array
    same_law_p: float
    exchangeable_p: float
    doubts: list[str]
    names: list[str]
    has_law: bool
    unused: list[str]  # why the names or the law are not used


def fit(sampler: Sampler, rng: Generator, size: int, steps: int | None) -> Fit:
    independent = sampler.check_states(rng)
    (source,) = pilot(sampler, rng, size, PILOT_STEPS, exact=False)
    V, moving, doubts = source.V, np.inf, list[str]()
    _require_variation(V)
    if sampler.has_moves:
        stepped, source = pilot(sampler, rng, max(size // 25, 1000), BATCHES, exact=True)
        _require_variation(source.V)
        doubts += algebra.check_weights(sampler, V, source) if sampler.weighted else []
        doubts += algebra.check_moves(sampler, stepped, source, BATCHES)
    else:
        moving = _share_of_steps_that_move(source)

    names, has_law, unused = list[str](), False, list[str]()
    with extras.optional(sampler, unused):
        names = extras.names(sampler)
    with extras.optional(sampler, unused):
        if law := extras.law(sampler):
            extras.check_law(sampler, *law, V[:, -1])
            has_law = True

    mean, Sigma, Lambda = (sampler.declared(*x) for x in (("mean", 1), ("Sigma", 2), ("Lambda", 2)))
    if mean is not None:
        doubts += algebra.check_mean(sampler, V, mean)
    if Sigma is not None:
        doubts += algebra.check_Sigma(sampler, V, Sigma)
    scale = V.std(axis=0) if Sigma is None else np.sqrt(np.diag(Sigma))
    ratio, product = scale / scale[:, None], np.outer(scale, scale)

    correlation = _covariance(V) / product
    kept = independent_coordinates(correlation, len(scale) - 1)
    block = np.ix_(kept, kept)
    rates = np.abs(np.linalg.eigvals(regress(source, scale, kept, mirrored=True)[block]))
    slowest = max(rates.min(), 1e-9)
    whiten = symmetric_power(correlation[block], -0.5) @ np.diag(1 / scale)[kept]
    length = int(np.clip(2 / slowest, 16, 2048))
    if independent is None:
        p_values = checks.reversibility(sampler, rng, whiten, V.mean(axis=0), length)
    else:
        p_values = independent, independent
    if checks.LEVEL / 2 <= min(p_values) < checks.DOUBT:
        doubts.append(f"the pair may not be exchangeable (p ≤ {min(p_values):.1g})")
    mirrored = min(p_values) >= checks.LEVEL / 2 and not sampler.has_moves
    if Lambda is not None:
        fitted = regress(source, scale, kept, mirrored) / ratio
        doubts += algebra.check_Lambda(sampler, source, Lambda, fitted, mirrored)

    declared = {"mean": mean, "Sigma": Sigma, "Lambda": Lambda}
    claimed = [name for name, value in declared.items() if value is not None]
    fits = []
    for out in [-1] if len(claimed) == len(declared) else range(-1, REFITS):
        some = V[np.arange(len(V)) % REFITS != out]
        rest = Pilot(*(x[np.arange(len(x)) % REFITS != out] for x in vars(source).values()))
        fits.append(
            (
                some.mean(axis=0) if mean is None else mean,
                (_covariance(some) if Sigma is None else Sigma) / product,
                regress(rest, scale, kept, mirrored) if Lambda is None else Lambda * ratio,
            )
        )
    means, Sigmas, Lambdas = (np.array(x) for x in zip(*fits, strict=True))
    if sampler.by_path:
        steps = max(steps or PATHS, 2)  # a path's noise is found from the others
    else:
        steps = -(-(steps or int(np.clip(8 / slowest, 2 * BATCHES, 1024))) // BATCHES) * BATCHES
    return Fit(
        scale=scale,
        means=means,
        Sigmas=Sigmas,
        Lambdas=Lambdas,
        kept=kept,
        claimed=claimed,
        steps=steps,
        moving_steps=moving * steps,
        large_steps=_large_steps(sampler, source),
        kurtosis=(((V - V.mean(axis=0)) / V.std(axis=0)) ** 4).mean(axis=0) - 3,
        same_law_p=p_values[0],
        exchangeable_p=p_values[1],
        doubts=doubts,
        names=names,
        has_law=has_law,
        unused=unused,
        limit=sampler.declared("Sigma_limit", 2),
    )


def _require_variation(V: Array) -> None:
    departures = varies(V - np.median(V, axis=0), V).sum(axis=0)
    if departures.min() < FEWEST_EVENTS:
        raise TooFewEvents(
            f"too few events: column {departures.argmin() + 1} of the statistic left its usual "
            f"value in {departures.min()} of {len(V):,} states, so raise fit_states"
        )


def _share_of_steps_that_move(p: Pilot) -> float:
    """The least over the columns, or below it. A column that never moves makes Λ singular."""
    moved = np.count_nonzero(p.largest, axis=0)
    if 0 < moved.min() < FEWEST_EVENTS:
        raise TooFewEvents(
            f"too few events: {moved.min()} sampled steps changed column {moved.argmin() + 1}, "
            "so raise fit_states or write moves"
        )
    return float(moved.min() / (PILOT_STEPS * len(p.V)))


def _large_steps(sampler: Sampler, p: Pilot) -> float:
    """How many of a path's steps carry E δ⁴, on which Var T rests. Heavy tails have few."""
    if not sampler.by_path or not (size := p.largest[:, -1]).any():
        return np.inf
    fourth = (size / size.max()) ** 4
    carriers = fourth.sum() ** 2 / (fourth @ fourth)
    return float(sampler.path_length * carriers / (PILOT_STEPS * len(size)))


def _covariance(V: Array) -> Array:
    return np.atleast_2d(np.cov(V, rowvar=False))

"""The mean, Σ and Λ of a user's model, from states that serve nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import NotCovered
from stein_pipeline.models.user import checks
from stein_pipeline.models.user.sampler import Sampler
from stein_pipeline.theory.embedding import expansion, independent_coordinates, symmetric_power

REFITS = 10
BATCHES = 16  # the sampled steps from a state are averaged in so many batches


@dataclass(frozen=True)
class Pilot:
    """For each state: the statistic, and the mean of Δ and of ΔΔᵗ over steps."""

    V: Array
    drift: Array
    second: Array

    @classmethod
    def of(cls, V: Array, Delta: Array, chance: Array) -> "Pilot":
        weighted = Delta * chance[:, None]
        return cls(V, weighted.sum(axis=2), weighted @ Delta.transpose(0, 2, 1))

    @classmethod
    def joined(cls, parts: Sequence["Pilot"]) -> "Pilot":
        return cls(*(np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])))


def pilot(sampler: Sampler, rng: Generator, size: int, steps: int, exact: bool) -> list[Pilot]:
    """A pilot from sampled steps and, if `exact`, one from all the moves of the same states."""
    found = []
    for states, V in sampler.batches(rng, size, moves=exact):
        steps_taken = (sampler.changes(rng, states, V, steps), np.full((len(V), steps), 1 / steps))
        kinds = [steps_taken, sampler.moves(states)] if exact else [steps_taken]
        found.append([Pilot.of(V, *moves) for moves in kinds])
    return [Pilot.joined(parts) for parts in zip(*found, strict=True)]


def slowest_rate(Lambda: Array) -> float:
    return max(float(np.abs(np.linalg.eigvals(Lambda)).min()), 1e-9)


def fit(sampler: Sampler, rng: Generator, size: int, steps: int | None) -> Record:
    """The fit, then its leave-one-out refits, on the scale of unit variances."""
    (sampled,) = pilot(sampler, rng, size, 4, exact=False)
    V = sampled.V
    _require_variation(V)
    scale, centred = V.std(axis=0), V - V.mean(axis=0)
    mean, Sigma, Lambda = (sampler.declared(*x) for x in (("mean", 1), ("Sigma", 2), ("Lambda", 2)))
    kurtosis = ((centred / scale) ** 4).mean(axis=0) - 3
    testable = kurtosis.max() < size / 200  # else too few events were seen to judge any algebra
    if mean is not None and testable:
        checks.check_algebra(sampler, "mean", V - mean, mean, V.mean(axis=0))
    if Sigma is not None:
        # Differences of independent states give Σ without an estimated mean.
        apart = V[: size // 2] - V[-(size // 2) :]
        squares = apart[:, :, None] * apart[:, None, :] / 2
        if testable:
            gaps = np.where(
                np.abs(squares - Sigma) > 1e-9 * np.outer(scale, scale), squares - Sigma, 0
            )
            checks.check_algebra(sampler, "Sigma", gaps, Sigma, squares.mean(axis=0))
        scale = np.sqrt(np.diag(Sigma))

    ratio, product = scale / scale[:, None], np.outer(scale, scale)
    correlation = _covariance(V) / product
    kept = independent_coordinates(correlation, len(scale) - 1)
    block = np.ix_(kept, kept)
    rate = slowest_rate(_regress(sampled, scale, kept, mirrored=True)[block])
    whiten = symmetric_power(correlation[block], -0.5) @ np.diag(1 / scale)[kept]
    length = int(np.clip(2 / rate, 16, 2048))
    p_values = checks.reversibility(sampler, rng, whiten, V.mean(axis=0), length)
    exchangeable = min(p_values) >= checks.LEVEL / 2

    source, mirrored = sampled, exchangeable and not sampler.has_moves
    if sampler.has_moves:
        stepped, source = pilot(sampler, rng, max(size // 25, 1000), 16, exact=True)
        _check_moves(sampler, stepped, source)
    if Lambda is not None and testable:
        simulated = _regress(source, scale, kept, mirrored) / ratio
        checks.check_algebra(sampler, "Lambda", _gaps(source, Lambda, mirrored), Lambda, simulated)

    known = mean is not None and Sigma is not None and Lambda is not None
    fits = []
    for out in [-1] if known else range(-1, REFITS):
        some = V[np.arange(len(V)) % REFITS != out]
        rest = Pilot(*(x[np.arange(len(x)) % REFITS != out] for x in vars(source).values()))
        fits.append(
            (
                some.mean(axis=0) if mean is None else mean,
                (_covariance(some) if Sigma is None else Sigma) / product,
                _regress(rest, scale, kept, mirrored) if Lambda is None else Lambda * ratio,
            )
        )
    means, Sigmas, Lambdas = (np.array(x) for x in zip(*fits, strict=True))
    steps = steps or int(np.clip(8 / rate, 2 * BATCHES, 1024))
    return {
        "scale": scale,
        "means": means,
        "Sigmas": Sigmas,
        "Lambdas": Lambdas,
        "kept": kept,
        "steps": -(-steps // BATCHES) * BATCHES,
        "kurtosis": kurtosis[-1],
        "same_law_p": p_values[0],
        "exchangeable_p": p_values[1],
    }


def _require_variation(V: Array) -> None:
    departures = (np.median(V, axis=0) != V).sum(axis=0)
    if departures.min() < 2 * REFITS:
        raise NotCovered(
            f"too few events: column {departures.argmin() + 1} of the statistic left its usual "
            f"value in {departures.min()} of {len(V):,} states"
        )


def _covariance(V: Array) -> Array:
    return np.atleast_2d(np.cov(V, rowvar=False))


def _regress(p: Pilot, scale: Array, kept: list[int], mirrored: bool) -> Array:
    """The least-squares Λ of Δ on W.

    `mirrored` uses each pair in both orders, which by (2.10) puts ½EΔΔᵗ in the place of −EΔWᵗ.
    Its error does not grow as the steps get small.
    """
    W = (p.V - p.V.mean(axis=0)) / scale
    Sigma, block = W.T @ W / len(W), np.ix_(kept, kept)
    cross = -(p.drift / scale).T @ W / len(W)
    if mirrored:
        cross = p.second.mean(axis=0) / (2 * np.outer(scale, scale))
    Lambda = np.linalg.solve(Sigma[block], cross[block].T).T
    # W never leaves the span of the kept columns. Off it, any rate that keeps Λ invertible will do.
    M, pick = expansion(Sigma, kept), np.eye(len(scale))[kept]
    spare = np.abs(np.linalg.eigvals(Lambda)).max() * (np.eye(len(scale)) - M @ pick)
    return np.asarray(M @ Lambda @ pick + (spare if len(kept) < len(scale) else 0))


def _gaps(p: Pilot, Lambda: Array, mirrored: bool) -> Array:
    """R Wᵗ at each state, whose mean is 0 if Λ is the matrix of the regression."""
    W = p.V - p.V.mean(axis=0)
    pull = W @ Lambda.T
    if mirrored:
        return np.asarray(pull[:, :, None] * W[:, None, :] - p.second / 2)
    R = p.drift - p.drift.mean(axis=0) + pull
    R[np.abs(R) < 1e-7 * pull.std(axis=0)] = 0
    return np.asarray(R[:, :, None] * W[:, None, :])


def _check_moves(sampler: Sampler, stepped: Pilot, listed: Pilot) -> None:
    """`moves` and `step` must describe the same coupling."""
    W = listed.V - listed.V.mean(axis=0)
    size = np.sqrt(np.einsum("sii->i", listed.second + stepped.second) / len(W))
    pairs = (
        ("in E Δ, ", listed.drift, stepped.drift, size),
        ("in E ΔΔᵗ, ", listed.second, stepped.second, np.outer(size, size)),
        (
            "in E ΔWᵗ, ",
            listed.drift[:, :, None] * W[:, None, :],
            stepped.drift[:, :, None] * W[:, None, :],
            np.outer(size, W.std(axis=0)),
        ),
    )
    for what, claimed, seen, unit in pairs:
        # An entry that the steps seldom move is too skewed for the test.
        usable = (np.abs(claimed - seen) > 1e-9 * unit) & ((seen != 0).sum(axis=0) >= 200)
        gaps = (claimed - seen) * usable
        checks.check_algebra(sampler, "moves", gaps, claimed.mean(axis=0), seen.mean(axis=0), what)

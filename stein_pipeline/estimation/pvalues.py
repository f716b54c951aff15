"""The p-value to quote: exact, from plain draws, from splitting, or only an upper limit."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from numpy.random import Generator
from scipy.special import betaincinv

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.draws import binomial_interval
from stein_pipeline.estimation.splitting import TIE, Chain, least_reach, split
from stein_pipeline.theory.normal import extremeness

ENOUGH = 20  # draws that are as extreme; with fewer, splitting takes over
TINIEST = 1e-300


class Method(StrEnum):
    """Where a p-value comes from."""

    EXACT = "exact"
    PERMUTATIONS = "permutations"
    SPLITTING = "splitting"
    BELOW = "below"


@dataclass(frozen=True)
class PValue:
    """A p-value with its 95% interval. `note` says why it is no better."""

    value: float
    low: float
    high: float
    method: Method
    note: str = ""

    def fields(self) -> dict[str, float | str]:
        """The p-value as the fields of a test's result."""
        ends = {"pvalue_low": float(self.low), "pvalue_high": float(self.high)}
        return {"pvalue": float(self.value), **ends, "pvalue_method": str(self.method)}


def as_extreme(values: Array, z: float, alternative: str) -> Array:
    """Which standardised `values` speak for the alternative at least as much as z does."""
    return np.asarray(extremeness(values, alternative) >= extremeness(z, alternative) - TIE)


def exactly(p: float) -> PValue:
    """An exact p-value, or an upper limit where floating point cannot hold it."""
    if p < TINIEST:
        return below(TINIEST, "The exact p-value is too small for floating point.")
    p = min(p, 1.0)
    return PValue(p, p, p, Method.EXACT)


def below(limit: float, note: str) -> PValue:
    """A p-value that is only known to lie below `limit`, for the reason in `note`."""
    return PValue(limit, 0.0, limit, Method.BELOW, note)


def counted(k: int, N: int) -> PValue:
    """The p-value where k of N permutations were as extreme. The data count as one more."""
    low, high = map(float, binomial_interval(k, N))
    return PValue((k + 1) / (N + 1), low, high, Method.PERMUTATIONS)


def stopped(m: int) -> PValue:
    """Besag and Clifford's p-value, where it took m permutations to find `ENOUGH` as extreme."""
    high = betaincinv(ENOUGH, m - ENOUGH, 0.975) if m > ENOUGH else 1.0
    return PValue(ENOUGH / m, counted(ENOUGH, m).low, high, Method.PERMUTATIONS)


def upper_limit(z: float, alternative: str, N: int) -> float:
    """An upper limit on a p-value, where none of N permutations was as extreme as z."""
    # Chebyshev's inequality, with Cantelli's for one tail, can beat the permutations' limit.
    z = max(float(extremeness(z, alternative)), 1e-9)
    by_variance = 1 / z**2 if alternative == "two-sided" else 1 / (1 + z**2)
    return min(counted(0, N).high, by_variance)


def sampled(
    chain: Chain,
    alternative: str,
    k: int,
    N: int,
    smallest_p: float,
    rng: Generator,
    particles: int,
    known_limit: float,
) -> PValue:
    """The p-value where k of N draws were as extreme. If those are few, splitting tries.

    `known_limit` is an upper limit that holds if none was.
    """
    plain = counted(k, N)
    limit, isolated = 1.0, False
    if k >= ENOUGH or (k and smallest_p > plain.low):
        return plain
    if max(least_reach(chain), smallest_p) < plain.value:
        found = split(chain, alternative, smallest_p, rng, particles)
        limit, isolated = max(found.reach, smallest_p), found.isolated
        # A tail that is out of the moves' reach would be missed, but the draws may show it.
        if k and max(found.high, limit) < betaincinv(k, N - k + 1, 1e-3):
            note = "Splitting gave less than the plain draws allow, and was not used."
            return replace(plain, note=note)
        if found.high >= limit:
            return PValue(found.estimate, found.low, found.high, Method.SPLITTING)
    if k:
        return plain
    if isolated and chain.observed is None:
        limit = 1.0  # no level is known to have led towards the observed value
    limit = min(limit, known_limit)
    if isolated:
        return below(limit, "Splitting sees no further: its moves rarely find such data.")
    if limit <= smallest_p or smallest_p >= plain.value:
        return below(limit, f"The p-value is not sought below --smallest-p, {smallest_p:g}.")
    return below(limit, "A smaller p-value is past the budget of work for splitting.")

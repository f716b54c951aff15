"""Distances and shape from draws of W, by sums and counts of a fixed size."""

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
from scipy.special import betaincinv, chdtr, ndtr, ndtri

from stein_pipeline.arrays import Array, Interval, Record
from stein_pipeline.estimation.jackknife import jackknife_variance
from stein_pipeline.estimation.missed_states import CLAIMED
from stein_pipeline.quantities.variables import POINTS
from stein_pipeline.theory import smooth
from stein_pipeline.theory.embedding import SUM, TARGET, Embedding
from stein_pipeline.theory.normal import kolmogorov_distance, wasserstein_distance

REACH = 8  # the histograms span this many standard deviations on each side
FINE, COARSE = 4096, 16  # bins in one standard deviation: for the target, and for convex sets
REFIT_DRAWS = 200  # of a block, which are enough to show how little a refit changes each h
QUANTILES = ndtri((np.arange(POINTS) + 0.5) / POINTS)

FEWEST = 100  # draws that carry the fourth moment, below which no standard error is honest
UNSEEN = "the draws are too few to estimate the target's skewness and kurtosis"


@dataclass(frozen=True)
class Tally:
    """What a block of draws adds to the distances."""

    count: int
    h: Array  # the sums of each test function, under each fit
    h_squares: Array
    gaps: Array  # between the target's occupied bins: gaps compress, and positions do not
    target: Array  # the counts in those bins
    beyond: float  # the sum of how far the target lies outside the histogram
    convex: Array  # a histogram for each family of convex sets
    powers: Array  # of the target


_SUMMED = ("h", "h_squares", "beyond", "convex", "powers")


def tally(fits: list[Embedding], W: Array) -> Tally:
    """Reduce a block of draws of W to sums and counts. `fits` is the embedding and its refits."""
    e = fits[0]
    h = smooth.evaluate(e, W)
    sums = [h.sum(axis=1)]
    some = W[:REFIT_DRAWS]
    for fit in fits[1:]:
        change = (smooth.evaluate(fit, some) - h[:, : len(some)]).mean(axis=1)
        sums.append(sums[0] + len(W) * change)
    U, total = np.nan_to_num(e.t) @ W.T
    Y = e.S @ W.T
    # Half-spaces, then balls, cubes and orthants: each is {statistic ≤ c}.
    convex = [total, *Y, np.sqrt((Y * Y).sum(axis=0)), np.abs(Y).max(axis=0), Y.max(axis=0)]
    target = _histogram(U, FINE)
    occupied = np.flatnonzero(target > 0)
    return Tally(
        count=len(W),
        h=np.array(sums),
        h_squares=np.einsum("hs,hs->h", h, h),
        gaps=np.diff(occupied, prepend=0).astype(np.uint16),
        target=target[occupied].astype(np.uint32),
        beyond=np.maximum(np.abs(U) - REACH, 0).sum(),
        convex=np.array([_histogram(x, COARSE) for x in convex]),
        powers=power_sums(U),
    )


def _histogram(x: Array, bins: int) -> Array:
    """The counts of x in bins of width 1/`bins`. The two end bins take all beyond ±REACH."""
    size = 2 * REACH * bins
    return np.bincount(np.clip((x + REACH) * bins, 0, size - 1).astype(np.intp), minlength=size)


class Distances:
    """Adds up the tallies of a cell's blocks of draws, and then gives its distances."""

    def __init__(self, fits: list[Embedding]) -> None:
        self._fits = fits
        self.draws = 0
        self._counts = np.zeros(2 * REACH * FINE, dtype=np.int64)  # the target's histogram
        self._sums: Record = dict.fromkeys(_SUMMED, 0)

    def add(self, block: Tally) -> None:
        self.draws += block.count
        self._counts[np.cumsum(block.gaps, dtype=np.intp)] += block.target
        for name in _SUMMED:
            self._sums[name] = self._sums[name] + getattr(block, name)

    def values(self, tested: Record | None = None) -> Record:
        """The cube's variables that the draws give: each distance with its error, and the shape.

        `tested` may have the columns' Kolmogorov distances, and a better one for the target. Those
        are distances over half-spaces too.
        """
        fits, N, sums = self._fits, self.draws, self._sums
        result = _test_function_distances(fits, N, sums["h"], sums["h_squares"])
        result |= _of_target(fits, self._counts, sums["beyond"])
        best = result | (tested or {})
        of_columns = np.append(best.get("column_kolmogorov", []), best["kolmogorov"])
        result |= _convex(fits, N, sums["convex"], of_columns)
        for name in ("kolmogorov", "wasserstein", "convex_distance"):
            result[f"{name}_is_noise"] = bool(result[name] <= result[f"{name}_margin"])
        _, sd_error = _fit_error(fits)
        slack = 4 * sd_error + (CLAIMED if fits[0].claimed else 0)
        return result | shape(N, sums["powers"], slack)


def _fit_error(fits: list[Embedding]) -> Array:
    """Three standard errors of the target's fitted mean and standard deviation, on its scale."""
    t = fits[0].t[TARGET]
    refits = np.array([[np.sum(t * f.shift), np.sqrt(t @ f.Sigma @ t)] for f in fits])
    return np.asarray(3 * np.sqrt(jackknife_variance(refits[1:])))


def _test_function_distances(fits: list[Embedding], N: int, h: Array, h_squares: Array) -> Record:
    """The distance for each test function with its error, from sums over N draws.

    `fits` has the embedding, and then its leave-one-out refits. `h` has a row of the functions'
    sums for each of those, and `h_squares` the sums of their squares for the first.
    """
    mean = h / N
    gap = mean - [smooth.normal_expectations(fit.Sigma) for fit in fits]
    variance = np.maximum(h_squares / N - mean[0] ** 2, 0) / max(N - 1, 1)
    # An event of probability 3/N may go unseen, so the error is never put below that.
    se = np.sqrt(variance + (3 / N) ** 2 + jackknife_variance(gap[1:]))
    distance = np.abs(gap[0])
    return {"distance": distance, "distance_se": se, "distance_is_noise": distance < 3 * se}


def _of_target(fits: list[Embedding], counts: Array, beyond: float) -> Record:
    """The target's Kolmogorov and Wasserstein distances and its quantiles, from its histogram."""
    N = counts.sum()
    occupied = np.flatnonzero(counts)
    x = (occupied + 0.5) / FINE - REACH
    mass = counts[occupied] / N
    F = np.minimum(np.cumsum(mass), 1)
    fit_error = _fit_error(fits)
    # E∫|F̂ − F| ≤ ∫√(F(1 − F)/N), its variance is at most 1/N (Efron–Stein), and √19 standard
    # deviations hold 95% (Cantelli).
    sampling = (np.sqrt(F * (1 - F))[:-1] @ np.diff(x) + np.sqrt(19)) / np.sqrt(N)
    return {
        "kolmogorov": kolmogorov_distance(x, mass),
        "kolmogorov_margin": dkw(N, 1) + 0.2 / FINE + fit_error @ [0.4, 0.25],
        "wasserstein": wasserstein_distance(x, mass) + beyond / N,
        "wasserstein_margin": sampling + 0.5 / FINE + fit_error @ [1, 0.8],
        "target_quantile": x[np.searchsorted(F, ndtr(QUANTILES))],
    }


def _convex(fits: list[Embedding], N: int, counts: Array, of_columns: Array) -> Record:
    """The largest distance over the families of convex sets, the columns' own included."""
    e = fits[0]
    c = np.arange(1, 2 * REACH * COARSE) / COARSE - REACH
    radius = np.maximum(c, 0)
    normal = [*[ndtr(c)] * (1 + e.rank), chdtr(e.rank, radius**2)]
    normal += [(2 * ndtr(radius) - 1) ** e.rank, ndtr(c) ** e.rank]
    gaps = np.abs(np.cumsum(counts, axis=1)[:, :-1] / N - normal).max(axis=1)
    gaps = gaps[1:] if np.isnan(e.t[SUM]).any() else gaps
    distance = np.nanmax([*gaps, *of_columns])
    # Pinsker's inequality bounds what an error in the fitted normal law does to any set.
    laws = [
        np.append(e.S @ (f.shift * np.ones(e.dimension)), e.S @ f.Sigma @ e.S.T / np.sqrt(2))
        for f in fits[1:]
    ]
    fit_error = 1.5 * np.sqrt(jackknife_variance(np.array(laws)).sum())
    margin = dkw(N, len(gaps) + len(of_columns)) + 0.2 / FINE + fit_error
    return {
        "convex_distance": distance,
        "convex_distance_margin": margin,
        "convex_distance_lower": max(distance - margin, 0.0),
    }


def dkw(N: int, statistics: int) -> float:
    """The Dvoretzky–Kiefer–Wolfowitz band that holds for so many statistics at once, at 95%."""
    return float(np.sqrt(np.log(2 * statistics / 0.05) / (2 * N)))


def power_sums(U: Array) -> Array:
    """Σ Uᵏ for k from 1 to 8."""
    U = np.clip(U, -1e30, 1e30)  # so that no power overflows. One such draw carries them all
    square = U * U
    cube, fourth = square * U, square * square
    pairs = (U, U), (square, U), (square, square), (cube, square), (cube, cube), (fourth, cube)
    return np.array([U.sum(), *(a @ b for a, b in pairs), fourth @ fourth])


def shape(N: int, sums: Array, slack: float) -> Record:
    """The skewness and excess kurtosis with standard errors, from the power sums of N draws of U.

    It is empty if the draws missed the values that decide them. E U² is 1 to within `slack`.
    """
    raw = np.append(1, sums / N)
    if not abs(raw[2] - 1) <= 6 * np.sqrt(max(raw[4] - raw[2] ** 2, 0) / N) + slack + 1e-6:
        return {}
    central = np.array(
        [sum(comb(k, j) * raw[j] * (-raw[1]) ** (k - j) for j in range(k + 1)) for k in range(9)]
    )
    if not central[2] > 1e-6 * raw[2]:
        return {}
    m = central / central[2] ** (np.arange(9) / 2)
    if not N * m[4] ** 2 >= FEWEST * m[8]:
        return {}
    # The delta method: each influence function is a polynomial in the standardised draw.
    influence = np.array([[m[3] / 2, -3, -1.5 * m[3], 1, 0], [m[4], -4 * m[3], -2 * m[4], 0, 1]])
    variance = np.einsum("ki,ij,kj->k", influence, m[np.add.outer(range(5), range(5))], influence)
    # That can vanish, as for a fair coin, so it is never put below its value for a normal law.
    se = np.sqrt(np.maximum(variance, [6, 24]) / N)
    return {
        "target_skewness": m[3],
        "target_skewness_se": se[0],
        "target_kurtosis": m[4] - 3,
        "target_kurtosis_se": se[1],
    }


def sizes(name: str, N: int, counts: Array) -> Record:
    """The variable `name` with its 95% interval, from N draws.

    `counts` are of those that a test rejects surely, as they stand, and possibly.
    """
    surely, k, possibly = counts
    return {
        name: k / N,
        f"{name}_low": binomial_interval(surely, N).low,
        f"{name}_high": binomial_interval(possibly, N).high,
    }


def binomial_interval(k: Any, N: int) -> Interval:
    """Clopper and Pearson's 95% interval for a chance, after k successes in N trials.

    Both ends are NaN where k is.
    """
    low = np.where(k <= 0, 0, betaincinv(k, N - k + 1, 0.025))
    high = np.where(k >= N, 1, betaincinv(k + 1, N - k, 0.975))
    return Interval(low, high)

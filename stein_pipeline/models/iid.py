"""Sums of independent variables (Corollary 2.2)."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import gmpy2
import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import InputError, NotCovered, suggest
from stein_pipeline.estimation.features import features
from stein_pipeline.estimation.moments import ConditionalMoments, row_layout, rows_of, rows_of_moves
from stein_pipeline.models.axes import Probability, WholeNumber
from stein_pipeline.models.base import Cost, Rarity
from stein_pipeline.models.parts import (
    BuiltIn,
    ExactLaw,
    ExactTerms,
    Prepared,
    Unknown,
    check_names,
)
from stein_pipeline.models.precise import PRECISION, trigonometric_gaps
from stein_pipeline.models.summands import POWERS, Bernoulli, Exponential, Summand, Uniform
from stein_pipeline.theory import approximations, chatterjee_meckes_bound, iid_bound
from stein_pipeline.theory.embedding import Embedding

CONTINUOUS: dict[str, Summand] = {"uniform": Uniform(), "exponential": Exponential()}
# A step moves W by some D along one axis. That multiplies each moment of a unit step by this power.
_POWER_OF = {
    "drift": "D",
    "second": "D²",
    "third": "|D|³",
    "third_hat": "|D|³",
    "abs_G_delta": "|D|D",
    "abs_G_delta_squared": "|D|³",
    "abs_delta_cubed": "|D|³",
    "abs_G_delta_cubed": "D⁴",
    "abs_G_signed_square": "D³",
    "G_Delta_Delta": "D³",
    "norm_G_Delta_cubed": "D⁴",
}


def _check_law(law: Any, has_p: bool) -> None:
    """Refuse an unknown law of the summands, or a p beside a law that has none."""
    if law not in (laws := ["bernoulli", *CONTINUOUS]):
        raise InputError(f"unknown law {law!r}. {suggest(str(law), laws)}")
    if law != "bernoulli" and has_p:
        raise InputError(f"the law {law} has no p: take that axis out of the grid.")


class IID(BuiltIn, ExactTerms, ExactLaw):
    """d sums of n standardised summands. A step resamples one summand; the target is the last.

    Parameters
    ----------
    n : int
        The number of summands in each sum, up to 10⁹.
    p : float, optional
        The chance of a one, for Bernoulli summands only.
    d : int, optional
        The number of sums, up to 10.
    law : {"bernoulli", "uniform", "exponential"}, optional
        The law of a summand.

    Attributes
    ----------
    embedding : Embedding
        Λ and Σ.
    target_moments : tuple of float
        The target's mean and variance, in its natural units.

    References
    ----------
    Reinert and Röllin (2009), Corollary 2.2.

    Examples
    --------
    >>> sp.models.IID(n=12, law="uniform").target_moments
    (6.0, 1.0)
    """

    name = "iid"
    axes: ClassVar = {"n": WholeNumber(10**9), "p": Probability(), "d": WholeNumber(10)}

    def __init__(self, n: int, p: float | None = None, d: int = 1, law: str = "bernoulli") -> None:
        _check_law(law, p is not None)
        if law == "bernoulli":
            self.n, self.p, self.d = self.set_cell(n=n, p=p, d=d)
            if self.p < 1e-100:
                raise NotCovered("p is below 1e-100, too small for floating point")
            self.summand: Summand = Bernoulli(self.p)
        else:
            self.n, self.d = self.set_cell(n=n, d=d)
            self.summand = CONTINUOUS[law]
        self.law = law
        self.lattice_step = 1 if law == "bernoulli" else 0

    @classmethod
    def prepare(cls, options: Record, grid: Mapping[str, list[Any]], folder: Path) -> Prepared:
        """Check a study's `law`, and that its grid has the axis p only for Bernoulli summands."""
        check_names(cls.name, "option", options, ["law"], required=False)
        law = options.get("law", "bernoulli")
        _check_law(law, "p" in grid)
        check_names(cls.name, "axis", grid, cls.axes if law == "bernoulli" else ["n", "d"])
        return Prepared({"law": law}, dict(grid))

    @cached_property
    def embedding(self) -> Embedding:
        """Λ = I/(dn) and Σ = I, with the last sum as the target."""
        return Embedding(np.eye(self.d) / (self.d * self.n), np.eye(self.d), target=self.d - 1)

    @property
    def target_moments(self) -> tuple[float, float]:
        """The mean and variance of a sum of n Bernoulli, uniform(0, 1) or exponential(1) terms."""
        if self.law == "bernoulli":
            return self.n * self.p, self.n * self.p * (1 - self.p)
        return (self.n / 2, self.n / 12) if self.law == "uniform" else (self.n, self.n)

    @property
    def cost(self) -> Cost:
        state = 0 if self.law == "bernoulli" else 3e-8 * self.n * self.d
        draw = 4e-6 if self.law == "uniform" else 1e-7
        return Cost(derive=2e-3, state=4e-5 + state, draw=2e-7 + draw * self.d, exact=2e-3)

    @property
    def rarity(self) -> Rarity:
        if self.law == "bernoulli":
            return Rarity.of_count(self.n * min(self.p, 1 - self.p))
        return Rarity()

    def draw(self, rng: Generator, size: int) -> Array:
        return np.asarray(self.summand.sums(rng, self.n, (size, self.d)) / np.sqrt(self.n))

    @cached_property
    def _unit_rows(self) -> Array:
        """The row of a step of 1 along each axis, as (d, row)."""
        return rows_of_moves(self.embedding, np.eye(self.d)[:, :, None], np.ones((1, 1)))

    def _rows(self, moments: Array) -> Array:
        """Rows in closed form, from the (..., d, powers) means of the summands' `moments`.

        A declared moment that is not in `_POWER_OF` is NaN.
        """
        where = row_layout(self.embedding)
        scaled = moments / (self.d * self.n ** (np.array(list(POWERS.values())) / 2))
        by_power = dict(zip(POWERS, np.moveaxis(scaled, -1, 0), strict=True))
        parts = {
            name: by_power[power] @ self._unit_rows[:, where[name]]
            for name, power in _POWER_OF.items()
        }
        return rows_of(self.embedding, **parts)

    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
        """Sample each sum's summands, and get the moments of its step in closed form."""
        states = [self.summand.state(rng, self.n, self.d) for _ in range(size)]
        moments, old = (np.array(part) for part in zip(*states, strict=True))
        W = -moments[..., 0] * np.sqrt(self.n)
        moved = np.eye(self.d)[rng.integers(self.d, size=pairs)]
        step = moved * (self.summand.sample(rng, (pairs, 1)) - old[:pairs]) / np.sqrt(self.n)
        return ConditionalMoments.exact(W, self._rows(moments), W[:pairs] + step)

    def closed_forms(self, h: Array) -> Record:
        """Corollary 2.2's bound and Chatterjee and Meckes's, for test functions' norms `h`."""
        arguments = (self.n, self.d, self.summand.beta, self.summand.gamma, h)
        return {
            "closed_form_bound": iid_bound(*arguments),
            "chatterjee_meckes_bound": chatterjee_meckes_bound(*arguments),
        }

    def lacking_moments(self) -> list[str]:
        return [name for name in row_layout(self.embedding) if name not in _POWER_OF]

    def exact_features(self) -> tuple[Array, Array]:
        """The features' means and variances over states, by quadrature over one summand."""
        x, chance = self.summand.quadrature()
        # What one summand of each sum adds to the features: (d, nodes, features).
        alone = np.eye(self.d)[:, None, :, None] * self.summand.moments(x)[:, None, :]
        rows = self._rows(alone)
        f = features(self.embedding, rows, None)
        mean = chance @ f
        spread = np.sqrt(chance)[:, None] * (f - mean[:, None])  # weighted first, or it overflows
        return mean.sum(axis=0), (spread**2).sum(axis=(0, 1)) / self.n

    def exact_distances(self) -> Array:
        """The sine and cosine distances, from powers of a summand's characteristic function."""
        with gmpy2.context(precision=PRECISION):
            sizes = (self.n, self.n * self.d)
            values = [self.summand.characteristic(1 / gmpy2.sqrt(N)) ** N for N in sizes]
            return trigonometric_gaps(*values)

    def exact_shape(self) -> tuple[float, float]:
        """The skewness and the excess kurtosis of a sum of n summands."""
        return self.summand.skewness / np.sqrt(self.n), (self.summand.gamma - 2) / self.n

    def exact_law(self, z: float = 0) -> tuple[Array, Array]:
        """The standardised binomial law, as far out as any tail that a test needs."""
        if self.law != "bernoulli":
            raise Unknown("the law is computed for Bernoulli summands only")
        from scipy.stats import binom

        mean, variance = self.target_moments
        sd = np.sqrt(variance)
        # Tails that start past 39 standard deviations underflow. Beyond the start of any other,
        # a further 40 + 4 sd leave out under e⁻⁵⁰, by Bernstein's inequality.
        start = max(approximations.reach(mean, sd, self.exact_shape()[0]), z * sd)
        start = min(start, 200 + 39 * sd)
        reach = start + 40 + 4 * sd
        k = np.arange(max(0, int(mean - reach)), min(self.n, int(mean + reach)) + 1)
        return (k - mean) / sd, binom.pmf(k, self.n, self.p)

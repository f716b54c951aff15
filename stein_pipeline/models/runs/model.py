"""The counts of 1-runs to d-runs in a circle of n Bernoulli(p) bits (Section 4.2)."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record, batches, choose
from stein_pipeline.errors import NotCovered
from stein_pipeline.estimation.moments import ConditionalMoments, features
from stein_pipeline.models.axes import Probability, WholeNumber
from stein_pipeline.models.base import Cost, Diagnosis, Rarity
from stein_pipeline.models.family import Family
from stein_pipeline.models.parts import (
    BuiltIn,
    EveryLargerN,
    ExactLaw,
    Formulas,
    HasFormulas,
    Unknown,
)
from stein_pipeline.models.runs import classes, law
from stein_pipeline.theory import runs_bound
from stein_pipeline.theory.embedding import Embedding

LAW_LIMIT = 10**7


class Runs(BuiltIn, EveryLargerN, HasFormulas, ExactLaw):
    """The counts of 1-runs to d-runs in a circle of n Bernoulli(p) bits.

    W is that of (4.6), of dimension d. A step resamples d − 1 neighbouring bits, and the target is
    the count of d-runs.

    Parameters
    ----------
    n : int
        The number of bits, above 2d − 1 and up to 10⁹.
    p : float
        The chance of a one.
    d : int
        The length of the target's runs, from 2 to 10.

    Attributes
    ----------
    embedding : Embedding
        Λ and Σ.
    target_moments : tuple of float
        The target's mean and variance, in its natural units.

    References
    ----------
    Reinert and Röllin (2009), Section 4.2.

    Examples
    --------
    >>> model = sp.models.Runs(n=1000, p=0.5, d=3)
    >>> print(model.target_moments[0], model.draw(np.random.default_rng(1), 5).shape)
    125.0 (5, 3)
    """

    name = "runs"
    counts = "the places where d ones in a row begin, among n bits"
    axes_in_words = "n is the number of bits, p the chance of a one, and d the length of a run"
    lattice_step = 1
    axes: ClassVar = {"n": WholeNumber(10**9), "p": Probability(), "d": WholeNumber(10)}

    def __init__(self, n: int, p: float, d: int) -> None:
        n, p, d = self.set_cell(n=n, p=p, d=d)
        self.n, self.p, self.d = n, p, d
        if d < 2:
            raise NotCovered("runs needs d ≥ 2")
        if n <= 2 * d - 1:
            raise NotCovered("runs needs n > 2d − 1")
        if p**d < 1e-120:
            raise NotCovered("p^d is below 1e-120, too small for floating point")
        i = np.arange(1, d + 1)
        self.mean = n * p**i
        self.scale = np.sqrt(self.mean * (1 - p))  # (4.6)
        self.limit = np.outer(i, i).astype(float)  # Σ as p → 1

    @cached_property
    def embedding(self) -> Embedding:
        """The lower triangular Λ of Section 4.2, and the exact Σ, with the d-runs as the target."""
        i, k = np.indices((self.d, self.d))
        below = np.tril(-2 * self.p ** (np.abs(i - k) / 2), -1)
        Lambda = (below + np.diag(self.d - 1 + np.arange(self.d))) / self.n
        return Embedding(Lambda, law.covariance(self.p, self.d).astype(float), target=self.d - 1)

    @property
    def target_moments(self) -> tuple[float, float]:
        """The mean and the variance of the number of d-runs."""
        return self.mean[-1], self.scale[-1] ** 2 * self.embedding.Sigma[-1, -1]

    @property
    def column_scales(self) -> tuple[Array, Array]:
        return self.mean, self.scale

    @property
    def cost(self) -> Cost:
        n, d = self.n, self.d
        return Cost(
            derive=2e-3 + 1e-8 * 8**d,
            state=1e-10 * d * n + 2e-9 * d * d * 2**d + 2e-6,
            draw=1.5e-7 * d,
            exact=2e-3 * d + (2e-5 * d * n**0.5 if n <= LAW_LIMIT else 0),
        )

    @property
    def rarity(self) -> Rarity:
        return Rarity.of_count(self.n * self.p**self.d * (1 - self.p))  # maximal runs of d or more

    @property
    def diagnosis(self) -> Diagnosis:
        """Whether floating point can invert Σ, which has full rank but nears rank 1 as p → 1."""
        return replace(super().diagnosis, nearly_singular=self.embedding.is_nearly_singular)

    def draw(self, rng: Generator, size: int) -> Array:
        """Draw W without its bits: the number of ones, then of each longer run in turn."""
        V = np.empty((self.d, size), dtype=np.int64)
        V[0] = rng.binomial(self.n, self.p, size)
        gaps = self.n - V[0]
        for i in range(1, self.d):
            # Shorten every run by one: the ones that are left fall into the gaps uniformly.
            ones = V[i - 1] * (gaps > 0)
            gaps = rng.hypergeometric(gaps * (ones > 0), np.maximum(ones - 1, 0), ones)
            V[i] = V[i - 1] - gaps
        return np.asarray(((V - self.mean[:, None]) / self.scale[:, None]).T)

    @cached_property
    def _table(self) -> Array:
        """For each kind of site: the runs that touch it, and the moments of a step there."""
        return classes.table(self.embedding, self.p, self.scale)

    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
        """Sample circles of bits as counts of each kind of site, and average those kinds' steps."""
        from stein_pipeline.models.runs.sampler import count_classes

        n, d, kinds = self.n, self.d, classes.of(self.d)
        sums = []
        chosen: list[int] = []
        for batch in batches(size, len(kinds.windows), budget=2**17):
            counts = count_classes(rng, batch, n, self.p, d)
            sums.append(counts @ self._table)
            chosen += list(choose(rng, counts[: pairs - len(chosen)]))
        total = np.concatenate(sums)
        V = total[:, :d] / (d - 1 + np.arange(d))  # an i-run touches d + i − 2 blocks
        W = (V - self.mean) / self.scale
        step = classes.sample_steps(rng, np.array(chosen, dtype=int), self.p, d) / self.scale
        return ConditionalMoments.exact(W, total[:, d:] / n, W[:pairs] + step)

    def closed_forms(self, h: Array) -> Record:
        """Theorem 4.1's bound, for the norms `h` of the test functions."""
        return {"closed_form_bound": runs_bound(self.n, self.p, self.d, h)}

    def exact_features(self) -> tuple[Array, Array]:
        """The features' exact means and variances. Each averages a local function of the bits."""
        from stein_pipeline.models.runs.exact import circular_moments  # it imports numba

        f = features(self.embedding, self._table[:, self.d :], None)
        kind = classes.of(self.d).kind
        mean, variance = f[0].copy(), np.zeros(f.shape[1])
        varying = np.flatnonzero((f != f[0]).any(axis=0))
        for some in np.array_split(varying, 1 + len(varying) // 128):  # which limits the memory
            mean[some], variance[some] = circular_moments(f[:, some][kind], self.n, self.p, self.d)
        return mean, variance

    @property
    def steady_n(self) -> int:
        """The least n from which each term is a constant over a power of n."""
        return int(max(6 * self.d - 7, 2 * self.d))

    def family(self) -> Family:
        model = self if self.n >= self.steady_n else Runs(self.steady_n, self.p, self.d)
        return Family.of_powers(self.steady_n, model.n, model.target_terms())

    def formulas(self, n: Any, p: Any) -> Formulas:
        def pull(i: int, k: int) -> Any:  # (4.3)
            if k > i:
                return 0
            return (self.d + i - 2 if k == i else -2 * p ** (i - k)) / n

        def covariance(i: int, j: int) -> Any:  # (4.4), for i ≥ j
            return n * p**i * (1 - p) * sum((i - j + 1 + 2 * k) * p**k for k in range(j))

        lengths = range(1, self.d + 1)
        return Formulas(
            mean=[n * p**i for i in lengths],
            Lambda=[[pull(i, k) for k in lengths] for i in lengths],
            Sigma=[[covariance(max(i, j), min(i, j)) for j in lengths] for i in lengths],
        )

    def exact_distances(self) -> Array:
        return law.trigonometric_distances(self.n, self.p, self.d)

    def exact_shape(self) -> tuple[float, float]:
        """The skewness and the excess kurtosis of the number of d-runs, from its cumulants."""
        second, third, fourth = law.cumulants(self.n, self.p, self.d)
        return third / second**1.5, fourth / second**2

    def exact_law(self, z: float = 0) -> tuple[Array, Array]:
        """The atoms and masses of the standardised number of d-runs, for n up to `LAW_LIMIT`."""
        if self.n > LAW_LIMIT:
            raise Unknown(f"the law is computed for n ≤ {LAW_LIMIT:,}")
        centred, mass = law.law_of_runs(self.n, self.p, self.d, z)
        _, variance = self.target_moments
        return centred / np.sqrt(variance), mass

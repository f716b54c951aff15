"""What all the tests share: their options, and setting a statistic against its permutation law."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.random import Generator

from stein_pipeline.api.arguments import checked_smallest_p, seed_of
from stein_pipeline.arrays import Array, Record
from stein_pipeline.cubes.join import SURELY
from stein_pipeline.errors import InputError
from stein_pipeline.estimation import pvalues
from stein_pipeline.estimation.draws import dkw
from stein_pipeline.estimation.splitting import particles_for
from stein_pipeline.estimation.threads import map_on_cores
from stein_pipeline.on_data.bound import Bound, kolmogorov_bound
from stein_pipeline.on_data.result import LEVEL, PermutationResult, verdict
from stein_pipeline.on_data.statistics.observed import ObservedStatistic
from stein_pipeline.permutations.uniform import MOST_FOR_LAW, every_permutation
from stein_pipeline.theory.normal import (
    ALTERNATIVES,
    kolmogorov_distance,
    log10_normal_tail,
    normal_tail,
)

MOST_PERMUTATIONS = 10**8

# The budget for deciding on which side of `LEVEL` a p-value lies.
DECIDING_SECONDS, DECIDING_PERMUTATIONS = 5.0, 10**7  # the seconds are nominal
# In standard errors. It is wider than the 95% interval, as the count is looked at several times.
DECIDED = 3.3


def require_choice(name: str, value: str, allowed: Sequence[str]) -> None:
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}, but is {value!r}.")


@dataclass(frozen=True)
class Options:
    alternative: str
    permutations: int | None
    seed: int
    smallest_p: float
    bound: bool

    @classmethod
    def checked(
        cls, alternative: str, permutations: Any, seed: Any, rng: Any, smallest_p: Any, bound: bool
    ) -> "Options":
        """The options from a caller's arguments. A bad one raises an InputError."""
        require_choice("alternative", alternative, ALTERNATIVES)
        if permutations is not None and not (
            _within(permutations, 1, MOST_PERMUTATIONS) and permutations == int(permutations)
        ):
            raise InputError(
                f"permutations must be a whole number from 1 to {MOST_PERMUTATIONS:,}."
            )
        smallest_p = checked_smallest_p(smallest_p)
        size = None if permutations is None else int(permutations)
        return cls(alternative, size, seed_of(seed, rng), smallest_p, bool(bound))

    def permutations_for(self, n: int) -> int:
        """How many permutations to draw for n objects: as asked, or else the default."""
        return self.permutations or (99_999 if n <= 500 else 9_999)


def _within(x: Any, low: float, high: float) -> bool:
    return isinstance(x, Real) and low <= float(x) <= high


def normal_fields(statistic: ObservedStatistic, alternative: str) -> dict[str, float]:
    """The fields of a test's result that follow from the exact mean and variance."""
    z = statistic.z
    return {
        "statistic": statistic.value,
        "mean": statistic.mean,
        "variance": statistic.variance,
        "z": z,
        "p_normal": float(normal_tail(z, alternative)),
        "log10_p_normal": float(log10_normal_tail(z, alternative)),
    }


def permutation_test(
    test: str,
    statistic: ObservedStatistic,
    options: Options,
    notes: Sequence[str],
    warnings: Sequence[str],
) -> PermutationResult:
    """Test a statistic against its law under permutation. The notes and warnings are passed on."""
    n, z, alternative = statistic.n, statistic.z, options.alternative
    rng = np.random.default_rng(options.seed)
    exact = n <= MOST_FOR_LAW
    if exact:
        null = statistic.standardised(every_permutation(n))
    else:
        null = statistic.null_values(rng, options.permutations_for(n))
    law = None
    if not exact:  # on a thread, so that a long wait gets a progress bar
        (law,) = map_on_cores(lambda x: x.law(), [statistic], "The exact law")
    if not (exact or law or options.permutations):
        null = _until_decided(null, statistic, alternative, rng)
    null.sort()
    N = len(null)
    k = int(pvalues.as_extreme(null, z, alternative).sum())

    if exact:
        p = pvalues.exactly(k / N)
    elif law:
        values, mass = law
        p = pvalues.exactly(mass[pvalues.as_extreme(values, z, alternative)].sum())
    else:
        p = sampled(statistic, options, k, N, rng, seconds=1.5)
    distance = kolmogorov_distance(*(law or (null, np.full(N, 1 / N))))
    margin = 0.0 if exact or law else dkw(N, 1)
    bound = Bound(note="The Kolmogorov bound was skipped, as asked.")
    if options.bound:
        bound = kolmogorov_bound(statistic, options.seed, distance - SURELY * margin)

    fields: Record = {**normal_fields(statistic, alternative), **p.fields()}
    return PermutationResult(
        **fields,
        test=test,
        n=n,
        alternative=alternative,
        p_permutation=k / N if exact else pvalues.counted(k, N).value,
        p_permutation_se=0.0 if exact else float(np.sqrt((k + 1) * (N - k + 1) / N) / (N + 2)),
        permutations=N,
        exact=exact,
        seed=options.seed,
        kolmogorov=distance,
        kolmogorov_margin=margin,
        kolmogorov_bound=bound.value,
        kolmogorov_bound_se=bound.se,
        best_bound=bound.best,
        best_bound_se=bound.best_se,
        verdict=verdict(fields["log10_p_normal"], p),
        notes=list(filter(None, [*notes, p.note, bound.note])),
        warnings=list(filter(None, [*warnings, bound.warning])),
        null=null,
    )


def sampled(
    statistic: ObservedStatistic, options: Options, k: int, N: int, rng: Generator, seconds: float
) -> pvalues.PValue:
    """The p-value where k of N permutations were as extreme. Spare `seconds` refine splitting."""
    alternative = options.alternative
    limit = pvalues.upper_limit(statistic.z, alternative, N)
    particles = particles_for(statistic, seconds)
    return pvalues.sampled(statistic, alternative, k, N, options.smallest_p, rng, particles, limit)


def _until_decided(
    null: Array, statistic: ObservedStatistic, alternative: str, rng: Generator
) -> Array:
    """The null values, doubled in number until the p-value is clear of `LEVEL`, within a budget."""
    most = min(int(DECIDING_SECONDS / statistic.seconds.permutation), DECIDING_PERMUTATIONS)
    while len(null) < most:
        p = pvalues.as_extreme(null, statistic.z, alternative).mean()
        if abs(p - LEVEL) > DECIDED * np.sqrt(LEVEL * (1 - LEVEL) / len(null)):
            break
        null = np.append(null, statistic.null_values(rng, min(len(null), most - len(null))))
    return null

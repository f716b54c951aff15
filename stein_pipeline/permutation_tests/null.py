"""A statistic Σ b[i, j] c[i, j] against its law under permutation."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv

from stein_pipeline.api.cell import analyse
from stein_pipeline.arrays import Array
from stein_pipeline.cubes.contradictions import SURELY
from stein_pipeline.errors import InputError
from stein_pipeline.estimation.draws import dkw
from stein_pipeline.models import Matrices
from stein_pipeline.models.permutations.model import LAW_LIMIT, TERMS_LIMIT, every_permutation
from stein_pipeline.permutation_tests.result import PermutationResult
from stein_pipeline.theory.distances import kolmogorov_distance
from stein_pipeline.theory.tails import ALTERNATIVES, extremeness, normal_tail

MOST_PERMUTATIONS = 10**8
TIE = 1e-9  # in standard deviations
TRUSTED = 1.5  # the factor within which a normal p-value counts as right


def choice(name: str, value: str, allowed: Sequence[str]) -> None:
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}, but is {value!r}.")


def null_values(model: Matrices, rng: np.random.Generator, size: int) -> Array:
    """The standardised statistic under random permutations, for matrices without a diagonal."""
    values = np.concatenate([model.off_diagonal(pi) for pi in model.permutations(rng, size)])
    return np.asarray(values / model.structure.sd)


def permutation_test(
    test: str,
    b: Array,
    c: Array,
    alternative: str,
    permutations: int | None,
    seed: int,
    notes: list[str],
    warnings: list[str],
) -> PermutationResult:
    """b and c have zero diagonals."""
    choice("alternative", alternative, ALTERNATIVES)
    n = len(b)
    size = (99_999 if n <= 500 else 9_999) if permutations is None else permutations
    if not 1 <= size <= MOST_PERMUTATIONS or size != int(size):
        raise InputError(f"permutations must be a whole number from 1 to {MOST_PERMUTATIONS:,}.")
    model = Matrices(b=b, c=c)
    mean, variance = model.target_moments
    sd, exact = model.structure.sd, n <= LAW_LIMIT
    z = float(model.off_diagonal(np.arange(n, dtype=np.uint32)[None])[0] / sd)
    if exact:
        null = model.off_diagonal(every_permutation(n)) / sd
    else:
        null = null_values(model, np.random.default_rng(seed), int(size))
    null.sort()

    beyond = extremeness(null, alternative) >= extremeness(z, alternative) - TIE
    k, N, p_normal = int(np.count_nonzero(beyond)), len(null), float(normal_tail(z, alternative))
    # The observed arrangement counts as one more permutation, so a sampled p-value is never 0.
    p = k / N if exact else (k + 1) / (N + 1)
    se = 0.0 if exact else float(np.sqrt((k + 1) * (N - k + 1) / N) / (N + 2))
    distance, margin = kolmogorov_distance(null, np.full(N, 1 / N)), 0.0 if exact else dkw(N, 1)
    bound, bound_se = _kolmogorov_bound(model, seed, distance - SURELY * margin, warnings)
    return PermutationResult(
        test=test,
        n=n,
        statistic=float((b * c).sum()),
        mean=0.0 if abs(mean) < 1e-12 * np.sqrt(variance) else mean,
        variance=variance,
        z=z,
        alternative=alternative,
        p_normal=p_normal,
        p_permutation=p,
        p_permutation_se=se,
        permutations=N,
        exact=exact,
        seed=seed,
        kolmogorov=distance,
        kolmogorov_margin=margin,
        kolmogorov_bound=bound,
        kolmogorov_bound_se=bound_se,
        verdict=_verdict(p_normal, p, k, N, exact),
        notes=notes,
        warnings=warnings,
        null=null,
    )


def _kolmogorov_bound(
    model: Matrices, seed: int, least: float, warnings: list[str]
) -> tuple[float, float]:
    """NaN, with a warning, where the estimate cannot be right. The distance is at `least` that.

    The terms can be heavy-tailed, so as many states are taken as a few seconds allow.
    """
    if model.n <= TERMS_LIMIT:
        return float(analyse(model, 0, 0, seed)["kolmogorov_bound_exact"]), 0.0
    states = int(np.clip(5 / model.cost.state, 40, 100_000))
    cell = analyse(model, states, 0, seed)
    bound, se = float(cell["kolmogorov_bound"]), float(cell["kolmogorov_bound_se"])
    if bound >= least and se > 0:
        return bound, se
    warnings.append(
        f"The Kolmogorov bound is withheld: the {states:,} permutations behind it missed rare "
        "ones that matter. The p-values do not rest on it."
    )
    return np.nan, np.nan


def _verdict(p_normal: float, p: float, k: int, N: int, exact: bool) -> str:
    low, high = p, p
    if not exact:  # Clopper and Pearson's 95% interval
        low = betaincinv(k, N - k + 1, 0.025) if k else 0.0
        high = betaincinv(k + 1, N - k, 0.975) if k < N else 1.0
    if high / TRUSTED <= p_normal <= low * TRUSTED:
        return (
            "The normal p-value can be trusted here: it is within a factor of "
            f"{TRUSTED} of the permutation p-value."
        )
    if low / TRUSTED <= p_normal <= high * TRUSTED:
        return (
            f"The normal p-value cannot be confirmed here: {N:,} permutations, of which {k:,} "
            "were as extreme, are too few to check it, so quote the permutation p-value."
        )
    ratio = max(p_normal / p, p / max(p_normal, 1e-300))
    times = f"about {float(f'{ratio:.2g}'):,g}" if ratio < 1e6 else "over a million"
    return (
        f"The normal p-value cannot be trusted here: it is {times} times too "
        f"{'small' if p_normal < p else 'large'}, so quote the permutation p-value."
    )

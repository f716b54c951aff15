"""What a user's class declares, set against the exact values of a model that is visited whole."""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.theory.discrete_law import DiscreteLaw
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.user_models import declared
from stein_pipeline.user_models.pilot import Pilot
from stein_pipeline.user_models.sampler import Sampler

# Of the columns' standard deviations, of Λ's largest entry, or of a probability.
ROUNDING = 1e-6
# A smaller gap would pass a check by simulation. It may be deliberate, and is only reported.
WRONG, WRONG_LAW = 0.05, 0.02


def check_moments(sampler: Sampler, mean: Array, sd: Array, e: Embedding) -> list[str]:
    """Raise a fault if a declared mean, Σ or Λ is wrong. List any that is only not exact."""
    ratio = sd[:, None] / sd
    exact = {
        "mean": (mean, sd),
        "Sigma": (e.Sigma * np.outer(sd, sd), np.outer(sd, sd)),
        "Lambda": (e.Lambda * ratio, np.abs(e.Lambda).max() * ratio),
    }
    remarks = []
    for method, (value, scale) in exact.items():
        if (given := sampler.declared(method)) is None:
            continue
        gaps = (given - value) / scale
        if method == "Lambda" and e.rank < e.dimension:  # only its action on W is fixed
            gaps = gaps @ e.Sigma
        at = np.unravel_index(np.abs(gaps).argmax(), gaps.shape)
        entry = ", ".join(str(k + 1) for k in at)
        finding = f"entry ({entry}) is given as {given[at]:.7g}, but is {value[at]:.7g}"
        remarks += _judged(sampler, method, abs(gaps[at]), finding)
    return remarks


def check_law(sampler: Sampler, exact: DiscreteLaw) -> list[str]:
    """Raise a fault if a declared law of the target is wrong. List it if it is only not exact."""
    if (law := declared.own_law(sampler)) is None:
        return []
    # The law is compared between the true values, and half a gap beyond both ends.
    half_gaps = (exact.values[1:] - exact.highest[:-1]) / 2
    reach = half_gaps.max(initial=0)
    places = np.append(exact.values[0] - reach, exact.highest + np.append(half_gaps, reach))
    cumulative = np.append(0, np.cumsum(law.mass)) * (1 - law.failure_rate)
    given = cumulative[np.searchsorted(law.values, places, side="right")]
    gaps = np.abs(given - exact.lowest_weights)
    k = gaps.argmax()
    event = f"P(target ≤ {sampler.units.outside(places[k]):.6g})"
    finding = f"{event} is given as {given[k]:.7g}, but is {exact.lowest_weights[k]:.7g}"
    return _judged(sampler, "law", gaps[k], finding)


def check_moves(sampler: Sampler, given: Pilot, exact: Pilot) -> None:
    """Raise a fault if the class's `moves` give W other moments than its step does."""
    for name, listed, true in (
        ("E Δ", given.drift, exact.drift),
        ("E ΔΔᵗ", given.second, exact.second),
    ):
        gaps = np.abs(listed - true)
        state, *at = np.unravel_index(gaps.argmax(), gaps.shape)
        if gaps.max() > WRONG * np.abs(true).max():
            entry = ", ".join(str(k + 1) for k in at)
            raise sampler.fault(
                "moves",
                f"disagrees with the exact value: in {name} at one state, entry ({entry}) is given "
                f"as {listed[state, *at]:.5g}, but is {true[state, *at]:.5g} standard units.",
            )


def _judged(sampler: Sampler, method: str, gap: float, finding: str) -> list[str]:
    if gap > (WRONG_LAW if method == "law" else WRONG):
        raise sampler.fault(method, f"disagrees with the exact value: {finding}.")
    return [f"{sampler.name}.{method}, as {finding}"] if gap > ROUNDING else []

"""Why a cell lacks values. `status` says it in words; programs read `status_code`."""

from enum import StrEnum

NO_COUPLING = (
    "bounds need a class that derives from sp.Independent, sp.Sliding, sp.Permuted or sp.Glauber, "
    "or that has step(rng, states)"
)
LACKS_COUPLING = "bounds need a coupling, which this model lacks"  # for a reader of its results
MARKOV_LETTERS = (
    "there are no bounds for Markov letters, as resampling one of them is no exchangeable step"
)


class Status(StrEnum):
    OK = "ok"
    ERROR = "error"
    NOT_COVERED = "not covered"
    TOO_FEW_EVENTS = "too few events"
    TOO_FEW_STATES = "too few states"
    NOT_INVERTIBLE = "not invertible"
    NOT_EXCHANGEABLE = "not exchangeable"
    HEAVY_TAILS = "heavy tails"  # a few draws carry the variance
    NOT_FINITE = "not finite"  # the statistic has no moments, or a step may lead to a failure
    WITHHELD = "withheld"  # the estimates cannot be right


def why_not_finite(columns: list[int], dimension: int) -> str:
    """The status of a statistic whose `columns` have no moments; with none, of one that fails."""
    if not columns:
        return "not finite: the statistic can be NaN, and no bound holds where a step can fail"
    what = f"column {max(columns) + 1} can be NaN, infinite or too large to square"
    if max(columns) + 1 == dimension:
        what = "the target can be infinite or too large to square"
    return f"not finite: {what}, so all that needs its moments is withheld"

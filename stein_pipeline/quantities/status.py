"""Why a cell lacks values. `status` says it in words; programs read `status_code`."""

from enum import StrEnum

NO_COUPLING = (
    "bounds need a class that derives from sp.Independent, sp.Sliding, sp.Permuted or sp.Glauber, "
    "or that has step(rng, states)"
)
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
    WITHHELD = "withheld"  # the estimates cannot be right

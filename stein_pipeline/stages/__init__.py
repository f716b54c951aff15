"""The four stages. Each is a function of one cell, which fetches the results of its tasks."""

from collections.abc import Callable

from stein_pipeline.stages import compare, derive, estimate, simulate
from stein_pipeline.stages.cell import Cell, Fetch, Outcome

STAGES: dict[str, Callable[[Cell, Fetch], Outcome]] = {
    "derive": derive.derive,
    "simulate": simulate.simulate,
    "estimate": estimate.estimate,
    "compare": compare.compare,
}

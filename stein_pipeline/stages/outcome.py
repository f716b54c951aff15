"""What a stage makes of one cell. A name that its store does not have fails at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from stein_pipeline.arrays import Record
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import of_stage


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A stage's values at one cell, with the status and the notes that explain any gaps."""

    stage: ClassVar[str]

    values: Record = field(default_factory=dict)  # by the names of the stage's variables
    code: Status = Status.OK
    reason: str = "ok"
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        declared = of_stage(self.stage)
        for name, value in self.values.items():
            if name not in declared or np.ndim(value) != len(declared[name].dims):
                raise NameError(f"{self.stage} has no variable {name} of shape {np.shape(value)}.")

    def variables(self) -> Record:
        """All that the stage stores for the cell: its values, its status and its notes."""
        return self.values | status_variables(self.code, self.reason, self.notes)


def status_variables(code: Status, reason: str, notes: Sequence[str] = ()) -> Record:
    """The three variables that say why a cell lacks values."""
    return {"status": reason, "status_code": str(code), "notes": "; ".join(notes)}

"""A block of draws as sketches and tallies, and the merging of a cell's blocks."""

from collections.abc import Iterable

import numpy as np

from stein_pipeline.arrays import Record
from stein_pipeline.estimation.draws import Distances, Tally, tally
from stein_pipeline.estimation.joint_draws import JointDraws, JointMerger, tally_columns
from stein_pipeline.estimation.sketch import Sketch, SketchMerger
from stein_pipeline.models.base import Draws, Model
from stein_pipeline.theory.embedding import Embedding


def block_of(model: Model, draws: Draws) -> Record:
    """All that is kept of some draws. It serves for any level. Failed draws are only counted."""
    W, target = draws
    has_failed = np.isnan(target)
    if has_failed.any():
        W, target = W[~has_failed], target[~has_failed]
    block = {"sketch": vars(Sketch.of(target)), "failures": int(has_failed.sum())}
    if not np.isfinite(W).all():
        block["not_finite"] = np.flatnonzero(~np.isfinite(W).all(axis=0))
    elif len(W) and not model.diagnosis.no_variance:
        block["tally"] = vars(tally(model.fits, W))
        if W.shape[1] > 1:
            block["columns"] = tally_columns(model.fits, W)
    return block


class MergedDraws:
    """The sum of a cell's blocks."""

    def __init__(self, fits: list[Embedding], blocks: Iterable[Record]) -> None:
        target, distances, joint = SketchMerger(), Distances(fits), JointMerger()
        self.failures = 0
        self.not_finite: set[int] = set()  # the columns that have no moments
        for block in blocks:
            target.add(Sketch(**block["sketch"]))
            self.failures += block["failures"]
            self.not_finite.update(map(int, block.get("not_finite", ())))
            if "tally" in block:
                distances.add(Tally(**block["tally"]))
            if "columns" in block:
                joint.add(block["columns"])
        self.target = target.merged()
        self.distances = distances if distances.draws and not self.not_finite else None
        self.columns: JointDraws | None = None
        if self.distances and fits[0].dimension > 1:
            self.columns = joint.merged()
